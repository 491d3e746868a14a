"""Several solvers on one model, and a solver on a bare program."""

from __future__ import annotations

import importlib
import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from rdmcvx import sdp
from rdmcvx.errors import InputError, unknown
from rdmcvx.model import Model, Result, densities_of, has_state, moments_of, relaxation_of, result_of
from rdmcvx.model.layout import Column, Layout, Table, plain_text
from rdmcvx.studies.resident_memory import MemoryMeter
from rdmcvx.systems import data_of

_log = logging.getLogger(__name__)

DEFAULT_SOLVERS = ("interior-point", "boundary-point", "scs")
_SOLVERS_OF_CVXPY = ("scs", "clarabel", "mosek")


def solve_program(program: sdp.Program, solver: str | sdp.UserSolver = "auto", **settings: Any) -> sdp.Solution:
    """Solve a bare program, which has no model.

    Args:
        program: A conic program, from `Model.program` or `read_sdpa`.
        solver: A solver's name, or a function of your own, as for `Model.solve`.
        **settings: The other arguments of `Model.solve`, without `start`.

    Returns:
        The variables `y`, the packed `dual`, the `multipliers` of the equalities, and a result's numbers from `energy`
        to `history`, without `timings`.

    Raises:
        InputError: If the solver is unknown or a setting is invalid.

    Example:
        >>> import rdmcvx as rc
        >>> program = rc.Model(rc.hubbard(2, electrons=2, U=3)).program
        >>> round(rc.solve_program(program, "interior-point", tol=1e-8).energy, 6)
        -1.0
    """
    return sdp.solve(program, solver, sdp.Settings(**settings))


@dataclass(frozen=True, repr=False)
class SolverComparison:
    """What `compare` finds. It prints as a table. The first three lists have one entry for each solver.

    Attributes:
        results: Each solver's result.
        differences: The largest deviation of an element of the 2-RDM, in the symmetry-adapted basis, from that of the
            result with the narrowest gap between energy and bound.
        memory: The growth of the resident size in bytes, or NaN on a system that does not tell it.
        disagreements: A sentence for each pair of solvers that disagree.
    """

    results: list[Result]
    differences: list[float]
    memory: list[float]
    disagreements: list[str]

    def __repr__(self) -> str:
        return plain_text(comparison_layout(self))


def compare(
    model: Model, solvers: Iterable[str | sdp.UserSolver] = DEFAULT_SOLVERS, *, tol: float = 1e-6, **settings: Any
) -> SolverComparison:
    """Solve one model with several solvers, and check that they agree.

    Two solvers disagree if their energies differ by more than twice the tolerance, or if only one of them finds the
    model infeasible or unbounded.

    Args:
        model: The model. If it has `Cuts`, all solvers get the cuts that one run finds.
        solvers: At least two names, or functions of your own.
        tol: The absolute error allowed in each energy.
        **settings: Other settings of `solve_program`, for each solver.

    Returns:
        The `results`, their `differences` in the 2-RDM, the `memory` that each took, and any `disagreements`. After
        Ctrl-C it has only the solvers that had started.

    Raises:
        InputError: If there are fewer than two solvers, or one is unknown.

    Example:
        >>> import rdmcvx as rc
        >>> model = rc.Model(rc.hubbard(3, electrons=3, U=4))
        >>> rc.compare(model, ["interior-point", "boundary-point"], tol=1e-4).disagreements
        []
    """
    listed = _checked_solvers(solvers)
    if relaxation_of(model).declaration.cut_families:
        model = model.solve(tol=tol, **settings).model
    # Neither compiling nor importing is charged to a solver.
    program = model.program
    if any(solver in _SOLVERS_OF_CVXPY for solver in listed):
        importlib.import_module("cvxpy")

    results = []
    memory = []
    for solver in listed:
        with MemoryMeter() as meter:
            result = result_of(model, sdp.solve(program, solver, sdp.Settings(tol=tol, **settings)))
        _log.info("%s ended as %s, at the energy %.9f", result.solver, result.status, result.energy)
        results.append(result)
        memory.append(meter.growth)
        if result.status == sdp.Status.INTERRUPTED:
            break
    best = min(results, key=_gap)
    differences = [_rdm2_difference(result, best) for result in results]
    return SolverComparison(results, differences, memory, _disagreements(results, tol))


def comparison_layout(comparison: SolverComparison) -> Layout:
    """The table and the verdict that a comparison prints as."""
    columns = [
        Column("solver", 2 + max(len(result.solver) for result in comparison.results), "left"),
        Column("status", 16, "left"),
        Column("energy", 17),
        Column("lower bound", 17),
        Column("2-RDM diff", 11),
        Column("iterations", 12),
        Column("seconds", 9),
        Column("MB", 7),
    ]
    rows = [
        [
            result.solver,
            str(result.status),
            f"{result.energy:.9f}",
            f"{result.lower_bound:.9f}",
            f"{difference:.1e}",
            str(result.iterations),
            f"{result.timings['solve']:.2f}",
            f"{memory / 1e6:.0f}",
        ]
        for result, difference, memory in zip(
            comparison.results, comparison.differences, comparison.memory, strict=True
        )
    ]
    return [Table(columns, rows), *(comparison.disagreements or ["The solvers agree."])]


def _checked_solvers(solvers: Iterable[str | sdp.UserSolver]) -> list[str | sdp.UserSolver]:
    listed: list[str | sdp.UserSolver] = [solvers] if isinstance(solvers, str) else list(solvers)
    if len(listed) < 2:
        raise InputError("a comparison needs at least two solvers")
    for solver in listed:
        if not callable(solver) and solver not in sdp.SOLVERS:
            raise unknown("solver", solver, sdp.SOLVERS)
    return listed


def _gap(result: Result) -> float:
    gap = abs(result.energy - result.lower_bound)
    return math.inf if math.isnan(gap) else gap


def _rdm2_difference(one: Result, other: Result) -> float:
    if not (has_state(one) and has_state(other)):
        return math.nan
    if data_of(one.system).infinite:
        known = moments_of(other).values
        return max(abs(value - known[ladders]) for ladders, value in moments_of(one).values.items())
    difference = densities_of(one).matrices[2] - densities_of(other).matrices[2]
    return float(abs(difference.data).max(initial=0))


def _disagreements(results: list[Result], tol: float) -> list[str]:
    sentences = [_disagreement(earlier, later, tol) for at, later in enumerate(results) for earlier in results[:at]]
    return [sentence for sentence in sentences if sentence]


def _disagreement(first: Result, second: Result, tol: float) -> str | None:
    if not (has_state(first) and has_state(second)):
        if first.status == second.status:
            return None
        return f"{first.solver} says {first.status}, and {second.solver} says {second.status}."
    difference = abs(first.energy - second.energy)
    if difference <= 2 * tol:
        return None
    return f"{first.solver} and {second.solver} differ by {difference:.2g}, more than twice the tolerance."
