"""How a transformation of the modes acts on tuples of modes and on operators."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Expansion
from rdmcvx.algebra.tuples import mode_tuples, number_tuples
from rdmcvx.joins import row_entries
from rdmcvx.linalg import identity, largest, pruned
from rdmcvx.tolerances import SYMMETRY_ERROR


class Action:
    r"""The map $a^\dagger_p \to \sum_q \text{matrix}_{pq} a^\dagger_q$, extended to products of ladders.

    Args:
        matrix: Of the shape (modes, modes). Row p is the image of mode p.
        infinitesimal: False for a group element, which acts on all factors of a product at once. True for the
            commutator with a Lie generator, which acts on one factor at a time.
        antiunitary: Whether the element also conjugates every coefficient, and so every expectation value.
    """

    def __init__(self, matrix: sp.sparray | np.ndarray, infinitesimal: bool = False, antiunitary: bool = False) -> None:
        self.antiunitary = antiunitary
        self.matrix = pruned(matrix)
        self.infinitesimal = infinitesimal
        self._on_creators: dict[int, sp.csr_array] = {}
        self._on_annihilators: dict[int, sp.csr_array] = {}

    def on_creators(self, rank: int) -> sp.csr_array:
        """The square matrix whose row A is the image of the product of creators A, a row of `mode_tuples`."""
        if rank not in self._on_creators:
            self._on_creators[rank] = self.on_tuples(mode_tuples(self.matrix.shape[0], rank))
        return self._on_creators[rank]

    def on_annihilators(self, rank: int) -> sp.csr_array:
        """The same for products of annihilators."""
        if not self.infinitesimal:
            return self.on_creators(rank).conj(copy=False)
        if rank not in self._on_annihilators:
            self._on_annihilators[rank] = -self.on_creators(rank).T.tocsr()
        return self._on_annihilators[rank]

    def on_tuples(self, tuples: np.ndarray) -> sp.csr_array:
        """The rows of `on_creators` for some tuples only, which are given with the shape (count, rank)."""
        rank = tuples.shape[1]
        if not self.infinitesimal:
            return pruned(self._on_factors(tuples, range(rank)))
        if not rank:
            return sp.csr_array((len(tuples), 1), dtype=self.matrix.dtype)
        first, *others = (self._on_factors(tuples, [place]) for place in range(rank))
        return pruned(sum(others, start=first))

    def on_coefficients(self, coefficients: sp.csr_array) -> sp.csr_array:
        """What becomes of the numbers that multiply some monomials."""
        return coefficients.conj(copy=False) if self.antiunitary else coefficients

    @cached_property
    def is_spin_free(self) -> bool:
        """For modes with a spin: whether it does the same to both spins, and does not mix them."""
        return largest(self.matrix - on_modes(self.matrix[::2, ::2], 2)) <= SYMMETRY_ERROR

    def image(self, operator: Expansion) -> Expansion:
        """g H, for a group element g."""
        parts = {rank: self.on_coefficients(part) for rank, part in operator.parts.items()}
        for rank in parts.keys() - {0}:
            parts[rank] = (self.on_creators(rank).T @ parts[rank] @ self.on_annihilators(rank)).tocsr()
        return Expansion(operator.space, parts)

    def change(self, operator: Expansion) -> Expansion:
        """g H - H for a group element g, or the commutator [K, H] for a generator K."""
        parts = {}
        for rank in operator.parts.keys() - {0}:
            part = operator.parts[rank]
            left = self.on_creators(rank).T
            right = self.on_annihilators(rank)
            change = (
                left @ part + part @ right if self.infinitesimal else left @ self.on_coefficients(part) @ right - part
            )
            parts[rank] = change.tocsr()
        return Expansion(operator.space, parts)

    def violation(self, operator: Expansion) -> float:
        """The largest coefficient of the change that the action makes to an operator."""
        return max(map(largest, self.change(operator).parts.values()), default=0.0)

    def fixes(self, operator: Expansion) -> bool:
        """Whether the operator is invariant, up to the rounding errors of an integral transformation."""
        return bool(self.violation(operator) <= SYMMETRY_ERROR * operator.scale)

    def _on_factors(self, tuples: np.ndarray, places: Sequence[int]) -> sp.csr_array:
        """The images of some tuples when only the factors at `places` are transformed."""
        source = np.arange(len(tuples))
        modes = list(tuples.T)
        values = np.ones(len(tuples), dtype=self.matrix.dtype)
        for place in places:
            images = row_entries(self.matrix, modes[place])
            source = source[images.source]
            values = values[images.source] * images.value
            modes = [column[images.source] for column in modes]
            modes[place] = images.column
        numbers, signs = number_tuples(modes, len(source))
        allowed = signs != 0
        shape = (len(tuples), math.comb(self.matrix.shape[0], tuples.shape[1]))
        return sp.csr_array(((values * signs)[allowed], (source[allowed], numbers[allowed])), shape=shape)


class SpinGenerators(NamedTuple):
    """The commutators with 2 Sz and with S+."""

    twice_z: Action
    raising: Action


@lru_cache(maxsize=1)
def spin_generators(orbitals: int) -> SpinGenerators:
    """The generators for so many orbitals. A model asks for them often, and then shares their images of tuples."""

    def on_every_orbital(spin_matrix: list[list[float]]) -> Action:
        return Action(sp.kron(identity(orbitals), np.array(spin_matrix, dtype=float)), infinitesimal=True)

    return SpinGenerators(on_every_orbital([[1, 0], [0, -1]]), on_every_orbital([[0, 0], [1, 0]]))


def on_modes(spatial: sp.sparray | np.ndarray, spins: int) -> sp.csr_array:
    """A matrix on spatial orbitals as one on spin orbitals."""
    entries = sp.coo_array(spatial)
    spin = np.arange(spins)
    rows = (entries.row[:, None] * spins + spin).ravel()
    columns = (entries.col[:, None] * spins + spin).ravel()
    values = np.repeat(entries.data, spins).astype(np.result_type(entries.dtype, float))
    return sp.csr_array((values, (rows, columns)), shape=(entries.shape[0] * spins, entries.shape[1] * spins))
