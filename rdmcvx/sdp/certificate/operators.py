r"""What operator blocks add to a certificate. Their dual point is $X = R R^T$.

**The bound.** $X$ is positive whatever $R$ is, so $X \cdot Z \ge 0$ at every feasible point, and

$$c \cdot y \;\ge\; c \cdot y - X \cdot Z \;=\; (c - A^T X) \cdot y - C \cdot X.$$

The right side is the objective of a program without these blocks, which `bound.DualBound` bounds as any other. No
eigenvalue of a large block enters.

**The primal error** does need the lowest eigenvalue of each large block. An iteration can only overestimate that, so an
estimate never makes a point optimal. `Spectrum.find_below` must first have found nothing below the allowed depth.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.lowest import Spectrum, typical_diagonals
from rdmcvx.sdp.kernels.scaled_operators import Factors, ScaledOperators
from rdmcvx.sdp.kernels.scaled_program import Point, ScaledProgram
from rdmcvx.sdp.tolerances import SUM_ROUNDING, TINY

# Steps of the search for the lowest eigenvalues, from the vectors of the last point and this share of random ones.
_SEARCH_STEPS = 10
_RANDOM_SHARE = 0.1
# A direction of R whose squared singular value is below this share of the largest is lost in rounding.
_RESOLVED = 1e-9


class Shift(NamedTuple):
    """At every y, -X . Z is at least -cost . y + constant. At the origin of the standard form, X . Z is `slack`."""

    cost: np.ndarray
    constant: float
    slack: float


class OperatorViolation(NamedTuple):
    """How far the operator blocks are from positive, as far as was seen.

    Attributes:
        depth: The modulus of the lowest eigenvalue that was found, or 0.
        along_dual: The trace of the negative part of R^T Z R.
        dual_trace: The trace of X.
    """

    depth: float
    along_dual: float
    dual_trace: float


class OperatorCertifier:
    """The operator blocks' share in the certificates of one program.

    Attributes:
        lowest_vectors: By row, the most violated direction of each block that was found at the last point.
    """

    def __init__(self, scaled: ScaledProgram, operators: ScaledOperators) -> None:
        self._scaled = scaled
        self._operators = operators
        self._typical = typical_diagonals(operators.blocks, operators.constant)
        self._generator = np.random.default_rng(0)
        self.lowest_vectors = np.zeros(operators.blocks.orders.sum())

    def factors(self, point: Point) -> Factors:
        return self._operators.factors(point.factors)

    def shift(self, factors: Factors) -> Shift:
        """What X does to the objective, with the rounding errors charged as `duality` charges them."""
        scaled = self._scaled
        operators = self._operators
        constant = operators.original.constant
        # No entry of the cores of X has terms that exceed this in sum.
        terms = sum(float(part @ part) for share in factors.spread for part in share)
        typical_variable = scaled.radius / math.sqrt(max(scaled.variables, 1))
        rounding = SUM_ROUNDING * terms * (norm(constant) + operators.typical_column * typical_variable)
        return Shift(
            cost=operators.core_map.adjoint(factors.cores),
            constant=-float(constant @ factors.cores) - rounding,
            slack=float(operators.constant @ factors.cores),
        )

    def spectrum(self, v: np.ndarray) -> Spectrum:
        return Spectrum(self._operators.blocks, self._operators.cores_at(v), self._typical)

    def violation(self, spectrum: Spectrum, factors: Factors) -> OperatorViolation:
        """An estimate, from the range of each R and from a short search."""
        start = self.lowest_vectors + _RANDOM_SHARE * spectrum.random_vectors(self._generator)
        self.lowest_vectors, values = spectrum.descend(start, _SEARCH_STEPS)
        depth = float(np.max(-values / (self._operators.blocks.block_sums(self.lowest_vectors**2) + TINY)))

        along_dual = 0.0
        images = factors.layout.split(factors.layout.times(spectrum.full, factors.spread))
        for columns, (image,) in zip(factors.columns, images, strict=True):
            if columns.any():
                projected = columns.T @ image
                along_dual -= float(np.minimum(np.linalg.eigvalsh(projected), 0).sum())
                depth = max(depth, -_lowest_ritz_value(columns, projected))
        dual_trace = sum(float(np.sum(columns**2)) for columns in factors.columns)
        return OperatorViolation(max(depth, 0.0), along_dual, dual_trace)

    def is_above(self, spectrum: Spectrum, depth: float) -> bool:
        """Whether no block has an eigenvalue at or below -depth, with the certainty of `Spectrum.find_below`."""
        found = spectrum.find_below(depth, self._generator)
        if found is not None:
            self.lowest_vectors = np.nan_to_num(found)
        return found is None


def _lowest_ritz_value(columns: np.ndarray, projected: np.ndarray) -> float:
    """The least of u . Z u / u . u over the range of R, given R^T Z R."""
    squares, directions = np.linalg.eigh(columns.T @ columns)
    resolved = squares > _RESOLVED * squares[-1]
    orthonormal = directions[:, resolved] / np.sqrt(squares[resolved])
    return float(np.linalg.eigvalsh(orthonormal.T @ projected @ orthonormal)[0])
