r"""The second-order finish: semismooth Newton-CG on the augmented Lagrangian (Zhao, Sun and Toh, 2010).

For a fixed $X$ and penalty $\sigma$, minimising over $Z \succeq 0$ leaves

$$f(v) = c \cdot v / \sigma + \tfrac12 |\Pi(X / \sigma - C - A v)|^2,$$

where $\Pi$ takes the positive part. The next $X$ is $\sigma \Pi(\ldots)$, and the gradient of $f$ is its dual residual
over $\sigma$. The Hessian is $P A^T \Pi' A$.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.kernels.linear import conjugate_gradients, norm
from rdmcvx.sdp.kernels.standard_form import StandardForm
from rdmcvx.sdp.methods.boundary_point.projection import Projection
from rdmcvx.sdp.methods.boundary_point.splitting import Split

_MOST_NEWTON_STEPS = 30
# They end once the dual residual weighs this share of the primal one in the energy.
_DUAL_SHARE = 0.5
# Each is solved to this relative accuracy, in at most this many products.
_ACCURACY = 0.1
_MOST_PRODUCTS = 1000
# The Hessian is singular, so a multiple of the overlap is added: the relative gradient, but at least rounding.
_LEAST_DAMPING = 1e-14
# An eigendecomposition costs about as much as this many products.
_PRODUCTS_IN_PROJECTION = 5

# The line search accepts a slope between these shares of the first one (Wolfe's condition).
_MOST_OVERSHOOT = 0.3
_MOST_UNDERSHOOT = 0.5
# Each further trial lies where the secant points, but within these shares of the bracket.
_SECANT_RANGE = (0.3, 0.7)
_MOST_TRIALS = 12


class _Evaluation(NamedTuple):
    """At one v: the projection inside f, and the negative gradient of f."""

    v: np.ndarray
    projection: Projection
    descent: np.ndarray


class _Trial(NamedTuple):
    """A length of step, and the rate at which f falls there."""

    length: float
    slope: float


class Lagrangian:
    """The function f for one X and one penalty.

    Attributes:
        products: The work so far, in products with the Hessian.
        converged: Whether the last call of `minimise` got as far as it should.
    """

    def __init__(self, form: StandardForm, dual: np.ndarray, penalty: float) -> None:
        self._form = form
        self._penalty = penalty
        self._dual_over_penalty = dual / penalty
        self.products = 0
        self.converged = False

    def minimise(self, v: np.ndarray) -> Iterator[Split]:
        """Yield each Newton step from v."""
        here = self._evaluate(v)
        typical_slack = norm(self._form.constant)
        for _ in range(_MOST_NEWTON_STEPS):
            here = self._line_search(here, self._newton_direction(here))
            positive = here.projection.value
            dual_error = norm(here.descent) * typical_slack
            primal_error = norm(positive - self._dual_over_penalty) * norm(positive)
            self.converged = dual_error <= _DUAL_SHARE * primal_error
            yield Split(here.v, -here.projection.point, positive - here.projection.point, self._penalty)
            if self.converged:
                return

    def _evaluate(self, v: np.ndarray) -> _Evaluation:
        form = self._form
        projection = Projection(form.cones, self._dual_over_penalty - form.slack(v))
        self.products += _PRODUCTS_IN_PROJECTION
        return _Evaluation(v, projection, form.project(form.adjoint(projection.value) - form.cost / self._penalty))

    def _newton_direction(self, here: _Evaluation) -> np.ndarray:
        form = self._form
        damping = max(norm(here.descent) / (1 + norm(form.constant)), _LEAST_DAMPING)

        def hessian(v: np.ndarray) -> np.ndarray:
            image = form.apply(v)
            return form.project(form.adjoint(here.projection.derivative(image) + damping * image))

        precondition = form.jacobi(here.projection.diagonal() + damping)
        tolerance = _ACCURACY * norm(here.descent)
        found = conjugate_gradients(hessian, here.descent, precondition, tolerance, _MOST_PRODUCTS, form.spare_vectors)
        self.products += found.products
        return form.project(found.x)

    def _line_search(self, here: _Evaluation, direction: np.ndarray) -> _Evaluation:
        """A point near the minimum along the line, judged by slopes alone: the values of f drown in rounding."""
        first_slope = float(here.descent @ direction)
        too_short = _Trial(0.0, first_slope)
        too_long = None
        length = 1.0
        for _ in range(_MOST_TRIALS):
            there = self._evaluate(here.v + length * direction)
            trial = _Trial(length, float(there.descent @ direction))
            # The full Newton step is never too short.
            long_enough = too_long is None or trial.slope < _MOST_UNDERSHOOT * first_slope
            if long_enough and trial.slope > -_MOST_OVERSHOOT * first_slope:
                break
            if trial.slope < 0 or too_long is None:
                too_long = trial
            else:
                too_short = trial
            share = np.clip(too_short.slope / (too_short.slope - too_long.slope or 1.0), *_SECANT_RANGE)
            length = too_short.length + share * (too_long.length - too_short.length)
        return there
