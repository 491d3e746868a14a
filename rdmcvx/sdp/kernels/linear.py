"""Linear algebra that the methods share: the null space of the equalities, and conjugate gradients."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.sdp.tolerances import NEARLY_DEPENDENT

# A linear map, as the function that applies it.
Map = Callable[[np.ndarray], np.ndarray]

# A Gram matrix is factorised as a sparse one above this order and below this share of non-zero entries.
_SPARSE_ORDER = 300
_SPARSE_DENSITY = 0.2


def norm(vector: np.ndarray) -> float:
    return float(np.sqrt(vector @ vector))


def typical_entry(diagonal: np.ndarray) -> float:
    """The median of the positive entries of a non-negative vector, or 1 if there are none."""
    return float(np.median(diagonal[diagonal > 0])) if diagonal.any() else 1.0


def independent_rows(rows: sp.csr_array) -> np.ndarray:
    """The numbers of a largest set of clearly independent rows, for rows of unit or zero norm."""
    if not rows.count_nonzero():
        return np.zeros(0, dtype=int)
    _, pivots, rank, _ = la.lapack.dpstrf((rows @ rows.T).toarray().T, tol=NEARLY_DEPENDENT**2, overwrite_a=True)
    return np.sort(pivots[:rank] - 1)


class NullSpace:
    """The vectors with E v = 0, in a diagonal metric D.

    Args:
        rows: E, with independent rows.
        metric: The diagonal of D; by default the unit matrix.
    """

    def __init__(self, rows: sp.csr_array, metric: np.ndarray | None = None) -> None:
        self.rows = rows
        self._columns = rows.T
        self._inverse_metric = np.ones(rows.shape[1]) if metric is None else 1 / metric
        self._solve_gram = _inverse(sp.csc_array(rows @ sp.diags_array(self._inverse_metric) @ rows.T))

    def multipliers(self, form: np.ndarray) -> np.ndarray:
        """The m for which form - E^T m is shortest, in the inverse metric."""
        return self._solve_gram(self.rows @ (self._inverse_metric * form))

    def remainder(self, form: np.ndarray) -> np.ndarray:
        """That form - E^T m. In the unit metric it is the orthogonal projection on the null space."""
        return form - self._columns @ self.multipliers(form) if self.rows.shape[0] else form

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        """The v of the null space that minimises v . D v / 2 - right_side . v."""
        return self._inverse_metric * self.remainder(right_side)

    def shortest_solution(self, targets: np.ndarray) -> np.ndarray:
        """The shortest y with E y = targets."""
        y = self._inverse_metric * (self._columns @ self._solve_gram(targets))
        correction = self._inverse_metric * (self._columns @ self._solve_gram(targets - self.rows @ y))
        return y + correction


def _inverse(gram: sp.csc_array) -> Map:
    """The solver for a Gram matrix. It uses LU factors, since a metric may have negative entries."""
    order = gram.shape[0]
    if not order:
        return lambda right_side: right_side
    if order > _SPARSE_ORDER and gram.nnz < _SPARSE_DENSITY * order**2:
        from scipy.sparse.linalg import splu

        return splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    factor, pivots, _ = la.lapack.dgetrf(gram.toarray())
    return lambda right_side: la.lapack.dgetrs(factor, pivots, right_side)[0]


class IterativeSolution(NamedTuple):
    """The solution of a linear system, and the number of products with its map that it took."""

    x: np.ndarray
    products: int


def conjugate_gradients(
    operator: Map, right_side: np.ndarray, precondition: Map, tolerance: float, most_products: int, memory: int = 0
) -> IterativeSolution:
    """Solve operator(x) = right_side, or get as near as the limits allow.

    Args:
        operator: A positive semidefinite map.
        right_side: The right-hand side.
        precondition: A positive map that is roughly its inverse.
        tolerance: The norm of the residual at which to stop.
        most_products: The limit on the iterations.
        memory: Residuals are held orthogonal to this many of the first ones. On an ill-conditioned map that saves
            most of the products.
    """
    x = np.zeros_like(right_side)
    direction = np.zeros_like(right_side)
    residual = right_side.copy()
    previous_square = 1.0
    old_residuals, old_preconditioned = np.empty((2, min(memory, most_products), len(right_side)))
    for count in range(most_products):
        if norm(residual) <= tolerance:
            return IterativeSolution(x, count)
        known = min(count, memory)
        if known:
            residual -= (old_preconditioned[:known] @ residual) @ old_residuals[:known]
        preconditioned = precondition(residual)
        square = float(residual @ preconditioned)
        direction = preconditioned + (square / previous_square) * direction
        image = operator(direction)
        curvature = direction @ image
        if not (curvature > 0 and square > 0):  # Rounding has taken over.
            return IterativeSolution(x if count else preconditioned, count + 1)
        if count < memory:
            old_residuals[count] = residual / np.sqrt(square)
            old_preconditioned[count] = preconditioned / np.sqrt(square)
        x = x + (square / curvature) * direction
        residual -= (square / curvature) * image
        previous_square = square
    return IterativeSolution(x, most_products)
