"""Slater determinants as pairs of strings, and operators that act on them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import DOWN, UP, Expansion, Space, mode_tuples
from rdmcvx.errors import require_memory
from rdmcvx.exact.strings import Strings
from rdmcvx.systems import spin_block

# A value and a 32-bit index.
_BYTES_PER_SPARSE_ENTRY = 12
# Moments are summed over chunks of this many amplitudes, so that the temporary arrays take tens of megabytes.
_CHUNK = 2_000_000


@dataclass(frozen=True, eq=False)
class Sector:
    """The determinants (string of the first species)(string of the second) |0>. A state is a matrix over the two.

    The species are the spins if Sz is fixed. Otherwise the first has all the modes, and the second has none.
    """

    space: Space
    first: Strings
    second: Strings

    @classmethod
    def of(cls, space: Space, electrons: int, sz: float | None) -> Sector:
        """All determinants of so many electrons, or those with the given Sz."""
        if sz is None:
            return cls(space, Strings(space.modes, electrons), Strings(0, 0))
        up = round(electrons / 2 + sz)
        return cls(space, Strings(space.orbitals, up), Strings(space.orbitals, electrons - up))

    @property
    def shape(self) -> tuple[int, int]:
        return self.first.length, self.second.length

    @property
    def dimension(self) -> int:
        return self.first.length * self.second.length

    @property
    def species(self) -> int:
        """How many species have modes. Mode p is number p // species among those of species p % species."""
        return 2 if self.second.size else 1

    def moments(self, amplitudes: np.ndarray, tuples: np.ndarray) -> np.ndarray:
        r"""The matrix $\langle a^\dagger_A (a^\dagger_B)^\dagger \rangle$ over the rows of `tuples`.

        It is the Gram matrix of the states from which the modes of each row were removed. Two such states overlap only
        if they lost equally many fermions of each species.

        Args:
            amplitudes: A state, of shape `shape`.
            tuples: Rising modes, of shape (rows, rank).
        """
        within_species, species = np.divmod(tuples, self.species)
        # Moving the first species to the left passes each of its operators over the earlier ones of the second.
        passes = np.where(species == 0, np.cumsum(species, axis=1), 0).sum(axis=1)
        signs = (-1) ** passes
        by_species = np.take_along_axis(within_species, np.argsort(species, axis=1, kind="stable"), axis=1)
        first_counts = np.count_nonzero(species == 0, axis=1)
        result = np.zeros((len(tuples), len(tuples)), dtype=amplitudes.dtype)
        for count in np.unique(first_counts):
            members = np.flatnonzero(first_counts == count)
            of_first, of_second = np.hsplit(by_species[members], [count])
            result[np.ix_(members, members)] = self._gram(amplitudes, of_first, of_second)
        return result * signs * signs[:, None]

    def _gram(self, amplitudes: np.ndarray, of_first: np.ndarray, of_second: np.ndarray) -> np.ndarray:
        """The overlaps of the states that lost, for each n, the modes of_first[n] and of_second[n]."""
        states = len(of_first)
        gram = np.zeros((states, states), dtype=amplitudes.dtype)
        if of_first.shape[1] > self.first.count or of_second.shape[1] > self.second.count:
            return gram
        rows = self.first.creation(of_first)
        columns = self.second.creation(of_second)
        step = max(1, _CHUNK // columns.numbers.size)
        for start in range(0, rows.numbers.shape[1], step):
            chunk = slice(start, start + step)
            reduced = amplitudes[rows.numbers[:, chunk, None], columns.numbers[:, None]]
            reduced *= rows.signs[:, chunk, None] * columns.signs[:, None]
            vectors = reduced.reshape(states, -1)
            gram += vectors.conj() @ vectors.T
        return gram


class _MixedTerm(NamedTuple):
    r"""$a^\dagger_i a_j \otimes W_{ij}$: the hop takes the first species' strings `sources` to `signs` times `targets`.

    `signs` is a column, and `on_second` is $W_{ij}$.
    """

    sources: np.ndarray
    targets: np.ndarray
    signs: np.ndarray
    on_second: sp.csr_array


class SectorOperator:
    r"""An operator of one- and two-body terms within a sector, without its constant.

    It is $A \otimes 1 + 1 \otimes B + \sum_{ij} a^\dagger_i a_j \otimes W_{ij}$, where the left factors act on the
    first species, and it acts on a state without that matrix being formed. Terms that leave the sector are left out.
    """

    def __init__(self, operator: Expansion, sector: Sector) -> None:
        self.sector = sector
        self.dtype = np.dtype(complex if operator.is_complex else float)
        self._on_first = _within_species(operator, sector, 0)
        self._on_second = _within_species(operator, sector, 1)
        self._mixed_terms = _mixed_terms(operator, sector)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        """The image of a state, in the shape in which it was given."""
        state = vector.reshape(self.sector.shape).astype(np.result_type(vector, self.dtype), copy=False)
        image = self._on_first @ state + (self._on_second @ state.T).T
        for term in self._mixed_terms:
            image[term.targets] += term.signs * (term.on_second @ state[term.sources].T).T
        return image.reshape(vector.shape)

    def dense(self) -> np.ndarray:
        """The matrix, of order `sector.dimension`."""
        rows, columns = self.sector.shape
        matrix = np.kron(self._on_first.toarray(), np.eye(columns)) + np.kron(np.eye(rows), self._on_second.toarray())
        matrix = matrix.astype(self.dtype, copy=False)
        by_strings = matrix.reshape(rows, columns, rows, columns)  # a view
        for term in self._mixed_terms:
            by_strings[term.targets, :, term.sources, :] += term.signs[:, :, None] * term.on_second.toarray()
        return matrix


def _within_species(operator: Expansion, sector: Sector, which: int) -> sp.csr_array:
    """The terms whose modes all belong to the first (0) or the second (1) species, on its strings."""
    strings = (sector.first, sector.second)[which]
    total = sp.csr_array((strings.length, strings.length))
    for rank in (1, 2):
        within_species, species = np.divmod(mode_tuples(operator.space.modes, rank), sector.species)
        members = np.flatnonzero((species == which).all(axis=1))
        total += strings.matrix(within_species[members], operator.part(rank)[members][:, members])
    return total


def _mixed_terms(operator: Expansion, sector: Sector) -> list[_MixedTerm]:
    """The interaction between the spins, with one term for each hop of a spin-up electron that it has."""
    if not (sector.first.count and sector.second.count):
        return []
    orbitals = sector.space.orbitals
    coupling = spin_block(operator, UP, DOWN)
    entries = coupling.nnz * math.comb(orbitals - 1, sector.second.count - 1)
    require_memory(_BYTES_PER_SPARSE_ENTRY * entries, "exact diagonalisation")
    single_modes = mode_tuples(orbitals, 1)
    numbers, signs = sector.first.creation(single_modes)
    terms = []
    for pair in np.flatnonzero(np.diff(coupling.indptr)):  # the rows that are not empty
        i, j = divmod(pair, orbitals)
        hop_signs = signs[i] * signs[j]
        allowed = np.flatnonzero(hop_signs)
        on_second = sector.second.matrix(single_modes, coupling[[pair]].reshape((orbitals, orbitals)))
        terms.append(_MixedTerm(numbers[j, allowed], numbers[i, allowed], hop_signs[allowed, None], on_second))
    return terms
