"""Checks on the arrays that builders are given."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError, require_memory
from rdmcvx.systems.neglect import norm_limit

# Differences below this, relative to the largest entry, are rounding errors. They are averaged away, and charged.
ASYMMETRY = 1e-7
# Imaginary parts below this, relative to the largest entry, are what complex arithmetic leaves on real numbers.
_IMAGINARY_NOISE = 1e-12


def real_array(name: str, value: Any) -> np.ndarray:
    """`value` as an array of finite floats. It may be the caller's own array, so copy it to keep it."""
    try:
        array = value.toarray() if sp.issparse(value) else np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers with rows of equal length") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers only")
    if not np.isfinite(array).all():
        raise InputError(f"{name} has a value that is not finite")
    if array.dtype.kind == "c" and (imaginary := abs(array.imag).max(initial=0)):
        if imaginary > _IMAGINARY_NOISE * abs(array).max():
            raise InputError(f"{name} is complex: only real Hamiltonians are supported")
        warnings.warn(f"{name} has imaginary parts of up to {imaginary:.1e}, which are dropped", stacklevel=3)
    return np.asarray(array.real, dtype=float)


def symmetric_matrix(name: str, value: Any, size: int | None = None) -> tuple[np.ndarray, float]:
    """`value` as a real symmetric matrix, of order `size` if that is given, and a limit on the norm of the change."""
    matrix = real_array(name, value)
    if matrix.ndim != 2 or not matrix.size or matrix.shape != (size or len(matrix),) * 2:
        expected = f"{size} x {size}" if size else "square"
        raise InputError(f"{name} must be a {expected} matrix, not an array of shape {matrix.shape}")
    difference = abs(matrix - matrix.T)
    if difference.max() > ASYMMETRY * abs(matrix).max():
        i, j = np.unravel_index(difference.argmax(), matrix.shape)
        raise InputError(f"{name} is not Hermitian: [{i}, {j}] is {matrix[i, j]:g}, but [{j}, {i}] is {matrix[j, i]:g}")
    return (matrix + matrix.T) / 2, norm_limit(difference) / 2


def one_each(name: str, value: Any, size: int) -> np.ndarray:
    """One number for each of `size` orbitals. A single number stands for all."""
    array = real_array(name, value)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} must be one number or a list of {size}, not an array of shape {array.shape}")
    return np.broadcast_to(array, size).copy()


def require_room(orbitals: int, integrals: int = 0) -> None:
    """Refuse a Hamiltonian that cannot be stored. Both factors are measured peaks of building a `System`."""
    needed = 600 * min(orbitals, 10**12) ** 2 + 400 * integrals
    require_memory(needed, f"a Hamiltonian on {orbitals:,} orbitals")


def inverse_root(overlap: np.ndarray) -> np.ndarray:
    """S^(-1/2), which orthonormalises orbitals with the least change."""
    values, vectors = np.linalg.eigh(overlap)
    if values[0] < 1e-9:
        raise InputError(f"the basis is linearly dependent: its overlap matrix has the eigenvalue {values[0]:.1e}")
    return (vectors / np.sqrt(values)) @ vectors.T
