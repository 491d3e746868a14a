"""Whether a symmetry maps a set of conditions onto itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rdmcvx.algebra import Annihilates, Condition, Positive, Space, Value
from rdmcvx.algebra.values import Comparison, Unknown
from rdmcvx.compiler.grams import declared_rows
from rdmcvx.compiler.rows import Rows
from rdmcvx.linalg import row_norms
from rdmcvx.symmetry.action import Action
from rdmcvx.symmetry.group import Group

Test = Callable[[Action], bool]


def kept_subgroup(group: Group, conditions: Sequence[Condition], unknowns: list[Unknown]) -> tuple[Group, list[str]]:
    """The subgroup under which the conditions are invariant, and the names of those that made it smaller.

    Averaging a feasible point over that subgroup keeps it feasible, so reducing by it leaves the optimum unchanged.
    """
    space = group.space
    checks: list[tuple[Sequence[Condition], Test, Test]] = []
    inequalities, equalities, annihilators = [], [], []
    for condition in conditions:
        if condition._whole_orbit:
            continue
        if isinstance(condition, Annihilates):
            annihilators.append(condition)
        elif isinstance(condition, Comparison):
            (equalities if condition.equal else inequalities).append(condition)
        elif isinstance(condition, Positive) and condition._entries:
            test = all_fixed([entry for row in condition._entries for entry in row], space)
            checks.append(([condition], test, test))
        elif isinstance(condition, Positive):
            covariant = [condition._is_covariant(spin) for spin in (True, False)]
            test = _always if all(covariant) else _span_closed(declared_rows(condition, space))
            checks.append(([condition], _always if covariant[0] else test, _always if covariant[1] else test))
    if annihilators:
        operators = [condition.operator for condition in annihilators]
        test = _span_closed(Rows(space, [[o._terms] for o in operators], [o._free() for o in operators]))
        checks.append((annihilators, test, test))
    if pure := [condition for condition in equalities if not condition._value._unknowns]:
        test = _span_closed(_hermitian_rows([condition._value for condition in pure], space))
        checks.append((pure, test, test))
    if listed := inequalities + [condition for condition in equalities if condition._value._unknowns]:
        signs = [(c, sign) for c in listed for sign in ((1, -1) if c.equal else (1,))]
        test = _set_closed([condition._value * sign for condition, sign in signs], space, unknowns)
        checks.append((listed, test, test))

    culprits: list[str] = []
    for members, spin_test, orbital_test in checks:
        if (smaller := group.subgroup(spin_test, orbital_test)) is not group:
            group, culprits = smaller, culprits + [member.name for member in members]
    return group, culprits


def all_fixed(values: Sequence[Value], space: Space) -> Test:
    """The test that an action changes none of the expectation values."""
    rows = _hermitian_rows(values, space)
    points, sizes = rows.sketch(), _sizes(rows)
    return lambda action: bool((abs(rows.sketch(action) - points * (not action.infinitesimal)) <= 1e-10 * sizes).all())


def _always(_: Action) -> bool:
    return True


def _hermitian_rows(values: Sequence[Value], space: Space) -> Rows:
    operators = [value._operator + value._operator.dagger() for value in values]
    conserving = [[[term for term in o._terms if term.shape[0] == term.shape[1]]] for o in operators]
    return Rows(space, conserving, [operator._free() for operator in operators])


def _sizes(rows: Rows) -> np.ndarray:
    """The norm of each row without its constant, which no symmetry changes, plus the rounding error of that."""
    varying = np.concatenate([np.zeros(0), *(np.full(len(copy), any(shape)) for shape, copy, _, _ in rows.columns())])
    return (row_norms(rows.matrix.multiply(varying).tocsr()) + 1e-4 * row_norms(rows.matrix))[:, None]


def _span_closed(rows: Rows) -> Test:
    return lambda action: rows.represent(action) is not None


def _set_closed(values: Sequence[Value], space: Space, unknowns: list[Unknown]) -> Test:
    """The test that an action permutes some inequalities. A continuous symmetry has to fix each."""
    rows = _hermitian_rows(values, space)
    marks = np.random.default_rng(0).normal(size=(len(unknowns), 3))
    weights = np.array([[value._unknowns.get(u, 0.0) for u in unknowns] for value in values])
    weights = np.repeat(weights, np.diff(rows.starts), axis=0)
    sizes = _sizes(rows) + np.linalg.norm(weights, axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    points = (rows.sketch() + weights @ marks) / sizes

    def test(action: Action) -> bool:
        if action.infinitesimal:
            return bool(abs(rows.sketch(action) / sizes).max() <= 1e-10)
        images = (rows.sketch(action) + weights @ marks) / sizes
        if abs(images - points).max() <= 1e-10:
            return True
        from scipy.spatial import KDTree

        return bool(KDTree(np.unique(points, axis=0)).query(images)[0].max() <= 1e-10)

    return test
