"""Chains, ladders and rectangular lattices in any number of dimensions.

They keep two conventions of their own. A side shorter than 3 has no bond across its boundary, and the generators of the
space group come in a fixed order, which decides the numbering of variables that checkpoints rely on.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdmcvx.symmetry import Symmetry
from rdmcvx.systems.lattices.named import NamedLattice
from rdmcvx.systems.lattices.tiling import Tiling, named_symmetries
from rdmcvx.systems.origins import Lattice
from rdmcvx.systems.unit_cells import Bond, CellGeometry, Operation, UnitCell


def square(axes: int, extended: Sequence[int]) -> NamedLattice:
    """The grid with bonds along its `extended` axes. Next neighbours are two steps apart on a chain, else diagonal."""
    steps = [np.eye(axes, dtype=int)[axis] for axis in extended]
    diagonals = [first + sign * second for first, second in itertools.combinations(steps, 2) for sign in (1, -1)]
    reflections = [_reflection(axes, axis) for axis in extended]
    exchanges = [_exchange(axes, *pair) for pair in itertools.combinations(extended, 2)]
    return NamedLattice(
        CellGeometry.of_grid(axes),
        neighbours=_bonds(steps),
        next_neighbours=_bonds(diagonals or [2 * step for step in steps]),
        operations=(*reflections, *exchanges),
    )


def rectangular_lattice(
    cell: UnitCell, sides: tuple[int, ...], boundaries: tuple[str, ...], twist: tuple[float, ...] | None = None
) -> Lattice:
    """The couplings of a cell from `square` on a finite grid."""
    return replace(replace(_tiling(sides, boundaries), twist=twist).lattice(cell), boundary=boundaries)


def rectangular_space_group(sides: tuple[int, ...], boundaries: tuple[str, ...]) -> list[Symmetry]:
    """A translation along each ring, a reflection of each axis, and the exchange of each two axes that are alike.

    A ring is reflected through site 0, and an open side through its middle.
    """
    tiling = _tiling(sides, boundaries)
    extended = [axis for axis, side in enumerate(sides) if side > 1]
    translations = []
    point_group = []
    for axis in extended:
        translations.append(tiling.translation(axis))
        reflection = tiling.permutation(_reflection(len(sides), axis))
        if sides[axis] == 2 and boundaries[axis] != "open":
            translations.append(reflection)  # on two sites, it is the translation
        else:
            point_group.append(reflection)
    for a, b in itertools.combinations(extended, 2):
        if sides[a] == sides[b] and tiling.boundary[a] == tiling.boundary[b]:
            point_group.append(tiling.permutation(_exchange(len(sides), a, b)))
    return named_symmetries(*([move for move in moves if move is not None] for moves in (translations, point_group)))


def _tiling(sides: tuple[int, ...], boundaries: tuple[str, ...]) -> Tiling:
    """Across a side shorter than 3, a hop would repeat the one bond, or join a site to itself."""
    edges = tuple(edge if side > 2 else "open" for side, edge in zip(sides, boundaries, strict=True))
    return Tiling(sides, edges, per_cell=1)


def _bonds(offsets: Sequence[np.ndarray]) -> tuple[Bond, ...]:
    return tuple(Bond(0, 0, tuple(offset.tolist())) for offset in offsets)


def _reflection(axes: int, axis: int) -> Operation:
    matrix = np.eye(axes, dtype=int)
    matrix[axis, axis] = -1
    return _on_one_orbital(matrix)


def _exchange(axes: int, first: int, second: int) -> Operation:
    matrix = np.eye(axes, dtype=int)
    matrix[[first, second]] = matrix[[second, first]]
    return _on_one_orbital(matrix)


def _on_one_orbital(matrix: np.ndarray) -> Operation:
    return Operation(matrix, np.zeros(1, dtype=int), np.zeros((1, len(matrix)), dtype=int), np.ones(1))
