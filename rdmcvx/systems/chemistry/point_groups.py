"""The point-group operations that a molecule's orbitals and integrals have."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from rdmcvx.symmetry import Symmetry, symmetry_data
from rdmcvx.systems.chemistry.pyscf_access import overlap_matrix, rotation_integrals
from rdmcvx.systems.integrals import FORBIDDEN_INTEGRAL_NOISE, Integrals
from rdmcvx.systems.irreps import LINEAR_GROUPS, PointGroup, axial_rotation, in_d2h

if TYPE_CHECKING:
    from pyscf.gto import Mole

_log = logging.getLogger(__name__)

# The operations of D2h but the identity, numbered so that they multiply by exclusive or. Three generators come first.
_D2H_OPERATIONS = (1, 2, 4, 3, 5, 6, 7)
# These two only pick candidates. Whether an operation is a symmetry is decided on the integrals.
_NEARLY_WHOLE = 1e-6  # an entry of an operation's matrix in the orbitals
_OFF_AXIS = 1e-8  # bohr


def with_point_group(mol: Mole) -> Mole:
    """A copy of a PySCF molecule without symmetry, with its symmetry detected if PySCF can settle on one."""
    copy = mol.copy()
    copy.symmetry = "D2h" if mol.natm == 1 else True
    copy.symmetry_subgroup = None
    copy.verbose = 0
    try:
        # `build` would read the input again, and undo whatever the user has changed since.
        copy._build_symmetry()  # noqa: SLF001
    except (RuntimeError, LookupError, ValueError, AssertionError):
        return mol.copy()
    # The adapted functions are miscounted if PySCF has taken atoms with different bases for equivalent.
    return copy if sum(block.shape[1] for block in copy.symm_orb) == mol.nao else mol.copy()


def symmetrised(
    mol: Mole, orbitals: np.ndarray, integrals: Integrals, electrons: int
) -> tuple[Integrals, list[Symmetry]]:
    """The integrals without the rounding errors that break symmetry, and the symmetries.

    An operation is kept only if it permutes the orbitals up to signs and changes no integral by more than noise. So a
    geometry that is only nearly symmetric, or an active space that splits a degenerate shell, loses that operation.
    The noise is charged to the bound.

    Args:
        mol: The molecule, with its point group detected.
        orbitals: The orbitals of the integrals, of shape (atomic orbitals, orbitals).
        integrals: The Hamiltonian.
        electrons: Their number, on which the charge depends.
    """
    integrals, point_group = _with_d2h_subgroup(mol, orbitals, integrals, electrons)
    integrals, axial = _with_axial_rotations(mol, orbitals, integrals, electrons)
    return integrals, point_group + axial


def point_group_of(mol: Mole, orbitals: np.ndarray, symmetries: list[Symmetry]) -> PointGroup | None:
    """The molecule's point group in these orbitals, if the `symmetries` that `symmetrised` gave hold all of it."""
    by_name = {symmetry.name: symmetry_data(symmetry).matrices for symmetry in symmetries}
    kept = PointGroup("", by_name.get("point-group", ())).operations(orbitals.shape[1])
    matrices = _d2h_matrices(mol, orbitals)
    generators = []
    for operation in _generating_operations(mol):
        if operation not in matrices:
            return None
        generator = sp.csr_array(matrices[operation])
        if all(abs(generator.multiply(other).sum()) < orbitals.shape[1] for other in kept):  # it is none, up to a sign
            return None
        generators.append(generator)

    name = mol.groupname.replace("SO3", "D2h") if mol.symmetry else "C1"
    axial = _axial_generator(mol, orbitals)
    if axial is None or (axial.any() and "axial" not in by_name):
        return PointGroup(LINEAR_GROUPS.get(name, name), tuple(generators))
    return PointGroup(name, tuple(generators), sp.csr_array(axial))


def axial_integrals(mol: Mole) -> np.ndarray | None:
    """i L along the axis over the atomic orbitals, if the molecule is linear."""
    if mol.natm < 2:
        return None
    positions = mol.atom_coords()
    _, extents, axes = np.linalg.svd(positions - positions[0])
    if extents[1] > _OFF_AXIS:
        return None
    with mol.with_common_origin(positions[0]):
        return np.tensordot(axes[0], rotation_integrals(mol), 1)


def _generating_operations(mol: Mole) -> list[int]:
    """The operations 1, 2 and 4, as far as the basis has functions that they negate."""
    highest_irrep = max(in_d2h(int(irrep)) for irrep in mol.irrep_id) if mol.symmetry else 0
    return [1 << bit for bit in range(highest_irrep.bit_length())]


def _with_d2h_subgroup(
    mol: Mole, orbitals: np.ndarray, integrals: Integrals, electrons: int
) -> tuple[Integrals, list[Symmetry]]:
    generators = []
    group = {0}  # the operations that have been generated so far
    for operation, matrix in _d2h_matrices(mol, orbitals).items():
        if operation in group:
            continue
        cleaned = _averaged_if_symmetric(integrals, matrix, 2, electrons)
        if cleaned is None:
            continue
        integrals = cleaned
        group |= {operation ^ other for other in group}
        if abs(matrix.trace()) < len(matrix):  # one sign on all the orbitals tells no states apart
            generators.append(matrix)
    return integrals, [Symmetry(generators, "point-group")] if generators else []


def _with_axial_rotations(
    mol: Mole, orbitals: np.ndarray, integrals: Integrals, electrons: int
) -> tuple[Integrals, list[Symmetry]]:
    generator = _axial_generator(mol, orbitals)
    if generator is None or not generator.any():
        return integrals, []
    rotation, order = axial_rotation(generator)
    cleaned = _averaged_if_symmetric(integrals, rotation, order, electrons)
    if cleaned is None:
        return integrals, []
    return cleaned, [Symmetry([rotation], "axial")]


def _averaged_if_symmetric(integrals: Integrals, matrix: np.ndarray, order: int, electrons: int) -> Integrals | None:
    """The mean over the powers of an operation, or None if that changes more than noise or costs the bound too much."""
    cleaned, change = integrals.averaged(matrix, order)
    if change <= FORBIDDEN_INTEGRAL_NOISE and integrals.can_afford(cleaned, electrons):
        return cleaned
    _log.debug("an operation of order %d is not used: it changes an integral by %.1e", order, change)
    return None


def _d2h_matrices(mol: Mole, orbitals: np.ndarray) -> dict[int, np.ndarray]:
    """The operations of D2h or a subgroup that permute the orbitals up to signs, with their matrices.

    On PySCF's symmetry-adapted functions an operation is diagonal. Its character is -1 where the numbers of the
    operation and of the irrep have an odd number of bits in common.
    """
    if not mol.symmetry:
        return {}
    adapted = np.hstack(mol.symm_orb)
    irreps = np.repeat(in_d2h(np.array(mol.irrep_id)), [block.shape[1] for block in mol.symm_orb])
    group_order = 2 ** len(_generating_operations(mol))
    to_adapted = np.linalg.solve(adapted, orbitals)
    from_adapted = orbitals.T @ overlap_matrix(mol) @ adapted
    matrices = {}
    for operation in _D2H_OPERATIONS:
        if operation >= group_order:
            continue
        characters = np.array([(-1) ** (int(irrep) & operation).bit_count() for irrep in irreps])
        matrix = _as_whole_numbers((from_adapted * characters) @ to_adapted)
        if matrix is not None and (abs(matrix).sum(axis=0) == 1).all():
            matrices[operation] = matrix
    return matrices


def _axial_generator(mol: Mole, orbitals: np.ndarray) -> np.ndarray | None:
    """i L along the axis of a linear molecule, if it joins the orbitals in pairs or they are all sigma orbitals."""
    along_axis = axial_integrals(mol)
    if along_axis is None:
        return None
    generator = _as_whole_numbers(orbitals.T @ along_axis @ orbitals)
    if generator is None or np.count_nonzero(generator, axis=0).max() > 1:
        return None
    return generator


def _as_whole_numbers(matrix: np.ndarray) -> np.ndarray | None:
    rounded = np.rint(matrix)
    return rounded if abs(matrix - rounded).max() < _NEARLY_WHOLE else None
