"""Systems from PySCF's mean-field objects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.errors import InputError, warn
from rdmcvx.systems.chemistry.active_space import ActiveOrbitals, FrozenCore, Selection, choose_active_space
from rdmcvx.systems.chemistry.atom_labels import atom_label
from rdmcvx.systems.chemistry.core_potentials import lacks_core
from rdmcvx.systems.chemistry.field_hamiltonian import FieldHamiltonian
from rdmcvx.systems.chemistry.orbitals import Orbitals, checked_orbitals
from rdmcvx.systems.chemistry.point_groups import with_point_group
from rdmcvx.systems.chemistry.pyscf_access import overlap_matrix
from rdmcvx.systems.chemistry.transformation import active_system, transform
from rdmcvx.systems.system import System

if TYPE_CHECKING:
    from pyscf.gto import Mole
    from pyscf.scf.hf import SCF

# Occupations that smearing has spread add up to the number of electrons within this.
_SAME_COUNT = 1e-4


def from_mean_field(
    mean_field: SCF,
    *,
    spin: float | str | None = None,
    frozen_core: FrozenCore = None,
    active_orbitals: ActiveOrbitals = None,
    active_electrons: int | None = None,
    orbitals: ArrayLike | None = None,
    avas_threshold: float | None = None,
) -> System:
    """The Hamiltonian of a PySCF mean-field object: a molecule, a cell at the Gamma point, or a model.

    It is the object's own, with its core potentials, scalar relativity, point charges, `_eri` or density fitting. A
    solvent is frozen at the mean field's density. Of a density functional only the orbitals are used.

    Args:
        mean_field: A restricted or unrestricted mean field. It must have been run, unless `orbitals` is given.
        spin: The total spin $S$ (not $2 S$), or "free". The default is the molecule's.
        frozen_core: As for `molecule`.
        active_orbitals: As for `molecule`.
        active_electrons: As for `molecule`.
        orbitals: A matrix with orbitals as columns. The default is the object's own, or those of spin up.
        avas_threshold: As for `molecule`.

    Returns:
        The system in the active orbitals. A molecule has symmetries as for `molecule`.

    Raises:
        InputError: If the object has k-points or spinors, has no orbitals, or has an energy that its integrals do not
            give, or the spin and the active space do not fit together.

    Warns:
        UserWarning: If the field has not converged, the active space splits a degenerate shell, or a part of the
            object, such as a dispersion correction, is left out.

    Example:
        >>> import rdmcvx as rc
        >>> from pyscf import gto, scf
        >>> field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)).run()
        >>> rc.from_mean_field(field, active_orbitals=3)
        H2: 2 electrons in 3 orbitals
    """
    hamiltonian = FieldHamiltonian(mean_field)
    mol = _molecule_of(mean_field, hamiltonian)
    coefficients, levels = _own_orbitals(mean_field, hamiltonian) if orbitals is None else (orbitals, None)
    names = () if mol is None else tuple(f"{atom} {mol.atom_symbol(atom)}" for atom in range(mol.natm))
    available = Orbitals(checked_orbitals(hamiltonian.overlap, coefficients), hamiltonian.electrons, levels, mol, names)
    space = choose_active_space(available, Selection(frozen_core, active_orbitals, active_electrons, avas_threshold))
    if orbitals is None and np.ndim(mean_field.mo_coeff) == 3 and len(space.active) < available.count:
        warn("the mean field is unrestricted: as in PySCF's CASCI, its orbitals of spin up are used for both spins")

    transformed = transform(hamiltonian.over_basis(), space)
    hamiltonian.verify(transformed, space.electrons)
    if mol is not None:
        return active_system(space, transformed, spin)
    return active_system(space, transformed, spin, "cell" if hamiltonian.is_cell else "model Hamiltonian")


def _molecule_of(field: SCF, hamiltonian: FieldHamiltonian) -> Mole | None:
    """A copy of the field's molecule with its point group, if the Hamiltonian is over that molecule's basis."""
    mol = field.mol
    if not mol.natm:
        return None
    _warn_of_missing_potentials(mol)
    if hamiltonian.is_cell or mol.nao != len(hamiltonian.overlap):
        return None
    if not np.allclose(overlap_matrix(mol), hamiltonian.overlap):
        return None
    return mol.copy() if mol.symmetry else with_point_group(mol)  # the atoms do not move, so the orbitals still fit


def _warn_of_missing_potentials(mol: Mole) -> None:
    for atom in {mol.atom_symbol(atom): atom for atom in range(mol.natm) if mol.atom_charge(atom)}.values():
        s_shells = [shell for shell in mol.atom_shell_ids(atom) if mol.bas_angular(shell) == 0]
        shells = [[0, *np.column_stack([mol.bas_exp(shell), mol.bas_ctr_coeff(shell)])] for shell in s_shells]
        element = atom_label(mol.atom_pure_symbol(atom)).element
        if not mol.atom_nelec_core(atom) and lacks_core(shells, element):
            warn(f"the basis of {element} cannot describe a 1s shell, yet all electrons are treated: is ecp missing?")


def _own_orbitals(field: SCF, hamiltonian: FieldHamiltonian) -> tuple[np.ndarray, np.ndarray | None]:
    """The field's orbitals, with their energies if it has them."""
    if field.mo_coeff is None:
        raise InputError("the mean-field object has no orbitals yet: call its run() first")
    electrons = sum(hamiltonian.electrons)
    if field.mo_occ is not None and abs(np.sum(field.mo_occ) - electrons) > _SAME_COUNT:
        raise InputError(
            f"the mean field's orbitals hold {np.sum(field.mo_occ):g} electrons, and its molecule has {electrons}: set "
            "the molecule's charge, or give the orbitals as orbitals"
        )
    if not field.converged:
        warn("the mean field has not converged, and a frozen core or an active space depends on its orbitals")
    coefficients = np.asarray(field.mo_coeff)
    levels = None if field.mo_energy is None else np.asarray(field.mo_energy)
    if coefficients.ndim == 3:
        coefficients = coefficients[0]
        levels = None if levels is None else levels[0]
    return coefficients, levels if levels is not None and levels.shape == coefficients.shape[1:] else None
