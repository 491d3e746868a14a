"""The entry points: solve a Program, or certify a point of it."""

from __future__ import annotations

import logging
import math
import os
import time
from contextlib import closing
from dataclasses import replace
from itertools import islice

import numpy as np

from rdmcvx.errors import InputError, require_memory
from rdmcvx.sdp.adapters import external, user_solver
from rdmcvx.sdp.adapters.user_solver import UserSolver
from rdmcvx.sdp.choice import LOW_RANK, Choice, choose, estimate
from rdmcvx.sdp.control.deadline import seconds_left
from rdmcvx.sdp.control.method import Method, Step
from rdmcvx.sdp.control.records import Settings, Solution
from rdmcvx.sdp.control.run import Run
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.workers import Workers, workers_for
from rdmcvx.sdp.methods import METHODS, BoundaryPoint
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.program.operators import explicit_part, formed, operators_of
from rdmcvx.sdp.status import NO_OPTIMUM, Status

_log = logging.getLogger(__name__)

# The time limit of a solve that starts after its time is over. It still gives the bound of X = 0.
_INSTANT = 1e-9


def solve(
    program: Program, solver: str | UserSolver = "auto", settings: Settings | None = None, start: Solution | None = None
) -> Solution:
    """Solve a program.

    Args:
        program: The program.
        solver: A name from `SOLVERS`, or a function of your own.
        settings: The tolerance and the limits.
        start: The solution of a similar program. Whatever of it fits is used, unless there is a checkpoint.

    Raises:
        InputError: If the solver is unknown or cannot run, or the program, start or checkpoint is unusable.
    """
    began = time.perf_counter()
    if start is not None and not isinstance(start, Solution):
        raise InputError(f"start must be a Solution, not {type(start).__name__}")
    settings = _within_overall_limit(settings or Settings())
    choice = _checked_choice(program, solver, settings)
    explicit_first = _solution_without_operators(program, choice, settings) if start is None else None
    _log.info("solving with %s", choice.solver)
    with workers_for(program, settings.threads) as workers:
        run = _new_run(program, choice.solver, settings, began, workers)
        first = run.resume()
        start = start or explicit_first
        if first is None and start is not None:
            first = run.warm_start(start.y, start.by_block)
        reason = ""
        if explicit_first and explicit_first.status == Status.INTERRUPTED:
            run.follow(iter(()))
            status = Status.INTERRUPTED
        elif callable(solver):
            status = run.follow(user_solver.steps(run, solver))
        elif solver == "auto":
            run, status, reason = _follow_choice(run, choice, first)
        elif solver in METHODS:
            status = _follow_method(run, METHODS[solver], first)
        else:
            with closing(external.steps(run)) as steps:
                status = run.follow(steps)
        solution = _concluded(run, status, run.clock.remaining)
    _log.info("%s ended as %s after %d iterations", solution.solver, solution.status, solution.iterations)
    return replace(solution, choice=reason)


def certify(
    program: Program,
    y: np.ndarray,
    dual: np.ndarray,
    tol: float = 1e-6,
    solver: str = "external",
    seconds_for_ray: float | None = None,
) -> Solution:
    """The Solution for a point that was found elsewhere.

    Args:
        program: The program.
        y: The variables. They are first moved onto the equalities.
        dual: The packed X.
        tol: The error allowed in the energy.
        solver: The name of the solver that found the point.
        seconds_for_ray: Give this if that solver called the program infeasible or unbounded. Unless the point proves
            that, our own methods look for the ray for this long.

    Raises:
        InputError: If the point has the wrong shapes, or is not real and finite.
    """
    with workers_for(program, None) as workers:
        run = Run(program, ScaledProgram(formed(program), workers), solver, Settings(tol=tol), time.perf_counter())
        run.no_optimum_claimed = seconds_for_ray is not None
        status = run.judge(run.scaled.from_original(*user_solver.checked_point(program, (y, dual), solver)))
        solution = _concluded(run, status, seconds_for_ray or math.inf)
    # The time of that search is no limit that the user set.
    return replace(solution, status=Status.INACCURATE) if solution.status == Status.TIME_LIMIT else solution


def _within_overall_limit(settings: Settings) -> Settings:
    left = seconds_left()
    if left < (settings.time_limit or math.inf):
        return replace(settings, time_limit=max(left, _INSTANT))
    return settings


def _checked_choice(program: Program, solver: str | UserSolver, settings: Settings) -> Choice:
    """The solver to start with. One that cannot run is refused at once."""
    if callable(solver):
        return Choice(getattr(solver, "__name__", type(solver).__name__))
    choice = choose(program, settings.tol, settings.time_limit) if solver == "auto" else Choice(solver)
    leanest = LOW_RANK if operators_of(program) else "boundary-point"
    advice = "" if choice.solver == leanest else f"the solver {leanest!r} needs the least"
    require_memory(estimate(program, choice.solver, settings.tol).memory, f"the solver {choice.solver!r}", advice)
    if choice.solver == "mosek":
        external.require_mosek()
    return choice


def _new_run(program: Program, solver: str, settings: Settings, began: float, workers: Workers) -> Run:
    """Only the low-rank method takes operator blocks as they are."""
    scaled = ScaledProgram(program if solver == LOW_RANK else formed(program), workers)
    return Run(program, scaled, solver, settings, began)


def _solution_without_operators(program: Program, choice: Choice, settings: Settings) -> Solution | None:
    """Under a time limit, the stored blocks are first solved alone, so that an early stop has at least their bound."""
    resumes = settings.checkpoint is not None and os.path.exists(settings.checkpoint)
    if settings.time_limit is None or resumes or choice.solver != LOW_RANK or not operators_of(program):
        return None
    _log.info("solving without the largest blocks first")
    return solve(explicit_part(program), "auto", Settings(settings.tol, settings.time_limit, threads=settings.threads))


def _follow_method(run: Run, method: Method, start: Step | None, last_iteration: int | None = None) -> Status:
    count = None if last_iteration is None else max(0, last_iteration - run.iterations)
    return run.follow(islice(method.steps(run.scaled, start, run.progress), count), method.patience)


def _follow_choice(run: Run, choice: Choice, start: Step | None) -> tuple[Run, Status, str]:
    """Do what `auto` chose. Returns the run that came last, its status, and the reason for its solver."""
    status = _follow_method(run, _as_auto_runs(choice.solver), start, choice.trial_iterations)
    if not (choice.trial_iterations and status == Status.INACCURATE):
        return run, status, f"{choice.reason}; {run.remark}" if run.remark else choice.reason

    reason = f"{choice.solver} had not finished in {run.iterations} iterations"
    _log.info("solving with %s, since %s", choice.successor, reason)
    run.solver = choice.successor
    # It goes on from a checkpoint of its own, and otherwise from the best point of the trial.
    own_checkpoint = start if start and start.state() else None
    if run.scaled.operators:
        trial = run
        run = _new_run(trial.program, run.solver, trial.settings, time.perf_counter(), trial.scaled.cones.workers)
        run.take_over(trial)
    best = run.progress.best.point
    status = _follow_method(run, _as_auto_runs(run.solver), own_checkpoint or Step(lambda: best))
    if status == Status.INACCURATE and run.solver == "interior-point":  # That start may lie too near the boundary.
        status = _follow_method(run, METHODS[run.solver], None)
    return run, status, reason


def _as_auto_runs(solver: str) -> Method:
    return BoundaryPoint(may_balance=True) if solver == "boundary-point" else METHODS[solver]


def _concluded(run: Run, status: Status, seconds: float) -> Solution:
    """The solution, once our own methods have supplied, within `seconds`, what "infeasible" or "unbounded" lacks."""
    program = run.scaled.original
    time_limit = max(seconds, _INSTANT) if seconds < math.inf else None
    settings = Settings(tol=run.settings.tol, time_limit=time_limit, threads=run.settings.threads)
    if status == Status.INACCURATE and run.no_optimum_claimed:
        _log.info("looking for the ray behind the claim of %s that there is no optimum", run.solver)
        own = solve(program, "auto", settings)
    elif status == Status.UNBOUNDED and run.progress.feasible is None:
        _log.info("looking for a feasible point from which the ray can start")
        own = solve(replace(program, cost=np.zeros(program.variables), neglected=0.0), "auto", settings)
        if own.status == Status.OPTIMAL:
            own = replace(own, status=Status.UNBOUNDED, energy=-math.inf, lower_bound=-math.inf)
    else:
        return run.solution(status)
    if own.status not in NO_OPTIMUM:
        return run.solution(Status.INACCURATE if own.status == Status.OPTIMAL else own.status)
    history = tuple(run.history)
    return replace(
        own, solver=run.solver, choice="", iterations=run.iterations, seconds=run.clock.seconds, history=history
    )
