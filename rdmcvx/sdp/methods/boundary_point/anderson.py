r"""Anderson acceleration of a fixed-point iteration.

The plain step takes $x$ to its *image* $f = x + \beta g(x)$, where $g$ is the residual. With the last few differences
$\Delta g_k$ and $\Delta f_k$ between successive iterations, the accelerated step goes to

$$f - \sum_k a_k \Delta f_k, \qquad\text{where } a \text{ minimises } \Big|g - \sum_k a_k \Delta g_k\Big|.$$
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from rdmcvx.sdp.tolerances import TINY

Value = TypeVar("Value")

# Three ridges keep the weights finite when the residual no longer changes, as on an infeasible program. The first is a
# share of each squared difference, above the rounding of single precision. The second lets an extrapolation be only so
# many times as long as the plain step. The third is the share of the residual below which a difference is noise.
_RIDGE = 1e-5
_LONGEST_EXTRAPOLATION = 1e3
_NOISE = 1e-12


class Chunked(Protocol):
    """The entries of a vector, which threads work on in chunks."""

    @property
    def length(self) -> int: ...

    def each_chunk(self, work: Callable[[slice], Value]) -> list[Value]: ...


class _Products(NamedTuple):
    """Inner products over one chunk of the entries.

    Attributes:
        with_residual: Of each stored difference of g with g.
        with_newest: Of each stored difference of g with the newest one.
        image_square: Of the newest difference of f with itself.
    """

    with_residual: np.ndarray
    with_newest: np.ndarray
    image_square: float


class Anderson:
    """Extrapolates from the last `memory` differences, which it keeps in single precision.

    Attributes:
        image: The result of the last plain step.
    """

    def __init__(self, cones: Chunked, memory: int, relaxation: float) -> None:
        self._cones = cones
        self._memory = memory
        self._relaxation = relaxation
        self._residual_changes = np.zeros((memory, cones.length), dtype=np.float32)
        self._image_changes = np.zeros((memory, cones.length), dtype=np.float32)
        self._gram = np.zeros((memory, memory))
        self._image_change_norms = np.zeros(memory)
        self.image = self._residual = np.zeros(cones.length)
        self._differences = 0
        self._continuous = False

    def reset(self) -> None:
        """Forget all differences."""
        self._differences = 0
        self._continuous = False

    def skip(self) -> None:
        """Keep the memory, but take no difference across this moment: g has just changed a little."""
        self._continuous = False

    def advance(self, point: np.ndarray, residual: np.ndarray, residual_norm: float) -> np.ndarray:
        """The next point, given g(point) and its norm. It is `image` itself if there is nothing better."""
        overlaps = self._remember(point, residual)
        used = len(overlaps)
        gram = self._gram[:used, :used]
        if not used or not np.isfinite(gram).all():
            return self.image
        against_length = (self._image_change_norms[:used] / _LONGEST_EXTRAPOLATION) ** 2
        ridge = _RIDGE * gram.diagonal() + against_length + (_NOISE * residual_norm) ** 2 + TINY
        weights = np.linalg.solve(gram + np.diag(ridge), overlaps).astype(np.float32)
        result = np.empty_like(point)

        def extrapolate(chunk: slice) -> None:
            np.subtract(self.image[chunk], weights @ self._image_changes[:used, chunk], out=result[chunk])

        self._cones.each_chunk(extrapolate)
        return result

    def _remember(self, point: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Take the plain step and store its differences, in one pass over the entries, since memory limits the speed.

        Returns:
            The inner product of each stored difference of g with g.
        """
        has_difference = self._continuous
        self._continuous = True
        slot = self._differences % self._memory
        if has_difference:
            self._differences += 1
        used = min(self._differences, self._memory)
        image = np.empty_like(point)

        def work(chunk: slice) -> _Products:
            np.multiply(residual[chunk], self._relaxation, out=image[chunk])
            image[chunk] += point[chunk]
            stored = self._residual_changes[:used, chunk]
            with_newest = np.zeros(used)
            image_square = 0.0
            if has_difference:
                residual_change = self._residual_changes[slot, chunk]
                image_change = self._image_changes[slot, chunk]
                np.subtract(residual[chunk], self._residual[chunk], out=residual_change, casting="same_kind")
                np.subtract(image[chunk], self.image[chunk], out=image_change, casting="same_kind")
                with_newest[:] = stored @ residual_change
                image_square = float(image_change @ image_change)
            with_residual = stored @ residual[chunk].astype(np.float32)
            return _Products(with_residual.astype(float), with_newest, image_square)

        by_chunk = self._cones.each_chunk(work)
        self.image = image
        self._residual = residual
        if has_difference:
            self._gram[slot, :used] = self._gram[:used, slot] = sum(chunk.with_newest for chunk in by_chunk)
            self._image_change_norms[slot] = np.sqrt(sum(chunk.image_square for chunk in by_chunk))
        return sum((chunk.with_residual for chunk in by_chunk), start=np.zeros(used))
