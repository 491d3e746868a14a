"""The integrals of an active space, from those over atomic orbitals."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.systems.chemistry.pyscf_access import pyscf_module
from rdmcvx.systems.from_arrays import as_integrals
from rdmcvx.systems.integrals import Integrals
from rdmcvx.systems.neglect import NeglectedTerms, norm_limit
from rdmcvx.systems.origins import Molecule
from rdmcvx.tolerances import ROUNDING

if TYPE_CHECKING:
    from pyscf.scf.hf import SCF

logger = logging.getLogger(__name__)

# (ij|kl) - (kl|ij) shows the rounding error of the second half of the transformation. The whole is a few times that.
_ROUNDING_PER_ASYMMETRY = 10
# Up to this many basis functions their integrals, 0.2 GB, are held in memory. Beyond it PySCF works through a file.
_MOST_FUNCTIONS_IN_MEMORY = 120


def active_integrals(field: SCF, molecule: Molecule) -> Integrals:
    """The Hamiltonian in the molecule's active orbitals.

    Args:
        field: The source of the one-electron Hamiltonian and the nuclear repulsion. It need not have been run.
        molecule: The basis, with the core and the active orbitals.
    """
    mol = molecule.mol
    orbitals = molecule.orbitals
    logger.info("transforming the integrals of %d basis functions to %d orbitals", *orbitals.shape)
    one_electron, constant = _with_frozen_core(field, molecule)
    h1 = orbitals.T @ one_electron @ orbitals
    h1 = (h1 + h1.T) / 2
    source = mol.intor("int2e", aosym="s8") if mol.nao <= _MOST_FUNCTIONS_IN_MEMORY else mol
    eri = np.asarray(pyscf_module("ao2mo").full(source, orbitals))  # packed, over the pairs i >= j and k >= l

    # A packed (ij|kl) stands for up to four integrals, so the Frobenius norm of them all is at most twice as large.
    zeros = NeglectedTerms(
        one_body=norm_limit(_remove_zeros(h1)),
        two_body=2 * float(np.linalg.norm(_remove_zeros(eri))),
    )
    rounding = _ROUNDING_PER_ASYMMETRY * float(abs(eri - eri.T).max())
    return replace(as_integrals(h1, eri, constant), rounding=rounding).charged(zeros)


def _with_frozen_core(field: SCF, molecule: Molecule) -> tuple[np.ndarray, float]:
    r"""The one-electron Hamiltonian over atomic orbitals and the constant, with the core's mean field in both.

    For the core's density matrix $D$ and its potential $v = J[D] - K[D] / 2$, they are $h + v$ and
    $E_\text{nuc} + \operatorname{tr} D (h + v / 2)$.
    """
    one_electron = np.asarray(field.get_hcore())
    nuclear_repulsion = float(field.energy_nuc())
    if not molecule.core.size:
        return one_electron, nuclear_repulsion
    density = 2 * molecule.core @ molecule.core.T
    coulomb, exchange = pyscf_module("scf").hf.get_jk(molecule.mol, density)
    potential = coulomb - exchange / 2
    core_energy = float(np.vdot(density, one_electron + potential / 2))
    return one_electron + potential, nuclear_repulsion + core_energy


def _remove_zeros(array: np.ndarray) -> np.ndarray:
    """Clear the zeros that rounding has filled in, which keeps the Hamiltonian sparse, and return what was removed."""
    removed = np.where(abs(array) < ROUNDING, array, 0)
    array -= removed
    return removed
