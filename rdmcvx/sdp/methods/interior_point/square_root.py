"""The Schur matrix's triangular factor from a QR factorisation, for when the matrix itself has lost its digits.

H = B^T B, where column j of B is the packed R^T A_j R. At large U the condition number of H passes 1e16 before the
energy has converged, but that of B is only its root. This costs several times as much as Cholesky's route.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.sdp.kernels.linear import EPSILON
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.program import triangle

CHUNK_ENTRIES = 2**18  # of the matrices that are transformed at once
ROWS_AT_ONCE = 4096  # of B that are folded into the factor between two looks at the clock
MOST_ENTRIES = 2**27  # of one block's rows of B: a gigabyte


def affordable(problem: ScaledProgram) -> bool:
    largest = max(batch.size for batch in problem.cones.batches)
    return problem.program.variables * max(largest**2 // 2, problem.program.variables) <= MOST_ENTRIES


def triangular_factor(
    problem: ScaledProgram, factors: Sequence[np.ndarray], basic: np.ndarray, lift: np.ndarray
) -> np.ndarray:
    """The lower triangular L with L L^T = H, after the substitution v[basic] = lift @ v."""
    size = problem.program.variables
    upper = np.zeros((size, size), order="F")
    for rows in _scaled_rows(problem, factors):
        for start in range(0, len(rows), ROWS_AT_ONCE):
            problem.cones.workers.check_time()
            part = rows[start : start + ROWS_AT_ONCE]
            part += part[:, basic] @ lift
            part[:, basic] = 0.0
            upper = la.lapack.dtpqrt(0, min(size, 32), upper, part, overwrite_a=True)[0]
    # Basic variables, and directions that enter no block, must not make the factor singular.
    lengths = np.linalg.norm(upper, axis=0)
    floor = np.diag(np.where(lengths > 0, EPSILON * lengths, lengths.max() or 1.0))
    upper = la.lapack.dtpqrt(size, min(size, 32), upper, floor, overwrite_a=True)[0]
    return np.asfortranarray(upper.T)


def _scaled_rows(problem: ScaledProgram, factors: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """The rows of B, block by block."""
    for batch, stack in zip(problem.cones.batches, factors, strict=True):
        matrix = problem.matrix[batch.where]
        length = batch.size * (batch.size + 1) // 2
        if batch.size == 1:
            for start in range(0, batch.count, ROWS_AT_ONCE):
                part = slice(start, start + ROWS_AT_ONCE)
                yield matrix[part].toarray() * stack[part, 0] ** 2
        else:
            for number, factor in enumerate(stack):
                yield _transformed(problem, sp.csr_array(matrix[number * length : (number + 1) * length].T), factor)


def _transformed(problem: ScaledProgram, by_variable: sp.csr_array, factor: np.ndarray) -> np.ndarray:
    """The packed R^T A_j R as columns, from the packed A_j as rows."""
    size = len(factor)
    rows, columns, scale = triangle(size)
    result = np.empty(by_variable.shape)
    step = max(1, CHUNK_ENTRIES // size**2)
    for start in range(0, len(result), step):
        problem.cones.workers.check_time()
        packed = by_variable[start : start + step].toarray() / scale
        matrices = np.empty((len(packed), size, size))
        matrices[:, rows, columns] = matrices[:, columns, rows] = packed
        result[start : start + step] = (factor.T @ matrices @ factor)[:, rows, columns] * scale
    return result.T
