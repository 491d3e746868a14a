"""What a point proves: a lower bound on the optimum, and a limit on how far its energy can lie below it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rdmcvx.sdp.certificate.bound import ROUNDING, DualBound, Repaired
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram

SAFETY = 3.0  # the optimal X may exceed the present one by this factor along itself, and by its norm elsewhere
FEASIBLE = 1e-8  # a relative violation that counts as none, where only feasibility is in question


@dataclass(frozen=True)
class Verdict:
    """A point with its certificate: the optimum lies between `lower_bound` and `energy + shortfall`.

    `loss` is what the dual point's infeasibility has cost the bound. `imbalance` is the largest of the two residuals
    and the relative duality gap: it proves nothing, but ranks points where there is no bound.
    """

    v: np.ndarray
    dual: np.ndarray
    energy: float
    lower_bound: float
    loss: float
    shortfall: float
    primal_residual: float
    dual_residual: float
    imbalance: float

    def error(self, lower_bound: float) -> float:
        """A limit on the distance of the energy from the optimum, given the best bound known."""
        return max(abs(self.energy - lower_bound), self.shortfall)


class Certifier:
    """Certifies points of one problem."""

    def __init__(self, problem: ScaledProgram) -> None:
        self.problem = problem
        self.bound = DualBound(problem, problem.program.cost / problem.unit)

    def __call__(self, v: np.ndarray, dual: np.ndarray) -> Verdict:
        problem = self.problem
        program = problem.program
        v = problem.project(v)
        repaired = self.bound(dual)
        lower_bound = program.offset + problem.unit * repaired.bound
        lower_bound -= ROUNDING * (abs(program.offset) + abs(lower_bound)) * bool(repaired.bound) + program.neglected
        shortfall, primal_residual = self._shortfall(v, repaired)
        dual_residual = norm(self.bound.residual(dual))
        primal_value = float(problem.cost @ v)
        dual_value = -float(problem.constant @ dual)
        gap = abs(primal_value - dual_value) / (1 + min(abs(primal_value), abs(dual_value)))
        return Verdict(
            v,
            dual,
            energy=problem.energy(v),
            lower_bound=float(lower_bound),
            loss=problem.offset - problem.unit * float(problem.constant @ repaired.dual) - lower_bound,
            shortfall=shortfall + program.neglected,
            primal_residual=primal_residual,
            dual_residual=dual_residual,
            imbalance=max(primal_residual, dual_residual, gap),
        )

    def _shortfall(self, v: np.ndarray, repaired: Repaired) -> tuple[float, float]:
        """How far the optimum may lie above the energy of v, and the relative violation of the blocks.

        The optimum exceeds the energy by at most X* . N, with N the negative part of Z and X* the optimal dual point.
        X stands in for X*, and a second term makes a violated block count even where X is still zero.
        """
        problem = self.problem
        slack = problem.slack(v)
        eigenvalues = problem.cones.eigenvalues(slack)
        size = 1 + norm(problem.constant)
        leverage = 1.0
        if problem.free.any():
            # Beside a huge entry of Z, a tiny negative eigenvalue can stand for an entry that is wholly wrong.
            sizes = problem.cones.block_norms(eigenvalues)
            eigenvalues = eigenvalues - ROUNDING * sizes
            leverage = max(1.0, float(sizes[eigenvalues < 0].max(initial=0.0)) / size)
        violation = np.maximum(-eigenvalues, 0)
        residual = leverage * norm(violation) / size
        if not violation.any():
            return 0.0, residual
        if not problem.cost.any():  # Every point has the same energy.
            return (math.inf if residual > FEASIBLE else 0.0), residual
        aligned = max(float(repaired.dual @ problem.cones.project(-slack)), 0.0)
        duals = np.abs(repaired.eigenvalues)
        anywhere = min(norm(duals) * norm(violation), float(duals.sum() * violation.max()))
        return problem.unit * (SAFETY * aligned + leverage * anywhere), residual
