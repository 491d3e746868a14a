r"""The Schur matrix's triangular factor from a QR factorisation, for when the matrix itself has lost its digits.

$H = B^T B$, where column $j$ of $B$ is the packed $R^T A_j R$. At large U the condition number of $H$ passes 1e16
before the energy has converged, but that of $B$ is only its root. This costs several times as much as Cholesky's route.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.methods.interior_point.elimination import Elimination
from rdmcvx.sdp.program import triangle
from rdmcvx.sdp.tolerances import DEPENDENT, EPSILON

_CHUNK_ENTRIES = 2**18  # of the matrices that are transformed at once
_ROWS_AT_ONCE = 4096  # of B that are folded into the factor between two looks at the clock
_MOST_ENTRIES = 2**27  # of one block's rows of B, or of the factor: a gigabyte
_LAPACK_PANEL = 32  # the usual block size of LAPACK's QR factorisations


def is_affordable(scaled: ScaledProgram) -> bool:
    largest_order = max(batch.size for batch in scaled.cones.batches)
    return scaled.variables * max(largest_order**2 // 2, scaled.variables) <= _MOST_ENTRIES


def triangular_factor(scaled: ScaledProgram, factors: Sequence[np.ndarray], elimination: Elimination) -> np.ndarray:
    """The column-major, lower triangular L with L L^T = T^T H T, for one stack of R for each batch."""
    upper = np.zeros((scaled.variables, scaled.variables), order="F")
    for rows in _rows_of_root(scaled, factors):
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            scaled.cones.workers.check_time()
            band = rows[start : start + _ROWS_AT_ONCE]
            elimination.reduce_forms(band)
            upper = _folded(upper, band)
    # Basic variables, and directions that enter no block, must not make the factor singular.
    lengths = np.linalg.norm(upper, axis=0)
    dependent = np.abs(upper.diagonal()) <= DEPENDENT * lengths
    floor = np.where(dependent, lengths, EPSILON * lengths)
    floor[elimination.idle | (lengths == 0)] = lengths.max() or 1.0
    upper = _folded(upper, np.diag(floor), triangular=True)
    return np.asfortranarray(upper.T)


def _folded(upper: np.ndarray, rows: np.ndarray, triangular: bool = False) -> np.ndarray:
    """The triangular factor of `upper` stacked on more rows, which may be a triangle themselves. In place."""
    size = len(upper)
    factor, *_ = la.lapack.dtpqrt(size if triangular else 0, min(size, _LAPACK_PANEL), upper, rows, overwrite_a=True)
    return factor


def _rows_of_root(scaled: ScaledProgram, factors: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """The rows of B, block by block."""
    for batch, stack in zip(scaled.cones.batches, factors, strict=True):
        if batch.size == 1:
            inequalities = scaled.matrix[batch.entries]
            for start in range(0, batch.count, _ROWS_AT_ONCE):
                band = slice(start, start + _ROWS_AT_ONCE)
                yield inequalities[band].toarray() * stack[band, 0] ** 2
        else:
            for entries, factor in zip(batch.block_entries(), stack, strict=True):
                yield _transformed(sp.csr_array(scaled.matrix[entries].T), factor, scaled.cones.workers).T


def _transformed(by_variable: sp.csr_array, factor: np.ndarray, workers: Workers) -> np.ndarray:
    """The packed R^T A_j R from the packed A_j, both with shape (variables, packed entries)."""
    size = len(factor)
    rows, columns, scale = triangle(size)
    result = np.empty(by_variable.shape)
    count = max(1, _CHUNK_ENTRIES // size**2)
    for start in range(0, len(result), count):
        workers.check_time()
        chunk = slice(start, start + count)
        upper_triangles = by_variable[chunk].toarray() / scale
        matrices = np.empty((len(upper_triangles), size, size))
        matrices[:, rows, columns] = matrices[:, columns, rows] = upper_triangles
        result[chunk] = (factor.T @ matrices @ factor)[:, rows, columns] * scale
    return result
