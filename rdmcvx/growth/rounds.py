"""The run: rounds of choosing rows and solving for them, planned so that the best bound is there when time is up."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rdmcvx.errors import memory_limit, require_memory, warn
from rdmcvx.growth import checkpoint
from rdmcvx.growth.certificate import CERTIFICATE_STEPS, Certificate, certify, judge
from rdmcvx.growth.costs import bytes_needed, work_of_step
from rdmcvx.growth.negative_part import STEPS_FOR_EIGENVECTORS
from rdmcvx.growth.program import RowProgram
from rdmcvx.growth.rows import RowOrbits
from rdmcvx.growth.selection import Choice, Selection
from rdmcvx.growth.splitting import Point, Splitting
from rdmcvx.growth.task import Task
from rdmcvx.sdp import Iteration, Settings, Status, seconds_left
from rdmcvx.sdp.control.deadline import Clock
from rdmcvx.sdp.control.stopping import STOPS, callback_asks_to_stop, status_after
from rdmcvx.sdp.kernels.workers import Workers, workers_with
from rdmcvx.tolerances import COINCIDENT

_log = logging.getLogger(__name__)

_ROUND_STEPS = 40
# The last rows should get half as many steps as all rows before them, but at least a round and at most this.
_LAST_STEPS = 140
# Once settled, the energy swings for longer the larger a block is, and a certificate in mid-swing is poor. So that
# limit is at least this multiple of the largest order.
_LAST_STEPS_FOR_ORDER = 0.125
# Choosing and compiling rows takes about as long as this many steps.
_COMPILING_STEPS = 20
# The most by which a round multiplies the work of a step, and the number of rows.
_FASTEST_GROWTH = 1.45
_FASTEST_ROW_GROWTH = 1.6
# Arithmetic grows with about this power of the number of rows.
_WORK_POWER = 2.5
# A choice whose work exceeds this multiple of its aim is made again, with fewer rows.
_TOLERATED_EXCESS = 1.1
_ATTEMPTS = 4
# The share of the memory that a run may plan to use.
_MEMORY_SHARE = 0.7
# The steps between two certificates, which should be several times as many as one takes.
_CERTIFICATE_SPACING = 160
# The last certificate is begun this multiple of its expected time before the limit.
_RESERVE = 1.2
# It may pass the limit by this share of it.
_OVERTIME = 0.1
# Rows that cannot grow are given up when the bound has gained less than the tolerance in this many certificates.
_PATIENCE = 3


@dataclass(frozen=True, eq=False)
class Found:
    """The best that a search has found.

    Attributes:
        certificate: The dual point with the highest bound, and its program.
        rows: The rows of that program, with their weights.
        y: Its variables at the iterate that the certificate was made from.
        entry: The energy and the residuals of that iterate.
        status: Why the search ended. It is never "optimal", since more rows might give more.
        history: One entry for each round.
    """

    certificate: Certificate
    rows: RowOrbits
    y: np.ndarray
    entry: Iteration
    status: Status = Status.INTERRUPTED
    history: tuple[Iteration, ...] = ()

    @property
    def lower_bound(self) -> float:
        return self.certificate.lower_bound


def search(task: Task, settings: Settings, similar: Found | None = None) -> Found:
    """Find the best bound on a task's minimum that the limits allow.

    Args:
        task: The task.
        settings: The limits, of which there must be one, the callback and the checkpoint.
        similar: What was found for another task. If its sites and letters are the same, its rows are tried early.
    """
    is_alike = similar is not None and task.space.has_words_of(similar.certificate.program.task.space)
    selection = Selection(task, similar.rows if similar and is_alike else None)
    with workers_with(settings.threads) as workers:
        return _Search(task, selection, settings, workers).run()


class _Search:
    def __init__(self, task: Task, selection: Selection, settings: Settings, workers: Workers) -> None:
        self._task = task
        self._selection = selection
        self._settings = settings
        self._workers = workers
        self._clock = Clock(time.perf_counter(), min(settings.time_limit or math.inf, seconds_left()))
        self._history: list[Iteration] = []
        self._iterations = 0
        self._begin()
        self._last_iteration = self._iterations + (settings.max_iterations or math.inf)
        self._bounds: list[float] = []
        self._certified_at = self._iterations
        self._can_grow = True
        self._step_seconds = 0.0

    def _begin(self) -> None:
        """Compile the first rows. Whatever the limits, that gives a bound: the checkpoint's, or else that of X = 0."""
        task = self._task
        path = self._settings.checkpoint
        stored = checkpoint.load(Path(path), task) if path is not None and Path(path).exists() else None
        if stored:
            self._selection.adopt(stored.rows)
        rows = self._selection.rows
        require_memory(bytes_needed(rows, task.space), 'the first program of the conditions "auto"')
        program = RowProgram(rows, task, self._workers)
        certificate = judge(program, {}, np.zeros(len(task.inequalities)))
        start = None
        if stored and stored.fits(program):
            again = judge(program, stored.factors, np.zeros(0))
            if again.lower_bound > certificate.lower_bound:
                certificate = again
                duals = {name: root @ root.conj().T / task.unit for name, root in again.factors.items()}
                start = Point(program, stored.y, {}, duals, np.zeros(0))
        if stored:
            self._take_history(stored.history, certificate.lower_bound)
        self._splitting = Splitting(program, self._workers, start)
        self._keep(certificate)

    def _take_history(self, history: Sequence[Iteration], lower_bound: float) -> None:
        """Go on from a checkpoint's entries. No bound in them counts beyond the one that its factors give again."""
        last = history[-1]
        _log.info("resuming from iteration %d of %s", last.iteration, self._settings.checkpoint)
        if last.lower_bound > lower_bound + COINCIDENT * self._task.unit:
            warn(
                f"the checkpoint {self._settings.checkpoint} records the bound {last.lower_bound:.8g}, but its dual "
                f"point gives only {lower_bound:.8g}. The run goes on from its rows"
            )
        self._history = [replace(row, lower_bound=min(row.lower_bound, lower_bound)) for row in history]
        self._iterations = last.iteration
        self._clock.earlier_seconds = last.seconds

    def _keep(self, certificate: Certificate) -> None:
        self._best = Found(certificate, self._selection.rows, self._splitting.y, self._entry(certificate.lower_bound))

    def run(self) -> Found:
        try:
            with self._workers.until(self._clock.deadline(_OVERTIME)):
                status = self._rounds()
        except STOPS as stop:
            status = status_after(stop)
        except MemoryError:
            warn("the rows have outgrown the memory, so the run ends with its last certified bound")
            status = Status.INACCURATE
        if not self._history or self._history[-1].lower_bound < self._best.lower_bound:
            self._history.append(self._best.entry)
        self._save()
        return replace(self._best, status=status, history=tuple(self._history))

    def _rounds(self) -> Status:
        while True:
            limit = self._solve()
            is_certified = bool(limit) or self._is_certificate_due()
            if is_certified:
                self._certify()
            if self._record():
                return Status.INTERRUPTED
            if limit:
                return limit
            if is_certified:
                self._save()
            if self._has_stalled():
                return Status.INACCURATE
            self._can_grow = self._grow()
            if not self._can_grow:
                self._splitting = self._splitting.settled()

    def _solve(self) -> Status | None:
        """The steps of a round. Returns the limit that they have reached, if any."""
        began = time.perf_counter()
        for count in range(1, _ROUND_STEPS + 1):
            self._splitting.step()
            self._iterations += 1
            # A step that diagonalises takes longer, so only a whole cycle tells the mean.
            if count % STEPS_FOR_EIGENVECTORS == 0:
                self._step_seconds = (time.perf_counter() - began) / count
            if self._iterations >= self._last_iteration:
                return Status.ITERATION_LIMIT
            if self._clock.remaining <= _RESERVE * CERTIFICATE_STEPS * self._step_seconds:
                return Status.TIME_LIMIT
        return None

    def _is_certificate_due(self) -> bool:
        """Always after the first round, and never out of the time that the last rows and their certificate need."""
        is_end_near = self._clock.remaining < (self._last_steps() + 2 * CERTIFICATE_STEPS) * self._step_seconds
        return not self._bounds or (self._iterations - self._certified_at >= _CERTIFICATE_SPACING and not is_end_near)

    def _certify(self) -> None:
        certificate = certify(self._splitting)
        _log.info("certified %.8f, of which the residual took %.1e", certificate.lower_bound, certificate.loss)
        if certificate.lower_bound > self._best.lower_bound:
            self._keep(certificate)
        self._bounds.append(self._best.lower_bound)
        self._certified_at = self._iterations

    def _has_stalled(self) -> bool:
        recent = self._bounds[-1 - _PATIENCE :]
        return not self._can_grow and len(recent) > _PATIENCE and recent[-1] - recent[0] < self._settings.tol

    def _grow(self) -> bool:
        """Go on with other rows, if there is time to try them and then to solve for as many."""
        affordable = self._affordable_growth()
        if affordable < 1:
            return False
        self._selection.learn(*self._splitting.weights())
        choice = self._choice_within(affordable)
        if choice is None or np.array_equal(choice.rows.keys, self._selection.rows.keys):
            return False
        start = self._splitting.point()
        del self._splitting
        self._selection.accept(choice)
        program = RowProgram(choice.rows, self._task, self._workers)
        is_last_round = self._iterations + _ROUND_STEPS >= self._last_iteration
        self._splitting = Splitting(program, self._workers, start, None if is_last_round else choice.tolls)
        _log.info(
            "%d shapes, blocks up to the order %d, %d variables",
            choice.shapes.size,
            self._largest_order(),
            program.table.variables,
        )
        return True

    def _choice_within(self, affordable: float) -> Choice | None:
        """The next rows, whose work is at most about this multiple of the last ones'."""
        space = self._task.space
        work = work_of_step(self._selection.rows, space)
        aim = min(affordable, _FASTEST_GROWTH) * work.total
        growth = min(((aim - work.overhead) / work.arithmetic) ** (1 / _WORK_POWER), _FASTEST_ROW_GROWTH)
        proposal = self._selection.proposal()
        for _ in range(_ATTEMPTS):
            choice = self._selection.choice(proposal, growth)
            chosen = work_of_step(choice.rows, space)
            excess = (chosen.arithmetic + work.overhead) / aim
            if excess <= _TOLERATED_EXCESS:
                break
            growth /= excess ** (1 / _WORK_POWER)
        return choice if chosen.total <= _TOLERATED_EXCESS * affordable * work.total else None

    def _largest_order(self) -> int:
        return self._splitting.scaled.places[0].block.order

    def _last_steps(self) -> int:
        """The steps that are kept for the last rows."""
        most = max(_LAST_STEPS, int(_LAST_STEPS_FOR_ORDER * self._largest_order()))
        return min(max(self._iterations // 2, _ROUND_STEPS), most)

    def _affordable_growth(self) -> float:
        """The factor by which the work may grow, if the next rows are to be the last."""
        last_steps = self._last_steps()
        # Under a limit on the steps, the last rows need no more than a third of them.
        if self._iterations + min(last_steps, (self._settings.max_iterations or 0) // 3) > self._last_iteration:
            return 0.0
        seconds = (_COMPILING_STEPS + last_steps + CERTIFICATE_STEPS) * self._step_seconds
        memory = bytes_needed(self._selection.rows, self._task.space)
        return min(self._clock.remaining / seconds, _MEMORY_SHARE * memory_limit() / memory)

    def _entry(self, lower_bound: float) -> Iteration:
        splitting = self._splitting
        return Iteration(
            iteration=self._iterations,
            seconds=self._clock.seconds,
            energy=float(splitting.scaled.program.cost @ splitting.y) / self._task.sites,
            lower_bound=lower_bound,
            primal_residual=splitting.residual_without_tolls(),
            dual_residual=splitting.dual_residual,
        )

    def _record(self) -> bool:
        """Add the iterate to the history. True if the callback asks to stop."""
        row = self._entry(self._best.lower_bound)
        self._history.append(row)
        return callback_asks_to_stop(self._settings, row)

    def _save(self) -> None:
        path = self._settings.checkpoint
        if path is None:
            return
        stored = checkpoint.Checkpoint(
            self._best.rows, self._best.y, self._best.certificate.factors, tuple(self._history)
        )
        try:
            checkpoint.save(Path(path), self._task, stored)
        except OSError as error:
            warn(f"the checkpoint {path} could not be written, and the run goes on without it: {error}")
