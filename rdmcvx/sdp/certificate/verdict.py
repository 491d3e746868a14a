"""What a point says about the optimum: a lower bound, and a limit on how far its energy can lie below it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.certificate.bound import DualBound, Repaired
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.tolerances import FEASIBLE, SUM_ROUNDING

# The optimal X may exceed the present one by this factor along itself, and by its norm elsewhere.
_DUAL_GROWTH = 3.0


@dataclass(frozen=True)
class Verdict:
    """A point with its certificate: the optimum lies between `lower_bound` and `upper_estimate`.

    Attributes:
        v: The primal point, on the equalities.
        dual: The packed X, as it was given.
        energy: The energy at v.
        lower_bound: The bound that X gives.
        primal_error: How far the energy may lie below the optimum, because Z is not quite positive.
        dual_error: What the infeasibility of X has cost the bound.
        primal_residual: The relative size of the negative part of Z.
        dual_residual: The relative size of the residual of the dual equation.
        worst_residual: The largest of those two and the relative duality gap. It proves nothing, but ranks points
            where there is no bound.
    """

    v: np.ndarray
    dual: np.ndarray
    energy: float
    lower_bound: float
    primal_error: float
    dual_error: float
    primal_residual: float
    dual_residual: float
    worst_residual: float

    @property
    def upper_estimate(self) -> float:
        return self.energy + self.primal_error

    def error(self, lower_bound: float) -> float:
        """A limit on the distance of the energy from the optimum, given the best bound known."""
        return max(abs(self.energy - lower_bound), self.primal_error)


class _Violation(NamedTuple):
    """How far Z is from positive.

    Attributes:
        moduli: Those of its negative eigenvalues, and zero for the others.
        magnification: A factor of 1 or more by which they may understate the violation.
        residual: Their magnified norm, relative to the constant.
    """

    moduli: np.ndarray
    magnification: float
    residual: float


class Certifier:
    """Certifies points of one program.

    Attributes:
        bound: The lower bound on its cost, in units of `scaled.energy_unit`.
    """

    def __init__(self, scaled: ScaledProgram) -> None:
        self._scaled = scaled
        self.bound = DualBound(scaled, scaled.program.cost / scaled.energy_unit)

    def __call__(self, v: np.ndarray, dual: np.ndarray) -> Verdict:
        scaled = self._scaled
        v = scaled.project(v)
        repaired = self.bound(dual)
        lower_bound = self._as_energy(repaired.bound)
        repaired_objective = scaled.offset - scaled.energy_unit * float(scaled.constant @ repaired.dual)
        slack = scaled.slack(v)
        violation = self._violation(slack)
        dual_residual = norm(self.bound.residual(dual))
        return Verdict(
            v,
            dual,
            energy=scaled.energy(v),
            lower_bound=lower_bound,
            primal_error=self._primal_error(slack, violation, repaired) + scaled.program.neglected,
            dual_error=repaired_objective - lower_bound,
            primal_residual=violation.residual,
            dual_residual=dual_residual,
            worst_residual=max(violation.residual, dual_residual, self._relative_gap(v, dual)),
        )

    def _as_energy(self, bound: float) -> float:
        """Step 5 of the bound: add the offset, and charge the rounding of that and what the program neglects."""
        program = self._scaled.program
        energy = program.offset + self._scaled.energy_unit * bound
        rounding = SUM_ROUNDING * (abs(program.offset) + abs(energy)) if bound else 0.0
        return float(energy - (rounding + program.neglected))

    def _relative_gap(self, v: np.ndarray, dual: np.ndarray) -> float:
        primal_value = float(self._scaled.cost @ v)
        dual_value = -float(self._scaled.constant @ dual)
        return abs(primal_value - dual_value) / (1 + min(abs(primal_value), abs(dual_value)))

    def _violation(self, slack: np.ndarray) -> _Violation:
        scaled = self._scaled
        eigenvalues = scaled.cones.eigenvalues(slack)
        size = 1 + norm(scaled.constant)
        magnification = 1.0
        if scaled.free.any():
            # Beside a huge entry of Z, a tiny negative eigenvalue can stand for an entry that is wholly wrong.
            block_norms = scaled.cones.block_norms(eigenvalues)
            eigenvalues = eigenvalues - SUM_ROUNDING * block_norms
            magnification = max(1.0, float(block_norms[eigenvalues < 0].max(initial=0.0)) / size)
        moduli = np.maximum(-eigenvalues, 0)
        return _Violation(moduli, magnification, magnification * norm(moduli) / size)

    def _primal_error(self, slack: np.ndarray, violation: _Violation, repaired: Repaired) -> float:
        r"""How far the optimum may lie above the energy of a point with this Z.

        Let $N$ be the negative part of $Z$, and $X^*$ the optimal dual point. By duality the energy is the optimum
        plus $X^* \cdot Z$, so it lies below the optimum by at most $X^* \cdot N$. As $X^*$ is unknown, this is an
        estimate: $3 X \cdot N + |X| |N|$. The second term makes a violated block count even where $X$ is still zero.
        """
        scaled = self._scaled
        if not violation.moduli.any():
            return 0.0
        if not scaled.cost.any():  # Every point has the same energy, so only feasibility is in question.
            return math.inf if violation.residual > FEASIBLE else 0.0
        along_dual = max(float(repaired.dual @ scaled.cones.project(-slack)), 0.0)
        dual_moduli = np.abs(repaired.eigenvalues)
        by_cauchy_schwarz = norm(dual_moduli) * norm(violation.moduli)
        by_trace_norm = float(dual_moduli.sum() * violation.moduli.max())
        in_any_direction = min(by_cauchy_schwarz, by_trace_norm)
        return scaled.energy_unit * (_DUAL_GROWTH * along_dual + violation.magnification * in_any_direction)
