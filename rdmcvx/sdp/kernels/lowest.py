"""The lower end of the spectrum of all operator blocks at once, from products with one vector for each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.kernels.cones import transposed
from rdmcvx.sdp.kernels.thin import BlockOperators
from rdmcvx.sdp.tolerances import TINY

# Diagonal entries of Z below this share of their block's mean are not told apart. A smaller floor makes the sparse
# metric of the low-rank method worse. `validation/method_constants.py` shows the effect.
DIAGONAL_FLOOR = 0.07
# A block whose mean diagonal vanishes is measured by this share of the mean of all.
_LEAST_MEAN = 1e-3
# Search directions whose Gram matrix has an eigenvalue below this are dependent.
_DEPENDENT_DIRECTIONS = 1e-10
# The chance that `find_below` overlooks an eigenvalue in a block is below this.
CHANCE_OF_OVERSIGHT = 1e-6
# It gives up after this many products. Ten times fewer are usual.
_MOST_PRODUCTS = 20_000


class Lowest(NamedTuple):
    """One vector u for each block, by row, and the value u . Z u of each. Their scale is u . u / scaling = 1."""

    vectors: np.ndarray
    values: np.ndarray


class Spectrum:
    """The blocks Z at one point.

    Args:
        operators: The blocks.
        packed: Their packed cores there.
        typical: For each block, the size of its diagonal at an ordinary point.

    Attributes:
        full: The unpacked cores.
        scaling: By row, roughly the inverse of the diagonal of Z. It is the preconditioner.
    """

    def __init__(self, operators: BlockOperators, packed: np.ndarray, typical: np.ndarray) -> None:
        self._operators = operators
        self.full = operators.unpacked(packed)
        self.scaling = 1 / (np.maximum(operators.diagonal(packed), 0) + DIAGONAL_FLOOR * operators.on_rows(typical))

    def times(self, vectors: np.ndarray) -> np.ndarray:
        layout = self._operators.single_columns
        return layout.times(self.full, layout.spread(vectors))

    def random_vectors(self, generator: np.random.Generator) -> np.ndarray:
        return self._normalised(np.sqrt(self.scaling) * generator.standard_normal(len(self.scaling)))

    def descend(self, start: np.ndarray, steps: int) -> Lowest:
        """Approach the lowest eigenvector of each scaled block by LOBPCG (Knyazev, 2001).

        Each step minimises the Rayleigh quotient over the vector, its residual and the previous step.
        """
        operators = self._operators
        vectors = self._normalised(start)
        image = self.times(vectors)
        step = step_image = np.zeros_like(vectors)
        for _ in range(steps):
            values = operators.block_sums(vectors * image)
            residual = self._normalised(self.scaling * image - operators.on_rows(values) * vectors)
            residual_image = self.times(residual)
            weights = self._lowest_combination([vectors, residual, step], [image, residual_image, step_image])
            old, new, previous = operators.on_rows(weights).T
            step = new * residual + previous * step
            step_image = new * residual_image + previous * step_image
            vectors = old * vectors + step
            image = old * image + step_image
            length = self._lengths(step)
            step = step / length
            step_image = step_image / length
        return Lowest(vectors, operators.block_sums(vectors * image))

    def find_below(self, depth: float, generator: np.random.Generator) -> np.ndarray | None:
        r"""Vectors of which one has $u \cdot Z u \le -\text{depth}\, u \cdot u$, or None if no block has such a vector.

        This solves $(Z + \text{depth})\, u = b$ by conjugate gradients, for a random $b$. As long as all curvatures are
        positive, so are the roots of the polynomial that takes $b$ to the residual, and that polynomial is at least 1
        on the negative axis. The residual then keeps all of $b$ along any eigenvector at or below zero. That part is a
        standard normal number. So if the residual falls below $\delta$, either there is no such eigenvector, or an
        event of probability below $\delta$ has happened.

        If the iteration cannot decide, it returns its last directions, as if it had found something.
        """
        operators = self._operators
        residual = generator.standard_normal(len(self.scaling)) / np.sqrt(self.scaling)
        direction = self.scaling * residual
        squares = operators.block_sums(residual * direction)
        for _ in range(_MOST_PRODUCTS):
            undecided = ~(squares < CHANCE_OF_OVERSIGHT**2)  # NaN decides nothing.
            if not undecided.any():
                return None
            image = self.times(direction) + depth * direction
            curvatures = operators.block_sums(direction * image)
            if not (curvatures[undecided] > 0).all():
                break
            lengths = np.divide(squares, curvatures, out=np.zeros_like(squares), where=undecided)
            residual -= operators.on_rows(lengths) * image
            preconditioned = self.scaling * residual
            previous_squares = squares
            squares = operators.block_sums(residual * preconditioned)
            direction = preconditioned + operators.on_rows(undecided * squares / (previous_squares + TINY)) * direction
        return self._normalised(direction)

    def _lengths(self, vectors: np.ndarray) -> np.ndarray:
        """The length of each block's vector, by row."""
        return self._operators.on_rows(np.sqrt(self._operators.block_sums(vectors**2 / self.scaling) + TINY))

    def _normalised(self, vectors: np.ndarray) -> np.ndarray:
        return vectors / self._lengths(vectors)

    def _lowest_combination(self, basis: list[np.ndarray], images: list[np.ndarray]) -> np.ndarray:
        """The weights, of the shape (blocks, vectors), of the lowest Ritz vector of each block."""
        sums = self._operators.block_sums
        shape = (len(self._operators.orders), len(basis), len(basis))
        projected = np.empty(shape)
        overlap = np.empty(shape)
        for i, left in enumerate(basis):
            weighted = left / self.scaling
            for j in range(i + 1):
                projected[:, i, j] = projected[:, j, i] = sums(left * images[j])
                overlap[:, i, j] = overlap[:, j, i] = sums(weighted * basis[j])
        squares, directions = np.linalg.eigh(overlap)
        is_independent = squares > _DEPENDENT_DIRECTIONS
        orthonormal = directions * (is_independent / np.sqrt(np.maximum(squares, _DEPENDENT_DIRECTIONS)))[:, None]
        reduced = transposed(orthonormal) @ projected @ orthonormal
        # A dependent direction is put above the whole spectrum.
        above = 1 + abs(reduced).sum(axis=(1, 2))
        reduced += np.eye(len(basis)) * (~is_independent * above[:, None])[:, None]
        return (orthonormal @ np.linalg.eigh(reduced)[1][:, :, :1])[:, :, 0]


def typical_diagonals(operators: BlockOperators, packed: np.ndarray) -> np.ndarray:
    """For each block, the mean modulus of its diagonal at an ordinary point. None is zero."""
    means = operators.block_sums(abs(operators.diagonal(packed))) / operators.orders
    return np.maximum(means, _LEAST_MEAN * (means.mean() or 1.0))
