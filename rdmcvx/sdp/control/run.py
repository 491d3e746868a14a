"""The loop around every method: certificates, the best point, limits, interrupts and checkpoints."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.certificate.rays import Rays
from rdmcvx.sdp.certificate.verdict import FEASIBLE, Certifier, Verdict
from rdmcvx.sdp.control import checkpoint
from rdmcvx.sdp.control.records import Iteration, Settings, Solution
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram, Step
from rdmcvx.sdp.kernels.workers import OutOfTime
from rdmcvx.sdp.status import Status

CHEAP_STEPS = 100  # cheap steps between certificates
OVERTIME = 0.05  # the share of the time limit by which a last certificate may exceed it
NEARLY_FEASIBLE = 1e-4  # however loose the tolerance, a point with a larger relative violation is not optimal
DIVERGED = 1e120  # beyond this size the squares in a certificate could overflow


class Patience(NamedTuple):
    """A method has stalled after this many iterations without progress, plus this share of those before them."""

    iterations: float = math.inf
    share: float = 0.0


class Run:
    """Keeps the best bound and the best point of one solve, and decides its status."""

    def __init__(self, problem: ScaledProgram, solver: str, settings: Settings, began: float) -> None:
        self.problem, self.solver, self.settings = problem, solver, settings
        self.balanced = False
        self.claim: str | None = None
        self.certifier = Certifier(problem)
        self._rays = Rays(problem)
        self._dual_ray = np.zeros(problem.cones.length)
        self.history: list[Iteration] = []
        self.iterations = self._earlier_iterations = 0
        self._began = self._saved = began
        self._earlier_seconds = self._certificate_seconds = 0.0
        self._inherited_bound = -math.inf
        self._step: Step | None = None
        self._resumed: list[Verdict] = []
        # The origin with X = 0 gives a result and a bound before the first iteration.
        origin = self._certified(np.zeros_like(problem.cost), np.zeros_like(problem.scale))
        self._certificate_seconds *= 2  # Unlike the origin, most points need the eigenvectors of Z too.
        self.best = self.bound = self.last = self._upper = origin
        self.feasible = origin if origin.primal_residual <= FEASIBLE else None

    def _certified(self, v: np.ndarray, dual: np.ndarray) -> Verdict:
        began = time.perf_counter()
        verdict = self.certifier(v, dual)
        self._certificate_seconds = max(time.perf_counter() - began, 0.9 * self._certificate_seconds)
        return verdict

    def _until(self, overtime: float = 0.0, reserve: float = 0.0) -> AbstractContextManager[None]:
        """Interrupts work at the time limit, extended by a share `overtime` and shortened by `reserve` seconds."""
        limit = self.settings.time_limit or math.inf
        return self.problem.cones.workers.until(self._began + limit * (1 + overtime) - reserve)

    @property
    def seconds(self) -> float:
        return self._earlier_seconds + time.perf_counter() - self._began

    @property
    def remaining(self) -> float:
        """Seconds until the time limit."""
        return (self.settings.time_limit or math.inf) - (time.perf_counter() - self._began)

    @property
    def iterations_left(self) -> int | None:
        limit = self.settings.max_iterations
        return None if limit is None else limit - (self.iterations - self._earlier_iterations)

    @property
    def lower_bound(self) -> float:
        return max(self.bound.lower_bound, self._inherited_bound)

    @property
    def error(self) -> float:
        return self.best.error(self.lower_bound)

    def offer(self, v: np.ndarray, dual: np.ndarray) -> str | None:
        """Certify a point, and return the status that it settles, if any."""
        if not max(np.abs(v).max(initial=0), np.abs(dual).max(initial=0)) < DIVERGED or np.isnan(dual).any():
            return "inaccurate"
        verdict, last = self._certified(v, dual), self.last
        self.last = verdict
        self._keep(verdict)
        return self.settled() or self.diagnose(verdict.v - last.v, dual - last.dual) or self.diagnose(verdict.v, dual)

    def _keep(self, verdict: Verdict) -> None:
        """Remember the point wherever it is the best so far."""
        if verdict.lower_bound > self.bound.lower_bound:
            self.bound = verdict
        if verdict.energy + verdict.shortfall < self._inherited_bound:  # This point refutes it.
            self._inherited_bound = -math.inf
        if verdict.primal_residual <= FEASIBLE and (self.feasible is None or verdict.energy < self.feasible.energy):
            self.feasible = verdict
        # The point with the least upper limit may become the best one later, when the bound has risen.
        self._upper = min(verdict, self._upper, key=lambda point: point.energy + point.shortfall)
        if self.lower_bound > -math.inf:
            self.best = min(verdict, self.best, self._upper, key=self._distance)
            return
        # Without a bound all errors are infinite, and the last point may have diverged.
        self.best = min(verdict, self.best, key=lambda point: point.imbalance)
        if self.feasible and self.feasible.energy <= self.best.energy + self.best.shortfall:
            self.best = replace(self.feasible, imbalance=self.best.imbalance)

    def _distance(self, point: Verdict) -> tuple[float, float]:
        """Ranks by the error, and within the tolerance by whether the point is nearly feasible."""
        error = point.error(self.lower_bound)
        return max(error, self.settings.tol), max(point.primal_residual, NEARLY_FEASIBLE)

    def settled(self) -> str | None:
        if self.problem.contradictory:
            return "infeasible"
        return "optimal" if self.error <= self.settings.tol and self.best.primal_residual <= NEARLY_FEASIBLE else None

    def diagnose(self, v: np.ndarray, dual: np.ndarray) -> str | None:
        """The status that these prove, taken as rays. "unbounded" still needs a feasible point."""
        if self.feasible is None and (ray := self._rays.infeasibility(dual)) is not None:
            self._dual_ray = ray
            return "infeasible"
        return "unbounded" if self._rays.descends_for_ever(v) else None

    def _prepare(self) -> str | None:
        """Look for an anchor, and try the rays of a violated block that no v changes, and of a cost on a direction
        that enters no block."""
        problem, bound = self.problem, self.certifier.bound
        if bound.unlimited:
            bound.seek_anchor()
            for point in (self.bound, *self._resumed):
                self._keep(self.certifier(point.v, point.dual))
        descent = -problem.cost
        if problem.cones.rank and problem.free.any():
            descent = -bound.overlap.solve(problem.cost, 1e-3, 50)
        return self.settled() or self.diagnose(descent, -problem.constant)

    def record(self) -> bool:
        """Add the last point to the history. True if the callback asks to stop."""
        last = self.last
        residuals = last.primal_residual, last.dual_residual
        self.history.append(Iteration(self.iterations, self.seconds, last.energy, self.lower_bound, *residuals))
        answer = self.settings.callback(self.history[-1]) if self.settings.callback else None
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def judge(self, v: np.ndarray, dual: np.ndarray) -> str:
        """The status of this very point."""
        obvious = self._prepare()
        status = self.offer(v, dual) or obvious
        self.best = self.last
        self.record()
        return self.settled() or (status if status in ("infeasible", "unbounded") else "inaccurate")

    def warm(self, y: np.ndarray, dual: np.ndarray) -> Step:
        point = self.problem.inward(y, dual)
        self.offer(*point)
        self._resumed = [self.last]
        return Step.at(*point)

    def resume(self) -> Step | None:
        """Take up the checkpoint, if there is one. Its bound is derived afresh wherever that is possible."""
        if self.settings.checkpoint is None or not Path(self.settings.checkpoint).exists():
            return None
        stored = checkpoint.load(Path(self.settings.checkpoint), self.problem.original)
        self._inherited_bound = stored.inherited_bound
        point = self.problem.inward(stored.y, stored.dual)
        self.offer(*self.problem.inward(stored.y, stored.bound_dual))
        self._resumed = [self.last]
        self.offer(*point)
        self.history = list(stored.history)
        if self.history:
            self.iterations, self._earlier_seconds = self.history[-1].iteration, self.history[-1].seconds
            self._earlier_iterations = self.iterations
        state = stored.state if ("rescaled" in stored.state) == self.problem.rescaled else {}
        self._step = Step(lambda: point, lambda: state if stored.solver == self.solver else {})
        return self._step

    def save(self) -> None:
        if self.settings.checkpoint is None:
            return
        y, dual, _ = self.problem.outward(self.best.v, self.best.dual)
        bound_dual = self.problem.outward(self.bound.v, self.bound.dual)[1]
        state = self._step.state() if self._step else {}
        if self.problem.rescaled:
            state = state | {"rescaled": np.ones(1)}
        stored = checkpoint.Checkpoint(
            self.solver, y, dual, bound_dual, tuple(self.history), state, self._inherited_bound
        )
        try:
            checkpoint.save(Path(self.settings.checkpoint), self.problem.original, stored)
        except OSError as error:  # a full disk must not cost the result
            warnings.warn(f"could not write the checkpoint {self.settings.checkpoint}: {error}", stacklevel=2)
        self._saved = time.perf_counter()

    def follow(self, steps: Iterator[Step], patience: Patience | None = None) -> str:
        """Iterate until the status is known."""
        patience = patience or Patience()
        try:
            with self._until(OVERTIME):
                status = self.settled() or self._prepare()
            status = status or self._follow(steps, patience)
        except OutOfTime:
            status = "time_limit"
        except KeyboardInterrupt:
            status = "interrupted"
        except np.linalg.LinAlgError:
            status = "inaccurate"
        if not self.history:
            self.record()
        if self.iterations > self._earlier_iterations or not self._step:  # else the file is as good as it was
            self.save()
        return self.settled() or status

    def _next_point(self, steps: Iterator[Step]) -> tuple[Step | None, str | None]:
        """The next step that is worth a certificate, and the limit that has been reached, if any."""
        step = None
        reserve = max(self._certificate_seconds - OVERTIME * (self.settings.time_limit or 0.0), 0.0)
        try:
            with self._until(reserve=reserve), np.errstate(all="ignore"):
                for count, step in enumerate(steps, start=1):
                    self._step = step
                    self.iterations += step.iterations
                    if (left := self.iterations_left) is not None and left <= 0:
                        return step, "iteration_limit"
                    self.problem.cones.workers.check_time()
                    if not step.cheap or count == CHEAP_STEPS:
                        return step, None
        except OutOfTime:
            return step, "time_limit"
        return step, "time_limit" if self.remaining <= 0 else "inaccurate"

    def _follow(self, steps: Iterator[Step], patience: Patience) -> str:
        settings = self.settings
        records, improved = np.full(4, np.inf), self.iterations
        while True:
            step, limit = self._next_point(steps)
            if step is None:
                return limit or "inaccurate"
            # A solver that is not ours may be late, and its one point must not be lost.
            with self._until(OVERTIME if step.iterations == 1 and self.history else math.inf):
                status = self.offer(*step.point())
            stop = self.record()
            if outcome := status or ("interrupted" if stop else limit):
                return outcome
            if step.claim:
                self.claim = step.claim
                return "inaccurate"
            if time.perf_counter() - self._saved >= settings.checkpoint_interval:
                self.save()
            last = self.last
            # A method that starts afresh makes progress long before it beats the best point that it was given.
            residuals = max(last.primal_residual, 1e-12), max(last.dual_residual, 1e-12)
            measures = np.array([self.error, last.error(last.lower_bound), *residuals])
            if (better := measures < 0.9 * records).any():
                records, improved = np.where(better, measures, records), self.iterations
            elif self.iterations - improved > patience.iterations + patience.share * improved:
                return "inaccurate"

    def solution(self, status: str) -> Solution:
        """The best primal point, with the dual point that gave the bound, or the ray that proves infeasibility."""
        primal = (self.feasible or self.best) if status == "unbounded" else self.best
        dual = self.bound if self.bound.dual.any() else primal
        energy, lower_bound = {"infeasible": (math.nan, math.inf), "unbounded": (-math.inf, -math.inf)}.get(
            status, (primal.energy, self.lower_bound)
        )
        return Solution(
            *self.problem.outward(primal.v, self._dual_ray if status == "infeasible" else dual.dual),
            energy=energy,
            lower_bound=lower_bound,
            status=Status(status),
            solver=self.solver,
            iterations=self.iterations,
            seconds=self.seconds,
            primal_residual=max(primal.primal_residual, self.problem.equalities.residual),
            dual_residual=dual.dual_residual,
            history=tuple(self.history),
            blocks=self.problem.program.blocks,
        )
