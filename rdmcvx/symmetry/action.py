"""How a transformation of the modes acts on tuples of modes and on operators."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra.expansion import Expansion
from rdmcvx.algebra.tuples import mode_tuples, number_tuples, row_entries
from rdmcvx.linalg import identity, largest, pruned

# What transforming integrals to another basis can leave of a symmetry, relative to the largest of them.
_INTEGRAL_NOISE = 1e-11


class Action:
    """The map a+_p -> sum_q matrix[p, q] a+_q.

    It is a group element, acting on every factor of a product, or with `infinitesimal` a Lie generator, acting on
    one factor at a time.
    """

    def __init__(self, matrix: sp.sparray | np.ndarray, infinitesimal: bool = False) -> None:
        self.matrix, self.infinitesimal = pruned(matrix), infinitesimal
        self._powers: dict[int, sp.csr_array] = {}

    def on_creators(self, rank: int) -> sp.csr_array:
        """The matrix whose row A is the image of the product of creators A."""
        if rank not in self._powers:
            self._powers[rank] = self.on_tuples(mode_tuples(self.matrix.shape[0], rank))
        return self._powers[rank]

    def on_annihilators(self, rank: int) -> sp.csr_array:
        return sp.csr_array(-self.on_creators(rank).T) if self.infinitesimal else self.on_creators(rank)

    def on_tuples(self, tuples: np.ndarray) -> sp.csr_array:
        """The rows of `on_creators` for some tuples only."""
        count, rank = tuples.shape
        modes = self.matrix.shape[0]
        total = sp.csr_array((count, math.comb(modes, rank)), dtype=self.matrix.dtype)
        for places in [[place] for place in range(rank)] if self.infinitesimal else [list(range(rank))]:
            owner, columns, values = np.arange(count), list(tuples.T), np.ones(count)
            for place in places:
                line, image, factor = row_entries(self.matrix, columns[place])
                owner, columns, values = owner[line], [column[line] for column in columns], values[line] * factor
                columns[place] = image
            numbers, signs = number_tuples(columns, len(owner))
            keep = signs != 0
            total = total + sp.csr_array(((values * signs)[keep], (owner[keep], numbers[keep])), shape=total.shape)
        return pruned(total)

    def change(self, operator: Expansion) -> Expansion:
        """g H - H for a group element g, or the commutator [K, H] for a generator K."""
        parts = {}
        for rank in operator.parts.keys() - {0}:
            part = operator.parts[rank]
            left = self.on_creators(rank).T
            right = self.on_annihilators(rank)
            parts[rank] = sp.csr_array(left @ part + part @ right if self.infinitesimal else left @ part @ right - part)
        return Expansion(operator.space, parts)

    def violation(self, operator: Expansion) -> float:
        """The largest coefficient of the change that the action makes to an operator."""
        return max(map(largest, self.change(operator).parts.values()), default=0.0)

    def fixes(self, operator: Expansion) -> bool:
        """Whether the operator is invariant, up to the rounding errors of an integral transformation."""
        return bool(self.violation(operator) <= _INTEGRAL_NOISE * operator.scale)


def on_modes(spatial: sp.sparray | np.ndarray, spins: int) -> sp.csr_array:
    """A matrix on spatial orbitals as one on spin orbitals."""
    return sp.csr_array(sp.kron(sp.csr_array(spatial), identity(spins), format="csr"))


def spin_generators(orbitals: int) -> tuple[Action, Action]:
    """2 Sz and S+."""
    twice_z, raising = (sp.kron(identity(orbitals), np.array(m, float)) for m in ([[1, 0], [0, -1]], [[0, 0], [1, 0]]))
    return Action(twice_z, infinitesimal=True), Action(raising, infinitesimal=True)
