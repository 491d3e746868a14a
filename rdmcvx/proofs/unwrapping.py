"""From the torus on which a model of an infinite lattice is compiled, back to that lattice.

No operator of the model reaches half way round the torus, so each has one shape on the lattice. A mistake here can only
loosen the bound, since the verifier knows no torus.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.proofs import letters
from rdmcvx.proofs.identity import Squares, symmetry
from rdmcvx.proofs.letters import Terms
from rdmcvx.proofs.merging import Part
from rdmcvx.proofs.verifier.strings import ANNIHILATOR, CREATOR, IMAGINARY, sorting_signs
from rdmcvx.proofs.verifier.symmetry import Generator
from rdmcvx.symmetry import Action
from rdmcvx.systems.infinite.terms import LocalTerm
from rdmcvx.systems.infinite.torus import Torus


class Unwrapping:
    """The *corner* of some modes is the cell whose coordinates are the least of theirs."""

    def __init__(self, torus: Torus) -> None:
        self._torus = torus
        self._spins = torus.supercell.spins
        self._cell_modes = torus.supercell.orbitals * self._spins
        self._cells = torus.cells.repeat(self._spins, axis=0)

    def corner(self, modes: np.ndarray) -> np.ndarray:
        """On the torus."""
        cells = self._cells[modes] if len(modes) else self._cells[:1]
        return (cells[0] + self._torus.shortest(cells - cells[0]).min(axis=0)) % self._torus.sides

    def at_corner(self, part: Part) -> Part:
        """Some squares, translated so that their corner is the cell 0. They then do not wrap round."""
        is_letter = part.strings < IMAGINARY
        modes = part.strings[is_letter] >> 2
        words = part.strings.copy()
        words[is_letter] += 4 * (self._numbered(self._cells[modes] - self.corner(modes), modes) - modes)
        signs = sp.diags_array(sorting_signs(words).astype(float), format="csr")
        factors = [(signs @ sparse, dense) for sparse, dense in part.factors]
        return Part(np.sort(words, axis=1), part.mirrored, factors)

    def squares(self, squares: Squares) -> Squares:
        """Some that do not wrap round, on the lattice. The torus has the energy of a site, and a proof a cell's."""
        scale = math.sqrt(self._torus.supercell.sites)
        words = letters.in_cells(squares.words, self._cell_modes, self._cells.__getitem__)
        return Squares(words, [(scale * sparse, dense) for sparse, dense in squares.factors], squares.mirrored)

    def operator(self, terms: Terms) -> Terms:
        """A local operator on the lattice, with the cell 0 as its corner."""
        cells = (self._cells - self.corner(terms.words[terms.words > 0] >> 2)) % self._torus.sides
        return terms._replace(words=letters.in_cells(terms.words, self._cell_modes, cells.__getitem__))

    def symmetry(self, permutation: Generator) -> Generator:
        """What a symmetry of the torus does on the lattice, up to a translation."""
        torus = self._torus
        dimension = len(torus.sides)
        moves = torus.shortest(self._cells[permutation.modes] - self._cells[permutation.modes[0]])
        neighbours = self._numbered(np.eye(dimension, dtype=int), np.zeros(dimension, dtype=int))
        own = slice(self._cell_modes)
        return symmetry(
            permutation.modes[own] % self._cell_modes,
            permutation.signs[own],
            dimension=dimension,
            rotation=moves[neighbours].T,
            shifts=moves[own],
            stagger=permutation.signs[neighbours] != permutation.signs[0],
            exchanges=permutation.exchanges,
            conjugates=permutation.conjugates,
        )

    def without_translates(self, elements: Sequence[Action]) -> Sequence[Action]:
        """If the elements of a group include the translations, one of each set that those connect."""
        own = [element for element in elements if element.matrix.indices[0] < self._cell_modes]
        return own if (1 + len(own)) * self._torus.cell_count == 1 + len(elements) else elements

    def _numbered(self, cells: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """Some modes, moved to other cells."""
        orbitals, spins = np.divmod(modes % self._cell_modes, self._spins)
        return self._torus.numbered(cells, orbitals) * self._spins + spins


def about_centre(elements: Sequence[Generator], words: np.ndarray) -> list[Generator]:
    """The elements. Those come first that keep the modes of some words, after a translation that is added to them.

    The verifier is quicker for each generator that permutes the strings of some squares.
    """
    if not elements or not (words > 0).any():
        return list(elements)
    places = letters.places_of(np.unique(words[words > 0] & ~3), len(elements[0].rotation))
    modes = places[:, 0]
    cells = places[:, 1:]
    keeping = []
    others = []
    for element in elements:
        images = cells @ element.rotation.T + element.shifts[modes]
        step = cells.min(axis=0) - images.min(axis=0)
        moved = np.column_stack([element.modes[modes], images + step])
        if np.array_equal(np.unique(moved, axis=0), np.unique(places, axis=0)):
            keeping.append(element._replace(shifts=element.shifts + step))
        else:
            others.append(element)
    return keeping + others


def periodic_terms(terms: Sequence[LocalTerm], spins: int, dimension: int) -> Terms:
    shape = (len(terms), max((len(term.ladders) for term in terms), default=0))
    modes = np.zeros(shape, dtype=int)
    kinds = np.zeros(shape, dtype=int)
    cells = np.zeros((*shape, dimension), dtype=int)
    for row, term in enumerate(terms):
        for place, ladder in enumerate(term.ladders):
            modes[row, place] = spins * ladder.orbital + ladder.spin
            kinds[row, place] = CREATOR if ladder.creates else ANNIHILATOR
            cells[row, place] = ladder.cell
    return Terms(letters.letters(modes, kinds, cells), np.array([term.coefficient for term in terms]))
