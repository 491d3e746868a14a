"""Molecules from a geometry and a basis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.errors import InputError, finite_number, require_memory, unknown, warn
from rdmcvx.systems.arrays import inverse_root
from rdmcvx.systems.chemistry.active_space import (
    ActiveOrbitals,
    ActiveSpace,
    FrozenCore,
    Selection,
    choose_active_space,
)
from rdmcvx.systems.chemistry.basis_sets import Basis
from rdmcvx.systems.chemistry.geometry import parse_atoms
from rdmcvx.systems.chemistry.hartree_fock import Determinant, run_mean_field
from rdmcvx.systems.chemistry.mole import build_mol, species_of
from rdmcvx.systems.chemistry.orbitals import Orbitals, checked_orbitals
from rdmcvx.systems.chemistry.point_groups import with_point_group
from rdmcvx.systems.chemistry.pyscf_access import overlap_matrix
from rdmcvx.systems.chemistry.split_shells import broken_shell
from rdmcvx.systems.chemistry.transformation import BasisHamiltonian, active_system, transform
from rdmcvx.systems.data import Spin
from rdmcvx.systems.system import System
from rdmcvx.text_files import PathLike

if TYPE_CHECKING:
    from pyscf.gto import Mole

ORBITAL_KINDS = ("hartree-fock", "natural", "lowdin")

# A mean field holds some 25 matrices over the basis, most of them for its DIIS history.
_BYTES_PER_PAIR_OF_FUNCTIONS = 200


def molecule(
    atoms: PathLike | Sequence[object],
    basis: Basis,
    *,
    charge: int = 0,
    spin: float | str | None = None,
    unit: str | float = "angstrom",
    frozen_core: FrozenCore = None,
    active_orbitals: ActiveOrbitals = None,
    active_electrons: int | None = None,
    orbitals: str | ArrayLike = "hartree-fock",
    ecp: Basis | None = None,
    pseudo: Basis | None = None,
    cart: bool = False,
    nucmod: object = None,
    irrep_nelec: Mapping[str, int | Sequence[int]] | None = None,
    avas_threshold: float | None = None,
) -> System:
    """The electronic Hamiltonian of a molecule, in hartree. It needs the extra `pyscf`.

    The nuclear repulsion and the energy of any frozen core are in its constant. Arguments that PySCF's `gto.M` also
    has mean the same, except for `spin`. No text is ever evaluated as code.

    Args:
        atoms: Cartesian lines such as "N 0 0 0; N 0 0 1.1", a Z-matrix, a list of (symbol, (x, y, z)), or an xyz, mol
            or sdf file or its text. A symbol may have a label ("H1"), or be a ghost ("ghost-H").
        basis: A name such as "cc-pvdz", "unc-6-31g" or "ano@3s2p", a file or text in NWChem's or CP2K's format, or
            shells. It may be a table of those by label, element and "default".
        charge: The net charge.
        spin: The total spin $S$ (not $2 S$), or "free". The default is the lowest that the electrons allow.
            Hartree-Fock finds the orbitals for this spin, and a model of another spin keeps them.
        unit: "angstrom", "bohr", or the length of a bohr in the unit of `atoms`.
        frozen_core: How many of the first orbitals stay doubly occupied, in all or as a table by irrep.
        active_orbitals: How many of the orbitals that follow are active, in all or as a table by irrep. It may also be
            a list of orbitals counted from 0, or labels of atomic orbitals such as ["N 2p"] for AVAS. The default is
            all of them.
        active_electrons: How many electrons are active, which is another way to give `frozen_core`.
        orbitals: "hartree-fock" (restricted), "natural" (of MP2), "lowdin", or a matrix with orbitals as columns.
        ecp: Core potentials, in the same forms as `basis`. The default is any that the basis was made for.
        pseudo: The same, under PySCF's name for pseudopotentials such as "gth-pade".
        cart: Whether the basis functions are Cartesian rather than spherical.
        nucmod: "gaussian" for nuclei of finite size, or a table of that by label, element or number from 1.
        irrep_nelec: For some irreps, the electrons that Hartree-Fock puts there: a number, or (up, down).
        avas_threshold: The least weight on the labelled atomic orbitals that makes an orbital active, by default 0.2.

    Returns:
        The system in the active orbitals. It has the symmetry "point-group" (D2h or a subgroup) and, if the molecule
        is linear, "axial", as far as the orbitals are adapted to them.

    Raises:
        InputError: If the geometry or the basis cannot be read, the basis needs a core potential that is not known, or
            the charge, the spin and the active space do not fit together.

    Warns:
        UserWarning: If the active space or Hartree-Fock splits a degenerate shell, the basis brings a core potential
            that was not asked for, or it is so nearly dependent that there are fewer orbitals than functions.

    Example:
        >>> import rdmcvx as rc
        >>> rc.molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", frozen_core=1)
        LiH: 2 electrons in 5 orbitals
        >>> rc.molecule("N 0 0 0; N 0 0 1.1", "6-31g", active_orbitals=["N 2pz"], frozen_core=4)
        N2: 2 electrons in 2 orbitals
    """
    request = MoleculeRequest(
        atoms=atoms,
        basis=basis,
        charge=charge,
        spin=spin,
        unit=unit,
        frozen_core=frozen_core,
        active_orbitals=active_orbitals,
        active_electrons=active_electrons,
        orbitals=orbitals,
        ecp=ecp,
        pseudo=pseudo,
        cart=cart,
        nucmod=nucmod,
        irrep_nelec=irrep_nelec,
        avas_threshold=avas_threshold,
    )
    space = choose_active_space(find_orbitals(request).orbitals, request.selection)
    message = broken_shell(space) if request.runs_hartree_fock and not irrep_nelec else ""
    if message:
        warn(message)
    return molecular_system(space, spin)


@dataclass(frozen=True, eq=False)
class MoleculeRequest:
    """The arguments of `molecule`, unchecked."""

    atoms: object
    basis: object
    charge: int = 0
    spin: Spin | None = None
    unit: object = "angstrom"
    frozen_core: FrozenCore = None
    active_orbitals: ActiveOrbitals = None
    active_electrons: int | None = None
    orbitals: object = "hartree-fock"
    ecp: object = None
    pseudo: object = None
    cart: bool = False
    nucmod: object = None
    irrep_nelec: object = None
    avas_threshold: float | None = None

    @property
    def selection(self) -> Selection:
        return Selection(self.frozen_core, self.active_orbitals, self.active_electrons, self.avas_threshold)

    @property
    def runs_hartree_fock(self) -> bool:
        return isinstance(self.orbitals, str) and self.orbitals != "lowdin"


class FoundOrbitals(NamedTuple):
    """A molecule's orbitals, and the determinant that they come from, if Hartree-Fock was run."""

    orbitals: Orbitals
    determinant: Determinant | None = None


def find_orbitals(request: MoleculeRequest, near: Determinant | None = None) -> FoundOrbitals:
    """All the orbitals of a molecule. Hartree-Fock keeps the state of the determinant `near`, if one is given."""
    mol, names = _pyscf_molecule(request)
    if isinstance(request.orbitals, str) and request.orbitals not in ORBITAL_KINDS:
        raise unknown("orbitals", request.orbitals, ORBITAL_KINDS)
    if request.irrep_nelec and not request.runs_hartree_fock:
        raise InputError("irrep_nelec chooses the state of Hartree-Fock, which is not run for these orbitals")
    require_memory(_BYTES_PER_PAIR_OF_FUNCTIONS * mol.nao**2, f"a basis of {mol.nao:,} functions")
    if not isinstance(request.orbitals, str):
        given = checked_orbitals(overlap_matrix(mol), request.orbitals)
        return FoundOrbitals(Orbitals(given, mol.nelec, None, mol, names))

    truncated = _leaves_orbitals_out(request, mol)
    if request.orbitals == "lowdin":
        if truncated:
            raise InputError(
                "Lowdin orbitals have no order of energy: a frozen core or an active space needs other ones"
            )
        return FoundOrbitals(Orbitals(inverse_root(overlap_matrix(mol)), mol.nelec, None, mol, names))
    natural = request.orbitals == "natural"
    field = run_mean_field(mol, natural=natural, truncated=truncated, irrep_nelec=request.irrep_nelec, near=near)
    orbitals = Orbitals(field.coefficients, mol.nelec, field.levels, mol, names)
    if orbitals.count < mol.nao:
        warn(f"the basis is nearly dependent: as in PySCF, its {mol.nao} functions give only {orbitals.count} orbitals")
    return FoundOrbitals(orbitals, field.determinant)


def molecular_system(space: ActiveSpace, spin: Spin | None) -> System:
    _unpaired_electrons(spin, space.electrons, len(space.active))
    return active_system(space, transform(BasisHamiltonian.of_molecule(space.orbitals.mol), space), spin)


def _pyscf_molecule(request: MoleculeRequest) -> tuple[Mole, tuple[str, ...]]:
    """The molecule with its charge, its unpaired electrons and its point group, and the names of its atoms."""
    atoms = parse_atoms(request.atoms, request.unit)
    species = species_of(
        atoms, request.basis, ecp=request.ecp, pseudo=request.pseudo, nucmod=request.nucmod, cart=request.cart
    )
    kept = [number for number, kind in enumerate(species) if kind.shells]  # the others are dummies
    if not kept:
        raise InputError("the geometry has only dummy atoms")
    mol = build_mol([species[n] for n in kept], [atoms[n].position for n in kept], request.unit, request.cart)
    if finite_number("charge", request.charge) % 1:
        raise InputError(f"charge must be a whole number, not {request.charge!r}")
    electrons = mol.nelectron - int(request.charge)
    if not 0 <= electrons <= 2 * mol.nao:
        raise InputError(
            f"charge {request.charge} leaves {electrons} electrons, but the basis holds 0 to {2 * mol.nao}"
        )
    mol.charge = int(request.charge)
    mol.spin = _unpaired_electrons(request.spin, electrons, mol.nao)
    return with_point_group(mol), tuple(f"{number} {atoms[number].label}" for number in kept)


def _leaves_orbitals_out(request: MoleculeRequest, mol: Mole) -> bool:
    """Whether not all orbitals will be active. Sizes that are impossible are refused here, before Hartree-Fock."""
    if not request.selection.is_by_number:
        return True
    space = choose_active_space(Orbitals(np.zeros((0, mol.nao)), mol.nelec), request.selection)
    _unpaired_electrons(request.spin, space.electrons, len(space.active))
    return len(space.active) < mol.nao


def _unpaired_electrons(spin: Spin | None, electrons: int, orbitals: int) -> int:
    """2 S for the mean field, if that spin is possible. Without a given spin it is the lowest."""
    if spin is None or isinstance(spin, str):
        return electrons % 2
    unpaired = 2 * finite_number("spin", spin)
    most = min(electrons, 2 * orbitals - electrons)
    if unpaired not in range(most, -1, -2):
        raise InputError(
            f"spin {spin:g} is impossible for {electrons} electrons in {orbitals} orbitals: "
            f"the total spin S (not 2S) can be {most % 2 / 2:g} to {most / 2:g} in steps of 1"
        )
    return int(unpaired)
