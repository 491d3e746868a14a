r"""A sparse factor of the weighted overlap $S = A^T W A$ on the null space, for a diagonal $W$."""

from __future__ import annotations

import logging

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rdmcvx.linalg import row_norms
from rdmcvx.sdp.kernels.linear import Map, NullSpace

_log = logging.getLogger(__name__)

# Longer lines of the map would fill the factor, and count only through their diagonal.
LONGEST_LINE = 200
# No factor is made if it might have more than this many entries for each of the map and the overlap.
MOST_FILL = 20
# Added to the unit diagonal and subtracted from that of the equalities, so that the matrix has an LDL factor in any
# order. It is near the root of the rounding unit, where the errors from the shift and from small pivots are alike.
_REGULARISATION = 1e-9


def factorised_overlap(
    matrix: sp.csr_array, roots: np.ndarray, diagonal: np.ndarray, null_space: NullSpace
) -> Map | None:
    r"""Nearly the inverse of $S$ on the null space, or None if its factor cannot be had.

    It solves with a sparse LDL factor of the quasi-definite matrix
    $\begin{pmatrix} S + \epsilon & E^T \\ E & -\epsilon \end{pmatrix}$, scaled so that $S$ has a unit diagonal and $E$
    unit rows.

    Args:
        matrix: $A$.
        roots: The square roots of the diagonal of $W$.
        diagonal: The diagonal of $S$.
        null_space: That of $E$.

    Returns:
        The solver. Its right side must lie in the null space, and its solution does.
    """
    import qdldl

    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    is_short = np.diff(matrix.indptr) <= LONGEST_LINE
    lines = sp.csr_array(sp.diags_array(np.where(is_short, roots, 0.0)) @ matrix @ sp.diags_array(scale))
    overlap = sp.csr_array(lines.T @ lines)
    overlap += sp.diags_array(1 + _REGULARISATION - overlap.diagonal())  # The long lines keep their diagonal.
    if _envelope(overlap) > MOST_FILL * (matrix.nnz + overlap.nnz):
        _log.debug("the factor of the overlap would be too large")
        return None

    equalities = null_space.rows @ sp.diags_array(scale)
    equalities = sp.diags_array(1 / row_norms(equalities)) @ equalities
    count = equalities.shape[0]
    corner = -_REGULARISATION * sp.eye_array(count)
    upper = sp.block_array([[sp.triu(overlap), equalities.T], [None, corner]], format="csc")
    try:
        factor = qdldl.Solver(upper, upper=True)
    except RuntimeError:  # Rounding has made a pivot exactly zero.
        return None

    def solve(right_side: np.ndarray) -> np.ndarray:
        padded = np.concatenate([scale * right_side, np.zeros(count)])
        return null_space.remainder(scale * factor.solve(padded)[: len(scale)])

    return solve


def _envelope(matrix: sp.csr_array) -> int:
    """The entries between the diagonal and the first of each row, in an order that makes the band narrow.

    A factor in that order lies within them. The factorisation finds its own order, which as a rule is better, but it
    cannot be asked for the size beforehand, nor be interrupted.
    """
    place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    first = np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1])
    return int((place - first).sum())
