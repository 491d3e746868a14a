r"""A sum of squares $\sum_k B_k^\dagger B_k$, multiplied out exactly.

With $B_k = \sum_s B_{sk} s$ over some strings $s$, it is $\sum_{st} G_{st} s^\dagger t$ for the Gram matrix
$G = B B^T$. The matrix $B$ is computed in floating point and rounded to whole numbers. That needs no care, since any
numbers give squares. From there on nothing is rounded.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.proofs.verifier.strings import (
    IMAGINARY,
    Polynomial,
    adjoints,
    batches,
    hashes,
    is_odd,
    require,
    sorting_signs,
    times,
    total,
)
from rdmcvx.proofs.verifier.symmetry import Group

# These sizes only set the speed and the memory.
_ROWS_AT_ONCE = 384
_PAIRS_AT_ONCE = 1_000_000
_PRODUCTS_AT_ONCE = 10_000


class Squares(NamedTuple):
    r"""The operator $\sum_k B_k^\dagger B_k + C_k C_k^\dagger$.

    Attributes:
        words: Products of letters on distinct modes, which label the rows of B.
        mirrored: Which of them C has too. It is B without the others.
        sparse: The matrix U in B = U R.
        dense: The blocks on the diagonal of R.
        limbs: B is rounded to this many pieces of about 20 bits.
    """

    words: np.ndarray
    mirrored: np.ndarray
    sparse: sp.coo_array
    dense: Sequence[np.ndarray]
    limbs: int

    @property
    def rank(self) -> int:
        return sum(block.shape[1] for block in self.dense)


class _Move(NamedTuple):
    """A generator that permutes the strings: it takes string s to signs[s] times string targets[s]."""

    targets: np.ndarray
    signs: np.ndarray


class _Pairs(NamedTuple):
    """The numbers of two strings s and t, and $G_{st}$ as one of Python's integers."""

    left: np.ndarray
    right: np.ndarray
    values: np.ndarray


class Expansion:
    """The terms of some squares, or others with the same expectation value in states that have a group's symmetries.

    If a symmetry g permutes the strings, the pair (g s, g t) has the expectation value of (s, t). So each row of G is
    added to the row of the first string in its orbit, and only those strings are multiplied out. Pairs that are
    translates of each other have one expectation value too, so one of them is multiplied out with the sum of their G.
    """

    def __init__(self, squares: Squares, group: Group) -> None:
        self._squares = squares
        self._group = group
        strings = np.sort(squares.words, axis=1)
        found = [_move(strings, squares.mirrored, group, 1 + n) for n in range(group.generator_count)]
        moves = [move for move in found if move]
        self._order, self._parents = _orbits(len(strings), moves)
        # From here on the strings are numbered in that order.
        number = np.argsort(self._order)
        self._moves = [_Move(number[targets[self._order]], signs[self._order]) for targets, signs in moves]
        self._strings = strings[self._order]
        self._mirrored = squares.mirrored[self._order]
        self._firsts = np.array([row for row, parent in enumerate(self._parents) if parent is None], dtype=int)
        self.longest_orbit = int(np.diff(self._firsts, append=len(strings)).max())
        # About so many pairs of strings have to be multiplied.
        self.products = int((len(strings) - self._firsts).sum())

    def terms(self) -> Iterator[Polynomial]:
        # A product of two limbs has at most 2 * bits bits. A sum of `rank` of them must be exact in a double, whatever
        # its order, and the sums of those over the limbs and over an orbit must fit in 64 bits.
        count = len(self._strings)
        room = min(53, 61 - (self._squares.limbs * self.longest_orbit).bit_length())
        bits = min((room - self._squares.rank.bit_length()) // 2, 62 // self._squares.limbs)
        limbs, exponent, first_rows = self._limbs(bits)

        starts = np.unique(self._firsts[np.searchsorted(self._firsts, range(0, count, _ROWS_AT_ONCE), "right") - 1])
        for start, stop in zip(starts, [*starts[1:], count], strict=True):
            firsts = self._firsts[(self._firsts >= start) & (self._firsts < stop)]
            width = np.searchsorted(first_rows, stop)  # The other columns are zero in these rows.
            gram = self._folded_rows([limb[:, :width] for limb in limbs], start, stop)[:, firsts - start]
            gram[:, :, stop - start :] *= 2  # These stand for the conjugate terms too, which later rows leave out.
            left, right = np.nonzero(gram.any(axis=0) & ~self._cancelling(firsts, start))
            for some in batches(len(left), _PAIRS_AT_ONCE):
                pieces = gram[::-1, left[some], right[some]]
                values = pieces[0].astype(object)
                for piece in pieces[1:]:
                    values = (values << bits) + piece.astype(object)
                pairs = _Pairs(firsts[left[some]], start + right[some], values)
                pairs = self._without_translates(pairs) if self._group.dimension else pairs
                for batch in batches(len(pairs.values), _PRODUCTS_AT_ONCE):
                    yield self._multiplied(_Pairs(*(column[batch] for column in pairs)), 2 * exponent)

    @cached_property
    def _classes_and_offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """For each string, a number that it shares only with its translates, and what its letters gained by the move.

        A mirrored string and a plain one never share a number. A string on no mode has the offset 0.
        """
        at_origin = self._group.at_origin(self._strings)
        _, classes = np.unique(np.column_stack([at_origin, self._mirrored]), axis=0, return_inverse=True)
        return classes.ravel(), (self._strings - at_origin)[:, :1].sum(axis=1)

    def _without_translates(self, pairs: _Pairs) -> _Pairs:
        """Merge the pairs that one translation takes into each other."""
        left, right, values = pairs
        classes, offsets = self._classes_and_offsets
        both_classes = classes[left] * len(classes) + classes[right]
        distances = offsets[right] - offsets[left]
        # This key may wrap. It only brings equal pairs together, and the next lines compare them.
        order = np.argsort((both_classes << 30) + distances)
        is_first = np.ones(len(order), dtype=bool)
        is_first[1:] = (np.diff(both_classes[order]) != 0) | (np.diff(distances[order]) != 0)
        kept = order[is_first]
        return _Pairs(left[kept], right[kept], np.add.reduceat(values[order], np.flatnonzero(is_first)))

    def _limbs(self, bits: int) -> tuple[list[np.ndarray], int, np.ndarray]:
        """Whole numbers of at most 2**bits in size, with B = the sum of limbs[n] * 2**(exponent + n * bits).

        Also the first row in which each column is not zero. The columns are sorted by that.
        """
        squares = self._squares
        sparse = squares.sparse.tocsr()[self._order].tocsc()
        blocks = zip(squares.dense, np.cumsum([len(block) for block in squares.dense]), strict=True)
        with np.errstate(all="ignore"):
            rest = np.hstack([sparse[:, end - len(block) : end].tocsr() @ block for block, end in blocks])
        require(np.isfinite(rest).all(), "the coefficients of its squares overflow")
        first_rows = (rest != 0).argmax(axis=0)
        rest = rest.take(np.argsort(first_rows), axis=1)
        rest *= sorting_signs(squares.words)[self._order, None]
        highest = math.frexp(abs(rest).max())[1]
        np.ldexp(rest, bits - highest, out=rest)
        limbs: list[np.ndarray] = []
        for _ in range(squares.limbs - 1):
            limbs.insert(0, np.rint(rest))
            rest -= limbs[0]
            rest *= 2**bits
        return [np.rint(rest, out=rest), *limbs], highest - bits * squares.limbs, np.sort(first_rows)

    def _folded_rows(self, limbs: list[np.ndarray], start: int, stop: int) -> np.ndarray:
        """The limbs of G[start:stop, start:], for rows of whole orbits. The first of each holds the orbit's sum."""
        gram = np.zeros((2 * len(limbs) - 1, stop - start, len(self._strings) - start), dtype=np.int64)
        for m, n in np.ndindex(len(limbs), len(limbs)):
            gram[m + n] += (limbs[m][start:stop] @ limbs[n][start:].T).astype(np.int64)
        for row in reversed(range(start, stop)):
            parent = self._parents[row]
            if parent is not None:
                targets, signs = self._moves[parent[1]]
                moved = gram[:, row - start].take(targets[start:] - start, axis=1)
                gram[:, parent[0] - start] += moved * (signs[parent[0]] * signs[start:])
        return gram

    def _cancelling(self, rows: np.ndarray, start: int) -> np.ndarray:
        """Where s+ t + t s+ = 0: for mirrored strings that are both odd, and have no mode in common."""
        is_candidate = self._mirrored & (np.count_nonzero(is_odd(self._strings), axis=1) % 2 == 1)
        cancels = is_candidate[rows, None] & is_candidate[start:]
        if cancels.any():
            left = np.where(self._strings[rows] < IMAGINARY, self._strings[rows] >> 2, IMAGINARY)
            for own, other in np.ndindex(left.shape[1], left.shape[1]):
                cancels &= left[:, own, None] != self._strings[start:, other] >> 2
        return cancels

    def _multiplied(self, pairs: _Pairs, exponent: int) -> Polynomial:
        left, right, values = pairs
        conjugates, signs = adjoints(self._strings[left])
        terms = Polynomial(conjugates, values * signs, exponent)
        products, _ = times(terms, self._strings[right])
        both = np.flatnonzero(self._mirrored[left] & self._mirrored[right])
        if not len(both):
            return products
        mirror_images, _ = times(Polynomial(self._strings[right[both]], terms.values[both], exponent), conjugates[both])
        return total([products, mirror_images])


def _move(strings: np.ndarray, mirrored: np.ndarray, group: Group, element: int) -> _Move | None:
    """What an element does to the strings, if it permutes the mirrored ones and the others."""
    images, signs = group.images(strings, element)
    targets = np.empty(len(strings), dtype=int)
    targets[np.lexsort([hashes(images), mirrored])] = np.lexsort([hashes(strings), mirrored])
    is_permutation = np.array_equal(strings[targets], images) and np.array_equal(mirrored[targets], mirrored)
    return _Move(targets, signs) if is_permutation else None


def _orbits(count: int, moves: Sequence[_Move]) -> tuple[np.ndarray, list[tuple[int, int] | None]]:
    """The strings, orbit by orbit. For each but an orbit's first: an earlier position, and the move from there."""
    order: list[int] = []
    parents: list[tuple[int, int] | None] = []
    is_seen = [False] * count
    targets = [move.targets.tolist() for move in moves]
    for first in range(count):
        waiting: list[tuple[int, tuple[int, int] | None]] = [(first, None)]
        while waiting:
            string, parent = waiting.pop()
            if not is_seen[string]:
                is_seen[string] = True
                waiting += [(images[string], (len(order), move)) for move, images in enumerate(targets)]
                order.append(string)
                parents.append(parent)
    return np.array(order), parents
