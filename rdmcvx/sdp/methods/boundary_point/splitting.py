r"""The boundary-point iteration at one penalty $\sigma$ ("The augmented Lagrangian" in the thesis).

The state is one matrix $M = Z - X / \sigma$. An iteration has three steps:

1. Split $M$ into its positive part $Z$ and its negative part $-X / \sigma$. So $X$ and $Z$ are always positive and
   complementary, which is the "boundary".
2. Minimise the augmented Lagrangian $c \cdot v + \frac\sigma2 |C + A v - Z - X / \sigma|^2$ over $v$. That is one
   solve with the overlap map.
3. Move $M$ by a multiple of the primal residual $g = C + A v - Z$.

Step 3 is accelerated (`anderson`), and step 1 reuses eigenvectors for as long as they serve (`projection`).
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.kernels.linear import Map, norm
from rdmcvx.sdp.kernels.overlap import Overlap
from rdmcvx.sdp.kernels.standard_form import StandardForm
from rdmcvx.sdp.methods.boundary_point.anderson import Anderson
from rdmcvx.sdp.methods.boundary_point.projection import Projection
from rdmcvx.sdp.tolerances import TINY

_log = logging.getLogger(__name__)

# These constants were chosen as those in `penalty` were.

# The differences that Anderson acceleration keeps, and the multiple of the residual in step 3, which must be below 2.
MEMORY = 15
RELAXATION = 1.6
# An extrapolation that lengthens the residual by more than this factor is taken back.
GROWTH = 1.5
# Iterations on one eigendecomposition: at least, at most, and at most just after the penalty has changed.
SHORTEST_REUSE = 2
LONGEST_REUSE = 32
LONGEST_FIRST_REUSE = 8
# The error of reusing it, beside the residual, above which the reuse is halved and below which it is doubled.
POOR_REUSE = 1.0
GOOD_REUSE = 0.4
# The relative accuracy of step 2. The next iteration corrects what is left.
OVERLAP_ACCURACY = 1e-2


@dataclass(frozen=True)
class Split:
    """v, and the packed M (`point`) with its positive part Z (`slack`)."""

    v: np.ndarray
    point: np.ndarray
    slack: np.ndarray
    penalty: float

    @classmethod
    def of(cls, v: np.ndarray, slack: np.ndarray, dual: np.ndarray, penalty: float) -> Split:
        return cls(v, slack - dual / penalty, slack, penalty)

    @property
    def dual(self) -> np.ndarray:
        return self.penalty * (self.slack - self.point)


class _Minimum(NamedTuple):
    """The outcome of step 2: v, C + A v, the residual g, and its norm."""

    v: np.ndarray
    exact_slack: np.ndarray
    residual: np.ndarray
    residual_norm: float


class Splitting:
    """Runs the iteration on a program. `inverse` is nearly the inverse of its overlap, if that is known."""

    def __init__(self, form: StandardForm, inverse: Map | None = None) -> None:
        self.form = form
        self.overlap = Overlap(form, inverse=inverse)
        self._anderson = Anderson(form.cones, MEMORY, RELAXATION)
        self._allowed_age = SHORTEST_REUSE

    def iterate(self, split: Split, penalty: float, count: int) -> Iterator[Split]:
        """`count` iterations from `split` at a new penalty. The last one splits M exactly."""
        anderson = self._anderson
        anderson.reset()
        self._allowed_age = min(self._allowed_age, LONGEST_FIRST_REUSE)  # The first steps are long.
        cost = self.form.cost / penalty
        v = split.v
        exact_slack = self.form.slack(v)
        point = split.slack - split.dual / penalty
        projection = None
        age = 0  # of the projection, in iterations
        last_norm = np.inf
        plain_point = None  # where the last step would have led without acceleration
        for left in range(count, 0, -1):
            slack = None if projection is None else projection.near(point)
            if slack is None or age >= self._allowed_age or left == 1:
                projection = None  # Free its memory first.
                projection = Projection(self.form.cones, point, np.float32)
                if slack is not None:
                    self._adapt_reuse(norm(slack - projection.value) / last_norm, age)
                slack = projection.value
                age = 0
                plain_point = None
                anderson.skip()
            age += 1

            v, exact_slack, residual, residual_norm = self._minimise(v, exact_slack, point, slack, cost)
            _log.debug("penalty %.2e, residual %.2e", penalty, residual_norm)
            yield Split(v, point, slack, penalty)

            if plain_point is not None and residual_norm > GROWTH * last_norm:
                point = plain_point
                plain_point = None
                anderson.reset()
            else:
                last_norm = residual_norm + TINY
                point = anderson.advance(point, residual, last_norm)
                plain_point = None if point is anderson.image else anderson.image

    def _adapt_reuse(self, error: float, age: int) -> None:
        """Set how long eigenvectors are kept, from the error of the last linearisation relative to the residual."""
        if error > POOR_REUSE:
            self._allowed_age = max(SHORTEST_REUSE, age // 2)
        elif error < GOOD_REUSE and age >= self._allowed_age:
            self._allowed_age = min(LONGEST_REUSE, 2 * age)

    def _minimise(
        self, v: np.ndarray, exact_slack: np.ndarray, point: np.ndarray, slack: np.ndarray, cost: np.ndarray
    ) -> _Minimum:
        """Step 2, as a correction of the last v, whose C + A v is `exact_slack`. `cost` is c over the penalty.

        The arithmetic is done chunk by chunk in one array, since memory limits its speed.
        """
        form = self.form
        work = np.empty_like(point)

        def distance_to_aim(chunk: slice) -> None:
            """Z + X / penalty, which is 2 Z - M, less C + A v."""
            distance = np.subtract(slack[chunk], point[chunk], out=work[chunk])
            distance += slack[chunk]
            distance -= exact_slack[chunk]

        form.cones.each_chunk(distance_to_aim)
        v = v + self.overlap.solve(form.adjoint(work) - cost, OVERLAP_ACCURACY)
        new_slack = form.slack(v)

        def squared_residual(chunk: slice) -> float:
            residual = np.subtract(new_slack[chunk], slack[chunk], out=work[chunk])
            return residual @ residual

        return _Minimum(v, new_slack, work, np.sqrt(sum(form.cones.each_chunk(squared_residual))))
