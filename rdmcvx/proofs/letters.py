"""Operators in the letters a+, a and z = 1 - 2 n of a proof, with floats for coefficients.

Here a letter holds its kind, its mode and its cell in one integer. 0 is a gap, and `IMAGINARY_UNIT` is the factor i. In
a finite system these are the numbers of the file.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import words as ladder_words
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.proofs.verifier import strings
from rdmcvx.proofs.verifier.entries import Proof
from rdmcvx.proofs.verifier.strings import ANNIHILATOR, CREATOR, GAP, IMAGINARY, Polynomial

IMAGINARY_UNIT = -1
_KIND_AND_MODE_BITS = 20
_COORDINATE_BITS = 14


class Terms(NamedTuple):
    """The sum of `values[n]` times the product of the letters `words[n]`, from left to right."""

    words: np.ndarray
    values: np.ndarray

    @classmethod
    def none(cls) -> Terms:
        return cls(np.zeros((0, 0), dtype=np.int64), np.zeros(0))

    @classmethod
    def of(cls, operator: Polynomials) -> Terms:
        return cls(of_ladders(operator.monomials), operator.values)

    def in_real_numbers(self) -> Terms:
        """With each imaginary part as a term of its own, which has the letter i."""
        values = np.concatenate([self.values.real, self.values.imag])
        kept = np.flatnonzero(values)
        both = with_imaginary_copies(self.words) if self.values.imag.any() else self.words
        return Terms(both[kept], values[kept])


def letters(modes: np.ndarray, kinds: np.ndarray | int, cells: np.ndarray | None = None) -> np.ndarray:
    """The letters of some kinds on modes of some cells, which have one more axis for their coordinates.

    A mode is `spins * orbital + spin`, and a kind is `CREATOR`, `ANNIHILATOR`, `Z`, or 0 for a gap.
    """
    numbers = 4 * np.asarray(modes, dtype=np.int64) + kinds
    for axis in range(0 if cells is None else np.shape(cells)[-1]):
        coordinates = np.asarray(cells, dtype=np.int64)[..., axis] % 2**_COORDINATE_BITS
        numbers = numbers + (coordinates << (_KIND_AND_MODE_BITS + axis * _COORDINATE_BITS))
    return np.where(np.equal(kinds, 0), 0, numbers)


def places_of(some_letters: np.ndarray, dimension: int) -> np.ndarray:
    """For each letter, a row with its mode and the coordinates of its cell."""
    half = 2 ** (_COORDINATE_BITS - 1)
    shifts = _KIND_AND_MODE_BITS + _COORDINATE_BITS * np.arange(dimension)
    cells = ((some_letters[:, None] >> shifts) + half) % (2 * half) - half
    return np.column_stack([some_letters % 2**_KIND_AND_MODE_BITS // 4, cells])


def of_ladders(monomials: np.ndarray) -> np.ndarray:
    """The words of `algebra.words`, in letters."""
    kinds = np.where(ladder_words.creates(monomials), CREATOR, ANNIHILATOR)
    return letters(ladder_words.modes_of(monomials), np.where(monomials == ladder_words.NO_LADDER, 0, kinds))


def with_imaginary_copies(words: np.ndarray) -> np.ndarray:
    """The words, and then each of them times i."""
    return np.column_stack([np.vstack([words, words]), np.repeat([0, IMAGINARY_UNIT], len(words))])


def stacked(listed: list[np.ndarray]) -> np.ndarray:
    width = max((words.shape[1] for words in listed), default=0)
    padded = [np.pad(words, [(0, 0), (0, width - words.shape[1])]) for words in listed]
    return np.vstack([np.zeros((0, width), dtype=np.int64), *padded])


# The verifier's numbers for the letters of a finite system differ only in the gap and in i.


def to_verifier(words: np.ndarray) -> np.ndarray:
    return np.select([words == 0, words == IMAGINARY_UNIT], [GAP, IMAGINARY], words).astype(np.int32)


def from_verifier(words: np.ndarray) -> np.ndarray:
    return np.select([words == GAP, words == IMAGINARY], [0, IMAGINARY_UNIT], words).astype(np.int64)


class Places:
    """Converts words to the verifier's letters and back, for a proof in any dimension that has their modes."""

    def __init__(self, proof: Proof) -> None:
        places = proof.arrays["places"]
        self._ours = letters(places[:, 0], CREATOR, places[:, 1:]) - CREATOR
        self._theirs = proof.group.first_letters

    def to_verifier(self, words: np.ndarray) -> np.ndarray:
        return np.where(words > 0, _replaced(words, self._ours, self._theirs), to_verifier(words)).astype(np.int32)

    def from_verifier(self, words: np.ndarray) -> np.ndarray:
        return np.where(words < IMAGINARY, _replaced(words, self._theirs, self._ours), from_verifier(words))


def _replaced(words: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Letters of the same kinds on other modes. Each mode is given as its letters less their kinds."""
    order = np.argsort(old)
    return new[order.take(np.searchsorted(old[order], words & ~3), mode="clip")] + (words & 3)


def in_cells(words: np.ndarray, cell_modes: int, cells: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Words on a finite numbering of a lattice's modes, cell after cell, as words on the lattice.

    Args:
        words: In the letters of a finite system.
        cell_modes: The number of modes in a cell.
        cells: It gives the coordinates for an array of modes with the shape of `words`. A gap has the mode 0.
    """
    modes = np.maximum(words, 0) >> 2
    return np.where(words > 0, letters(modes % cell_modes, words & 3, cells(modes)), words)


def in_floats(operator: Polynomial) -> Polynomial:
    """One of the verifier's exact polynomials, with floats and the exponent 0."""
    values = operator.values
    exponent = operator.exponent
    if values.dtype == object:  # The whole numbers may exceed the range of floats.
        excess = max(int(abs(values).max(initial=0)).bit_length() - 1000, 0)
        values = (values >> excess).astype(float)
        exponent += excess
    return Polynomial(operator.strings, np.ldexp(values, exponent), 0)


def multiplied_out(words: np.ndarray) -> tuple[Polynomial, np.ndarray]:
    """Words in the verifier's letters as sums of strings: their terms, and the word that each belongs to."""
    terms = Polynomial(words[:, :0], np.ones(len(words)), 0)
    source = np.arange(len(words))
    for column in words.T:
        terms, origin = strings.times(terms, column[source, None])
        source = source[origin]
    return in_floats(terms), source


def string_matrix(words: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
    """The distinct strings in some words, and their coefficients with the shape (strings, words)."""
    terms, source = multiplied_out(words)
    _, first, row = np.unique(strings.hashes(terms.strings), return_index=True, return_inverse=True)
    return terms.strings[first], sp.csr_array((terms.values, (row, source)), shape=(len(first), len(words)))
