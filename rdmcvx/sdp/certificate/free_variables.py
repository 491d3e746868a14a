"""The variables that no ball limits, and what the constraints say about their size.

On these variables the dual equation must hold exactly, and in floating point it never does. But with K the free
columns of the map and of the equalities, K y_free is Z less terms of known size. So if K has full rank,

    |r . y_free| <= |r| / (least singular value of K) * (trace Z + `known_size`).
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.linalg import row_norms
from rdmcvx.sdp.kernels.linear import EPSILON, conjugate_gradients, norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram

DENSE_WORK = 2e10  # operations of a dense factorisation of K, about a second; beyond that K is probed
DEPENDENT = 1e-12  # a unit column this close to the span of the others is taken for a combination of them
CANCELLED = 64 * EPSILON  # a sum this small beside its terms is zero, as far as the data can tell
LP_SECONDS = 5.0  # the search for idle rows can only tighten the bound, so it may be given up


def cancels(matrix: sp.csr_array, direction: np.ndarray) -> np.ndarray:
    """Which entries of matrix @ direction are zero up to the rounding of their own terms."""
    return np.abs(matrix @ direction) <= CANCELLED * (abs(matrix) @ np.abs(direction))


class FreeVariables:
    """Limits r . y_free, using the packed entries `kept` of Z.

    Attributes:
        known_size: A limit on the norm of the constant, the targets, and the limited variables' share of both.
    """

    def __init__(self, problem: ScaledProgram, cost: np.ndarray, kept: np.ndarray) -> None:
        free = np.flatnonzero(problem.free)
        entries = np.flatnonzero(kept & (np.diff(problem.matrix[:, free].indptr) > 0))
        rows = np.flatnonzero(np.diff(problem.equalities.rows[:, free].indptr))
        whole = sp.vstack([problem.matrix[entries], problem.equalities.rows[rows]], format="csr")
        constants = np.concatenate([problem.uncentred_constant[entries], problem.equalities.targets[rows]])
        self.known_size = norm(constants) + problem.radius * norm(whole[:, ~problem.free].data)

        lengths = row_norms(sp.csr_array(whole[:, free].T))
        used = lengths > 0
        columns = sp.csr_array(whole[:, free[used]] @ sp.diags_array(1 / lengths[used]))
        basis, self._least_singular_value = _column_basis(columns, cost[free[used]] / lengths[used])
        if cost[free[~used]].any():
            self._least_singular_value = 0.0
        self._variables = free[used][basis]
        self._lengths = lengths[used][basis]
        self._term_sizes = sp.csr_array(abs(whole[:, self._variables]).T)
        self._entries = entries
        self._rows = rows

    def drift(self, residual: np.ndarray, cost: np.ndarray, dual: np.ndarray, multipliers: np.ndarray) -> float:
        """The d with |r . y_free| <= d (trace Z + `known_size`), for r = cost - adjoint(dual) - E.T multipliers."""
        if not self._least_singular_value:
            return math.inf
        terms = self._term_sizes @ np.abs(np.concatenate([dual[self._entries], multipliers[self._rows]]))
        uncertain = np.abs(residual[self._variables]) + 4 * EPSILON * (np.abs(cost[self._variables]) + terms)
        return norm(uncertain / self._lengths) / self._least_singular_value


def _column_basis(columns: sp.csr_array, cost: np.ndarray) -> tuple[np.ndarray, float]:
    """Independent ones among unit columns, and their least singular value.

    That value is zero if the cost changes along a direction that the columns do not see.
    """
    height, width = columns.shape
    if not width:
        return np.zeros(0, dtype=int), 1.0
    if 2.0 * height * width**2 > DENSE_WORK:
        return np.arange(width), _probed_singular_value(columns)
    triangular, order = la.qr(columns.toarray(), mode="r", pivoting=True)
    rank = int((np.abs(triangular.diagonal()) > DEPENDENT).sum())
    square = triangular[:rank, :rank]
    with_cost = sp.vstack([columns, sp.csr_array(cost[None])], format="csr")
    for place in range(rank, width):
        direction = np.zeros(width)
        direction[order[place]] = 1.0
        direction[order[:rank]] = -la.solve_triangular(square, triangular[:rank, place])
        direction[np.abs(direction) < DEPENDENT] = 0.0
        if not cancels(with_cost, direction).all():
            return order[:rank], 0.0
    return order[:rank], float(la.svdvals(square)[-1]) / 2


def _probed_singular_value(columns: sp.csr_array) -> float:
    """A lower limit from solves with K^T K: for a probe g and the last singular vector u, |x| >= |g . u| / value^2.

    Each Gaussian probe has |g . u| > 0.01 with probability 0.992, so all four fail once in 2e8 programs.
    """
    least_overlap = 0.01
    transpose = sp.csr_array(columns.T)

    def gram(vector: np.ndarray) -> np.ndarray:
        return transpose @ (columns @ vector)

    longest = 0.0
    for probe in np.random.default_rng(0).standard_normal((4, columns.shape[1])):
        solution, _ = conjugate_gradients(gram, probe, np.copy, least_overlap / 10, limit=3000)
        if not norm(gram(solution) - probe) < least_overlap / 2:
            return 0.0
        longest = max(longest, norm(solution))
    return math.sqrt(least_overlap / 2 / longest)


def without_idle_rows(problem: ScaledProgram, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`rows` of Z, less those whose diagonal the free variables can raise at no cost, with no other change.

    Every dual point vanishes on those, so none is positive definite until they are left out (facial reduction with
    diagonal directions: Permenter and Parrilo, 2018). Leaving rows out only relaxes the program, so a bound does not
    depend on this search being right.
    """
    from scipy.optimize import linprog

    cones = problem.cones
    matrix = problem.matrix[:, problem.free]
    others = sp.vstack([problem.equalities.rows, sp.csr_array(cost[None])], format="csr")[:, problem.free]
    rows = rows.copy()
    while True:
        off_diagonal = cones.entries_of(rows)
        off_diagonal[cones.diagonal] = False
        unchanged = _unit_rows(sp.vstack([matrix[off_diagonal], others], format="csr"))
        candidates = np.flatnonzero(rows & (np.diff(matrix.indptr)[cones.diagonal] > 0))
        if not len(candidates):
            return rows
        # Maximise the sum of rises, each at most 1 and at most the change of its diagonal entry.
        count = len(candidates)
        solved = linprog(
            np.concatenate([np.zeros(matrix.shape[1]), -np.ones(count)]),
            A_ub=sp.hstack([-_unit_rows(matrix[cones.diagonal[candidates]]), sp.eye_array(count)]),
            b_ub=np.zeros(count),
            A_eq=sp.hstack([unchanged, sp.csr_array((unchanged.shape[0], count))]),
            b_eq=np.zeros(unchanged.shape[0]),
            bounds=[(-1e4, 1e4)] * matrix.shape[1] + [(0, 1)] * count,
            options={"time_limit": min(LP_SECONDS, max(cones.workers.seconds_left, 0.01))},
        )
        if not solved.success or not (idle := solved.x[-count:] > 0.5).any():
            return rows
        rows[candidates[idle]] = False


def _unit_rows(matrix: sp.csr_array) -> sp.csr_array:
    """The non-zero rows, scaled to unit norm."""
    lengths = row_norms(matrix)
    return sp.csr_array(sp.diags_array(1 / lengths[lengths > 0]) @ matrix[lengths > 0])
