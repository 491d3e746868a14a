"""Orbitals in shells of real spherical harmonics: their symmetries, and the spherical part of their integrals.

`Shells` maps each angular momentum l to the numbers of its orbitals, as an array of shape (radial functions, 2 l + 1).
The code writes ell for l.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import scipy.sparse as sp

from rdmcvx.symmetry import Symmetry, from_rotations
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module, rotation_integrals
from rdmcvx.systems.irreps import PointGroup
from rdmcvx.tolerances import NOISE

if TYPE_CHECKING:
    from pyscf.gto import Mole

Shells: TypeAlias = dict[int, np.ndarray]

# A unit vector on no nodal surface of a real harmonic, so that each harmonic shows its sign there.
_GENERIC_DIRECTION = np.array([0.36, 0.48, 0.8])
# The quadrature is exact from any starting angle. This one avoids the planes on which harmonics vanish.
_FIRST_AZIMUTH = 0.1


def shells_of(momenta: np.ndarray) -> Shells:
    """From the angular momentum of each orbital, where the 2 l + 1 members of a shell are adjacent."""
    return {int(ell): np.flatnonzero(momenta == ell).reshape(-1, 2 * ell + 1) for ell in np.unique(momenta)}


def basis_momenta(mol: Mole) -> np.ndarray:
    """The angular momentum of each atomic orbital."""
    return np.repeat([mol.bas_angular(shell) for shell in range(mol.nbas)], np.diff(mol.ao_loc_nr()))


def radial_part(matrix: np.ndarray, members: np.ndarray) -> np.ndarray:
    """A matrix between the radial functions of one l, whose orbitals are `members`, averaged over m."""
    return matrix[members[:, None], members].mean(axis=2)


def spherical_matrix(radial_parts: dict[int, np.ndarray], shells: Shells) -> np.ndarray:
    """The matrix over all orbitals that has the given radial part for each l, and is diagonal in l and m."""
    size = sum(members.size for members in shells.values())
    matrix = np.zeros((size, size))
    for ell, members in shells.items():
        matrix[members[:, None], members] = radial_parts[ell][:, :, None]
    return matrix


def spherical_one_electron(matrix: np.ndarray, shells: Shells) -> np.ndarray:
    """The part of a matrix that commutes with rotations."""
    return spherical_matrix({ell: radial_part(matrix, members) for ell, members in shells.items()}, shells)


def spherical_two_electron(eri: np.ndarray, shells: Shells) -> np.ndarray:
    r"""The integrals (ij|kl), of shape (orbitals,) * 4, rebuilt in a form that rounding cannot make aspherical.

    By the multipole expansion of $1 / r_{12}$, they are radial integrals times Gaunt coefficients $G$:

    $$ (ab|cd) = \sum_k R^k_{n_a n_b n_c n_d} \sum_q G^{l_a l_b k}_{m_a m_b q} G^{l_c l_d k}_{m_c m_d q}. $$

    The angular factors of different $k$ are orthogonal, so each $R^k$ is found by projection.
    """
    gaunt = _gaunt_coefficients(max(shells))
    result = np.zeros_like(eri)
    for a, b, c, d in itertools.product(shells, repeat=4):
        multipoles = [k for k in _multipoles(a, b) if k in _multipoles(c, d)]
        if not multipoles:
            continue
        members = [shells[ell] for ell in (a, b, c, d)]
        where = np.ix_(*(orbitals.ravel() for orbitals in members))
        angular_factors = [np.tensordot(gaunt[a, b, k], gaunt[c, d, k], (2, 2)) for k in multipoles]
        result[where] = _projected(eri[where], members, angular_factors)
    return result


def atomic_symmetries(mol: Mole, shells: Shells) -> list[Symmetry]:
    """The rotations of orbitals in `shells`, and their inversion and two mirror planes."""
    symmetries = [from_rotations(list(_rotation_generators(mol, shells)))]
    x, y, z = _mirror_signs(mol.nao, shells)
    flips = [np.diag(signs) for signs in (x * y * z, x, y) if (signs < 0).any()]
    if flips:
        symmetries.append(Symmetry(flips, "point-group"))
    return symmetries


def atomic_point_group(shells: Shells) -> PointGroup:
    """D2h. PySCF's generators are the half turns about y and about z, and the inversion."""
    x, y, z = _mirror_signs(sum(members.size for members in shells.values()), shells)
    return PointGroup("D2h", tuple(sp.csr_array(np.diag(signs), dtype=float) for signs in (x * z, x * y, x * y * z)))


def _multipoles(a: int, b: int) -> range:
    """The k for which the product of harmonics of degrees a and b contains one of degree k."""
    return range(abs(a - b), a + b + 1, 2)


def _projected(block: np.ndarray, members: list[np.ndarray], angular_factors: list[np.ndarray]) -> np.ndarray:
    """The part of a block of integrals that is a sum of radial integrals times the angular factors [ma, mb, mc, md]."""
    radial_and_m = [size for orbitals in members for size in orbitals.shape]
    separated = block.reshape(radial_and_m).transpose(0, 2, 4, 6, 1, 3, 5, 7)  # four radial axes, then four of m
    rebuilt = np.zeros_like(separated)
    for factor in angular_factors:
        angular = np.where(abs(factor) < NOISE, 0, factor)
        radial = np.tensordot(separated, angular, 4) / np.vdot(angular, angular)
        rebuilt += np.multiply.outer(radial, angular)
    return rebuilt.transpose(0, 4, 1, 5, 2, 6, 3, 7).reshape(block.shape)


def _harmonics(directions: np.ndarray, highest: int) -> list[np.ndarray]:
    """The real spherical harmonics [l][m, direction], ordered as PySCF's orbitals."""
    return pyscf_module("symm.sph").real_sph_vec(directions, highest, reorder_p=True)


def _gaunt_coefficients(highest: int) -> dict[tuple[int, int, int], np.ndarray]:
    """The integrals [ma, mb, q] of three harmonics over the sphere, by their degrees (a, b, k), for a, b <= highest."""
    directions, weights = _sphere_quadrature(4 * highest)
    harmonics = _harmonics(directions, 2 * highest)
    table = {}
    for a, b in itertools.product(range(highest + 1), repeat=2):
        for k in _multipoles(a, b):
            table[a, b, k] = (harmonics[a][:, None] * harmonics[b]) @ (weights * harmonics[k]).T
    return table


def _sphere_quadrature(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors, of shape (points, 3), and weights that integrate polynomials up to an even degree exactly."""
    heights, height_weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    azimuths = np.linspace(0, 2 * np.pi, degree + 1, endpoint=False) + _FIRST_AZIMUTH
    z = np.repeat(heights, len(azimuths))
    angle = np.tile(azimuths, len(heights))
    radius = np.sqrt(1 - z**2)
    weights = np.repeat(height_weights, len(azimuths)) * 2 * np.pi / len(azimuths)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z]), weights


def _rotation_generators(mol: Mole, shells: Shells) -> np.ndarray:
    """i Lx, i Ly and i Lz, of shape (3, orbitals, orbitals). All shells of one l rotate as the basis's first does."""
    basis_shells = shells_of(basis_momenta(mol))
    in_basis = rotation_integrals(mol)
    generators = np.zeros((3, mol.nao, mol.nao))
    for ell, members in shells.items():
        first = basis_shells[ell][0]
        generators[:, members[:, :, None], members[:, None]] = in_basis[:, None, first[:, None], first]
    return generators


def _mirror_signs(orbitals: int, shells: Shells) -> np.ndarray:
    """The sign that each orbital gains when x, y or z is reversed, of shape (3, orbitals)."""
    mirrored = _GENERIC_DIRECTION * (1 - 2 * np.eye(3))
    harmonics = _harmonics(np.vstack([_GENERIC_DIRECTION, mirrored]), max(shells))
    signs = np.zeros((3, orbitals))
    for ell, members in shells.items():
        original, images = np.hsplit(harmonics[ell], [1])
        signs[:, members] = np.sign(images * original).T[:, None]
    return signs
