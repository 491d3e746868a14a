"""Limited-memory BFGS in its compact form (Byrd, Nocedal and Schnabel, 1994).

SciPy's routine cannot keep its memory while the function changes, and its line search needs values of the function,
which drown in rounding long before the gradient does.

The pairs only shape the direction, so they are kept in single precision, with the gradient and the direction. A step
reads them twice: for the direction, and for their products with the new gradient. Their products with the change of the
gradient are the differences of those.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from operator import methodcaller
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.methods.low_rank.lagrangian import Evaluation

MEMORY = 10
# A step is too long if the function rises at its end by more than this share of how it fell at its start.
_OVERSHOOT = 0.8
# It is then cut to the secant's estimate, but by no more than this factor.
_DEEPEST_CUT = 0.2
# A step along which the function falls ever faster is leaving a saddle, and is lengthened by this factor.
_EXTENSION = 5.0
_MOST_TRIALS = 30
# The variables are shared among threads from this number on.
_THREADED_VARIABLES = 50_000


class Descent(NamedTuple):
    """Where a descent ended, what was found there, and how many gradients it took."""

    factor: np.ndarray
    last: Evaluation
    evaluations: int


class _Segment:
    """One thread's range of the variables. The gradient and the direction are in a unit that `begin` sets.

    Products with few results use `dot`, since `@` keeps the interpreter's lock during those.

    Attributes:
        pairs: The steps in `MEMORY` slots, and then the changes of the gradient along them.
    """

    def __init__(self, where: slice, roots: np.ndarray) -> None:
        self._where = where
        self._roots = roots[where]
        self.pairs = np.zeros((2 * MEMORY, len(self._roots)), dtype=np.float32)
        self._gradient, self._new_gradient, self._direction = np.zeros((3, len(self._roots)), dtype=np.float32)

    def begin(self, gradient: np.ndarray, unit: float) -> np.ndarray:
        """Take the first gradient of a descent. Returns its products with the pairs."""
        self._from_gradient = (self._roots / unit).astype(gradient.dtype)
        self._to_factor = (self._roots * unit).astype(gradient.dtype)
        np.multiply(self._from_gradient, gradient[self._where], out=self._new_gradient, casting="same_kind")
        return self.pairs.dot(self._new_gradient)

    def set_out(self, weights: np.ndarray, scale: float, factor: np.ndarray, moved: np.ndarray) -> float:
        """Accept the latest gradient, and step along weights @ pairs - scale * gradient. Returns the slope there."""
        self._gradient, self._new_gradient = self._new_gradient, self._gradient
        np.matmul(weights, self.pairs, out=self._direction)
        self._direction -= np.float32(scale) * self._gradient
        self._move(factor, moved)
        return float(self._gradient.dot(self._direction))

    def stretch(self, change: float, factor: np.ndarray, moved: np.ndarray) -> None:
        """Take the same step again, `change` times as long."""
        self._direction *= np.float32(change)
        self._move(factor, moved)

    def arrive(self, gradient: np.ndarray, slot: int) -> np.ndarray:
        """Put the step's pair in a slot. Returns the products of the pairs with the gradient, then s . y and y . y."""
        np.multiply(self._from_gradient, gradient[self._where], out=self._new_gradient, casting="same_kind")
        self.pairs[slot] = self._direction
        change = np.subtract(self._new_gradient, self._gradient, out=self.pairs[MEMORY + slot])
        return np.append(self.pairs.dot(self._new_gradient), [self._direction.dot(change), change.dot(change)])

    def _move(self, factor: np.ndarray, moved: np.ndarray) -> None:
        target = np.multiply(self._to_factor, self._direction, out=moved[self._where])
        target += factor[self._where]


class QuasiNewton:
    """Minimises a series of similar functions, in the variables R / `roots`.

    Args:
        roots: The square roots of the preconditioner, one for each variable.
        first_step: The length of the first step along the preconditioned gradient.
        workers: The threads.
    """

    def __init__(self, roots: np.ndarray, first_step: float, workers: Workers) -> None:
        self._roots = roots
        self._scale = first_step
        self._workers = workers
        count = workers.count if len(roots) >= _THREADED_VARIABLES else 1
        cuts = np.linspace(0, len(roots), count + 1).astype(int)
        self._segments = [_Segment(slice(start, stop), roots) for start, stop in pairwise(cuts)]
        self._by_age: list[int] = []
        self._steps_by_changes = np.zeros((MEMORY, MEMORY))
        self._changes_by_changes = np.zeros((MEMORY, MEMORY))

    def descend(self, evaluate: Callable[[np.ndarray], Evaluation], factor: np.ndarray, steps: int) -> Descent:
        """Take some steps from `factor`, which is left as it is. They are taken in the precision of the gradient."""
        last = evaluate(factor)
        evaluations = 1
        unit = norm(self._roots * last.gradient)
        if not 0 < unit < np.inf:
            return Descent(factor, last, evaluations)
        factor = factor.astype(last.gradient.dtype, copy=False)
        products = self._sum(_Segment.begin, last.gradient, unit)
        for _ in range(steps):
            moved = np.empty_like(factor)
            falling = -float(self._sum(_Segment.set_out, self._weights(products), self._scale, factor, moved))
            if not falling > 0:
                break
            slot = self._free_slot()
            may_extend = True
            for trial in range(1, _MOST_TRIALS + 1):
                last = evaluate(moved)
                evaluations += 1
                found = self._sum(_Segment.arrive, last.gradient, slot)
                rising = float(found[slot])
                if may_extend and rising < -falling:
                    change = _EXTENSION
                elif not rising < _OVERSHOOT * falling:
                    change = max(_DEEPEST_CUT, falling / (falling + rising))
                    may_extend = False
                else:
                    break
                if trial < _MOST_TRIALS:
                    self._workers.map(methodcaller("stretch", change, factor, moved), self._segments)
                    falling *= change
            products = self._remember(slot, found, products)
            factor = moved
        return Descent(factor, last, evaluations)

    def _sum(self, method: Callable[..., np.ndarray | float], *arguments: object) -> np.ndarray:
        """The sum over the segments of what a method of theirs returns."""
        values = self._workers.map(lambda segment: method(segment, *arguments), self._segments)
        return np.array(values, dtype=float).sum(axis=0)

    def _free_slot(self) -> int:
        """A slot without a pair. If there is none, the oldest pair is forgotten."""
        if len(self._by_age) == MEMORY:
            return self._by_age.pop(0)
        return min(set(range(MEMORY)).difference(self._by_age))

    def _remember(self, slot: int, found: np.ndarray, old_products: np.ndarray) -> np.ndarray:
        """Keep the pair in a slot, unless its curvature is negative. Returns the products with the new gradient."""
        products = found[: 2 * MEMORY]
        curvature, square = found[2 * MEMORY :]
        if not (curvature > 0 and square > 0 and np.isfinite(found).all()):
            for segment in self._segments:
                segment.pairs[[slot, MEMORY + slot]] = 0
            return products
        self._by_age.append(slot)
        with_change = products - old_products
        with_change[[slot, MEMORY + slot]] = curvature, square
        self._steps_by_changes[:, slot] = with_change[:MEMORY]
        self._changes_by_changes[:, slot] = self._changes_by_changes[slot] = with_change[MEMORY:]
        self._scale = curvature / square
        return products

    def _weights(self, products: np.ndarray) -> np.ndarray:
        """Those of the pairs in the direction: minus the estimated inverse Hessian, times the gradient."""
        weights = np.zeros(2 * MEMORY, dtype=np.float32)
        if not self._by_age:
            return weights
        by_age = np.array(self._by_age)
        upper = np.triu(self._steps_by_changes[np.ix_(by_age, by_age)])
        inverse, _ = la.lapack.dtrtri(upper)
        first = inverse @ products[by_age]
        unexplained = self._changes_by_changes[np.ix_(by_age, by_age)] @ first - products[MEMORY + by_age]
        weights[by_age] = -inverse.T @ (upper.diagonal() * first + self._scale * unexplained)
        weights[MEMORY + by_age] = self._scale * first
        return weights
