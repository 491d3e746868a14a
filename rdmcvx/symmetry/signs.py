"""The signs of the orbitals that take one operator to another, by Gaussian elimination over two elements.

A *flip* is a mask of the orbitals that are negated. It negates a term if it has an odd number of that term's orbitals.
Negating all orbitals does nothing, so orbital 0 is never flipped.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import Expansion, mode_tuples
from rdmcvx.tolerances import SYMMETRY_ERROR


class _Pivot(NamedTuple):
    """A term, and a `flip` that negates it but none of the earlier pivots. `orbitals` lists one for each ladder."""

    rank: int
    row: int
    column: int
    orbitals: np.ndarray
    flip: np.ndarray


class Signs:
    """What flips do to the terms of a `target` operator.

    The one-body terms come first. If they connect all orbitals, as in dense integrals, the others are never read.

    Attributes:
        flips: Generators of the flips that leave it unchanged, as rows.
    """

    def __init__(self, target: Expansion) -> None:
        self._target = target
        self._pivots: list[_Pivot] = []
        self.flips = np.eye(target.space.orbitals, dtype=bool)[1:]
        for rank in sorted(target.parts.keys() - {0}):
            if len(self.flips):
                self._eliminate(rank)

    def toward_target(self, source: Expansion) -> np.ndarray:
        """The signs that turn `source` into the target, if any do. Only the pivots are compared, so check the rest."""
        is_negated = np.zeros(self._target.space.orbitals, dtype=bool)
        for rank, row, column, orbitals, flip in self._pivots:
            differs = (source.part(rank)[row, column] * self._target.parts[rank][row, column].conjugate()).real < 0
            if differs != np.logical_xor.reduce(is_negated[orbitals]):
                is_negated ^= flip
        return np.where(is_negated, -1, 1)

    def _eliminate(self, rank: int) -> None:
        """Each flip that negates a term of this rank becomes a pivot, and is used to undo that in the later flips."""
        space = self._target.space
        terms = self._target.parts[rank].tocoo()
        sizes = abs(terms.data)
        # Negating a term changes it by twice its size.
        sizes[sizes <= SYMMETRY_ERROR / 2 * self._target.scale] = 0.0
        orbitals_of_tuple = mode_tuples(space.modes, rank) // space.spins
        survivors = []
        for number, flip in enumerate(self.flips):
            is_odd = np.logical_xor.reduce(flip[orbitals_of_tuple], axis=1)
            negated = sizes * (is_odd[terms.row] ^ is_odd[terms.col])
            if not negated.any():
                survivors.append(number)
                continue
            row = terms.row[negated.argmax()]
            column = terms.col[negated.argmax()]
            orbitals = orbitals_of_tuple[[row, column]].ravel()
            self._pivots.append(_Pivot(rank, row, column, orbitals, flip))
            later = self.flips[number + 1 :]
            later[np.logical_xor.reduce(later[:, orbitals], axis=1)] ^= flip
        self.flips = self.flips[survivors]
