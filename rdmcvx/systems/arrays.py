"""Checks on the arrays that builders are given."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError, require_memory, warn
from rdmcvx.linalg import real_if_possible
from rdmcvx.systems.neglect import norm_limit

# Two entries that should be equal may differ by this share of the largest entry, as in data printed to eight digits.
# They are then averaged, and the change is charged.
INPUT_ROUNDING = 1e-7
# Imaginary parts below this, relative to the largest entry, are what complex arithmetic leaves on real numbers.
_IMAGINARY_NOISE = 1e-12
# Orthonormalising amplifies rounding errors by the inverse of the overlap's lowest eigenvalue, so that has a floor.
_LINEAR_DEPENDENCE = 1e-9
# The peak memory of building a System. `python -m validation.builder_memory` measures about 320 and 410.
BYTES_PER_ORBITAL_PAIR = 600
BYTES_PER_INTEGRAL = 400
# More orbitals than this count as this many, which keeps the estimate within the range of a float.
_ABSURDLY_MANY_ORBITALS = 10**12


class SymmetricMatrix(NamedTuple):
    """The symmetric, or Hermitian, part of a given matrix, and a limit on the norm of the part that was dropped."""

    matrix: np.ndarray
    dropped_norm: float


def real_array(name: str, value: object) -> np.ndarray:
    """`value` as an array of finite floats. It may be the caller's own array, so copy it to keep it."""
    array = number_array(name, value)
    if np.iscomplexobj(array):
        raise InputError(f"{name} is complex, and must be real")
    return array


def number_array(name: str, value: object) -> np.ndarray:
    """The same for an array that may be complex. It is real if its imaginary parts are only noise."""
    try:
        array = sp.coo_array(value).toarray() if sp.issparse(value) else np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers with rows of equal length") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers only")
    if not np.isfinite(array).all():
        raise InputError(f"{name} has a value that is not finite")
    if np.iscomplexobj(array) and array.imag.any():
        imaginary = abs(array.imag).max()
        if imaginary > _IMAGINARY_NOISE * abs(array).max():
            return np.asarray(array, dtype=complex)
        warn(f"{name} has imaginary parts of up to {imaginary:.1e}, which are dropped")
    return np.asarray(array.real, dtype=float)


def symmetric_matrix(name: str, value: object, size: int | None = None) -> SymmetricMatrix:
    """`value` as a real symmetric matrix, of order `size` if that is given."""
    return hermitian_matrix(name, real_array(name, value), size)


def hermitian_matrix(name: str, value: object, size: int | None = None) -> SymmetricMatrix:
    """The same for a matrix that may be complex."""
    matrix = number_array(name, value)
    if matrix.ndim != 2 or not matrix.size or matrix.shape != (size or len(matrix),) * 2:
        expected = f"{size} x {size}" if size else "square"
        raise InputError(f"{name} must be a {expected} matrix, not an array of shape {matrix.shape}")
    difference = abs(matrix - matrix.conj().T)
    if difference.max() > INPUT_ROUNDING * abs(matrix).max():
        i, j = np.unravel_index(difference.argmax(), matrix.shape)
        raise InputError(f"{name} is not Hermitian: [{i}, {j}] is {matrix[i, j]:g}, but [{j}, {i}] is {matrix[j, i]:g}")
    return SymmetricMatrix(real_if_possible((matrix + matrix.conj().T) / 2), norm_limit(difference) / 2)


def one_each(name: str, value: object, size: int) -> np.ndarray:
    """One number for each of `size` orbitals. A single number stands for all."""
    array = real_array(name, value)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} must be one number or a list of {size}, not an array of shape {array.shape}")
    return np.broadcast_to(array, size).copy()


def inverse_root(overlap: np.ndarray) -> np.ndarray:
    """$S^{-1/2}$, which orthonormalises orbitals with the least change (Lowdin's method)."""
    values, vectors = np.linalg.eigh(overlap)
    if values[0] < _LINEAR_DEPENDENCE:
        raise InputError(f"the basis is linearly dependent: its overlap matrix has the eigenvalue {values[0]:.1e}")
    return (vectors / np.sqrt(values)) @ vectors.T


def require_hamiltonian_memory(orbitals: int, integrals: int = 0) -> None:
    """Refuse a Hamiltonian that cannot be stored, given its number of non-zero two-electron integrals."""
    pairs = min(orbitals, _ABSURDLY_MANY_ORBITALS) ** 2
    needed = BYTES_PER_ORBITAL_PAIR * pairs + BYTES_PER_INTEGRAL * integrals
    require_memory(needed, f"a Hamiltonian on {orbitals:,} orbitals")
