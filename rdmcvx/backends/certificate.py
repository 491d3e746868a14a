"""What a point proves: a lower bound, a limit on the energy error, or that there is no optimum.

For every feasible v and every symmetric X, with Z = constant + apply(v) and r = cost - adjoint(X),

    cost . v = -constant . X + X . Z + r . v.

A least-squares step makes r vanish. X . Z is then at least the lowest eigenvalue of X times the trace of Z, group by
group, and what rounding leaves of r is charged against the program's balls.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdmcvx.backends.linear import norm
from rdmcvx.backends.overlap import Overlap
from rdmcvx.backends.problem import Problem

ROUNDING = 1e-11  # a relative residual of this size counts as zero
SAFETY = 3.0  # the optimal X may exceed the present one by this factor along itself, and by its norm elsewhere
FAR = 1e7  # without balls, no solution is looked for beyond this multiple of the data's size


@dataclass(frozen=True)
class Verdict:
    """A point with its certificate: the optimum lies between `lower_bound` and `energy + shortfall`.

    `loss` is what the dual point's infeasibility has cost the bound.
    """

    v: np.ndarray
    dual: np.ndarray
    energy: float
    lower_bound: float
    loss: float
    shortfall: float
    primal_residual: float
    dual_residual: float

    def error(self, lower_bound: float) -> float:
        """A limit on the distance of the energy from the optimum, given the best bound known."""
        return max(abs(self.energy - lower_bound), self.shortfall)


class Certifier:
    """Certifies points of one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._free = np.ones(problem.program.variables, dtype=bool)
        self._balls = []
        for ball in problem.program.balls:
            self._balls.append((ball.start + np.flatnonzero(self._free[ball.start : ball.stop]), ball.radius))
            self._free[ball.start : ball.stop] = False
        limits = np.array([self._trace_limits(group) for group in range(problem.groups)]).reshape(-1, 2)
        self._least_trace, self._most_trace = limits.T
        # Negative eigenvalues cost least in the groups of fixed trace, so those take the repair.
        fixed = self._most_trace - self._least_trace <= 1e-6 * self._least_trace
        mixed = fixed.any() and not fixed.all()
        weights = np.where(fixed, 1.0, 1e-4)[problem.group[problem.cones.ends[0]]] if mixed else None
        self._overlap = Overlap(problem, weights)

    def _reach(self, force: np.ndarray, noise: float) -> float:
        """A limit on |force . v| at the optimum, for a force in the null space; up to `noise` it is rounding."""
        if norm(force[self._free]) > noise:
            return math.inf
        return sum(radius * size for where, radius in self._balls if (size := norm(force[where])))

    def _trace_limits(self, group: int) -> tuple[float, float]:
        problem = self.problem
        identity = problem.cones.embed(problem.trace_weight * (problem.group == group))
        force = problem.adjoint(identity)
        remainder, noise = problem.project(problem.project(force)), ROUNDING * max(norm(force), norm(identity))
        centre = float(identity @ problem.constant)
        spread = self._reach(remainder, noise) if norm(remainder) > 1e-3 * noise else 0.0
        return max(centre - spread, 0.0), max(centre + spread, 0.0)

    def residual(self, dual: np.ndarray) -> np.ndarray:
        return self.problem.project(self.problem.cost - self.problem.adjoint(dual))

    def repair(self, dual: np.ndarray) -> np.ndarray:
        """The nearest X that obeys the dual equation."""
        residual = self.residual(dual)
        accuracy = min(0.1, max(1e-13, 1e-15 * (1 + norm(dual)) / (norm(residual) or 1.0)))
        change = self.problem.apply(self._overlap.solve(residual, accuracy))
        return dual + (change if self._overlap.weights is None else self._overlap.weights * change)

    def _value(self, repaired: np.ndarray) -> float:
        """The dual objective, less what the residual and the rounding of a large X can contribute."""
        leftover = self._reach(self.residual(repaired), ROUNDING * (1 + min(norm(repaired), 1e3)))
        rounding = 2e-15 * norm(repaired) * norm(self.problem.constant)
        return -float(self.problem.constant @ repaired) - leftover - rounding

    def lower_bound(self, repaired: np.ndarray, values: np.ndarray) -> float:
        """The bound from a repaired X with eigenvalues `values`."""
        problem = self.problem
        lowest = np.full(problem.groups, np.inf)
        np.minimum.at(lowest, problem.group, values / problem.trace_weight)
        lowest[np.isinf(lowest)] = 0.0
        trace = np.where(lowest < 0, self._most_trace, self._least_trace)
        value = self._value(repaired)
        if np.isfinite(trace).all():
            value += float(lowest @ trace)
        elif -values.min() > 1e-14 * (1 + values.max()):
            anchor_value, margin = self._anchor
            share = -values.min() / (margin - values.min())
            value = (1 - share) * value + share * anchor_value if margin else -math.inf
        return problem.offset + problem.unit * value - problem.program.neglected

    @cached_property
    def _anchor(self) -> tuple[float, float]:
        """The value and lowest eigenvalue of a positive definite dual point, to mix with where no trace is limited."""
        cones = self.problem.cones
        point = self.repair(np.zeros(cones.length))
        size = (norm(point) or 1.0) / math.sqrt(cones.rank)
        for floor in size * 10.0 ** -np.arange(5):
            shift = cones.embed(floor)
            for _ in range(60):  # Douglas-Rachford between X >= floor and the dual equation
                inside = cones.project(point - shift) + shift
                repaired = self.repair(2 * inside - point)
                if (margin := float(cones.eigenvalues(repaired).min())) > 0.3 * floor:
                    return self._value(repaired), margin
                point = point + repaired - inside
            point = repaired
        return -math.inf, 0.0

    def __call__(self, v: np.ndarray, dual: np.ndarray) -> Verdict:
        problem = self.problem
        v = problem.project(v)
        repaired = self.repair(dual)
        values = problem.cones.eigenvalues(repaired)
        slack = problem.slack(v)
        violation = np.maximum(-problem.cones.eigenvalues(slack), 0)
        # The optimum exceeds the energy by at most X* . (negative part of Z). X stands in for X*, and the second term
        # makes a violated block count even where X is still zero.
        aligned = max(float(repaired @ problem.cones.project(-slack)), 0.0) if violation.any() else 0.0
        anywhere = min(norm(values) * norm(violation), float(np.abs(values).sum() * violation.max(initial=0)))
        shortfall = problem.unit * (SAFETY * aligned + anywhere) + problem.program.neglected
        primal_residual = norm(violation) / (1 + norm(problem.constant))
        if not problem.cost.any() and primal_residual > 1e-8:
            shortfall = math.inf  # every point has the same energy, so only feasibility is in question
        bound = self.lower_bound(repaired, values)
        loss = problem.offset - problem.unit * float(problem.constant @ repaired) - bound
        return Verdict(v, dual, problem.energy(v), bound, loss, shortfall, primal_residual, norm(self.residual(dual)))

    def obvious_rays(self) -> tuple[np.ndarray, np.ndarray]:
        """The rays of a cost on a direction that enters no block, and of a violated block that no v changes."""
        problem = self.problem
        descent = -self._overlap.solve(problem.cost, 1e-3, 50) if problem.cones.rank else -problem.cost
        return descent, -problem.constant

    def proves_infeasible(self, ray: np.ndarray) -> bool:
        """Whether the positive part of `ray` is an X with X . Z < 0 for every v within reach (Farkas)."""
        problem = self.problem

        def margin(dual: np.ndarray) -> float:
            force = problem.project(problem.adjoint(dual))
            far = FAR * (1 + norm(problem.constant)) * norm(force[self._free])
            rounding = 1e-9 * norm(dual) * (1 + norm(problem.constant))
            return -float(problem.constant @ dual) - self._reach(force, math.inf) - far - rounding

        return -problem.constant @ ray > 0 and margin(problem.cones.project(ray)) > 0

    def proves_unbounded(self, ray: np.ndarray) -> bool:
        """Whether the energy falls along `ray` while no block does."""
        problem = self.problem
        descent = -float(problem.cost @ ray)
        if descent <= 1e-6 * norm(ray):
            return False
        image = problem.apply(ray)
        allowed = descent / FAR
        return bool(
            image[problem.cones.diagonal].min(initial=0) >= -allowed
            and problem.cones.eigenvalues(image).min(initial=0) >= -allowed
        )
