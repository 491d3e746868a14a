"""Eigendecompositions in single precision, which take half the time.

NumPy computes them in double precision whatever it is given, and SciPy's wrapper keeps other threads waiting. So this
calls the LAPACK routine that SciPy exports for compiled code.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.linalg

# Below this order the call itself costs more than it saves.
_SMALLEST_ORDER = 24


def single_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rising eigenvalues and the eigenvectors, as columns, of a Hermitian matrix of `float32` or `complex64`."""
    order = len(matrix)
    if order < _SMALLEST_ORDER:
        return np.linalg.eigh(matrix)
    if matrix.dtype != np.float32:
        return scipy.linalg.eigh(matrix, driver="evd", check_finite=False)
    vectors = np.array(matrix.T, order="F")
    values = np.empty(order, dtype=np.float32)
    work = np.empty(1 + 6 * order + 2 * order**2, dtype=np.float32)
    integer_work = np.empty(3 + 5 * order, dtype=np.intc)
    size, work_size, integer_work_size, failure = (
        np.array(number, dtype=np.intc) for number in (order, len(work), len(integer_work), 0)
    )
    arguments = (size, vectors, size, values, work, work_size, integer_work, integer_work_size, failure)
    _ssyevd()(b"V", b"L", *(array.ctypes.data for array in arguments))
    if failure:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors


@cache
def _ssyevd() -> Callable[..., None]:
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__["ssyevd"]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    signature = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_char_p, *[ctypes.c_void_p] * 9)
    return signature(pointer_of(capsule, name_of(capsule)))
