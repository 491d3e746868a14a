r"""A lattice model as one unit cell. These records know no size and no boundary, so they suit infinite lattices too.

Cells have whole coordinates $R$, in units of the lattice vectors. A cell has some *sites*, and each site one or more
spatial orbitals. The pair $(R, a)$ names orbital $a$ of cell $R$.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


class Bond(NamedTuple):
    """It joins `first` in every cell $R$ to `second` in cell $R$ + `offset`. Its reverse is never listed too."""

    first: int
    second: int
    offset: tuple[int, ...]

    @property
    def reverse(self) -> Bond:
        return Bond(self.second, self.first, tuple(-step for step in self.offset))


class Coupling(NamedTuple):
    """One `value` on some `bonds` between orbitals, such as the hopping between all nearest neighbours."""

    value: complex
    bonds: tuple[Bond, ...]


class Operation(NamedTuple):
    r"""An element of the space group: $(R, a) \to \text{signs}_a \, (M R + \text{shifts}_a, \text{orbitals}_a)$.

    Attributes:
        matrix: $M$, whole numbers of the shape (axes, axes).
        orbitals: The image of each orbital of the cell.
        shifts: Whole numbers of the shape (orbitals, axes).
        signs: 1 or -1 for each orbital.
    """

    matrix: np.ndarray
    orbitals: np.ndarray
    shifts: np.ndarray
    signs: np.ndarray


@dataclass(frozen=True, eq=False)
class CellGeometry:
    """Where the orbitals of a cell are.

    Attributes:
        site_of_orbital: The site of each orbital of the cell.
        positions: Of the shape (sites, axes), in units of the lattice vectors.
        steps: The bonds between sites, not orbitals, that count as one step in a distance.
    """

    site_of_orbital: np.ndarray
    positions: np.ndarray
    steps: tuple[Bond, ...]

    @classmethod
    def of_grid(cls, axes: int) -> CellGeometry:
        """One site with one orbital, and a step along each axis."""
        steps = tuple(Bond(0, 0, tuple(step)) for step in np.eye(axes, dtype=int).tolist())
        return cls(np.zeros(1, dtype=int), np.zeros((1, axes)), steps)

    @property
    def orbitals(self) -> int:
        return len(self.site_of_orbital)

    @property
    def sites(self) -> int:
        return len(self.positions)

    @property
    def axes(self) -> int:
        return self.positions.shape[1]


@dataclass(frozen=True, eq=False)
class UnitCell:
    r"""The Hamiltonian of a lattice, as a sum over cells and over the bonds $ij$ that begin in each.

    $$ H = \sum_i (\epsilon_i n_i + U_i n_{i\uparrow} n_{i\downarrow})
         + \sum_{ij} \left[ \sum_s (h \, a^\dagger_{is} a_{js} + \text{h.c.}) + V n_i n_j + J X_{ij} \right] $$

    $X_{ij} = \sum_{st} a^\dagger_{is} a^\dagger_{jt} a_{it} a_{js}
    + (a^\dagger_{i\uparrow} a^\dagger_{i\downarrow} a_{j\downarrow} a_{j\uparrow} + \text{h.c.})$ is the exchange with
    the hopping of pairs, so $J$ is the integral $(ij|ij)$.

    Attributes:
        geometry: The sites.
        energies: $\epsilon$ for each orbital.
        U: One for each orbital. It is zero if the fermions are spinless.
        hoppings: $h$, which is $-t$.
        repulsions: $V$.
        exchanges: $J$.
        spinless: Whether an orbital holds one fermion instead of two.
        operations: Together with the translations, they generate a space group of the Hamiltonian. A finite lattice
            keeps those that fit its shape, so small point groups are listed whole.
    """

    geometry: CellGeometry
    energies: np.ndarray
    U: np.ndarray
    hoppings: tuple[Coupling, ...] = ()
    repulsions: tuple[Coupling, ...] = ()
    exchanges: tuple[Coupling, ...] = ()
    spinless: bool = False
    operations: tuple[Operation, ...] = ()

    @property
    def real_part(self) -> UnitCell:
        """The cell with the real part of each hopping. Every operation that keeps or conjugates this one keeps that."""
        return replace(self, hoppings=tuple(Coupling(value.real, bonds) for value, bonds in self.hoppings))
