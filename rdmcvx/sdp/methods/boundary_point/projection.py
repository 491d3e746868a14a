"""The projection on the cone near one point, from a single eigendecomposition."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdmcvx.sdp.kernels.cones import Batch, Cones, eigh, positive_part, transposed


@dataclass(frozen=True)
class _Basis:
    """Eigenvectors, those of the smaller `side` of the spectrum, and the rows of the divided differences there."""

    vectors: np.ndarray
    side: np.ndarray
    slopes: np.ndarray
    negative: bool

    @classmethod
    def of(cls, values: np.ndarray, vectors: np.ndarray, dtype: type) -> _Basis:
        above, below = int((values > 0).any(axis=0).sum()), int((values < 0).any(axis=0).sum())
        count, negative = min(above, below), below < above
        rows = slice(0, count) if negative else slice(values.shape[1] - count, None)
        part, size = np.maximum(-values if negative else values, 0), np.abs(values) + 1e-300
        slopes = (part[:, rows, None] + part[:, None]) / (size[:, rows, None] + size[:, None])
        slopes[:, :, rows] *= 0.5
        return cls(
            vectors.astype(dtype), transposed(vectors[:, :, rows]).astype(dtype, "C"), slopes.astype(dtype), negative
        )


class Projection:
    """`value` is the positive part of `point` = V diag(e) V^T. Its derivative is D -> V (O * V^T D V) V^T, where

    O[i, j] = (max(e[i], 0) + max(e[j], 0)) / (|e[i]| + |e[j]|),

    and takes four thin matrix products in `dtype`, a small part of the cost of the eigendecomposition.
    """

    def __init__(self, cones: Cones, point: np.ndarray, dtype: type = np.float64) -> None:
        self.cones, self.point, self._dtype = cones, point, dtype
        self._bases: dict[int, _Basis] = {}

        def split(batch: Batch) -> np.ndarray:
            stack = batch.unpack(point)
            if batch.size == 1:
                return np.maximum(stack, 0)
            values, vectors = eigh(stack)
            self._bases[batch.index] = _Basis.of(values, vectors, dtype)
            return positive_part(stack, values, vectors)

        self.value = cones.build(split)

    def _derivative(self, batch: Batch, change: np.ndarray) -> np.ndarray:
        """For the entries `change` of one batch."""
        basis = self._bases[batch.index]
        mixed = basis.side @ batch.spread(change.astype(self._dtype, copy=False)) @ basis.vectors
        mixed *= basis.slopes
        image = batch.gather_sum(basis.vectors @ transposed(mixed) @ basis.side)
        return change - image if basis.negative else image

    def derivative(self, change: np.ndarray) -> np.ndarray:
        image = np.empty(self.cones.length)

        def work(batch: Batch) -> None:
            part = change[batch.where]
            image[batch.where] = (
                part * (self.point[batch.where] > 0) if batch.size == 1 else self._derivative(batch, part)
            )

        self.cones.each(work)
        return image

    def near(self, point: np.ndarray) -> np.ndarray:
        """The positive part of a nearby point, to first order; exactly for linear inequalities."""
        image = np.empty(self.cones.length)

        def work(batch: Batch) -> None:
            where = batch.where
            if batch.size == 1:
                np.maximum(point[where], 0, out=image[where])
            else:
                change = np.subtract(point[where], self.point[where]).astype(self._dtype)
                np.add(self.value[where], self._derivative(batch, change), out=image[where])

        self.cones.each(work)
        return image

    def diagonal(self) -> np.ndarray:
        """Nearly the diagonal of the derivative: the sum over i, j of V[a, i]^2 O[i, j] V[b, j]^2."""
        image = (self.point > 0).astype(float)
        for batch in self.cones.batches:
            if basis := self._bases.get(batch.index):
                half = transposed(basis.side**2) @ basis.slopes @ transposed(basis.vectors**2)
                rows, columns = np.triu_indices(batch.size)
                entries = (half + transposed(half))[:, rows, columns].ravel()
                image[batch.where] = np.clip(1 - entries if basis.negative else entries, 0, 1)
        return image
