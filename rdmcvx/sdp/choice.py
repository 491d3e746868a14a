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
# A first-order method is tried unless it should take over this multiple of the interior point's time. It gets the
# second share of that time. With all of it, the two together would never take more than twice the better one.
_WORTH_A_TRIAL = 1.3
_TRIAL_SHARE = 0.9
# At this multiple of the boundary point's time, the interior point is not even the one to take over.
_FAR_SLOWER = 5
# The boundary point takes over no sooner than after this multiple of the usual iterations.
_LEAST_TRIAL = 2
# Without operator blocks the low-rank method is no match for the boundary point, since large blocks of P, Q and G have
# duals of high rank. But beyond this many digits the latter tends to stall, and is replaced between these orders.
_BOUNDARY_POINT_DIGITS = 8.5
_LOW_RANK_ORDERS = (80, 150)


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
        least_seconds = min(seconds, sizes.seconds("boundary-point"))
        if least_seconds > _WORTH_A_TRIAL * interior.seconds or interior.seconds < _QUICK_SECONDS:
            return Choice("interior-point", f"interior-point is the surer method, at an estimated {times}")
        reason = f"interior-point would not be faster, at an estimated {times}"
        is_far_slower = interior.seconds > _FAR_SLOWER * sizes.seconds("boundary-point")
        if not (is_far_slower and _boundary_point_may_follow(program, sizes, method)):
            return _trial(sizes, method, reason, "interior-point")
    if _boundary_point_may_follow(program, sizes, method):
        return _trial(sizes, method, reason, "boundary-point")
    return Choice(method, reason)


def _first_order_method(program: Program, sizes: Sizes) -> str:
    if operators_of(program):
        is_cheaper = sizes.seconds(LOW_RANK) < sizes.seconds("boundary-point") or not _fits(sizes, "boundary-point")
        return LOW_RANK if is_cheaper or sizes.digits > _BOUNDARY_POINT_DIGITS else "boundary-point"
    least, most = _LOW_RANK_ORDERS
    # The low-rank method is tuned for models, whose variables are all limited.
    suits_low_rank = bool(program.balls) and least <= sizes.orders.max(initial=0) <= most
    return LOW_RANK if suits_low_rank and sizes.digits > _BOUNDARY_POINT_DIGITS else "boundary-point"


def _boundary_point_may_follow(program: Program, sizes: Sizes, method: str) -> bool:
    """The duals of P, Q and G are not always of low rank, and then the boundary point is the faster."""
    return method == LOW_RANK and not operators_of(program) and _fits(sizes, "boundary-point")


def _fits(sizes: Sizes, method: str) -> bool:
    return cost(sizes, method).memory <= _MEMORY_SHARE * memory_limit()


def _trial(sizes: Sizes, method: str, reason: str, successor: str) -> Choice:
    share_of_usual = _TRIAL_SHARE * sizes.seconds(successor) / sizes.seconds(method)
    if successor != "interior-point":  # That estimate is no surer than the method's own.
        share_of_usual = max(share_of_usual, _LEAST_TRIAL)
    return Choice(method, reason, math.ceil(share_of_usual * sizes.iterations(method)), successor)
