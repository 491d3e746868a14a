"""Occupation strings: the determinants of one species of fermions, and ladder operators between them."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import require_memory

# The table of single creations is built from some seven arrays of 64-bit integers, each as large as itself.
_BYTES_PER_CREATION = 60
# An entry of a sparse matrix takes 12 bytes, and a sum holds the two terms and the result.
_BYTES_PER_MATRIX_ENTRY = 36
# Work goes in chunks of this many entries, so that the temporary arrays take tens of megabytes.
_CHUNK = 4_000_000


class Creations(NamedTuple):
    """Product t of creators takes the shorter string m to signs[t, m] times the string numbers[t, m].

    Both have the shape (products, shorter strings). The sign is 0 where a mode is occupied already.
    """

    numbers: np.ndarray
    signs: np.ndarray


class Strings:
    r"""The ways to put `count` fermions in `size` modes.

    The string $a^\dagger_{p_1} a^\dagger_{p_2} \cdots |0\rangle$ with $p_1 < p_2 < \ldots$ has the number
    $\sum_j \binom{p_j}{j}$, as that tuple has in `mode_tuples`. `length` is the number of strings.
    """

    def __init__(self, size: int, count: int) -> None:
        self.size = size
        self.count = count
        self.length = math.comb(size, count) if count >= 0 else 0

    @cached_property
    def fewer(self) -> Strings:
        """The strings with one fermion less."""
        return Strings(self.size, self.count - 1)

    def creation(self, tuples: np.ndarray) -> Creations:
        r"""How $a^\dagger_p a^\dagger_q \cdots$ leads into these strings, for each row (p, q, ...) of `tuples`."""
        if not tuples.shape[1]:
            shape = (len(tuples), self.length)
            return Creations(np.broadcast_to(np.arange(self.length), shape), np.ones(shape, dtype=np.int8))
        rest = self.fewer.creation(tuples[:, 1:])
        if not rest.numbers.size:
            return rest
        leftmost = tuples[:, :1]
        single = self._single_creations
        return Creations(single.numbers[leftmost, rest.numbers], single.signs[leftmost, rest.numbers] * rest.signs)

    def matrix(self, tuples: np.ndarray, coefficients: sp.sparray) -> sp.csr_array:
        r"""$\sum_{AB} c_{AB} \, a^\dagger_A (a^\dagger_B)^\dagger$ on these strings.

        $A$ and $B$ are rows of `tuples`. Each matrix element passes through the shorter string of the spectators.
        """
        entries = sp.coo_array(coefficients)
        total = sp.csr_array((self.length, self.length))
        rank = tuples.shape[1]
        if not entries.nnz or rank > self.count:
            return total
        spectators = math.comb(max(self.size - 2 * rank, 0), self.count - rank)
        require_memory(_BYTES_PER_MATRIX_ENTRY * entries.nnz * spectators, "exact diagonalisation")
        used, places = np.unique(np.concatenate([entries.row, entries.col]), return_inverse=True)
        numbers, signs = self.creation(tuples[used])
        step = max(1, _CHUNK // numbers.shape[1])
        for start in range(0, entries.nnz, step):
            created, annihilated = places.reshape(2, -1)[:, start : start + step]
            products = signs[created] * signs[annihilated]
            entry, shorter = np.nonzero(products)
            values = entries.data[start + entry] * products[entry, shorter]
            rows = numbers[created[entry], shorter]
            columns = numbers[annihilated[entry], shorter]
            total += sp.csr_array((values, (rows, columns)), shape=total.shape)
        return total

    @cached_property
    def _single_creations(self) -> Creations:
        r"""$a^\dagger_p$ for every mode $p$.

        In the number $\sum_j \binom{p_j}{j}$ of the new string, the modes below $p$ keep their places $j$, and those
        above move up by one. The sign is that of passing the modes below.
        """
        require_memory(_BYTES_PER_CREATION * self.size * self.fewer.length, "exact diagonalisation")
        occupied = _occupations(self.fewer)
        place = np.cumsum(occupied, axis=0)  # of an occupied mode; for an empty one, how many lie below
        binomials = self._binomials()
        modes = np.arange(self.size)[:, None]
        below = np.cumsum(occupied * binomials[modes, place], axis=0)
        moved_up = binomials[modes, place + 1]
        above = np.cumsum((occupied * moved_up)[::-1], axis=0)[::-1]
        numbers = np.where(occupied, 0, below + moved_up + above)
        signs = np.where(occupied, 0, 1 - 2 * (place % 2)).astype(np.int8)
        by_number = np.argsort(below[-1])  # the sum over all modes is the shorter string's own number
        return Creations(numbers[:, by_number], signs[:, by_number])

    def _binomials(self) -> np.ndarray:
        """C(p, j), of shape (size, count + 1). No string needs one above the cap, which keeps the rest in 64 bits."""
        cap = max(self.length, self.fewer.length)
        return np.array([[min(math.comb(p, j), cap) for j in range(self.count + 1)] for p in range(self.size)])


def _occupations(strings: Strings) -> np.ndarray:
    """Whether each mode is occupied in each string, of shape (size, length). The strings are not in order."""
    listed = itertools.chain.from_iterable(itertools.combinations(range(strings.size), strings.count))
    occupied = np.zeros((strings.size, strings.length), dtype=bool)
    occupied[np.fromiter(listed, dtype=np.int64), np.repeat(np.arange(strings.length), strings.count)] = True
    return occupied
