r"""The variables of the table: orthonormal coordinates of what SU(2) leaves free of some of its moments.

A state has that symmetry exactly if its moments with $S_z \ne 0$ vanish, and $\langle [S_+, m] \rangle = 0$ for every
monomial $m$ with $S_z = -1$. These relations connect only the monomials of one pattern and its images, so their null
space is found in small pieces: 5 of the 20 moments of three bodies on six different orbitals are left.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import words
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.compiler.moments import LISTED, Expressed, Forms
from rdmcvx.compiler.table.moments import MomentTable
from rdmcvx.compiler.table.patterns import first_patterns, patterns_of, with_all_spins
from rdmcvx.joins import locate
from rdmcvx.linalg import component_eigh, identity, leading_columns
from rdmcvx.sdp.program import Ball
from rdmcvx.symmetry import Action

# The relations have the eigenvalues S (S + 1) or more, which are 0 or at least 2. This range holds only the zeros.
_AROUND_ZERO = (-1, 0.5)


class TableCoordinates:
    """The coordinates, in the order of their ranks.

    Args:
        table: The moments' names.
        codes: The moments that need variables. Codes that are not the table's are passed over.
        patterns: Those that the model has, one of each orbit. Symmetry may leave some of them without a variable.

    Attributes:
        codes: Those moments and the ones that SU(2) mixes them with, in rising order.
        moments: Of the shape (codes, coordinates): the moments in the coordinates. The columns are orthonormal.
        ranks: The number of bodies of each coordinate.
    """

    def __init__(self, table: MomentTable, codes: np.ndarray, patterns: np.ndarray | None = None) -> None:
        self.table = table
        self.patterns = words.stacked([]) if patterns is None else patterns
        self.codes = np.unique(codes[Forms.of_moments(codes).ranks == LISTED])
        vectors = identity(len(self.codes))
        raising = table.symmetry.spin_raising
        if raising and len(self.codes):
            self.codes, vectors = _singlets(table, self.codes, raising)
        example = leading_columns(vectors)
        order = np.argsort(self._ball_of_code[example], kind="stable")
        self.moments = sp.csr_array(vectors[order].T)
        self.ranks = words.ranks(self.monomials)[example[order]]
        self._ball_of_coordinate = self._ball_of_code[example[order]]

    @property
    def width(self) -> int:
        """The number of coordinates."""
        return self.moments.shape[1]

    @cached_property
    def monomials(self) -> np.ndarray:
        """The monomial of each code."""
        return self.table.monomials(self.codes)

    def express(self, forms: Forms) -> Expressed:
        """The table's moments in some forms, over the coordinates."""
        listed = forms.restricted(forms.ranks == LISTED)
        positions, is_kept = locate(self.codes, listed.codes)
        missing = abs(listed.matrix) @ ~is_kept > 0
        return Expressed(listed.restricted(is_kept).matrix @ self.moments[positions[is_kept]], missing)

    def as_elements(self, count: int) -> Forms:
        """The first so many coordinates, as forms in the elements of the density matrices."""
        return self.table.in_complete_codes(Forms(sp.csr_array(self.moments[:, :count].T), self.codes).compact())

    def complete_codes(self, rank: int) -> np.ndarray:
        """The moments of one rank, as elements of a density matrix."""
        return self.table.in_complete_codes(Forms.of_moments(self.codes[words.ranks(self.monomials) == rank])).codes

    def norm_limits(self, first: int, position: int) -> Iterator[Ball]:
        """Limits on the coordinates from the `first` on, which has this `position` among all variables.

        A product of occupations lies between 0 and 1. Any other monomial has the norm 1 and the square 0, so its moment
        is at most 1/2 in size.
        """
        is_occupation = (self.monomials == words.daggers(self.monomials)).all(axis=1)
        squares = np.where(is_occupation, 1.0, 0.25)
        balls, starts, counts = np.unique(self._ball_of_coordinate[first:], return_index=True, return_counts=True)
        for ball, start, count in zip(balls, (position + starts).tolist(), counts.tolist(), strict=True):
            yield Ball(start, start + count, float(np.sqrt(squares[self._ball_of_code == ball].sum())))

    @cached_property
    def _ball_of_code(self) -> np.ndarray:
        """For each code, the number of its ball: two for each rank.

        The trace of a Gram matrix of monomials has only patterns that are their own conjugates. Those are few, so a
        ball of their own limits the trace tightly, and with it what a dual point's negative eigenvalues cost the bound.
        """
        patterns = patterns_of(self.monomials, self.table.symmetry.space.spins)
        is_off_diagonal = (patterns != words.daggers(patterns)).any(axis=1)
        return 2 * words.ranks(patterns) + np.where(is_off_diagonal, 1, 0)


def _singlets(table: MomentTable, codes: np.ndarray, raising: Action) -> tuple[np.ndarray, sp.csr_array]:
    """The codes of all moments with the patterns of some, and an orthonormal basis of the invariant ones, as rows."""
    symmetry = table.symmetry
    spins = symmetry.space.spins
    patterns = first_patterns(patterns_of(table.monomials(codes), spins), symmetry.of_patterns)
    _, members = with_all_spins(patterns, spins)
    all_codes = np.unique(np.concatenate([named[signs != 0] for named, signs in table.named_parts(members)]))

    twice_sz = words.changes(members, np.tile([[1], [-1]], (symmetry.space.orbitals, 1)))[:, 0]
    lowered = Polynomials.of_monomials(members[twice_sz == -2])
    relations = table.forms(lowered.varied(raising.matrix), len(lowered)).parts()
    over_all_codes = relations.matrix @ identity(len(all_codes))[np.searchsorted(all_codes, relations.codes)]
    return all_codes, component_eigh(over_all_codes.T @ over_all_codes, between=_AROUND_ZERO).vectors
