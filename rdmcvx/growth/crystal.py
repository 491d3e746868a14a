"""Numbers for the orbitals of a lattice without end, and its symmetries as tables of those numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.growth.irreps import real_irreps
from rdmcvx.systems.periodic import SpaceOperation

# The cells that get a number along each infinite axis, for each dimension.
_CELLS_ALONG_AXIS = (1, 1024, 192, 60)
# Rows keep within this share of that box from its centre. A product is twice as wide, a rotation of oblique axes can
# double its coordinates, and it may then be moved by its width. So no number ever leaves the box.
_ROW_SHARE = 1 / 12
# Naming a moment costs time for each element, so a larger group is cut down to a subgroup.
_LARGEST_GROUP = 1200


class Window(NamedTuple):
    """A finite group of symmetries, under which the rows are closed. Element 0 is the identity.

    Attributes:
        operations: Its elements.
        images: At [element, site], the image of that site.
        table: At [g, h], the product g h.
    """

    operations: list[SpaceOperation]
    images: np.ndarray
    table: np.ndarray


class Crystal:
    """The sites (cell, orbital) of Z^d x orbitals. Their number is linear in the cell, so a translation adds a number.

    Args:
        dimension: The number of infinite axes. With none, the one cell is the whole system.
        orbitals: The number of orbitals in a cell.
        generators: Symmetries that generate the space group, with the translations.

    Attributes:
        size: The number of sites that have a number.
        origin: The number of orbital 0 in the cell at the origin.
        radius: No row may leave the cells whose coordinates are at most this.
        operations: The space group modulo translations, with the identity first.
        images: At [operation, site], the image of that site.
        window: The symmetries of the set of rows.
        irreps: The window group's irreps.
        coset_images: The `images` of one operation for each coset of the window group.
        cells_in_step: The most that a coordinate changes along a vector of length 1.
    """

    def __init__(self, dimension: int, orbitals: int, generators: Sequence[SpaceOperation]) -> None:
        if dimension >= len(_CELLS_ALONG_AXIS):
            raise InputError(f'conditions = "auto" takes at most {len(_CELLS_ALONG_AXIS) - 1} infinite axes')
        self.dimension = dimension
        self.orbitals = orbitals
        self._width = _CELLS_ALONG_AXIS[dimension]
        self._strides = orbitals * self._width ** np.arange(dimension)
        self.size = orbitals * self._width**dimension
        self.origin = int(self._strides.sum()) * (self._width // 2)
        self.radius = int(self._width * _ROW_SHARE)
        self.operations = _generated(generators, dimension, orbitals)
        self.images = self._tabulate(self.operations)
        self.window = self._largest_window()
        self.irreps = real_irreps(self.window.table)
        self._first_of_cell = (np.arange(self.size) // orbitals * orbitals).astype(np.int32)
        self.coset_images = self.images[self._coset_representatives()]
        self._may_hold_rows = (np.abs(self.cell(self.window.images)) <= self.radius).all(axis=(0, -1))
        # Means over the window group have its symmetry.
        shifts = [g.shift @ np.linalg.inv(g.rotation).T for g in self.window.operations]
        self._within_cell = np.mean(shifts, axis=0)
        metric = np.mean([g.rotation.T @ g.rotation for g in self.operations], axis=0)
        self._metric = metric / metric.diagonal().min(initial=np.inf)
        self.cells_in_step = float(np.sqrt(np.linalg.inv(self._metric).diagonal().max(initial=0)))

    def site(self, cell: Sequence[int] | np.ndarray, orbital: int | np.ndarray) -> np.ndarray:
        """The numbers of sites, for cells with shape (..., dimension)."""
        return self.origin + np.asarray(cell, dtype=int) @ self._strides + orbital

    def cell(self, sites: np.ndarray) -> np.ndarray:
        """The cells of sites, with shape (..., dimension)."""
        return np.asarray(sites)[..., None] // self._strides % self._width - self._width // 2

    def translation_to_origin(self, sites: np.ndarray) -> np.ndarray:
        """The numbers to add that take these sites into the cell at the origin."""
        return self.origin - self._first_of_cell[sites]

    def may_hold_rows(self, sites: np.ndarray) -> np.ndarray:
        """Whether each site is near enough to the origin, with all its images under the window group."""
        return self._may_hold_rows[sites]

    def position(self, sites: np.ndarray) -> np.ndarray:
        """Where sites lie, in cells from the point that the window group keeps. The shape is (..., dimension)."""
        return self.cell(sites) + self._within_cell[sites % self.orbitals]

    def length(self, vectors: np.ndarray) -> np.ndarray:
        """The lengths of vectors with shape (..., dimension), in a metric that has the lattice's symmetry."""
        return np.sqrt(((vectors @ self._metric) * vectors).sum(axis=-1))

    def _coset_representatives(self) -> list[int]:
        """Operations from which the window group and the translations make all others."""
        covered: set[bytes] = set()
        representatives = []
        for number, operation in enumerate(self.operations):
            if _key(operation) not in covered:
                representatives.append(number)
                covered |= {_key(_product(element, operation)) for element in self.window.operations}
        return representatives

    def _tabulate(self, operations: Sequence[SpaceOperation]) -> np.ndarray:
        """The corners of the box have their images outside it. They are never looked up, and get any valid number."""
        sites = np.arange(self.size)
        cells = self.cell(sites)
        orbital = sites % self.orbitals
        images = [self.site(cells @ g.rotation.T + g.shift[orbital], g.orbital[orbital]) for g in operations]
        return np.clip(images, 0, self.size - 1).astype(np.int32)

    def _largest_window(self) -> Window:
        """The largest of these groups: the operations that keep the cell at the origin, or one of its sites."""
        candidates = [[g for g in self.operations if not g.shift.any()]]
        for orbital in range(self.orbitals):
            keeping = [g for g in self.operations if g.orbital[orbital] == orbital]
            candidates.append([g._replace(shift=g.shift - g.shift[orbital]) for g in keeping])
        operations = max(candidates, key=len)
        images = self._tabulate(operations)
        # An operation is known by what it does to one cell and to its neighbours.
        steps = np.vstack([np.zeros((1, self.dimension), dtype=int), np.eye(self.dimension, dtype=int)])
        probes = images[:, self.site(steps[:, None], np.arange(self.orbitals)).ravel()]
        number = {probe.tobytes(): element for element, probe in enumerate(probes)}
        table = np.array([[number[probe.tobytes()] for probe in image[probes]] for image in images])
        return Window(operations, images, table)


def _generated(generators: Sequence[SpaceOperation], dimension: int, orbitals: int) -> list[SpaceOperation]:
    """The group modulo translations. Generators that would make it too large are left out."""
    unit = SpaceOperation(np.eye(dimension, dtype=int), np.arange(orbitals), np.zeros((orbitals, dimension), dtype=int))
    elements = {_key(unit): unit}
    used: list[SpaceOperation] = []
    for generator in generators:
        if _key(_product(generator, unit)) in elements:
            continue
        grown = _closure(elements, [*used, generator])
        if grown:
            elements = grown
            used.append(generator)
    return list(elements.values())


def _closure(known: dict[bytes, SpaceOperation], generators: list[SpaceOperation]) -> dict[bytes, SpaceOperation]:
    """All products with the generators, or none if they are too many."""
    elements = dict(known)
    waiting = list(known.values())
    while waiting:
        element = waiting.pop()
        for generator in generators:
            image = _product(generator, element)
            if elements.setdefault(_key(image), image) is image:
                waiting.append(image)
        if len(elements) > _LARGEST_GROUP:
            return {}
    return elements


def _product(second: SpaceOperation, first: SpaceOperation) -> SpaceOperation:
    """One operation after another, and then the translation that returns orbital 0 to its cell."""
    shift = first.shift @ second.rotation.T + second.shift[first.orbital]
    return SpaceOperation(second.rotation @ first.rotation, second.orbital[first.orbital], shift - shift[0])


def _key(operation: SpaceOperation) -> bytes:
    return b"".join(np.asarray(part, dtype=np.int64).tobytes() for part in operation)
