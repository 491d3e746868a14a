"""Whether a symmetry maps a set of conditions onto itself.

Each test asks only for what keeps the feasible set unchanged:

| constraints | an action has to |
|---|---|
| a Gram matrix | map the span of its rows onto itself |
| a matrix of values | fix each entry |
| all annihilators; all equalities | map their span onto itself |
| all inequalities | permute them |
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    Auxiliary,
    Constraint,
    GramConstraint,
    LinearValue,
    MatrixConstraint,
    ScalarConstraint,
    Space,
    free_symbols,
    terms_of,
)
from rdmcvx.compiler.rows import Family, Rows, gram_rows
from rdmcvx.linalg import random_directions, row_norms
from rdmcvx.symmetry import Action, Group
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


class _Kind(Enum):
    """The sets of constraints within which a symmetry may exchange members."""

    ANNIHILATORS = auto()
    EQUALITIES = auto()
    INEQUALITIES = auto()


def kept_symmetry(group: Group, constraints: Sequence[Constraint], auxiliaries: Sequence[Auxiliary]) -> KeptSymmetry:
    """The subgroup under which the constraints are invariant. The group itself, if that is all of it.

    Averaging a feasible point over that subgroup keeps it feasible, so reducing by it leaves the optimum unchanged.
    A constraint with its whole orbit is invariant by construction.
    """
    by_kind: dict[_Kind | Constraint, list[Constraint]] = defaultdict(list)
    for constraint in constraints:
        if not constraint.whole_orbit:
            by_kind[_kind(constraint)].append(constraint)
    breakers: list[str] = []
    for members in by_kind.values():
        smaller = _subgroup(group, members, auxiliaries)
        if smaller is not group:
            breakers += _breakers(group, members, auxiliaries)
            group = smaller
    return KeptSymmetry(group, breakers)


def fixes_values(values: Sequence[LinearValue], space: Space) -> InvarianceTest:
    """The test that an action changes none of some expectation values."""
    rows = _hermitian_rows(values, space)
    points = rows.sketch()
    sizes = _sizes(rows)

    def test(action: Action) -> bool:
        change = rows.sketch(action) if action.infinitesimal else rows.sketch(action) - points
        return bool((abs(change) <= _UNCHANGED * sizes).all())

    return test


def _kind(constraint: Constraint) -> _Kind | Constraint:
    """Each matrix is a kind of its own. An equality with auxiliary scalars counts as two inequalities."""
    if isinstance(constraint, AnnihilatorConstraint):
        return _Kind.ANNIHILATORS
    if isinstance(constraint, ScalarConstraint):
        return _Kind.EQUALITIES if constraint.is_equality and not constraint.auxiliaries else _Kind.INEQUALITIES
    return constraint


def _breakers(group: Group, members: Sequence[Constraint], auxiliaries: Sequence[Auxiliary]) -> list[str]:
    """The names to blame, among constraints of one kind that together break a group."""
    names = list(dict.fromkeys(member.name for member in members))
    if not 1 < len(names) <= _MOST_SUSPECTS:
        return names
    by_name = {name: [member for member in members if member.name == name] for name in names}
    return [name for name, alone in by_name.items() if _subgroup(group, alone, auxiliaries) is not group]


def _subgroup(group: Group, members: Sequence[Constraint], auxiliaries: Sequence[Auxiliary]) -> Group:
    """The subgroup that constraints of one kind keep."""
    first = members[0]
    if isinstance(first, GramConstraint):
        return _gram_subgroup(group, first)
    test = _scalar_test(members, group.space, auxiliaries)
    return group.subgroup(test, test)


def _gram_subgroup(group: Group, constraint: GramConstraint) -> Group:
    """A covariant template is invariant by its form, so its rows are listed only if it is not."""
    template = constraint.template
    if template.is_spin_covariant and template.is_orbital_covariant:
        return group
    rows = gram_rows(template, group.space)
    return group.subgroup(
        spin_test=lambda action: template.is_spin_covariant or rows.represent(action) is not None,
        orbital_test=lambda action: template.is_orbital_covariant or rows.represent(action) is not None,
    )


def _scalar_test(members: Sequence[Constraint], space: Space, auxiliaries: Sequence[Auxiliary]) -> InvarianceTest:
    first = members[0]
    if isinstance(first, MatrixConstraint):
        return fixes_values(first.values, space)
    if _kind(first) is _Kind.ANNIHILATORS:
        operators = [member.operator for member in members if isinstance(member, AnnihilatorConstraint)]
        return _keeps_span(Rows(space, [Family([terms_of(k)], free_symbols(k)) for k in operators]))
    scalars = [member for member in members if isinstance(member, ScalarConstraint)]
    if _kind(first) is _Kind.EQUALITIES:
        return _keeps_span(_hermitian_rows([scalar.value for scalar in scalars], space))
    values = []
    for scalar in scalars:
        values.append(scalar.value)
        if scalar.is_equality:
            values.append(scalar.value.scaled(-1))
    return _permutes(values, space, auxiliaries)


def _keeps_span(rows: Rows) -> InvarianceTest:
    """The test that an action maps the span of some equalities onto itself. A span in doubt passes for none."""
    return lambda action: not rows.span.lost and rows.represent(action, _UNCHANGED) is not None


def _permutes(values: Sequence[LinearValue], space: Space, auxiliaries: Sequence[Auxiliary]) -> InvarianceTest:
    """The test that an action permutes some inequalities, up to positive factors. A continuous one has to fix each.

    Each inequality becomes a point, by random projections of its coefficients over their norm.
    """
    rows = _hermitian_rows(values, space)
    weights = np.array([[value.weights.get(x, 0.0) * x.unit for x in auxiliaries] for value in values])
    weights = np.repeat(weights, np.diff(rows.starts), axis=0)
    of_auxiliaries = weights @ random_directions(len(auxiliaries))
    sizes = _sizes(rows) + np.linalg.norm(weights, axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    points = (rows.sketch() + of_auxiliaries) / sizes

    def test(action: Action) -> bool:
        if action.infinitesimal:
            return bool(abs(rows.sketch(action) / sizes).max() <= _UNCHANGED)
        return _all_among((rows.sketch(action) + of_auxiliaries) / sizes, points)

    return test


def _all_among(images: np.ndarray, points: np.ndarray) -> bool:
    if abs(images - points).max() <= _UNCHANGED:
        return True
    from scipy.spatial import KDTree

    distances, _ = KDTree(np.unique(points, axis=0)).query(images)
    return bool(np.max(distances) <= _UNCHANGED)


def _hermitian_rows(values: Sequence[LinearValue], space: Space) -> Rows:
    """What a real state of fixed particle number sees of each value's operator."""
    families = []
    for value in values:
        hermitian = value.operator + value.operator.dagger()
        conserving = [term for term in terms_of(hermitian) if term.conserves_number]
        families.append(Family([conserving], free_symbols(hermitian)))
    return Rows(space, families)


def _sizes(rows: Rows) -> np.ndarray:
    """The size against which a change of each row is judged.

    It is the row's norm without its constant, since no symmetry changes that, and a large one would hide a true change.
    A small share of the whole norm is added for the rounding of the sums that include the constant.

    Returns:
        An array of the shape (rows, 1).
    """
    has_ladders = [np.full(len(run.keys), any(run.shape)) for run in rows.runs]
    varying = rows.matrix.multiply(np.concatenate([np.zeros(0), *has_ladders])).tocsr()
    return (row_norms(varying) + _CONSTANT_SHARE * row_norms(rows.matrix))[:, None]
