"""What a builder knows beyond the Hamiltonian. Conditions and observables that need it test for the class."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

from rdmcvx.algebra import (
    DOWN,
    UP,
    Operator,
    Tensor,
    annihilate,
    create,
    number,
    one_body,
    orbital_indices,
    spin_indices,
    sum_over,
)
from rdmcvx.errors import InputError
from rdmcvx.systems.infinite.lattice import InfiniteLattice
from rdmcvx.systems.infinite.torus import Torus
from rdmcvx.systems.integrals import Integrals
from rdmcvx.systems.unit_cells import CellGeometry

if TYPE_CHECKING:
    from pyscf.gto import Mole

# What a shift reaches beyond an open edge.
NO_ORBITAL = -1


@dataclass(frozen=True, eq=False)
class Lattice:
    r"""An extended Hubbard model.

    $$ H = \sum_{ijs} h_{ij} a^\dagger_{is} a_{js} + \sum_i U_i n_{i\uparrow} n_{i\downarrow}
         + \frac12 \sum_{ij} V_{ij} n_i n_j + \frac12 \sum_{ij} J_{ij} X_{ij} $$

    `UnitCell` defines the exchange $X$. After `System.with_hamiltonian` the couplings are still those of the builder.

    Attributes:
        hopping: The Hermitian matrix $h$, of shape (orbitals, orbitals).
        U: Of shape (orbitals,).
        V: Of shape (orbitals, orbitals), with a zero diagonal.
        J: Likewise, or None.
        shape: The sides of the grid whose points, in C order, are the cells. None for a graph, like all that follow.
        boundary: The boundary of each axis of that grid.
        geometry: The sites and orbitals of one cell.
        twist: The phase, 0 or pi, that a particle gains as it crosses the boundary of each axis. It shifts the momenta.
        spread_twist: A further phase for each way around, in radians, which is spread evenly over the cells. Or None.

    Code that needs to know where the orbitals are uses `cells`, `shifted` and `distances`. All three are indexed by
    spatial orbital, and none assumes that a cell has one orbital.
    """

    hopping: np.ndarray
    U: np.ndarray
    V: np.ndarray
    J: np.ndarray | None = None
    shape: tuple[int, ...] | None = None
    boundary: tuple[str, ...] | None = None
    geometry: CellGeometry | None = None
    twist: tuple[float, ...] | None = None
    spread_twist: tuple[float, ...] | None = None

    def hamiltonian(self, spinless: bool) -> Operator:
        i, j = orbital_indices("i j")
        s, t = spin_indices("s t")
        hamiltonian = one_body(self.hopping)
        if not spinless:
            hamiltonian += sum_over(i, Tensor(self.U, "U")[i] * number(i, UP) * number(i, DOWN))
        if self.V.any():
            hamiltonian += sum_over([i, j, s, t], Tensor(self.V, "V")[i, j] * number(i, s) * number(j, t)) / 2
        if self.J is not None:
            exchange = create(i, s) * create(j, t) * annihilate(i, t) * annihilate(j, s)
            pair_hopping = create(i, s) * create(i, t) * annihilate(j, t) * annihilate(j, s)
            hamiltonian += sum_over([i, j, s, t], Tensor(self.J, "J")[i, j] * (exchange + pair_hopping)) / 2
        return hamiltonian

    @property
    def cells(self) -> np.ndarray:
        """The coordinates of each orbital's cell, of shape (orbitals, axes). A graph is one cell, and has no axes."""
        shape = self.shape or ()
        coordinates = np.indices(shape, dtype=int).reshape(len(shape), math.prod(shape)).T
        return np.repeat(coordinates, len(self.hopping) // len(coordinates), axis=0)

    def shifted(self, shift: Sequence[int]) -> np.ndarray:
        """For each orbital, the same orbital of the cell that lies `shift` cells away, or `NO_ORBITAL` at an open edge.

        The sign that an antiperiodic boundary gives is left out.

        Raises:
            InputError: If this is a graph, or `shift` does not have one entry for each axis.
        """
        if self.shape is None or self.boundary is None:
            raise InputError("a shift needs a lattice with a shape, and a graph has none")
        if len(shift) != len(self.shape):
            raise InputError(f"a shift needs one number for each of the {len(self.shape)} axes, not {list(shift)}")
        crossings, cells = np.divmod(self.cells + np.asarray(shift, dtype=int), self.shape)
        per_cell = len(self.hopping) // math.prod(self.shape)
        reached = np.ravel_multi_index(tuple(cells.T), self.shape) * per_cell + np.arange(len(cells)) % per_cell
        is_open = np.array(self.boundary) == "open"
        return np.where(crossings[:, is_open].any(axis=1), NO_ORBITAL, reached)

    @cached_property
    def distances(self) -> np.ndarray:
        """The fewest steps between the sites of two orbitals, of shape (orbitals, orbitals), or infinity.

        A step joins nearest neighbours of a named lattice, whatever the couplings are. On a graph, or a lattice from a
        user's cell, it joins any two sites with a coupling between them. Orbitals of one site are 0 steps apart.
        """
        if self.geometry is None:
            return shortest_path(sp.csr_array((self.hopping != 0) | (self.V != 0)), directed=False, unweighted=True)
        cell, orbital = np.divmod(np.arange(len(self.hopping)), self.geometry.orbitals)
        site_in_cell = self.geometry.site_of_orbital[orbital]
        site = cell * self.geometry.sites + site_in_cell
        steps = np.zeros((site.max() + 1,) * 2, dtype=bool)
        for first, second, offset in self.geometry.steps:
            reached = self.shifted(offset)
            starts = np.flatnonzero((site_in_cell == first) & (reached != NO_ORBITAL))
            steps[site[starts], cell[reached[starts]] * self.geometry.sites + second] = True
        return shortest_path(sp.csr_array(steps), directed=False, unweighted=True)[np.ix_(site, site)]


@dataclass(frozen=True, eq=False)
class Pairing:
    """The arguments of `pairing`. `levels` and `amplitudes` have one entry for each orbital."""

    levels: np.ndarray
    g: float
    amplitudes: np.ndarray


@dataclass(frozen=True, eq=False)
class Populations:
    r"""What Mulliken charges need of a molecule.

    Atom $a$ has the charge $\text{cores}_a - \sum_{ij} \text{shares}_{aij} \gamma_{ij}$, for the 1-RDM $\gamma$.

    Attributes:
        cores: The charge of each nucleus with its share of the frozen core, of shape (atoms,).
        shares: Each atom's share of the overlap of two orbitals, of shape (atoms, orbitals, orbitals).
    """

    cores: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True, eq=False)
class Dipole:
    r"""A molecule's dipole moment as an operator, in atomic units and about the origin of its coordinates.

    Its component $x$ is $\text{fixed}_x - \sum_{ij} \text{positions}_{xij} \gamma_{ij}$, for the 1-RDM $\gamma$.

    Attributes:
        fixed: The moment of the nuclei and the frozen core, of shape (3,).
        positions: $\langle i | x | j \rangle$, of shape (3, orbitals, orbitals).
    """

    fixed: np.ndarray
    positions: np.ndarray


@dataclass(frozen=True, eq=False)
class SavedMolecule:
    """What a saved result keeps of a `Molecule`, under the same names. Older files have no dipole."""

    populations: Populations
    dipole: Dipole | None


@dataclass(frozen=True, eq=False)
class Molecule:
    """A molecule or an atom in a basis of atomic orbitals.

    Attributes:
        mol: PySCF's geometry and basis.
        orbitals: The system's orbitals, of shape (atomic orbitals, orbitals).
        core: The frozen, doubly occupied orbitals, of shape (atomic orbitals, core orbitals).
        charges: The nuclear charges in the Hamiltonian. For an isoelectronic ion they differ from those of `mol`.
    """

    mol: Mole
    orbitals: np.ndarray
    core: np.ndarray
    charges: np.ndarray

    def has_axes_of(self, other: Molecule) -> bool:
        """Whether x, y and z, which tell B1, B2 and B3 apart, point most nearly as they do at another geometry."""
        if not {self.mol.groupname, other.mol.groupname} <= {"C2v", "D2", "D2h"}:
            return True
        cosines = self.mol._symm_axes @ other.mol._symm_axes.T  # noqa: SLF001
        return abs(cosines).argmax(axis=1).tolist() == [0, 1, 2]

    @property
    def populations(self) -> Populations:
        """Mulliken's partition: an atom's share of $C^T S C$ is the sum over the rows of its own basis functions."""
        coefficients = np.hstack([self.core, self.orbitals])
        weighted = self.mol.intor_symmetric("int1e_ovlp") @ coefficients
        functions = [slice(start, stop) for _, _, start, stop in self.mol.aoslice_by_atom()]
        shares = np.array([coefficients[of_atom].T @ weighted[of_atom] for of_atom in functions])
        frozen = self.core.shape[1]
        core_electrons = 2 * np.einsum("aii->a", shares[:, :frozen, :frozen])
        return Populations(self.charges - core_electrons, shares[:, frozen:, frozen:])

    @property
    def dipole(self) -> Dipole:
        with self.mol.with_common_origin((0, 0, 0)):
            positions = self.mol.intor_symmetric("int1e_r")
        of_core = 2 * np.einsum("pi,xpi->x", self.core, positions @ self.core)
        return Dipole(self.charges @ self.mol.atom_coords() - of_core, self.orbitals.T @ positions @ self.orbitals)


# None is for a system that was made directly from an operator, and a torus for one that stands in for an infinite one.
Origin: TypeAlias = Lattice | InfiniteLattice | Torus | Pairing | Molecule | SavedMolecule | Integrals | None
