r"""The augmented Lagrangian of the dual program, as a function of the factor $R$ (Burer and Monteiro, 2003).

With the residual $r = P A^T (R R^T) - c$ of the dual equation, a centre $v_0$, a metric $H$ and a step $\tau$,

$$f(R) = C \cdot R R^T + v_0 \cdot r + \tfrac{\tau}{2}\, r \cdot H^{-1} r, \qquad
\tfrac12 \nabla f = Z(v) R, \qquad v = v_0 + \tau H^{-1} r.$$

At a minimum, $v$ is the proximal step from $v_0$: it minimises $c \cdot v + |v - v_0|_H^2 / 2 \tau$ subject to
$Z(v) \succeq 0$.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import row_norms
from rdmcvx.sdp.kernels.cones import transposed
from rdmcvx.sdp.kernels.linear import Map
from rdmcvx.sdp.kernels.lowest import Spectrum, typical_diagonals
from rdmcvx.sdp.kernels.scaled_program import Point, ScaledProgram
from rdmcvx.sdp.kernels.standard_form import SparseMap
from rdmcvx.sdp.kernels.thin import BlockOperators, Spread, ThinMatrices
from rdmcvx.sdp.methods.low_rank.margin import Margin


class Evaluation(NamedTuple):
    """Half the `gradient` at some R, with the `residual` r and the `v` there."""

    gradient: np.ndarray
    residual: np.ndarray
    v: np.ndarray


class AllBlocks:
    """The stored blocks and the operator blocks of a program, handled alike.

    Attributes:
        scaled: The program.
        blocks: The products. The stored blocks come first, one bundle for each serial batch of the cones.
        matrix: The map from v to the packed cores.
        core_map: The products with that.
        constant: The packed cores at v = 0.
        line_squares: The squared norm of each line of the matrix.
        least_weight: Roughly X / Z for the least X that can obey the dual equation, whose cost has unit norm.
    """

    def __init__(self, scaled: ScaledProgram) -> None:
        self.scaled = scaled
        workers = scaled.cones.workers
        operators = scaled.operators
        self.blocks = BlockOperators.of(scaled.cones, operators.original if operators else None, workers)
        self.matrix = scaled.matrix
        self.core_map = scaled.block_map
        self.constant = scaled.constant
        if operators:
            self.matrix = sp.vstack([scaled.matrix, operators.original.matrix], format="csr")
            self.core_map = SparseMap(self.matrix, workers)
            self.constant = np.concatenate([scaled.constant, operators.constant])
        self._typical = typical_diagonals(self.blocks, self.constant)
        self.line_squares = row_norms(self.matrix) ** 2
        self.least_weight = 1 / (float(self._typical.mean()) * (math.sqrt(self.line_squares.sum()) or 1.0))

    def spectrum(self, v: np.ndarray) -> Spectrum:
        return Spectrum(self.blocks, self.constant + self.core_map.apply(v), self._typical)

    def adjoint(self, layout: ThinMatrices, spread: Spread) -> np.ndarray:
        """P A^T (R R^T), from the spread form of R."""
        return self.scaled.project(self.core_map.adjoint(self.blocks.packed(layout.outer(spread, spread))))

    def point(self, v: np.ndarray, layout: ThinMatrices, factor: np.ndarray) -> Point:
        """The point for the certificate, in which the stored blocks of X are multiplied out."""
        cones = self.scaled.cones
        parts = layout.split(factor)
        dual = np.empty(cones.length)
        batches = cones.serial_batches
        cones.workers.map(lambda batch: batch.pack(parts[batch.index] @ transposed(parts[batch.index]), dual), batches)
        return Point(v, dual, tuple(columns for (columns,) in parts[len(batches) :]))


class Lagrangian:
    """The gradients for one layout of R. Each thread takes its share from R to the residual, and from v to Z R.

    Args:
        every: The blocks.
        layout: The shapes of R.
        precision: The type of the products and of the gradient. The residual and v are always double.
    """

    def __init__(self, every: AllBlocks, layout: ThinMatrices, precision: type) -> None:
        self.layout = layout
        self.precision = precision
        self.workers = every.blocks.workers
        self._scaled = every.scaled
        self._maps = self.workers.map(
            lambda share: every.blocks.share_map(share, every.matrix, every.constant, precision), layout.shares
        )

    def proximal(self, factor: np.ndarray, centre: np.ndarray, step: Map, margin: Margin | None) -> Evaluation:
        """The gradient of f, where `step` multiplies by tau H^-1."""
        spread, residual = self._residual(factor)
        v = centre + step(residual)
        gradient = self._times(v, spread, with_constant=True)
        if margin:
            margin.add_gradient(self.layout, factor, gradient)
        return Evaluation(gradient, residual, v)

    def infeasibility(self, factor: np.ndarray, inverse_metric: Map) -> Evaluation:
        """The gradient of r . H^-1 r / 2 alone."""
        spread, residual = self._residual(factor)
        change = inverse_metric(residual)
        return Evaluation(self._times(change, spread, with_constant=False), residual, change)

    def _residual(self, factor: np.ndarray) -> tuple[Spread, np.ndarray]:
        """The spread form of R, and r."""
        factor = factor.astype(self.precision, copy=False)

        def adjoint(number: int) -> tuple[list[np.ndarray], np.ndarray]:
            share = self.layout.shares[number]
            spread = share.spread(factor)
            return spread, self._maps[number].adjoint @ share.outer(spread, spread)

        found = self.workers.map(adjoint, range(len(self._maps)))
        total = sum((part for _, part in found), start=np.zeros(self._scaled.variables))
        return [spread for spread, _ in found], self._scaled.project(total) - self._scaled.cost

    def _times(self, v: np.ndarray, spread: Spread, with_constant: bool) -> np.ndarray:
        v = v.astype(self.precision, copy=False)

        layout = self.layout
        return layout.sum_of_images(
            lambda n: layout.shares[n].times(self._maps[n].full(v, with_constant), spread[n], layout.size)
        )
