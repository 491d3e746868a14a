"""Atoms and their isoelectronic ions, in exactly spherical orbitals."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import scipy.linalg

from rdmcvx.errors import InputError, finite_number, require_memory
from rdmcvx.symmetry import Symmetry, from_rotations
from rdmcvx.systems.arrays import inverse_root
from rdmcvx.systems.from_arrays import as_integrals, with_default_spin
from rdmcvx.systems.geometry import build_mol, element_symbol, load_basis, pyscf_module
from rdmcvx.systems.origins import Molecule
from rdmcvx.systems.system import System, with_origin

# For each angular momentum l, the numbers of its orbitals as an array [radial function, m].
Shells = dict[int, np.ndarray]


def atom(element: str | int, basis: Any, *, Z: float | None = None, spin: float | str | None = None) -> System:
    """The N electrons of the neutral `element` around a nucleus of charge `Z`, by default N.

    The exponents of the element's basis are scaled by (Z / N)^2. The orbitals are those of spherically averaged
    Hartree-Fock, in order of energy, in shells of real spherical harmonics. `spin` is S, by default the lowest.
    """
    symbol = element_symbol(element)
    if not (electrons := pyscf_module("gto").charge(symbol)):
        raise InputError(f"{element!r} has no electrons")
    charge = float(electrons) if Z is None else finite_number("Z", Z)
    if not 0.01 <= charge <= 1000:
        raise InputError(f"Z must lie between 0.01 and 1000, not {Z!r}")
    scale = (charge / electrons) ** 2
    scaled = [
        [[row[0] * scale, *row[1:]] if isinstance(row, list | tuple) else row for row in shell]
        for shell in load_basis(basis, symbol)
    ]
    mol = build_mol([(symbol, [0.0, 0.0, 0.0])], {symbol: scaled})
    require_memory(50 * mol.nao**4, f"an atom in a basis of {mol.nao} functions")

    ao2mo = pyscf_module("ao2mo")
    one_electron = mol.intor_symmetric("int1e_kin") + charge / electrons * mol.intor_symmetric("int1e_nuc")
    repulsion = mol.intor("int2e", aosym="s8")
    orbitals, shells = _spherical_orbitals(mol, one_electron, repulsion)
    # The exact integrals are symmetric and spherical, so these projections remove only our own rounding errors.
    h1 = _spherical_part(orbitals.T @ one_electron @ orbitals, shells)
    h1 = (h1 + h1.T) / 2
    eri = _spherical_repulsion(ao2mo.restore(1, ao2mo.full(repulsion, orbitals), mol.nao), shells)

    name = symbol if charge == electrons else f"{symbol}-like ion, Z = {charge:g}"
    system = with_default_spin(as_integrals(h1, eri), electrons, electrons % 2, spin, _symmetries(mol, shells), name)
    return with_origin(system, Molecule(mol, orbitals, orbitals[:, :0], np.array([charge])))


def _shells(momenta: np.ndarray) -> Shells:
    """From the angular momentum of each orbital, where the 2 l + 1 members of a shell are adjacent."""
    return {int(ell): np.flatnonzero(momenta == ell).reshape(-1, 2 * ell + 1) for ell in np.unique(momenta)}


def _atomic_shells(mol: Any) -> Shells:
    return _shells(np.repeat([mol.bas_angular(shell) for shell in range(mol.nbas)], np.diff(mol.ao_loc_nr())))


def _radial(matrix: np.ndarray, members: np.ndarray) -> np.ndarray:
    return matrix[members[:, None], members].mean(axis=2)


def _spherical_part(matrix: np.ndarray, shells: Shells) -> np.ndarray:
    result = np.zeros_like(matrix)
    for members in shells.values():
        result[members[:, None], members] = _radial(matrix, members)[:, :, None]
    return result


def _spherical_orbitals(mol: Any, one_electron: np.ndarray, repulsion: np.ndarray) -> tuple[np.ndarray, Shells]:
    """Hartree-Fock with open shells spread evenly. It only chooses the basis, so it need not converge."""
    shells, overlap = _atomic_shells(mol), mol.intor_symmetric("int1e_ovlp")
    roots = {ell: inverse_root(_radial(overlap, members)) for ell, members in shells.items()}
    configuration = dict(enumerate(pyscf_module("data.elements").NRSRHF_CONFIGURATION[mol.nelectron]))
    mixer, fock = pyscf_module("lib").diis.DIIS(mol, incore=True), one_electron
    for _ in range(100):
        orbitals, energies, filling = np.zeros_like(fock), np.zeros(mol.nao), np.zeros(mol.nao)
        for ell, members in shells.items():
            levels, vectors = scipy.linalg.eigh(roots[ell] @ _radial(fock, members) @ roots[ell])
            orbitals[members[:, None], members] = (roots[ell] @ vectors)[:, :, None]
            energies[members] = levels[:, None]
            per_orbital = configuration.get(ell, 0) / (2 * ell + 1)
            filling[members] = np.clip(per_orbital - 2 * np.arange(len(members)), 0, 2)[:, None]
        density = (orbitals * filling) @ orbitals.T
        coulomb, exchange = pyscf_module("scf").hf.dot_eri_dm(repulsion, density, hermi=1)
        fock = one_electron + coulomb - exchange / 2
        gradient = fock @ density @ overlap - overlap @ density @ fock
        if abs(gradient).max() < 1e-9 * abs(fock).max():
            break
        fock = mixer.update(fock, xerr=gradient / abs(fock).max() * 1e3)
    momenta = np.zeros(mol.nao, dtype=int)
    for ell, members in shells.items():
        momenta[members] = ell
    order = np.lexsort((energies, -np.ceil(filling)))
    return orbitals[:, order], _shells(momenta[order])


def _harmonics(directions: np.ndarray, highest: int) -> list[np.ndarray]:
    """The real spherical harmonics [l][m, direction], ordered as PySCF's orbitals."""
    return pyscf_module("symm.sph").real_sph_vec(directions, highest, reorder_p=True)


def _gaunt(highest: int) -> dict[tuple[int, int, int], np.ndarray]:
    """The integrals of Y_a Y_b Y_k over the sphere for a, b up to `highest`, by a quadrature that is exact."""
    heights, weights = np.polynomial.legendre.leggauss(2 * highest + 1)
    angles = np.linspace(0, 2 * np.pi, 4 * highest + 1, endpoint=False) + 0.1
    z, angle = (grid.ravel() for grid in np.meshgrid(heights, angles, indexing="ij"))
    radius, weights = np.sqrt(1 - z**2), np.repeat(weights, len(angles)) * 2 * np.pi / len(angles)
    y = _harmonics(np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z]), 2 * highest)
    table = {}
    for a, b in itertools.product(range(highest + 1), repeat=2):
        for k in range(abs(a - b), a + b + 1, 2):
            table[a, b, k] = (y[a][:, None] * y[b]) @ (weights * y[k]).T
    return table


def _spherical_repulsion(eri: np.ndarray, shells: Shells) -> np.ndarray:
    """The integrals rebuilt as radial integrals times Gaunt coefficients, which rounding cannot make aspherical."""
    gaunt, result = _gaunt(max(shells)), np.zeros_like(eri)
    for a, b, c, d in itertools.product(shells, repeat=4):
        orders = [k for k in range(abs(a - b), a + b + 1, 2) if (c, d, k) in gaunt]
        if not orders:
            continue
        where = np.ix_(*(shells[ell].ravel() for ell in (a, b, c, d)))
        split = [size for ell in (a, b, c, d) for size in shells[ell].shape]
        block = eri[where].reshape(split).transpose(0, 2, 4, 6, 1, 3, 5, 7)
        rebuilt = np.zeros_like(block)
        for k in orders:
            angular = np.tensordot(gaunt[a, b, k], gaunt[c, d, k], (2, 2))
            angular[abs(angular) < 1e-13] = 0
            rebuilt += np.multiply.outer(np.tensordot(block, angular, 4) / np.vdot(angular, angular), angular)
        result[where] = rebuilt.transpose(0, 4, 1, 5, 2, 6, 3, 7).reshape([shells[ell].size for ell in (a, b, c, d)])
    return result


def _symmetries(mol: Any, shells: Shells) -> list[Symmetry]:
    atomic, moments = _atomic_shells(mol), mol.intor("int1e_cg_irxp")
    rotations, mirrors = np.zeros((3, mol.nao, mol.nao)), np.zeros((3, mol.nao))
    point = np.array([0.36, 0.48, 0.8])
    values = _harmonics(np.vstack([point, point * (1 - 2 * np.eye(3))]), max(shells))
    for ell, members in shells.items():
        first = atomic[ell][0]
        rotations[:, members[:, :, None], members[:, None]] = moments[:, None, first[:, None], first]
        mirrors[:, members] = np.sign(values[ell][:, 1:] * values[ell][:, :1]).T[:, None]
    flips = [np.diag(signs) for signs in (mirrors.prod(axis=0), *mirrors[:2]) if (signs < 0).any()]
    return [from_rotations(list(rotations)), *([Symmetry(flips, "point-group")] if flips else [])]
