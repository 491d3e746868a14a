"""What a Hubbard model needs to know of its lattice."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdmcvx.errors import InputError, unknown, whole_number
from rdmcvx.symmetry import Symmetry

# The factor that a hop gains as it crosses each kind of boundary.
BOUNDARY_FACTORS = {"periodic": 1, "open": 0, "antiperiodic": -1}
# Far more than any lattice has, and well within the 32 axes that a NumPy array can have.
_MOST_AXES = 16


@dataclass(frozen=True, eq=False)
class LatticeGeometry:
    """The bonds and the space group of a finite lattice.

    Attributes:
        name: How the name of a system describes it, such as "4x4 (periodic)".
        neighbours: The symmetric matrix, of shape (sites, sites), with 1 on each bond, times the factor of any boundary
            that the bond crosses.
        next_neighbours: The same for the bonds that have the hopping `t2`.
        symmetries: Generators of the translations, named "translation", and of the rest of the space group, named
            "point-group". Momentum splits the blocks only if that group has a reflection or an inversion that reverses
            the translations. A site that is moved across an antiperiodic boundary changes its sign, so such a
            generator is a matrix and not a list.
        shape: The sides of a grid whose points, in C order, are the sites. A lattice with several sites in a cell
            leaves it None. It is still reduced by momentum, but observables in momentum space and the option `cluster`
            of `subsystem` refuse it.
        boundary: The boundary of each axis of that grid.
    """

    name: str
    neighbours: np.ndarray
    next_neighbours: np.ndarray
    symmetries: list[Symmetry]
    shape: tuple[int, ...] | None = None
    boundary: tuple[str, ...] | None = None

    @property
    def sites(self) -> int:
        return len(self.neighbours)


def checked_sides(shape: object) -> tuple[int, ...]:
    """The length of each axis, from one length or a list of them."""
    sides = tuple(whole_number("a side of the lattice", side, least=1) for side in _listed(shape))
    if not 0 < len(sides) <= _MOST_AXES:
        raise InputError(f"shape must list 1 to {_MOST_AXES} sides, such as [6] or [4, 4], not {len(sides)}")
    return sides


def checked_boundaries(boundary: object, axes: int) -> tuple[str, ...]:
    """The boundary of each axis, from one name or a list of them."""
    names = []
    for name in [boundary] * axes if isinstance(boundary, str) else _listed(boundary):
        if not isinstance(name, str) or name not in BOUNDARY_FACTORS:
            raise unknown("boundary", name, BOUNDARY_FACTORS)
        names.append(name)
    if len(names) != axes:
        raise InputError(f"boundary must be one name, or one for each of the {axes} axes, not {len(names)}")
    return tuple(names)


def _listed(value: object) -> list[object]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple) else [value]
