"""The largest eigenvalue of B+ B for a pair creator B+ = sum_k x_k a+_k a+_k', from Richardson's equations."""

from __future__ import annotations

import numpy as np


def largest_eigenvalue(squares: np.ndarray, particles: int, modes: int) -> tuple[float, np.ndarray]:
    """The eigenvalue among states of so many particles, and its gradient with respect to `squares`, the x_k^2."""
    gradient = np.zeros(len(squares))
    levels = np.argsort(-squares)
    if particles % 2 and not modes % 2:
        levels = levels[:-1]  # The odd particle blocks the weakest level, unless there is a mode without a partner.
    # B+ B with n pairs has the spectrum of B B+ with n - 1, which is B+ B again once holes and pairs swap roles.
    pairs = min(particles // 2, len(levels) + 1 - particles // 2)
    if pairs <= 0 or particles > modes or not (scale := squares.max()) > 0:
        return 0.0, gradient
    # The eigenvalue grows with every x_k, so a floor keeps it an upper bound.
    weights = np.maximum(squares[levels] / scale, 1e-13)
    roots = _roots(weights, pairs - 1)
    response = np.linalg.solve(-_derivatives(roots, weights)[1], roots)
    gradient[levels] = 1 + 2 * response @ (roots[:, None] / (roots[:, None] + weights) ** 2)
    return float(scale * (weights.sum() + 2 * roots.sum())), gradient


def _roots(weights: np.ndarray, count: int) -> np.ndarray:
    """The positive solution u of  sum_k w_k / (u_i + w_k) - 2 + 2 sum_j u_j / (u_i - u_j) = 0.

    The eigenvalue is sum w + 2 sum u. With u > 0 all amplitudes of the state are positive, so it is the largest
    (Perron-Frobenius). The equations are the gradient of a function that is strictly concave in log u, so Newton's
    method with a line search cannot end at another solution.
    """
    # With widely spaced weights, the n-th largest root lies between the weights 2 n and 2 n + 1.
    ordered, places = np.sort(weights)[::-1], np.arange(count, 0, -1)
    roots = np.sqrt(ordered[2 * places - 1] * ordered[2 * places]) * (len(weights) / (2 * places) - 1 + 1e-3)
    for _ in range(500):
        residual, hessian = _derivatives(roots, weights)
        step = np.linalg.solve(-hessian, residual)
        if abs(step).max(initial=0.0) < 1e-7:
            return roots * np.exp(step)
        step /= max(1.0, abs(step).max() / 3)
        while True:
            trial = roots * np.exp(step)
            # Stay in order, and do not overshoot the maximum along the line by much.
            if (np.diff(trial) > 0).all() and _derivatives(trial, weights)[0] @ step >= -0.5 * residual @ step:
                break
            step /= 2
        roots = trial
    raise ArithmeticError("Richardson's equations did not converge")


def _derivatives(roots: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The equations' left sides, and their derivatives with respect to log u."""
    gaps = roots[:, None] - roots + np.diag(np.full(len(roots), np.inf))
    shares = weights / (roots[:, None] + weights)
    coupling = 2 * np.outer(roots, roots) / gaps**2
    curvature = (shares * roots[:, None] / (roots[:, None] + weights)).sum(axis=1)
    return shares.sum(axis=1) - 2 + 2 * (roots / gaps).sum(axis=1), coupling - np.diag(coupling.sum(axis=1) + curvature)
