"""The course of the boundary-point method: sweeps of the penalty, Newton steps where they stall, and row balancing."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator

import numpy as np

from rdmcvx.sdp.control.method import Patience, State, Step
from rdmcvx.sdp.control.progress import Progress
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.scaled_program import Point, ScaledProgram
from rdmcvx.sdp.methods.boundary_point import balancing, penalty
from rdmcvx.sdp.methods.boundary_point.semismooth import Lagrangian
from rdmcvx.sdp.methods.boundary_point.splitting import Split, Splitting

_log = logging.getLogger(__name__)


class BoundaryPoint:
    """Yields each first-order iteration and each Newton step. With `may_balance` it need not stay matrix-free."""

    # Its sweeps double in length, so it may take as long again to show progress.
    patience = Patience(10_000, share=1.0)

    def __init__(self, may_balance: bool = False) -> None:
        self._may_balance = may_balance

    def steps(self, scaled: ScaledProgram, start: Step | None, progress: Progress) -> Iterator[Step]:
        course = _Course(scaled, start, progress, self._may_balance)
        sweep = course.sweep
        if start is None:
            yield from course.begin_cold()
        while True:
            yield from course.sweep_once()
            sweep.move_ends(float(progress.last.primal_error), progress.tol)
            if sweep.has_stalled(progress.error):
                yield from course.newton_steps()
            sweep.finish(progress.error)
            course.balance_rows()


class _Course:
    """The state of one run. Once the rows are balanced, its Z and X are those of the balanced program."""

    def __init__(self, scaled: ScaledProgram, start: Step | None, progress: Progress, may_balance: bool) -> None:
        self._scaled = scaled
        self._progress = progress
        self._may_balance = may_balance
        self._splitting = Splitting(scaled)
        self._balanced = False
        self._is_freshly_balanced = False
        self._factors: np.ndarray | float = 1.0
        state = start.state() if start else {}
        if "point" in state and (may_balance or "row_factors" not in state):
            if "row_factors" in state:
                self._use_factors(state["row_factors"])
            self._split = Split(state["v"], state["point"], state["slack"], state["penalty"].item())
            self.sweep = penalty.Sweep.restored(state)
            return
        # Before any point is known, Z is about as large as the constant, and X as the unit cost.
        self.sweep = penalty.Sweep.first(penalty.centre_for(norm(scaled.constant) or 1.0, 1.0))
        v, dual, _ = start.point() if start else scaled.zero()
        self._split = Split.of(v, scaled.cones.project(scaled.slack(v)), dual, self.sweep.centre)
        if start:
            self._move_centre()

    def begin_cold(self) -> Iterator[Step]:
        """Let the first sweep only rise, since its low end could do nothing for a v that is far from feasible.

        Large blocks first get half a level, after which their rows may be balanced.
        """
        sweep = self.sweep
        sweep.direction = 1
        largest = max((batch.size for batch in self._scaled.cones.batches), default=0)
        if not (self._may_balance and self._splitting.overlap.exact and largest >= balancing.LARGE_ORDER):
            return
        half = math.ceil(sweep.length / 2)
        yield from self._level(half)
        self._balance_for(balancing.EARLY_GAIN)
        self._is_freshly_balanced = self._balanced
        yield from self._level(half)
        sweep.next_level()

    def sweep_once(self) -> Iterator[Step]:
        """Down to the lowest penalty, and up to the highest. The last step at each level is always certified."""
        sweep = self.sweep
        _log.info(
            "boundary-point: sweeping the penalty from %.0e to %.0e, with %d iterations at each power of ten",
            sweep.centre * 10.0**sweep.lowest,
            sweep.centre * 10.0**sweep.highest,
            sweep.length,
        )
        finished = False
        while not finished:
            yield from self._level(sweep.iterations)
            sweep.note_dual_error(float(self._progress.last.dual_error), self._progress.tol)
            finished = sweep.at_high_end
            sweep.next_level()

    def _level(self, count: int) -> Iterator[Step]:
        """Some iterations at the present penalty."""
        for done, split in enumerate(self._splitting.iterate(self._split, self.sweep.penalty, count), start=1):
            yield self._step(split, cheap=done < count)
        if self.sweep.level == 0:
            self._move_centre()

    def newton_steps(self) -> Iterator[Step]:
        """The augmented Lagrangian method from the best v and the best X, until its budget of products is spent."""
        _log.info("boundary-point: the sweeps have stalled, so Newton steps follow")
        progress = self._progress
        accepted = self._split
        v = progress.best.v
        dual = progress.best_bound.dual / self._factors
        newton_penalty = self.sweep.first_newton_penalty()
        budget = penalty.NEWTON_BUDGET * self.sweep.length
        while budget > 0:
            error_before = progress.error
            lagrangian = Lagrangian(self._splitting.form, dual, newton_penalty)
            for split in lagrangian.minimise(v):
                yield self._step(split, cheap=False)
            v = self._split.v
            if progress.error > penalty.NEWTON_PAYS * error_before:
                budget -= lagrangian.products
            # The X of an unfinished minimisation is taken only if its infeasibility is not what limits the accuracy.
            if lagrangian.converged or progress.last.dual_error < progress.error:
                accepted = self._split
                dual = accepted.dual
            newton_penalty = self.sweep.next_newton_penalty(newton_penalty, lagrangian.converged)
        self.sweep.newton_penalty = newton_penalty
        self._split = accepted

    def balance_rows(self) -> None:
        """Balance the rows anew after a sweep. Any gain will do unless there is a simple overlap to lose."""
        if self._is_freshly_balanced:  # The factors of the first ascent would be sharper, and worse.
            self._is_freshly_balanced = False
            return
        overlap_is_simple = self._splitting.overlap.exact and not self._balanced
        self._balance_for(balancing.WORTHWHILE_GAIN if overlap_is_simple else 1.0)

    def _balance_for(self, least_gain: float) -> None:
        """Balance the rows for the present point, if that is allowed and gains enough."""
        if not self._may_balance:
            return
        slack = self._split.slack / self._factors
        dual = self._split.dual * self._factors
        factors = balancing.balancing_factors(self._scaled.cones, slack, dual)
        if not balancing.gain(factors, slack, dual) > least_gain:
            return
        self._use_factors(factors)
        slack = slack * factors
        dual = dual / factors
        self.sweep.centre = penalty.centre_for(norm(slack), norm(dual))
        self._split = Split.of(self._split.v, slack, dual, self.sweep.centre)

    def _use_factors(self, factors: np.ndarray) -> None:
        _log.info("boundary-point: balancing the rows")
        self._balanced = True
        self._factors = factors
        form = balancing.balanced_form(self._scaled, factors)
        self._splitting = Splitting(form, balancing.balanced_overlap_inverse(self._scaled, factors))

    def _move_centre(self) -> None:
        self.sweep.move_centre(norm(self._split.slack), norm(self._split.dual))

    def _step(self, split: Split, cheap: bool) -> Step:
        """Move to `split`, and describe it to the run."""
        self._split = split
        factors = self._factors
        balanced = self._balanced

        def point() -> Point:
            return Point(split.v, split.dual * factors)

        def state() -> State:
            arrays = {"v": split.v, "point": split.point, "slack": split.slack, "penalty": np.asarray(split.penalty)}
            if balanced:
                arrays["row_factors"] = np.asarray(factors)
            return arrays | self.sweep.state()

        return Step(point, state, cheap, remark="its rows were balanced" if balanced else "")
