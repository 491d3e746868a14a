"""Hubbard models on rectangular lattices and on any graph."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rdmcvx.algebra import DOWN, UP, Tensor, number, one_body, orbital_indices, spin_indices, sum_over
from rdmcvx.errors import InputError, finite_number, unknown, whole_number
from rdmcvx.symmetry import Symmetry
from rdmcvx.systems.arrays import one_each, require_room, symmetric_matrix
from rdmcvx.systems.neglect import NeglectedTerms
from rdmcvx.systems.origins import Lattice
from rdmcvx.systems.system import System, data_of, with_origin

# The factor that a hop gains as it crosses the boundary.
_BOUNDARIES = {"periodic": 1, "open": 0, "antiperiodic": -1}


def hubbard(
    shape: int | Sequence[int],
    *,
    electrons: int,
    U: float,
    t: float = 1,
    boundary: str | Sequence[str] = "periodic",
    t2: float = 0,
    V: float = 0,
) -> System:
    """H = -t sum_<ij> (a+_is a_js + h.c.) - t2 sum_<<ij>> (the same) + U sum n_i,up n_i,down + V sum_<ij> n_i n_j.

    Sites are numbered in C order. `boundary` is "periodic", "open" or "antiperiodic", or one of these for each axis.
    Next neighbours <<ij>> are two steps apart on a chain, and diagonal neighbours otherwise. A side of length 2 has
    one bond and a side of length 1 has none, whatever its boundary.
    """
    sides = tuple(whole_number("a side of the lattice", side, least=1) for side in _listed(shape))
    if not 0 < len(sides) <= 16:
        raise InputError(f"shape must list 1 to 16 sides, such as [6] or [4, 4], not {len(sides)}")
    boundaries = _boundaries(boundary, len(sides))
    require_room(math.prod(sides))
    U, t, t2, V = (finite_number(name, value) for name, value in (("U", U), ("t", t), ("t2", t2), ("V", V)))

    grid = _Grid(sides, boundaries)
    steps = [grid.unit(axis) for axis in grid.axes]
    diagonals = [a + sign * b for a, b in itertools.combinations(steps, 2) for sign in (1, -1)]
    nearest = grid.bonds(steps)
    hopping = -t * nearest - t2 * grid.bonds(diagonals or [2 * step for step in steps])
    lattice = Lattice(hopping, np.full(grid.sites, U), V * abs(nearest), sides, boundaries)
    name = f"Hubbard {'x'.join(map(str, sides))} ({', '.join(dict.fromkeys(boundaries))}), U = {U:g}"
    return _system(lattice, electrons, grid.symmetries(), name)


def hubbard_graph(
    hopping_matrix: Any, *, electrons: int, U: Any, V: Any = None, symmetries: Iterable[Symmetry] = ()
) -> System:
    """H = sum h[i, j] a+_is a_js + sum U[i] n_i,up n_i,down + sum_(i<j) V[i, j] n_i n_j.

    `hopping_matrix` is h: -t on each bond, and site energies on its diagonal. `U` is one number or one for each site.
    `V` is a symmetric matrix, or one number for every bond.
    """
    hopping, hopping_change = symmetric_matrix("the hopping matrix", hopping_matrix)
    sites = len(hopping)
    require_room(sites)
    repulsion_change = 0.0
    if V is None or np.isscalar(V):
        repulsion = finite_number("V", 0 if V is None else V) * ((hopping != 0) & ~np.eye(sites, dtype=bool))
    else:
        repulsion, repulsion_change = symmetric_matrix("V", V, sites)
    if repulsion.diagonal().any():
        raise InputError("V must have a zero diagonal: the interaction on one site is U")
    system = _system(Lattice(hopping, one_each("U", U, sites), repulsion), electrons, symmetries, "Hubbard graph")
    return with_origin(
        system, data_of(system).origin, NeglectedTerms(one_body=hopping_change, two_body=repulsion_change)
    )


def _system(lattice: Lattice, electrons: int, symmetries: Iterable[Symmetry], name: str) -> System:
    (i, j), (s, t) = orbital_indices("i j"), spin_indices("s t")
    hamiltonian = one_body(lattice.hopping) + sum_over(i, Tensor(lattice.U, "U")[i] * number(i, UP) * number(i, DOWN))
    if lattice.V.any():
        hamiltonian += sum_over([i, j, s, t], Tensor(lattice.V, "V")[i, j] * number(i, s) * number(j, t)) / 2
    system = System(hamiltonian, len(lattice.hopping), electrons, symmetries=symmetries, name=name)
    return with_origin(system, lattice)


def _listed(value: Any) -> list[Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return list(value) if isinstance(value, list | tuple) else [value]


def _boundaries(boundary: str | Sequence[str], axes: int) -> tuple[str, ...]:
    listed = [boundary] * axes if isinstance(boundary, str) else _listed(boundary)
    for name in listed:
        if not isinstance(name, str) or name not in _BOUNDARIES:
            raise unknown("boundary", name, _BOUNDARIES)
    if len(listed) != axes:
        raise InputError(f"boundary must be one name, or one for each of the {axes} axes, not {len(listed)}")
    return tuple(listed)


class _Grid:
    """The sites of a rectangular lattice, and maps between them as signed matrices."""

    def __init__(self, sides: tuple[int, ...], boundaries: tuple[str, ...]) -> None:
        self.sides, self.sites = np.array(sides), math.prod(sides)
        self.axes = [axis for axis, side in enumerate(sides) if side > 1]
        self.crossing = np.array([_BOUNDARIES[name] for name in boundaries]) * (self.sides > 2)
        self.wraps = [name != "open" for name in boundaries]
        self.positions = np.indices(sides).reshape(len(sides), -1).T

    def unit(self, axis: int) -> np.ndarray:
        return np.eye(len(self.sides), dtype=int)[axis]

    def moved_to(self, positions: np.ndarray) -> np.ndarray:
        """The matrix that takes each site to a new position, which may lie across the boundary."""
        crossings, inside = np.divmod(positions, self.sides)
        matrix = np.zeros((self.sites, self.sites))
        targets = np.ravel_multi_index(tuple(inside.T), tuple(self.sides))
        matrix[targets, np.arange(self.sites)] = (self.crossing ** abs(crossings)).prod(axis=1)
        return matrix

    def bonds(self, steps: list[np.ndarray]) -> np.ndarray:
        forward = sum((self.moved_to(self.positions + step) for step in steps), np.zeros((self.sites, self.sites)))
        return forward + forward.T

    def symmetries(self) -> list[Symmetry]:
        translations, point_group = list[np.ndarray](), list[np.ndarray]()
        for axis in self.axes:
            # A ring is reflected through site 0, and an open side through its middle.
            mirrored = self.positions.copy()
            mirrored[:, axis] = (0 if self.crossing[axis] else self.sides[axis] - 1) - mirrored[:, axis]
            if self.crossing[axis]:
                translations.append(self.moved_to(self.positions + self.unit(axis)))
            is_translation = self.sides[axis] == 2 and self.wraps[axis]
            (translations if is_translation else point_group).append(self.moved_to(mirrored))
        for a, b in itertools.combinations(self.axes, 2):
            if (self.sides[a], self.crossing[a]) == (self.sides[b], self.crossing[b]):
                swapped = self.positions.copy()
                swapped[:, [a, b]] = swapped[:, [b, a]]
                point_group.append(self.moved_to(swapped))
        named = {"translation": translations, "point-group": point_group}
        return [Symmetry(generators, name) for name, generators in named.items() if generators]
