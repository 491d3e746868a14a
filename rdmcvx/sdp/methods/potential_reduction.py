"""The dual-only potential-reduction method of Verstichel's thesis: Newton-CG on the barrier, matrix-free."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rdmcvx.sdp.control.run import Run
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.scaled_program import Step
from rdmcvx.sdp.methods.nesterov_todd import Direction, Scaling, longest_step
from rdmcvx.sdp.methods.newton_cg import bisect, newton_cg

REDUCTION = 0.3


def iterate(run: Run, start: Step | None) -> Iterator[Step]:
    """Minimise cost . v - t log det Z for falling t, and yield each Newton step.

    The frame is that of Z and X = t / Z. Until Z equals the slack of v, a centred point also closes as much of that
    mismatch as keeps Z positive, and t falls in proportion: so no feasible start is needed.
    """
    problem, cones = run.problem, run.problem.cones
    nothing = np.zeros(cones.length)
    frame = Scaling.starting(problem, start)
    barrier = frame.gap / cones.rank
    while True:
        root = np.sqrt(barrier)
        factors = [
            factor * np.sqrt(root / frame.values[batch.spectrum]).reshape(batch.count, 1, -1)
            for factor, batch in zip(frame.factors, cones.batches, strict=True)
        ]
        frame = Scaling(problem, frame.v, factors, np.full(cones.rank, root))
        direction = newton_cg(frame, nothing, nothing, problem.cost)
        yield _step(frame, direction)
        spectrum = frame.relative_spectrum(direction.slack)
        frame = frame.moved(direction, _line_search(float(problem.cost @ direction.v) / barrier, spectrum), 0.0)
        if norm(spectrum) < 0.5:
            closed = 1.0
            if norm(frame.mismatch) > 1e-3 * root:
                closing = newton_cg(frame, frame.mismatch, nothing, frame.adjoint(frame.centre))
                closed = min(1.0, 0.8 * longest_step(frame.relative_spectrum(closing.slack)))
                frame = frame.moved(closing, closed, 0.0)
            barrier *= max(REDUCTION, 1 - closed) if closed > 0.2 else 1.0


def _step(frame: Scaling, direction: Direction) -> Step:
    """t / Z, corrected by the Newton step, obeys the dual equation, and is positive near the central path."""
    return Step(lambda: (frame.v, frame.outward(frame.centre + direction.dual)), frame.step().state)


def _line_search(slope: float, spectrum: np.ndarray) -> float:
    """The minimum of slope * a - sum(log(1 + a * spectrum)): with the eigenvalues known, a scalar problem."""
    return bisect(lambda a: slope - float((spectrum / (1 + a * spectrum)).sum()), min(longest_step(spectrum), 1e3))
