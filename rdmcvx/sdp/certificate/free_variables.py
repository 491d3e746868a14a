r"""The variables that no ball limits, and what the constraints say about their size.

On these *free* variables the dual equation must hold exactly, and in floating point it never does. But they cannot
grow unless $Z$ does. Stack the map on the equalities, and split the columns into the free ones $K$ and the rest $K'$:

$$K y_\text{free} = \begin{pmatrix} Z - C \\ b \end{pmatrix} - K' y_\text{limited}.$$

As $Z \succeq 0$, its norm is at most its trace. So the right side is at most $\operatorname{tr} Z + s$ for a known size
$s$. If $K$ has the least singular value $\sigma > 0$, then

$$|r \cdot y_\text{free}| \le \frac{|r|}{\sigma} (\operatorname{tr} Z + s).$$

The columns of $K$ are scaled to unit norm first, and $r$ with them. Dependent columns are left out, provided that the
cost does not tell them apart either: any feasible point then has a twin in which their variables are zero.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.linalg import row_norms
from rdmcvx.sdp.kernels.linear import conjugate_gradients, norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.tolerances import CANCELLED, DEPENDENT, SUM_ROUNDING

# The operations of a dense factorisation of K that are affordable, about a second. Beyond that K is probed.
DENSE_WORK = 2e10
# A Gaussian probe has this overlap with a given unit vector with probability 0.992, so four fail once in 2e8 programs.
_LEAST_OVERLAP = 0.01
_PROBES = 4
_PRODUCTS_FOR_EACH_PROBE = 3000

# The search for idle rows can only tighten the bound, so it gets a time between these, and may be given up.
_LONGEST_SEARCH = 5.0
_SHORTEST_SEARCH = 0.01
# It looks at directions with entries up to this size, which keeps its linear program bounded and well scaled.
_LONGEST_DIRECTION = 1e4


def cancels(matrix: sp.csr_array, direction: np.ndarray) -> np.ndarray:
    """Which entries of matrix @ direction are zero up to the rounding of their own terms."""
    return np.abs(matrix @ direction) <= CANCELLED * (abs(matrix) @ np.abs(direction))


class FreeVariables:
    """Limits r . y_free.

    Args:
        scaled: The constraints.
        cost: The linear form that is to be bounded.
        entries: Which packed entries of Z may be used.

    Attributes:
        known_size: s, a limit on the norm of the constant, the targets, and the limited variables' share of both.
    """

    def __init__(self, scaled: ScaledProgram, cost: np.ndarray, entries: np.ndarray) -> None:
        free = np.flatnonzero(scaled.free)
        equalities = scaled.equalities
        # Only the entries and equalities that hold a free variable say anything about them.
        self._entries = np.flatnonzero(entries & _non_empty_rows(scaled.matrix[:, free]))
        self._equalities = np.flatnonzero(_non_empty_rows(equalities.rows[:, free]))
        stacked = sp.vstack([scaled.matrix[self._entries], equalities.rows[self._equalities]], format="csr")
        constants = np.concatenate([scaled.uncentred_constant[self._entries], equalities.targets[self._equalities]])
        self.known_size = norm(constants) + scaled.radius * norm(stacked[:, ~scaled.free].data)

        lengths = row_norms(sp.csr_array(stacked[:, free].T))
        absent = free[lengths == 0]
        present = free[lengths > 0]
        lengths = lengths[lengths > 0]
        unit_columns = sp.csr_array(stacked[:, present] @ sp.diags_array(1 / lengths))
        basis = _column_basis(unit_columns, cost[present] / lengths)
        self._least_singular_value = 0.0 if cost[absent].any() else basis.least_singular_value
        self._variables = present[basis.columns]
        self._lengths = lengths[basis.columns]
        self._absolute_columns = sp.csr_array(abs(stacked[:, self._variables]).T)

    def per_trace(self, residual: np.ndarray, cost: np.ndarray, dual: np.ndarray, multipliers: np.ndarray) -> float:
        """The d with |r . y_free| <= d (tr Z + `known_size`), or infinity if there is none.

        `residual` is r = cost - A^T dual - E^T multipliers as it was computed. The others limit its rounding errors.
        """
        if not self._least_singular_value:
            # Nothing limits the variables, which is harmless only if r is exactly zero, as when there is no cost.
            return math.inf if cost.any() or dual.any() or multipliers.any() else 0.0
        factors = np.concatenate([dual[self._entries], multipliers[self._equalities]])
        terms = np.abs(cost[self._variables]) + self._absolute_columns @ np.abs(factors)
        largest_residual = np.abs(residual[self._variables]) + SUM_ROUNDING * terms
        return norm(largest_residual / self._lengths) / self._least_singular_value


class _Basis(NamedTuple):
    """The numbers of independent columns, and a lower limit on their least singular value."""

    columns: np.ndarray
    least_singular_value: float


def _column_basis(columns: sp.csr_array, cost: np.ndarray) -> _Basis:
    """A basis among unit columns. Its singular value is given as zero if the others cannot be left out."""
    height, width = columns.shape
    if not width:
        return _Basis(np.zeros(0, dtype=int), 1.0)
    if 2.0 * height * width**2 > DENSE_WORK:
        return _Basis(np.arange(width), _probed_singular_value(columns))
    triangular, order = la.qr(columns.toarray(), mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangular.diagonal()) > DEPENDENT)
    basis = order[:rank]
    square = triangular[:rank, :rank]
    with_cost = sp.vstack([columns, sp.csr_array(cost[None])], format="csr")
    for place in range(rank, width):
        # The direction that trades this column for those of the basis must change neither Z nor the cost.
        direction = np.zeros(width)
        direction[order[place]] = 1.0
        direction[basis] = -la.solve_triangular(square, triangular[:rank, place])
        direction[np.abs(direction) < DEPENDENT] = 0.0
        if not cancels(with_cost, direction).all():
            return _Basis(basis, 0.0)
    return _Basis(basis, float(la.svdvals(square)[-1]) / 2)  # Halved, to be safe from rounding.


def _probed_singular_value(columns: sp.csr_array) -> float:
    r"""A lower limit on the least singular value $\sigma$ of K, from solving $K^T K x = g$ for random probes $g$.

    With the last singular vector $u$ and the residual $e$ of the solve, $\sigma^2 |x| \ge |g \cdot u| - |e|$.
    """
    transpose = sp.csr_array(columns.T)
    allowed_residual = _LEAST_OVERLAP / 2

    def gram(vector: np.ndarray) -> np.ndarray:
        return transpose @ (columns @ vector)

    longest = 0.0
    for probe in np.random.default_rng(0).standard_normal((_PROBES, columns.shape[1])):
        x, _ = conjugate_gradients(gram, probe, np.copy, allowed_residual / 5, _PRODUCTS_FOR_EACH_PROBE)
        if not norm(gram(x) - probe) < allowed_residual:
            return 0.0
        longest = max(longest, norm(x))
    return math.sqrt((_LEAST_OVERLAP - allowed_residual) / longest)


def without_idle_rows(scaled: ScaledProgram, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The mask `rows`, less the *idle* rows of Z, whose diagonal the free variables can raise with no other change.

    Every dual point vanishes on those, so none is positive definite until they are left out (facial reduction with
    diagonal directions: Permenter and Parrilo, 2018). Leaving rows out only relaxes the program, so a bound does not
    depend on this search being right.
    """
    cones = scaled.cones
    matrix = scaled.matrix[:, scaled.free]
    equalities_and_cost = sp.vstack([scaled.equalities.rows, sp.csr_array(cost[None])], format="csr")[:, scaled.free]
    has_free_diagonal = _non_empty_rows(matrix)[cones.diagonal]
    rows = rows.copy()
    while True:
        candidates = np.flatnonzero(rows & has_free_diagonal)
        if not len(candidates):
            return rows
        off_diagonal = cones.entries_of(rows)
        off_diagonal[cones.diagonal] = False
        unchanged = sp.vstack([matrix[off_diagonal], equalities_and_cost], format="csr")
        seconds = min(_LONGEST_SEARCH, max(cones.workers.seconds_left, _SHORTEST_SEARCH))
        idle = _can_rise(_unit_rows(matrix[cones.diagonal[candidates]]), _unit_rows(unchanged), seconds)
        if not idle.any():
            return rows
        rows[candidates[idle]] = False


def _can_rise(forms: sp.csr_array, unchanged: sp.csr_array, seconds: float) -> np.ndarray:
    """Which forms are positive along a direction x with forms @ x >= 0 and unchanged @ x = 0.

    The linear program maximises sum(t) with 0 <= t <= min(forms @ x, 1), so each t ends at 0 or at 1.
    """
    from scipy.optimize import linprog

    count, width = forms.shape
    solved = linprog(
        np.concatenate([np.zeros(width), -np.ones(count)]),
        A_ub=sp.hstack([-forms, sp.eye_array(count)]),
        b_ub=np.zeros(count),
        A_eq=sp.hstack([unchanged, sp.csr_array((unchanged.shape[0], count))]),
        b_eq=np.zeros(unchanged.shape[0]),
        bounds=[(-_LONGEST_DIRECTION, _LONGEST_DIRECTION)] * width + [(0, 1)] * count,
        options={"time_limit": seconds},
    )
    return np.round(solved.x[width:]) == 1 if solved.success else np.zeros(count, dtype=bool)


def _non_empty_rows(matrix: sp.csr_array) -> np.ndarray:
    return np.diff(matrix.indptr) > 0


def _unit_rows(matrix: sp.csr_array) -> sp.csr_array:
    """The non-zero rows, scaled to unit norm."""
    lengths = row_norms(matrix)
    return sp.csr_array(sp.diags_array(1 / lengths[lengths > 0]) @ matrix[lengths > 0])
