"""Restricted Hartree-Fock, and the natural orbitals of MP2."""

from __future__ import annotations

import logging
import numbers
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rdmcvx.errors import InputError, unknown, warn, whole_number
from rdmcvx.systems.arrays import inverse_root
from rdmcvx.systems.chemistry.pyscf_access import overlap_matrix, pyscf_module

if TYPE_CHECKING:
    from pyscf.gto import Mole
    from pyscf.scf.hf import SCF

_log = logging.getLogger(__name__)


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
# A natural occupation closer than this to 0 or 2 is rounding, and ranks nothing.
_LEAST_OCCUPATION = 1e-12


class Determinant(NamedTuple):
    """The energy of a mean field, and all its orbitals as columns, with their occupations (2, 1 or 0) falling."""

    energy: float
    coefficients: np.ndarray
    occupations: np.ndarray


class MeanField(NamedTuple):
    """A determinant, and the orbitals that were asked for with their levels: its own, or the natural ones."""

    determinant: Determinant
    coefficients: np.ndarray
    levels: np.ndarray


def run_mean_field(
    mol: Mole, *, natural: bool, truncated: bool, irrep_nelec: object = None, near: Determinant | None = None
) -> MeanField:
    """Run restricted Hartree-Fock. A nearly dependent basis gives fewer orbitals than it has functions.

    Args:
        mol: The molecule.
        natural: Whether to go on to the natural orbitals of MP2.
        truncated: Whether some orbitals will be frozen or left out, so that the energy depends on them.
        irrep_nelec: The electrons in some irreps, as for `molecule`.
        near: The determinant at a nearby geometry, whose state is then kept.
    """
    field = pyscf_module("scf").RHF(mol)
    field.chkfile = None
    if mol.nelectron <= 1 and not irrep_nelec and near is None:
        levels, coefficients = _sorted_eigenvectors(field, field.get_hcore())
        occupations = np.where(np.arange(len(levels)) < mol.nelectron, 1.0, 0.0)
        return MeanField(
            Determinant(mol.energy_nuc() + occupations @ levels, coefficients, occupations), coefficients, levels
        )
    if irrep_nelec and near is None:
        _fix_irreps(field, irrep_nelec)
    field = _converged(field, truncated, near)
    order = np.argsort(-field.mo_occ, kind="stable")
    determinant = Determinant(field.e_tot, np.asarray(field.mo_coeff)[:, order], field.mo_occ[order])
    has_correlation = mol.nelectron > 1 and min(mol.nelec) < len(order)
    if natural and has_correlation:
        return MeanField(determinant, *_natural_orbitals(field))
    return MeanField(determinant, determinant.coefficients, np.asarray(field.mo_energy)[order])


def _fix_irreps(field: SCF, irrep_nelec: object) -> None:
    mol = field.mol
    if not isinstance(irrep_nelec, Mapping):
        raise InputError(f"irrep_nelec must be a table of the electrons in each irrep, not {irrep_nelec!r}")
    if not hasattr(field, "irrep_nelec"):
        raise InputError("irrep_nelec needs a point group, and the molecule has none")
    names = {name.lower(): name for name in mol.irrep_name}
    for name, count in irrep_nelec.items():
        if str(name).lower() not in names:
            raise unknown(f"irrep of {mol.groupname}", name, mol.irrep_name)
        up, down = _by_spin(f"irrep_nelec of {name}", count)
        if up < down or (up != down and not mol.spin):
            raise InputError(f"{up} electrons up and {down} down in {name} do not fit the spin {mol.spin / 2:g}")
        field.irrep_nelec[names[str(name).lower()]] = (up, down) if mol.spin else up + down
    try:
        field.build()
    except ValueError as error:
        raise InputError(f"irrep_nelec does not fit the molecule: {' '.join(str(error).split())}") from None


def _by_spin(name: str, count: object) -> tuple[int, int]:
    if isinstance(count, list | tuple) and len(count) == 2 and all(isinstance(n, numbers.Real) for n in count):
        return whole_number(name, count[0]), whole_number(name, count[1])
    total = whole_number(name, count)
    return total - total // 2, total // 2


def _converged(field: SCF, truncated: bool, near: Determinant | None) -> SCF:
    _log.info("running Hartree-Fock in %d basis functions", field.mol.nao)
    convergence = _FOR_AN_ACTIVE_SPACE if truncated else _FOR_ALL_ORBITALS
    field.conv_tol = convergence.energy
    field.conv_tol_grad = convergence.gradient
    field.max_cycle = convergence.cycles
    if near is None:
        field.kernel()
    else:
        overlap = overlap_matrix(field.mol)
        occupations = near.occupations[near.occupations > 0]
        occupied = near.coefficients[:, : len(occupations)]
        occupied = occupied @ inverse_root(occupied.T @ overlap @ occupied)
        field.get_occ = _by_maximum_overlap(occupied.T @ overlap, occupations)
        field.kernel(field.make_rdm1(occupied, occupations))
    if truncated and not field.converged:
        _log.info("Hartree-Fock has not converged, and goes on by second-order steps")
        field = field.newton().run(field.mo_coeff, field.mo_occ, max_cycle=_SECOND_ORDER_CYCLES)
        if not field.converged:
            warn("Hartree-Fock did not converge, and the active space depends on its orbitals")
    return field


def _by_maximum_overlap(projection: np.ndarray, occupations: np.ndarray) -> Callable[..., np.ndarray]:
    """A `get_occ` that fills the orbitals most like some fixed ones, whatever their energy: maximum overlap.

    Args:
        projection: C^T S for the fixed orbitals C, of shape (occupied orbitals, atomic orbitals).
        occupations: Theirs, 2 or 1.
    """
    is_open = occupations == 1

    def get_occ(mo_energy: np.ndarray, mo_coeff: np.ndarray) -> np.ndarray:
        weights = (projection @ np.asarray(mo_coeff)) ** 2
        occupied = np.argsort(-weights.sum(axis=0))[: len(occupations)]
        singly = occupied[np.argsort(-weights[is_open].sum(axis=0)[occupied])[: is_open.sum()]]
        filled = np.zeros(len(mo_energy))
        filled[occupied] = 2
        filled[singly] = 1
        return filled

    return get_occ


def _natural_orbitals(field: SCF) -> tuple[np.ndarray, np.ndarray]:
    r"""The solutions of $S D S c = n S c$ for MP2's density matrix $D$, by falling occupation $n$, and their levels.

    A level is $\ln((2 - n) / n)$, which keeps nearly full and nearly empty orbitals as far apart as energies would.
    """
    _log.info("running MP2 for its natural orbitals")
    size = field.mol.nao
    by_spin = np.asarray(pyscf_module("mp").MP2(field).run().make_rdm1(ao_repr=True))  # one matrix, or two if open
    density = by_spin.reshape(-1, size, size).sum(axis=0)
    overlap = field.get_ovlp()
    negated, coefficients = _sorted_eigenvectors(field, -overlap @ density @ overlap)
    occupations = np.maximum(abs(negated), _LEAST_OCCUPATION)
    holes = np.maximum(abs(2 + negated), _LEAST_OCCUPATION)
    return coefficients, np.log(holes / occupations)


def _sorted_eigenvectors(field: SCF, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and vectors, lowest first. The field's own eigensolver keeps them adapted to the point group."""
    overlap = field.get_ovlp()
    # Older versions of PySCF keep all of a nearly dependent basis.
    independent = {"x": field.check_linear_dependency(overlap)} if hasattr(field, "check_linear_dependency") else {}
    values, vectors = field.eig(matrix, overlap, **independent)
    order = np.argsort(values, kind="stable")
    return values[order], np.asarray(vectors)[:, order]
