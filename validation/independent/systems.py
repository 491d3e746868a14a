"""Hamiltonians in orbitals of definite Lz and parity, or of definite momentum."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

# Integrals that symmetry makes zero come out below this.
ROUNDING = 1e-9


@dataclass(frozen=True)
class System:
    """H = sum h[p, q] a+_p a_q + 1/2 sum (pq|rs) a+_p a+_r a_s a_q, with real integrals, summed over spin.

    Attributes:
        electrons: The number of particles.
        one_body: h[p, q].
        two_body: (pq|rs).
        labels: [orbital, i], additive quantum numbers that H conserves.
        periods: Each quantum number is conserved modulo its period, or exactly if that is 0.
        mirror: The image of each orbital under a reflection that leaves H alone and negates the labels.
        raising: The matrix of L+, for an atom.
    """

    electrons: int
    one_body: np.ndarray
    two_body: np.ndarray
    labels: np.ndarray
    periods: tuple[int, ...]
    mirror: np.ndarray
    raising: np.ndarray | None = None


def ring(sites: int, electrons: int, repulsion: float) -> System:
    """The Hubbard ring with t = 1, in plane waves."""
    k = np.arange(sites)
    p, q, r, s = np.ix_(k, k, k, k)
    hopping = np.diag(-2 * np.cos(2 * np.pi * k / sites))
    return System(
        electrons, hopping, repulsion / sites * ((p - q + r - s) % sites == 0), k[:, None], (sites,), -k % sites
    )


def ion(element: str, basis: str, charge: int) -> System:
    """The N electrons of `element` around the charge Z, in its basis with r scaled by Z / N.

    The scaling is applied to the neutral atom's integrals: (Z / N)^2 for the kinetic energy, and Z / N for each 1 / r.
    """
    from pyscf import gto

    mol = gto.M(atom=f"{element} 0 0 0", basis=basis, verbose=0)
    scale = charge / mol.nelectron
    core = scale**2 * (mol.intor("int1e_kin") + mol.intor("int1e_nuc"))
    orbitals, labels, mirror = _spherical_orbitals(mol, core)
    bra = orbitals.conj()
    repulsion = np.einsum("abcd,ap,bq,cr,ds", mol.intor("int2e"), bra, orbitals, bra, orbitals, optimize=True)
    x, y, _ = -1j * mol.intor("int1e_cg_irxp")
    raising = _real(bra.T @ (x + 1j * y) @ orbitals)
    one_body = _real(bra.T @ core @ orbitals)
    return System(mol.nelectron, one_body, _real(scale * repulsion), labels, (0, 2), mirror, raising)


def _spherical_orbitals(mol, core: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenfunctions of `core` that go as exp(i m phi): coefficients, the labels (m, parity), and the mirror."""
    degrees = np.repeat([mol.bas_angular(shell) for shell in range(mol.nbas)], np.diff(mol.ao_loc_nr()))
    overlap = mol.intor("int1e_ovlp")
    columns = []
    labels = []
    mirror = []
    for ell in np.unique(degrees):
        functions = np.flatnonzero(degrees == ell).reshape(-1, 2 * ell + 1)
        if ell == 1:
            functions = functions[:, [1, 2, 0]]  # PySCF orders p as x, y, z, and all other shells by m.
        first = np.ix_(functions[:, 0], functions[:, 0])
        for radial in scipy.linalg.eigh(core[first], overlap[first])[1].T:
            for m in range(-ell, ell + 1):
                column = np.zeros(mol.nao, dtype=complex)
                column[functions[:, ell + abs(m)]] += radial
                column[functions[:, ell - abs(m)]] += 1j * np.sign(m) * radial
                mirror.append(len(columns) - 2 * m)
                columns.append(column / np.sqrt(2 if m else 1))
                labels.append((m, ell % 2))
    return np.transpose(columns), np.array(labels), np.array(mirror)


def _real(integrals: np.ndarray) -> np.ndarray:
    assert abs(integrals.imag).max() < ROUNDING
    return np.where(abs(integrals.real) < 1e-13, 0, integrals.real)
