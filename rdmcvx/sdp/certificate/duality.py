r"""Step 1 of the bound: the identity of weak duality, and limits on its last term.

Take any symmetric $X$ and any multipliers $m$, and call $r = c - A^T X - E^T m$ the *residual* of the dual equation.
Every $y$ with $E y = b$ and $Z = C + A y$ obeys

$$c \cdot y - X \cdot Z = b \cdot m - C \cdot X + r \cdot y.$$

Only $r \cdot y$ is unknown on the right. On the variables in a ball it is at most $|r|$ times the radius. On the free
variables it is at most a constant plus a multiple of $\operatorname{tr} Z$, if $Z \succeq 0$ (`free_variables`).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.certificate.free_variables import FreeVariables
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.tolerances import SUM_ROUNDING


class Interval(NamedTuple):
    """A quantity lies within `centre` +- (`half_width` + `per_trace` * tr Z) at every feasible point in the balls."""

    centre: float
    half_width: float
    per_trace: float


def dual_interval(scaled: ScaledProgram, free: FreeVariables | None, cost: np.ndarray, dual: np.ndarray) -> Interval:
    """Where c . y - X . Z lies, rounding errors included.

    The centre is b . m - C . X, for the m that makes r shortest. The width is the limit on r . y.

    Args:
        scaled: The constraints.
        free: The limit on its free variables, or None if it has none.
        cost: c, with shape (variables,).
        dual: X, packed.
    """
    targets = scaled.equalities.targets
    multipliers, residual = scaled.equalities.decompose(cost - scaled.adjoint(dual))
    products = scaled.uncentred_constant * dual
    centre = float(targets @ multipliers - products.sum())

    rounding_of_centre = SUM_ROUNDING * float(np.abs(targets) @ np.abs(multipliers) + np.abs(products).sum())
    within_balls = sum(ball.radius * norm(residual[ball.numbers]) for ball in scaled.limited)
    # The rounding errors in r have random signs, so their product with y goes with the size of one entry.
    terms_of_residual = norm(cost) + scaled.typical_column * norm(dual) + norm(multipliers)
    rounding_of_residual = SUM_ROUNDING * terms_of_residual * scaled.radius / math.sqrt(max(len(cost), 1))
    half_width = rounding_of_centre + within_balls + rounding_of_residual
    if free is None:
        return Interval(centre, half_width, 0.0)

    per_trace = free.per_trace(residual, cost, dual, multipliers)
    if not per_trace < math.inf:
        return Interval(centre, math.inf, math.inf)
    return Interval(centre, half_width + per_trace * free.known_size, per_trace)
