r"""Exact arithmetic on fermion operators.

A *letter* is $a^\dagger$, $a$ or $z = 1 - 2 a^\dagger a$ on some mode, and has the number `4 * mode + kind`. One more
letter stands for the factor $i$, so that all coefficients are real. A *word* is a product of letters: a row of an
array, padded with `GAP`. A *string* is a word on distinct modes in rising order. Every string has the norm 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

CREATOR = 1
ANNIHILATOR = 2
Z = 3
# These two come after all modes. The kind of the first is 0.
IMAGINARY = 2**29 - 8
GAP = 2**29 - 1
LONGEST_WORD = 32

# At [first kind, second kind], the product of two letters on one mode. It has a sign, and the kind of a letter or 0 for
# none. Where a 1 is added to it, the sum is halved: i i = -1, a+ a = (1 - z) / 2, a+ z = a+, and so on.
_SIGN = np.array([[-1, 0, 0, 0], [0, 0, -1, 1], [0, 1, 0, -1], [0, -1, 1, 1]])
_KIND = np.array([[0, 0, 0, 0], [0, 0, Z, CREATOR], [0, Z, 0, ANNIHILATOR], [0, CREATOR, ANNIHILATOR, 0]])
_ADDS_ONE = _KIND == Z

_TERMS_AT_ONCE = 20_000
# One batch of products may not give more terms than this.
_MOST_TERMS = 10_000_000
_HASH_FACTORS = np.random.default_rng(0).integers(2**64, size=2 * LONGEST_WORD, dtype=np.uint64)


class Refusal(ValueError):
    """The file proves nothing. The message says why."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise Refusal(message)


class Polynomial(NamedTuple):
    """The sum over n of `values[n] * 2**exponent * strings[n]`. The values are Python's integers, which never wrap."""

    strings: np.ndarray
    values: np.ndarray
    exponent: int

    def take(self, terms: np.ndarray | slice) -> Polynomial:
        return Polynomial(self.strings[terms], self.values[terms], self.exponent)

    def scaled(self, factors: int | np.ndarray, exponent: int = 0) -> Polynomial:
        """Times `factors * 2**exponent`."""
        return Polynomial(self.strings, self.values * factors, self.exponent + exponent)


def of_words(words: np.ndarray, values: np.ndarray) -> Polynomial:
    """The sum of some words, each times the exact value of a float."""
    fractions, exponents = np.frexp(np.asarray(values, dtype=float))
    lowest = int(exponents.min(initial=0))
    whole = np.ldexp(fractions, 53).astype(np.int64).astype(object) << (exponents - lowest).astype(object)
    parts = []
    for batch in batches(len(words), _TERMS_AT_ONCE):
        terms = Polynomial(words[batch, :0], whole[batch], lowest - 53)
        source = np.arange(len(words))[batch]
        for letters in words.T:
            terms, origin = times(terms, letters[source, None])
            source = source[origin]
        parts.append(terms)
    return total(parts)


def batches(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def is_odd(letters: np.ndarray) -> np.ndarray:
    """Whether each letter is a or a+. Those anticommute on different modes, and all others commute."""
    return (letters + 1) & 2 != 0


def sorting_signs(words: np.ndarray) -> np.ndarray:
    """The sign of sorting each word by mode, while letters on one mode keep their order."""
    columns = np.ascontiguousarray(words.T)
    odd = is_odd(columns)
    as_earlier = np.where(odd, columns >> 2, -GAP)
    as_later = np.where(odd, columns >> 2, GAP)
    is_negative = np.zeros(len(words), dtype=bool)
    for place in range(1, len(columns)):
        is_negative ^= np.logical_xor.reduce(as_earlier[:place] > as_later[place], axis=0)
    return np.where(is_negative, -1, 1)


def in_order(words: np.ndarray) -> np.ndarray:
    """The letters of each word, sorted and without needless gaps."""
    strings = np.sort(words, axis=1)
    return strings[:, : np.count_nonzero(strings.min(axis=0, initial=GAP) < GAP)]


def adjoints(strings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Hermitian conjugate of each string: a string, and a sign from the reversal and from i."""
    odd = is_odd(strings)
    flips = np.count_nonzero(odd, axis=1) // 2 + np.count_nonzero(strings == IMAGINARY, axis=1)
    return np.where(odd, strings ^ (CREATOR ^ ANNIHILATOR), strings), 1 - 2 * (flips % 2)


def dagger(operator: Polynomial) -> Polynomial:
    strings, signs = adjoints(operator.strings)
    return operator._replace(strings=strings).scaled(signs)


def times(left: Polynomial, right: np.ndarray) -> tuple[Polynomial, np.ndarray]:
    """Term n of `left` times the string `right[n]`. Gives the new terms, and the n that each comes from."""
    letters = np.hstack([left.strings, right])
    require(letters.shape[1] <= 2 * LONGEST_WORD, "a product of its operators is too long")
    signs = sorting_signs(letters)
    # A bit between the mode and the kind keeps a left letter before a right one on the same mode.
    is_right = (np.arange(letters.shape[1]) >= left.strings.shape[1]).astype(np.int32)
    keys = np.sort((letters >> 2 << 3) | (is_right << 2) | (letters & 3), axis=1)
    letters = (keys >> 3 << 2) | (keys & 3)

    row, place = np.nonzero((keys[:, :-1] >> 3 == keys[:, 1:] >> 3) & (letters[:, 1:] != GAP))
    kinds = (letters[row, place] & 3, letters[row, place + 1] & 3)
    letters[row, place] = np.where(_KIND[kinds] > 0, (letters[row, place] & ~3) + _KIND[kinds], GAP)
    letters[row, place + 1] = GAP
    np.multiply.at(signs, row, np.where(_ADDS_ONE[kinds], 1, _SIGN[kinds]))

    # Where z stands for (1 +- z) / 2, a term becomes two: one with that z, and one without.
    z_signs = np.zeros(letters.shape, dtype=np.int8)
    z_signs[row, place] = np.where(_ADDS_ONE[kinds], _SIGN[kinds], 0)
    halvings = np.bincount(row[_ADDS_ONE[kinds]], minlength=len(letters))
    require(np.ldexp(1.0, halvings).sum() <= _MOST_TERMS, "the products of its operators have too many terms")
    most = int(halvings.max(initial=0))
    source = np.flatnonzero(signs)
    letters = letters[source]
    factors = (signs << (most - halvings))[source]
    for column in np.unique(place[_ADDS_ONE[kinds]]):
        split = np.flatnonzero(z_signs[source, column])
        letters = np.vstack([letters, letters[split]])
        letters[split, column] = GAP
        factors = np.append(factors, factors[split] * z_signs[source[split], column])
        source = np.append(source, source[split])
    return Polynomial(in_order(letters), left.values[source] * factors, left.exponent - most), source


def product(left: Polynomial, right: Polynomial) -> Polynomial:
    count = len(left.values) * len(right.values)
    require(count <= 2 * _MOST_TERMS, "a product of its operators has too many terms")
    parts = []
    for batch in batches(count, _TERMS_AT_ONCE):
        i, j = np.divmod(np.arange(*batch.indices(count)), len(right.values))
        parts.append(total([times(left.take(i).scaled(right.values[j], right.exponent), right.strings[j])[0]]))
    return total(parts)


def hashes(strings: np.ndarray) -> np.ndarray:
    """Numbers that equal strings share. They only sort strings, and never decide that two are equal."""
    return (GAP - strings).astype(np.uint64) @ _HASH_FACTORS[: strings.shape[1]]


def stacked(listed: Sequence[np.ndarray]) -> np.ndarray:
    """Several arrays of words as one."""
    words = np.full((sum(map(len, listed)), max((part.shape[1] for part in listed), default=0)), GAP, dtype=np.int32)
    for part, end in zip(listed, np.cumsum(list(map(len, listed))), strict=True):
        words[end - len(part) : end, : part.shape[1]] = part
    return words


def total(parts: Sequence[Polynomial]) -> Polynomial:
    """The sum, without zero terms. Equal strings become one term, unless another with their hash comes between."""
    exponent = min((part.exponent for part in parts), default=0)
    aligned = [part.values << (part.exponent - exponent) if part.exponent > exponent else part.values for part in parts]
    values = np.concatenate([*aligned, []], dtype=object)
    terms = Polynomial(stacked([part.strings for part in parts]), values, exponent)
    terms = terms.take(np.argsort(hashes(terms.strings)))
    is_first = np.ones(len(terms.values), dtype=bool)
    is_first[1:] = (terms.strings[1:] != terms.strings[:-1]).any(axis=1)
    sums = Polynomial(terms.strings[is_first], np.add.reduceat(terms.values, np.flatnonzero(is_first)), exponent)
    return sums.take(sums.values.astype(bool))
