"""The lattices that `hubbard` knows by name. Their bonds follow from distances, and their point group from those."""

from __future__ import annotations

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from rdmcvx.linalg import clusters
from rdmcvx.systems.lattices.point_group import find_operations
from rdmcvx.systems.unit_cells import Bond, CellGeometry, Coupling, Operation, UnitCell

# Two lattice vectors of length 1 at 60 degrees, as rows.
_HEXAGONAL = ((1.0, 0.0), (0.5, 0.75**0.5))
# Nearest and next neighbours lie within this many cells along each axis.
_NEARBY_CELLS = 2


class Crystal(NamedTuple):
    """The lattice `vectors` as rows, and the `positions` of a cell's sites in units of those."""

    vectors: tuple[tuple[float, ...], ...]
    positions: tuple[tuple[float, ...], ...]


# The square lattice has any number of axes: see `rectangular`.
CRYSTALS = {
    "triangular": Crystal(_HEXAGONAL, ((0, 0),)),
    "honeycomb": Crystal(_HEXAGONAL, ((1 / 3, 1 / 3), (2 / 3, 2 / 3))),
    "kagome": Crystal(_HEXAGONAL, ((0, 0), (1 / 2, 0), (0, 1 / 2))),
}


class NamedLattice(NamedTuple):
    """A cell with one orbital on each site and two kinds of bond, before any coupling has a value."""

    geometry: CellGeometry
    neighbours: tuple[Bond, ...]
    next_neighbours: tuple[Bond, ...]
    operations: tuple[Operation, ...] = ()

    def cell(self, U: float, t: float, t2: float, V: float, spinless: bool = False) -> UnitCell:
        """The extended Hubbard model on this lattice."""
        return UnitCell(
            self.geometry,
            energies=np.zeros(self.geometry.orbitals),
            U=np.full(self.geometry.orbitals, U),
            hoppings=(Coupling(-t, self.neighbours), Coupling(-t2, self.next_neighbours)),
            repulsions=(Coupling(V, self.neighbours),),
            spinless=spinless,
            operations=self.operations,
        )


@cache
def named_lattice(name: str) -> NamedLattice:
    """One of the `CRYSTALS`."""
    vectors, positions = (np.array(rows, dtype=float) for rows in CRYSTALS[name])
    neighbours, next_neighbours = _nearest_shells(vectors, positions)
    lattice = NamedLattice(CellGeometry(np.arange(len(positions)), positions, neighbours), neighbours, next_neighbours)
    # Any two different hoppings tell the two kinds of bond apart.
    return lattice._replace(operations=find_operations(lattice.cell(U=0, t=2, t2=1, V=0)))


def _nearest_shells(vectors: np.ndarray, positions: np.ndarray) -> tuple[tuple[Bond, ...], tuple[Bond, ...]]:
    """The shortest bonds, and those of the next length."""
    offsets = itertools.product(range(-_NEARBY_CELLS, _NEARBY_CELLS + 1), repeat=len(vectors))
    sites = range(len(positions))
    both_ways = (Bond(*ends) for ends in itertools.product(sites, sites, offsets))
    bonds = [bond for bond in both_ways if bond < bond.reverse]
    separations = np.array([positions[second] + offset - positions[first] for first, second, offset in bonds])
    shell = clusters(np.linalg.norm(separations @ vectors, axis=1))
    return tuple(itertools.compress(bonds, shell == 0)), tuple(itertools.compress(bonds, shell == 1))
