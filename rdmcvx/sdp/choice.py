"""The choice that `auto` makes from the estimated `costs`."""

from __future__ import annotations

import math
from typing import NamedTuple

from rdmcvx.errors import memory_limit, unknown
from rdmcvx.sdp.costs import Estimate, Sizes, cost
from rdmcvx.sdp.methods import METHODS
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.program.operators import operators_of

LOW_RANK = "low-rank"
EXTERNAL_SOLVERS = ("scs", "clarabel", "mosek")
SOLVERS = ("auto", *EXTERNAL_SOLVERS, *METHODS)

_MEMORY_SHARE = 0.7  # of the machine's memory, that a method may need
_QUICK_SECONDS = 1.0  # an interior point that takes less is not worth replacing
_BEYOND_TIME_LIMIT = 2  # at this multiple of the time limit it would stop early, when its bounds are still poor
_LEAST_SECONDS_FOR_LIMIT = 10  # below this its estimate is not trusted against a time limit
# A first-order method is tried if it should take less than this share of the interior point's time. It gets the second
# share. With all of that time, the two together would never take more than twice the better one.
_WORTH_A_TRIAL = 0.6
_TRIAL_SHARE = 0.9
# Without operator blocks, the low-rank method is tried only from this order on, where eigendecompositions are dear.
_LOW_RANK_ORDER = 150


class Choice(NamedTuple):
    """The solver to start with, why, and after how many iterations its `successor` takes over, if one can."""

    solver: str
    reason: str = ""
    trial_iterations: int | None = None
    successor: str = "interior-point"


def estimate(program: Program, solver: str = "auto", tol: float = 1e-6) -> Estimate:
    """The time and memory that a solver from `SOLVERS` will need."""
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    return cost(Sizes.of(program, tol), choose(program, tol).solver if solver == "auto" else solver)


def choose(program: Program, tol: float = 1e-6, time_limit: float | None = None) -> Choice:
    """What `auto` does.

    The interior point's time is predictable and that of a first-order method is not, so the latter only gets a trial.
    """
    sizes = Sizes.of(program, tol)
    interior = cost(sizes, "interior-point")
    method = _first_order_method(program, sizes)
    seconds = cost(sizes, method).seconds
    if interior.memory > _MEMORY_SHARE * memory_limit():
        reason = f"interior-point would need about {interior.memory / 1e9:,.1f} GB of memory"
    elif time_limit is not None and interior.seconds > max(_LEAST_SECONDS_FOR_LIMIT, _BEYOND_TIME_LIMIT * time_limit):
        reason = f"interior-point would need about {interior.seconds:,.0f} s, far beyond the time limit"
    else:
        times = f"{interior.seconds:,.1f} s against {seconds:,.1f} s for {method}"
        if seconds > _WORTH_A_TRIAL * interior.seconds or interior.seconds < _QUICK_SECONDS:
            return Choice("interior-point", f"interior-point is the surer method, at an estimated {times}")
        successor = "interior-point"
        if _boundary_point_may_follow(program, sizes, method) and sizes.seconds("boundary-point") < interior.seconds:
            successor = "boundary-point"
        return _trial(sizes, method, f"interior-point would be slower, at an estimated {times}", successor)
    if _boundary_point_may_follow(program, sizes, method):
        return _trial(sizes, method, reason, "boundary-point")
    return Choice(method, reason)


def _first_order_method(program: Program, sizes: Sizes) -> str:
    suits_low_rank = operators_of(program) or (program.balls and sizes.orders.max(initial=0) >= _LOW_RANK_ORDER)
    if suits_low_rank and (
        not _fits(sizes, "boundary-point") or sizes.seconds(LOW_RANK) < sizes.seconds("boundary-point")
    ):
        return LOW_RANK
    return "boundary-point"


def _boundary_point_may_follow(program: Program, sizes: Sizes, method: str) -> bool:
    """The duals of P, Q and G are not always of low rank, and then the boundary point is the faster."""
    return method == LOW_RANK and not operators_of(program) and _fits(sizes, "boundary-point")


def _fits(sizes: Sizes, method: str) -> bool:
    return cost(sizes, method).memory <= _MEMORY_SHARE * memory_limit()


def _trial(sizes: Sizes, method: str, reason: str, successor: str) -> Choice:
    iterations = sizes.iterations(method) * _TRIAL_SHARE * sizes.seconds(successor) / sizes.seconds(method)
    return Choice(method, reason, math.ceil(iterations), successor)
