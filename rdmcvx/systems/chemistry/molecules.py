"""Molecules, from a geometry or from a PySCF mean field."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.errors import InputError, finite_number, require_memory, unknown
from rdmcvx.systems.arrays import inverse_root
from rdmcvx.systems.chemistry.active_space import ActiveSpace, choose_active_space
from rdmcvx.systems.chemistry.basis_sets import Basis, build_mol, load_basis
from rdmcvx.systems.chemistry.geometry import parse_atoms
from rdmcvx.systems.chemistry.orbitals import ORBITAL_KINDS, checked_orbitals, mean_field_orbitals
from rdmcvx.systems.chemistry.point_groups import point_group_of, symmetrised, with_point_group
from rdmcvx.systems.chemistry.pyscf_access import overlap_matrix, pyscf_module
from rdmcvx.systems.chemistry.transformation import active_integrals
from rdmcvx.systems.data import Spin
from rdmcvx.systems.from_arrays import integral_system
from rdmcvx.systems.origins import Molecule
from rdmcvx.systems.system import System, with_irreps, with_origin

if TYPE_CHECKING:
    from pyscf.gto import Mole
    from pyscf.scf.hf import SCF

# A mean field holds some 25 matrices over the basis, most of them for its DIIS history.
_BYTES_PER_PAIR_OF_FUNCTIONS = 200


def molecule(
    atoms: str | Sequence[object],
    basis: Basis,
    *,
    charge: int = 0,
    spin: float | str | None = None,
    unit: str = "angstrom",
    frozen_core: int | None = None,
    active_orbitals: int | Sequence[int] | None = None,
    active_electrons: int | None = None,
    orbitals: str | ArrayLike = "hartree-fock",
) -> System:
    """The electronic Hamiltonian of a molecule, in hartree. It needs the extra `pyscf`.

    The nuclear repulsion and the energy of any frozen core are in its constant.

    Args:
        atoms: Cartesian lines such as "N 0 0 0; N 0 0 1.1", a Z-matrix, or a list of (symbol, (x, y, z)).
        basis: The name of a basis set, or a name for each element.
        charge: The net charge.
        spin: The total spin $S$ (not $2 S$), or "free". The default is the lowest that the electrons allow.
        unit: "angstrom" or "bohr".
        frozen_core: How many of the first orbitals stay doubly occupied.
        active_orbitals: How many of the orbitals that follow are active, or a list of orbitals counted from 0. The
            default is all of them.
        active_electrons: How many electrons are active, which is another way to give `frozen_core`.
        orbitals: "hartree-fock" (restricted), "natural" (of MP2), "lowdin", or a matrix with orbitals as columns.

    Returns:
        The system in the active orbitals. It has the symmetry "point-group" (D2h or a subgroup) and, if the molecule
        is linear, "axial", as far as the orbitals are adapted to them.

    Raises:
        InputError: If the geometry or the basis cannot be read, the basis needs a core potential or is linearly
            dependent, or the charge, the spin and the active space do not fit together.

    Example:
        >>> import rdmcvx as rc
        >>> rc.molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", frozen_core=1)
        LiH: 2 electrons in 5 orbitals
    """
    mol = _pyscf_molecule(atoms, basis, unit, charge, spin)
    if isinstance(orbitals, str) and orbitals not in ORBITAL_KINDS:
        raise unknown("orbitals", orbitals, ORBITAL_KINDS)
    given = None if isinstance(orbitals, str) else checked_orbitals(mol, orbitals)
    available = mol.nao if given is None else given.shape[1]
    space = choose_active_space(mol, available, frozen_core, active_orbitals, active_electrons)
    truncated = len(space.active) < mol.nao

    # These three refuse what is impossible before Hartree-Fock is run.
    _unpaired_electrons(spin, space.electrons, len(space.active))
    require_memory(_BYTES_PER_PAIR_OF_FUNCTIONS * mol.nao**2, f"a basis of {mol.nao:,} functions")
    lowdin = inverse_root(overlap_matrix(mol))

    if given is not None:
        coefficients = given
    elif orbitals != "lowdin":
        coefficients = mean_field_orbitals(mol, natural=orbitals == "natural", truncated=truncated)
    elif truncated:
        raise InputError("Lowdin orbitals have no order of energy: a frozen core or an active space needs other ones")
    else:
        coefficients = lowdin
    return _system(pyscf_module("scf").hf.SCF(mol), mol, coefficients, space, spin)


def from_mean_field(
    mean_field: SCF,
    *,
    spin: float | str | None = None,
    frozen_core: int | None = None,
    active_orbitals: int | Sequence[int] | None = None,
    active_electrons: int | None = None,
    orbitals: ArrayLike | None = None,
) -> System:
    """The Hamiltonian of a PySCF mean-field object.

    Its own one-electron Hamiltonian is used, so core potentials and scalar relativity carry over. Two-electron
    integrals are exact, even if it fitted them.

    Args:
        mean_field: A restricted mean field of a molecule. It must have been run, unless `orbitals` is given.
        spin: The total spin $S$ (not $2 S$), or "free". The default is the molecule's.
        frozen_core: How many of the first orbitals stay doubly occupied.
        active_orbitals: How many of the orbitals that follow are active, or a list of orbitals counted from 0. The
            default is all of them.
        active_electrons: How many electrons are active, which is another way to give `frozen_core`.
        orbitals: A matrix with orbitals as columns, in place of the object's own.

    Returns:
        The system in the active orbitals, with symmetries as for `molecule`.

    Raises:
        InputError: If the object is periodic, unrestricted or without orbitals or atoms, or the spin and the active
            space do not fit together.

    Example:
        >>> import rdmcvx as rc
        >>> from pyscf import gto, scf
        >>> field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)).run()
        >>> rc.from_mean_field(field, active_orbitals=3)
        H2: 2 electrons in 3 orbitals
    """
    if not isinstance(mean_field, pyscf_module("scf").hf.SCF) or hasattr(mean_field, "cell"):
        raise InputError(f"expected a molecular PySCF mean-field object, not {type(mean_field).__name__}")
    if orbitals is None and mean_field.mo_coeff is None:
        raise InputError("the mean-field object has no orbitals yet: call its run() first")
    if not mean_field.mol.natm:
        raise InputError("the mean-field object has no atoms: pass a model Hamiltonian to from_integrals")
    mol = mean_field.mol.copy()
    coefficients = checked_orbitals(mol, mean_field.mo_coeff if orbitals is None else orbitals)
    space = choose_active_space(mol, coefficients.shape[1], frozen_core, active_orbitals, active_electrons)
    if not mol.symmetry:
        mol = with_point_group(mol)  # it does not move the atoms, so the orbitals still fit
    return _system(mean_field, mol, coefficients, space, spin)


def _pyscf_molecule(atoms: object, basis: object, unit: object, charge: int, spin: Spin | None) -> Mole:
    """The molecule with its charge, its unpaired electrons and its point group."""
    geometry = parse_atoms(atoms)
    symbols = dict.fromkeys(atom.symbol for atom in geometry)
    mol = build_mol(geometry, {symbol: load_basis(basis, symbol) for symbol in symbols}, unit)
    if finite_number("charge", charge) % 1:
        raise InputError(f"charge must be a whole number, not {charge!r}")
    electrons = mol.nelectron - int(charge)
    if not 0 <= electrons <= 2 * mol.nao:
        raise InputError(f"charge {charge} leaves {electrons} electrons, but the basis holds 0 to {2 * mol.nao}")
    mol.charge = int(charge)
    mol.spin = _unpaired_electrons(spin, electrons, mol.nao)
    return with_point_group(mol)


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


def _system(field: SCF, mol: Mole, coefficients: np.ndarray, space: ActiveSpace, spin: Spin | None) -> System:
    # Orbitals that were adapted to a symmetry which the geometry only nearly has are not quite orthogonal.
    used = np.asarray(coefficients)[:, space.core + space.active]
    used = used @ inverse_root(used.T @ overlap_matrix(mol) @ used)
    core, active = np.hsplit(used, [len(space.core)])
    origin = Molecule(mol, active, core, mol.atom_charges().astype(float))

    integrals, symmetries = symmetrised(mol, active, active_integrals(field, origin), space.electrons)
    system = integral_system(integrals, space.electrons, mol.spin, spin, symmetries, _name(mol))
    return with_origin(with_irreps(system, point_group_of(mol, active, symmetries)), origin)


def _name(mol: Mole) -> str:
    """The formula without ghost atoms, and any charge, as in "OH (charge -1)"."""
    counts = Counter(mol.atom_pure_symbol(atom) for atom in range(mol.natm) if mol.atom_charge(atom))
    formula = "".join(f"{symbol}{count}" if count > 1 else symbol for symbol, count in counts.items())
    return f"{formula} (charge {mol.charge:+d})" if mol.charge else formula
