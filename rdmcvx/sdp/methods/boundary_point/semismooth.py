"""The second-order finish: semismooth Newton-CG on the augmented Lagrangian (Zhao, Sun and Toh, 2010)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rdmcvx.sdp.kernels.linear import conjugate_gradients, norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.methods.boundary_point.projection import Projection
from rdmcvx.sdp.methods.boundary_point.splitting import Split

NEWTON_STEPS = 30
PRODUCTS = 1000


class Lagrangian:
    """f(v) = cost . v / penalty + |positive part of (X / penalty - slack(v))|^2 / 2, whose gradient is the dual
    residual of the updated X."""

    def __init__(self, problem: ScaledProgram, dual: np.ndarray, penalty: float) -> None:
        self.problem, self.penalty, self._centre = problem, penalty, dual / penalty
        self.products = 0
        self.converged = False

    def _at(self, v: np.ndarray) -> tuple[Projection, np.ndarray]:
        """The projection at v, and the negative gradient."""
        problem = self.problem
        projection = Projection(problem.cones, self._centre - problem.slack(v))
        self.products += 5
        return projection, problem.project(problem.adjoint(projection.value) - problem.cost / self.penalty)

    def _direction(self, projection: Projection, force: np.ndarray) -> np.ndarray:
        problem = self.problem
        damping = max(norm(force) / (1 + norm(problem.constant)), 1e-14)

        def hessian(v: np.ndarray) -> np.ndarray:
            image = problem.apply(v)
            return problem.project(problem.adjoint(projection.derivative(image) + damping * image))

        precondition = problem.jacobi(projection.diagonal() + damping)
        change, products = conjugate_gradients(
            hessian, force, precondition, 0.1 * norm(force), PRODUCTS, problem.spare_vectors
        )
        self.products += products
        return problem.project(change)

    def _search(self, v: np.ndarray, change: np.ndarray, slope: float) -> tuple[np.ndarray, Projection, np.ndarray]:
        """A step near the minimum along the line, judged by slopes alone: the values drown in rounding."""
        length, short, long = 1.0, (0.0, slope), None
        for _ in range(12):
            moved = v + length * change
            projection, force = self._at(moved)
            found = float(force @ change)
            if found > -0.3 * slope and (long is None or found < 0.5 * slope):
                break
            if found < 0 or long is None:
                long = length, found
            else:
                short = length, found
            share = np.clip(short[1] / (short[1] - long[1] or 1.0), 0.3, 0.7)
            length = short[0] + share * (long[0] - short[0])
        return moved, projection, force

    def minimise(self, v: np.ndarray) -> Iterator[Split]:
        """Newton steps, until the dual residual weighs less in the energy than the primal one."""
        projection, force = self._at(v)
        size = norm(self.problem.constant)
        for _ in range(NEWTON_STEPS):
            change = self._direction(projection, force)
            v, projection, force = self._search(v, change, float(force @ change))
            violation = norm(projection.value - self._centre) * norm(projection.value)
            self.converged = norm(force) * size <= 0.5 * violation
            yield Split(v, -projection.point, projection.value - projection.point, self.penalty)
            if self.converged:
                return
