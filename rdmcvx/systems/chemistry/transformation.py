"""The system of an active space, from the Hamiltonian over atomic orbitals."""

from __future__ import annotations

import logging
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rdmcvx.errors import warn
from rdmcvx.systems.arrays import inverse_root
from rdmcvx.systems.chemistry.active_space import ActiveSpace
from rdmcvx.systems.chemistry.point_groups import point_group_of, symmetrised
from rdmcvx.systems.chemistry.pyscf_access import overlap_matrix, pyscf_module
from rdmcvx.systems.chemistry.repulsion import ExactRepulsion, Repulsion
from rdmcvx.systems.chemistry.split_shells import split_shell
from rdmcvx.systems.data import Spin
from rdmcvx.systems.from_arrays import as_integrals, integral_system
from rdmcvx.systems.integrals import Integrals
from rdmcvx.systems.neglect import NeglectedTerms, norm_limit
from rdmcvx.systems.origins import Molecule
from rdmcvx.systems.system import System, with_irreps, with_origin
from rdmcvx.tolerances import ROUNDING

if TYPE_CHECKING:
    from pyscf.gto import Mole

_log = logging.getLogger(__name__)

# (ij|kl) - (kl|ij) shows the rounding error of the second half of the transformation. The whole is a few times that.
_ROUNDING_PER_ASYMMETRY = 10
# The default tol. Smaller errors in integrals, which mostly involve nearly empty orbitals, cannot be seen.
_NOTICEABLE_ROUNDING = 1e-6


class BasisHamiltonian(NamedTuple):
    """A Hamiltonian over atomic orbitals, which are not orthogonal."""

    constant: float
    one_electron: np.ndarray
    overlap: np.ndarray
    repulsion: Repulsion

    @classmethod
    def of_molecule(cls, mol: Mole) -> BasisHamiltonian:
        return cls(mol.energy_nuc(), pyscf_module("scf").hf.get_hcore(mol), overlap_matrix(mol), ExactRepulsion(mol))


class Transformed(NamedTuple):
    """The core and the active orbitals as columns, exactly orthonormal, and the Hamiltonian in the active ones."""

    core: np.ndarray
    active: np.ndarray
    integrals: Integrals


def transform(hamiltonian: BasisHamiltonian, space: ActiveSpace) -> Transformed:
    # Orbitals that were adapted to a symmetry which the geometry only nearly has are not quite orthogonal.
    used = space.orbitals.coefficients[:, space.core + space.active]
    used = used @ inverse_root(used.T @ hamiltonian.overlap @ used)
    core, active = np.hsplit(used, [len(space.core)])
    return Transformed(core, active, _active_integrals(hamiltonian, core, active))


def active_system(space: ActiveSpace, transformed: Transformed, spin: Spin | None, name: str = "") -> System:
    """The last step of every molecule: its symmetries, spin and origin. Without a `name` it gets its formula."""
    split = split_shell(space)
    if split:
        warn(split)
    mol = space.orbitals.mol
    up, down = space.orbitals.electrons
    if mol is None:
        return integral_system(transformed.integrals, space.electrons, up - down, spin, [], name)
    integrals, symmetries = symmetrised(mol, transformed.active, transformed.integrals, space.electrons)
    system = integral_system(integrals, space.electrons, up - down, spin, symmetries, name or _formula(mol))
    origin = Molecule(mol, transformed.active, transformed.core, mol.atom_charges().astype(float))
    return with_origin(with_irreps(system, point_group_of(mol, transformed.active, symmetries)), origin)


def _formula(mol: Mole) -> str:
    """The formula without ghost atoms, and any charge, as in "OH (charge -1)"."""
    counts = Counter(mol.atom_pure_symbol(atom) for atom in range(mol.natm) if mol.atom_charge(atom))
    formula = "".join(f"{symbol}{count}" if count > 1 else symbol for symbol, count in counts.items())
    return f"{formula} (charge {mol.charge:+d})" if mol.charge else formula


def _active_integrals(hamiltonian: BasisHamiltonian, core: np.ndarray, orbitals: np.ndarray) -> Integrals:
    _log.info("transforming the integrals of %d basis functions to %d orbitals", *orbitals.shape)
    one_electron, constant = _with_frozen_core(hamiltonian, core)
    h1 = orbitals.T @ one_electron @ orbitals
    h1 = (h1 + h1.T) / 2
    eri = hamiltonian.repulsion.transformed(orbitals)
    rounding = _ROUNDING_PER_ASYMMETRY * float(abs(eri - eri.T).max())
    if rounding > _NOTICEABLE_ROUNDING:
        warn(
            f"two-electron integrals are uncertain by {rounding:.0e}, as (ij|kl) - (kl|ij) shows, and the bound does "
            "not allow for that. The usual cause is a nearly dependent basis: leave out its highest orbitals"
        )
    eri = (eri + eri.T) / 2

    # A packed (ij|kl) stands for up to four integrals, so the Frobenius norm of them all is at most twice as large.
    zeros = NeglectedTerms(
        one_body=norm_limit(_remove_zeros(h1)),
        two_body=2 * float(np.linalg.norm(_remove_zeros(eri))),
    )
    return replace(as_integrals(h1, eri, constant), rounding=rounding).charged(zeros)


def _with_frozen_core(hamiltonian: BasisHamiltonian, core: np.ndarray) -> tuple[np.ndarray, float]:
    r"""The one-electron Hamiltonian over atomic orbitals and the constant, with the core's mean field in both.

    For the core's density matrix $D$ and its potential $v = J[D] - K[D] / 2$, they are $h + v$ and
    $E_\text{nuc} + \operatorname{tr} D (h + v / 2)$.
    """
    if not core.size:
        return hamiltonian.one_electron, float(hamiltonian.constant)
    density = 2 * core @ core.T
    coulomb, exchange = hamiltonian.repulsion.coulomb_and_exchange(density)
    potential = coulomb - exchange / 2
    core_energy = np.vdot(density, hamiltonian.one_electron + potential / 2)
    return hamiltonian.one_electron + potential, float(hamiltonian.constant + core_energy)


def _remove_zeros(array: np.ndarray) -> np.ndarray:
    """Clear the zeros that rounding has filled in, which keeps the Hamiltonian sparse, and return what was removed."""
    removed = np.where(abs(array) < ROUNDING, array, 0)
    array -= removed
    return removed
