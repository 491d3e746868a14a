"""The combination of some columns that leaves the highest bound: a constant, less the 1-norm of all other rows."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

# The least squares are solved this accurately, twice over. Directions beyond the condition number would get
# coefficients so large that their rounding costs more than they gain.
_LEAST_SQUARES = {"atol": 1e-11, "btol": 1e-11, "conlim": 1e7, "maxiter": 3000}
# The linear program only has to find which inequalities count, but its errors are charged if nothing improves on it.
_LINEAR_PROGRAM = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9}


def fitted_coefficients(matrix: sp.csr_array, target: np.ndarray, is_signed: np.ndarray) -> np.ndarray:
    """The x for which target - matrix @ x is most nearly its row 0 alone. Those that are signed are not negative."""
    coefficients = np.zeros(matrix.shape[1])
    used = _columns_that_may_cancel(matrix[1:], target[1:] != 0, is_signed)
    if is_signed.any():
        coefficients[used] = _by_linear_program(matrix[:, used], target, is_signed[used])
        used = used[~is_signed[used] | (coefficients[used] > 0)]
    start = coefficients.copy()
    fitted = matrix[1:][:, used]
    norms = np.sqrt(fitted.multiply(fitted).sum(axis=0))
    unit = sp.csr_array(fitted @ sp.diags_array(1 / np.where(norms > 0, norms, np.inf)))
    for _ in range(2 if unit.nnz else 0):  # The second pass removes the error of the first.
        rest = (target - matrix @ coefficients)[1:]
        size = abs(rest).max() or 1.0
        step = lsmr(unit, rest / size, **_LEAST_SQUARES)[0]
        coefficients[used] += size * step / np.where(norms > 0, norms, np.inf)
    coefficients[is_signed] = np.maximum(coefficients[is_signed], 0.0)

    def bound(x: np.ndarray) -> float:
        rest = target - matrix @ x
        return float(rest[0] - abs(rest[1:]).sum())

    return max(coefficients, start, key=bound)


def _columns_that_may_cancel(matrix: sp.csr_array, is_in_target: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """A column is of no use if it has a string that neither the remainder nor any other column has."""
    pattern = sp.csr_array(abs(matrix[np.flatnonzero(~is_in_target)]).sign())
    is_used = np.ones(matrix.shape[1], dtype=bool)
    while True:
        is_alone = is_used & ~is_kept & ((pattern @ is_used.astype(float) == 1) @ pattern > 0)
        if not is_alone.any():
            return np.flatnonzero(is_used)
        is_used &= ~is_alone


def _by_linear_program(matrix: sp.csr_array, target: np.ndarray, is_signed: np.ndarray) -> np.ndarray:
    """Many weights of inequalities cancel the remainder, and they leave different constants. This finds the highest."""
    from scipy.optimize import linprog

    size = abs(target[1:]).max(initial=0.0) or 1.0
    largest = abs(matrix).max(axis=0).toarray().ravel()
    scales = 1 / np.where(largest > 0, largest, 1.0)
    scaled = sp.csr_array(matrix @ sp.diags_array(scales))
    unit = sp.eye_array(len(target) - 1)
    solved = linprog(
        np.concatenate([scaled[[0]].toarray()[0], np.ones(2 * unit.shape[0])]),
        A_eq=sp.hstack([scaled[1:], unit, -unit]),
        b_eq=target[1:] / size,
        bounds=[(0 if signed else None, None) for signed in is_signed] + [(0, None)] * (2 * unit.shape[0]),
        options=_LINEAR_PROGRAM,
    )
    found = size * scales * solved.x[: len(scales)] if solved.success else np.zeros(len(scales))
    return np.where(is_signed, np.maximum(found, 0.0), found)
