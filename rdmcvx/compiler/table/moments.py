"""The table itself: a code for each monomial that has come up, shared by all that symmetry gives the same moment."""

from __future__ import annotations

import numpy as np

from rdmcvx.algebra import Space, words
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.terms import Shape
from rdmcvx.algebra.tuples import number_monomials
from rdmcvx.compiler.moments import LISTED, FormEntries, Forms, encode, listed_codes, listed_numbers
from rdmcvx.compiler.table.images import MomentSymmetry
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
        codes, signs = self.named(monomials)
        terms = np.flatnonzero(signs[column])
        values = operators.values[terms] * signs[column[terms]]
        entries = [FormEntries(operators.owners[terms], codes[column[terms]], values)]
        return Forms.collect(count, entries).pruned(0.0) if exact else Forms.summed(count, entries)

    def named(self, monomials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each monomial, a code and the sign by which its moment is that code's. The sign is 0 if it vanishes."""
        is_constant = words.degrees(monomials) == 0
        codes = np.zeros(len(monomials), dtype=np.int64)
        signs = is_constant.astype(np.int8)
        allowed = np.flatnonzero(
            self.symmetry.allows(monomials) & ~is_constant & (words.ranks(monomials) <= self.most_bodies)
        )
        first, signs[allowed] = self.symmetry.of_monomials(words.trimmed(monomials[allowed]))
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
        codes[is_listed] = complete_codes(self.monomials(codes[is_listed]), self.symmetry.space)
        return Forms(forms.matrix, codes)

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
