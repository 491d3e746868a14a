r"""The "Primal-dual predictor-corrector method" of the thesis, with conjugate gradients, matrix-free.

With $n$ rows in all, the potential

$$\Phi = n \log(X \cdot Z / n) - \log\det X - \log\det Z$$

is zero on the central path and positive elsewhere. Predictor steps aim at the optimum, and go as far as a limit on
$\Phi$ allows. Corrector steps minimise $\Phi$. Unlike in the thesis, predictor steps also shrink the primal and dual
residuals along with the gap, so no feasible start is needed.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rdmcvx.sdp.control.method import Patience, Step
from rdmcvx.sdp.control.progress import Progress
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.methods.nesterov_todd import Direction, Iterate, first_iterate, longest_step
from rdmcvx.sdp.methods.newton_cg import bisect, newton_cg

# The potential below which a predictor step is taken.
_CENTRED = 0.5
# The potential that a predictor step may end at: a constant, and a share for each row.
_ALLOWED = 2.0
_ALLOWED_FOR_EACH_ROW = 0.1
# No step goes further than this share of the way to the boundary of the cone.
_TO_BOUNDARY = 0.99


class PrimalDualCG:
    """Yields each predictor or corrector step."""

    patience = Patience(30)

    def steps(self, scaled: ScaledProgram, start: Step | None, progress: Progress) -> Iterator[Step]:
        cones = scaled.cones
        iterate = first_iterate(scaled, start)
        while True:
            mean_gap = iterate.gap / cones.total_order
            potential = -np.log(iterate.values**2 / mean_gap).sum()
            if potential < _CENTRED:
                direction = newton_cg(iterate, iterate.primal_residual, -iterate.centre, scaled.cost)
                length = _Line(iterate, direction).step_to(_ALLOWED + _ALLOWED_FOR_EACH_ROW * cones.total_order)
            else:
                target = cones.diagonal_matrix(mean_gap / iterate.values - iterate.values)
                direction = newton_cg(iterate, np.zeros(cones.length), target, iterate.adjoint(iterate.centre))
                length = _Line(iterate, direction).step_to_minimum()
            iterate = iterate.moved(direction, length, length)
            yield iterate.as_step()


class _Line:
    """The potential along a direction. Once the eigenvalues of the changes are known, it is a scalar function."""

    def __init__(self, iterate: Iterate, direction: Direction) -> None:
        self._rows = len(iterate.values)
        self._log_determinants = 2 * np.log(iterate.values).sum()
        spectra = [iterate.relative_spectrum(direction.slack), iterate.relative_spectrum(direction.dual)]
        self._spectrum = np.concatenate(spectra)
        # X . Z is a polynomial in the length of the step.
        quadratic = direction.slack @ direction.dual
        linear = iterate.centre @ (direction.slack + direction.dual)
        self._gap = np.array([quadratic, linear, iterate.gap])
        self._gap_slope = np.polyder(self._gap)
        self._end = min(1.0, _TO_BOUNDARY * longest_step(self._spectrum))

    def step_to(self, potential: float) -> float:
        return bisect(lambda length: self._potential(length) - potential, self._end)

    def step_to_minimum(self) -> float:
        return bisect(self._slope, self._end)

    def _potential(self, length: float) -> float:
        log_determinants = self._log_determinants + np.log1p(length * self._spectrum).sum()
        return float(self._rows * np.log(np.polyval(self._gap, length) / self._rows) - log_determinants)

    def _slope(self, length: float) -> float:
        slope_of_log_gap = np.polyval(self._gap_slope, length) / np.polyval(self._gap, length)
        return float(self._rows * slope_of_log_gap - (self._spectrum / (1 + length * self._spectrum)).sum())
