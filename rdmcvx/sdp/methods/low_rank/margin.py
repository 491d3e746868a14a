r"""A margin that keeps $Z$ positive where $X$ is light.

The primal error charges the lowest eigenvalue of $Z$ with the whole trace of $X$. That eigenvalue belongs to a
direction in which $X$ is nearly zero, so it settles last, and holding it above zero costs nearly no energy. The
Lagrangian therefore gets the term $-\delta w \log\det(1 + R^T R / w)$. At a minimum, a column of $R$ with the squared
norm $x$ is then an eigenvector of $Z$ with the eigenvalue $\delta w / (w + x)$, and not zero. Each column raises the
gap by less than $\delta w$. The certificate knows nothing of this, and judges the point as any other.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.kernels.cones import transposed
from rdmcvx.sdp.kernels.thin import ThinMatrices

# delta times the trace of X, and the most that the gap may rise, as multiples of the tolerance.
HEIGHT = 3.0
COST = 0.4
# The weight is the largest of these shares of the trace that keeps to that cost.
_WEIGHT_SHARES = np.geomspace(1e-9, 1, 91)


class Margin(NamedTuple):
    """The `height` delta, and the `weight` w up to which a column is light."""

    height: float
    weight: float

    @classmethod
    def within(cls, tol: float, layout: ThinMatrices, factor: np.ndarray) -> Margin:
        """The margin for a tolerance, in the units of the scaled program."""
        parts = layout.split(factor)
        squares = np.concatenate([np.linalg.eigvalsh(transposed(part) @ part).ravel() for part in parts]).clip(0)
        trace = float(squares.sum())
        height = HEIGHT * tol / trace
        candidates = trace * _WEIGHT_SHARES
        gaps = height * (np.outer(candidates, squares) / np.add.outer(candidates, squares)).sum(axis=1)
        return cls(height, float(candidates[gaps <= COST * tol].max(initial=candidates[0])))

    def add_gradient(self, layout: ThinMatrices, factor: np.ndarray, gradient: np.ndarray) -> None:
        """Add half the gradient of the term at `factor`."""
        by_rank = defaultdict(list)  # One inversion serves all bundles of a rank, of which a lattice has hundreds.
        for part, target in zip(layout.split(factor), layout.split(gradient), strict=True):
            by_rank[part.shape[2]].append((part, target))
        for rank, bundles in by_rank.items():
            grams = np.concatenate([transposed(part) @ part for part, _ in bundles]) / self.weight + np.eye(rank)
            inverses = (self.height * np.linalg.inv(grams)).astype(gradient.dtype)
            for part, target in bundles:
                target -= part @ inverses[: len(part)]
                inverses = inverses[len(part) :]
