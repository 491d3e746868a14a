"""Solving the points of a scan, in this process or on a Dask cluster."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rdmcvx import sdp
from rdmcvx.errors import InputError, require
from rdmcvx.formats import Problem, problem_data
from rdmcvx.model import Model, Result, solve_silently
from rdmcvx.studies.scan_file import ERROR, Row

_SECONDS_TO_CONNECT = 10


class Point(NamedTuple):
    """The problem at one value of the key. All points of a scan have the same `digest`."""

    value: float
    problem: Problem
    digest: str


class SolvedPoint(NamedTuple):
    """The cells that a solve fills in, and the `remark` on its result that no column of the file holds."""

    value: float
    cells: Row
    remark: str = ""


class _LastSolve(threading.local):
    """Each thread keeps its last result, to reuse its constraints and to start from it."""

    digest: str | None = None
    result: Result | None = None


_last = _LastSolve()


def solve_here(points: Sequence[Point]) -> Iterator[SolvedPoint]:
    """Solve in order, each point when it is asked for. Call `forget_last_solve` afterwards."""
    return map(_solve_point, points)


def forget_last_solve() -> None:
    """Free the memory of this thread's last result."""
    _last.digest = None
    _last.result = None


def solve_on_cluster(points: Sequence[Point], scheduler: str) -> Iterator[SolvedPoint]:
    """Send all points to the workers of a Dask scheduler, and give each as it is finished."""
    distributed = require("distributed", "cluster", "a scan on a cluster")
    try:
        client = distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        values = {client.submit(_solve_point, point, pure=False): point.value for point in points}
        for future in distributed.as_completed(values, loop=client.loop):
            try:
                solved = future.result()
            except Exception as error:  # The point killed every worker that tried it, or was cancelled.
                solved = _failure(values[future], error)
            yield solved


def _solve_point(point: Point) -> SolvedPoint:
    previous = _last.result if _last.digest == point.digest else None
    try:
        result = _solve(point.problem, previous)
        remark = _remark(result)
    except Exception as error:  # One point's failure must not end the scan.
        return _failure(point.value, error)
    _last.digest = point.digest
    _last.result = result
    cells = {
        "energy": result.energy,
        "lower_bound": result.lower_bound,
        "status": str(result.status),
        "solver": result.solver,
        "iterations": result.iterations,
        "seconds": round(result.seconds, 3),
    }
    return SolvedPoint(point.value, cells, remark)


def _solve(problem: Problem, previous: Result | None) -> Result:
    data = problem_data(problem)
    # A problem keeps the system that it builds. Build from a copy, so that the list of points does not keep them all.
    system = problem.with_values().system
    model = previous.model.with_system(system) if previous else Model(system, **data.model_options())
    settings = data.solver_options()
    solver = settings.pop("solver")
    return solve_silently(model, solver, sdp.Settings(**settings), previous)


def _remark(result: Result) -> str:
    conflict = f"no state obeys all of {', '.join(result.conflict)}" if result.conflict else ""
    return "; ".join(part for part in (conflict, result.note) if part)


def _failure(value: float, error: Exception) -> SolvedPoint:
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    on_one_line = " ".join(message.split())
    return SolvedPoint(value, {"status": ERROR, "message": on_one_line})
