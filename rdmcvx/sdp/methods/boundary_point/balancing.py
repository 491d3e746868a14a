r"""Row balancing: the congruence $Z \to D Z D$, $X \to D^{-1} X D^{-1}$ with a diagonal $D$ that makes the two alike.

The boundary-point iteration count grows with $|X| |Z|$. In a molecule, or in the site basis at large U, some rows hold
nearly all of $X$ and others nearly all of $Z$. With $D_{ii} = (X_{ii} / Z_{ii})^{1/4}$ both get the same diagonal, and
that product shrinks many times over. It amounts to a penalty of its own for each row.

Balancing also spoils the overlap's simple spectrum. So the balanced overlap, which typically has fewer entries than
the map, is formed and factorised. The method is then no longer matrix-free.
"""

from __future__ import annotations

import logging

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rdmcvx.linalg import row_norms
from rdmcvx.sdp.kernels.cones import Cones
from rdmcvx.sdp.kernels.linear import Map, norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.standard_form import BlockMap, StandardForm

_log = logging.getLogger(__name__)

# These three were chosen as the constants in `penalty` were. Diagonal entries of X and of Z below these shares of their
# mean are not told apart.
DUAL_FLOOR = 0.01
SLACK_FLOOR = 0.5
# The gain from which balanced rows beat an overlap that needs no iteration.
WORTHWHILE_GAIN = 15.0

# Longer lines of the map would fill the factor, and are left to conjugate gradients.
LONGEST_LINE = 200
# So is the whole overlap if its factor might have more than this many entries for each of the map and the overlap.
MOST_FILL = 20
# Added to the unit diagonal and subtracted from that of the equalities, so that the matrix has an LDL factor in any
# order. It is near the root of the rounding unit, where the errors from the shift and from small pivots are alike.
_REGULARISATION = 1e-9
# Gives a diagonal of zeros a positive mean, and leaves room to divide by that.
_LEAST_DIAGONAL = 1e-100


def balancing_factors(cones: Cones, slack: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """D[i] D[j] for each packed entry (i, j)."""

    def relative_diagonal(packed: np.ndarray) -> np.ndarray:
        diagonal = np.abs(packed[cones.diagonal]) + _LEAST_DIAGONAL
        return diagonal / diagonal.mean()

    ratios = (relative_diagonal(dual) + DUAL_FLOOR) / (relative_diagonal(slack) + SLACK_FLOOR)
    return cones.outer(ratios**0.25)


def is_worthwhile(factors: np.ndarray, slack: np.ndarray, dual: np.ndarray, overlap_is_simple: bool) -> bool:
    """Whether the factors shrink |X| |Z| enough. Any gain will do unless there is a simple overlap to lose."""
    balanced_product = norm(slack * factors) * norm(dual / factors)
    if not balanced_product:
        return False
    gain = norm(slack) * norm(dual) / balanced_product
    return gain > (WORTHWHILE_GAIN if overlap_is_simple else 1)


class _BalancedMap:
    """A `BlockMap` whose packed entries are multiplied by factors."""

    def __init__(self, plain: BlockMap, factors: np.ndarray) -> None:
        self._plain = plain
        self._factors = factors

    def apply(self, v: np.ndarray) -> np.ndarray:
        return self._factors * self._plain.apply(v)

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        return self._plain.adjoint(self._factors * packed)

    def column_squares(self, weights: np.ndarray) -> np.ndarray:
        return self._plain.column_squares(weights * self._factors**2)


def balanced_form(form: StandardForm, factors: np.ndarray) -> StandardForm:
    """The same program with Z multiplied by `factors`, and hence X divided by them."""
    block_map = _BalancedMap(form.block_map, factors)
    return StandardForm(form.cones, form.null_space, block_map, factors * form.constant, form.cost, form.balls)


def factorised_overlap(scaled: ScaledProgram, factors: np.ndarray) -> Map | None:
    r"""Nearly the inverse of the balanced overlap $S$ on the null space, or None if its factor cannot be had.

    It solves with a sparse LDL factor of the quasi-definite matrix
    $\begin{pmatrix} S + \epsilon & E^T \\ E & -\epsilon \end{pmatrix}$, scaled so that $S$ has a unit diagonal and $E$
    unit rows.
    """
    import qdldl

    diagonal = scaled.block_map.column_squares(factors**2)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    is_short = np.diff(scaled.matrix.indptr) <= LONGEST_LINE
    lines = sp.csr_array(sp.diags_array(np.where(is_short, factors, 0.0)) @ scaled.matrix @ sp.diags_array(scale))
    overlap = sp.csr_array(lines.T @ lines)
    overlap += sp.diags_array(1 + _REGULARISATION - overlap.diagonal())  # The long lines keep their diagonal.
    if _envelope(overlap) > MOST_FILL * (scaled.matrix.nnz + overlap.nnz):
        _log.debug("the factor of the balanced overlap would be too large")
        return None

    equalities = scaled.null_space.rows @ sp.diags_array(scale)
    equalities = sp.diags_array(1 / row_norms(equalities)) @ equalities
    count = equalities.shape[0]
    corner = -_REGULARISATION * sp.eye_array(count)
    upper = sp.block_array([[sp.triu(overlap), equalities.T], [None, corner]], format="csc")
    try:
        factor = qdldl.Solver(upper, upper=True)
    except RuntimeError:  # Rounding has made a pivot exactly zero.
        return None

    def solve(right_side: np.ndarray) -> np.ndarray:
        padded = np.concatenate([scale * scaled.project(right_side), np.zeros(count)])
        return scaled.project(scale * factor.solve(padded)[: len(scale)])

    return solve


def _envelope(matrix: sp.csr_array) -> int:
    """The entries between the diagonal and the first of each row, in an order that makes the band narrow.

    A factor in that order lies within them. The factorisation finds its own order, which as a rule is better, but it
    cannot be asked for the size beforehand, nor be interrupted.
    """
    place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    first = np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1])
    return int((place - first).sum())
