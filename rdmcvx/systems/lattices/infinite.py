"""The builders' way to an infinite lattice: its terms are read off a finite one on which no bond wraps round."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rdmcvx.algebra.listing import list_operators
from rdmcvx.errors import InputError
from rdmcvx.systems.infinite.lattice import InfiniteLattice
from rdmcvx.systems.infinite.supercell import Supercell
from rdmcvx.systems.infinite.terms import collected
from rdmcvx.systems.infinite.torus import Torus
from rdmcvx.systems.lattices.tiling import INFINITE, checked_boundaries, checked_shape
from rdmcvx.systems.lattices.twists import checked_twist
from rdmcvx.systems.origins import Lattice
from rdmcvx.systems.unit_cells import UnitCell

# The shortest ring on which the rectangular lattice has a bond across its boundary.
_SHORTEST_RING = 3


@dataclass(frozen=True)
class Size:
    """How large a lattice is and how full, as a builder was told. A side of None is infinite."""

    shape: tuple[int | None, ...]
    boundaries: tuple[str, ...]
    electrons: int | None
    density: float | None
    chemical_potential: float | None

    @classmethod
    def checked(
        cls, shape: object, boundary: object, electrons: int | None, density: float | None, potential: float | None
    ) -> Size:
        sides = checked_shape(shape)
        if None in sides and electrons is not None:
            raise InputError(
                "an infinite lattice has no number of electrons: give density (electrons for each site) or "
                "chemical_potential instead"
            )
        if None not in sides and (density is not None or potential is not None):
            given = "chemical_potential" if density is None else "density"
            raise InputError(f'{given} needs a lattice with "{INFINITE}" in its shape: a finite one takes electrons')
        if None not in sides and electrons is None:
            raise InputError("a finite lattice needs electrons, their number")
        return cls(sides, checked_boundaries(boundary, sides), electrons, density, potential)

    @property
    def is_infinite(self) -> bool:
        return None in self.shape

    def twist(self, twist: object, shortest_ring: int = 1) -> tuple[float, ...] | None:
        """The phase of each axis, or None if all are zero."""
        axes = zip(self.shape, self.boundaries, strict=True)
        return checked_twist(twist, [edge != "open" and (side or 0) >= shortest_ring for side, edge in axes])

    def sides(self, cell: UnitCell) -> tuple[int, ...]:
        """Those of the finite lattice to build. No bond of the cell gets half way round an infinite axis."""
        couplings = (*cell.hoppings, *cell.repulsions, *cell.exchanges)
        offsets = [bond.offset for coupling in couplings for bond in coupling.bonds]
        lengths = [abs(step) for offset in offsets for step, side in zip(offset, self.shape, strict=True) if not side]
        around = max(_SHORTEST_RING, 2 * max(lengths, default=0) + 1)
        return tuple(side or around for side in self.shape)

    def in_words(self, twist: tuple[float, ...] | None, unit: str = "") -> str:
        """For example 4x2 (periodic, open), or infinite x 2 (open)."""
        sides = (" x " if self.is_infinite else "x").join(str(side or INFINITE) for side in self.shape) + unit
        edges = dict.fromkeys(edge for side, edge in zip(self.shape, self.boundaries, strict=True) if side)
        twisted = f"; twist {', '.join(f'{phase:g}' for phase in twist)}" if twist else ""
        return f"{sides} ({', '.join(edges)}{twisted})" if edges else sides


def infinite_lattice(size: Size, cell: UnitCell, finite: Lattice) -> InfiniteLattice:
    """The infinite lattice whose couplings a `finite` one with `size.sides(cell)` has."""
    assert finite.shape and finite.twist
    factors = _crossing_factors(size.boundaries, finite.twist)
    supercell = Supercell(size.shape, factors, cell.geometry, 1 if cell.spinless else 2, cell.operations)
    torus = Torus.with_sides(supercell, finite.shape[size.shape.index(None)], "the Hamiltonian")
    cells = np.ravel_multi_index(tuple(torus.coordinates.T), finite.shape)
    order = cells * cell.geometry.orbitals + supercell.orbital_in_cell[torus.orbital_in_supercell]
    pairs = np.ix_(order, order)
    exchange = None if finite.J is None else finite.J[pairs]
    renumbered = Lattice(finite.hopping[pairs], finite.U[order], finite.V[pairs], exchange)
    listed = list_operators([renumbered.hamiltonian(cell.spinless)], torus.space)
    terms = collected(torus.local_terms(torus.one_of_each_translate(listed)))
    return InfiniteLattice(supercell, terms, size.density, size.chemical_potential)


def _crossing_factors(boundaries: Iterable[str], phases: Iterable[float]) -> tuple[int, ...]:
    return tuple(0 if edge == "open" else -1 if phase else 1 for edge, phase in zip(boundaries, phases, strict=True))
