"""What the searches for violated conditions share: moments as matrices, and local descent from several starts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from rdmcvx.conditions.kinds import State

# A cut needs a clear violation, not the exact minimum, so a descent is short.
_DESCENT_OPTIONS = {"maxiter": 200, "ftol": 1e-11, "gtol": 1e-8}
# A start is made from matrices of unit norm. One that comes out smaller than this is zero but for rounding.
_VANISHING_START = 1e-8
# Minima whose slacks agree to this share are taken for images of one point under symmetry.
_EQUAL_SLACKS = 1e-3

# From a condition's coefficients to its slack, and the gradient in their shape. A negative slack is a violation.
SlackFunction: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Minimum(NamedTuple):
    slack: float
    point: np.ndarray


class OneBodyMoments(NamedTuple):
    r"""The first and second moments of $E_{pq} = a^\dagger_p a_q$, with $pq$ as one index.

    Attributes:
        mean: $\langle E_{pq} \rangle$, of shape (modes^2,).
        square: The symmetric part of $\langle E_{pq} E_{rs} \rangle$, of shape (modes^2, modes^2).
    """

    mean: np.ndarray
    square: np.ndarray

    @classmethod
    def of(cls, state: State) -> OneBodyMoments:
        rdm1 = state.rdm1(spin_orbital=True).real  # A real symmetric operator sees nothing else.
        contraction = np.einsum("qr,ps->pqrs", np.eye(len(rdm1)), rdm1)
        square = (state.rdm2(spin_orbital=True).real + contraction).reshape(rdm1.size, rdm1.size)
        return cls(rdm1.ravel(), (square + square.T) / 2)

    def linear(self, matrix: np.ndarray) -> float:
        r"""$\langle B \rangle$ for $B = \sum \mathrm{matrix}_{pq} E_{pq}$."""
        return float(self.mean @ matrix.ravel())

    def quadratic(self, matrix: np.ndarray, a: float, b: float) -> tuple[float, np.ndarray]:
        r"""$\langle (B - a)(B - b) \rangle$, and its gradient with respect to the symmetric matrix of $B$."""
        image = self.square @ matrix.ravel()
        value = matrix.ravel() @ image - (a + b) * self.linear(matrix) + a * b
        gradient = (2 * image - (a + b) * self.mean).reshape(matrix.shape)
        return float(value), (gradient + gradient.T) / 2


def descend(slack: SlackFunction, start: np.ndarray) -> Minimum:
    """The local minimum that L-BFGS reaches."""
    from scipy.optimize import minimize

    def flat_slack(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = slack(x.reshape(start.shape))
        return value, gradient.ravel()

    found = minimize(flat_slack, start.ravel(), jac=True, method="L-BFGS-B", options=_DESCENT_OPTIONS)
    point = found.x.reshape(start.shape)
    value, _ = slack(point)
    return Minimum(value, point)


def most_violated(slack: SlackFunction, starts: Iterable[np.ndarray], threshold: float) -> list[np.ndarray]:
    """Matrices of unit norm at which a slack, quadratic in the matrix, has distinct local minima below -threshold."""

    def slack_at_unit_norm(matrix: np.ndarray) -> tuple[float, np.ndarray]:
        norm = np.linalg.norm(matrix)
        value, gradient = slack(matrix / norm)
        # By Euler's theorem, the radial part of a quadratic function's gradient is twice its value.
        return value, (gradient - 2 * value * matrix / norm) / norm

    usable = [start for start in starts if np.linalg.norm(start) > _VANISHING_START]
    minima = [descend(slack_at_unit_norm, _normalised(start)) for start in usable]
    return [_normalised(matrix) for matrix in distinct_violations(minima, threshold)]


def distinct_violations(minima: Iterable[Minimum], threshold: float) -> list[np.ndarray]:
    """The points with a slack below -threshold, worst first, and only one of those with equal slacks."""
    points = []
    last_slack = -np.inf
    for minimum in sorted(minima, key=lambda minimum: minimum.slack):
        is_new = minimum.slack - last_slack > _EQUAL_SLACKS * abs(minimum.slack)
        if minimum.slack < -threshold and is_new:
            points.append(minimum.point)
            last_slack = minimum.slack
    return points


def _normalised(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.linalg.norm(matrix)
