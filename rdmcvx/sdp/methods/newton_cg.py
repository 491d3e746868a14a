"""What the two matrix-free interior-point methods share: Newton's equation by conjugate gradients, and bisection."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rdmcvx.sdp.kernels.linear import conjugate_gradients, norm
from rdmcvx.sdp.methods.nesterov_todd import Direction, Scaling


def newton_cg(frame: Scaling, slack: np.ndarray, target: np.ndarray, cost: np.ndarray) -> Direction:
    """`Scaling.newton` by conjugate gradients on v -> adjoint(W apply(v) W), a map that is never formed."""
    problem = frame.problem
    row, column = problem.cones.ends
    diagonal = np.concatenate([np.diagonal(w, axis1=1, axis2=2).ravel() for w in frame.scalings])
    precondition = problem.jacobi(diagonal[row] * diagonal[column])

    def hessian(v: np.ndarray) -> np.ndarray:
        return problem.project(problem.adjoint(problem.cones.congruence(frame.scalings, problem.apply(v))))

    def solve(force: np.ndarray) -> np.ndarray:
        tolerance = max(min(1e-2 * norm(force), frame.accuracy), 1e-10 * norm(force))
        limit = 2000 + 20 * len(force)
        change, _ = conjugate_gradients(hessian, force, precondition, tolerance, limit, problem.spare_vectors)
        return problem.project(change)

    return frame.newton(slack, target, cost, solve, frame.accuracy)


def bisect(function: Callable[[float], float], end: float) -> float:
    """Where a function that starts negative changes sign in (0, end); just below `end` if it does not."""
    low, high = 0.0, end
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return low
