"""When to give a method up."""

from __future__ import annotations

import math

import numpy as np

from rdmcvx.sdp.control.method import Patience
from rdmcvx.sdp.control.progress import Progress

# The share by which a measure of error must beat its record.
_LEAST_GAIN = 0.1
# Residuals below this are noise.
_RESIDUAL_FLOOR = 1e-12


class StallWatch:
    """Tells when no measure of error has set a record for too long, and the bound has stopped rising too."""

    def __init__(self, patience: Patience, iteration: int) -> None:
        self._patience = patience
        self._records: np.ndarray | float = math.inf
        self._record_set_at = iteration
        self._bound = -math.inf
        self._bound_rose_at = iteration

    def has_stalled(self, progress: Progress, iteration: int) -> bool:
        """To be asked after each certified point."""
        if self._sets_record(progress):
            self._record_set_at = iteration
        if self._bound_has_risen(progress):
            self._bound_rose_at = iteration
        patience = self._patience
        # A rising bound earns no share of the earlier iterations, since that of an infeasible program rises for ever.
        return (
            iteration - self._record_set_at > patience.iterations + patience.share * self._record_set_at
            and iteration - self._bound_rose_at > patience.iterations
        )

    def _sets_record(self, progress: Progress) -> bool:
        """A method that starts afresh trails the best point for long, so its last point's own errors count too."""
        last = progress.last
        residuals = np.maximum([last.primal_residual, last.dual_residual], _RESIDUAL_FLOOR)
        measures = np.array([progress.error, last.error(last.lower_bound), *residuals])
        better = measures < (1 - _LEAST_GAIN) * self._records
        self._records = np.where(better, measures, self._records)
        return bool(better.any())

    def _bound_has_risen(self, progress: Progress) -> bool:
        """Where the optimum lies far from the start, all errors grow on the way, and only the bound shows progress."""
        bound = progress.lower_bound
        gap = abs(progress.last.energy - bound)
        if bound == -math.inf or bound - self._bound <= max(_LEAST_GAIN * gap, progress.tol):
            return False
        self._bound = bound
        return True
