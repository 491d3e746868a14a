"""The operator blocks of a program, as functions of the v of its standard form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.standard_form import SparseMap
from rdmcvx.sdp.kernels.thin import BlockOperators, Spread, ThinMatrices
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program.operators import Operators


class Factors(NamedTuple):
    r"""The dual point $X = R R^T$ of the operator blocks, so that $X \cdot Z$ is `cores` times the packed cores of Z.

    Attributes:
        columns: R of each block.
        layout: Their shapes.
        spread: Their spread form.
        cores: The adjoint of X in the packed cores.
    """

    columns: Sequence[np.ndarray]
    layout: ThinMatrices
    spread: Spread
    cores: np.ndarray


class ScaledOperators:
    """The packed cores at v are `constant + core_map.apply(v)`.

    Attributes:
        original: The operators as functions of y.
        blocks: The products with them.
        typical_column: The root mean square of the norms of the map's columns.
    """

    def __init__(self, original: Operators, origin: np.ndarray, workers: Workers) -> None:
        self.original = original
        self.blocks = BlockOperators.of(None, original, workers)
        self.core_map = SparseMap(original.matrix, workers)
        self.constant = original.constant + original.matrix @ origin
        self.typical_column = norm(original.matrix.data) / math.sqrt(max(len(origin), 1))
        self._layout: ThinMatrices | None = None

    def cores_at(self, v: np.ndarray) -> np.ndarray:
        return self.constant + self.core_map.apply(v)

    def factors(self, columns: Sequence[np.ndarray]) -> Factors:
        """The dual point with these R, one for each block. Without any it is zero."""
        columns = columns or [np.zeros((block.size, 0)) for block in self.original.blocks]
        ranks = [part.shape[1] for part in columns]
        if self._layout is None or self._layout.ranks != ranks:
            self._layout = ThinMatrices(self.blocks, ranks)
        spread = self._layout.spread(np.concatenate([part.ravel() for part in columns]))
        return Factors(columns, self._layout, spread, self.blocks.packed(self._layout.outer(spread, spread)))
