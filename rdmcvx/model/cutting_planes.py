"""The cutting-plane loop: solve, find conditions that the solution violates, add them, and solve again."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

from rdmcvx import sdp
from rdmcvx.algebra import Condition
from rdmcvx.conditions import Cuts, resolve
from rdmcvx.errors import InputError
from rdmcvx.model.outcome import Outcome, solve_once
from rdmcvx.model.relaxation import Relaxation
from rdmcvx.model.saved_result import SavedResult
from rdmcvx.sdp import Status

_log = logging.getLogger(__name__)


def solve_with_cuts(
    relaxation: Relaxation,
    solver: str | sdp.UserSolver,
    settings: sdp.Settings,
    start: sdp.Solution | None,
    as_result: Callable[[Outcome], SavedResult],
) -> Outcome:
    """The outcome of the last round, with the iterations, history and time of them all.

    Args:
        relaxation: A model with families of cuts among its conditions.
        solver: The solver of every round.
        settings: Their limits on time and iterations hold for all rounds together.
        start: A solution for the first round to start from.
        as_result: Turns an outcome into the result that the families' functions receive.
    """
    if settings.checkpoint is not None:
        raise InputError("a model with cuts cannot use a checkpoint, since its problem changes in every round")
    rounds = _Rounds(solver, settings, start)
    try:
        status = _add_cuts_until_done(rounds, relaxation, as_result)
    except KeyboardInterrupt:
        if not rounds.iterations:
            raise
        status = Status.INTERRUPTED
    return rounds.outcome(status)


def _add_cuts_until_done(
    rounds: _Rounds, relaxation: Relaxation, as_result: Callable[[Outcome], SavedResult]
) -> Status:
    """Run the loop, and give the status that it ends with."""
    families = relaxation.declaration.cut_families
    outcome = rounds.solve(relaxation)
    while outcome.solution.status in (Status.OPTIMAL, Status.INACCURATE):
        result = as_result(outcome)
        violated = {family: _separate(family, result) for family in families}
        if not any(violated.values()):
            break
        cuts = [cut for family in families if rounds.count <= family.rounds for cut in violated[family]]
        limit = rounds.share_out_limits()
        if limit:
            return limit
        if not cuts:
            return Status.ITERATION_LIMIT
        _log.info("round %d of cuts: bound %.7f, adding %d", rounds.count, rounds.lower_bound, len(cuts))
        outcome = rounds.solve(outcome.relaxation.with_cuts(cuts))
    return outcome.solution.status


def _separate(family: Cuts, result: SavedResult) -> list[Condition]:
    """The members of a family that the result violates, each named and with its orbit."""
    found = family.separate(result)
    if found is None:
        return []
    cuts = []
    for cut in resolve(found, result.system):
        if not isinstance(cut, Condition):
            raise InputError(f"the function of {family.name} must return conditions")
        cuts.append(cut.named(cut.name or family.name).orbit())
    return cuts


class _Rounds:
    """Solves one round after another, each from the last, and keeps the account of them all."""

    def __init__(self, solver: str | sdp.UserSolver, settings: sdp.Settings, start: sdp.Solution | None) -> None:
        self.count = 0
        self.iterations = 0
        self.lower_bound = -math.inf
        self._solver = solver
        self._settings = settings
        self._next_settings = settings
        self._start = start
        self._last: Outcome | None = None
        self._history: list[sdp.Iteration] = []
        self._compile_seconds = 0.0
        self._began = time.perf_counter()

    def solve(self, relaxation: Relaxation) -> Outcome:
        seconds_before = self._elapsed()
        outcome = solve_once(relaxation, self._solver, self._next_settings, self._start)
        self._last = outcome
        self._start = outcome.solution
        self._history += [
            replace(step, iteration=self.iterations + step.iteration, seconds=seconds_before + step.seconds)
            for step in outcome.solution.history
        ]
        self._compile_seconds += outcome.compile_seconds
        # Every round relaxes the same problem, so the best of their bounds holds.
        self.lower_bound = max(self.lower_bound, outcome.solution.lower_bound)
        self.iterations += outcome.solution.iterations
        self.count += 1
        return outcome

    def share_out_limits(self) -> Status | None:
        """Give the next round the time and iterations that are left. If there are none, the status that says so."""
        seconds = self._settings.time_limit
        if seconds is not None:
            seconds -= self._elapsed()
            if seconds <= 0:
                return Status.TIME_LIMIT
        iterations = self._settings.max_iterations
        if iterations is not None:
            iterations -= self.iterations
            if iterations <= 0:
                return Status.ITERATION_LIMIT
        self._next_settings = replace(self._settings, time_limit=seconds, max_iterations=iterations)
        return None

    def outcome(self, status: Status) -> Outcome:
        """The last round's point, with the totals."""
        assert self._last is not None
        solution = replace(
            self._last.solution,
            status=status,
            lower_bound=self.lower_bound,
            iterations=self.iterations,
            history=tuple(self._history),
            seconds=self._elapsed() - self._compile_seconds,
        )
        settings = self._settings
        return Outcome(self._last.relaxation, solution, self._compile_seconds, settings.time_limit, tol=settings.tol)

    def _elapsed(self) -> float:
        return time.perf_counter() - self._began
