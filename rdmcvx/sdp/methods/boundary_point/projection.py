r"""The projection on the cone near one point, from a single eigendecomposition.

The positive part of $M = V \operatorname{diag}(e) V^T$ has the derivative

$$D \mapsto V (\Omega \circ V^T D V) V^T, \qquad \Omega_{ij} = \frac{\max(e_i, 0) + \max(e_j, 0)}{|e_i| + |e_j|}.$$

$\Omega$ vanishes where both eigenvalues are negative. So with few positive ones, only their rows of $\Omega$ are
needed, and the derivative takes four thin matrix products: a small part of the cost of the eigendecomposition. With
few negative ones the same holds for the negative part, whose derivative is the identity less this one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdmcvx.sdp.kernels.cones import Batch, Cones, eigh, inertia, positive_part, transposed
from rdmcvx.sdp.program import triangle
from rdmcvx.sdp.tolerances import TINY


@dataclass(frozen=True)
class _Linearisation:
    """The derivative for one batch of order n, whose spectra have at most k eigenvalues on their smaller side.

    Attributes:
        vectors: V, with shape (count, n, n).
        few_vectors: The eigenvectors of the smaller side, as rows, with shape (count, k, n).
        slopes: Their rows of Omega, with shape (count, k, n). The k by k corner is halved, since the transpose is
            added afterwards.
        of_negative_part: Whether the smaller side is the negative one.
    """

    vectors: np.ndarray
    few_vectors: np.ndarray
    slopes: np.ndarray
    of_negative_part: bool

    @classmethod
    def at(cls, values: np.ndarray, vectors: np.ndarray, dtype: type) -> _Linearisation:
        positive, negative = inertia(values)
        of_negative_part = negative < positive
        few = slice(0, negative) if of_negative_part else slice(values.shape[1] - positive, None)
        kept = np.maximum(-values if of_negative_part else values, 0)
        moduli = np.abs(values) + TINY
        slopes = (kept[:, few, None] + kept[:, None]) / (moduli[:, few, None] + moduli[:, None])
        slopes[:, :, few] *= 0.5
        few_vectors: np.ndarray = transposed(vectors[:, :, few]).astype(dtype, "C")
        return cls(vectors.astype(dtype), few_vectors, slopes.astype(dtype), of_negative_part)

    def apply(self, batch: Batch, change: np.ndarray) -> np.ndarray:
        """The derivative of the positive part along the batch's packed entries `change`."""
        rotated = self.few_vectors @ batch.stack_of(change.astype(self.vectors.dtype, copy=False)) @ self.vectors
        rotated *= self.slopes
        image = batch.symmetrised_entries(self.vectors @ transposed(rotated) @ self.few_vectors)
        return change - image if self.of_negative_part else image

    def diagonal(self, batch: Batch) -> np.ndarray:
        """Nearly the diagonal of that map: for the entry (a, b), the sum of V[a, i]^2 Omega[i, j] V[b, j]^2."""
        half = transposed(self.few_vectors**2) @ self.slopes @ transposed(self.vectors**2)
        rows, columns, _ = triangle(batch.size)
        entries = (half + transposed(half))[:, rows, columns].ravel()
        return np.clip(1 - entries if self.of_negative_part else entries, 0, 1)


class Projection:
    """The positive part of a packed `point`, and its derivative there, which is computed in `dtype`.

    Attributes:
        value: The positive part.
    """

    def __init__(self, cones: Cones, point: np.ndarray, dtype: type = np.float64) -> None:
        self.point = point
        self._cones = cones
        self._dtype = dtype
        self._linearisations: dict[int, _Linearisation] = {}
        self.value = cones.packed_from(self._positive_part)

    def _positive_part(self, batch: Batch) -> np.ndarray:
        stack = batch.unpack(self.point)
        if batch.size == 1:
            return np.maximum(stack, 0)
        values, vectors = eigh(stack)
        self._linearisations[batch.index] = _Linearisation.at(values, vectors, self._dtype)
        return positive_part(stack, values, vectors)

    def derivative(self, change: np.ndarray) -> np.ndarray:
        image = np.empty(self._cones.length)

        def work(batch: Batch) -> None:
            entries = batch.entries
            if batch.size == 1:
                image[entries] = np.where(self.point[entries] > 0, change[entries], 0.0)
            else:
                image[entries] = self._linearisations[batch.index].apply(batch, change[entries])

        self._cones.each_batch(work)
        return image

    def near(self, point: np.ndarray) -> np.ndarray:
        """The positive part of a nearby point, to first order; exactly for linear inequalities."""
        image = np.empty(self._cones.length)

        def work(batch: Batch) -> None:
            entries = batch.entries
            if batch.size == 1:
                np.maximum(point[entries], 0, out=image[entries])
            else:
                change = np.subtract(point[entries], self.point[entries]).astype(self._dtype)
                first_order = self._linearisations[batch.index].apply(batch, change)
                np.add(self.value[entries], first_order, out=image[entries])

        self._cones.each_batch(work)
        return image

    def diagonal(self) -> np.ndarray:
        """Nearly the diagonal of the derivative, packed."""
        diagonal = (self.point > 0).astype(float)
        for batch in self._cones.batches:
            if batch.size > 1:
                diagonal[batch.entries] = self._linearisations[batch.index].diagonal(batch)
        return diagonal
