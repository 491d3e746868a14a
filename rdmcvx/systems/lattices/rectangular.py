"""Chains, ladders and rectangular lattices in any number of dimensions."""

from __future__ import annotations

import itertools
import math

import numpy as np

from rdmcvx.symmetry import Symmetry
from rdmcvx.systems.lattices.geometry import BOUNDARY_FACTORS, LatticeGeometry


def rectangular(sides: tuple[int, ...], boundaries: tuple[str, ...]) -> LatticeGeometry:
    """The lattice with one site at each point of a grid.

    Next neighbours are two steps apart on a chain, and diagonal neighbours otherwise.
    """
    grid = _Grid(sides, boundaries)
    steps = [grid.unit_step(axis) for axis in grid.axes]
    diagonals = [first + sign * second for first, second in itertools.combinations(steps, 2) for sign in (1, -1)]
    distinct_boundaries = dict.fromkeys(boundaries)
    return LatticeGeometry(
        name=f"{'x'.join(map(str, sides))} ({', '.join(distinct_boundaries)})",
        neighbours=grid.bonds(steps),
        next_neighbours=grid.bonds(diagonals or [2 * step for step in steps]),
        symmetries=_space_group(grid),
        shape=sides,
        boundary=boundaries,
    )


class _Grid:
    """The sites of a rectangular lattice, and maps between them as signed matrices of shape (sites, sites).

    Attributes:
        axes: The axes along which there is more than one site.
        crossing_factors: For each axis, the factor of a hop across its boundary. On a side shorter than 3 it is 0,
            since that hop would repeat the one bond, or join a site to itself.
        positions: The coordinates of the sites, of shape (sites, len(sides)).
    """

    def __init__(self, sides: tuple[int, ...], boundaries: tuple[str, ...]) -> None:
        self.sides = sides
        self.boundaries = boundaries
        self.sites = math.prod(sides)
        self.axes = [axis for axis, side in enumerate(sides) if side > 1]
        self.crossing_factors = np.where(np.array(sides) > 2, [BOUNDARY_FACTORS[name] for name in boundaries], 0)
        self.positions = np.indices(sides).reshape(len(sides), -1).T

    def unit_step(self, axis: int) -> np.ndarray:
        return np.eye(len(self.sides), dtype=int)[axis]

    def is_ring(self, axis: int) -> bool:
        return self.crossing_factors[axis] != 0

    def bonds(self, steps: list[np.ndarray]) -> np.ndarray:
        """The hops by each of `steps`, and back."""
        forward = np.zeros((self.sites, self.sites))
        for step in steps:
            forward += self.translation(step)
        return forward + forward.T

    def translation(self, step: np.ndarray) -> np.ndarray:
        return self._moving_to(self.positions + step)

    def reflection(self, axis: int) -> np.ndarray:
        """A ring is reflected through site 0, and an open side through its middle."""
        image_of_origin = 0 if self.is_ring(axis) else self.sides[axis] - 1
        mirrored = self.positions.copy()
        mirrored[:, axis] = image_of_origin - mirrored[:, axis]
        return self._moving_to(mirrored)

    def exchange(self, first_axis: int, second_axis: int) -> np.ndarray:
        swapped = self.positions.copy()
        swapped[:, [first_axis, second_axis]] = swapped[:, [second_axis, first_axis]]
        return self._moving_to(swapped)

    def _moving_to(self, positions: np.ndarray) -> np.ndarray:
        """The matrix whose column i is site i at its new position, which may lie across the boundary."""
        crossings, inside = np.divmod(positions, self.sides)
        targets = np.ravel_multi_index(tuple(inside.T), self.sides)
        matrix = np.zeros((self.sites, self.sites))
        matrix[targets, np.arange(self.sites)] = (self.crossing_factors ** abs(crossings)).prod(axis=1)
        return matrix


def _space_group(grid: _Grid) -> list[Symmetry]:
    """A translation along each ring, a reflection of each axis, and the exchange of each two axes that are alike."""
    translations = []
    point_group = []
    for axis in grid.axes:
        if grid.is_ring(axis):
            translations.append(grid.translation(grid.unit_step(axis)))
        if grid.sides[axis] == 2 and grid.boundaries[axis] != "open":
            translations.append(grid.reflection(axis))  # on two sites, it is the translation
        else:
            point_group.append(grid.reflection(axis))
    for a, b in itertools.combinations(grid.axes, 2):
        if grid.sides[a] == grid.sides[b] and grid.crossing_factors[a] == grid.crossing_factors[b]:
            point_group.append(grid.exchange(a, b))
    named = {"translation": translations, "point-group": point_group}
    return [Symmetry(generators, name) for name, generators in named.items() if generators]
