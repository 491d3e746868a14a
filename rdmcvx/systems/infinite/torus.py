"""A finite numbering of the orbitals of an infinite lattice, on which operators in the language are evaluated.

It tells apart only what lies less than half way round. Whoever makes a torus answers for its size.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

from rdmcvx.algebra import Operator, Space, terms_of, words
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.sites import Placement
from rdmcvx.algebra.terms import Entries, Factor, Term
from rdmcvx.errors import InputError
from rdmcvx.systems.infinite.ranges import is_lattice_sum
from rdmcvx.systems.infinite.supercell import Supercell
from rdmcvx.systems.infinite.terms import Ladder, LocalTerm
from rdmcvx.systems.unit_cells import Operation


@dataclass(frozen=True, eq=False)
class Torus:
    """`sides` supercells along the infinite axes, with periodic boundaries. It provides `algebra.sites.Sites`.

    Orbital `a` of the supercell with the number `c` is orbital `c * supercell.orbitals + a`. The first axis runs
    fastest, so the numbers along it do not depend on the sides.
    """

    supercell: Supercell
    sides: tuple[int, ...]

    @classmethod
    def with_sides(cls, supercell: Supercell, sides: int | tuple[int, ...], what: str) -> Torus:
        """One side stands for all. `what` needs that size, and is named if it is too large."""
        torus = cls(supercell, (sides,) * supercell.dimension if isinstance(sides, int) else sides)
        if torus.space.modes > words.MOST_MODES:
            raise InputError(
                f"{what} extends too far: it needs a region of {torus.cell_count:,} cells, which has more than "
                f"{words.MOST_MODES:,} spin orbitals"
            )
        return torus

    @property
    def cell_count(self) -> int:
        return math.prod(self.sides)

    @property
    def orbitals(self) -> int:
        return self.cell_count * self.supercell.orbitals

    @property
    def sites(self) -> int:
        return self.cell_count * self.supercell.sites

    @property
    def space(self) -> Space:
        return Space(self.orbitals, self.supercell.spins)

    @cached_property
    def cells(self) -> np.ndarray:
        """The supercell of each orbital, of the shape (orbitals, infinite axes)."""
        numbers = np.arange(self.orbitals) // self.supercell.orbitals
        return np.column_stack(np.unravel_index(numbers, self.sides, order="F"))

    @property
    def orbital_in_supercell(self) -> np.ndarray:
        return np.arange(self.orbitals) % self.supercell.orbitals

    @cached_property
    def coordinates(self) -> np.ndarray:
        """Those of each orbital's cell along all axes, of the shape (orbitals, axes)."""
        coordinates = self.supercell.coordinates[self.orbital_in_supercell]
        coordinates[:, self.supercell.is_infinite] = self.cells
        return coordinates

    def numbered(self, cells: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
        """The numbers of some orbitals of some supercells, whose coordinates lie along the last axis of `cells`."""
        numbers = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), self.sides, mode="wrap", order="F")
        return numbers * self.supercell.orbitals + orbitals

    def shortest(self, separations: np.ndarray) -> np.ndarray:
        """Each vector between supercells, taken the short way round."""
        halves = np.array(self.sides) // 2
        return (separations + halves) % self.sides - halves

    def shift(self, cells: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        in_cell = self.supercell.orbital_in_cell[self.orbital_in_supercell]
        places = self.supercell.locate(self.coordinates + np.array(cells), in_cell)
        starts = np.flatnonzero(places.factors)
        return starts, self.numbered(places.cells, places.orbitals)[starts], places.factors[starts].astype(float)

    @cached_property
    def distances(self) -> np.ndarray:
        geometry = self.supercell.geometry
        cell, in_cell = np.divmod(np.arange(self.orbitals), geometry.orbitals)
        site_in_cell = geometry.site_of_orbital[in_cell]
        site = cell * geometry.sites + site_in_cell
        steps = sp.lil_array((self.sites, self.sites), dtype=bool)
        for first, second, offset in geometry.steps:
            starts, reached, _ = self.shift(offset)
            is_first = site_in_cell[starts] == first
            steps[site[starts[is_first]], cell[reached[is_first]] * geometry.sites + second] = True
        return shortest_path(steps.tocsr(), directed=False, unweighted=True)[np.ix_(site, site)]

    def are_within(self, steps: int) -> np.ndarray:
        """Which orbitals lie at most so many steps apart, if this is taken for a box within the infinite lattice."""
        detour = min(steps, sum(self.supercell.sides + self.sides) * self.supercell.geometry.sites)
        around = Torus.with_sides(self.supercell, max(self.sides) + detour * self.supercell.longest_step, "the window")
        numbers = around.numbered(self.cells, self.orbital_in_supercell)
        return around.distances[np.ix_(numbers, numbers)] <= steps

    def permutation(self, operation: Operation) -> sp.csr_array:
        """The matrix whose column i is the image of orbital i. The operation must fit the sides."""
        own = self.orbital_in_supercell
        images = self.numbered(self.cells @ operation.matrix.T + operation.shifts[own], operation.orbitals[own])
        return sp.csr_array((1.0 * operation.signs[own], (images, np.arange(self.orbitals))))

    def cells_of(self, monomials: np.ndarray) -> np.ndarray:
        """The supercell of each ladder, of the shape (*monomials.shape, infinite axes). A gap repeats the first."""
        modes = words.modes_of(np.where(monomials == words.NO_LADDER, monomials[:, :1], monomials))
        return self.cells[modes // self.supercell.spins]

    def separations(self, monomials: np.ndarray) -> np.ndarray:
        """The same relative to the first ladder of each monomial."""
        cells = self.cells_of(monomials)
        return self.shortest(cells - cells[:, :1])

    def local_terms(self, polynomial: Polynomials) -> list[LocalTerm]:
        """The terms on the infinite lattice, each translated so that its first ladder lies at the origin."""
        modes = words.modes_of(polynomial.monomials)
        orbitals, spins = np.divmod(modes, self.supercell.spins)
        columns = (words.creates(polynomial.monomials), self.separations(polynomial.monomials), orbitals, spins)
        terms = []
        for value, *of_term in zip(polynomial.values.tolist(), *(column.tolist() for column in columns), strict=True):
            ladders = [
                Ladder(creates, tuple(cell), orbital % self.supercell.orbitals, spin)
                for creates, cell, orbital, spin in zip(*of_term, strict=True)
                if orbital != words.NO_MODE
            ]
            terms.append(LocalTerm(value, tuple(ladders)))
        return terms

    def one_of_each_translate(self, polynomial: Polynomials) -> Polynomials:
        """Of a sum over the whole torus, the terms that belong to the supercell at the origin."""
        is_constant = words.degrees(polynomial.monomials) == 0
        cells = self.cells_of(polynomial.monomials)
        # The first ladder cannot decide, since the order of the ladders changes where the numbering wraps round.
        ranks = self.numbered(
            self.separations(polynomial.monomials) + np.array(self.sides) // 2, np.zeros(1, dtype=int)
        )
        is_at_origin = np.ones(len(polynomial), dtype=bool)
        if ranks.size:
            is_at_origin = ~cells[np.arange(len(cells)), ranks.argmin(axis=1)].any(axis=1)
        return polynomial.scaled(np.where(is_constant, 1 / self.cell_count, 1.0)).take(is_constant | is_at_origin)

    def modes(self, ladders: Iterable[Ladder], origins: np.ndarray) -> np.ndarray:
        """The modes of some ladders, translated by each of some `origins`: of the shape (origins, ladders)."""
        columns = [
            self.numbered(origins + cell, np.array(orbital)) * self.supercell.spins + spin
            for _, cell, orbital, spin in ladders
        ]
        return np.array(columns, dtype=int).reshape(len(columns), len(origins)).T


class TorusPlacement:
    """Fills in the relations and the tensors of operators for one torus. Equal ones get one tensor, and can cancel."""

    def __init__(self, torus: Torus) -> None:
        self._torus = torus
        self._relations = Placement(torus)
        self._tensors: dict[tuple[Entries, tuple[int, ...]], Entries] = {}

    def __call__(self, operator: Operator) -> Operator:
        terms = (term._replace(factors=tuple(map(self._placed, term.factors))) for term in terms_of(operator))
        return self._relations(Operator(terms))

    def for_each_site(self, operator: Operator) -> Operator:
        """The same, with each sum over the whole lattice divided by the number of sites."""

        def divided(term: Term) -> Term:
            return term._replace(coefficient=term.coefficient / self._torus.sites) if is_lattice_sum(term) else term

        return self(Operator(map(divided, terms_of(operator))))

    def _placed(self, factor: Factor) -> Factor:
        spins = self._torus.supercell.spins
        # How many of an axis's indices belong to one orbital. It is 0 for an axis over the spins.
        widths = tuple(0 if axis[0].is_spin else spins if len(axis) == 2 else 1 for axis in factor.axes)
        if factor.entries.relation or not any(widths):
            return factor
        key = (factor.entries, widths)
        if key not in self._tensors:
            self._tensors[key] = self._tensor(factor.entries, widths)
        return factor._replace(entries=self._tensors[key])

    def _tensor(self, entries: Entries, widths: tuple[int, ...]) -> Entries:
        """A tensor on a patch stays there. Any other is over the orbitals of a supercell, and is repeated in each."""
        torus = self._torus
        per_supercell = torus.supercell.orbitals
        if entries.patch and len(entries.patch) != len(torus.sides):
            raise InputError("a condition that was made for another lattice does not fit this one")
        patch = Torus(torus.supercell, entries.patch or (1,) * len(torus.sides))
        expected = tuple(width * patch.orbitals or torus.supercell.spins for width in widths)
        if entries.shape != expected:
            raise InputError(
                f"the tensor {entries.name} has shape {entries.shape}, its indices {expected}: on an infinite lattice "
                "a tensor runs over the orbitals of one cell, with the finite axes folded into it"
            )
        origins = torus.cells[:1] if entries.patch else torus.cells[::per_supercell]
        numbers = torus.numbered(origins[:, None] + patch.cells, patch.orbital_in_supercell)
        where = [
            (numbers[:, axis // width] * width + axis % width).ravel() if width else np.tile(axis, len(origins))
            for axis, width in zip(entries.where, widths, strict=True)
        ]
        return replace(
            entries,
            shape=tuple(width * torus.orbitals or torus.supercell.spins for width in widths),
            where=tuple(axis.astype(np.int32) for axis in where),
            values=np.tile(entries.values, len(origins)),
            patch=(),
        )
