"""A dense Cholesky factorisation that a time limit can interrupt."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from rdmcvx.sdp.kernels.workers import Workers

PANEL = 1024  # columns between two looks at the clock
SLOWEST_FLOPS = 5e9  # of one busy core; only to tell whether LAPACK is sure to finish in time


def cholesky(matrix: np.ndarray, workers: Workers) -> bool:
    """Overwrite the lower triangle of a column-major matrix by its factor. False if it is not positive definite."""
    size = len(matrix)
    factorise = la.get_lapack_funcs("potrf", [matrix])
    if size <= PANEL or size**3 / 3 < SLOWEST_FLOPS * workers.seconds_left:
        return not factorise(matrix, lower=True, clean=False, overwrite_a=True)[1]
    for start in range(0, size, PANEL):
        workers.check_time()
        panel = slice(start, start + PANEL)
        below = slice(start + PANEL, None)
        matrix[start:, panel] -= matrix[start:, :start] @ matrix[panel, :start].T
        matrix[panel, panel], failed = factorise(matrix[panel, panel], lower=True)
        if failed:
            return False
        if start + PANEL < size:
            transposed = matrix[below, panel].T
            matrix[below, panel] = la.solve_triangular(matrix[panel, panel], transposed, lower=True).T
    return True
