"""Limited-memory BFGS in its compact form (Byrd, Nocedal and Schnabel, 1994).

SciPy's routine cannot keep its memory while the function changes, and its line search needs values of the function,
which drown in rounding long before the gradient does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.methods.low_rank.lagrangian import Evaluation

MEMORY = 10
# A step is too long if the function rises at its end by more than this share of how it fell at its start.
_OVERSHOOT = 0.8
# It is then cut to the secant's estimate, but by no more than this factor.
_DEEPEST_CUT = 0.2
# A step along which the function falls ever faster is leaving a saddle, and is lengthened by this factor.
_EXTENSION = 5.0
_MOST_TRIALS = 30


class Descent(NamedTuple):
    """Where a descent ended, what was found there, and how many gradients it took."""

    factor: np.ndarray
    last: Evaluation
    evaluations: int


class QuasiNewton:
    """Minimises a series of similar functions, in the variables R / `roots`.

    Args:
        roots: The square roots of the preconditioner, one for each variable.
        first_step: The length of the first step along the preconditioned gradient.
    """

    def __init__(self, roots: np.ndarray, first_step: float) -> None:
        self._roots = roots
        self._scale = first_step
        self._count = 0
        # The pairs only shape the direction, so single precision is enough, and halves the traffic.
        self._pairs = np.zeros((2 * MEMORY, len(roots)), dtype=np.float32)
        self._steps_by_changes = np.zeros((MEMORY, MEMORY))
        self._changes_by_changes = np.zeros((MEMORY, MEMORY))

    def descend(self, evaluate: Callable[[np.ndarray], Evaluation], factor: np.ndarray, steps: int) -> Descent:
        """Take some steps from `factor`, which is left as it is."""
        last = evaluate(factor)
        gradient = self._roots * last.gradient
        evaluations = 1
        for _ in range(steps):
            direction = self._direction(gradient)
            falling = -float(gradient @ direction)
            if not falling > 0:
                break
            may_extend = True
            for _ in range(_MOST_TRIALS):
                moved = factor + self._roots * direction
                last = evaluate(moved)
                evaluations += 1
                new_gradient = self._roots * last.gradient
                rising = float(new_gradient @ direction)
                if may_extend and rising < -falling:
                    change = _EXTENSION
                elif not rising < _OVERSHOOT * falling:
                    change = max(_DEEPEST_CUT, falling / (falling + rising))
                    may_extend = False
                else:
                    break
                direction *= change
                falling *= change
            self._remember(direction, new_gradient - gradient)
            factor = moved
            gradient = new_gradient
        return Descent(factor, last, evaluations)

    def _remember(self, step: np.ndarray, change: np.ndarray) -> None:
        """Keep a step and the change of the gradient along it, unless the curvature there is negative."""
        curvature = float(step @ change)
        size = norm(change)
        if not (curvature > 0 and np.isfinite(size)):
            return
        slot = self._count % MEMORY
        self._count += 1
        np.multiply(step, 1 / size, out=self._pairs[slot], casting="same_kind")
        np.multiply(change, 1 / size, out=self._pairs[MEMORY + slot], casting="same_kind")
        products = self._pairs @ self._pairs[MEMORY + slot]
        self._steps_by_changes[:, slot] = products[:MEMORY]
        self._changes_by_changes[:, slot] = self._changes_by_changes[slot] = products[MEMORY:]
        self._scale = self._steps_by_changes[slot, slot] = curvature / size**2

    def _direction(self, gradient: np.ndarray) -> np.ndarray:
        """Minus the estimate of the inverse Hessian, times the gradient."""
        size = norm(gradient)
        if not self._count or not size:
            return -self._scale * gradient
        by_age = np.arange(max(0, self._count - MEMORY), self._count) % MEMORY
        products = self._pairs @ (gradient / size).astype(np.float32)
        upper = np.triu(self._steps_by_changes[np.ix_(by_age, by_age)])
        inverse, _ = la.lapack.dtrtri(upper)
        first = inverse @ products[by_age]
        unexplained = self._changes_by_changes[np.ix_(by_age, by_age)] @ first - products[MEMORY + by_age]
        weights = np.zeros(2 * MEMORY, dtype=np.float32)
        weights[by_age] = inverse.T @ (upper.diagonal() * first + self._scale * unexplained)
        weights[MEMORY + by_age] = -self._scale * first
        direction = np.multiply(weights @ self._pairs, -size, dtype=float)
        direction -= self._scale * gradient
        return direction
