"""The boundary-point iteration at one penalty.

With M = Z - X / penalty, an iteration splits M into its positive and negative parts Z and X, minimises the augmented
Lagrangian over v by one overlap solve, and moves M by the residual g = slack(v) - Z.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rdmcvx.sdp.kernels.linear import Map, norm
from rdmcvx.sdp.kernels.overlap import Overlap
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.methods.boundary_point.anderson import Anderson
from rdmcvx.sdp.methods.boundary_point.projection import Projection

MEMORY = 15
RELAXATION = 1.6
LONGEST_REUSE = 32  # iterations on one eigendecomposition
GROWTH = 1.5  # an extrapolation that lengthens the residual by more than this is taken back


@dataclass(frozen=True)
class Split:
    """v, and M with its positive part Z."""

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


class Splitting:
    """Runs the iteration, with safeguarded acceleration, and reuses eigenvectors for as long as they serve."""

    def __init__(self, problem: ScaledProgram, inverse: Map | None = None) -> None:
        self.problem, self.overlap = problem, Overlap(problem, inverse=inverse)
        self._anderson = Anderson(problem.cones, MEMORY, RELAXATION)
        self._reuse = 2

    def iterate(self, split: Split, penalty: float, count: int) -> Iterator[Split]:
        """`count` iterations from `split` at a new penalty. The last one splits M exactly."""
        problem, cones, anderson = self.problem, self.problem.cones, self._anderson
        v, point = split.v, split.slack - split.dual / penalty
        anderson.reset()
        # M has the eigenvectors of the old one, but the first steps are long.
        projection, age, self._reuse = None, 0, max(1, min(self._reuse, LONGEST_REUSE // 4))
        reached, cost, size, fallback = problem.slack(v), problem.cost / penalty, np.inf, None
        for left in range(count, 0, -1):
            slack = None if projection is None else projection.near(point)
            if slack is None or age >= self._reuse or left == 1:
                projection = None  # free its memory first
                projection = Projection(cones, point, np.float32)
                if slack is not None:
                    self._judge(norm(slack - projection.value) / size, age)
                slack, age, fallback = projection.value, 0, None
                anderson.skip()
            age += 1
            v, reached, residual, square = self._minimise(v, reached, point, slack, cost)
            yield Split(v, point, slack, penalty)
            if fallback is not None and square > (GROWTH * size) ** 2:
                point, fallback = fallback, None
                anderson.reset()
                continue
            size = np.sqrt(square) + 1e-300
            point = anderson.advance(point, residual, size)
            fallback = None if point is anderson.image else anderson.image

    def _judge(self, error: float, age: int) -> None:
        """Set how long eigenvectors are kept, from the error of the last linearisation relative to the residual."""
        if error > 1:
            self._reuse = max(2, age // 2)
        elif error < 0.4 and age >= self._reuse:
            self._reuse = min(LONGEST_REUSE, 2 * age)

    def _minimise(
        self, v: np.ndarray, reached: np.ndarray, point: np.ndarray, slack: np.ndarray, cost: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The new v, its slack, the residual and its square."""
        problem = self.problem
        residual = np.empty_like(point)

        def reflect(part: slice) -> None:
            target = np.subtract(slack[part], point[part], out=residual[part])
            target += slack[part]
            target -= reached[part]

        problem.cones.each_part(reflect)
        v = v + self.overlap.solve(problem.adjoint(residual) - cost, 1e-2)
        reached = problem.slack(v)

        def difference(part: slice) -> float:
            np.subtract(reached[part], slack[part], out=residual[part])
            return residual[part] @ residual[part]

        return v, reached, residual, sum(problem.cones.each_part(difference))
