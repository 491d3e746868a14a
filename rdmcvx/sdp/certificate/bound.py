r"""The lower bound that any symmetric X gives (after Jansson, Chaykin and Keil, 2007).

All statements hold at every feasible $y$ within the balls. The steps are numbered as in docs/solvers.md.

1. **Duality** (`duality`). $c \cdot y \ge X \cdot Z + D - d \operatorname{tr} Z$. The number $D$ is the dual objective
   less a charge for the residual $r$ of the dual equation, and $d$ is zero unless there are free variables.
2. **Traces** (`traces`). The weighted trace $T_f$ of most conditions lies between known limits. The plain
   trace of the other conditions is called $U$, and $\operatorname{tr} Z \le 2 (L + U)$ for a known $L$.
3. **Eigenvalues.** As $Z \succeq 0$, $X \cdot Z \ge \sum_f \lambda_f T_f + \mu U$. Here $\lambda_f$ is the lowest
   eigenvalue of $X / w$ in condition $f$, and $\mu$ that of $X$ in the conditions without a limit. Each $T_f$ is put
   at its worse limit. With steps 1 and 2, that leaves

   $$c \cdot y \ge \text{value} + \text{slope} \cdot U.$$

4. **Slope.** As $U \ge 0$, the value is a bound if the slope is not negative. Otherwise the inequality is mixed with
   one of positive slope, so that $U$ drops out. That takes a *Slater point*, a dual point that is positive definite
   on those conditions. Without one there is no bound.

Two things only make the bound tighter, and cannot make it false. $X$ is first *repaired*, so that $r$ nearly vanishes.
And rows of $Z$ may be left out, which relaxes the program: $X$ is then zero on them, and all traces omit them.
"""

from __future__ import annotations

import copy
import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.certificate.duality import dual_interval
from rdmcvx.sdp.certificate.free_variables import FreeVariables, without_idle_rows
from rdmcvx.sdp.certificate.traces import least_in_each_condition, trace_limits
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.overlap import Overlap
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.tolerances import SUM_ROUNDING

_log = logging.getLogger(__name__)

# The weight in the repair of a condition whose trace is not fixed, beside 1 for one whose trace is.
_UNFIXED_WEIGHT = 1e-4
# The repair shrinks the residual to rounding, but by a factor between these: conjugate gradients reach no more.
_FINEST_REPAIR = 1e-13
_COARSEST_REPAIR = 0.1

# The search for a Slater point asks for eigenvalues above a floor, and lowers that tenfold after each failure.
_FLOORS = 5
_ITERATIONS_AT_EACH_FLOOR = 60
_ENOUGH_OF_FLOOR = 0.3


class Inequality(NamedTuple):
    """c . y >= value + slope * U."""

    value: float
    slope: float


# What is left when the free variables have no limit. No X changes that.
_NO_STATEMENT = Inequality(-math.inf, 0.0)


@dataclass(frozen=True)
class Repaired:
    """An X that obeys the dual equation, its eigenvalues, the inequality of step 3, and the bound on c . y."""

    dual: np.ndarray
    eigenvalues: np.ndarray
    inequality: Inequality
    bound: float


class DualBound:
    """Bounds cost . y from below over the feasible points of a program.

    Args:
        scaled: The constraints. Its own cost is not used.
        cost: The linear form, in the units of the dual points that will be given. With zero, a positive bound says
            that no point is feasible.
        rows: Which rows of Z to use; by default all.

    Attributes:
        overlap: The map by which X is repaired.
    """

    def __init__(self, scaled: ScaledProgram, cost: np.ndarray, rows: np.ndarray | None = None) -> None:
        cones = scaled.cones
        self._scaled = scaled
        self._cost = cost
        self._rows = np.ones(cones.total_order, dtype=bool) if rows is None else rows
        self._free = None
        if scaled.free.any():
            self._rows = without_idle_rows(scaled, cost, self._rows)
            self._free = FreeVariables(scaled, cost, cones.entries_of(self._rows))
        # The packed entries in use, or None for all.
        self._entries = None if self._rows.all() else cones.entries_of(self._rows)
        self._traces = trace_limits(scaled, self._free, self._rows)
        self._in_unlimited_condition = ~self._traces.limited[scaled.condition_of_row]
        self._slater_inequalities: list[Inequality] = []
        self.overlap = Overlap(scaled, self._repair_weights())

    @property
    def has_unlimited_trace(self) -> bool:
        return bool((self._rows & self._in_unlimited_condition).any())

    def __call__(self, dual: np.ndarray) -> Repaired:
        """Repair X, and derive its bound. Any X that turns out to be a Slater point is remembered."""
        dual = self._repair(dual)
        eigenvalues = self._eigenvalues(dual)
        inequality = self._inequality(dual, eigenvalues)
        if inequality.slope > 0:
            self._slater_inequalities.append(inequality)
        if inequality.slope >= 0:
            bound = inequality.value
        else:
            bound = max((_mixed(inequality, rising) for rising in self._slater_inequalities), default=-math.inf)
        return Repaired(dual, eigenvalues, inequality, bound)

    def with_cost(self, cost: np.ndarray) -> DualBound:
        """The bound on another linear form. The balls must limit all variables, or more than the cost would change."""
        assert self._free is None
        other = copy.copy(self)
        other._cost = cost  # noqa: SLF001
        other._slater_inequalities = []  # noqa: SLF001
        return other

    def residual(self, dual: np.ndarray) -> np.ndarray:
        """r, for the best multipliers."""
        return self._scaled.equalities.decompose(self._cost - self._scaled.adjoint(dual)).remainder

    def _inequality(self, dual: np.ndarray, eigenvalues: np.ndarray) -> Inequality:
        """Steps 1 to 3."""
        scaled = self._scaled
        traces = self._traces
        duality = dual_interval(scaled, self._free, self._cost, dual)

        safe_eigenvalues = eigenvalues - SUM_ROUNDING * scaled.cones.block_norms(eigenvalues)
        lowest = least_in_each_condition(scaled, safe_eigenvalues / scaled.trace_weight)
        lowest = np.nan_to_num(lowest[traces.limited], posinf=0.0)  # A condition without rows adds nothing.
        worse_traces = np.where(lowest < 0, traces.most, traces.least)
        value = duality.centre - duality.half_width + float(lowest @ worse_traces)

        # What is charged for each unit of tr Z <= 2 (L + U) goes to the value through L, and to the slope through U.
        per_trace = duality.per_trace + float(np.abs(lowest) @ traces.per_trace)
        if not math.isfinite(value - 2 * per_trace):
            return _NO_STATEMENT
        value -= 2 * per_trace * traces.total
        if not self.has_unlimited_trace:
            return Inequality(value, 0.0)
        return Inequality(value, float(safe_eigenvalues[self._in_unlimited_condition].min()) - 2 * per_trace)

    def _eigenvalues(self, dual: np.ndarray) -> np.ndarray:
        """Those of X on the rows in use. The other rows get a value that cannot be the lowest."""
        cones = self._scaled.cones
        if self._entries is None:
            return cones.eigenvalues(dual)
        filler = np.where(self._rows, 0.0, np.abs(dual[cones.diagonal]).max())
        return cones.eigenvalues(dual + cones.diagonal_matrix(filler))

    def _repair(self, dual: np.ndarray) -> np.ndarray:
        """The nearest X that obeys the dual equation: X + w A S^-1 r, where S is the overlap with the weights w."""
        if self._entries is not None:
            dual = dual * self._entries
        # On free variables the residual is dear, so the error of the first pass is removed too.
        for _ in range(1 if self._free is None else 2):
            residual = self.residual(dual)
            rounding = SUM_ROUNDING * (norm(self._cost) + norm(dual))
            accuracy = min(_COARSEST_REPAIR, max(_FINEST_REPAIR, rounding / (norm(residual) or 1.0)))
            change = self._scaled.apply(self.overlap.solve(residual, accuracy))
            dual = dual + (change if self.overlap.weights is None else self.overlap.weights * change)
        return dual

    def _repair_weights(self) -> np.ndarray | None:
        """Negative eigenvalues cost least in the conditions of fixed trace, so those take the repair. None is all 1."""
        scaled = self._scaled
        fixed = self._traces.fixed
        if fixed.all() or not fixed.any():
            return None if self._entries is None else self._entries.astype(float)
        weights = np.where(fixed, 1.0, _UNFIXED_WEIGHT)[scaled.condition_of_row[scaled.cones.row_of_entry]]
        return weights if self._entries is None else weights * self._entries

    def seek_slater_point(self) -> None:
        """Look for a dual point that is positive definite where no trace is limited, if one is still needed."""
        if self._slater_inequalities or not self.has_unlimited_trace:
            return
        _log.debug("looking for a strictly feasible dual point")
        cones = self._scaled.cones
        start = self._repair(np.zeros(cones.length))
        typical_eigenvalue = (norm(start) or 1.0) / math.sqrt(cones.total_order)
        for floor in typical_eigenvalue * 10.0 ** -np.arange(_FLOORS):
            last = self._douglas_rachford(start, floor)
            if self._slater_inequalities or last.inequality == _NO_STATEMENT:
                return
            start = last.dual

    def _douglas_rachford(self, point: np.ndarray, floor: float) -> Repaired:
        """Alternate between the dual equation and X >= floor on the conditions without a limit, with reflections."""
        cones = self._scaled.cones
        constrained = cones.entries_of(self._rows & self._in_unlimited_condition)
        shift = cones.diagonal_matrix(floor)
        for _ in range(_ITERATIONS_AT_EACH_FLOOR):
            above_floor = np.where(constrained, cones.project(point * constrained - shift) + shift, point)
            repaired = self(2 * above_floor - point)
            if repaired.inequality == _NO_STATEMENT or repaired.inequality.slope > _ENOUGH_OF_FLOOR * floor:
                break
            point = point + repaired.dual - above_floor
        return repaired


def _mixed(falling: Inequality, rising: Inequality) -> float:
    """Step 4: the value of the convex combination of two inequalities whose slope is zero, rounded to the safe side."""
    share = min(1.0, (1 + SUM_ROUNDING) * -falling.slope / (rising.slope - falling.slope))
    value = (1 - share) * falling.value + share * rising.value
    return float(value - SUM_ROUNDING * (abs(falling.value) + abs(share * rising.value)))
