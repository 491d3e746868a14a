"""What the two matrix-free interior-point methods share: Newton's equation by conjugate gradients, and bisection."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rdmcvx.backends.linear import NullSpace, conjugate_gradients, norm
from rdmcvx.backends.problem import Problem
from rdmcvx.backends.scaling import Frame


class NewtonCG:
    """Solves adjoint(W apply(v) W) = force on the null space of the equalities, without forming that map."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._size = 1 + norm(problem.constant)

    def solve(self, frame: Frame, force: np.ndarray) -> np.ndarray:
        problem = self.problem
        row, column = problem.cones.ends
        diagonal = np.concatenate([np.diagonal(w, axis1=1, axis2=2).ravel() for w in frame.scalings])
        jacobi = problem.column_squares(diagonal[row] * diagonal[column])
        typical = float(np.median(jacobi[jacobi > 0])) if jacobi.any() else 1.0
        metric = NullSpace(
            problem.null_space.rows, np.clip(np.where(jacobi > 0, jacobi, typical), 1e-4 * typical, 1e6 * typical)
        )

        def hessian(v: np.ndarray) -> np.ndarray:
            return problem.project(problem.adjoint(problem.cones.congruence(frame.scalings, problem.apply(v))))

        # The residual of this equation becomes that of the dual equation, so it must fall with the gap.
        tolerance = max(min(1e-2 * norm(force), 1e-3 * frame.gap / self._size), 1e-14 * norm(force))
        change, _ = conjugate_gradients(hessian, force, metric.solve, tolerance, 2000 + 100 * len(force))
        return problem.project(change)


def bisect(function: Callable[[float], float], end: float) -> float:
    """Where a function that starts negative changes sign in (0, end); just below `end` if it does not."""
    low, high = 0.0, end
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return low
