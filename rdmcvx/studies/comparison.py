"""Several solvers on one model."""

from __future__ import annotations

import contextlib
import importlib
import math
import mmap
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rdmcvx import sdp
from rdmcvx.errors import InputError, unknown
from rdmcvx.model import Model, Result, densities_of, has_state, relaxation_of, result_of
from rdmcvx.sdp.program import Program

DEFAULT_SOLVERS = ("interior-point", "boundary-point", "scs")


def solve_program(program: Program, solver: str | Callable = "auto", **settings: Any) -> sdp.Solution:
    """Solve a bare Program, such as `read_sdpa` gives. The settings are those of `Model.solve`, without `start`."""
    return sdp.solve(program, solver, sdp.Settings(**settings))


@dataclass(frozen=True, repr=False)
class Comparison:
    """One entry of each list for each solver.

    `differences` are the largest deviations of an element of the 2-RDM, in the adapted basis, from that of the
    result with the narrowest gap. `memory` is the growth of the resident size in bytes, where the system tells it.
    """

    results: list[Result]
    differences: list[float]
    memory: list[float]
    disagreements: list[str]

    def __repr__(self) -> str:
        width = max(len(result.solver) for result in self.results) + 2
        line = f"{{:<{width}}}{{:<16}}{{:>17}}{{:>17}}{{:>11}}{{:>12}}{{:>9}}{{:>7}}".format
        lines = [line("solver", "status", "energy", "lower bound", "2-RDM diff", "iterations", "seconds", "MB")]
        for result, difference, memory in zip(self.results, self.differences, self.memory, strict=True):
            numbers = f"{result.energy:.9f}", f"{result.lower_bound:.9f}", f"{difference:.1e}", result.iterations
            lines.append(
                line(result.solver, result.status, *numbers, f"{result.timings['solve']:.2f}", f"{memory / 1e6:.0f}")
            )
        return "\n".join([*lines, *(self.disagreements or ["The solvers agree."])])


def compare(
    model: Model, solvers: Iterable[str | Callable] = DEFAULT_SOLVERS, *, tol: float = 1e-6, **settings: Any
) -> Comparison:
    """Solve with each solver, a name or a function of your own. Other settings are those of `solve_program`."""
    listed: list[str | Callable] = [solvers] if isinstance(solvers, str) else list(solvers)
    if len(listed) < 2:
        raise InputError("a comparison needs at least two solvers")
    if strangers := [solver for solver in listed if not callable(solver) and solver not in sdp.SOLVERS]:
        raise unknown("solver", strangers[0], sdp.SOLVERS)
    if relaxation_of(model).declaration.cut_families:  # Each solver would find other cuts, so all get those of one run.
        model = model.solve(tol=tol, **settings).model
    if any(solver in ("scs", "clarabel", "mosek") for solver in listed):
        importlib.import_module("cvxpy")  # So that its import is not charged to a solver.
    results, memory, _ = [], [], model.program
    for solver in listed:
        with _resident_sizes() as sizes:
            results.append(result_of(model, sdp.solve(model.program, solver, sdp.Settings(tol=tol, **settings))))
        memory.append(max(sizes) - sizes[0])
        if results[-1].status == "interrupted":
            break
    best = min(results, key=lambda result: np.nan_to_num(abs(result.energy - result.lower_bound), nan=np.inf))
    differences = [_rdm2_difference(result, best) for result in results]
    return Comparison(results, differences, memory, _disagreements(results, tol))


def _rdm2_difference(one: Result, other: Result) -> float:
    if not (has_state(one) and has_state(other)):
        return math.nan
    return float(abs((densities_of(one).matrices[2] - densities_of(other).matrices[2]).data).max(initial=0))


def _disagreements(results: list[Result], tol: float) -> list[str]:
    found = []
    for at, one in enumerate(results):
        for other in results[:at]:
            if {one.status, other.status} & {"infeasible", "unbounded"}:
                if one.status != other.status:
                    found.append(f"{other.solver} says {other.status}, and {one.solver} says {one.status}.")
            elif not (gap := abs(one.energy - other.energy)) <= 2 * tol:
                found.append(f"{other.solver} and {one.solver} differ by {gap:.2g}, more than twice the tolerance.")
    return found


@contextlib.contextmanager
def _resident_sizes() -> Iterator[list[float]]:
    """Samples of the process's resident size, which unlike tracemalloc include what compiled solvers allocate."""

    def resident() -> float:
        try:
            return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
        except OSError:
            return math.nan

    def watch() -> None:
        while not done.wait(0.02):
            sizes.append(resident())

    sizes, done = [resident()], threading.Event()
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield sizes
    finally:
        done.set()
        watcher.join()
        sizes.append(resident())
