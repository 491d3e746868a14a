"""The table itself: a code for each monomial that has come up, shared by all that symmetry gives the same moment."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Space, words
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.terms import Shape
from rdmcvx.algebra.tuples import number_monomials
from rdmcvx.compiler.moments import (
    LISTED,
    FormEntries,
    Forms,
    encode,
    imaginary_codes,
    is_imaginary,
    listed_codes,
    listed_numbers,
)
from rdmcvx.compiler.table.images import FirstImages, MomentSymmetry
from rdmcvx.joins import locate


class MomentTable:
    """It grows as forms are asked for. Which of its moments become variables is decided later, by `coordinates`.

    Args:
        symmetry: That of the state.
        most_bodies: Moments of more bodies than this vanish.
    """

    def __init__(self, symmetry: MomentSymmetry, most_bodies: float) -> None:
        self.symmetry = symmetry
        self.most_bodies = most_bodies
        self._monomials = words.stacked([])
        # The monomials' keys in rising order, and the number of each.
        self._keys = words.search_keys(self._monomials)
        self._numbers = np.zeros(0, dtype=np.int64)

    def forms(self, operators: Polynomials, count: int, exact: bool = False) -> Forms:
        """The expectation values of `count` numbered operators. Unless `exact`, rounding errors are dropped."""
        monomials, column = words.distinct(operators.monomials)
        entries = []
        for factor, (codes, signs) in zip((1, 1j), self.named_parts(monomials), strict=False):
            terms = np.flatnonzero(signs[column])
            values = factor * operators.values[terms] * signs[column[terms]]
            entries.append(FormEntries(operators.owners[terms], codes[column[terms]], values))
        return Forms.collect(count, entries).pruned(0.0) if exact else Forms.summed(count, entries)

    def named_parts(self, monomials: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """What `named` gives for the real parts and, in a complex state, for the imaginary parts of some moments."""
        parts = [self.named(monomials)]
        if self.symmetry.of_imaginary_parts:
            codes, signs = self.named(monomials, self.symmetry.of_imaginary_parts)
            parts.append((imaginary_codes(codes), np.where(words.degrees(monomials) > 0, signs, 0)))
        return parts

    def named(self, monomials: np.ndarray, first_images: FirstImages | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For each monomial, a code and the sign by which its moment is that code's. The sign is 0 if it vanishes."""
        is_constant = words.degrees(monomials) == 0
        codes = np.zeros(len(monomials), dtype=np.int64)
        signs = is_constant.astype(np.int8)
        allowed = np.flatnonzero(
            self.symmetry.allows(monomials) & ~is_constant & (words.ranks(monomials) <= self.most_bodies)
        )
        first, signs[allowed] = (first_images or self.symmetry.of_monomials)(words.trimmed(monomials[allowed]))
        survives = signs[allowed] != 0
        different, position = words.distinct(first[survives])
        codes[allowed[survives]] = listed_codes(self._entered(different))[position]
        return codes, signs

    def monomials(self, codes: np.ndarray) -> np.ndarray:
        """What some of the table's codes stand for."""
        return words.trimmed(self._monomials[listed_numbers(codes)])

    def in_complete_codes(self, forms: Forms) -> Forms:
        """Forms with the table's moments named as elements of the density matrices. That suits low ranks only."""
        codes = forms.codes.copy()
        is_listed = forms.ranks == LISTED
        monomials = self.monomials(codes[is_listed])
        real_parts = complete_codes(monomials, self.symmetry.space)
        imaginary = is_imaginary(codes[is_listed])
        codes[is_listed] = np.where(imaginary, imaginary_codes(real_parts), real_parts)
        if not imaginary.any():
            return Forms(forms.matrix, codes)
        signs = np.ones(len(codes))
        signs[is_listed] = np.where(imaginary, _orientations(monomials), 1.0)
        return Forms(sp.csr_array(forms.matrix @ sp.diags_array(signs)), codes)

    def _entered(self, monomials: np.ndarray) -> np.ndarray:
        """The numbers of some distinct monomials, of which the new ones are appended."""
        keys = words.search_keys(monomials)
        positions, is_known = locate(self._keys, keys)
        numbers = len(self._monomials) + np.cumsum(~is_known) - 1
        numbers[is_known] = self._numbers[positions[is_known]]
        if not is_known.all():
            self._monomials = words.stacked([self._monomials, monomials[~is_known]])
            all_keys = np.concatenate([self._keys, keys[~is_known]])
            order = np.argsort(all_keys, kind="stable")  # That is a merge, since both parts are in order already.
            self._keys = all_keys[order]
            self._numbers = np.concatenate([self._numbers, numbers[~is_known]])[order]
        return numbers


def complete_codes(monomials: np.ndarray, space: Space) -> np.ndarray:
    """The codes that monomials which conserve the particle number have as elements of the density matrices."""
    ranks = words.ranks(monomials)
    codes = np.zeros(len(monomials), dtype=np.int64)
    for rank in np.unique(ranks).tolist():
        codes[ranks == rank] = encode(space, rank, *number_monomials(monomials[ranks == rank], Shape(rank, rank)))
    return codes


def _orientations(monomials: np.ndarray) -> np.ndarray:
    """1 for each monomial that is the one which its complete code names, and -1 for its Hermitian conjugate."""
    ranks = words.ranks(monomials)
    signs = np.ones(len(monomials))
    for rank in np.unique(ranks).tolist():
        creators, annihilators = number_monomials(monomials[ranks == rank], Shape(rank, rank))
        signs[ranks == rank] = np.sign(annihilators - creators)
    return signs
