"""Nested loops over index sets of uneven sizes, done as array operations so that no Python runs for one element."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

# A range of values up to this, times a number of rows, fits in 64 bits.
_WIDEST_RANGE = 2**31
# Odd multipliers of the generator SplitMix64 (Steele, Lea and Flood, 2014), which scatter nearby integers.
_MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
# Mixing the upper half of the bits into the lower keeps a hash from being linear in its number.
_HALF_OF_BITS = np.uint64(31)


class RowEntries(NamedTuple):
    """Stored entries of some rows of a matrix. `source` is the position of an entry's row in the list of those rows."""

    source: np.ndarray
    column: np.ndarray
    value: np.ndarray


class EntryPairs(NamedTuple):
    """Products of two stored entries: the position of their pair of rows, their columns, and the product."""

    source: np.ndarray
    left: np.ndarray
    right: np.ndarray
    value: np.ndarray

    def where(self, mask: np.ndarray) -> EntryPairs:
        return EntryPairs(self.source[mask], self.left[mask], self.right[mask], self.value[mask])


def ragged(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with j < counts[i], as the array of the i and that of the j."""
    outer = np.repeat(np.arange(len(counts)), counts)
    inner = np.arange(len(outer)) - np.repeat(np.cumsum(counts) - counts, counts)
    return outer, inner


def row_entries(matrix: sp.csr_array, rows: np.ndarray) -> RowEntries:
    """The stored entries of matrix[rows]."""
    starts = matrix.indptr[rows]
    source, offset = ragged(matrix.indptr[rows + 1] - starts)
    stored = starts[source] + offset
    return RowEntries(source, matrix.indices[stored].astype(np.int64), matrix.data[stored])


def entry_pairs(left: sp.csr_array, left_rows: np.ndarray, right: sp.csr_array, right_rows: np.ndarray) -> EntryPairs:
    """For each n, the stored entries of the outer product of left[left_rows[n]] and right[right_rows[n]].

    This is how a map that acts on creators and on annihilators acts on a list of monomials.
    """
    first = row_entries(left, left_rows)
    second = row_entries(right, right_rows[first.source])
    line = second.source
    return EntryPairs(first.source[line], first.column[line], second.column, first.value[line] * second.value)


def matching_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with left[i] == right[j], as the array of the i and that of the j."""
    order = np.argsort(right, kind="stable")
    ordered = right[order]
    starts = np.searchsorted(ordered, left)
    in_left, offset = ragged(np.searchsorted(ordered, left, side="right") - starts)
    return in_left, order[starts[in_left] + offset]


def locate(ordered: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of `wanted` in a sorted array, and a mask of those that are really there."""
    if not len(ordered):
        return np.zeros(len(wanted), dtype=np.int64), np.zeros(len(wanted), dtype=bool)
    positions = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return positions, ordered[positions] == wanted


def number_rows(table: np.ndarray) -> np.ndarray:
    """Number the rows of an integer table from 0, in lexical order, so that equal rows share a number."""
    numbers = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        if int(column.max(initial=0)) - int(column.min(initial=0)) > _WIDEST_RANGE:
            _, column = np.unique(column, return_inverse=True)
        shifted = column - column.min(initial=0)
        _, numbers = np.unique(numbers * (shifted.max(initial=0) + 1) + shifted, return_inverse=True)
    return numbers


def scattered(numbers: np.ndarray) -> np.ndarray:
    """A hash of each of some unsigned 64-bit numbers. Products wrap around at 2 ** 64."""
    mixed = numbers + np.uint64(1)
    for multiplier in _MULTIPLIERS:
        mixed = mixed * multiplier
        mixed ^= mixed >> _HALF_OF_BITS
    return mixed
