"""Anderson acceleration of a fixed-point iteration."""

from __future__ import annotations

import numpy as np


class Anderson:
    """Extrapolates x -> x + g(x) from the last `memory` differences, which are kept in single precision."""

    def __init__(self, length: int, memory: int) -> None:
        self._residuals = np.zeros((memory, length), dtype=np.float32)
        self._images = np.zeros((memory, length), dtype=np.float32)
        self._gram = np.zeros((memory, memory))
        self._overlaps = np.zeros(memory)
        self.reset()

    def reset(self) -> None:
        self._count = 0
        self._previous: tuple[np.ndarray, np.ndarray] | None = None

    def extrapolate(self, image: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The combination of recent images whose combined residual is least; `image` itself while there is none."""
        previous, self._previous = self._previous, (image, residual)
        if previous is None:
            return image
        change = residual - previous[1]
        size = np.sqrt(change @ change)
        if not size > 1e-14 * np.sqrt(residual @ residual):
            return image
        slot, self._count = self._count % len(self._gram), self._count + 1
        used = min(self._count, len(self._gram))
        np.multiply(change, 1 / size, out=self._residuals[slot], casting="same_kind")
        np.multiply(image - previous[0], 1 / size, out=self._images[slot], casting="same_kind")
        self._gram[slot, :used] = self._gram[:used, slot] = self._residuals[:used] @ self._residuals[slot]
        # The residual moved by size * residuals[slot], so its overlaps need no second pass over the memory.
        self._overlaps[:used] += size * self._gram[slot, :used]
        self._overlaps[slot] = change @ residual / size
        weights = np.linalg.solve(self._gram[:used, :used] + 1e-5 * np.eye(used), self._overlaps[:used])
        return image - weights.astype(np.float32) @ self._images[:used]
