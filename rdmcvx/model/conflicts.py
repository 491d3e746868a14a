"""Which conditions of an infeasible model contradict each other."""

from __future__ import annotations

import copy
import time
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rdmcvx import sdp
from rdmcvx.algebra import Positive
from rdmcvx.errors import InputError
from rdmcvx.sdp.program import Program

if TYPE_CHECKING:
    from rdmcvx.model.model import Model

ADDED_IN_CVXPY = "the constraints added in CVXPY"
# A matrix condition with less than this share of the ray is first guessed to play no part. The guess is then checked.
_FAINT = 1e-4
# The search gets this many times what the model took, or _LEAST_SECONDS if that is more. One test gets a share of it.
_PATIENCE = 20
_LEAST_SECONDS = 60.0
_SHARE_OF_ONE_TEST = 0.25


class Conflict(NamedTuple):
    """No state obeys all of `names`. If `is_minimal`, leaving out any one of them ends the contradiction."""

    names: tuple[str, ...] = ()
    is_minimal: bool = True


def find_conflict(
    model: Model, solution: sdp.Solution, seconds: float | None = None, extended: bool = False
) -> Conflict:
    """Shrink the model's conditions to a set that is still infeasible, within about `seconds`.

    This is a deletion filter: conditions are left out, many at a time and then fewer, and stay out if a checked ray
    proves that the rest is infeasible. `extended` says that the solution also had constraints from CVXPY.
    """
    allowed = max(_LEAST_SECONDS, _PATIENCE * (solution.seconds + model._compile_seconds))
    search = _Search(model, allowed if seconds is None else min(seconds, allowed))
    names = list(dict.fromkeys(condition.name for condition in model._all_conditions))
    faint = _faint_conditions(model, solution)
    support = [name for name in names if name not in faint]
    if extended and not search.is_infeasible(names):
        return Conflict((*support, ADDED_IN_CVXPY), is_minimal=False)
    if faint and search.is_infeasible(support):
        names = support

    # Matrices go first, as every later test is cheaper without them.
    matrices = {condition.name for condition in model._all_conditions if isinstance(condition, Positive)}
    order = sorted(names, key=lambda name: name in matrices)[::-1]
    pending = [order[len(order) // 2 :], order[: len(order) // 2]]
    is_minimal = True
    while pending:
        if not (batch := pending.pop()):
            continue
        rest = [name for name in names if name not in batch]
        verdict = search.is_infeasible(rest)
        if verdict:
            names = rest
        elif len(batch) > 1:
            pending += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
        elif verdict is None:
            is_minimal = False
    return Conflict(tuple(names), is_minimal)


def _faint_conditions(model: Model, solution: sdp.Solution) -> set[str]:
    """The conditions with blocks on which the ray nearly vanishes."""
    weights: dict[str, float] = {}
    for block, where in zip(model.program.blocks, model.program.slices, strict=True):
        weights[block.group] = max(weights.get(block.group, 0.0), float(abs(solution.dual[where]).max(initial=0)))
    largest = max(weights.values(), default=0.0)
    return {name for name, weight in weights.items() if weight < _FAINT * largest}


class _Search:
    """Tests subsets of a model's conditions until its time is over."""

    def __init__(self, model: Model, seconds: float) -> None:
        self._model = model
        self._deadline = time.perf_counter() + seconds
        self._one_test = _SHARE_OF_ONE_TEST * seconds

    def is_infeasible(self, names: list[str]) -> bool | None:
        """True with a proof, False with a feasible point, and None if the question stays open."""
        if not names:
            return False
        # Compiling a part cannot be cut short, but takes no longer than the whole did.
        if self._seconds_left() <= self._model._compile_seconds:
            return None
        try:
            program = self._restricted(names).program
            feasibility = replace(program, cost=np.zeros(program.variables), offset=0.0, neglected=0.0)
            status = self._status(feasibility, "auto")
            if status == "inaccurate":  # a few conditions leave most variables free, which suits projections better
                status = self._status(feasibility, "boundary-point")
        except InputError:  # what is left needs moments that only a condition which was left out provides
            return False
        except KeyboardInterrupt:
            status = "interrupted"
        if status == "interrupted":
            self._deadline = 0.0
        return {"infeasible": True, "optimal": False}.get(status)

    def _status(self, program: Program, solver: str) -> str:
        if (seconds := min(self._seconds_left(), self._one_test)) <= 0:
            return "time_limit"
        return sdp.solve(program, solver, sdp.Settings(time_limit=seconds)).status

    def _seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def _restricted(self, names: list[str]) -> Model:
        """The model with only these conditions. Unlike any that a user builds, it may lack the particle number."""
        part = copy.copy(self._model)
        for name, member in vars(type(part)).items():
            if isinstance(member, cached_property) and not name.endswith("_group"):
                vars(part).pop(name, None)
        part._all_conditions = [condition for condition in part._all_conditions if condition.name in names]
        return part
