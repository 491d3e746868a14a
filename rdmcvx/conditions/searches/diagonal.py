"""The search for the orbitals in which a diagonal (r, 2) condition is violated most."""

from __future__ import annotations

from functools import partial

import numpy as np

from rdmcvx.algebra import Condition, mode_one_body
from rdmcvx.conditions.diagonal import SignPattern, between_integers, sign_patterns
from rdmcvx.conditions.kinds import State
from rdmcvx.conditions.searches.descent import OneBodyMoments, SlackFunction, descend, distinct_violations
from rdmcvx.systems import data_of

# In each basis, so many sets of orbitals are drawn, and a descent starts from so many of the worst.
_SAMPLES = 200
_STARTS = 4
# A symmetric start is a stationary point, which noise of this size leaves.
_START_NOISE = 0.1


def violated_diagonals(state: State, order: int, threshold: float) -> list[Condition]:
    """Conditions on `order` orthonormal spin orbitals that are violated by more than `threshold`.

    The descents start from orbitals of the system's basis, and from natural orbitals.
    """
    moments = OneBodyMoments.of(state)
    modes = data_of(state.system).space.modes
    if order > modes:
        return []
    generator = np.random.default_rng(0)
    _, natural_orbitals = np.linalg.eigh(moments.mean.reshape(modes, modes))
    conditions = []
    for pattern in sign_patterns(order):
        slack = partial(orbital_slack, moments, pattern)
        starts = _worst_samples(slack, np.eye(modes), order, generator)
        starts += _worst_samples(slack, natural_orbitals, order, generator)
        minima = [descend(slack, start + _START_NOISE * generator.normal(size=start.shape)) for start in starts]
        for vectors in distinct_violations(minima, threshold):
            orbitals, _ = np.linalg.qr(vectors)
            count = mode_one_body(_count_matrix(orbitals, pattern), "B")
            conditions.append(between_integers(count, pattern.k))
    return conditions


def orbital_slack(moments: OneBodyMoments, pattern: SignPattern, vectors: np.ndarray) -> tuple[float, np.ndarray]:
    r"""$\langle (B - k)(B - k - 1) \rangle$, and its gradient with respect to `vectors`, of shape (modes, order).

    $B$ counts the signed occupations of the orbitals $Q$ in the decomposition vectors $= Q R$.
    """
    orbitals, triangular = np.linalg.qr(vectors)
    value, by_matrix = moments.quadratic(_count_matrix(orbitals, pattern), pattern.k, pattern.k + 1)
    by_orbitals = 2 * by_matrix @ orbitals * pattern.signs
    # The chain rule through the decomposition: Q can move out of its span, or turn within it.
    within_span = orbitals.T @ by_orbitals
    out_of_span = by_orbitals - orbitals @ within_span
    turning = orbitals @ np.tril(within_span - within_span.T, -1)
    return value, np.linalg.solve(triangular, (out_of_span + turning).T).T


def _count_matrix(orbitals: np.ndarray, pattern: SignPattern) -> np.ndarray:
    """The coefficients of B over the system's modes."""
    return (orbitals * pattern.signs) @ orbitals.T


def _worst_samples(
    slack: SlackFunction, basis: np.ndarray, order: int, generator: np.random.Generator
) -> list[np.ndarray]:
    """Among random choices of `order` columns of a basis, those with the least slack."""
    samples = [basis[:, generator.permutation(len(basis))[:order]] for _ in range(_SAMPLES)]
    return sorted(samples, key=lambda orbitals: slack(orbitals)[0])[:_STARTS]
