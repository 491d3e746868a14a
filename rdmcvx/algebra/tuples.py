r"""Sorted tuples of modes, which name products of creators or of annihilators.

The tuple $p < q < r < \dots$ has the number $\binom{p}{1} + \binom{q}{2} + \binom{r}{3} + \dots$ (the combinatorial
number system), so the tuples of one length are numbered without gaps, whatever the number of modes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rdmcvx.algebra import words
from rdmcvx.algebra.terms import Shape
from rdmcvx.joins import ragged


@lru_cache(maxsize=32)
def mode_tuples(modes: int, rank: int) -> np.ndarray:
    """All sorted tuples of `rank` modes, in an array of the shape (C(modes, rank), rank). Row n has the number n."""
    if rank == 0:
        return np.zeros((1, 0), dtype=np.int64)
    # Before a last mode m stands any of the first C(m, rank - 1) shorter tuples.
    last, shorter = ragged(np.array([math.comb(mode, rank - 1) for mode in range(modes)], dtype=np.int64))
    return np.column_stack([mode_tuples(modes, rank - 1)[shorter], last])


def number_tuples(columns: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of unsorted tuples, and the signs of sorting them (0 where a mode repeats).

    Args:
        columns: The first mode of each tuple, the second of each, and so on.
        count: The number of tuples, which `columns` does not tell if they are empty.
    """
    ordered, signs = _bubble_sort(columns, count)
    numbers = np.zeros(count, dtype=np.int64)
    for place, modes in enumerate(ordered, start=1):
        numbers += _binomials(modes, place)
    return numbers, signs


def number_monomials(monomials: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the creators' and of the annihilators' tuples, for monomials of one shape given as `words`."""
    modes = list(words.modes_of(monomials).T.astype(np.int64))
    creators, _ = number_tuples(modes[: shape.creators], len(monomials))
    annihilators, _ = number_tuples(modes[shape.creators : sum(shape)], len(monomials))
    return creators, annihilators


def _bubble_sort(columns: Sequence[np.ndarray], count: int) -> tuple[list[np.ndarray], np.ndarray]:
    ordered = list(columns)
    signs = np.ones(count, dtype=np.int8)
    for end in range(len(ordered) - 1, 0, -1):
        for place in range(end):
            first = ordered[place]
            second = ordered[place + 1]
            signs *= np.sign(second - first).astype(np.int8)
            ordered[place] = np.minimum(first, second)
            ordered[place + 1] = np.maximum(first, second)
    return ordered, signs


def _binomials(tops: np.ndarray, bottom: int) -> np.ndarray:
    """C(top, bottom) in exact integers, for a bottom of at least 1."""
    binomials = tops.astype(np.int64)
    for step in range(1, bottom):
        binomials = binomials * (tops - step) // (step + 1)
    return binomials
