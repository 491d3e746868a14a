r"""What the irrep of a state, and its angular momentum about an axis, say about its 2-RDM.

An operation $g$ with $g^2 = 1$ acts on a state as $(-1)^{\hat n}$, where $\hat n$ counts the electrons in the orbitals
that $g$ negates. That operator has terms of every rank, so the 2-RDM cannot tell the irrep. But it knows
$\langle \hat n \rangle$ and $\langle \hat n^2 \rangle$, and that point must lie in the convex hull of the $(k, k^2)$
for the counts $k$ that the irrep allows. The conditions here are the edges of that polygon.

They are necessary, and not sufficient. The bound holds for the irrep, but may be as low as the ground state's.
"""

from __future__ import annotations

import itertools

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    DOWN,
    UP,
    Annihilates,
    Condition,
    Operator,
    Tensor,
    annihilate,
    create,
    expect,
    one_body,
    orbital_indices,
    sum_over,
)
from rdmcvx.conditions.kinds import State
from rdmcvx.linalg import identity, largest, pruned
from rdmcvx.systems import AxialMomentum, Parity, SpatialNumbers, axial_rotation
from rdmcvx.tolerances import NOISE


def irrep_conditions(numbers: SpatialNumbers, electrons: int) -> list[Condition]:
    """The conditions on the electrons in the odd orbitals of each operation, out of `electrons` in all."""
    conditions = []
    for parity in numbers.parities:
        for operation in _equivalent_operations(parity, numbers.axial):
            one = identity(operation.shape[0])
            conditions += _within_counts(one_body((one - operation) / 2, "odd"), parity.counts)
            conditions += _paired_if_alone((one - operation) / 2, parity.counts[0])
            conditions += _paired_if_alone((one + operation) / 2, electrons - parity.counts[0])
    return conditions


def axial_conditions(axial: AxialMomentum) -> list[Condition]:
    r"""The conditions for $|L_z| = \Lambda$. Real orbitals describe the even mixture of $L_z = \pm \Lambda$."""
    if not axial.matrix.nnz:  # Only sigma orbitals.
        return []
    if axial.is_diagonal:
        return [Annihilates(one_body(axial.matrix, "Lz") - axial.value)]
    generator = one_body(axial.matrix, "iLz")
    if axial.value == 0:
        return [Annihilates(generator)]
    return [expect(-generator * generator) == axial.value**2]


def largest_irrep_violation(state: State, numbers: SpatialNumbers) -> float:
    """By how much a state in real orbitals breaks the conditions on the counts or on the axial angular momentum."""
    violations = [0.0]
    for operation, counts in numbers.parities:
        odd_electrons = one_body((identity(operation.shape[0]) - operation) / 2)
        violations += [-state.expectation(edge).real for edge in _edges(odd_electrons, counts)]
    if numbers.axial and numbers.axial.matrix.nnz:
        generator = one_body(numbers.axial.matrix)
        violations.append(abs(state.expectation(-generator * generator) - numbers.axial.value**2))
    return max(violations)


def _within_counts(number: Operator, counts: tuple[int, ...]) -> list[Condition]:
    """Conditions that hold if `number` takes no other values than the rising `counts`."""
    lowest = counts[0]
    highest = counts[-1]
    if lowest == highest:
        return [Annihilates(number - lowest)]
    between_ends, *in_no_gap = _edges(number, counts)
    if len(counts) == 2:  # The polygon is a line, and two opposite inequalities would leave the solver no interior.
        return [expect(between_ends) == 0, expect(number) >= lowest, expect(number) <= highest]
    return [expect(edge) >= 0 for edge in (between_ends, *in_no_gap)]


def _edges(number: Operator, counts: tuple[int, ...]) -> list[Operator]:
    """Quadratics that are not negative at any of the counts: one between the ends, and one for each gap."""
    between_ends = (number - counts[0]) * (counts[-1] - number)
    return [between_ends, *((number - below) * (number - above) for below, above in itertools.pairwise(counts))]


def _paired_if_alone(projector: sp.csr_array, count: int) -> list[Condition]:
    """A single orbital with an even count is empty or full, so it has no spin.

    G and the counts imply that already, but only by forcing null vectors, which cost the solver digits.
    """
    if count % 2 or round(projector.trace()) != 1:
        return []
    i, j = orbital_indices("i j")
    weights = Tensor(projector, "alone")[i, j]
    raising = sum_over([i, j], weights * create(i, UP) * annihilate(j, DOWN))
    twice_z = sum_over([i, j], weights * (create(i, UP) * annihilate(j, UP) - create(i, DOWN) * annihilate(j, DOWN)))
    return [Annihilates(raising), Annihilates(raising.dagger()), Annihilates(twice_z)]


def _equivalent_operations(parity: Parity, axial: AxialMomentum | None) -> list[sp.csr_array]:
    r"""The operation, and for a $\Sigma$ state its images under the rotations about the axis that a system declares.

    Such a state has the same parity under every mirror plane through the axis. With them all, the model keeps those
    rotations as a symmetry.
    """
    operation = parity.operation
    if axial is None or axial.value or axial.is_diagonal:
        return [operation]
    if largest(operation @ axial.matrix - axial.matrix @ operation) < NOISE:
        return [operation]
    rotation, order = axial_rotation(axial.matrix.toarray())
    powers = [np.linalg.matrix_power(rotation, power) for power in range(order)]
    return [pruned(turn @ operation @ turn.T, NOISE) for turn in powers]
