"""The symmetry that the conditions of the table route keep. The rules are those of `compiler/invariance.py`, but:

- An element must permute the orbitals, and a charge must be diagonal in them. Nothing else maps monomials to monomials.
- A symmetry may exchange matrices, also those of different conditions, so a Python loop over the sites costs none.
- It may permute the rows of a matrix of values.
- It must leave the Hamiltonian, and any other operator within a matrix's entries, unchanged.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    Auxiliary,
    MatrixConstraint,
    ScalarConstraint,
    Space,
    StationarityConstraint,
    words,
)
from rdmcvx.algebra.expressions import has_complex_factor
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.compiler.invariance import (
    KeptSymmetry,
    fixes_rows,
    keeps_span,
    kept_by_sets,
    kind_of,
    permutes_rows,
    subgroup_for_equalities,
)
from rdmcvx.compiler.table.images import Permutations
from rdmcvx.compiler.table.instances import permutes_instances
from rdmcvx.compiler.table.listed import Listed, ListedConditions, ListedMatrices
from rdmcvx.compiler.table.patterns import first_patterns, patterns_of
from rdmcvx.compiler.table.rows import ListedRows
from rdmcvx.compiler.table.state_class import unit_members
from rdmcvx.linalg import is_signed_permutation, random_directions, row_norms
from rdmcvx.symmetry import Action, Group, is_diagonal
from rdmcvx.symmetry.group import InvarianceTest

# A pattern of two bodies has up to two variables under SU(2).
_VARIABLES_PER_PATTERN = 2
# Eigenvalues that differ by this share of an entry are equal but for rounding.
_SAME_SPECTRUM = 1e-11


def permuting_part(group: Group) -> Group:
    """The part of a group that the table can use."""

    def keeps_monomials(action: Action) -> bool:
        if action.infinitesimal:
            return is_diagonal(action.matrix)
        if not is_signed_permutation(action.matrix):
            return False
        reached = action.matrix.indices.reshape(-1, group.space.spins) // group.space.spins
        return bool((reached == reached[:, :1]).all())

    return group.subgroup(spin_test=lambda _: True, orbital_test=keeps_monomials)


def kept_by_listed(group: Group, listed: ListedConditions, auxiliaries: Sequence[Auxiliary]) -> KeptSymmetry:
    """The subgroup that the conditions keep. The group itself, if that is all of it."""
    usable = permuting_part(group)
    breakers = [] if usable is group else [member.name for member in [*listed.matrices, *listed.values]]
    sets: dict[Hashable, list[Listed]] = defaultdict(list)
    for matrices in listed.matrices:
        sets[matrices.kind].append(matrices)
    for member in [*listed.values, *listed.annihilators, *listed.stationarities]:
        if not member.constraint.whole_orbit or isinstance(member.constraint, StationarityConstraint):
            sets[kind_of(member.constraint)].append(member)
    kept = kept_by_sets(usable, sets.values(), partial(_subgroup, auxiliaries=auxiliaries))
    return KeptSymmetry(kept.group, breakers + kept.breakers)


def keeps_entries(matrices: ListedMatrices, space: Space) -> InvarianceTest:
    """The test that an action leaves alone what some matrices have beside their rows."""
    tests = [fixes_rows(ListedRows.of_operators(operator, 1)) for operator in matrices.known(space).values()]
    if matrices.conserved:
        with_conjugates = [*matrices.conserved, *(operator.dagger() for operator in matrices.conserved)]
        tests.append(keeps_span(unit_members(with_conjugates, space)))
    if any(map(has_complex_factor, matrices.entries)):
        tests.append(lambda action: not action.antiunitary)
    return lambda action: all(test(action) for test in tests)


def keeps_instances(rows: ListedRows) -> InvarianceTest:
    """The test that an action maps each instance onto one. A continuous symmetry has to leave each in place."""
    return lambda action: (
        rows.represent(action) is not None if action.infinitesimal else permutes_instances(rows, action)
    )


def low_rank_count(listed: ListedConditions, group: Group) -> float:
    """Roughly how many of the table's variables will have one or two bodies. Each kind of matrix is tried once."""
    space = group.space
    elements = group.finite_part.elements
    first_images = Permutations(elements, space.orbitals)

    def count(patterns: np.ndarray) -> int:
        return len(first_patterns(patterns[words.ranks(patterns) <= 2], first_images))

    total = float(count(words.stacked([patterns_of(values.rows.monomials, space.spins) for values in listed.values])))
    for members in listed.matrices_by_kind():
        example = members[0]
        orbits = max(1.0, sum(len(member.rows.names) for member in members) / len(elements))
        total += orbits * count(example.product_patterns(example.rows.take(np.array([0])), space.spins))
    return _VARIABLES_PER_PATTERN * total


def _subgroup(group: Group, members: Sequence[Listed], auxiliaries: Sequence[Auxiliary]) -> Group:
    """The subgroup that conditions of one kind keep."""
    first = members[0]
    constraint = first.constraint
    rows = ListedRows.joined([member.rows for member in members])
    if isinstance(first, ListedMatrices):
        for test in [keeps_entries(first, group.space), *([] if constraint.whole_orbit else [keeps_instances(rows)])]:
            group = group.subgroup(test, test)
        return group
    if isinstance(constraint, AnnihilatorConstraint):
        test = keeps_span(_as_one_instance(rows))
    elif isinstance(constraint, MatrixConstraint) and group.is_real:
        test = _keeps_spectrum(rows, constraint, auxiliaries)
    elif not isinstance(constraint, ScalarConstraint):
        test = fixes_rows(rows)
    elif constraint.is_equality and not constraint.auxiliaries:
        return subgroup_for_equalities(group, _as_one_instance(rows if group.is_real else _with_conjugates(rows)))
    else:
        test = _permutes_inequalities(members, auxiliaries)
    return group.subgroup(test, test)


def _keeps_spectrum(rows: ListedRows, constraint: MatrixConstraint, auxiliaries: Sequence[Auxiliary]) -> InvarianceTest:
    """The test that an action changes no entry of a matrix of values, or at least none of its eigenvalues.

    If it keeps those at generic values of the moments, it keeps them everywhere. So it may permute the rows.
    """
    fixes = fixes_rows(rows)
    size = len(constraint.entries)
    listed = [value.unit_weights(auxiliaries) for value in constraint.values]
    weights = np.reshape(listed, (size**2, len(auxiliaries)))
    of_auxiliaries = weights @ random_directions(len(auxiliaries))
    # The diagonal is scaled to 1, and a change must be small beside the faintest entry, so that no scale can hide it.
    diagonal = np.hypot(row_norms(rows.matrix), np.linalg.norm(weights, axis=1))[:: size + 1]
    roots = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    factors = np.outer(roots, roots).ravel()
    norms = factors * row_norms(rows.matrix[:, np.flatnonzero(rows.has_ladders)])
    tolerance = _SAME_SPECTRUM * norms.min(initial=np.inf, where=norms > 0)

    def matrices(sketches: np.ndarray) -> np.ndarray:
        return (factors * sketches.T).reshape(-1, size, size)

    eigenvalues, vectors = np.linalg.eigh(matrices(rows.sketch() + of_auxiliaries))

    def keeps_eigenvalues(action: Action) -> bool:
        if action.infinitesimal:
            changes = np.einsum("pan,pab,pbn->pn", vectors, matrices(rows.sketch(action)), vectors, optimize=True)
        else:
            changes = np.linalg.eigvalsh(matrices(rows.sketch(action) + of_auxiliaries)) - eigenvalues
        return bool(abs(changes).max() <= tolerance)

    return lambda action: fixes(action) or keeps_eigenvalues(action)


def _with_conjugates(rows: ListedRows) -> ListedRows:
    return ListedRows.joined([rows, ListedRows([rows.parts[0].dagger()], rows.row_instances, rows.names)])


def _as_one_instance(rows: ListedRows) -> ListedRows:
    return ListedRows.of_operators(rows.parts[0], len(rows.row_instances))


def _permutes_inequalities(members: Sequence[Listed], auxiliaries: Sequence[Auxiliary]) -> InvarianceTest:
    """An equality with auxiliary scalars counts as two inequalities."""
    operators = []
    weights: list[list[float]] = []
    for member in members:
        constraint = member.constraint
        assert isinstance(constraint, ScalarConstraint)
        (own,) = member.rows.parts
        for sign in (1, -1) if constraint.is_equality else (1,):
            operators.append(own.scaled(sign).owned_by(own.owners + len(weights)))
            of_auxiliaries = [sign * weight for weight in constraint.value.unit_weights(auxiliaries)]
            weights += [of_auxiliaries] * len(member.rows.row_instances)
    rows = ListedRows.of_operators(Polynomials.joined(operators), len(weights))
    return permutes_rows(rows, np.array(weights).reshape(len(weights), len(auxiliaries)))
