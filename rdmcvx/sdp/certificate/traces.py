r"""Step 2 of the bound: limits on the weighted trace of each condition.

The trace of condition $f$ is $T_f = \sum w \operatorname{tr} Z = W_f \cdot Z$, where the diagonal $W_f$ holds the
weights of its rows. That is $c \cdot y - X \cdot Z$ for $c = 0$ and $X = -W_f$, so `dual_interval` limits it. For P, Q,
G, T1 and T2 the particle number fixes $T_f$: the residual then vanishes, and the interval is a point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdmcvx.sdp.certificate.duality import dual_interval
from rdmcvx.sdp.certificate.free_variables import FreeVariables
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram

# A trace has a limit if the free variables move it by less than this share of tr Z. The shares of all conditions must
# sum to less than a half: see `TraceLimits`.
_NEGLIGIBLE_SHARE = 1e-9
# Limits this close, relatively, mean that the equalities fix the trace. That only steers the repair of X.
_FIXED_TRACE = 1e-6


@dataclass(frozen=True)
class TraceLimits:
    r"""`least` - `per_trace` tr Z <= T <= `most` + `per_trace` tr Z, for each condition that is `limited`.

    Call $U$ the plain trace of $Z$ over the other conditions. The plain trace of a limited one is at most its $T$ over
    its lightest weight. Summing gives $\operatorname{tr} Z \le L + U + \epsilon \operatorname{tr} Z$, where
    $\epsilon$ collects the negligible terms `per_trace`. Hence $\operatorname{tr} Z \le 2 (L + U)$.

    Attributes:
        limited: Which conditions have a limit, with shape (conditions,).
        least: One number for each limited condition.
        most: Likewise.
        per_trace: Likewise.
        total: $L$.
    """

    limited: np.ndarray
    least: np.ndarray
    most: np.ndarray
    per_trace: np.ndarray
    total: float

    @property
    def fixed(self) -> np.ndarray:
        """Which conditions have a trace that the equalities fix, with shape (conditions,)."""
        fixed = np.zeros_like(self.limited)
        fixed[self.limited] = self.most - self.least <= _FIXED_TRACE * self.least
        return fixed


def trace_limits(scaled: ScaledProgram, free: FreeVariables | None, rows: np.ndarray) -> TraceLimits:
    """The limits on the traces over `rows`, a mask."""
    no_cost = np.zeros(scaled.variables)
    intervals = []
    for condition in range(scaled.conditions):
        weights = np.where(rows & (scaled.condition_of_row == condition), scaled.trace_weight, 0.0)
        intervals.append(dual_interval(scaled, free, no_cost, -scaled.cones.diagonal_matrix(weights)))
    centre = np.array([interval.centre for interval in intervals])
    half_width = np.array([interval.half_width for interval in intervals])
    per_trace = np.array([interval.per_trace for interval in intervals])

    lightest = least_in_each_condition(scaled, scaled.trace_weight)
    limited = (per_trace <= _NEGLIGIBLE_SHARE * lightest) & np.isfinite(half_width)
    # As Z >= 0, no trace is negative.
    least = np.maximum(centre - half_width, 0.0)[limited]
    most = np.maximum(centre + half_width, 0.0)[limited]
    return TraceLimits(limited, least, most, per_trace[limited], total=float((most / lightest[limited]).sum()))


def least_in_each_condition(scaled: ScaledProgram, by_row: np.ndarray) -> np.ndarray:
    """The least value over each condition's rows, and infinity for a condition without rows."""
    least = np.full(scaled.conditions, np.inf)
    np.minimum.at(least, scaled.condition_of_row, by_row)
    return least
