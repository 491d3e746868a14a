"""The primal-dual interior-point method: Nesterov-Todd directions with Mehrotra's corrector."""

from __future__ import annotations

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.control.run import Run
from rdmcvx.sdp.kernels.cones import Batch, transposed
from rdmcvx.sdp.kernels.linear import conjugate_gradients, norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram, Step
from rdmcvx.sdp.methods.interior_point import square_root
from rdmcvx.sdp.methods.interior_point.schur import Schur
from rdmcvx.sdp.methods.nesterov_todd import Direction, Scaling, longest_step

SINGLE_FROM = 1200  # variables from which a factor in single precision is worth trying
PRODUCTS = 30  # for each solve; a factor that needs more is replaced by a better one


class _Factor(IntEnum):
    """Ways to factorise the Schur matrix, from the cheapest to the most accurate."""

    SINGLE = 0
    DOUBLE = 1
    SQUARE_ROOT = 2


class _Candidate(NamedTuple):
    """A direction, and the longest primal and dual steps along it."""

    direction: Direction
    primal: float
    dual: float


class _Newton:
    """Solves Newton's equation by conjugate gradients on the true map, preconditioned by the Schur factor.

    That recovers the digits that the factor has lost. The cheapest kind of factor is used for as long as it serves.
    """

    def __init__(self, problem: ScaledProgram) -> None:
        self.schur = Schur(problem)
        self.kind = _Factor.SINGLE if self.schur.size >= SINGLE_FROM else _Factor.DOUBLE
        self.best_kind = _Factor.SQUARE_ROOT if square_root.affordable(problem) else _Factor.DOUBLE

    def prepare(self, frame: Scaling) -> None:
        self.frame = frame
        if self.kind == _Factor.SQUARE_ROOT:
            self.schur.factorise_square_root(frame.factors)
        elif not self.schur.factorise(frame.scalings, single=self.kind == _Factor.SINGLE):
            self.kind = _Factor.DOUBLE
            self.prepare(frame)

    def direction(self, target: np.ndarray, accuracy: float) -> _Candidate:
        """The step to feasibility with dX + dZ = `target`."""
        frame = self.frame
        spent: list[int] = []

        def outworn() -> bool:
            return self.kind < self.best_kind and PRODUCTS in spent

        def solve(force: np.ndarray) -> np.ndarray:
            if outworn():
                return np.zeros_like(force)
            tolerance = max(accuracy, 1e-8 * norm(force))
            change, products = conjugate_gradients(
                frame.hessian, force, self.schur.solve, tolerance, PRODUCTS, PRODUCTS
            )
            spent.append(products)
            return change

        found = frame.newton(frame.mismatch, target, frame.problem.cost, solve, accuracy)
        if outworn():
            self.kind = _Factor(self.kind + 1)
            self.prepare(frame)
            return self.direction(target, accuracy)
        if self.kind == _Factor.SINGLE and sum(spent) >= PRODUCTS // 2:
            self.kind = _Factor.DOUBLE
        primal, dual = (longest_step(frame.relative_spectrum(part)) for part in (found.slack, found.dual))
        return _Candidate(found, primal, dual)


def _second_order(frame: Scaling, direction: Direction) -> np.ndarray:
    """The U with centre U + U centre = dX dZ + dZ dX."""

    def product(batch: Batch) -> np.ndarray:
        half = batch.unpack(direction.dual) @ batch.unpack(direction.slack)
        values = frame.values[batch.spectrum].reshape(batch.count, -1)
        return (half + transposed(half)) / (values[:, None] + values[:, :, None])

    return frame.problem.cones.build(product)


def _corrected(newton: _Newton, affine: Direction, target: np.ndarray, accuracy: float, tries: int) -> _Candidate:
    """Mehrotra's corrector, repeated with its own second-order term for as long as that lengthens the steps."""

    def reach(candidate: _Candidate) -> float:
        return min(candidate.primal, 1.1) * min(candidate.dual, 1.1)

    best = newton.direction(target - _second_order(newton.frame, affine), accuracy)
    for _ in range(tries):
        if reach(best) > 1:
            break
        share = min(1.0, math.sqrt(reach(best)) + 0.3)
        other = newton.direction(target - share * _second_order(newton.frame, best.direction), accuracy)
        if reach(other) <= reach(best):
            break
        best = other
    return best


def iterate(run: Run, start: Step | None) -> Iterator[Step]:
    """Yield one point for each factorisation."""
    problem, cones = run.problem, run.problem.cones
    frame, newton = Scaling.starting(problem, start), _Newton(problem)
    tries = 3 if len(problem.cost) >= 1000 else 1  # more correctors pay where the factorisation is dear
    while True:
        newton.prepare(frame)
        affine, primal, dual = newton.direction(-frame.centre, 100 * frame.accuracy)
        primal, dual = min(primal, 1.0), min(dual, 1.0)
        reached = float((frame.centre + primal * affine.slack) @ (frame.centre + dual * affine.dual))
        centring = min(1.0, max(reached / frame.gap, 1e-6) ** max(1.5, 3 * min(primal, dual) ** 2))
        target = cones.embed(centring * frame.gap / cones.rank / frame.values - frame.values)
        best, primal, dual = _corrected(newton, affine, target, frame.accuracy, tries)
        caution = 0.7 + 0.29 * min(primal, dual, 1.0)
        frame = frame.moved(best, min(1.0, caution * primal), min(1.0, caution * dual))
        yield frame.step()
