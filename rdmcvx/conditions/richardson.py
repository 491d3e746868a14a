r"""The largest eigenvalue of $B^\dagger B$ for a pair creator, from Richardson's equations.

The creator is $B^\dagger = \sum_k x_k a^\dagger_k a^\dagger_{\bar k}$, over levels $k$ of two modes each. With the
weights $w_k = x_k^2$, the eigenvalue for $n$ pairs is $\sum_k w_k + 2 \sum_i u_i$. The $n - 1$ roots $u_i$ solve

$$\sum_k \frac{w_k}{u_i + w_k} - 2 + 2 \sum_{j \ne i} \frac{u_j}{u_i - u_j} = 0.$$

The thesis has these equations, in other variables, under "Sharp bounds on $\mathcal{I}(\Gamma)$".
"""

from __future__ import annotations

import numpy as np

# Weights are raised to this share of the largest, which keeps the roots apart. The eigenvalue grows with every weight,
# so it stays an upper bound.
_LEAST_WEIGHT = 1e-13
# Newton's method works on log u. It converges quadratically, so after a step this small only rounding errors are left.
_LAST_STEP = 1e-7
_LONGEST_STEP = 3.0
_MOST_STEPS = 500
# A step may pass the maximum along its line, until the slope there is minus this share of the slope at its start.
_OVERSHOOT = 0.5
# Keeps the first guess positive where the estimate of a root is zero.
_LEAST_GUESS = 1e-3


def largest_eigenvalue(squares: np.ndarray, particles: int, modes: int) -> tuple[float, np.ndarray]:
    """The eigenvalue among the states of so many particles, and its gradient with respect to `squares`.

    Args:
        squares: The weight of each level, of shape (modes // 2,).
        particles: The number of particles, even or odd.
        modes: The number of modes. If it is odd, one mode belongs to no level.
    """
    gradient = np.zeros(len(squares))
    levels = np.argsort(-squares)
    if particles % 2 == 1 and modes % 2 == 0:
        levels = levels[:-1]  # The odd particle blocks the weakest level, unless there is a mode without a partner.
    # B+ B with n pairs has the spectrum of B B+ with n - 1, which is B+ B again once holes and pairs swap roles.
    pairs = min(particles // 2, len(levels) + 1 - particles // 2)
    scale = squares.max(initial=0.0)
    if pairs <= 0 or particles > modes or not scale > 0:
        return 0.0, gradient

    weights = np.maximum(squares[levels] / scale, _LEAST_WEIGHT)
    roots = _roots(weights, pairs - 1)
    # The roots move with the weights so that the equations keep holding. One linear solve gives the effect on sum u.
    response = np.linalg.solve(-_jacobian(roots, weights), roots)
    residuals_by_weight = roots[:, None] / (roots[:, None] + weights) ** 2
    gradient[levels] = 1 + 2 * response @ residuals_by_weight
    return float(scale * (weights.sum() + 2 * roots.sum())), gradient


def _roots(weights: np.ndarray, count: int) -> np.ndarray:
    """The positive solution of the equations, in rising order.

    With u > 0 all amplitudes of the state are positive, so its eigenvalue is the largest (Perron-Frobenius). The
    equations are the gradient of a function that is strictly concave in log u, so Newton's method with a line search
    cannot end at another solution.
    """
    roots = _first_guess(weights, count)
    for _ in range(_MOST_STEPS):
        residuals = _residuals(roots, weights)
        step = np.linalg.solve(-_jacobian(roots, weights), residuals)
        length = abs(step).max(initial=0.0)
        if length < _LAST_STEP:
            return roots * np.exp(step)
        roots = _line_search(roots, weights, residuals, step / max(1.0, length / _LONGEST_STEP))
    raise ArithmeticError("Richardson's equations did not converge")


def _first_guess(weights: np.ndarray, count: int) -> np.ndarray:
    """With widely spaced weights, the n-th largest root lies between the weights number 2 n and 2 n + 1."""
    descending = np.sort(weights)[::-1]
    n = np.arange(count, 0, -1)
    between = np.sqrt(descending[2 * n - 1] * descending[2 * n])
    return between * (len(weights) / (2 * n) - 1 + _LEAST_GUESS)


def _line_search(roots: np.ndarray, weights: np.ndarray, residuals: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Halve a step in log u until the roots stay in order, and do not overshoot the maximum by much."""
    while True:
        trial = roots * np.exp(step)
        in_order = (np.diff(trial) > 0).all()
        if in_order and _residuals(trial, weights) @ step >= -_OVERSHOOT * residuals @ step:
            return trial
        step = step / 2


def _residuals(roots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The left sides of the equations, one for each root."""
    from_levels = (weights / (roots[:, None] + weights)).sum(axis=1)
    return from_levels - 2 + 2 * (roots / _gaps(roots)).sum(axis=1)


def _jacobian(roots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The derivatives of the residuals with respect to log u: a symmetric, negative definite matrix."""
    sums = roots[:, None] + weights
    from_levels = (weights / sums * roots[:, None] / sums).sum(axis=1)
    between_roots = 2 * np.outer(roots, roots) / _gaps(roots) ** 2
    return between_roots - np.diag(between_roots.sum(axis=1) + from_levels)


def _gaps(roots: np.ndarray) -> np.ndarray:
    """u_i - u_j, with infinity on the diagonal, so that dividing by it drops the term j = i."""
    gaps = roots[:, None] - roots
    np.fill_diagonal(gaps, np.inf)
    return gaps
