"""Moments <a+_p a+_q ... a_s a_r> named by integer codes, and linear forms in them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Space
from rdmcvx.algebra.expansion import Expansion
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.errors import InputError
from rdmcvx.linalg import ROUNDING, is_monomial, largest, largest_terms, pruned, without_rounding
from rdmcvx.symmetry.frames import Frame

# The lowest bits of a code hold the rank. Rank 0 is the constant 1, and this rank marks an auxiliary scalar.
AUXILIARY = 15
_RANKS = 16


def encode(space: Space, rank: int, creators: np.ndarray, annihilators: np.ndarray) -> np.ndarray:
    """Codes of moments, given as numbers of tuples. In a real state a moment equals its Hermitian conjugate."""
    count = math.comb(space.modes, rank)
    if count**2 * _RANKS >= 2**63 or rank >= AUXILIARY:
        raise InputError(f"{rank}-body terms on {space.modes} spin orbitals are too many to number")
    low, high = np.minimum(creators, annihilators).astype(np.int64), np.maximum(creators, annihilators)
    return (low * count + high) * _RANKS + rank


def decode(space: Space, rank: int, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(codes // _RANKS, math.comb(space.modes, rank))


def auxiliary_code(number: int) -> int:
    return number * _RANKS + AUXILIARY


def auxiliary_numbers(codes: np.ndarray) -> np.ndarray:
    return codes // _RANKS


def ranks(codes: np.ndarray) -> np.ndarray:
    return codes % _RANKS


class Forms(NamedTuple):
    """Linear forms: row n stands for sum_c matrix[n, c] times the moment codes[c]."""

    matrix: sp.csr_array
    codes: np.ndarray

    @classmethod
    def collect(cls, count: int, pieces: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Forms:
        """`count` forms from arrays of (row, code, coefficient)."""
        empty = (np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))
        rows, codes, values = (np.concatenate(column) for column in zip(empty, *pieces, strict=True))
        distinct, columns = np.unique(codes, return_inverse=True)
        return cls(sp.csr_array((values, (rows, columns)), shape=(count, len(distinct))), distinct)

    @classmethod
    def summed(cls, count: int, pieces: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Forms:
        """Like `collect`, without what rounding leaves of terms that cancel. Each form may have a scale of its own."""
        listed = list(pieces)
        forms = cls.collect(count, listed)
        return cls(without_rounding(forms.matrix, largest_terms(count, listed)), forms.codes).compact()

    @classmethod
    def of_operator(cls, operator: Expansion) -> Forms:
        entries = {rank: part.tocoo() for rank, part in operator.parts.items()}
        return cls.collect(
            1, ((0 * e.row, encode(operator.space, rank, e.row, e.col), e.data) for rank, e in entries.items())
        )

    @classmethod
    def stack(cls, listed: Sequence[Forms]) -> Forms:
        starts = np.cumsum([0, *(forms.matrix.shape[0] for forms in listed)])
        entries = [forms.matrix.tocoo() for forms in listed]
        pieces = ((e.row + at, f.codes[e.col], e.data) for f, e, at in zip(listed, entries, starts, strict=False))
        return cls.collect(int(starts[-1]), pieces)

    def trimmed(self) -> Forms:
        """Without the moments whose coefficients have cancelled, for forms that share one scale."""
        return Forms(pruned(self.matrix, ROUNDING * largest(self.matrix)), self.codes).compact()

    def compact(self) -> Forms:
        """Without the moments that no form has."""
        used = np.flatnonzero(np.bincount(self.matrix.indices, minlength=len(self.codes)))
        return Forms(self.matrix[:, used], self.codes[used])

    def canonical(self, frame: Frame, lowest_rank: int = 1) -> Forms:
        """With each moment of at least `lowest_rank` replaced by the first of its images under the finite group."""
        codes, signs = self.codes.copy(), np.ones(len(self.codes))
        for rank in set(ranks(codes).tolist()) - {AUXILIARY, *range(lowest_rank)}:
            mine = ranks(codes) == rank
            creators, annihilators, signs[mine] = first_images(frame, rank, *decode(frame.space, rank, codes[mine]))
            codes[mine] = encode(frame.space, rank, creators, annihilators)
        merge = Forms.collect(len(codes), [(np.arange(len(codes)), codes, signs)])
        return Forms(self.matrix @ merge.matrix, merge.codes)


def first_images(
    frame: Frame, rank: int, creators: np.ndarray, annihilators: np.ndarray, conjugate: bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first image of each monomial under the frame's permutations (and conjugation), with its sign.

    Orbitals are compared before spins, so that the members of a spin multiplet stay together.
    """
    permutations = [element for element in frame.elements if is_monomial(element.matrix)]
    if not permutations:
        return creators, annihilators, np.ones(len(creators))
    tuples = mode_tuples(frame.space.modes, rank)
    spatial = (tuples // frame.space.spins) @ frame.space.orbitals ** np.arange(rank)
    spatial = np.unique(spatial, return_inverse=True)[1]
    involved, at = np.unique(np.concatenate([creators, annihilators]), return_inverse=True)
    left_at, right_at = at[: len(creators)], at[len(creators) :]

    def sort_keys(images: np.ndarray) -> tuple[np.ndarray, ...]:
        place = spatial[images] * len(tuples) + images
        left, right = place[left_at], place[right_at]
        if conjugate:
            left, right = np.minimum(left, right), np.maximum(left, right)
        (left_orbitals, left), (right_orbitals, right) = np.divmod(left, len(tuples)), np.divmod(right, len(tuples))
        return left_orbitals * len(tuples) + right_orbitals, left * len(tuples) + right

    (orbitals, modes), signs = sort_keys(involved), np.ones(len(creators))
    for element in permutations:
        images = element.on_tuples(tuples[involved])
        new_orbitals, new_modes = sort_keys(images.indices.astype(np.int64))
        better = np.flatnonzero((new_orbitals < orbitals) | ((new_orbitals == orbitals) & (new_modes < modes)))
        orbitals[better], modes[better] = new_orbitals[better], new_modes[better]
        signs[better] = images.data[left_at[better]] * images.data[right_at[better]]
    return modes // len(tuples), modes % len(tuples), signs
