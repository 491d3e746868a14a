"""A set of orbitals, with all that choosing an active space needs to know of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.errors import InputError, warn
from rdmcvx.systems.arrays import real_array

if TYPE_CHECKING:
    from pyscf.gto import Mole

# Given orbitals whose overlap is off by more than this belong to another geometry or basis, and are refused.
_NOT_ORTHONORMAL = 1e-4
# An error of the overlap beyond this is more than rounding, so orthonormalising is worth a warning.
_OVERLAP_NOISE = 1e-8
# An orbital belongs to an irrep if no more than this share of its squared coefficients lies in others.
_IMPURITY = 1e-8


@dataclass(frozen=True, eq=False)
class Orbitals:
    """Orthonormal orbitals, from the most to the least occupied.

    Attributes:
        coefficients: Of shape (atomic orbitals, orbitals).
        electrons: How many the whole molecule has of each spin.
        levels: Their energies or whatever else ranks them, if that is known. Equal levels make a degenerate shell.
        mol: The molecule with its point group. It is None for a cell or a model Hamiltonian.
        atom_names: Each atom of `mol` by its number and its label in the user's geometry, as in "0 N1".
    """

    coefficients: np.ndarray
    electrons: tuple[int, int]
    levels: np.ndarray | None = None
    mol: Mole | None = None
    atom_names: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return self.coefficients.shape[1]

    def irreps(self) -> np.ndarray | None:
        """PySCF's number for the irrep of each orbital, or None if they are not adapted to a point group."""
        if self.mol is None or not self.mol.symmetry:
            return None
        squares = np.linalg.solve(np.hstack(self.mol.symm_orb), self.coefficients) ** 2
        starts = np.cumsum([0, *(block.shape[1] for block in self.mol.symm_orb[:-1])])
        weights = np.add.reduceat(squares, starts)
        if (weights.max(axis=0) < (1 - _IMPURITY) * weights.sum(axis=0)).any():
            return None
        return np.array(self.mol.irrep_id)[weights.argmax(axis=0)]


def checked_orbitals(overlap: np.ndarray, orbitals: object) -> np.ndarray:
    """The user's own orbitals, if they fit the basis with this overlap matrix and are nearly orthonormal."""
    matrix = real_array("orbitals", orbitals)
    if matrix.ndim != 2 or len(matrix) != len(overlap) or not matrix.size:
        raise InputError(
            f"orbitals must be one matrix with {len(overlap)} rows, shared by both spins, not of shape {matrix.shape}: "
            "for unrestricted orbitals use from_integrals"
        )
    error = abs(matrix.T @ overlap @ matrix - np.eye(matrix.shape[1])).max()
    if error > _NOT_ORTHONORMAL:
        raise InputError(f"the orbitals are not orthonormal: their overlap is off by {error:.3g}")
    if error > _OVERLAP_NOISE:
        warn(f"the orbitals' overlap is off by {error:.1e}, so they are orthonormalised")
    return matrix
