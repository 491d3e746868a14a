"""The best of the points that a run has certified."""

from __future__ import annotations

import math
from dataclasses import replace

from rdmcvx.sdp.certificate.verdict import Verdict
from rdmcvx.sdp.tolerances import FEASIBLE, NEARLY_FEASIBLE


class Progress:
    """Keeps the best primal point and the best bound, which often come from different iterations.

    Args:
        first: The first certified point.
        tol: The error allowed in the energy.

    Attributes:
        last: The latest point.
        best: The point whose energy is surest to be near the optimum.
        best_bound: The point with the highest lower bound.
        feasible: The feasible point of lowest energy, if there was any.
        inherited_bound: A bound from a checkpoint whose dual point is lost.
    """

    def __init__(self, first: Verdict, tol: float) -> None:
        self.tol = tol
        self.last = first
        self.best = first
        self.best_bound = first
        self.feasible = first if first.primal_residual <= FEASIBLE else None
        self.inherited_bound = -math.inf
        # This point may become the best one later, when the bound has risen.
        self._lowest_upper_estimate = first

    @property
    def lower_bound(self) -> float:
        return max(self.best_bound.lower_bound, self.inherited_bound)

    @property
    def error(self) -> float:
        """A limit on the distance of the best point's energy from the optimum."""
        return self.best.error(self.lower_bound)

    @property
    def is_optimal(self) -> bool:
        return self.error <= self.tol and self.best.primal_residual <= NEARLY_FEASIBLE

    def add(self, verdict: Verdict) -> None:
        """Take the latest point."""
        self.last = verdict
        self.consider(verdict)

    def consider(self, verdict: Verdict) -> None:
        """Remember a point wherever it is the best so far."""
        if verdict.lower_bound > self.best_bound.lower_bound:
            self.best_bound = verdict
        if verdict.upper_estimate < self.inherited_bound:  # This point refutes it.
            self.inherited_bound = -math.inf
        if verdict.primal_residual <= FEASIBLE and (self.feasible is None or verdict.energy < self.feasible.energy):
            self.feasible = verdict
        self._lowest_upper_estimate = min(verdict, self._lowest_upper_estimate, key=lambda v: v.upper_estimate)
        if self.lower_bound > -math.inf:
            self.best = min(verdict, self.best, self._lowest_upper_estimate, key=self._rank)
        else:
            self.best = self._best_without_bound(verdict)

    def _rank(self, verdict: Verdict) -> tuple[float, float]:
        """Ranks by the error, and within the tolerance by whether the point is nearly feasible."""
        return max(verdict.error(self.lower_bound), self.tol), max(verdict.primal_residual, NEARLY_FEASIBLE)

    def _best_without_bound(self, verdict: Verdict) -> Verdict:
        """All errors are then infinite, and the latest point may have diverged, so the residuals decide."""
        best = min(verdict, self.best, key=lambda v: v.worst_residual)
        if self.feasible and self.feasible.energy <= best.upper_estimate:
            return replace(self.feasible, worst_residual=best.worst_residual)
        return best
