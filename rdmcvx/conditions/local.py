"""Conditions on all products of a few ladders within a window: the Gram matrix, and the ground-state condition."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    Condition,
    Index,
    Operator,
    Positive,
    Stable,
    annihilate,
    as_operator,
    create,
    gram,
    indices,
    orbital_indices,
)
from rdmcvx.algebra.operators import patch_tensor
from rdmcvx.conditions.kinds import ConditionBuilder
from rdmcvx.errors import InputError, whole_number
from rdmcvx.systems import NO_ORBITAL, Lattice, System, SystemSites, data_of
from rdmcvx.systems.infinite.torus import Torus

# Without a window, a chain gets three cells, and any other lattice two along each axis.
_DEFAULT_CHAIN = 3
_DEFAULT_SIDE = 2


class _Region(NamedTuple):
    """Where the ladders of a row may stand, as the options say it."""

    window: tuple[int, ...] | None
    sites: list[list[int]] | None
    diameter: int | None


def local(
    degree: int = 3,
    window: int | Sequence[int] | None = None,
    diameter: int | None = None,
    sites: Sequence[Sequence[int]] | None = None,
) -> ConditionBuilder:
    """The Gram matrix of 1 and all products of at most `degree` ladders, for each window.

    Args:
        degree: The most ladders in a row.
        window: The sides of a box of cells. It stands at every position, and in every orientation that is a symmetry.
        diameter: The most steps between any two ladders of a row. By default the window is the only limit.
        sites: Sets of orbitals to use as the windows instead.
    """
    most = whole_number("degree", degree, least=1)
    shapes = [(created, total - created) for total in range(most + 1) for created in range(total + 1)]
    region = _checked_region(window, sites, diameter)
    return partial(_on_windows, _gram_matrices, shapes, region, _default_windows)


def ground_state(
    degree: int = 2,
    window: int | Sequence[int] | None = None,
    diameter: int | None = None,
    sites: Sequence[Sequence[int]] | None = None,
    symmetrised: bool = True,
) -> ConditionBuilder:
    """<O+ [H, O]> >= 0 for those combinations O of at most `degree` ladders that stay within the class of states.

    The options are those of `local` and of `Stable`. By default the window is the whole system, if that is finite.
    """
    most = whole_number("degree", degree, least=2)
    if most % 2:
        raise InputError(
            f"degree must be even, since the rows of ground-state conserve the particle number, not {most}"
        )
    shapes = [(rank, rank) for rank in range(1, most // 2 + 1)]
    region = _checked_region(window, sites, diameter)
    return partial(_on_windows, partial(_stability_matrices, symmetrised), shapes, region, _whole_system)


def _gram_matrices(rows: list[Operator], position: Index) -> Condition:
    return Positive(gram(rows), for_each=position, name="local")


def _stability_matrices(symmetrised: bool, rows: list[Operator], position: Index) -> Condition:
    return Stable(rows, for_each=position, symmetrised=symmetrised, restrict=True)


def _whole_system(system: System) -> _Windows:
    return _default_windows(system) if data_of(system).infinite else _Windows([list(range(system.orbitals))])


class _Windows(NamedTuple):
    """Some windows.

    Attributes:
        orbitals: Those of each.
        needs_orbit: True for a box, since a rotation may turn it into one that is not listed.
        patch: On an infinite lattice, the box that numbers the orbitals. The windows stand for their translates too.
    """

    orbitals: list[list[int]]
    needs_orbit: bool = False
    patch: Torus | None = None


def _on_windows(
    matrices: Callable[[list[Operator], Index], Condition],
    shapes: Sequence[tuple[int, int]],
    region: _Region,
    default: Callable[[System], _Windows],
    system: System,
) -> list[Condition]:
    """The windows are numbered by an orbital index, so more of them than orbitals take several conditions."""
    if region.window:
        windows = _boxes(system, region.window)
    else:
        windows = _on_system(region.sites, system) if region.sites else default(system)
    (position,) = orbital_indices("window")
    count = (windows.patch or system).orbitals
    conditions = []
    for start in range(0, len(windows.orbitals), count):
        batch = windows._replace(orbitals=windows.orbitals[start : start + count])
        condition = matrices(list(_rows(shapes, batch, position, region.diameter, system)), position)
        conditions.append(condition.orbit() if windows.needs_orbit else condition)
    return conditions


def _rows(
    shapes: Sequence[tuple[int, int]], windows: _Windows, position: Index, diameter: int | None, system: System
) -> Iterator[Operator]:
    """For each number of creators and of annihilators, the monomials within the window at a position."""
    spins = data_of(system).space.spins
    patch = windows.patch
    tensor = partial(patch_tensor, patch=patch.sides if patch else ())
    in_window = np.zeros(((patch or system).orbitals,) * 2, dtype=bool)
    for number, orbitals in enumerate(windows.orbitals):
        in_window[number, orbitals] = True
    membership = sp.csr_array(in_window, dtype=float)
    are_close = (membership.T @ membership).sign()
    if diameter is not None:
        are_within = patch.are_within(diameter) if patch else SystemSites(data_of(system)).distances <= diameter
        are_close = are_close.multiply(are_within)
    exists = tensor(in_window.any(axis=1) * 1.0, "exists")
    inside = tensor(sp.kron(membership, np.ones((1, spins)), format="coo"), "inside")
    between_modes = sp.kron(are_close, np.ones((spins, spins)), format="csr")
    between_modes.eliminate_zeros()
    close = tensor(between_modes, "close")
    rising = tensor(sp.triu(between_modes, k=1), "rising")
    for created, annihilated in shapes:
        modes = indices(" ".join(f"p{n}" for n in range(1, created + annihilated + 2)))[:-1]
        row = exists[position] * math.prod((inside[position, mode] for mode in modes), start=as_operator(1))
        for first, second in itertools.combinations(range(len(modes)), 2):
            are_alike = (first < created) == (second < created)  # One order of those is enough.
            row *= (rising if are_alike else close)[modes[first], modes[second]]
        yield math.prod([*map(create, modes[:created]), *map(annihilate, modes[created:])], start=row)


def _default_windows(system: System) -> _Windows:
    """A small box, or on a graph each site with its neighbours."""
    lattice = data_of(system).origin
    if isinstance(lattice, Lattice) and lattice.shape is None:
        return _Windows([np.flatnonzero(steps <= 1).tolist() for steps in lattice.distances])
    shape = _shape_of(system)
    if shape is None:
        raise InputError(f"local needs a lattice or a graph, and {system.name} is neither: give its windows as sites")
    side = _DEFAULT_CHAIN if sum(length != 1 for length in shape) == 1 else _DEFAULT_SIDE
    return _boxes(system, tuple(min(side, length or side) for length in shape))


def _shape_of(system: System) -> tuple[int | None, ...] | None:
    """That of a lattice, with None for an infinite side."""
    data = data_of(system)
    if data.infinite:
        return data.infinite.supercell.shape
    return data.origin.shape if isinstance(data.origin, Lattice) else None


def _boxes(system: System, sides: tuple[int, ...]) -> _Windows:
    """The box at every position where it does not cross an open edge."""
    shape = _shape_of(system)
    if shape is None:
        raise InputError(f"a window needs a lattice with a shape, and {system.name} is not one: give sites instead")
    if len(sides) != len(shape):
        raise InputError(f"window needs one side for each of the lattice's {len(shape)} axes, not {list(sides)}")
    if any(length and side > length for side, length in zip(sides, shape, strict=True)):
        shown = [length or "infinite" for length in shape]
        raise InputError(f"the window {list(sides)} does not fit in a lattice of the shape {shown}")
    lattice = data_of(system).infinite
    patch = None
    if lattice:
        along_infinite = tuple(side for side, length in zip(sides, shape, strict=True) if length is None)
        patch = Torus.with_sides(lattice.supercell, along_infinite, "the window")
    reached = np.full((system.orbitals, math.prod(sides)), NO_ORBITAL)
    for column, offset in enumerate(np.ndindex(*sides)):
        starts, ends, _ = (patch or SystemSites(data_of(system))).shift(offset)
        reached[starts[starts < system.orbitals], column] = ends[starts < system.orbitals]
    by_cell = np.sort(reached.reshape(math.prod(length or 1 for length in shape), -1), axis=1)
    return _Windows(np.unique(by_cell[(by_cell != NO_ORBITAL).all(axis=1)], axis=0).tolist(), True, patch)


def _on_system(sites: list[list[int]], system: System) -> _Windows:
    highest = max(map(max, sites))
    lattice = data_of(system).infinite
    if lattice:
        sides = (highest // system.orbitals + 1, *[1] * (lattice.supercell.dimension - 1))
        return _Windows(sites, patch=Torus.with_sides(lattice.supercell, sides, "the window"))
    if highest >= system.orbitals:
        raise InputError(f"sites has the orbital {highest}, but the system has only {system.orbitals}, counted from 0")
    return _Windows(sites)


def _checked_region(window: object, sites: object, diameter: object) -> _Region:
    if window is not None and sites is not None:
        raise InputError("give either window or sites, not both")
    sides = None
    if window is not None:
        sides = tuple(_whole_numbers("window", window if isinstance(window, Iterable) else [window], least=1))
    sets = None
    if sites is not None:
        if not isinstance(sites, list | tuple | np.ndarray) or not len(sites):
            raise InputError(f"sites must be a list of lists of orbitals, such as [[0, 1], [1, 2]], not {sites!r}")
        sets = [_whole_numbers("each set of sites", listed, least=0) for listed in sites]
    return _Region(sides, sets, None if diameter is None else whole_number("diameter", diameter))


def _whole_numbers(name: str, given: object, least: int) -> list[int]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not listed:
        raise InputError(f"{name} must be a list of whole numbers, not {given!r}")
    return [whole_number(f"an entry of {name}", number, least) for number in listed]
