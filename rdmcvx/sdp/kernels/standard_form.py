"""A program as a matrix-free method sees it: products with its map, and projections."""

from __future__ import annotations

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from rdmcvx.sdp.kernels.cones import Cones
from rdmcvx.sdp.kernels.linear import Map, NullSpace, typical_entry
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program import Ball

# Jacobi's preconditioner is kept within these multiples of its median, so that it can be solved with the equalities.
_JACOBI_FLOOR = 1e-4
_JACOBI_CEILING = 1e6
# Conjugate gradients may keep this many pairs of vectors, within the memory of 32 packed vectors or 8 MB.
_MOST_SPARE_PAIRS = 400
_SPARE_PACKED_PAIRS = 16
_SPARE_NUMBER_PAIRS = 2**19


class BlockMap(Protocol):
    """The linear map A from the variables to the packed blocks."""

    def apply(self, v: np.ndarray) -> np.ndarray:
        """A v, as a new array."""

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        """A^T X."""

    def column_squares(self, weights: np.ndarray) -> np.ndarray:
        """The diagonal of A^T diag(weights) A, for one weight for each packed entry."""


class SparseMap:
    """A `BlockMap` that is stored as a sparse matrix, and applied by all threads."""

    def __init__(self, matrix: sp.csr_array, workers: Workers) -> None:
        self._transpose = sp.csr_array(matrix.T)
        self._apply = workers.product(matrix)
        self._adjoint = workers.product(self._transpose)

    def apply(self, v: np.ndarray) -> np.ndarray:
        return self._apply(v)

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        return self._adjoint(packed)

    def column_squares(self, weights: np.ndarray) -> np.ndarray:
        return self._transpose.power(2) @ weights


class StandardForm:
    r"""$\min c \cdot v$ over the null space of the equalities, subject to $Z = C + A v \succeq 0$.

    Its dual equation is $P A^T X = c$, where $P$ projects on that null space. At the optimum, $X \succeq 0$ and
    $X \cdot Z = 0$. `project` is $P$, and `cones.project` is the positive part of packed blocks.

    Attributes:
        cones: The blocks, and the layout of packed vectors.
        null_space: Where v lies.
        block_map: A.
        constant: C, packed.
        cost: c, which lies in the null space.
        balls: The program's balls. The overlap takes the variables in each to be of one kind.
    """

    def __init__(
        self,
        cones: Cones,
        null_space: NullSpace,
        block_map: BlockMap,
        constant: np.ndarray,
        cost: np.ndarray,
        balls: tuple[Ball, ...],
    ) -> None:
        self.cones = cones
        self.null_space = null_space
        self.block_map = block_map
        self.constant = constant
        self.cost = cost
        self.balls = balls

    @property
    def variables(self) -> int:
        return len(self.cost)

    def apply(self, v: np.ndarray) -> np.ndarray:
        """A v."""
        return self.block_map.apply(v)

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        """A^T X, not yet projected."""
        return self.block_map.adjoint(packed)

    def project(self, vector: np.ndarray) -> np.ndarray:
        """The orthogonal projection on the null space."""
        return self.null_space.remainder(vector)

    def slack(self, v: np.ndarray) -> np.ndarray:
        """C + A v."""
        image = self.apply(v)
        image += self.constant
        return image

    def jacobi(self, weights: np.ndarray) -> Map:
        """A preconditioner for A^T diag(weights) A on the null space: its diagonal, solved with the equalities."""
        diagonal = self.block_map.column_squares(weights)
        typical = typical_entry(diagonal)
        diagonal = np.where(diagonal > 0, diagonal, typical)
        diagonal = np.clip(diagonal, _JACOBI_FLOOR * typical, _JACOBI_CEILING * typical)
        return NullSpace(self.null_space.rows, diagonal).solve

    @property
    def spare_vectors(self) -> int:
        """How many pairs of vectors like v a matrix-free method may keep."""
        numbers = max(_SPARE_PACKED_PAIRS * self.cones.length, _SPARE_NUMBER_PAIRS)
        return min(_MOST_SPARE_PAIRS, numbers // max(self.variables, 1))
