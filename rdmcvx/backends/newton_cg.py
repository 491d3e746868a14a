"""What the two matrix-free interior-point methods share: Newton's equation by conjugate gradients, and bisection."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rdmcvx.backends.linear import conjugate_gradients, norm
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
        precondition = problem.jacobi(diagonal[row] * diagonal[column])

        def hessian(v: np.ndarray) -> np.ndarray:
            return problem.project(problem.adjoint(problem.cones.congruence(frame.scalings, problem.apply(v))))

        # The residual of this equation becomes that of the dual equation, so it must fall with the gap.
        tolerance = max(min(1e-2 * norm(force), 1e-3 * frame.gap / self._size), 1e-14 * norm(force))
        change, _ = conjugate_gradients(
            hessian, force, precondition, tolerance, 2000 + 100 * len(force), problem.spare_vectors
        )
        return problem.project(change)


def bisect(function: Callable[[float], float], end: float) -> float:
    """Where a function that starts negative changes sign in (0, end); just below `end` if it does not."""
    low, high = 0.0, end
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return low
