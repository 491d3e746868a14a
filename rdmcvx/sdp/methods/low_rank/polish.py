r"""Moving $R$ until $R R^T$ obeys the dual equation.

The bound charges a residual $r$ in first order, and with the whole trace of $Z$. A change of $R$ that removes it costs
only in second order, since $Z R \approx 0$. So a copy of $R$ first minimises $r \cdot H^{-1} r$.
"""

from __future__ import annotations

import logging
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.certificate.verdict import Verdict
from rdmcvx.sdp.kernels.linear import Map, norm
from rdmcvx.sdp.methods.low_rank.lagrangian import Evaluation, Lagrangian
from rdmcvx.sdp.methods.low_rank.quasi_newton import QuasiNewton
from rdmcvx.sdp.tolerances import TINY

_log = logging.getLogger(__name__)

# The polish goes on in rounds of this many steps, until the bound would lose less than this share of the tolerance.
_ROUND = 10
_HARMLESS_LOSS = 0.2
# It gets this many steps, or the second number once the primal error is within this multiple of the tolerance.
FEW_STEPS = 40
MANY_STEPS = 200
_NEARLY_DONE = 8
# It ends early after a round that leaves more than this share of the residual.
_STALLED = 0.97
# A round is in single precision if the residual is at least this many times its rounding error there.
_ABOVE_ROUNDING = 30


class Polished(NamedTuple):
    """The new `entries` of R, and the share of the residual that a step left, or None if no step was needed.

    That `rate` is near 1 where the metric misses soft directions.
    """

    entries: np.ndarray
    rate: float | None


def polish(
    double: Lagrangian,
    single: Lagrangian | None,
    entries: np.ndarray,
    roots: np.ndarray,
    inverse_metric: Map,
    last: Verdict,
    tol: float,
) -> Polished:
    """Polish a copy of R.

    Args:
        double: The gradients.
        single: The same in single precision, if that may be tried.
        entries: R.
        roots: The square roots of the preconditioner, for each entry of R.
        inverse_metric: The product with H^-1.
        last: The latest certificate. It tells what a residual costs, and how near the end the run is.
        tol: The error allowed in the energy.
    """
    workers = double.workers
    time_for_certificate = workers.seconds_left / 2
    harmless = _HARMLESS_LOSS * tol * last.dual_residual / last.dual_error if last.dual_error > 0 else 0.0
    most_steps = MANY_STEPS if last.dual.any() and last.primal_error < _NEARLY_DONE * tol else FEW_STEPS

    minimiser = QuasiNewton(roots, first_step=0.5, workers=workers)
    first = double.infeasibility(entries, inverse_metric)
    rounding = norm(single.infeasibility(entries, inverse_metric).residual - first.residual) if single else math.inf
    best = entries
    least = norm(first.residual)
    size = _size_in_metric(first)
    steps = 0
    while least > harmless and steps < most_steps and workers.seconds_left >= time_for_certificate:
        lagrangian = single if single and least > _ABOVE_ROUNDING * rounding else double
        evaluate = partial(lagrangian.infeasibility, inverse_metric=inverse_metric)
        entries, found, _ = minimiser.descend(evaluate, entries, _ROUND)
        steps += _ROUND
        if norm(found.residual) < least:
            best = entries.astype(float, copy=False)
            least = norm(found.residual)
        size_before = size
        size = _size_in_metric(found)
        if not size < _STALLED * size_before:
            break
    if not steps:
        return Polished(best, None)
    rate = (size / _size_in_metric(first)) ** (1 / steps)
    _log.debug("polished for %d steps, each of which left %.3f of the residual", steps, rate)
    return Polished(best, rate)


def _size_in_metric(found: Evaluation) -> float:
    return math.sqrt(abs(float(found.residual @ found.v)) + TINY)
