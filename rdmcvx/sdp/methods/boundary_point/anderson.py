"""Anderson acceleration of a fixed-point iteration."""

from __future__ import annotations

import numpy as np

from rdmcvx.sdp.kernels.cones import Cones

LONGEST = 1e3  # an extrapolation may be this many times as long as the plain step


class Anderson:
    """Extrapolates x -> x + relaxation g(x) from the last `memory` differences, kept in single precision."""

    def __init__(self, cones: Cones, memory: int, relaxation: float) -> None:
        self._cones, self._relaxation = cones, relaxation
        self._residuals = np.zeros((memory, cones.length), dtype=np.float32)
        self._images = np.zeros((memory, cones.length), dtype=np.float32)
        self._gram = np.zeros((memory, memory))
        self._lengths = np.zeros(memory)
        self.image = self._residual = np.zeros(cones.length)
        self.reset()

    def reset(self) -> None:
        self._count, self._continuous = 0, False

    def skip(self) -> None:
        """Keep the memory, but take no difference across this moment: g has just changed a little."""
        self._continuous = False

    def advance(self, point: np.ndarray, residual: np.ndarray, size: float) -> np.ndarray:
        """The next point, given g(point) and its norm. It is `image`, the plain step, if there is nothing better."""
        slot, fresh = self._count % len(self._gram), self._continuous
        self._count, self._continuous = self._count + fresh, True
        used, image = min(self._count, len(self._gram)), np.empty_like(point)

        def remember(part: slice) -> np.ndarray:
            np.multiply(residual[part], self._relaxation, out=image[part])
            image[part] += point[part]
            products = np.zeros((3, used))
            if fresh:
                for store, new, old in ((self._residuals, residual, self._residual), (self._images, image, self.image)):
                    np.subtract(new[part], old[part], out=store[slot, part], casting="same_kind")
                products[0] = self._residuals[:used, part] @ self._residuals[slot, part]
                products[2] = self._images[slot, part] @ self._images[slot, part]
            products[1] = self._residuals[:used, part] @ residual[part].astype(np.float32)
            return products

        column, overlaps, square = sum(self._cones.each_part(remember))  # type: ignore[misc]
        self.image, self._residual = image, residual
        if fresh:
            self._gram[slot, :used] = self._gram[:used, slot] = column
            self._lengths[slot] = np.sqrt(square[0])
        if not used or not np.isfinite(self._gram[:used, :used]).all():
            return image
        # The ridge keeps the weights finite when the residual no longer changes, as on an infeasible program.
        ridge = (
            1e-5 * self._gram.diagonal()[:used] + (self._lengths[:used] / LONGEST) ** 2 + (1e-12 * size) ** 2 + 1e-300
        )
        weights = np.linalg.solve(self._gram[:used, :used] + np.diag(ridge), overlaps).astype(np.float32)
        result = np.empty_like(point)
        self._cones.each_part(
            lambda part: np.subtract(image[part], weights @ self._images[:used, part], out=result[part])
        )
        return result
