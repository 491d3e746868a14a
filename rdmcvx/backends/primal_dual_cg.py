"""The primal-dual predictor-corrector method of Verstichel's thesis, with conjugate gradients, matrix-free."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rdmcvx.backends.newton_cg import NewtonCG, bisect
from rdmcvx.backends.problem import Step
from rdmcvx.backends.run import Run
from rdmcvx.backends.scaling import Direction, Frame, longest_step

CENTRED = 0.5  # the potential below which a predictor step is taken
ALLOWED = 2.0  # the potential that a predictor step may reach, plus a share for each eigenvalue


class _Line:
    """The potential n log(X . Z / n) - log det X - log det Z along a direction. It is zero on the central path."""

    def __init__(self, frame: Frame, direction: Direction) -> None:
        self._frame = frame
        self._spectrum = np.concatenate([frame.relative_spectrum(part) for part in (direction.slack, direction.dual)])
        self._gap = direction.slack @ direction.dual, frame.centre @ (direction.slack + direction.dual), frame.gap
        self.end = min(1.0, 0.99 * longest_step(self._spectrum))

    def potential(self, length: float) -> float:
        values = self._frame.values
        determinants = 2 * np.log(values).sum() + np.log1p(length * self._spectrum).sum()
        return float(len(values) * np.log(np.polyval(self._gap, length) / len(values)) - determinants)

    def slope(self, length: float) -> float:
        gap = (2 * self._gap[0] * length + self._gap[1]) / np.polyval(self._gap, length)
        return float(len(self._frame.values) * gap - (self._spectrum / (1 + length * self._spectrum)).sum())


def iterate(run: Run, start: Step | None) -> Iterator[Step]:
    """Alternate predictor steps, as far as the potential allows, with centring steps that minimise it.

    Predictor steps also shrink the primal and dual residuals along with the gap, so no feasible start is needed.
    """
    problem = run.problem
    cones, newton = problem.cones, NewtonCG(problem)
    frame = Frame.starting(problem, start)
    while True:
        mean = frame.gap / cones.rank
        if -np.log(frame.values**2 / mean).sum() < CENTRED:
            direction = frame.direction(newton.solve(frame, frame.force(-frame.centre)), -frame.centre)
            line = _Line(frame, direction)
            length = bisect(lambda a, line=line: line.potential(a) - ALLOWED - 0.1 * cones.rank, line.end)  # type: ignore[misc]
        else:
            target = cones.embed(mean / frame.values - frame.values)
            change = newton.solve(frame, frame.adjoint(target))
            slack = frame.apply(change)
            direction = Direction(change, slack, target - slack)
            line = _Line(frame, direction)
            length = bisect(line.slope, line.end)
        frame = frame.moved(direction, length, length)
        yield frame.step()
