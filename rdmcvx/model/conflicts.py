"""Which conditions of an infeasible model contradict each other."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from rdmcvx import sdp
from rdmcvx.algebra import Positive
from rdmcvx.errors import InputError
from rdmcvx.model.relaxation import Relaxation
from rdmcvx.sdp import Dual, Factor, Program, Status

_log = logging.getLogger(__name__)

ADDED_IN_CVXPY = "the constraints added in CVXPY"
# A condition with less than this share of the ray is first guessed to play no part. The guess is then checked.
_NEGLIGIBLE_SHARE_OF_RAY = 1e-4
# The search gets this many times what the model took, or _LEAST_SECONDS if that is more. One test gets a share of it.
_TIME_FACTOR = 20
_LEAST_SECONDS = 60.0
_SHARE_OF_ONE_TEST = 0.25


class Conflict(NamedTuple):
    """No state obeys all of `names`. If `is_minimal`, leaving out any one of them ends the contradiction."""

    names: tuple[str, ...] = ()
    is_minimal: bool = True


class _Feasibility(Enum):
    """What a test of some conditions found."""

    INFEASIBLE = auto()  # proved by a ray
    FEASIBLE = auto()
    UNDECIDED = auto()


def find_conflict(
    relaxation: Relaxation, solution: sdp.Solution, seconds: float | None = None, extended_in_cvxpy: bool = False
) -> Conflict:
    """Shrink the conditions to a set that is still infeasible.

    Args:
        relaxation: The infeasible model.
        solution: Its solution, whose dual is the ray that proves it infeasible.
        seconds: A limit on the search, beside its own. When time runs out, the conflict may not be minimal.
        extended_in_cvxpy: Whether the solution also had constraints that were added in CVXPY.
    """
    own_limit = max(_LEAST_SECONDS, _TIME_FACTOR * (solution.seconds + relaxation.compile_seconds))
    tester = _SubsetTester(relaxation, own_limit if seconds is None else min(seconds, own_limit))
    imposed = relaxation.declaration.imposed
    names = list(dict.fromkeys(condition.name for condition in imposed))
    _log.info("looking for the conditions that contradict each other")

    negligible = _negligible_in_ray(solution.by_block)
    suspects = [name for name in names if name not in negligible]
    if extended_in_cvxpy and tester.test(names) is not _Feasibility.INFEASIBLE:
        return Conflict((*suspects, ADDED_IN_CVXPY), is_minimal=False)
    if negligible and tester.test(suspects) is _Feasibility.INFEASIBLE:
        names = suspects

    # Matrix conditions are left out first, as every later test is cheaper without them.
    matrices = {condition.name for condition in imposed if isinstance(condition, Positive)}
    matrices_last = sorted(names, key=lambda name: name in matrices)
    return _deletion_filter(tester, names, order=matrices_last[::-1])


def _negligible_in_ray(ray: Dual) -> set[str]:
    """The conditions with blocks on all of which the ray nearly vanishes."""
    weights: dict[str, float] = {}
    for block, part in zip(ray.blocks, ray.parts(), strict=True):
        entries = (part.columns**2).sum(axis=1) if isinstance(part, Factor) else part
        weights[block.group] = max(weights.get(block.group, 0.0), float(abs(entries).max(initial=0)))
    largest = max(weights.values(), default=0.0)
    return {name for name, weight in weights.items() if weight < _NEGLIGIBLE_SHARE_OF_RAY * largest}


def _deletion_filter(tester: _SubsetTester, names: list[str], order: list[str]) -> Conflict:
    """Leave conditions out in `order`, many at a time and then fewer. They stay out if the rest is infeasible."""
    is_minimal = True
    batches = _halves(order)
    while batches:
        batch = batches.pop(0)
        rest = [name for name in names if name not in batch]
        found = tester.test(rest)
        if found is _Feasibility.INFEASIBLE:
            names = rest
        elif len(batch) > 1:
            batches = _halves(batch) + batches
        elif found is _Feasibility.UNDECIDED:
            is_minimal = False
    return Conflict(tuple(names), is_minimal)


def _halves(names: list[str]) -> list[list[str]]:
    middle = len(names) // 2
    return [half for half in (names[:middle], names[middle:]) if half]


class _SubsetTester:
    """Tests subsets of a model's conditions for feasibility, until its time is over."""

    def __init__(self, relaxation: Relaxation, seconds: float) -> None:
        self._relaxation = relaxation
        self._deadline = time.perf_counter() + seconds
        self._seconds_for_one_test = _SHARE_OF_ONE_TEST * seconds

    def test(self, names: Sequence[str]) -> _Feasibility:
        if not names:
            return _Feasibility.FEASIBLE
        # Compiling a subset cannot be cut short, but takes no longer than the whole did.
        if self._seconds_left() <= self._relaxation.compile_seconds:
            return _Feasibility.UNDECIDED
        try:
            status = self._solve(self._feasibility_program(names))
        except InputError:  # What is left needs moments that only a condition which was left out provides.
            return _Feasibility.FEASIBLE
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        _log.debug("only %s: %s", ", ".join(names), status)
        if status == Status.INTERRUPTED:
            self._deadline = 0.0
        if status == Status.INFEASIBLE:
            return _Feasibility.INFEASIBLE
        return _Feasibility.FEASIBLE if status == Status.OPTIMAL else _Feasibility.UNDECIDED

    def _feasibility_program(self, names: Sequence[str]) -> Program:
        """Only these conditions, and no objective. Unlike a user's model, it may lack the particle number."""
        relaxation = self._relaxation
        subset = [condition for condition in relaxation.declaration.imposed if condition.name in names]
        compiled = relaxation.compile(subset)
        return compiled.program_with(np.zeros(len(compiled.presolved.free)))

    def _solve(self, program: Program) -> Status:
        status = self._status(program, "auto")
        if status == Status.INACCURATE:  # A few conditions leave most variables free, which suits projections better.
            return self._status(program, "boundary-point")
        return status

    def _status(self, program: Program, solver: str) -> Status:
        seconds = min(self._seconds_left(), self._seconds_for_one_test)
        if seconds <= 0:
            return Status.TIME_LIMIT
        return sdp.solve(program, solver, sdp.Settings(time_limit=seconds)).status

    def _seconds_left(self) -> float:
        return self._deadline - time.perf_counter()
