r"""The primal-dual interior-point method: Nesterov-Todd directions with Mehrotra's predictor and corrector.

Each iteration factorises the Schur matrix once, and solves Newton's equations (see `nesterov_todd`) for several
targets. The *predictor* aims at the optimum, with $T = -\Lambda$. How far it gets decides the centring $\sigma$. The
*corrector* aims at the central path, with $T = \sigma \mu \Lambda^{-1} - \Lambda$ less the second-order term that
Newton's equations left out of the predictor. Here $\mu$ is the gap over the number of rows.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.control.method import Patience, Step
from rdmcvx.sdp.control.progress import Progress
from rdmcvx.sdp.kernels.cones import Batch, transposed
from rdmcvx.sdp.kernels.linear import conjugate_gradients, norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.methods.interior_point import square_root
from rdmcvx.sdp.methods.interior_point.schur import SchurFactor
from rdmcvx.sdp.methods.nesterov_todd import Direction, Iterate, first_iterate, longest_step

_log = logging.getLogger(__name__)

# The number of variables from which a factor in single precision is worth trying.
_SINGLE_FROM = 1200
# The products of one solve by conjugate gradients. A factor that needs more is replaced by a better one.
_MOST_PRODUCTS = 30
# One solve shrinks the residual by this factor at most. Refinement does the rest.
_FINEST_SOLVE = 1e-8
# The predictor is never taken, so it may be this many times less accurate than the corrector.
_ROUGH_PREDICTOR = 100

# The rules for the steps are heuristics. They change the number of iterations, but no certificate.
# sigma is the predictor's reduction of the gap, at least this, to a power between these: the larger for full steps.
_LEAST_REDUCTION = 1e-6
_LEAST_EXPONENT = 1.5
_GREATEST_EXPONENT = 3
# A step goes this share of the way to the boundary of the cone, and the second share more if it can be a full one.
_TO_BOUNDARY = 0.7
_FURTHER_IF_FULL = 0.29
# The corrector is repeated up to this often, and up to the second number where the factorisation is dear.
_REPEATS = 1
_REPEATS_IF_DEAR = 3
_DEAR_FROM = 1000
# A repeat takes the second-order term at the mean step, made longer by this. A step gains nothing beyond the second.
_HOPED_GAIN = 0.3
_AMPLE_STEP = 1.1


class _Candidate(NamedTuple):
    """A direction, and the longest primal and dual steps along it."""

    direction: Direction
    primal_step: float
    dual_step: float

    @property
    def step_product(self) -> float:
        """The measure by which candidates are compared."""
        return min(self.primal_step, _AMPLE_STEP) * min(self.dual_step, _AMPLE_STEP)


class InteriorPoint:
    """Yields one point for each factorisation."""

    patience = Patience(6)

    def steps(self, scaled: ScaledProgram, start: Step | None, progress: Progress) -> Iterator[Step]:
        cones = scaled.cones
        iterate = first_iterate(scaled, start)
        newton = _NewtonSolver(scaled)
        while True:
            newton.factorise(iterate)
            predictor = newton.solve(iterate, -iterate.centre, _ROUGH_PREDICTOR * iterate.accuracy)
            centring = _centring(iterate, predictor)
            target = cones.diagonal_matrix(centring * iterate.gap / cones.total_order / iterate.values - iterate.values)
            corrector = _corrector(newton, iterate, predictor, target)
            share = _TO_BOUNDARY + _FURTHER_IF_FULL * min(corrector.primal_step, corrector.dual_step, 1.0)
            primal_step = min(1.0, share * corrector.primal_step)
            dual_step = min(1.0, share * corrector.dual_step)
            _log.debug("centring %.1e, primal step %.3f, dual step %.3f", centring, primal_step, dual_step)
            iterate = iterate.moved(corrector.direction, primal_step, dual_step)
            yield iterate.as_step()


def _centring(iterate: Iterate, predictor: _Candidate) -> float:
    """sigma: near 0 if the predictor closes most of the gap, and near 1 if it is blocked."""
    primal_step = min(predictor.primal_step, 1.0)
    dual_step = min(predictor.dual_step, 1.0)
    slack = iterate.centre + primal_step * predictor.direction.slack
    dual = iterate.centre + dual_step * predictor.direction.dual
    reduction = max(float(slack @ dual) / iterate.gap, _LEAST_REDUCTION)
    exponent = max(_LEAST_EXPONENT, _GREATEST_EXPONENT * min(primal_step, dual_step) ** 2)
    return min(1.0, reduction**exponent)


def _corrector(newton: _NewtonSolver, iterate: Iterate, predictor: _Candidate, target: np.ndarray) -> _Candidate:
    """Mehrotra's corrector, repeated with its own second-order term for as long as that lengthens the steps."""
    best = newton.solve(iterate, target - _second_order(iterate, predictor.direction), iterate.accuracy)
    for _ in range(_REPEATS_IF_DEAR if iterate.form.variables >= _DEAR_FROM else _REPEATS):
        if best.step_product > 1:
            break
        length = min(1.0, math.sqrt(best.step_product) + _HOPED_GAIN)
        repeated = newton.solve(iterate, target - length * _second_order(iterate, best.direction), iterate.accuracy)
        if repeated.step_product <= best.step_product:
            break
        best = repeated
    return best


def _second_order(iterate: Iterate, direction: Direction) -> np.ndarray:
    """The packed U with Lambda U + U Lambda = dX dZ + dZ dX."""

    def solve_lyapunov(batch: Batch) -> np.ndarray:
        product = batch.unpack(direction.dual) @ batch.unpack(direction.slack)
        values = iterate.values[batch.rows].reshape(batch.count, -1)
        return (product + transposed(product)) / (values[:, None] + values[:, :, None])

    return iterate.form.cones.packed_from(solve_lyapunov)


class _Factorisation(IntEnum):
    """Ways to factorise the Schur matrix, from the cheapest to the most accurate."""

    SINGLE = 0
    DOUBLE = 1
    SQUARE_ROOT = 2


class _NewtonSolver:
    """Solves Newton's equations by conjugate gradients on the true map, preconditioned by the Schur factor.

    That recovers the digits that the factor has lost. The cheapest factorisation is used for as long as it serves.
    """

    def __init__(self, scaled: ScaledProgram) -> None:
        self._factor = SchurFactor(scaled)
        self._kind = _Factorisation.SINGLE if scaled.variables >= _SINGLE_FROM else _Factorisation.DOUBLE
        self._best_kind = _Factorisation.SQUARE_ROOT if square_root.is_affordable(scaled) else _Factorisation.DOUBLE

    def factorise(self, iterate: Iterate) -> None:
        if self._kind == _Factorisation.SINGLE and not self._factor.factorise_single(iterate.scalings):
            self._upgrade()
        if self._kind == _Factorisation.DOUBLE:
            self._factor.factorise_double(iterate.scalings)
        elif self._kind == _Factorisation.SQUARE_ROOT:
            self._factor.factorise_square_root(iterate.factors)

    def solve(self, iterate: Iterate, target: np.ndarray, accuracy: float) -> _Candidate:
        """The step to primal and dual feasibility with dX + dZ = `target`."""
        direction, products = self._attempt(iterate, target, accuracy)
        while self._needs_better_factor(products):
            self._upgrade()
            self.factorise(iterate)
            direction, products = self._attempt(iterate, target, accuracy)
        if self._kind == _Factorisation.SINGLE and sum(products) >= _MOST_PRODUCTS // 2:
            self._upgrade()  # This factor will do for now, but the next one would not.
        primal_step = longest_step(iterate.relative_spectrum(direction.slack))
        dual_step = longest_step(iterate.relative_spectrum(direction.dual))
        return _Candidate(direction, primal_step, dual_step)

    def _attempt(self, iterate: Iterate, target: np.ndarray, accuracy: float) -> tuple[Direction, list[int]]:
        """The direction with the present factor, and the products that each pass of refinement took."""
        products: list[int] = []

        def solve(right_side: np.ndarray) -> np.ndarray:
            if self._needs_better_factor(products):  # This ends the refinement.
                return np.zeros_like(right_side)
            tolerance = max(accuracy, _FINEST_SOLVE * norm(right_side))
            found = conjugate_gradients(
                iterate.schur_map, right_side, self._factor.solve, tolerance, _MOST_PRODUCTS, memory=_MOST_PRODUCTS
            )
            products.append(found.products)
            return found.x

        return iterate.newton(iterate.primal_residual, target, iterate.form.cost, solve, accuracy), products

    def _needs_better_factor(self, products: list[int]) -> bool:
        return self._kind < self._best_kind and _MOST_PRODUCTS in products

    def _upgrade(self) -> None:
        self._kind = _Factorisation(self._kind + 1)
        way = "in double precision" if self._kind == _Factorisation.DOUBLE else "through its square root"
        _log.info("interior-point: the Schur matrix is now factorised %s", way)
