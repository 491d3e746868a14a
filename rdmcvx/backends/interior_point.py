"""The primal-dual interior-point method: Nesterov-Todd directions with Mehrotra's corrector."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rdmcvx.backends.cones import Batch, transposed
from rdmcvx.backends.linear import conjugate_gradients, norm
from rdmcvx.backends.problem import Problem, Step
from rdmcvx.backends.run import Run
from rdmcvx.backends.scaling import Direction, Frame, longest_step
from rdmcvx.backends.schur import Schur

SINGLE_FROM = 1200  # variables from which a factor in single precision is worth trying
PRODUCTS = 30


class _Newton:
    """Solves Newton's equation by conjugate gradients on the true map, preconditioned by the Schur factor.

    That recovers the digits lost to a shifted diagonal or to single precision, which is used while it serves.
    """

    def __init__(self, problem: Problem) -> None:
        self.schur = Schur(problem)
        self.single = self.schur.size >= SINGLE_FROM

    def prepare(self, frame: Frame) -> None:
        self.frame = frame
        if not self.schur.factorise(frame.scalings, self.single):
            self.single = False
            self.schur.factorise(frame.scalings, single=False)

    def direction(self, target: np.ndarray, accuracy: float) -> tuple[Direction, float, float]:
        """The direction with dX + dZ = `target`, and the longest primal and dual steps along it."""
        frame = self.frame
        force = frame.force(target)
        tolerance = max(accuracy, 1e-15 * norm(force))
        change, products = conjugate_gradients(frame.hessian, force, self.schur.solve, tolerance, PRODUCTS)
        if self.single and products == PRODUCTS:
            self.single = False
            self.prepare(frame)
            return self.direction(target, accuracy)
        self.single &= products < PRODUCTS // 2
        found = frame.direction(change, target)
        primal, dual = (longest_step(frame.relative_spectrum(part)) for part in (found.slack, found.dual))
        return found, primal, dual


def _second_order(frame: Frame, direction: Direction) -> np.ndarray:
    """The U with centre U + U centre = dX dZ + dZ dX."""

    def product(batch: Batch) -> np.ndarray:
        half = batch.unpack(direction.dual) @ batch.unpack(direction.slack)
        values = frame.values[batch.spectrum].reshape(batch.count, -1)
        return (half + transposed(half)) / (values[:, None] + values[:, :, None])

    return frame.problem.cones.build(product)


def iterate(run: Run, start: Step | None) -> Iterator[Step]:
    """Yield one point for each factorisation."""
    problem, cones = run.problem, run.problem.cones
    frame, newton = Frame.starting(problem, start), _Newton(problem)
    size = 1 + norm(problem.constant)
    while True:
        newton.prepare(frame)
        accuracy = 1e-3 * min(frame.gap, 1.0) / size
        affine, primal, dual = newton.direction(-frame.centre, 10 * accuracy)
        primal, dual = min(primal, 1.0), min(dual, 1.0)
        reached = (frame.centre + primal * affine.slack) @ (frame.centre + dual * affine.dual)
        centring = min(1.0, max(reached / frame.gap, 1e-6) ** max(1.0, 3 * min(primal, dual) ** 2))
        target = cones.embed(centring * frame.gap / cones.rank / frame.values - frame.values)
        best, primal, dual = newton.direction(target - _second_order(frame, affine), accuracy)
        caution = 0.9 + 0.09 * min(primal, dual, 1.0)
        frame = frame.moved(best, min(1.0, caution * primal), min(1.0, caution * dual))
        yield frame.step()
