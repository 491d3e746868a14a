"""What a point says about the optimum: a lower bound, and a limit on how far its energy can lie below it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.certificate.bound import DualBound, Repaired
from rdmcvx.sdp.certificate.operators import OperatorCertifier, Shift
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.scaled_program import Point, ScaledProgram
from rdmcvx.sdp.tolerances import FEASIBLE, NEARLY_FEASIBLE, SUM_ROUNDING, TINY

# The optimal X may exceed the present one by this factor along itself, and by its norm elsewhere.
_DUAL_GROWTH = 3.0
# Operator blocks are searched to the depth that would use up this share of the tolerance.
_SEARCHED_SHARE = 0.9
_NO_SHIFT = Shift(np.zeros(0), 0.0, 0.0)


@dataclass(frozen=True)
class Verdict:
    """A point with its certificate: the optimum lies between `lower_bound` and `upper_estimate`.

    Attributes:
        v: The primal point, on the equalities.
        dual: The packed X, as it was given.
        factors: The R of the operator blocks, likewise.
        energy: The energy at v.
        lower_bound: The bound that X gives.
        primal_error: How far the energy may lie below the optimum, because Z is not quite positive.
        dual_error: What the infeasibility of X has cost the bound.
        primal_residual: The relative size of the negative part of Z.
        dual_residual: The relative size of the residual of the dual equation.
        worst_residual: The largest of those two and the relative duality gap. It proves nothing, but ranks points
            where there is no bound.
        lowest_vectors: By row, the most violated direction that was found in each operator block.
    """

    v: np.ndarray
    dual: np.ndarray
    factors: tuple[np.ndarray, ...]
    energy: float
    lower_bound: float
    primal_error: float
    dual_error: float
    primal_residual: float
    dual_residual: float
    worst_residual: float
    lowest_vectors: np.ndarray

    @property
    def point(self) -> Point:
        return Point(self.v, self.dual, self.factors)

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


class _PrimalError(NamedTuple):
    """The two terms of the estimate, in units of `scaled.energy_unit`, and the trace norm of X."""

    along_dual: float
    in_any_direction: float
    dual_trace: float

    @property
    def total(self) -> float:
        return _DUAL_GROWTH * self.along_dual + self.in_any_direction


class Certifier:
    """Certifies points of one program.

    Args:
        scaled: The program.
        tol: The error allowed in the energy. It decides how closely the operator blocks are examined.

    Attributes:
        bound: The lower bound on its cost, in units of `scaled.energy_unit`. It leaves the operator blocks out.
    """

    def __init__(self, scaled: ScaledProgram, tol: float) -> None:
        self._scaled = scaled
        self._tol = tol
        self._best_bound = -math.inf
        self._operators = OperatorCertifier(scaled, scaled.operators) if scaled.operators else None
        self.bound = DualBound(scaled, scaled.program.cost / scaled.energy_unit)

    def __call__(self, point: Point) -> Verdict:
        point = point._replace(v=self._scaled.project(point.v))
        if self._operators:
            return self._with_operators(point, self._operators)
        return self._verdict(point, self.bound)[0]

    def _verdict(
        self, point: Point, bound: DualBound, shift: Shift = _NO_SHIFT, dual_trace: float = 0.0
    ) -> tuple[Verdict, _PrimalError]:
        """The verdict on the stored blocks, given the `shift` and the `dual_trace` of the operator blocks' X."""
        scaled = self._scaled
        v, dual, factors = point
        repaired = bound(dual)
        lower_bound = self._as_energy(repaired.bound + shift.constant)
        repaired_objective = scaled.offset - scaled.energy_unit * (float(scaled.constant @ repaired.dual) + shift.slack)
        slack = scaled.slack(v)
        violation = self._violation(slack)
        error = self._primal_error(slack, violation, repaired, dual_trace)
        dual_residual = norm(bound.residual(dual))
        verdict = Verdict(
            v,
            dual,
            factors,
            energy=scaled.energy(v),
            lower_bound=lower_bound,
            primal_error=scaled.energy_unit * error.total + scaled.program.neglected,
            dual_error=repaired_objective - lower_bound,
            primal_residual=violation.residual,
            dual_residual=dual_residual,
            worst_residual=max(violation.residual, dual_residual, self._relative_gap(v, dual)),
            lowest_vectors=np.zeros(0),
        )
        return verdict, error

    def _with_operators(self, point: Point, operators: OperatorCertifier) -> Verdict:
        """The primal error is within the tolerance only if the operator blocks have been searched thoroughly."""
        scaled = self._scaled
        factors = operators.factors(point)
        shift = operators.shift(factors)
        spectrum = operators.spectrum(point.v)
        seen = operators.violation(spectrum, factors)
        bound = self.bound.with_cost(scaled.program.cost / scaled.energy_unit - shift.cost)
        verdict, stored = self._verdict(point, bound, shift, seen.dual_trace)
        self._best_bound = max(self._best_bound, verdict.lower_bound)

        along_dual = _DUAL_GROWTH * (stored.along_dual + seen.along_dual)
        deepest = self._harmless_depth(along_dual, stored.dual_trace)
        could_be_optimal = seen.depth < deepest and abs(verdict.energy - self._best_bound) <= self._tol
        is_searched = could_be_optimal and operators.is_above(spectrum, deepest)

        depth = deepest if is_searched else seen.depth
        error = verdict.primal_error
        if scaled.cost.any():
            in_any_direction = max(stored.in_any_direction, stored.dual_trace * depth)
            error = scaled.energy_unit * (along_dual + in_any_direction) + scaled.program.neglected
        return replace(
            verdict,
            primal_error=error if is_searched else max(error, self._tol / _SEARCHED_SHARE),
            primal_residual=max(verdict.primal_residual, seen.depth / (1 + norm(scaled.constant))),
            lowest_vectors=operators.lowest_vectors,
        )

    def _harmless_depth(self, along_dual: float, dual_trace: float) -> float:
        r"""How far below zero an eigenvalue of an operator block may lie, at a point that counts as optimal.

        A depth $d$ makes the primal error `along_dual` $+ d \operatorname{tr} X$, which must stay within the tolerance.
        And the point must be nearly feasible, whatever $X$ is.
        """
        scaled = self._scaled
        size = 1 + norm(scaled.constant)
        if not scaled.cost.any():
            return size * _SEARCHED_SHARE * FEASIBLE
        allowed = (_SEARCHED_SHARE * self._tol - scaled.program.neglected) / scaled.energy_unit - along_dual
        return min(allowed / (dual_trace + TINY), size * _SEARCHED_SHARE * NEARLY_FEASIBLE)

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

    def _primal_error(
        self, slack: np.ndarray, violation: _Violation, repaired: Repaired, other_trace: float
    ) -> _PrimalError:
        r"""How far the optimum may lie above the energy of a point with this Z.

        Let $N$ be the negative part of $Z$, and $X^*$ the optimal dual point. By duality the energy is the optimum
        plus $X^* \cdot Z$, so it lies below the optimum by at most $X^* \cdot N$. As $X^*$ is unknown, this is an
        estimate: $3 X \cdot N + |X| |N|$. The second term makes a violated block count even where $X$ is still zero.
        `other_trace` is that of $X$ in the operator blocks.
        """
        scaled = self._scaled
        dual_moduli = np.abs(repaired.eigenvalues)
        dual_trace = float(dual_moduli.sum()) + other_trace
        if not violation.moduli.any():
            return _PrimalError(0.0, 0.0, dual_trace)
        if not scaled.cost.any():  # Every point has the same energy, so only feasibility is in question.
            return _PrimalError(0.0, math.inf if violation.residual > FEASIBLE else 0.0, dual_trace)
        along_dual = max(float(repaired.dual @ scaled.cones.project(-slack)), 0.0)
        by_cauchy_schwarz = math.hypot(norm(dual_moduli), other_trace) * norm(violation.moduli)
        by_trace_norm = dual_trace * float(violation.moduli.max())
        return _PrimalError(along_dual, violation.magnification * min(by_cauchy_schwarz, by_trace_norm), dual_trace)
