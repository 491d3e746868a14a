"""The loop around every solver: certificates, limits, interrupts and checkpoints."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rdmcvx.errors import warn
from rdmcvx.sdp.certificate.rays import Rays
from rdmcvx.sdp.certificate.verdict import Certifier, Verdict
from rdmcvx.sdp.control import checkpoint
from rdmcvx.sdp.control.deadline import Clock
from rdmcvx.sdp.control.method import Patience, State, Step
from rdmcvx.sdp.control.progress import Progress
from rdmcvx.sdp.control.records import Iteration, Settings, Solution
from rdmcvx.sdp.control.stalling import StallWatch
from rdmcvx.sdp.control.stopping import STOPS, callback_asks_to_stop, status_after
from rdmcvx.sdp.kernels.scaled_program import Point, ScaledProgram
from rdmcvx.sdp.kernels.workers import OutOfTime
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.program.duals import Dual
from rdmcvx.sdp.status import NO_OPTIMUM, Status
from rdmcvx.sdp.tolerances import DIVERGED

_log = logging.getLogger(__name__)

# One in this many cheap steps is certified.
_CHEAP_STEPS = 100
# The share of the time limit by which the last certificate may exceed it.
_OVERTIME = 0.05
# The time to reserve for a certificate is the longest so far, and shrinks by this factor with each quicker one.
_RESERVE_DECAY = 0.9
# A rough overlap solve is enough to expose a direction that enters no block, since that swamps the solution.
_ROUGH_ACCURACY = 1e-3
_ROUGH_PRODUCTS = 50
# Marks the state of a method that worked on an equilibrated program, which is of no use on any other.
_RESCALED = "rescaled"


class Run:
    """One solve: it follows a solver's steps, and decides the status.

    Args:
        program: The program as it was given.
        scaled: Its standard form, for which its operator blocks may have been formed.
        solver: The name of the solver, for the result and for checkpoints.
        settings: The tolerance and the limits.
        began: The reading of `time.perf_counter` from which the time counts.

    Attributes:
        progress: The best points so far.
        earlier_iterations: Those of `iterations` that came with a checkpoint.
        no_optimum_claimed: Whether the solver said that the program is infeasible or unbounded.
        remark: The latest remark of a step.
    """

    def __init__(self, program: Program, scaled: ScaledProgram, solver: str, settings: Settings, began: float) -> None:
        self.program = program
        self.scaled = scaled
        self.solver = solver
        self.settings = settings
        self.clock = Clock(began, settings.time_limit or math.inf)
        self.history: list[Iteration] = []
        self.iterations = 0
        self.no_optimum_claimed = False
        self.remark = ""
        self._workers = scaled.cones.workers
        self._certifier = Certifier(scaled, settings.tol)
        self._rays = Rays(scaled)
        self._dual_ray = scaled.zero()
        self.earlier_iterations = 0
        self._saved_at = began
        self._last_step: Step | None = None
        self._inherited_points: list[Verdict] = []
        self._certificate_seconds = 0.0
        # The origin with X = 0 gives a result and a bound before the first iteration.
        self.progress = Progress(self._timed_certificate(scaled.zero()), settings.tol)
        self._certificate_seconds *= 2  # Unlike the origin, most points need the eigenvectors of Z too.

    @property
    def iterations_left(self) -> int | None:
        limit = self.settings.max_iterations
        return None if limit is None else limit - (self.iterations - self.earlier_iterations)

    # The loop.

    def follow(self, steps: Iterator[Step], patience: Patience | None = None) -> Status:
        """Take steps until the status is known. By default a solver is never given up for lack of progress."""
        try:
            with self._workers.until(self.clock.deadline(_OVERTIME)):
                status = self._settled_status() or self._prepare()
            status = status or self._iterate(steps, StallWatch(patience or Patience(), self.iterations))
        except STOPS as stop:
            status = status_after(stop)
        if not self.history:
            self._record()
        resumed_in_vain = self._last_step is not None and self.iterations == self.earlier_iterations
        if not resumed_in_vain:
            self._save()
        return self._settled_status() or status

    def _iterate(self, steps: Iterator[Step], watch: StallWatch) -> Status:
        while True:
            step, reason_to_stop = self._advance(steps)
            if step is None:
                return reason_to_stop or Status.INACCURATE
            # The first point must not be lost, and neither must that of another solver, which may be late.
            dispensable = step.iterations == 1 and self.history
            with self._workers.until(self.clock.deadline(_OVERTIME) if dispensable else math.inf):
                began = time.perf_counter()
                with np.errstate(all="ignore"):  # A point that has overflowed is refused below.
                    point = step.point()
                proved = self._offer(point, began)
            if self._record():
                reason_to_stop = Status.INTERRUPTED
            status = proved or reason_to_stop
            if status:
                return status
            if step.claims_no_optimum:
                self.no_optimum_claimed = True
                return Status.INACCURATE
            if time.perf_counter() - self._saved_at >= self.settings.checkpoint_interval:
                self._save()
            if watch.has_stalled(self.progress, self.iterations):
                _log.info("%s makes no more progress", self.solver)
                return Status.INACCURATE

    def _advance(self, steps: Iterator[Step]) -> tuple[Step | None, Status | None]:
        """Go on to the next step that is worth a certificate. Returns that step, and any reason to stop after it."""
        step = None
        reserve = max(self._certificate_seconds - _OVERTIME * self.clock.limit, 0.0)
        try:
            with self._workers.until(self.clock.deadline() - reserve), np.errstate(all="ignore"):
                for count, step in enumerate(steps, start=1):
                    self._last_step = step
                    self.remark = step.remark
                    self.iterations += step.iterations
                    if self.iterations_left is not None and self.iterations_left <= 0:
                        return step, Status.ITERATION_LIMIT
                    self._workers.check_time()
                    if not step.cheap or count == _CHEAP_STEPS:
                        return step, None
        except OutOfTime:
            return step, Status.TIME_LIMIT
        return step, Status.TIME_LIMIT if self.clock.remaining <= 0 else Status.INACCURATE

    def _record(self) -> bool:
        """Add the last point to the history. True if the callback asks to stop."""
        last = self.progress.last
        row = Iteration(
            iteration=self.iterations,
            seconds=self.clock.seconds,
            energy=last.energy,
            lower_bound=self.progress.lower_bound,
            primal_residual=last.primal_residual,
            dual_residual=last.dual_residual,
        )
        self.history.append(row)
        _log.debug("%s: %s", self.solver, row)
        return callback_asks_to_stop(self.settings, row)

    # What the points prove.

    def judge(self, point: Point) -> Status:
        """The status of this very point, in place of a loop."""
        obvious = self._prepare()
        proved = self._offer(point) or obvious
        self.progress.best = self.progress.last
        self._record()
        return self._settled_status() or (proved if proved in NO_OPTIMUM else Status.INACCURATE)

    def _offer(self, point: Point, began: float | None = None) -> Status | None:
        """Certify a point, and return the status that is proved now, if any. Work on it `began` then, if not now."""
        if not point.largest_entry < DIVERGED:  # NaN fails this too.
            return Status.INACCURATE
        previous = self.progress.last
        verdict = self._timed_certificate(point, began)
        self.progress.add(verdict)
        if self.scaled.operators and verdict.lower_bound > self.scaled.highest_energy:  # No point has such an energy.
            self._dual_ray = verdict.point
            return Status.INFEASIBLE
        return (
            self._settled_status()
            or self._try_as_rays(verdict.v - previous.v, verdict.dual - previous.dual)
            or self._try_as_rays(verdict.v, verdict.dual)
        )

    def _timed_certificate(self, point: Point, began: float | None = None) -> Verdict:
        began = began or time.perf_counter()
        verdict = self._certifier(point)
        self._certificate_seconds = max(time.perf_counter() - began, _RESERVE_DECAY * self._certificate_seconds)
        return verdict

    def _settled_status(self) -> Status | None:
        if self.scaled.contradictory:
            return Status.INFEASIBLE
        return Status.OPTIMAL if self.progress.is_optimal else None

    def _try_as_rays(self, v: np.ndarray, dual: np.ndarray) -> Status | None:
        """The status that these directions prove. "unbounded" still needs a feasible point."""
        if self.progress.feasible is None:
            ray = self._rays.dual_ray_near(dual)
            if ray is not None:
                self._dual_ray = Point(v, ray)
                return Status.INFEASIBLE
        return Status.UNBOUNDED if self._rays.has_primal_ray_near(v) else None

    def _prepare(self) -> Status | None:
        """Before the first step, find a Slater point if the bound needs one, and try the two obvious rays.

        Those belong to a violated block that no v changes, and to a cost on a direction that enters no block.
        """
        scaled = self.scaled
        bound = self._certifier.bound
        if bound.has_unlimited_trace:
            bound.seek_slater_point()
            for verdict in (self.progress.best_bound, *self._inherited_points):  # These may give a bound now.
                self.progress.consider(self._certifier(verdict.point))
        descent = -scaled.cost
        if scaled.cones.total_order and scaled.free.any():
            descent = -bound.overlap.solve(scaled.cost, _ROUGH_ACCURACY, _ROUGH_PRODUCTS)
        return self._settled_status() or self._try_as_rays(descent, -scaled.constant)

    def solution(self, status: Status) -> Solution:
        """The best primal point, with the dual point that gave the bound, or the ray that proves infeasibility."""
        progress = self.progress
        primal = (progress.feasible or progress.best) if status == Status.UNBOUNDED else progress.best
        dual = progress.best_bound if progress.best_bound.dual.any() or progress.best_bound.factors else primal
        dual_side = self._dual_ray if status == Status.INFEASIBLE else dual.point
        point = self.scaled.to_original(dual_side._replace(v=primal.v))
        energy = primal.energy
        lower_bound = progress.lower_bound
        if status == Status.INFEASIBLE:
            energy = math.nan
            lower_bound = math.inf
        elif status == Status.UNBOUNDED:
            energy = lower_bound = -math.inf
        return Solution(
            y=point.y,
            by_block=point.dual,
            multipliers=point.multipliers,
            energy=energy,
            lower_bound=lower_bound,
            status=status,
            solver=self.solver,
            iterations=self.iterations,
            seconds=self.clock.seconds,
            primal_residual=max(primal.primal_residual, self.scaled.equalities.residual),
            dual_residual=dual.dual_residual,
            history=tuple(self.history),
        )

    # Starts and checkpoints.

    def warm_start(self, y: np.ndarray, dual: Dual) -> Step:
        """Certify a point of the same or a similar program, and return it as a method's start."""
        point = self._own_point(y, dual)
        self._inherit(point)
        return Step(lambda: point)

    def take_over(self, earlier: Run) -> None:
        """Go on from a run on another form of the same program, with its bound, its best point and its history."""
        for verdict in (earlier.progress.best_bound, earlier.progress.best):
            y, dual, _ = earlier.scaled.to_original(verdict.point)
            self._offer(self._own_point(y, dual))
        self.progress.inherited_bound = earlier.progress.inherited_bound
        self.clock = earlier.clock
        self.history = earlier.history
        self.iterations = earlier.iterations
        self.earlier_iterations = earlier.earlier_iterations

    def _own_point(self, y: np.ndarray, dual: Dual) -> Point:
        program = self.scaled.original
        dual = dual.carried_to(program)
        if len(y) != program.variables:
            y = np.zeros(program.variables)
        return self.scaled.from_original(np.nan_to_num(y, posinf=0, neginf=0), dual.packed, dual.columns(program))

    def resume(self) -> Step | None:
        """Take up the checkpoint, if there is one. Its bound is derived afresh wherever that is possible."""
        if self.settings.checkpoint is None or not Path(self.settings.checkpoint).exists():
            return None
        stored = checkpoint.load(Path(self.settings.checkpoint), self.program)
        self.progress.inherited_bound = stored.inherited_bound
        point = self._own_point(stored.y, stored.dual)
        self._inherit(self._own_point(stored.y, stored.bound_dual))
        self._offer(point)
        self.history = list(stored.history)
        if self.history:
            self.iterations = self.earlier_iterations = self.history[-1].iteration
            self.clock.earlier_seconds = self.history[-1].seconds
        _log.info("resuming from iteration %d of %s", self.iterations, self.settings.checkpoint)

        def state() -> State:
            """Judged when it is asked for, since `auto` may have changed the solver by then."""
            fits = stored.solver == self.solver and (_RESCALED in stored.state) == self.scaled.rescaled
            return stored.state if fits else {}

        self._last_step = Step(lambda: point, state)
        return self._last_step

    def _inherit(self, point: Point) -> None:
        self._offer(point)
        self._inherited_points = [self.progress.last]

    def _save(self) -> None:
        if self.settings.checkpoint is None:
            return
        progress = self.progress
        best = self.scaled.to_original(progress.best.point)
        state = self._last_step.state() if self._last_step else {}
        stored = checkpoint.Checkpoint(
            solver=self.solver,
            y=best.y,
            dual=best.dual,
            bound_dual=self.scaled.to_original(progress.best_bound.point).dual,
            history=tuple(self.history),
            state=state | {_RESCALED: np.ones(1)} if self.scaled.rescaled else state,
            inherited_bound=progress.inherited_bound,
        )
        _log.debug("writing the checkpoint %s", self.settings.checkpoint)
        try:
            checkpoint.save(Path(self.settings.checkpoint), self.scaled.original, stored)
        except OSError as error:  # A full disk must not cost the result.
            warn(f"could not write the checkpoint {self.settings.checkpoint}: {error}")
        self._saved_at = time.perf_counter()
