"""The search for the orbitals in which a diagonal (r, 2) condition is violated most."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.algebra import Condition
from rdmcvx.algebra.standard import mode_one_body
from rdmcvx.conditions.diagonal import between_integers, sign_patterns
from rdmcvx.conditions.searches.descent import OneBodyMoments, Slack, descend, distinct_violations
from rdmcvx.systems import data_of

if TYPE_CHECKING:
    from rdmcvx.model import Result

_SAMPLES, _STARTS = 200, 4


def violated_diagonals(state: Result, order: int, threshold: float) -> list[Condition]:
    """Conditions on `order` orthonormal spin orbitals, each optimised from the worst of some random choices."""
    moments, modes = OneBodyMoments.of(state), data_of(state.system).space.modes
    if order > modes:
        return []
    generator = np.random.default_rng(0)
    bases = np.eye(modes), np.linalg.eigh(moments.mean.reshape(modes, modes))[1]
    conditions = []
    for signs, k in sign_patterns(order):
        slack, starts = orbital_slack(moments, signs, k), []
        for basis in bases:
            choices = [basis[:, generator.permutation(modes)[:order]] for _ in range(_SAMPLES)]
            starts += sorted(choices, key=lambda orbitals: slack(orbitals)[0])[:_STARTS]  # noqa: B023
        # A symmetric start is a stationary point, which a small push leaves.
        minima = [descend(slack, start + 0.1 * generator.normal(size=start.shape)) for start in starts]
        for vectors in distinct_violations(minima, threshold):
            orbitals = np.linalg.qr(vectors)[0]
            conditions.append(between_integers(mode_one_body((orbitals * signs) @ orbitals.T, "B"), k))
    return conditions


def orbital_slack(moments: OneBodyMoments, signs: list[int], k: int) -> Slack:
    """<(B - k)(B - k - 1)> as a function of vectors. B counts signed occupations of their Gram-Schmidt basis."""

    def slack(vectors: np.ndarray) -> tuple[float, np.ndarray]:
        orbitals, triangular = np.linalg.qr(vectors)
        value, gradient, _ = moments.quadratic((orbitals * signs) @ orbitals.T, k, k + 1)
        pull = 2 * gradient @ orbitals * signs
        inside = orbitals.T @ pull
        tangent = pull - orbitals @ inside + orbitals @ np.tril(inside - inside.T, -1)
        return value, np.linalg.solve(triangular, tangent.T).T

    return slack
