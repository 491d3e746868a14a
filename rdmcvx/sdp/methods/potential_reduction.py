r"""The "Dual-only potential reduction method" of the thesis: Newton-CG on the barrier, matrix-free.

It minimises $c \cdot v - t \log\det Z$ for falling $t$. Its Newton step is the Nesterov-Todd step of the pair $Z$ and
$X = t Z^{-1}$, so it runs on the same iterates as the primal-dual methods.

Unlike the thesis it needs no feasible start. Until $Z$ equals the slack of $v$, a centred point also closes as much of
that residual as keeps $Z$ positive, and $t$ falls in proportion.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rdmcvx.sdp.control.method import Patience, Step
from rdmcvx.sdp.control.progress import Progress
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.scaled_program import Point, ScaledProgram
from rdmcvx.sdp.methods.nesterov_todd import Direction, Iterate, first_iterate, longest_step
from rdmcvx.sdp.methods.newton_cg import bisect, newton_cg

# The Newton decrement below which a point is centred, and the factor by which t then falls.
_CENTRED = 0.5
_REDUCTION = 0.3
# A primal residual this small beside sqrt(t), the local size of Z, is not worth a solve.
_NEGLIGIBLE_RESIDUAL = 1e-3
# A step that closes the residual goes this share of the way to the boundary. t falls only if it closes the second.
_TO_BOUNDARY = 0.8
_LEAST_CLOSED = 0.2
# The line search ends here, in a direction that never leaves the cone.
_LONGEST_SEARCH = 1e3


class PotentialReduction:
    """Yields each Newton step."""

    patience = Patience(60)

    def steps(self, scaled: ScaledProgram, start: Step | None, progress: Progress) -> Iterator[Step]:
        zero = np.zeros(scaled.cones.length)
        iterate = first_iterate(scaled, start)
        barrier = iterate.gap / scaled.cones.total_order
        while True:
            iterate = _with_central_dual(iterate, barrier)
            direction = newton_cg(iterate, zero, zero, scaled.cost)
            yield _with_corrected_dual(iterate, direction)
            spectrum = iterate.relative_spectrum(direction.slack)
            length = _line_search(float(scaled.cost @ direction.v) / barrier, spectrum)
            iterate = iterate.moved(direction, length, 0.0)
            if norm(spectrum) < _CENTRED:
                iterate, closed = _towards_feasibility(iterate, barrier)
                if closed > _LEAST_CLOSED:
                    barrier *= max(_REDUCTION, 1 - closed)


def _with_central_dual(iterate: Iterate, barrier: float) -> Iterate:
    """The iterate with the same Z and X = t / Z, for which Lambda is sqrt(t)."""
    cones = iterate.form.cones
    root = np.sqrt(barrier)
    factors = []
    for stack, batch in zip(iterate.factors, cones.batches, strict=True):
        factors.append(stack * np.sqrt(root / iterate.values[batch.rows]).reshape(batch.count, 1, -1))
    return Iterate(iterate.form, iterate.v, factors, np.full(cones.total_order, root))


def _with_corrected_dual(iterate: Iterate, direction: Direction) -> Step:
    """t / Z, corrected by the Newton step, obeys the dual equation, and is positive near the central path."""
    return Step(lambda: Point(iterate.v, iterate.dual_of(iterate.centre + direction.dual)), iterate.state)


def _line_search(slope: float, spectrum: np.ndarray) -> float:
    """The minimum of slope * a - sum(log(1 + a * spectrum)): with the eigenvalues known, a scalar problem."""

    def derivative(length: float) -> float:
        return slope - float((spectrum / (1 + length * spectrum)).sum())

    return bisect(derivative, min(longest_step(spectrum), _LONGEST_SEARCH))


def _towards_feasibility(iterate: Iterate, barrier: float) -> tuple[Iterate, float]:
    """The iterate with a share of its primal residual closed, and that share."""
    if not norm(iterate.primal_residual) > _NEGLIGIBLE_RESIDUAL * np.sqrt(barrier):
        return iterate, 1.0
    zero = np.zeros_like(iterate.centre)
    direction = newton_cg(iterate, iterate.primal_residual, zero, iterate.adjoint(iterate.centre))
    closed = min(1.0, _TO_BOUNDARY * longest_step(iterate.relative_spectrum(direction.slack)))
    return iterate.moved(direction, closed, 0.0), closed
