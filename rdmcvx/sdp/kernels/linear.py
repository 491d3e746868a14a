"""Linear algebra that the methods share: the null space of the equalities, and conjugate gradients."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

Map = Callable[[np.ndarray], np.ndarray]

EPSILON = float(np.finfo(float).eps)
CLEARLY_INDEPENDENT = 1e-8  # the squared distance of a unit row from the others, at which their Gram matrix serves


def norm(vector: np.ndarray) -> float:
    return float(np.sqrt(vector @ vector))


def independent_rows(rows: sp.csr_array) -> np.ndarray:
    """A largest set of clearly independent rows, for rows of unit or zero norm."""
    if not rows.count_nonzero():
        return np.zeros(0, dtype=int)
    _, pivots, rank, _ = la.lapack.dpstrf((rows @ rows.T).toarray().T, tol=CLEARLY_INDEPENDENT, overwrite_a=True)
    return np.sort(pivots[:rank] - 1)


class NullSpace:
    """The vectors with `rows @ v = 0`, for independent rows, in the metric diag(`metric`)."""

    def __init__(self, rows: sp.csr_array, metric: np.ndarray | None = None) -> None:
        self.rows, self._columns = rows, rows.T
        self._inverse = np.ones(rows.shape[1]) if metric is None else 1 / metric
        gram = sp.csc_array(rows @ sp.diags_array(self._inverse) @ rows.T)
        self._solve: Map
        if rows.shape[0] > 300 and gram.nnz < 0.2 * rows.shape[0] ** 2:
            from scipy.sparse.linalg import splu

            self._solve = splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
        elif rows.shape[0]:
            factor, pivots, _ = la.lapack.dgetrf(gram.toarray())
            self._solve = lambda right: la.lapack.dgetrs(factor, pivots, right)[0]
        else:
            self._solve = lambda right: right

    def multipliers(self, force: np.ndarray) -> np.ndarray:
        """The m for which `force - rows.T @ m` is smallest."""
        return self._solve(self.rows @ (self._inverse * force))

    def reduce(self, force: np.ndarray) -> np.ndarray:
        """`force` less what the equalities can balance. In the unit metric, the orthogonal projection."""
        return force - self._columns @ self.multipliers(force) if self.rows.shape[0] else force

    def solve(self, force: np.ndarray) -> np.ndarray:
        """The v of the null space that minimises v . metric v / 2 - force . v."""
        return self._inverse * self.reduce(force)

    def point(self, targets: np.ndarray) -> np.ndarray:
        """The shortest v with `rows @ v = targets`."""
        point = self._inverse * (self._columns @ self._solve(targets))
        return point + self._inverse * (self._columns @ self._solve(targets - self.rows @ point))


def conjugate_gradients(
    operator: Map, right: np.ndarray, precondition: Map, tolerance: float, limit: int, kept: int = 0
) -> tuple[np.ndarray, int]:
    """Solve operator(x) = right until the residual's norm is `tolerance`. Returns x and the products taken.

    Residuals are held orthogonal to the first `kept` ones, which saves most products on an ill-conditioned map.
    """
    solution, residual = np.zeros_like(right), right.copy()
    direction, previous = solution, 1.0
    earlier = np.empty((2, min(kept, limit), len(right)))
    for count in range(limit):
        if norm(residual) <= tolerance:
            return solution, count
        if known := min(count, kept):
            residual -= (earlier[1, :known] @ residual) @ earlier[0, :known]
        smoothed = precondition(residual)
        product = float(residual @ smoothed)
        direction = smoothed + (product / previous) * direction
        image = operator(direction)
        curvature = direction @ image
        if not (curvature > 0 and product > 0):
            return (solution if count else smoothed), count + 1
        if count < kept:
            earlier[:, count] = residual / np.sqrt(product), smoothed / np.sqrt(product)
        solution = solution + (product / curvature) * direction
        residual -= (product / curvature) * image
        previous = product
    return solution, limit
