"""Solving one point of a scan, in whichever process, with what that has kept of the last one."""

from __future__ import annotations

import threading
from functools import partial
from typing import NamedTuple

from rdmcvx import sdp
from rdmcvx.errors import InputError, collected_warnings, warn
from rdmcvx.formats import Problem, molecule_at, molecule_in, problem_data
from rdmcvx.model import Model, Result, solve_silently
from rdmcvx.studies.scan_file import ERROR, Row
from rdmcvx.systems import Molecule, OrbitalPath, System, data_of


class Point(NamedTuple):
    """The problem at one value of the key.

    All points of a scan have the same `digest`, and the same `start` from which a molecule's orbitals are followed.
    """

    value: float
    problem: Problem
    digest: str
    start: float | None = None


class SolvedPoint(NamedTuple):
    """The cells that a solve fills in, and the warnings and remarks on its result that no column of the file holds."""

    value: float
    cells: Row
    remarks: tuple[str, ...] = ()


class _Kept(threading.local):
    """Each thread keeps its last result, to reuse its constraints and to start from it, and the orbitals on its way."""

    scan: tuple[object, ...] = ()
    result: Result | None = None
    path: OrbitalPath | None = None


_kept = _Kept()


def forget_last_solve() -> None:
    """Free the memory of what this thread has kept."""
    _kept.scan = ()
    _kept.result = None
    _kept.path = None


def solve_point(point: Point) -> SolvedPoint:
    scan = (point.digest, point.start, problem_data(point.problem).folder)
    if _kept.scan != scan:
        forget_last_solve()
        _kept.scan = scan
    try:
        with collected_warnings() as warnings:
            result = _solve(point, _kept.result)
            remark = _remark(result)
    except Exception as error:  # One point's failure must not end the scan.
        return failure(point.value, error)
    _kept.result = result
    cells = {
        "energy": result.energy,
        "lower_bound": result.lower_bound,
        "status": str(result.status),
        "solver": result.solver,
        "iterations": result.iterations,
        "seconds": round(result.seconds, 3),
    }
    return SolvedPoint(point.value, cells, (*warnings, remark))


def _system(point: Point) -> System:
    if point.start is None:
        # A problem keeps the system that it builds. Build from a copy, or the list of points would keep them all.
        return point.problem.with_values().system
    data = problem_data(point.problem)
    _kept.path = _kept.path or OrbitalPath(partial(molecule_at, data), point.start)
    return molecule_in(data, _kept.path.space(point.value))


def _solve(point: Point, previous: Result | None) -> Result:
    data = problem_data(point.problem)
    system = _system(point)
    model = previous.model.with_system(system) if previous else Model(system, **data.model_options())
    if previous:
        _warn_of_other_axes(model, previous.system)
    settings = data.solver_options()
    solver = settings.pop("solver")
    return solve_silently(model, solver, sdp.Settings(**settings), previous)


def _warn_of_other_axes(model: Model, previous: System) -> None:
    """PySCF names the axes anew at each geometry, as when the long side of a rectangle becomes the short one."""
    old = data_of(previous).origin
    new = data_of(model.system).origin
    depends_on_axes = (model.irrep or "").startswith("B")
    if depends_on_axes and isinstance(old, Molecule) and isinstance(new, Molecule) and not new.has_axes_of(old):
        warn(f"the axes of the point group change places, so the irrep {model.irrep} may now mean another state")


def _remark(result: Result) -> str:
    conflict = f"no state obeys all of {', '.join(result.conflict)}" if result.conflict else ""
    return "; ".join(part for part in (conflict, result.note) if part)


def failure(value: float, error: Exception) -> SolvedPoint:
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    on_one_line = " ".join(message.split())
    return SolvedPoint(value, {"status": ERROR, "message": on_one_line})
