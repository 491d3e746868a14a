"""The point-group operations that a molecule's orbitals and integrals have."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from rdmcvx.symmetry import Symmetry
from rdmcvx.systems.integrals import SYMMETRY_NOISE, Integrals


def with_point_group(mol: Any) -> Any:
    """A copy of a PySCF molecule with its symmetry detected, or with none if PySCF cannot settle on one."""
    for choice in ("D2h" if mol.natm == 1 else True, False):
        symmetric = mol.copy()
        symmetric.symmetry, symmetric.symmetry_subgroup, symmetric.verbose = choice, None, 0
        try:
            return symmetric.build(dump_input=False, parse_arg=False)
        except (RuntimeError, IndexError, ValueError, AssertionError):
            if not choice:
                raise
    raise AssertionError


def symmetrised(
    mol: Any, orbitals: np.ndarray, integrals: Integrals, electrons: int
) -> tuple[Integrals, list[Symmetry]]:
    """The integrals without the rounding errors that break symmetry, and the symmetries.

    An operation is kept only if it permutes the orbitals up to signs and changes no integral by more than noise. So a
    geometry that is only nearly symmetric, or an active space that splits a degenerate shell, loses that operation.
    The noise is charged to the bound.
    """
    flips, spanned = [], {0}
    for mask, matrix in _sign_operations(mol, orbitals).items():
        if mask in spanned:
            continue
        cleaned, change = integrals.averaged(matrix, 2)
        if change <= SYMMETRY_NOISE and integrals.can_afford(cleaned, electrons):
            integrals, spanned = cleaned, spanned | {mask ^ other for other in spanned}
            flips += [matrix] * bool(abs(matrix.trace()) < len(matrix))
    symmetries = [Symmetry(flips, "point-group")] if flips else []
    if (generator := _axial_generator(mol, orbitals)) is not None:
        # Two-body terms change Lz by at most 4 m, so a rotation of higher order conserves Lz itself.
        order = 4 * int(abs(generator).max()) + 1
        rotation = scipy.linalg.expm(2 * np.pi / order * generator)
        cleaned, change = integrals.averaged(rotation, order)
        if change <= SYMMETRY_NOISE and integrals.can_afford(cleaned, electrons):
            integrals, symmetries = cleaned, [*symmetries, Symmetry([rotation], "axial")]
    return integrals, symmetries


def _sign_operations(mol: Any, orbitals: np.ndarray) -> dict[int, np.ndarray]:
    """The operations of D2h or a subgroup, numbered so that they multiply by exclusive or."""
    if not mol.symmetry:
        return {}
    adapted = np.hstack(mol.symm_orb)
    irreps = np.repeat(np.array(mol.irrep_id) % 10, [block.shape[1] for block in mol.symm_orb])
    left, right = orbitals.T @ mol.intor_symmetric("int1e_ovlp") @ adapted, np.linalg.solve(adapted, orbitals)
    operations = {}
    for mask in (1, 2, 4, 3, 5, 6, 7):
        characters = np.array([(-1) ** (int(irrep) & mask).bit_count() for irrep in irreps])
        matrix = _whole((left * characters) @ right)
        if matrix is not None and mask < 2 ** int(irreps.max()).bit_length() and (abs(matrix).sum(axis=0) == 1).all():
            operations[mask] = matrix
    return operations


def _axial_generator(mol: Any, orbitals: np.ndarray) -> np.ndarray | None:
    """i L along the axis of a linear molecule, if it joins the orbitals in pairs."""
    if mol.natm < 2:
        return None
    positions = mol.atom_coords()
    _, extents, axes = np.linalg.svd(positions - positions[0])
    if extents[1] > 1e-8:
        return None
    with mol.with_common_origin(positions[0]):
        generator = _whole(orbitals.T @ np.tensordot(axes[0], mol.intor("int1e_cg_irxp"), 1) @ orbitals)
    paired = generator is not None and np.count_nonzero(generator, axis=0).max() == 1
    return generator if paired else None


def _whole(matrix: np.ndarray) -> np.ndarray | None:
    return np.rint(matrix) if abs(matrix - np.rint(matrix)).max() < 1e-6 else None
