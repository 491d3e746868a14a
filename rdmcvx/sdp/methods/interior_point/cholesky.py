"""A dense Cholesky factorisation that a time limit can interrupt."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from rdmcvx.sdp.kernels.workers import Workers

# Columns between two looks at the clock.
PANEL = 1024
# Of one busy core. It only tells whether LAPACK is sure to finish in time.
SLOWEST_FLOPS = 5e9


def cholesky(matrix: np.ndarray, workers: Workers) -> bool:
    """Overwrite the lower triangle of a column-major matrix by its factor. False if it is not positive definite."""
    size = len(matrix)
    factorise = la.get_lapack_funcs("potrf", [matrix])
    if size <= PANEL or size**3 / 3 < SLOWEST_FLOPS * workers.seconds_left:
        _, failed = factorise(matrix, lower=True, clean=False, overwrite_a=True)
        return not failed
    for start in range(0, size, PANEL):
        workers.check_time()
        panel = slice(start, start + PANEL)
        below = slice(start + PANEL, None)
        matrix[start:, panel] -= matrix[start:, :start] @ matrix[panel, :start].T
        corner, failed = factorise(matrix[panel, panel], lower=True)
        if failed:
            return False
        matrix[panel, panel] = corner
        if start + PANEL < size:
            matrix[below, panel] = la.solve_triangular(corner, matrix[below, panel].T, lower=True).T
    return True
