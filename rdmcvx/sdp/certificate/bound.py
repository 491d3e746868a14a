"""The lower bound that any symmetric X gives (after Jansson, Chaykin and Keil, 2007).

For every feasible y, with Z = C + A y, any multipliers m and the residual r = c - A^T X - E^T m,

    c . y = b . m - C . X + X . Z + r . y.

X is first repaired so that r nearly vanishes. What is left of r . y is limited by the balls, and for the free
variables by a multiple of trace Z. X . Z is at least the lowest eigenvalue of X times the trace of Z, group by group.
Where a group's trace has a limit, that is a number. The other traces, in sum U, remain:

    c . y >= value + slope * U.

With a slope >= 0 the value is a bound. Otherwise this inequality is mixed with one of positive slope, an *anchor*,
so that U drops out. Without an anchor there is no bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rdmcvx.sdp.certificate.free_variables import FreeVariables, without_idle_rows
from rdmcvx.sdp.kernels.linear import EPSILON, norm
from rdmcvx.sdp.kernels.overlap import Overlap
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram

ROUNDING = 4 * EPSILON  # the error of a sum or an eigenvalue, beside the size of its terms
NEGLIGIBLE_DRIFT = 1e-9  # a trace that the free variables move by less than this share of all traces has a limit
FIXED_TRACE = 1e-6  # limits this close, relatively, mean that the equalities fix the trace
UNFIXED_WEIGHT = 1e-4  # the share of the repair that the other groups take
ANCHOR_ITERATIONS = 60  # for each of five floors


@dataclass(frozen=True)
class _Range:
    """A linear form of y lies within `centre` +- (`spread` + `drift` * trace Z)."""

    centre: float
    spread: float
    drift: float


@dataclass(frozen=True)
class _Inequality:
    """c . y >= value + slope * U."""

    value: float
    slope: float


@dataclass(frozen=True)
class Repaired:
    """An X that obeys the dual equation, with its eigenvalues, and the bound on c . y that follows."""

    dual: np.ndarray
    eigenvalues: np.ndarray
    bound: float


class DualBound:
    """Bounds cost . y over the feasible points of a problem.

    Args:
        problem: The constraints.
        cost: The linear form, in the units of the problem's dual points. With zero, a positive bound says that no
            point is feasible.
        rows: The rows of Z to use; by default all.
    """

    def __init__(self, problem: ScaledProgram, cost: np.ndarray, rows: np.ndarray | None = None) -> None:
        self.problem = problem
        self.cost = cost
        self._rows = np.ones(problem.cones.rank, dtype=bool) if rows is None else rows
        self._free = None
        if problem.free.any():
            self._rows = without_idle_rows(problem, cost, self._rows)
            self._free = FreeVariables(problem, cost, problem.cones.entries_of(self._rows))
        self._kept = None if self._rows.all() else problem.cones.entries_of(self._rows)
        self._anchors: list[_Inequality] = []
        self._limit_traces()
        self.overlap = Overlap(problem, self._repair_weights())

    @property
    def unlimited(self) -> bool:
        """Whether some trace has no limit."""
        return bool(self._unlimited_rows.any())

    def _limit_traces(self) -> None:
        """The range of each group's weighted trace, W . Z, which is the identity above for no cost and X = -W."""
        problem = self.problem
        traces = []
        for group in range(problem.groups):
            weights = problem.trace_weight * (self._rows & (problem.group == group))
            traces.append(self._range(np.zeros_like(self.cost), -problem.cones.embed(weights)))
        centre, spread, drift = np.array([[t.centre, t.spread, t.drift] for t in traces]).reshape(-1, 3).T
        lightest = np.full(problem.groups, np.inf)
        np.minimum.at(lightest, problem.group, problem.trace_weight)
        self._limited = (drift <= NEGLIGIBLE_DRIFT * np.minimum(lightest, 1e100)) & np.isfinite(spread)
        self._least_trace = np.maximum(centre - spread, 0.0)[self._limited]
        self._most_trace = np.maximum(centre + spread, 0.0)[self._limited]
        self._trace_drift = drift[self._limited]
        self._limited_trace = float((self._most_trace / lightest[self._limited]).sum())
        self._unlimited_rows = self._rows & ~self._limited[problem.group]

    def _repair_weights(self) -> np.ndarray | None:
        """Negative eigenvalues cost least in the groups of fixed trace, so those take the repair."""
        problem = self.problem
        fixed = np.zeros(problem.groups, dtype=bool)
        fixed[self._limited] = self._most_trace - self._least_trace <= FIXED_TRACE * self._least_trace
        if fixed.all() or not fixed.any():
            return None if self._kept is None else self._kept.astype(float)
        weights = np.where(fixed, 1.0, UNFIXED_WEIGHT)[problem.group[problem.cones.ends[0]]]
        return weights if self._kept is None else weights * self._kept

    def _range(self, cost: np.ndarray, dual: np.ndarray) -> _Range:
        """The range of cost . y - X . Z, which is b . m - C . X + r . y."""
        problem = self.problem
        targets = problem.equalities.targets
        multipliers, residual = problem.equalities.balance(cost - problem.adjoint(dual))
        products = problem.uncentred_constant * dual
        centre = float(targets @ multipliers - products.sum())
        spread = ROUNDING * float(np.abs(targets) @ np.abs(multipliers) + np.abs(products).sum())
        spread += sum(radius * size for where, radius in problem.balls if (size := norm(residual[where])))
        # The rounding errors in r have random signs, so their product with y goes with the size of one entry.
        terms = norm(cost) + problem.typical_column * norm(dual) + norm(multipliers)
        spread += ROUNDING * terms * problem.radius / math.sqrt(max(len(cost), 1))
        if self._free is None:
            return _Range(centre, spread, 0.0)
        drift = self._free.drift(residual, cost, dual, multipliers)
        return _Range(centre, spread + drift * self._free.known_size if drift < math.inf else drift, drift)

    def residual(self, dual: np.ndarray) -> np.ndarray:
        """r, for the best multipliers."""
        return self.problem.equalities.balance(self.cost - self.problem.adjoint(dual))[1]

    def repair(self, dual: np.ndarray) -> np.ndarray:
        """The nearest X that obeys the dual equation."""
        if self._kept is not None:
            dual = dual * self._kept
        # On free variables the residual is dear, so the error of the first pass is removed too.
        for _ in range(1 if self._free is None else 2):
            residual = self.residual(dual)
            accuracy = min(0.1, max(1e-13, ROUNDING * (norm(self.cost) + norm(dual)) / (norm(residual) or 1.0)))
            change = self.problem.apply(self.overlap.solve(residual, accuracy))
            dual = dual + (change if self.overlap.weights is None else self.overlap.weights * change)
        return dual

    def __call__(self, dual: np.ndarray) -> Repaired:
        """Repair X, and derive its bound. Any X that turns out to be an anchor is remembered."""
        dual = self.repair(dual)
        eigenvalues = self._eigenvalues(dual)
        found = self._inequality(dual, eigenvalues)
        if found.slope >= 0:
            if found.slope > 0 and self.unlimited:
                self._anchors.append(found)
            return Repaired(dual, eigenvalues, found.value)
        mixtures = (_without_slope(found, anchor) for anchor in self._anchors)
        return Repaired(dual, eigenvalues, max(mixtures, default=-math.inf))

    def _eigenvalues(self, dual: np.ndarray) -> np.ndarray:
        """Those of X on the rows in use. The other rows get a value that cannot be the lowest."""
        cones = self.problem.cones
        if self._kept is None:
            return cones.eigenvalues(dual)
        return cones.eigenvalues(dual + cones.embed(~self._rows * np.abs(dual[cones.diagonal]).max()))

    def _inequality(self, dual: np.ndarray, eigenvalues: np.ndarray) -> _Inequality:
        problem = self.problem
        safe = eigenvalues - ROUNDING * problem.cones.block_norms(eigenvalues)
        lowest = np.full(problem.groups, np.inf)
        np.minimum.at(lowest, problem.group, safe / problem.trace_weight)
        lowest = np.nan_to_num(lowest[self._limited], posinf=0.0)
        rest = self._range(self.cost, dual)
        value = rest.centre - rest.spread + float(lowest @ np.where(lowest < 0, self._most_trace, self._least_trace))
        # trace Z <= 2 (limited traces + U), where the factor covers the drift of the limits themselves.
        drift = 2 * (rest.drift + float(np.abs(lowest) @ self._trace_drift))
        if not math.isfinite(value - drift):
            return _Inequality(-math.inf, 0.0)
        value -= drift * self._limited_trace
        if not self.unlimited:
            return _Inequality(value, 0.0)
        return _Inequality(value, float(safe[~self._limited[problem.group]].min()) - drift)

    def seek_anchor(self) -> None:
        """Look for a dual point that is positive definite where no trace is limited, unless one is known.

        This is the Douglas-Rachford iteration between the dual equation and X >= floor, for falling floors.
        """
        if self._anchors or not self.unlimited:
            return
        cones = self.problem.cones
        constrained = cones.entries_of(self._unlimited_rows)
        point = self.repair(np.zeros(cones.length))
        size = (norm(point) or 1.0) / math.sqrt(cones.rank)
        for floor in size * 10.0 ** -np.arange(5):
            shift = cones.embed(floor)
            for _ in range(ANCHOR_ITERATIONS):
                inside = np.where(constrained, cones.project(point * constrained - shift) + shift, point)
                repaired = self(2 * inside - point)
                if repaired.bound == -math.inf and self._inequality(repaired.dual, repaired.eigenvalues).slope == 0:
                    return  # The free variables have no limit, whatever X is.
                if self._anchors and self._anchors[-1].slope > 0.3 * floor:
                    return
                point = point + repaired.dual - inside
            if self._anchors:
                return
            point = repaired.dual


def _without_slope(falling: _Inequality, anchor: _Inequality) -> float:
    """The value of the mixture of two inequalities whose slope is zero."""
    share = min(1.0, (1 + ROUNDING) * -falling.slope / (anchor.slope - falling.slope))
    parts = np.array([(1 - share) * falling.value, share * anchor.value])
    return float(parts.sum() - ROUNDING * (abs(falling.value) + abs(parts[1])))
