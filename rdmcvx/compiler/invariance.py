"""Whether a symmetry maps a set of conditions onto itself.

Each test asks only for what keeps the feasible set unchanged:

| constraints | an action has to |
|---|---|
| a Gram matrix | map the span of its rows onto itself |
| a matrix of values | fix each entry |
| all annihilators | map their span onto itself |
| all equalities | map their span onto itself, as far as the state can tell |
| stationarity | fix the Hamiltonian |
| all inequalities | permute them |
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from enum import Enum, auto
from functools import cache, partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    Auxiliary,
    Constraint,
    GramConstraint,
    LinearValue,
    MatrixConstraint,
    ScalarConstraint,
    Space,
    StationarityConstraint,
    free_symbols,
    terms_of,
)
from rdmcvx.compiler.rows import Family, Rows, RowSpace, gram_rows
from rdmcvx.linalg import largest, random_directions, real_points, row_norms
from rdmcvx.symmetry import Action, Group, is_diagonal
from rdmcvx.symmetry.group import InvarianceTest

# Among more conditions than this, it is not worth finding out which ones break a symmetry.
_MOST_SUSPECTS = 8
# A scalar condition is invariant if a symmetry changes it by less than this share of its size, which is the rounding
# error of the test. Anything more is part of the condition, and costs the model that symmetry.
_UNCHANGED = 1e-12
# The share of a constant that counts towards that size. It covers the rounding of sums that include the constant.
_CONSTANT_SHARE = 1e-3


class KeptSymmetry(NamedTuple):
    """The `group` that some conditions keep, and the names of the `breakers` that made it smaller."""

    group: Group
    breakers: list[str]


class Named(Protocol):
    @property
    def name(self) -> str: ...


NamedT = TypeVar("NamedT", bound=Named)


class _Kind(Enum):
    """The sets of constraints within which a symmetry may exchange members."""

    ANNIHILATORS = auto()
    EQUALITIES = auto()
    INEQUALITIES = auto()


def kept_symmetry(
    group: Group, constraints: Sequence[Constraint], auxiliaries: Sequence[Auxiliary], strict: bool = False
) -> KeptSymmetry:
    """The subgroup under which the constraints are invariant. The group itself, if that is all of it.

    Averaging a feasible point over that subgroup keeps it feasible, so reducing by it leaves the optimum unchanged.
    A constraint with its whole orbit is invariant by construction. With `strict`, equalities must also be invariant
    for complex states, so that they are their own images.
    """
    by_kind: dict[Hashable, list[Constraint]] = defaultdict(list)
    for constraint in constraints:
        if not constraint.whole_orbit or isinstance(constraint, StationarityConstraint):
            by_kind[kind_of(constraint)].append(constraint)
    return kept_by_sets(group, by_kind.values(), partial(_subgroup, auxiliaries=auxiliaries, strict=strict))


def kept_by_sets(
    group: Group, sets: Iterable[Sequence[NamedT]], subgroup: Callable[[Group, Sequence[NamedT]], Group]
) -> KeptSymmetry:
    """The subgroup that each of some sets of conditions keeps, which the function `subgroup` finds for one set."""
    breakers: list[str] = []
    for members in sets:
        smaller = subgroup(group, members)
        if smaller is not group:
            names = list(dict.fromkeys(member.name for member in members))
            if 1 < len(names) <= _MOST_SUSPECTS:
                by_name = {name: [member for member in members if member.name == name] for name in names}
                names = [name for name, alone in by_name.items() if subgroup(group, alone) is not group]
            breakers += names
            group = smaller
    return KeptSymmetry(group, breakers)


def kind_of(constraint: Constraint) -> Hashable:
    """Each matrix is a kind of its own. An equality with auxiliary scalars counts as two inequalities."""
    if isinstance(constraint, AnnihilatorConstraint):
        return _Kind.ANNIHILATORS
    if isinstance(constraint, ScalarConstraint):
        return _Kind.EQUALITIES if constraint.is_equality and not constraint.auxiliaries else _Kind.INEQUALITIES
    return constraint


def fixes_values(values: Sequence[LinearValue], space: Space, both_parts: bool = False) -> InvarianceTest:
    """The test that an action changes the real part of none of some expectation values, or neither part."""
    return fixes_rows(_hermitian_rows(values, space, both_parts))


def fixes_rows(rows: RowSpace) -> InvarianceTest:
    """The test that an action changes none of some rows."""
    points = rows.sketch()
    sizes = _sizes(rows)

    def test(action: Action) -> bool:
        change = rows.sketch(action) if action.infinitesimal else rows.sketch(action) - points
        return bool((abs(change) <= _UNCHANGED * sizes).all())

    return test


def keeps_span(rows: RowSpace) -> InvarianceTest:
    """The test that an action maps the span of some equalities onto itself. A span in doubt passes for none."""
    return lambda action: not rows.span.lost and rows.represent(action, _UNCHANGED) is not None


def subgroup_for_equalities(group: Group, rows: RowSpace) -> Group:
    r"""The subgroup whose mean maps the span of some Hermitian rows onto itself.

    Real state: it gives every anti-Hermitian operator the value 0. A diagonal generator $K$, such as $S_z$, turns
    Hermitian rows into those, so only $[K, [K, \cdot]]$ has to keep their span, and the mean over $U(1)$ is a
    polynomial in that. If the real rotations about $y$ keep it too, so does the Casimir operator, which gives the mean
    over SU(2).
    """
    keeps = keeps_span(rows)
    if not group.is_real:
        return group.subgroup(keeps, keeps)

    def test(action: Action) -> bool:
        if not (action.infinitesimal and is_diagonal(action.matrix) and rows.dimension):
            return keeps(action)
        vectors = rows.span.vectors
        charges = np.rint(action.matrix.diagonal()).astype(np.int64)
        if largest(action.matrix - sp.diags_array(charges, dtype=float)):
            return keeps(action)
        squares = rows.changes(charges[:, None])[:, 0] ** 2
        images = vectors @ sp.diags_array(squares / max(squares.max(), 1))
        return not rows.span.lost and largest(images - images @ vectors.T @ vectors) < _UNCHANGED

    def spin_test(action: Action) -> bool:
        return test(
            action if is_diagonal(action.matrix) else Action(action.matrix - action.matrix.T, infinitesimal=True)
        )

    return group.subgroup(spin_test, test)


def _subgroup(group: Group, members: Sequence[Constraint], auxiliaries: Sequence[Auxiliary], strict: bool) -> Group:
    """The subgroup that constraints of one kind keep."""
    first = members[0]
    if isinstance(first, GramConstraint):
        return _gram_subgroup(group, first)
    if kind_of(first) is _Kind.EQUALITIES and not strict:
        values = [member.values[0] for member in members]
        return subgroup_for_equalities(group, _hermitian_rows(values, group.space, both_parts=not group.is_real))
    test = _scalar_test(members, group, auxiliaries)
    return group.subgroup(test, test)


def _gram_subgroup(group: Group, constraint: GramConstraint) -> Group:
    """A covariant template is invariant by its form, so its rows are listed only if it is not."""
    template = constraint.template
    rows = cache(lambda: gram_rows(template, group.space))

    def keeps_form(action: Action) -> bool:
        if action.antiunitary and constraint.is_complex:
            return False
        moves_spins = bool(group.operations) and group.space.spins > 1 and not action.is_spin_free
        return template.is_mode_covariant if moves_spins else template.is_orbital_covariant

    if template.is_spin_covariant and template.is_orbital_covariant and not group.operations:
        return group
    return group.subgroup(
        spin_test=lambda action: template.is_spin_covariant or rows().represent(action) is not None,
        orbital_test=lambda action: keeps_form(action) or rows().represent(action) is not None,
    )


def _scalar_test(members: Sequence[Constraint], group: Group, auxiliaries: Sequence[Auxiliary]) -> InvarianceTest:
    space = group.space
    first = members[0]
    if isinstance(first, MatrixConstraint):
        return fixes_values(first.values, space, both_parts=not group.is_real)
    if isinstance(first, StationarityConstraint):
        return fixes_values([LinearValue(first.hamiltonian)], space)
    if kind_of(first) is _Kind.ANNIHILATORS:
        operators = [member.family for member in members if isinstance(member, AnnihilatorConstraint)]
        return keeps_span(Rows(space, [Family([terms_of(k)], free_symbols(k)) for k in operators]))
    scalars = [member for member in members if isinstance(member, ScalarConstraint)]
    if kind_of(first) is _Kind.EQUALITIES:
        return keeps_span(_hermitian_rows([scalar.value for scalar in scalars], space, both_parts=not group.is_real))
    values = []
    for scalar in scalars:
        values.append(scalar.value)
        if scalar.is_equality:
            values.append(scalar.value.scaled(-1))
        if scalar.is_equality and not group.is_real:  # Its imaginary part has no auxiliary scalar.
            values += [LinearValue(factor * scalar.value.operator) for factor in (1j, -1j)]
    rows = _hermitian_rows(values, space)
    weights = np.array([value.unit_weights(auxiliaries) for value in values])
    return permutes_rows(rows, np.repeat(weights, np.diff(rows.starts), axis=0))


def permutes_rows(rows: RowSpace, weights: np.ndarray) -> InvarianceTest:
    """The test that an action permutes some inequalities, up to positive factors. A continuous one has to fix each.

    Each inequality becomes a point, by random projections of its coefficients over their norm. `weights` has those of
    the auxiliary scalars, with the shape (rows, auxiliaries).
    """
    of_auxiliaries = weights @ random_directions(weights.shape[1])
    sizes = _sizes(rows) + np.linalg.norm(weights, axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    points = (rows.sketch() + of_auxiliaries) / sizes

    def test(action: Action) -> bool:
        if action.infinitesimal:
            return bool(abs(rows.sketch(action) / sizes).max(initial=0.0) <= _UNCHANGED)
        return _all_among((rows.sketch(action) + of_auxiliaries) / sizes, points)

    return test


def _all_among(images: np.ndarray, points: np.ndarray) -> bool:
    if abs(images - points).max(initial=0.0) <= _UNCHANGED:
        return True
    from scipy.spatial import KDTree

    both = np.vstack([images, points])  # If either is complex, both then are.
    distances, _ = KDTree(np.unique(real_points(both[len(images) :]), axis=0)).query(real_points(both[: len(images)]))
    return bool(np.max(distances) <= _UNCHANGED)


def _hermitian_rows(values: Sequence[LinearValue], space: Space, both_parts: bool = False) -> Rows:
    """The operators that give the real part of each value, or both its parts, in a state of fixed particle number."""
    operators = [value.operator for value in values]
    families = []
    for operator in [*operators, *(1j * operator for operator in operators if both_parts)]:
        hermitian = operator + operator.dagger()
        conserving = [term for term in terms_of(hermitian) if term.conserves_number]
        families.append(Family([conserving], free_symbols(hermitian)))
    return Rows(space, families)


def _sizes(rows: RowSpace) -> np.ndarray:
    """The size against which a change of each row is judged.

    It is the row's norm without its constant, since no symmetry changes that, and a large one would hide a true change.
    A small share of the whole norm is added for the rounding of the sums that include the constant.

    Returns:
        An array of the shape (rows, 1).
    """
    varying = rows.matrix.multiply(rows.has_ladders).tocsr()
    return (row_norms(varying) + _CONSTANT_SHARE * row_norms(rows.matrix))[:, None]
