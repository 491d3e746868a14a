"""The loop around every method: certificates, the best point, limits, interrupts and checkpoints."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdmcvx.backends import checkpoint
from rdmcvx.backends.certificate import Certifier
from rdmcvx.backends.problem import Problem, Step
from rdmcvx.backends.records import Iteration, Settings, Solution
from rdmcvx.backends.workers import OutOfTime

CHEAP_STEPS = 100  # cheap steps between certificates


class Patience(NamedTuple):
    """A method has stalled after this many iterations without progress, plus this share of those before them."""

    iterations: float = math.inf
    share: float = 0.0


class Run:
    """Keeps the best bound and the best point of one solve, and decides its status."""

    def __init__(self, problem: Problem, solver: str, settings: Settings, began: float) -> None:
        self.problem, self.solver, self.settings = problem, solver, settings
        self.balanced = False
        self.certifier = Certifier(problem)
        self.history: list[Iteration] = []
        self.iterations = self._earlier_iterations = 0
        self._began = self._saved = began
        self._earlier_seconds = 0.0
        self._step: Step | None = None
        # The origin with X = 0 gives a result and a bound before the first iteration.
        origin = self.certifier(np.zeros_like(problem.cost), np.zeros_like(problem.scale))
        self.best = self.bound = self.last = self._upper = origin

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
        return self.bound.lower_bound

    @property
    def error(self) -> float:
        return self.best.error(self.lower_bound)

    def offer(self, v: np.ndarray, dual: np.ndarray) -> str | None:
        """Certify a point, and return the status that it settles, if any."""
        if not (np.isfinite(v @ v) and np.isfinite(dual @ dual)):
            return "inaccurate"
        verdict, last = self.certifier(v, dual), self.last
        self.last = verdict
        if verdict.lower_bound > self.lower_bound:
            self.bound = verdict
        # The point with the least upper limit may become the best one later, when the bound has risen.
        self._upper = min(verdict, self._upper, key=lambda point: point.energy + point.shortfall)
        self.best = min(verdict, self.best, self._upper, key=lambda point: point.error(self.lower_bound))
        return self.settled() or self.diagnose(verdict.v - last.v, dual - last.dual) or self.diagnose(verdict.v, dual)

    def settled(self) -> str | None:
        if self.problem.inconsistency > 1e-7:
            return "infeasible"
        return "optimal" if self.error <= self.settings.tol else None

    def diagnose(self, v: np.ndarray, dual: np.ndarray) -> str | None:
        """The status that these prove, taken as rays."""
        if self.certifier.proves_infeasible(dual):
            return "infeasible"
        return "unbounded" if self.certifier.proves_unbounded(v) else None

    def record(self) -> bool:
        """Add the last point to the history. True if the callback asks to stop."""
        last = self.last
        residuals = last.primal_residual, last.dual_residual
        self.history.append(Iteration(self.iterations, self.seconds, last.energy, self.lower_bound, *residuals))
        answer = self.settings.callback(self.history[-1]) if self.settings.callback else None
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def judge(self, v: np.ndarray, dual: np.ndarray) -> str:
        """The status of this very point."""
        status = self.offer(v, dual)
        self.best = self.last
        self.record()
        return self.settled() or (status if status in ("infeasible", "unbounded") else "inaccurate")

    def warm(self, y: np.ndarray, dual: np.ndarray) -> Step:
        point = self.problem.inward(y, dual)
        self.offer(*point)
        return Step.at(*point)

    def resume(self) -> Step | None:
        """Take up the checkpoint, if there is one. Its bound is derived afresh, not trusted."""
        if self.settings.checkpoint is None or not Path(self.settings.checkpoint).exists():
            return None
        stored = checkpoint.load(Path(self.settings.checkpoint), self.problem.program)
        point = self.problem.inward(stored.y, stored.dual)
        self.offer(*self.problem.inward(stored.y, stored.bound_dual))
        self.offer(*point)
        self.history = list(stored.history)
        if self.history:
            self.iterations, self._earlier_seconds = self.history[-1].iteration, self.history[-1].seconds
            self._earlier_iterations = self.iterations
        self._step = Step(lambda: point, lambda: stored.state if stored.solver == self.solver else {})
        return self._step

    def save(self) -> None:
        if self.settings.checkpoint is None:
            return
        y, dual, _ = self.problem.outward(self.best.v, self.best.dual)
        bound_dual = self.problem.outward(self.bound.v, self.bound.dual)[1]
        state = self._step.state() if self._step else {}
        stored = checkpoint.Checkpoint(self.solver, y, dual, bound_dual, tuple(self.history), state)
        try:
            checkpoint.save(Path(self.settings.checkpoint), self.problem.program, stored)
        except OSError as error:  # a full disk must not cost the result
            warnings.warn(f"could not write the checkpoint {self.settings.checkpoint}: {error}", stacklevel=2)
        self._saved = time.perf_counter()

    def follow(self, steps: Iterator[Step], patience: Patience | None = None) -> str:
        """Iterate until the status is known."""
        patience = patience or Patience()
        workers = self.problem.cones.workers
        try:
            status = self.settled() or self.diagnose(*self.certifier.obvious_rays()) or self._follow(steps, patience)
        except OutOfTime:
            status = "time_limit"
        except KeyboardInterrupt:
            status = "interrupted"
        except np.linalg.LinAlgError:
            status = "inaccurate"
        workers.deadline = math.inf
        if not self.history:
            self.record()
        if self.iterations > self._earlier_iterations or not self._step:  # else the file is as good as it was
            self.save()
        return self.settled() or status

    def _follow(self, steps: Iterator[Step], patience: Patience) -> str:
        workers, settings = self.problem.cones.workers, self.settings
        records, improved, unchecked = np.full(4, np.inf), self.iterations, 0
        while True:
            workers.deadline = math.inf if unchecked else time.perf_counter() + self.remaining
            with np.errstate(all="ignore"):
                step = next(steps, None)
            workers.deadline = math.inf
            if step is None:
                return "time_limit" if self.remaining <= 0 else "inaccurate"
            self._step, self.iterations, unchecked = step, self.iterations + step.iterations, unchecked + 1
            limit = "iteration_limit" if (left := self.iterations_left) is not None and left <= 0 else None
            limit = limit or ("time_limit" if self.remaining <= 0 else None)
            if step.cheap and unchecked < CHEAP_STEPS and not limit:
                continue
            status, unchecked = self.offer(*step.point()), 0
            stop = self.record()
            if outcome := status or step.claim or ("interrupted" if stop else limit):
                return outcome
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
        """The best primal point, with the dual point that gave the bound; or the last pair, if that is a ray."""
        diverged = status in ("infeasible", "unbounded")
        primal = self.last if diverged else self.best
        dual = primal if diverged or not self.bound.dual.any() else self.bound
        return Solution(
            *self.problem.outward(primal.v, dual.dual),
            energy=primal.energy,
            lower_bound=-math.inf if status == "unbounded" else self.lower_bound,
            status=status,
            solver=self.solver,
            iterations=self.iterations,
            seconds=self.seconds,
            primal_residual=max(primal.primal_residual, self.problem.inconsistency),
            dual_residual=dual.dual_residual,
            history=tuple(self.history),
            blocks=self.problem.program.blocks,
        )
