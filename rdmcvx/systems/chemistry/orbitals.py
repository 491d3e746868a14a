"""A molecule's orbitals, as matrices of shape (atomic orbitals, orbitals), from the most to the least occupied."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rdmcvx.errors import InputError, warn
from rdmcvx.systems.arrays import real_array
from rdmcvx.systems.chemistry.pyscf_access import overlap_matrix, pyscf_module

if TYPE_CHECKING:
    from pyscf.gto import Mole
    from pyscf.scf.hf import SCF

logger = logging.getLogger(__name__)

ORBITAL_KINDS = ("hartree-fock", "natural", "lowdin")

# Given orbitals whose overlap is off by more than this belong to another geometry or basis, and are refused.
_NOT_ORTHONORMAL = 1e-4
# An error of the overlap beyond this is more than rounding, so orthonormalising is worth a warning.
_OVERLAP_NOISE = 1e-8


class _Convergence(NamedTuple):
    """PySCF's `conv_tol`, `conv_tol_grad` and `max_cycle`."""

    energy: float
    gradient: float | None
    cycles: int


# With every orbital active, the energy does not depend on the orbitals, and PySCF's defaults do.
_FOR_ALL_ORBITALS = _Convergence(energy=1e-9, gradient=None, cycles=50)
# The energy of an active space is of first order in the orbitals' error, which must stay below the default tol, 1e-6.
_FOR_AN_ACTIVE_SPACE = _Convergence(energy=1e-12, gradient=1e-7, cycles=200)
_SECOND_ORDER_CYCLES = 50


def checked_orbitals(mol: Mole, orbitals: object) -> np.ndarray:
    """The user's own orbitals, if they fit the basis and are nearly orthonormal."""
    matrix = real_array("orbitals", orbitals)
    if matrix.ndim != 2 or len(matrix) != mol.nao or not matrix.size:
        raise InputError(
            f"orbitals must be one matrix with {mol.nao} rows, shared by both spins, not of shape {matrix.shape}: "
            "for unrestricted orbitals use from_integrals"
        )
    overlap = matrix.T @ overlap_matrix(mol) @ matrix
    error = abs(overlap - np.eye(len(overlap))).max()
    if error > _NOT_ORTHONORMAL:
        raise InputError(f"the orbitals are not orthonormal: their overlap is off by {error:.3g}")
    if error > _OVERLAP_NOISE:
        warn(f"the orbitals' overlap is off by {error:.1e}, so they are orthonormalised")
    return matrix


def mean_field_orbitals(mol: Mole, *, natural: bool, truncated: bool) -> np.ndarray:
    """The orbitals of restricted Hartree-Fock.

    Args:
        mol: The molecule.
        natural: Whether to go on to the natural orbitals of MP2.
        truncated: Whether some orbitals will be frozen or left out, so that the energy depends on them.
    """
    field = pyscf_module("scf").RHF(mol)
    field.chkfile = None
    if mol.nelectron == 0:
        return _sorted_eigenvectors(field, field.get_hcore())
    field = _converged(field, truncated)
    has_correlation = mol.nelectron > 1 and min(mol.nelec) < mol.nao
    if natural and has_correlation:
        return _natural_orbitals(field)
    return np.asarray(field.mo_coeff)[:, np.argsort(-field.mo_occ, kind="stable")]


def _converged(field: SCF, truncated: bool) -> SCF:
    logger.info("running Hartree-Fock in %d basis functions", field.mol.nao)
    convergence = _FOR_AN_ACTIVE_SPACE if truncated else _FOR_ALL_ORBITALS
    field.conv_tol = convergence.energy
    field.conv_tol_grad = convergence.gradient
    field.max_cycle = convergence.cycles
    field.kernel()
    if truncated and not field.converged:
        logger.info("Hartree-Fock has not converged, and goes on by second-order steps")
        field = field.newton().run(field.mo_coeff, field.mo_occ, max_cycle=_SECOND_ORDER_CYCLES)
        if not field.converged:
            warn("Hartree-Fock did not converge, and the active space depends on its orbitals")
    return field


def _natural_orbitals(field: SCF) -> np.ndarray:
    """The solutions of $S D S c = n S c$ for MP2's density matrix $D$, by falling occupation $n$."""
    logger.info("running MP2 for its natural orbitals")
    size = field.mol.nao
    by_spin = np.asarray(pyscf_module("mp").MP2(field).run().make_rdm1(ao_repr=True))  # one matrix, or two if open
    density = by_spin.reshape(-1, size, size).sum(axis=0)
    overlap = field.get_ovlp()
    return _sorted_eigenvectors(field, -overlap @ density @ overlap)


def _sorted_eigenvectors(field: SCF, matrix: np.ndarray) -> np.ndarray:
    """Lowest eigenvalue first. The field's own eigensolver keeps the vectors adapted to the point group."""
    values, vectors = field.eig(matrix, field.get_ovlp())
    return np.asarray(vectors)[:, np.argsort(values, kind="stable")]
