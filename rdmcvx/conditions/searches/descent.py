"""What the searches for violated conditions share: moments as matrices, and local descent from several starts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from rdmcvx.model import Result

# Slack and its gradient. A negative slack is a violation.
Slack = Callable[[np.ndarray], tuple[float, np.ndarray]]


class OneBodyMoments(NamedTuple):
    """mean[pq] = <E_pq> and square[pq, rs] = <E_pq E_rs>, for E_pq = a+_p a_q and with pq as one index."""

    mean: np.ndarray
    square: np.ndarray

    @classmethod
    def of(cls, state: Result) -> OneBodyMoments:
        rdm1, rdm2 = state.rdm1(spin_orbital=True), state.rdm2(spin_orbital=True)
        square = (rdm2 + np.einsum("qr,ps->pqrs", np.eye(len(rdm1)), rdm1)).reshape(rdm1.size, rdm1.size)
        return cls(rdm1.ravel(), (square + square.T) / 2)

    def quadratic(self, matrix: np.ndarray, a: float, b: float) -> tuple[float, np.ndarray, float]:
        """<(B - a)(B - b)> for B = sum matrix[p, q] E_pq, its gradient with respect to the matrix, and <B>."""
        image, mean = self.square @ matrix.ravel(), float(self.mean @ matrix.ravel())
        gradient = (2 * image - (a + b) * self.mean).reshape(matrix.shape)
        return float(matrix.ravel() @ image - (a + b) * mean + a * b), (gradient + gradient.T) / 2, mean


def descend(slack: Slack, start: np.ndarray) -> tuple[float, np.ndarray]:
    from scipy.optimize import minimize

    def flat(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = slack(x.reshape(start.shape))
        return value, gradient.ravel()

    options = {"maxiter": 200, "ftol": 1e-11, "gtol": 1e-8}
    point = minimize(flat, start.ravel(), jac=True, method="L-BFGS-B", options=options).x.reshape(start.shape)
    return slack(point)[0], point


def most_violated(slack: Slack, starts: Iterable[np.ndarray], threshold: float) -> list[np.ndarray]:
    """Matrices of unit norm at which a slack, quadratic in the matrix, has distinct local minima below -threshold."""

    def on_sphere(matrix: np.ndarray) -> tuple[float, np.ndarray]:
        norm = np.linalg.norm(matrix)
        value, gradient = slack(matrix / norm)
        return value, (gradient - 2 * value * matrix / norm) / norm

    minima = (descend(on_sphere, start / np.linalg.norm(start)) for start in starts if np.linalg.norm(start) > 1e-8)
    return [matrix / np.linalg.norm(matrix) for matrix in distinct_violations(minima, threshold)]


def distinct_violations(minima: Iterable[tuple[float, np.ndarray]], threshold: float) -> list[np.ndarray]:
    """The violating points, worst first. Equal slacks are taken for images of one point under symmetry."""
    kept, last = [], -np.inf
    for value, point in sorted(minima, key=lambda minimum: minimum[0]):
        if value < -threshold and value - last > 1e-3 * abs(value):
            kept.append(point)
            last = value
    return kept
