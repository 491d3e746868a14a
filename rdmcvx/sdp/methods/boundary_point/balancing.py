"""Row balancing: the congruence Z -> D Z D, X -> D^-1 X D^-1 with the diagonal D that makes X and Z alike.

The boundary-point iteration count grows with |X| |Z|. In a molecule, or in the site basis at large U, some rows hold
nearly all of X and others nearly all of Z, and balancing shrinks that product many times over. It also spoils the
overlap's simple spectrum, so the balanced overlap, which has fewer entries than the map, is factorised.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import row_norms
from rdmcvx.sdp.kernels.linear import Map, norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram

# Diagonal entries below these shares of their mean are not told apart.
DUAL_FLOOR = 0.01
SLACK_FLOOR = 0.5
LONGEST_ROW = 200  # longer rows of the map would fill the factor, and are left to conjugate gradients
FILL = 20  # entries of the factor for each of the overlap
REGULARISATION = 1e-9


def balancing_factors(problem: ScaledProgram, slack: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """D[i] D[j] for each packed entry (i, j) of Z."""
    cones = problem.cones
    x, z = (np.abs(packed[cones.diagonal]) + 1e-100 for packed in (dual, slack))
    rows = ((x / x.mean() + DUAL_FLOOR) / (z / z.mean() + SLACK_FLOOR)) ** 0.25
    return rows[cones.ends[0]] * rows[cones.ends[1]]


def gain(factors: np.ndarray, slack: np.ndarray, dual: np.ndarray) -> float:
    """By how much the factors shrink |X| |Z|."""
    return norm(slack) * norm(dual) / (norm(slack * factors) * norm(dual / factors) or np.inf)


class Balanced(ScaledProgram):
    """A view of `problem` with Z multiplied by `factors`, and X divided by them."""

    def __init__(self, problem: ScaledProgram, factors: np.ndarray) -> None:
        vars(self).update(vars(problem))
        self.factors, self.constant = factors, factors * problem.constant
        self.apply = lambda v: factors * problem.apply(v)
        self.adjoint = lambda dual: problem.adjoint(factors * dual)

    def column_squares(self, weights: np.ndarray) -> np.ndarray:
        return super().column_squares(weights * self.factors**2)

    def factorised_overlap(self) -> Map:
        """Nearly the inverse of the overlap on the null space, from a sparse factor of limited size."""
        from scipy.sparse.linalg import spilu

        diagonal = self.column_squares(np.ones(self.cones.length))
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        short = np.diff(self.matrix.indptr) <= LONGEST_ROW
        rows = sp.csr_array(sp.diags_array(self.factors * short) @ self.matrix @ sp.diags_array(scale))
        overlap = sp.csr_array(rows.T @ rows)
        overlap += sp.diags_array(1 + REGULARISATION - overlap.diagonal())
        ties = self.null_space.rows @ sp.diags_array(scale)
        ties = sp.diags_array(1 / row_norms(ties)) @ ties
        count = ties.shape[0]
        whole = sp.block_array([[overlap, ties.T], [ties, -REGULARISATION * sp.eye_array(count)]], format="csc")
        options = {"SymmetricMode": True, "Equil": False}
        factor = spilu(whole, 0.0, FILL, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)

        def solve(force: np.ndarray) -> np.ndarray:
            right = np.concatenate([scale * self.project(force), np.zeros(count)])
            return self.project(scale * factor.solve(right)[: len(scale)])

        return solve
