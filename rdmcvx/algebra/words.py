r"""Products of ladders on numbered modes, as rows of small integers. Nothing here depends on the number of modes.

A *word* is any such product. The numbers of the ladders are chosen so that a word which rises is a monomial
$a^\dagger_p a^\dagger_q \dots a_s a_r$ with $p < q$ and $r < s$, as everywhere else. Words of different lengths share
an array of the shape (words, width), in which `NO_LADDER` fills the gaps.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rdmcvx.linalg import PROJECTIONS

# A creator's number is its mode. An annihilator's counts down from twice this, so that all fit in 16 bits.
MOST_MODES = 16383
_LAST = 2 * MOST_MODES
NO_LADDER = _LAST + 1
# What `modes_of` gives for a gap. As an index it picks the last entry, so a table over the modes can end in one for it.
NO_MODE = -1

_LARGEST_KEY = 2**62


class Derived(NamedTuple):
    """Words that came from others: `words[n]` times `factors[n]` is a term of what word `source[n]` became."""

    source: np.ndarray
    words: np.ndarray
    factors: np.ndarray


def ladders(modes: np.ndarray, creating: np.ndarray | Sequence[bool] | bool) -> np.ndarray:
    """The ladders on some modes. A gap is the annihilator of `NO_MODE`."""
    return np.where(creating, modes, _LAST - modes).astype(np.int16, copy=False)


def modes_of(words: np.ndarray) -> np.ndarray:
    return np.minimum(words, _LAST - words)


def creates(words: np.ndarray) -> np.ndarray:
    return words < MOST_MODES


def degrees(words: np.ndarray) -> np.ndarray:
    """The number of ladders in each word."""
    return np.count_nonzero(words != NO_LADDER, axis=1)


def ranks(words: np.ndarray) -> np.ndarray:
    """The number of creators in each word."""
    return np.count_nonzero(creates(words), axis=1)


def particle_changes(words: np.ndarray) -> np.ndarray:
    return 2 * ranks(words) - degrees(words)


def changes(words: np.ndarray, of_modes: np.ndarray) -> np.ndarray:
    """What each word adds to some whole numbers, which have the values `of_modes[p]` for a particle in mode p."""
    with_gap = np.vstack([of_modes, np.zeros((1, of_modes.shape[1]), dtype=np.int64)])
    totals = np.zeros((len(words), of_modes.shape[1]), dtype=np.int64)
    for column in words.T:
        totals += np.where(creates(column), 1, -1)[:, None] * with_gap[modes_of(column)]
    return totals


def conjugate_ladders(words: np.ndarray) -> np.ndarray:
    """Each ladder's Hermitian conjugate, in its place."""
    return np.where(words == NO_LADDER, words, _LAST - words)


def daggers(monomials: np.ndarray) -> np.ndarray:
    """The Hermitian conjugates, which are monomials too, without a sign."""
    return np.sort(conjugate_ladders(monomials), axis=1)


def stacked(listed: Sequence[np.ndarray]) -> np.ndarray:
    """Several arrays of words as one."""
    width = max((words.shape[1] for words in listed), default=0)
    result = np.full((sum(map(len, listed)), width), NO_LADDER, dtype=np.int16)
    start = 0
    for words in listed:
        result[start : start + len(words), : words.shape[1]] = words
        start += len(words)
    return result


def trimmed(monomials: np.ndarray) -> np.ndarray:
    """Without the last columns, as far as those have only gaps."""
    return monomials[:, : np.count_nonzero((monomials != NO_LADDER).any(axis=0))]


def sort_columns(columns: np.ndarray) -> np.ndarray:
    """Sort words of the transposed shape (width, words) in place, and give the signs: 0 where a ladder repeats."""
    is_odd = np.zeros(columns.shape[1], dtype=bool)
    for end in range(len(columns) - 1, 0, -1):
        for place in range(end):
            first, second = columns[place : place + 2]
            is_odd ^= (first > second) & (first != NO_LADDER)
            lower = np.minimum(first, second)
            np.maximum(first, second, out=second)
            first[:] = lower
    repeats = ((columns[1:] == columns[:-1]) & (columns[1:] != NO_LADDER)).any(axis=0)
    return np.where(repeats, 0, np.where(is_odd, -1, 1)).astype(np.int8)


def in_order(words: Derived) -> Derived:
    """Each word as a monomial, as if all ladders anticommuted. Those that vanish are left out."""
    columns = words.words.T.copy()
    signs = sort_columns(columns)
    kept = np.flatnonzero(signs)
    return Derived(words.source[kept], trimmed(columns.T[kept]), words.factors[kept] * signs[kept])


def contractions(words: np.ndarray) -> Derived:
    """The words themselves, and then what every set of contractions leaves of them, with its sign.

    A contraction removes an annihilator and a creator of the same mode to its right. By Wick's theorem, a word is the
    sum of all these terms, each put `in_order`.
    """
    source = np.arange(len(words))
    signs = np.ones(len(words), dtype=np.int8)
    for right in range(1, words.shape[1]):
        creating = np.flatnonzero(creates(words[:, right]))
        found, left = np.nonzero(words[creating, :right] == _LAST - words[creating, right, None])
        if not len(found):
            continue
        parents = creating[found]
        shorter = words[parents]
        is_between = (np.arange(right) > left[:, None]) & (shorter[:, :right] != NO_LADDER)
        passes_odd = np.count_nonzero(is_between, axis=1) % 2 == 1
        shorter[np.arange(len(parents)), left] = NO_LADDER
        shorter[:, right] = NO_LADDER
        words = np.vstack([words, shorter])
        source = np.concatenate([source, source[parents]])
        signs = np.concatenate([signs, np.where(passes_odd, -signs[parents], signs[parents])])
    return Derived(source, words, signs)


def distinct(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different words in lexical order, and the position of each given word among them.

    As many ladders as fit are packed into one integer. Those are then renumbered from 0, which makes room for more.
    """
    is_used = np.zeros(NO_LADDER + 1, dtype=bool)
    is_used[words] = True
    used = np.flatnonzero(is_used)
    digit = np.zeros(NO_LADDER + 1, dtype=np.int16)
    digit[used] = np.arange(len(used))
    keys = np.zeros(len(words), dtype=np.int64)
    limit = 1
    for column in words.T:
        if limit * len(used) > _LARGEST_KEY:
            _, keys = np.unique(keys, return_inverse=True)
            limit = len(words)
        keys = keys * len(used) + digit[column]
        limit *= len(used)
    different, positions = np.unique(keys, return_inverse=True)
    examples = np.zeros(len(different), dtype=np.int64)
    examples[positions] = np.arange(len(words))
    return words[examples], positions


def search_keys(monomials: np.ndarray) -> np.ndarray:
    """A string of bytes for each monomial, to sort and search by. Gaps become zeros at its end, which do not count."""
    digits = np.zeros((len(monomials), monomials.shape[1] + 1), dtype=">i2")
    digits[:, :-1] = np.where(monomials == NO_LADDER, -1, monomials) + 1
    return digits.view(f"S{2 * digits.shape[1]}")[:, 0]


def generic_values(monomials: np.ndarray, salts: np.ndarray) -> np.ndarray:
    """Fixed pseudo-random numbers for each pair of a monomial and a whole number, of the shape (pairs, PROJECTIONS)."""
    phases = np.sqrt(2.0 + salts)[:, None] + np.zeros(PROJECTIONS)
    for column in monomials.T:
        phases += _ladder_phases()[column]
    # Without the square, the values of monomials that share ladders would be related.
    return np.sin(phases**2)


@cache
def _ladder_phases() -> np.ndarray:
    phases = np.random.default_rng(0).uniform(0, 10, size=(NO_LADDER + 1, PROJECTIONS))
    phases[NO_LADDER] = 0
    return phases
