"""Whether a symmetry maps a set of conditions onto itself."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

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
from rdmcvx.compiler.grams import declared_rows
from rdmcvx.compiler.rows import Rows
from rdmcvx.linalg import row_norms
from rdmcvx.symmetry.action import Action
from rdmcvx.symmetry.group import Group

Test = Callable[[Action], bool]

# Among more conditions than this, it is not worth finding out which ones break a symmetry.
_MOST_SUSPECTS = 8
# A scalar condition is invariant if a symmetry changes it by less than this share of its size, which is the rounding
# error of the test. Anything more is part of the condition, and costs the model that symmetry.
_UNCHANGED = 1e-12
# The share of a constant that counts towards that size. It covers the rounding of sums that include the constant.
_CONSTANT_SHARE = 1e-3


def kept_subgroup(group: Group, conditions: Sequence[Constraint], unknowns: list[Auxiliary]) -> tuple[Group, list[str]]:
    """The subgroup under which the conditions are invariant, and the names of those that made it smaller.

    Averaging a feasible point over that subgroup keeps it feasible, so reducing by it leaves the optimum unchanged.
    """
    kinds: dict[object, list[Constraint]] = defaultdict(list)
    for condition in conditions:
        if not condition.whole_orbit:
            kinds[_kind(condition)].append(condition)
    culprits: list[str] = []
    for members in kinds.values():
        if (smaller := group.subgroup(*_tests(members, group.space, unknowns))) is group:
            continue
        names = list(dict.fromkeys(member.name for member in members))
        if 1 < len(names) <= _MOST_SUSPECTS:
            alone = {name: _tests([m for m in members if m.name == name], group.space, unknowns) for name in names}
            names = [name for name, tests in alone.items() if group.subgroup(*tests) is not group]
        group, culprits = smaller, culprits + names
    return group, culprits


def _kind(condition: Constraint) -> object:
    """A symmetry may exchange conditions of one kind. Each matrix is a kind of its own."""
    if isinstance(condition, ScalarConstraint):
        return "equalities" if condition.is_equality and not condition.value.weights else "inequalities"
    return "annihilators" if isinstance(condition, AnnihilatorConstraint) else condition


def _tests(members: Sequence[Constraint], space: Space, unknowns: list[Auxiliary]) -> tuple[Test, Test]:
    """The tests of spin and of orbital actions for conditions of one kind."""
    first, comparisons = members[0], [member for member in members if isinstance(member, ScalarConstraint)]
    if isinstance(first, GramConstraint):
        spin, orbital = first.template.is_spin_covariant, first.template.is_orbital_covariant
        test = _always if spin and orbital else _rows_closed(declared_rows(first, space))
        return _always if spin else test, _always if orbital else test
    if isinstance(first, MatrixConstraint):
        test = all_fixed([entry for row in first.entries for entry in row], space)
    elif isinstance(first, AnnihilatorConstraint):
        operators = [member.operator for member in members if isinstance(member, AnnihilatorConstraint)]
        test = _span_closed(Rows(space, [[terms_of(o)] for o in operators], [free_symbols(o) for o in operators]))
    elif _kind(first) == "equalities":
        test = _span_closed(_hermitian_rows([comparison.value for comparison in comparisons], space))
    else:
        values = [c.value.scaled(sign) for c in comparisons for sign in ((1, -1) if c.is_equality else (1,))]
        test = _set_closed(values, space, unknowns)
    return test, test


def all_fixed(values: Sequence[LinearValue], space: Space) -> Test:
    """The test that an action changes none of the expectation values."""
    rows = _hermitian_rows(values, space)
    points, sizes = rows.sketch(), _sizes(rows)
    return lambda action: bool(
        (abs(rows.sketch(action) - points * (not action.infinitesimal)) <= _UNCHANGED * sizes).all()
    )


def _always(_: Action) -> bool:
    return True


def _hermitian_rows(values: Sequence[LinearValue], space: Space) -> Rows:
    operators = [value.operator + value.operator.dagger() for value in values]
    conserving = [[[term for term in terms_of(o) if term.shape[0] == term.shape[1]]] for o in operators]
    return Rows(space, conserving, [free_symbols(operator) for operator in operators])


def _sizes(rows: Rows) -> np.ndarray:
    """The norm of each row without its constant, which no symmetry changes, plus the rounding error of that."""
    varying = np.concatenate([np.zeros(0), *(np.full(len(copy), any(shape)) for shape, copy, _, _ in rows.columns())])
    return (row_norms(rows.matrix.multiply(varying).tocsr()) + _CONSTANT_SHARE * row_norms(rows.matrix))[:, None]


def _rows_closed(rows: Rows) -> Test:
    return lambda action: rows.represent(action) is not None


def _span_closed(rows: Rows) -> Test:
    """The test that an action maps the span of some equalities onto itself. A span in doubt passes for none."""
    return lambda action: not rows.span.lost and rows.represent(action, _UNCHANGED) is not None


def _set_closed(values: Sequence[LinearValue], space: Space, unknowns: list[Auxiliary]) -> Test:
    """The test that an action permutes some inequalities. A continuous symmetry has to fix each."""
    rows = _hermitian_rows(values, space)
    marks = np.random.default_rng(0).normal(size=(len(unknowns), 3))
    weights = np.array([[value.weights.get(u, 0.0) * u.unit for u in unknowns] for value in values])
    weights = np.repeat(weights, np.diff(rows.starts), axis=0)
    sizes = _sizes(rows) + np.linalg.norm(weights, axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    points = (rows.sketch() + weights @ marks) / sizes

    def test(action: Action) -> bool:
        if action.infinitesimal:
            return bool(abs(rows.sketch(action) / sizes).max() <= _UNCHANGED)
        images = (rows.sketch(action) + weights @ marks) / sizes
        if abs(images - points).max() <= _UNCHANGED:
            return True
        from scipy.spatial import KDTree

        return bool(KDTree(np.unique(points, axis=0)).query(images)[0].max() <= _UNCHANGED)

    return test
