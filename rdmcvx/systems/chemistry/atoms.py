"""Atoms and their isoelectronic ions, in exactly spherical orbitals."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.linalg

from rdmcvx.errors import InputError, finite_number, require_memory
from rdmcvx.systems.arrays import inverse_root
from rdmcvx.systems.chemistry.atom_labels import atom_label, nuclear_charge
from rdmcvx.systems.chemistry.basis_sets import Basis, load_basis, scaled_exponents
from rdmcvx.systems.chemistry.core_potentials import own_potential
from rdmcvx.systems.chemistry.mole import Species, build_mol
from rdmcvx.systems.chemistry.pyscf_access import overlap_matrix, pyscf_module
from rdmcvx.systems.chemistry.spherical import (
    Shells,
    atomic_point_group,
    atomic_symmetries,
    basis_momenta,
    radial_part,
    shells_of,
    spherical_matrix,
    spherical_one_electron,
    spherical_two_electron,
)
from rdmcvx.systems.from_arrays import as_integrals, integral_system
from rdmcvx.systems.integrals import Integrals
from rdmcvx.systems.origins import Molecule
from rdmcvx.systems.system import System, with_irreps, with_origin

if TYPE_CHECKING:
    from pyscf.gto import Mole

_log = logging.getLogger(__name__)

# Far beyond the periodic table on both sides. It keeps the scaled exponents within what the integral library handles.
_LEAST_CHARGE = 0.01
_MOST_CHARGE = 1000
# For each entry of the dense (ij|kl). `python -m validation.builder_memory` measures about 44.
BYTES_PER_DENSE_INTEGRAL = 50
# Hartree-Fock only chooses the basis, so it need not converge. It ends at this gradient, relative to the Fock matrix.
_SCF_GRADIENT = 1e-9
_SCF_STEPS = 100
# PySCF's DIIS discards small errors as linearly dependent by an absolute threshold, so relative ones are magnified.
_DIIS_ERROR_SCALE = 1e3


class _Orbitals(NamedTuple):
    """Coefficients of shape (atomic orbitals, orbitals), with the energy of each orbital."""

    coefficients: np.ndarray
    energies: np.ndarray


def atom(element: str | int, basis: Basis, *, Z: float | None = None, spin: float | str | None = None) -> System:
    """An atom, or an ion of its isoelectronic series, with its full rotational symmetry. It needs the extra `pyscf`.

    The $N$ electrons of the neutral element surround a nucleus of charge $Z$. The exponents of the element's basis are
    scaled by $(Z / N)^2$, as in the thesis's section "The isoelectronic series of Beryllium, Neon and Silicon". The
    orbitals are those of spherically averaged Hartree-Fock, in order of energy, in shells of real spherical harmonics.

    Args:
        element: A symbol or an atomic number.
        basis: An all-electron basis set, in any of the forms of `molecule`.
        Z: The nuclear charge, which need not be whole. The default is $N$.
        spin: The total spin $S$, or "free". The default is the lowest that the electrons allow.

    Returns:
        The system, in hartree, with the symmetries "rotation" and "point-group". A model of it can fix the
        `angular_momentum`.

    Raises:
        InputError: If the element or the basis is unknown, the basis needs a core potential, `Z` is not between 0.01
            and 1000, or the spin is impossible.

    Example:
        >>> import rdmcvx as rc
        >>> rc.atom("Be", "sto-3g", Z=6)
        Be-like ion, Z = 6: 4 electrons in 5 orbitals
    """
    label = atom_label(element)
    if label.ghost:
        raise InputError(f"{element!r} has no electrons")
    symbol = label.element
    electrons = nuclear_charge(symbol)
    charge = float(electrons) if Z is None else finite_number("Z", Z)
    if not _LEAST_CHARGE <= charge <= _MOST_CHARGE:
        raise InputError(f"Z must lie between {_LEAST_CHARGE} and {_MOST_CHARGE}, not {Z!r}")
    loaded = load_basis(basis, label)
    if own_potential(loaded, label):
        raise InputError(f"the basis needs a core potential for {symbol}, which `molecule` has and `atom` has not")
    scaled = scaled_exponents(loaded.shells, (charge / electrons) ** 2)
    mol = build_mol([Species(symbol, is_ghost=False, shells=scaled)], [[0.0, 0.0, 0.0]])
    require_memory(BYTES_PER_DENSE_INTEGRAL * mol.nao**4, f"an atom in a basis of {mol.nao} functions")

    one_electron = mol.intor_symmetric("int1e_kin") + charge / electrons * mol.intor_symmetric("int1e_nuc")
    repulsion = mol.intor("int2e", aosym="s8")
    orbitals, shells = _spherical_hartree_fock(mol, one_electron, repulsion)
    integrals = _transformed(one_electron, repulsion, orbitals, shells)

    name = symbol if charge == electrons else f"{symbol}-like ion, Z = {charge:g}"
    system = integral_system(integrals, electrons, electrons % 2, spin, atomic_symmetries(mol, shells), name)
    system = with_irreps(system, atomic_point_group(shells))
    return with_origin(system, Molecule(mol, orbitals, core=orbitals[:, :0], charges=np.array([charge])))


def _transformed(one_electron: np.ndarray, repulsion: np.ndarray, orbitals: np.ndarray, shells: Shells) -> Integrals:
    """The exact integrals are symmetric and spherical, so the projections here remove only our own rounding errors."""
    _log.info("transforming the integrals to %d spherical orbitals", len(orbitals))
    ao2mo = pyscf_module("ao2mo")
    h1 = spherical_one_electron(orbitals.T @ one_electron @ orbitals, shells)
    eri = spherical_two_electron(ao2mo.restore(1, ao2mo.full(repulsion, orbitals), len(orbitals)), shells)
    return as_integrals((h1 + h1.T) / 2, eri)


def _spherical_hartree_fock(mol: Mole, one_electron: np.ndarray, repulsion: np.ndarray) -> tuple[np.ndarray, Shells]:
    """The orbitals of Hartree-Fock with open shells spread evenly, the most occupied first, and their shells."""
    _log.info("running spherically averaged Hartree-Fock in %d basis functions", mol.nao)
    momenta = basis_momenta(mol)
    shells = shells_of(momenta)
    overlap = overlap_matrix(mol)
    orthonormalisers = {ell: inverse_root(radial_part(overlap, members)) for ell, members in shells.items()}
    occupations = _occupations(mol, shells)
    diis = pyscf_module("lib").diis.DIIS(mol, incore=True)
    fock = one_electron
    for _ in range(_SCF_STEPS):
        orbitals = _radial_eigenvectors(fock, orthonormalisers, shells)
        density = (orbitals.coefficients * occupations) @ orbitals.coefficients.T
        coulomb, exchange = pyscf_module("scf").hf.dot_eri_dm(repulsion, density, hermi=1)
        fock = one_electron + coulomb - exchange / 2
        gradient = fock @ density @ overlap - overlap @ density @ fock
        if abs(gradient).max() < _SCF_GRADIENT * abs(fock).max():
            break
        fock = diis.update(fock, xerr=gradient / abs(fock).max() * _DIIS_ERROR_SCALE)
    order = np.lexsort((orbitals.energies, -np.ceil(occupations)))
    return orbitals.coefficients[:, order], shells_of(momenta[order])


def _occupations(mol: Mole, shells: Shells) -> np.ndarray:
    """The electrons in each orbital, for the neutral atom's configuration. The shells of each l fill in order."""
    electrons_by_momentum = dict(enumerate(pyscf_module("data.elements").NRSRHF_CONFIGURATION[mol.nelectron]))
    occupations = np.zeros(mol.nao)
    for ell, members in shells.items():
        for_each_m = electrons_by_momentum.get(ell, 0) / (2 * ell + 1)
        occupations[members] = np.clip(for_each_m - 2 * np.arange(len(members)), 0, 2)[:, None]
    return occupations


def _radial_eigenvectors(fock: np.ndarray, orthonormalisers: dict[int, np.ndarray], shells: Shells) -> _Orbitals:
    """The eigenvectors of the Fock matrix's spherical part. Those of each l take its places, lowest first."""
    radial_functions = {}
    energies = np.zeros(len(fock))
    for ell, members in shells.items():
        root = orthonormalisers[ell]
        levels, vectors = scipy.linalg.eigh(root @ radial_part(fock, members) @ root)
        radial_functions[ell] = root @ vectors
        energies[members] = levels[:, None]
    return _Orbitals(spherical_matrix(radial_functions, shells), energies)
