"""Slater determinants as pairs of strings, and operators that act on them."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import DOWN, UP, Space
from rdmcvx.algebra.expansion import Expansion
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.errors import require_memory
from rdmcvx.systems.integrals import spin_block


class Strings:
    """The ways to put `count` fermions in `size` modes, numbered as the rows of `mode_tuples`."""

    def __init__(self, size: int, count: int) -> None:
        self.size, self.count = size, count
        self.length = math.comb(size, count) if count >= 0 else 0

    @cached_property
    def fewer(self) -> Strings:
        return Strings(self.size, self.count - 1)

    def creation(self, tuples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a+_p a+_q ... |shorter string m> = signs[t, m] |string numbers[t, m]>, for each row t = (p, q, ...)."""
        if not tuples.shape[1]:
            shape = (len(tuples), self.length)
            return np.broadcast_to(np.arange(self.length), shape), np.ones(shape, dtype=np.int8)
        numbers, signs = self.fewer.creation(tuples[:, 1:])
        if not numbers.size:
            return numbers, signs
        targets, factors = self._single_creation
        return targets[tuples[:, :1], numbers], factors[tuples[:, :1], numbers] * signs

    @cached_property
    def _single_creation(self) -> tuple[np.ndarray, np.ndarray]:
        size, count, length = self.size, self.count - 1, self.fewer.length
        require_memory(60 * size * length, "exact diagonalisation")
        places = np.fromiter(itertools.chain.from_iterable(itertools.combinations(range(size), count)), dtype=np.int64)
        occupied = np.zeros((size, length), dtype=bool)
        occupied[places, np.repeat(np.arange(length), count)] = True
        # No string's number needs a binomial above the cap, which keeps the unused ones from overflowing.
        cap = max(self.length, length)
        binomial = np.array([[min(math.comb(p, k), cap) for k in range(count + 2)] for p in range(size)])
        filled, modes = np.cumsum(occupied, axis=0), np.arange(size)[:, None]
        stays = np.cumsum(occupied * binomial[modes, filled], axis=0)
        shifts = np.cumsum((occupied * binomial[modes, filled + 1])[::-1], axis=0)[::-1]
        order = np.argsort(stays[-1])
        numbers = np.where(occupied, 0, stays + binomial[modes, filled + 1] + shifts)
        return numbers[:, order], np.where(occupied, 0, 1 - 2 * (filled % 2)).astype(np.int8)[:, order]

    def matrix(self, tuples: np.ndarray, coefficients: sp.sparray) -> sp.csr_array:
        """sum coefficients[A, B] a+_A (a+_B)+ on these strings, where A and B are rows of `tuples`."""
        entries, total = sp.coo_array(coefficients), sp.csr_array((self.length, self.length))
        rank = tuples.shape[1]
        if not entries.nnz or rank > self.count:
            return total
        spectators = math.comb(max(self.size - 2 * rank, 0), self.count - rank)
        require_memory(36 * entries.nnz * spectators, "exact diagonalisation")
        used, places = np.unique(np.concatenate([entries.row, entries.col]), return_inverse=True)
        numbers, signs = self.creation(tuples[used])
        step = max(1, 4_000_000 // numbers.shape[1])
        for start in range(0, entries.nnz, step):
            rows, columns = places.reshape(2, -1)[:, start : start + step]
            products = signs[rows] * signs[columns]
            entry, string = np.nonzero(products)
            where = numbers[rows[entry], string], numbers[columns[entry], string]
            total += sp.csr_array((entries.data[start + entry] * products[entry, string], where), shape=total.shape)
        return total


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
        return 2 if self.second.size else 1

    def moments(self, state: np.ndarray, tuples: np.ndarray) -> np.ndarray:
        """<a+_A (a+_B)+> for all rows A and B of `tuples`, each a sorted tuple of modes."""
        places, kinds = np.divmod(tuples, self.species)
        # Moving the first species to the left passes each of its operators over the earlier ones of the second.
        signs = (-1) ** ((1 - kinds) * np.cumsum(kinds, axis=1)).sum(axis=1)
        places = np.take_along_axis(places, np.argsort(kinds, axis=1, kind="stable"), axis=1)
        result = np.zeros((len(tuples), len(tuples)))
        for seconds in np.unique(kinds.sum(axis=1)):
            members, split = np.flatnonzero(kinds.sum(axis=1) == seconds), tuples.shape[1] - seconds
            if split > self.first.count or seconds > self.second.count:
                continue
            rows, row_signs = self.first.creation(places[members, :split])
            columns, column_signs = self.second.creation(places[members, split:])
            step = max(1, 2_000_000 // columns.size)
            block = np.zeros((len(members), len(members)))
            for start in range(0, rows.shape[1], step):
                chunk = slice(start, start + step)
                removed = state[rows[:, chunk, None], columns[:, None]]
                removed *= row_signs[:, chunk, None] * column_signs[:, None]
                flat = removed.reshape(len(members), -1)
                block += flat @ flat.T
            result[np.ix_(members, members)] = block
        return result * signs * signs[:, None]


class SectorOperator:
    """An operator of one- and two-body terms within a sector, without its constant.

    It is A x 1 + 1 x B + sum_ij (a+_i a_j) x W_ij, and acts on a state without that matrix being formed.
    """

    def __init__(self, operator: Expansion, sector: Sector) -> None:
        self.sector = sector
        self.own = [self._within(operator, kind, strings) for kind, strings in enumerate((sector.first, sector.second))]
        self.mixed: list[tuple[np.ndarray, np.ndarray, np.ndarray, sp.csr_array]] = []
        if not (sector.first.count and sector.second.count):
            return
        size, coupling = sector.space.orbitals, spin_block(operator, UP, DOWN)
        require_memory(12 * coupling.nnz * math.comb(size - 1, sector.second.count - 1), "exact diagonalisation")
        singles = mode_tuples(size, 1)
        numbers, signs = sector.first.creation(singles)
        for pair in np.flatnonzero(np.diff(coupling.indptr)):
            i, j = divmod(pair, size)
            both = np.flatnonzero(signs[i] * signs[j])
            partner = sector.second.matrix(singles, coupling[[pair]].reshape((size, size)))
            self.mixed.append((numbers[i, both], numbers[j, both], (signs[i] * signs[j])[both, None], partner))

    def _within(self, operator: Expansion, kind: int, strings: Strings) -> sp.csr_array:
        total = sp.csr_array((strings.length, strings.length))
        for rank in (1, 2):
            places, kinds = np.divmod(mode_tuples(operator.space.modes, rank), self.sector.species)
            members = np.flatnonzero((kinds == kind).all(axis=1))
            total += strings.matrix(places[members], operator.part(rank)[members][:, members])
        return total

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        state = vector.reshape(self.sector.shape)
        image = self.own[0] @ state + (self.own[1] @ state.T).T
        for targets, sources, signs, partner in self.mixed:
            image[targets] += signs * (partner @ state[sources].T).T
        return image.reshape(vector.shape)

    def dense(self) -> np.ndarray:
        rows, columns = self.sector.shape
        matrix = np.kron(self.own[0].toarray(), np.eye(columns)) + np.kron(np.eye(rows), self.own[1].toarray())
        blocks = matrix.reshape(rows, columns, rows, columns)
        for targets, sources, signs, partner in self.mixed:
            blocks[targets, :, sources, :] += signs[:, :, None] * partner.toarray()
        return matrix
