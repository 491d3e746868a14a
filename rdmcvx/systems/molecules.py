"""Molecules, with integrals from PySCF."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdmcvx.errors import InputError, finite_number, require_memory, unknown, whole_number
from rdmcvx.systems.arrays import inverse_root, real_array, require_room
from rdmcvx.systems.from_arrays import as_integrals, with_default_spin
from rdmcvx.systems.geometry import build_mol, load_basis, parse_atoms, pyscf_module
from rdmcvx.systems.neglect import NeglectedTerms, norm_limit
from rdmcvx.systems.origins import Molecule
from rdmcvx.systems.point_groups import symmetrised, with_point_group
from rdmcvx.systems.system import System, with_origin

_ORBITALS = ("hartree-fock", "natural", "lowdin")
# Integrals below this are zeros that rounding has filled in. Dropping them keeps the Hamiltonian sparse.
_ZERO = 1e-14
# (ij|kl) - (kl|ij) shows the rounding error of the second half of the transformation. The whole is a few times that.
_ROUNDING_PER_ASYMMETRY = 10
# Orbitals whose overlap is off by more than the first are refused. Beyond the second, it is not just rounding.
_NOT_ORTHONORMAL = 1e-4
_OVERLAP_NOISE = 1e-8


def molecule(
    atoms: Any,
    basis: Any,
    *,
    charge: int = 0,
    spin: float | str | None = None,
    unit: str = "angstrom",
    frozen_core: int | None = None,
    active_orbitals: int | Sequence[int] | None = None,
    active_electrons: int | None = None,
    orbitals: Any = "hartree-fock",
) -> System:
    """The electronic Hamiltonian of a molecule, with the nuclear repulsion and any frozen core in its constant.

    `atoms` is a string such as "N 0 0 0; N 0 0 1.1", a Z-matrix, or a list of (symbol, (x, y, z)). `basis` is a name,
    or a name for each element. `spin` is the total spin S, by default the lowest. `orbitals` is "hartree-fock"
    (restricted), "natural" (of MP2), "lowdin" or a matrix with orbitals as columns. The first `frozen_core` of them
    stay doubly occupied; `active_electrons` is another way to say how many. `active_orbitals` counts the ones that
    follow, or lists orbitals from 0.
    """
    geometry = parse_atoms(atoms)
    mol = build_mol(geometry, {symbol: load_basis(basis, symbol) for symbol in dict(geometry)}, unit)
    if finite_number("charge", charge) % 1:
        raise InputError(f"charge must be a whole number, not {charge!r}")
    electrons = mol.nelectron - int(charge)
    if not 0 <= electrons <= 2 * mol.nao:
        raise InputError(f"charge {charge} leaves {electrons} electrons, but the basis holds 0 to {2 * mol.nao}")
    excess = _unpaired(spin, electrons, mol.nao)
    mol.charge, mol.spin = int(charge), excess
    mol = with_point_group(mol)

    if isinstance(orbitals, str) and orbitals not in _ORBITALS:
        raise unknown("orbitals", orbitals, _ORBITALS)
    given = None if isinstance(orbitals, str) else _checked_orbitals(mol, orbitals)
    available = mol.nao if given is None else given.shape[1]
    core, active = _partition(mol, available, frozen_core, active_orbitals, active_electrons)
    truncated = len(active) < mol.nao
    _unpaired(spin, electrons - 2 * len(core), len(active))
    require_memory(200 * mol.nao**2, f"a basis of {mol.nao:,} functions")
    lowdin = inverse_root(mol.intor_symmetric("int1e_ovlp"))

    if given is not None:
        coefficients = given
    elif orbitals != "lowdin":
        coefficients = _mean_field_orbitals(mol, orbitals == "natural", truncated)
    elif truncated:
        raise InputError("Lowdin orbitals have no order of energy: a frozen core or an active space needs other ones")
    else:
        coefficients = lowdin
    return _system(pyscf_module("scf").hf.SCF(mol), mol, coefficients, core, active, spin)


def from_mean_field(
    mean_field: Any,
    *,
    spin: float | str | None = None,
    frozen_core: int | None = None,
    active_orbitals: int | Sequence[int] | None = None,
    active_electrons: int | None = None,
    orbitals: Any = None,
) -> System:
    """The Hamiltonian of a restricted PySCF mean-field object that has been run, in its orbitals or in `orbitals`.

    Its own one-electron Hamiltonian is used, so core potentials and scalar relativity carry over. Two-electron
    integrals are exact, even if it fitted them. `spin` defaults to the molecule's; the rest is as for `molecule`.
    """
    if not isinstance(mean_field, pyscf_module("scf").hf.SCF) or hasattr(mean_field, "cell"):
        raise InputError(f"expected a molecular PySCF mean-field object, not {type(mean_field).__name__}")
    if orbitals is None and (orbitals := mean_field.mo_coeff) is None:
        raise InputError("the mean-field object has no orbitals yet: call its run() first")
    if not mean_field.mol.natm:
        raise InputError("the mean-field object has no atoms: pass a model Hamiltonian to from_integrals")
    mol = mean_field.mol.copy()
    coefficients = _checked_orbitals(mol, orbitals)
    core, active = _partition(mol, coefficients.shape[1], frozen_core, active_orbitals, active_electrons)
    # Detecting symmetry on a copy does not move the atoms, so the orbitals still fit.
    return _system(mean_field, mol if mol.symmetry else with_point_group(mol), coefficients, core, active, spin)


def _unpaired(spin: float | str | None, electrons: int, orbitals: int) -> int:
    """2 S, for the mean field."""
    if spin is None or isinstance(spin, str):
        return electrons % 2
    twice, most = 2 * finite_number("spin", spin), min(electrons, 2 * orbitals - electrons)
    if twice not in range(most, -1, -2):
        raise InputError(
            f"spin {spin:g} is impossible for {electrons} electrons in {orbitals} orbitals: "
            f"the total spin S (not 2S) can be {most % 2 / 2:g} to {most / 2:g} in steps of 1"
        )
    return int(twice)


def _partition(
    mol: Any, available: int, frozen: int | None, active: int | Sequence[int] | None, active_electrons: int | None
) -> tuple[list[int], list[int]]:
    """The core orbitals and the active ones."""
    electrons = mol.nelectron
    frozen = None if frozen is None else whole_number("frozen_core", frozen)
    if active_electrons is not None:
        implied, odd = divmod(electrons - whole_number("active_electrons", active_electrons), 2)
        if odd or implied < 0:
            raise InputError(f"{active_electrons} active electrons out of {electrons} do not leave pairs for the core")
        if frozen not in (None, implied):
            raise InputError(f"{active_electrons} active electrons need frozen_core = {implied}, not {frozen}")
        frozen = implied
    if isinstance(active, list | tuple | range | np.ndarray):
        chosen = [whole_number("an active orbital", orbital) for orbital in active]
        if len(set(chosen)) < len(chosen) or max(chosen, default=0) >= available:
            raise InputError(f"active_orbitals must list different orbitals from 0 to {available - 1}")
        rest = [orbital for orbital in range(available) if orbital not in chosen]
        frozen = sum(orbital < min(mol.nelec) for orbital in rest) if frozen is None else frozen
        count = len(chosen)
    else:
        frozen, rest = frozen or 0, list(range(available))
        count = available - frozen if active is None else whole_number("active_orbitals", active, least=1)
        chosen = rest[frozen : frozen + count]
    if 2 * frozen > electrons:
        raise InputError(f"a frozen core of {frozen} orbitals needs {2 * frozen} electrons, and there are {electrons}")
    if count < 1 or frozen + count > available:
        raise InputError(f"{available} orbitals do not give {frozen} frozen and {max(count, 1)} active ones")
    if electrons - 2 * frozen > 2 * count:
        raise InputError(
            f"{electrons - 2 * frozen} electrons do not fit in {count} active orbitals: "
            "set active_electrons or frozen_core"
        )
    # Symmetry leaves at least an eighth of the integrals.
    require_room(count, count**4 // 8)
    return rest[:frozen], chosen


def _checked_orbitals(mol: Any, orbitals: Any) -> np.ndarray:
    matrix = real_array("orbitals", orbitals)
    if matrix.ndim != 2 or len(matrix) != mol.nao or not matrix.size:
        raise InputError(
            f"orbitals must be one matrix with {mol.nao} rows, shared by both spins, not of shape {matrix.shape}: "
            "for unrestricted orbitals use from_integrals"
        )
    overlap = matrix.T @ mol.intor_symmetric("int1e_ovlp") @ matrix
    if (error := abs(overlap - np.eye(len(overlap))).max()) > _NOT_ORTHONORMAL:
        raise InputError(f"the orbitals are not orthonormal: their overlap is off by {error:.3g}")
    if error > _OVERLAP_NOISE:
        warnings.warn(f"the orbitals' overlap is off by {error:.1e}, so they are orthonormalised", stacklevel=3)
    return matrix


def _mean_field_orbitals(mol: Any, natural: bool, truncated: bool) -> np.ndarray:
    """Orbitals from the most to the least occupied. Unless some are left out, the energy does not depend on them."""
    field = pyscf_module("scf").RHF(mol)
    field.chkfile, field.conv_tol = None, 1e-12 if truncated else 1e-9
    field.conv_tol_grad, field.max_cycle = (1e-7, 200) if truncated else (None, 50)
    overlap = field.get_ovlp()
    if mol.nelectron == 0:
        energies, coefficients = field.eig(field.get_hcore(), overlap)
        return coefficients[:, np.argsort(energies, kind="stable")]
    field.kernel()
    if truncated and not field.converged:
        field = field.newton().run(field.mo_coeff, field.mo_occ, max_cycle=50)
        if not field.converged:
            warnings.warn("Hartree-Fock did not converge, and the active space depends on its orbitals", stacklevel=3)
    if natural and mol.nelectron > 1 and min(mol.nelec) < mol.nao:
        density = np.asarray(pyscf_module("mp").MP2(field).run().make_rdm1(ao_repr=True))
        density = density.reshape(-1, mol.nao, mol.nao).sum(axis=0)
        negated_occupations, coefficients = field.eig(-overlap @ density @ overlap, overlap)
        return np.asarray(coefficients)[:, np.argsort(negated_occupations, kind="stable")]
    return np.asarray(field.mo_coeff)[:, np.argsort(-field.mo_occ, kind="stable")]


def _take_zeros(array: np.ndarray) -> np.ndarray:
    """Set the entries that are only rounding errors to zero, and return what was taken."""
    taken = np.where(abs(array) < _ZERO, array, 0)
    array -= taken
    return taken


def _system(
    field: Any, mol: Any, coefficients: np.ndarray, core: list[int], active: list[int], spin: float | str | None
) -> System:
    # Orbitals that were adapted to a symmetry which the geometry only nearly has are not quite orthogonal.
    used = np.asarray(coefficients)[:, core + active]
    used = used @ inverse_root(used.T @ mol.intor_symmetric("int1e_ovlp") @ used)
    frozen, orbitals = used[:, : len(core)], used[:, len(core) :]

    one_electron, constant = np.asarray(field.get_hcore()), field.energy_nuc()
    if core:
        density = 2 * frozen @ frozen.T
        coulomb, exchange = pyscf_module("scf").hf.get_jk(mol, density)
        potential = coulomb - exchange / 2
        constant += np.vdot(density, one_electron + potential / 2)
        one_electron = one_electron + potential
    source = mol.intor("int2e", aosym="s8") if mol.nao <= 120 else mol
    eri = np.asarray(pyscf_module("ao2mo").full(source, orbitals))
    h1 = orbitals.T @ one_electron @ orbitals
    h1 = (h1 + h1.T) / 2
    # A packed (ij|kl) stands for up to four integrals, so the Frobenius norm of them all is at most twice as large.
    zeros = NeglectedTerms(one_body=norm_limit(_take_zeros(h1)), two_body=2 * float(np.linalg.norm(_take_zeros(eri))))
    electrons = mol.nelectron - 2 * len(core)
    rounding = _ROUNDING_PER_ASYMMETRY * float(abs(eri - eri.T).max())
    integrals = replace(as_integrals(h1, eri, float(constant)), rounding=rounding).charged(zeros)
    integrals, symmetries = symmetrised(mol, orbitals, integrals, electrons)

    counts = Counter(mol.atom_pure_symbol(atom) for atom in range(mol.natm) if mol.atom_charge(atom))
    name = "".join(f"{symbol}{count if count > 1 else ''}" for symbol, count in counts.items())
    name += f" (charge {mol.charge:+d})" * bool(mol.charge)
    system = with_default_spin(integrals, electrons, mol.spin, spin, symmetries, name)
    return with_origin(system, Molecule(mol, orbitals, frozen, mol.atom_charges().astype(float)))
