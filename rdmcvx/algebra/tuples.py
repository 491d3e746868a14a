"""Sorted tuples of modes, numbered by the combinatorial number system, and ragged index arithmetic."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.sparse as sp


@lru_cache(maxsize=32)
def mode_tuples(modes: int, rank: int) -> np.ndarray:
    """All p < q < ... as rows. Row n is the tuple with n = C(p, 1) + C(q, 2) + ..."""
    if rank == 0:
        return np.zeros((1, 0), dtype=np.int64)
    last, shorter = ragged(np.array([math.comb(mode, rank - 1) for mode in range(modes)], dtype=np.int64))
    return np.column_stack([mode_tuples(modes, rank - 1)[shorter], last])


def number_tuples(columns: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of `count` unsorted tuples, and the signs of sorting them (0 where a mode repeats)."""
    numbers, signs = np.zeros(count, dtype=np.int64), np.ones(count, dtype=np.int8)
    ordered = list(columns)
    for end in range(len(ordered) - 1, 0, -1):
        for at in range(end):
            a, b = ordered[at : at + 2]
            signs *= np.sign(b - a).astype(np.int8)
            ordered[at : at + 2] = np.minimum(a, b), np.maximum(a, b)
    for place, column in enumerate(ordered):
        binomial = column.astype(np.int64)
        for step in range(1, place + 1):
            binomial = binomial * (column - step) // (step + 1)
        numbers += binomial
    return numbers, signs


def ragged(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with j < counts[i]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)


def row_entries(matrix: sp.csr_array, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stored entries of matrix[rows] as (position in `rows`, column, value)."""
    starts = matrix.indptr[rows]
    owner, offset = ragged(matrix.indptr[rows + 1] - starts)
    at = starts[owner] + offset
    return owner, matrix.indices[at].astype(np.int64), matrix.data[at]


def matching_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with left[i] == right[j]."""
    order = np.argsort(right, kind="stable")
    ordered = right[order]
    starts = np.searchsorted(ordered, left)
    owner, offset = ragged(np.searchsorted(ordered, left, side="right") - starts)
    return owner, order[starts[owner] + offset]


def locate(ordered: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions of `wanted` in a sorted array, and which of them are there."""
    if not len(ordered):
        return np.zeros(len(wanted), dtype=np.int64), np.zeros(len(wanted), dtype=bool)
    at = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return at, ordered[at] == wanted
