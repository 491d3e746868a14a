"""The primal-dual predictor-corrector method of Verstichel's thesis, with conjugate gradients, matrix-free."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rdmcvx.sdp.control.run import Run
from rdmcvx.sdp.kernels.scaled_program import Step
from rdmcvx.sdp.methods.nesterov_todd import Direction, Scaling, longest_step
from rdmcvx.sdp.methods.newton_cg import bisect, newton_cg

CENTRED = 0.5  # the potential below which a predictor step is taken
ALLOWED = 2.0  # the potential that a predictor step may reach, plus a share for each eigenvalue


class _Line:
    """The potential n log(X . Z / n) - log det X - log det Z along a direction. It is zero on the central path."""

    def __init__(self, frame: Scaling, direction: Direction) -> None:
        self._frame = frame
        self._spectrum = np.concatenate([frame.relative_spectrum(part) for part in (direction.slack, direction.dual)])
        self._gap = direction.slack @ direction.dual, frame.centre @ (direction.slack + direction.dual), frame.gap
        self._end = min(1.0, 0.99 * longest_step(self._spectrum))

    def potential(self, length: float) -> float:
        values = self._frame.values
        determinants = 2 * np.log(values).sum() + np.log1p(length * self._spectrum).sum()
        return float(len(values) * np.log(np.polyval(self._gap, length) / len(values)) - determinants)

    def slope(self, length: float) -> float:
        gap = (2 * self._gap[0] * length + self._gap[1]) / np.polyval(self._gap, length)
        return float(len(self._frame.values) * gap - (self._spectrum / (1 + length * self._spectrum)).sum())

    def reach(self, potential: float) -> float:
        return bisect(lambda length: self.potential(length) - potential, self._end)

    def minimum(self) -> float:
        return bisect(self.slope, self._end)


def iterate(run: Run, start: Step | None) -> Iterator[Step]:
    """Alternate predictor steps, as far as the potential allows, with centring steps that minimise it.

    Predictor steps also shrink the primal and dual residuals along with the gap, so no feasible start is needed.
    """
    problem, cones = run.problem, run.problem.cones
    frame = Scaling.starting(problem, start)
    while True:
        mean = frame.gap / cones.rank
        if -np.log(frame.values**2 / mean).sum() < CENTRED:
            direction = newton_cg(frame, frame.mismatch, -frame.centre, problem.cost)
            length = _Line(frame, direction).reach(ALLOWED + 0.1 * cones.rank)
        else:
            target = cones.embed(mean / frame.values - frame.values)
            direction = newton_cg(frame, np.zeros(cones.length), target, frame.adjoint(frame.centre))
            length = _Line(frame, direction).minimum()
        frame = frame.moved(direction, length, length)
        yield frame.step()
