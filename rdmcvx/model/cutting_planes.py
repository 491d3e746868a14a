"""The cutting-plane loop: solve, find conditions that the solution violates, add them, and solve again."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from rdmcvx.algebra import Condition
from rdmcvx.conditions.cuts import Cuts
from rdmcvx.errors import InputError
from rdmcvx.sdp import Iteration, Settings, Status

if TYPE_CHECKING:
    from rdmcvx.model.model import Model
    from rdmcvx.model.result import Result


def solve_with_cuts(
    model: Model, families: Sequence[Cuts], solver: str | Callable, settings: Settings, start: Result | None
) -> Result:
    """The result of the last round, with the iterations, history and time of them all."""
    if settings.checkpoint is not None:
        raise InputError("a model with cuts cannot use a checkpoint, since its problem changes in every round")
    began, history, compiling, bound, iterations = time.perf_counter(), list[Iteration](), 0.0, -float("inf"), 0
    result, status, rounds, remaining = start, "", 0, settings
    try:
        while not status:
            offset = time.perf_counter() - began
            result = model._solve_once(solver, remaining, result)
            history += [
                replace(h, iteration=h.iteration + iterations, seconds=h.seconds + offset) for h in result.history
            ]
            compiling, iterations = compiling + result.timings["compile"], iterations + result.iterations
            bound = max(bound, result.lower_bound)
            if result.status not in ("optimal", "inaccurate"):
                status = result.status
                break
            found = {family: _separate(family, result) for family in families}
            cuts = [cut for family, listed in found.items() if rounds < family.rounds for cut in listed]
            seconds = settings.time_limit and settings.time_limit - (time.perf_counter() - began)
            steps = settings.max_iterations and settings.max_iterations - iterations
            if not any(found.values()):
                status = result.status
            elif seconds is not None and seconds <= 0:
                status = "time_limit"
            elif not cuts or (steps is not None and steps <= 0):
                status = "iteration_limit"
            else:
                model, rounds = model._with_cuts(cuts), rounds + 1
                remaining = replace(settings, time_limit=seconds, max_iterations=steps)
    except KeyboardInterrupt:
        if not iterations:
            raise
        status = "interrupted"
    assert result is not None
    seconds = time.perf_counter() - began - compiling
    totals = replace(
        result._solution,
        status=status,
        lower_bound=bound,
        iterations=iterations,
        history=tuple(history),
        seconds=seconds,
    )
    return type(result)(result.model, totals, compiling)


def _separate(family: Cuts, result: Result) -> list[Condition]:
    found = family.separate(result)
    listed = [] if found is None else result.model._resolve(found)
    if not all(isinstance(cut, Condition) for cut in listed):
        raise InputError(f"the function of {family.name} must return conditions")
    return [cut.named(cut.name or family.name).orbit() for cut in listed if isinstance(cut, Condition)]
