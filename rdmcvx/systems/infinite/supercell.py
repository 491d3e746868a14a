"""The finite axes of a lattice, folded into one supercell that repeats without end along the others."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdmcvx.systems.unit_cells import CellGeometry, Operation

# A space group with more elements than this, apart from the infinite translations, is cut down to a subgroup.
_MOST_OPERATIONS = 512


class Places(NamedTuple):
    """Where some orbitals are.

    Attributes:
        cells: Their supercells, of the shape (count, infinite axes).
        orbitals: Their numbers within those.
        factors: What a ladder has gained from the boundaries of the finite axes: 1, -1, or 0 beyond an open edge.
    """

    cells: np.ndarray
    orbitals: np.ndarray
    factors: np.ndarray


@dataclass(frozen=True, eq=False)
class Supercell:
    """The cells along the finite axes, in C order. Orbital `a` of cell `c` is orbital `c * geometry.orbitals + a`.

    Attributes:
        shape: The number of cells along each axis, or None where it is infinite.
        crossing_factors: For each axis, what a ladder gains as a shift takes it across the boundary: 1, -1 or 0.
        geometry: The sites and orbitals of one cell.
        spins: 2, or 1 if the fermions are spinless.
        cell_operations: The operations of the unit cell. A Hamiltonian need not keep them.
    """

    shape: tuple[int | None, ...]
    crossing_factors: tuple[int, ...]
    geometry: CellGeometry
    spins: int
    cell_operations: tuple[Operation, ...] = ()

    @cached_property
    def is_infinite(self) -> np.ndarray:
        """For each axis."""
        return np.array([side is None for side in self.shape])

    @cached_property
    def sides(self) -> tuple[int, ...]:
        """The shape of the supercell itself, which is 1 along an infinite axis."""
        return tuple(side or 1 for side in self.shape)

    @property
    def dimension(self) -> int:
        """The number of infinite axes."""
        return self.shape.count(None)

    @property
    def orbitals(self) -> int:
        return math.prod(self.sides) * self.geometry.orbitals

    @property
    def sites(self) -> int:
        return math.prod(self.sides) * self.geometry.sites

    @cached_property
    def coordinates(self) -> np.ndarray:
        """Those of each orbital's cell, of the shape (orbitals, axes)."""
        return np.repeat(np.indices(self.sides).reshape(len(self.sides), -1).T, self.geometry.orbitals, axis=0)

    @property
    def orbital_in_cell(self) -> np.ndarray:
        return np.arange(self.orbitals) % self.geometry.orbitals

    @property
    def longest_step(self) -> int:
        """The most cells that one step between neighbours covers along an infinite axis."""
        return max((self.length_of(step.offset) for step in self.geometry.steps), default=0)

    def length_of(self, shift: Sequence[int]) -> int:
        """The most cells that a shift covers along an infinite axis."""
        return max(abs(step) for step, side in zip(shift, self.shape, strict=True) if side is None)

    def locate(self, coordinates: np.ndarray, orbital_in_cell: np.ndarray | int) -> Places:
        """Orbitals whose cells, of the shape (count, axes), may lie across the boundary."""
        crossings, inside = np.divmod(coordinates, self.sides)
        factors = (np.array(self.crossing_factors) ** abs(crossings)).prod(axis=1)
        orbitals = np.ravel_multi_index(tuple(inside.T), self.sides) * self.geometry.orbitals + orbital_in_cell
        return Places(crossings[:, self.is_infinite], orbitals, factors)

    @cached_property
    def translations(self) -> list[Operation]:
        """The step round each finite axis that has a way round, as an operation of the supercell."""
        one = np.eye(len(self.shape), dtype=int)
        per_cell = self.geometry.orbitals
        rings = [axis for axis, side in enumerate(self.sides) if side > 1 and self.crossing_factors[axis]]
        steps = [
            Operation(one, np.arange(per_cell), np.tile(one[axis], (per_cell, 1)), np.ones(per_cell)) for axis in rings
        ]
        return self._folded(steps)

    @cached_property
    def operations(self) -> list[Operation]:
        """The group that the `translations` and the cell's operations generate, with the identity first."""
        return generated([*self.translations, *self._folded(self.cell_operations)], self).elements

    def _folded(self, operations: Iterable[Operation]) -> list[Operation]:
        """Those operations of the cell that map supercells alike, in terms of the supercell."""
        infinite = self.is_infinite
        is_open = np.array(self.crossing_factors) == 0
        is_ring = ~infinite & ~is_open
        own = self.orbital_in_cell
        folded = []
        for matrix, orbitals, shifts, signs in operations:
            if matrix[np.ix_(~infinite, infinite)].any() or matrix[np.ix_(infinite, is_ring)].any():
                continue
            coordinates = self.coordinates @ matrix.T + shifts[own]
            coordinates -= np.where(is_open, coordinates.min(axis=0), 0)
            places = self.locate(coordinates, orbitals[own])
            if places.factors.all() and len(np.unique(places.orbitals)) == self.orbitals:
                rotation = matrix[np.ix_(infinite, infinite)]
                folded.append(Operation(rotation, places.orbitals, places.cells, places.factors * signs[own]))
        return folded


class SpaceGroup(NamedTuple):
    """`generators` of which none is a product of the earlier ones, and all `elements`, modulo infinite translations."""

    generators: list[Operation]
    elements: list[Operation]


def generated(candidates: Iterable[Operation], supercell: Supercell, limit: int = _MOST_OPERATIONS) -> SpaceGroup:
    """The group of some operations. One that would take its order beyond `limit` is left out."""
    count = supercell.orbitals
    dimension = supercell.dimension
    shifts = np.zeros((count, dimension), dtype=int)
    identity = Operation(np.eye(dimension, dtype=int), np.arange(count), shifts, np.ones(count))
    generators: list[Operation] = []
    elements = {_key(identity): identity}
    for candidate in candidates:
        if _key(candidate) in elements:
            continue
        larger = dict(elements)
        waiting = list(larger.values())
        for element in waiting:  # The list grows as it is read.
            for product in (_product(factor, element) for factor in (*generators, candidate)):
                if larger.setdefault(_key(product), product) is product:
                    waiting.append(product)
            if len(larger) > limit:
                break
        else:
            generators.append(candidate)
            elements = larger
    return SpaceGroup(generators, list(elements.values()))


def _product(second: Operation, first: Operation) -> Operation:
    """The translate of the product that keeps orbital 0 in the supercell at the origin."""
    shifts = first.shifts @ second.matrix.T + second.shifts[first.orbitals]
    signs = first.signs * second.signs[first.orbitals]
    return Operation(
        second.matrix @ first.matrix, second.orbitals[first.orbitals], shifts - shifts[0], signs * signs[0]
    )


def _key(operation: Operation) -> bytes:
    """A translation or an overall sign does nothing to a moment, and so does not change the key."""
    matrix, orbitals, shifts, signs = operation
    parts = (matrix, orbitals, shifts - shifts[0], signs * signs[0])
    return np.concatenate([part.ravel() for part in parts]).astype(np.int64).tobytes()
