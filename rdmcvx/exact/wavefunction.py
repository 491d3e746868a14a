"""A many-body state as amplitudes over determinants, and its moments."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rdmcvx.algebra import Expansion, mode_tuples
from rdmcvx.errors import require_memory
from rdmcvx.exact.determinants import Sector
from rdmcvx.linalg import real_if_close

# A matrix of moments is held about four times over while it is built.
_BYTES_PER_MOMENT = 32


@dataclass(frozen=True, eq=False)
class Wavefunction:
    """A normalised state within one sector.

    Attributes:
        sector: The determinants.
        amplitudes: Their coefficients, of the shape `sector.shape`.
    """

    sector: Sector
    amplitudes: np.ndarray

    @classmethod
    def normalised(cls, sector: Sector, vector: np.ndarray) -> Wavefunction:
        """The state along a vector of length `sector.dimension`."""
        return cls(sector, vector.reshape(sector.shape) / np.linalg.norm(vector))

    def moments(self, rank: int) -> np.ndarray:
        r"""The matrix of $\langle a^\dagger_p a^\dagger_q \cdots a_s a_r \rangle$ with `rank` operators of each kind.

        Its rows $(p < q < \ldots)$ and columns $(r < s < \ldots)$ are numbered as the rows of `mode_tuples`.
        """
        modes = self.sector.space.modes
        require_memory(_BYTES_PER_MOMENT * math.comb(modes, rank) ** 2, f"the {rank}-RDM")
        return self.sector.moments(self.amplitudes, mode_tuples(modes, rank))

    def average(self, operator: Expansion) -> float | complex:
        """The expectation value. Only the moments among the tuples that the operator has are computed."""
        total = operator.part(0).sum()
        for rank in operator.parts.keys() - {0}:
            entries = operator.parts[rank].tocoo()
            used, places = np.unique(np.concatenate([entries.row, entries.col]), return_inverse=True)
            require_memory(_BYTES_PER_MOMENT * len(used) ** 2, "the expectation value")
            moments = self.sector.moments(self.amplitudes, mode_tuples(operator.space.modes, rank)[used])
            total += entries.data @ moments[places[: entries.nnz], places[entries.nnz :]]
        return real_if_close(total, sum(abs(part).sum() for part in operator.parts.values()))
