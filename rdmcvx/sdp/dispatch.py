"""The entry points: solve a Program, or certify a point of it."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Protocol

import numpy as np

from rdmcvx.errors import InputError, require_memory
from rdmcvx.sdp.adapters import external
from rdmcvx.sdp.choice import estimate, plan
from rdmcvx.sdp.control.deadline import seconds_left
from rdmcvx.sdp.control.records import Settings, Solution
from rdmcvx.sdp.control.run import Patience, Run
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram, Step
from rdmcvx.sdp.kernels.workers import workers_for
from rdmcvx.sdp.methods import potential_reduction, primal_dual_cg
from rdmcvx.sdp.methods.boundary_point import iteration as boundary_point
from rdmcvx.sdp.methods.interior_point import iteration as interior_point
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.status import Status


class UserSolver(Protocol):
    """A solver of your own: any function of a program and the settings that gives y and the packed X."""

    def __call__(self, program: Program, settings: Settings, /) -> tuple[np.ndarray, np.ndarray]: ...


_log = logging.getLogger(__name__)

INSTANT = 1e-9  # the time limit of a solve that starts after its time is over

# Each in-house method, and when to give it up.
METHODS = {
    "interior-point": (interior_point.iterate, Patience(6)),
    "boundary-point": (boundary_point.iterate, Patience(10_000, share=1.0)),
    "primal-dual-cg": (primal_dual_cg.iterate, Patience(30)),
    "potential-reduction": (potential_reduction.iterate, Patience(60)),
}


def solve(
    program: Program, solver: str | UserSolver = "auto", settings: Settings | None = None, start: Solution | None = None
) -> Solution:
    """Solve with a name from `SOLVERS`, or with a function (program, settings) -> (y, packed X) of your own.

    `start` may be the solution of a similar program: whatever of it fits is used.
    """
    began, settings, choice, trial = time.perf_counter(), settings or Settings(), "", None
    if start is not None and not isinstance(start, Solution):
        raise InputError(f"start must be a Solution, not {type(start).__name__}")
    if (left := seconds_left()) < (settings.time_limit or math.inf):
        settings = replace(settings, time_limit=max(left, INSTANT))
    if callable(solver):
        name = getattr(solver, "__name__", type(solver).__name__)
    else:
        name, choice, trial = (
            plan(program, settings.tol, settings.time_limit) if solver == "auto" else (solver, "", None)
        )
        advice = "" if name == "boundary-point" else "the solver 'boundary-point' needs the least"
        require_memory(estimate(program, name, settings.tol)[1], f"the solver {name!r}", advice)
        if name == "mosek":
            external.require_mosek()
    _log.info("solving with %s", name)
    with workers_for(program, settings.threads) as workers:
        run = Run(ScaledProgram(program, workers), name, settings, began)
        first = run.resume()
        if first is None and start is not None:
            first = run.warm(*_fitted(program, start))
        if callable(solver):
            status = run.follow(_user_steps(run, solver))
        elif name in METHODS:
            status = _follow(run, first, trial, may_balance=solver == "auto")
            choice += "; its rows were balanced" * run.balanced
            if trial and status == "inaccurate":
                run.solver, choice = "interior-point", f"boundary-point had not finished in {run.iterations} iterations"
                status = _follow(run, first if first and first.state() else None)
        else:
            with closing(external.iterate(run)) as steps:
                status = run.follow(steps)
        return replace(_concluded(run, status), choice=choice)


def certify(
    program: Program,
    y: np.ndarray,
    dual: np.ndarray,
    tol: float = 1e-6,
    solver: str = "external",
    iterations: int = 0,
    seconds: float = 0.0,
) -> Solution:
    """The Solution for a point found elsewhere. y is first moved onto the equalities; `dual` is the packed X."""
    with workers_for(program, None) as workers:
        run = Run(ScaledProgram(program, workers), solver, Settings(tol=tol), time.perf_counter() - seconds)
        run.iterations = iterations
        return _concluded(run, run.judge(*run.problem.inward(*_checked(program, (y, dual), solver))))


def _concluded(run: Run, status: str) -> Solution:
    """The solution, once our own methods have supplied what a status of "infeasible" or "unbounded" still lacks."""
    program = run.problem.original
    limit = None if run.settings.time_limit is None else max(run.remaining, INSTANT)
    settings = Settings(tol=run.settings.tol, time_limit=limit, threads=run.settings.threads)
    if status == "inaccurate" and run.claim:  # Another solver's word is no proof.
        own = solve(program, "auto", settings)
    elif status == "unbounded" and run.feasible is None:  # A ray, but perhaps no point to start it from.
        own = solve(replace(program, cost=np.zeros(program.variables), neglected=0.0), "auto", settings)
        if own.status == "optimal":
            own = replace(own, status=Status.UNBOUNDED, energy=-math.inf, lower_bound=-math.inf)
    else:
        return run.solution(status)
    if own.status not in ("infeasible", "unbounded"):
        return run.solution("inaccurate" if own.status == "optimal" else own.status)
    return replace(own, solver=run.solver, iterations=run.iterations, seconds=run.seconds, history=tuple(run.history))


def _follow(run: Run, start: Step | None, last_iteration: int | None = None, may_balance: bool = False) -> str:
    method, patience = METHODS[run.solver]
    if may_balance and method is boundary_point.iterate:
        method = partial(boundary_point.iterate, may_balance=True)
    count = None if last_iteration is None else max(0, last_iteration - run.iterations)
    return run.follow(islice(method(run, start), count), patience)


def _user_steps(run: Run, solver: UserSolver) -> Iterator[Step]:
    program = run.problem.original
    with run.problem.cones.workers.threaded_blas():
        point = run.problem.inward(*_checked(program, solver(program, run.settings), run.solver))
    yield Step.at(*point)


def _checked(program: Program, point: object, solver: str) -> tuple[np.ndarray, np.ndarray]:
    shapes = (program.variables,), program.constant.shape
    expected = f"the solver {solver!r} must give real arrays y and packed X, of shapes {shapes[0]} and {shapes[1]}"
    try:
        y, dual = (np.asarray(part).astype(float, casting="same_kind") for part in point)  # type: ignore[attr-defined]
    except (TypeError, ValueError) as error:
        raise InputError(expected) from error
    if (y.shape, dual.shape) != shapes:
        raise InputError(f"{expected}, not {y.shape} and {dual.shape}")
    if not (np.isfinite(y).all() and np.isfinite(dual).all()):
        raise InputError(f"the solver {solver!r} gave a point that is not finite")
    return y, dual


def _fitted(program: Program, start: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The start's point in this program. Blocks match by name and size; a diagonal one may have grown or shrunk."""
    y, dual = np.zeros(program.variables), np.zeros(len(program.constant))
    if len(start.y) == program.variables:
        y = np.nan_to_num(start.y, posinf=0, neginf=0)
    ends = np.cumsum([block.length for block in start.blocks], dtype=int)
    known: dict[tuple[str, int], list[np.ndarray]] = {}
    for block, part in zip(start.blocks, np.split(np.nan_to_num(start.dual, posinf=0, neginf=0), ends), strict=False):
        known.setdefault((block.name, -1 if block.diagonal else block.size), []).append(part)
    for block, where in zip(program.blocks, program.slices, strict=True):
        if parts := known.get((block.name, -1 if block.diagonal else block.size)):
            part = parts.pop(0)[: block.length]
            dual[where][: len(part)] = part
    return y, dual
