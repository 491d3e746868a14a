"""The solutions of a sparse system of linear equalities."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.errors import require_memory

# A unit row that lies within this distance of the span of the others is too weak to solve with as it stands: their
# Gram matrix would keep fewer than eight digits.
WEAK = 1e-4
# A dependent equality that the others miss by more than this, relative to the targets, cannot be met.
CONTRADICTION = 1e-7


class AffineSpace:
    """The points with rows @ y = targets, for rows of unit norm.

    `independent` lists a largest set of rows of which none is weak. The others are taken to follow from those.
    """

    def __init__(self, rows: sp.csr_array, targets: np.ndarray) -> None:
        self.independent = np.zeros(0, dtype=np.int64)
        self._factor = np.zeros((0, 0))
        if len(targets):
            require_memory(32 * len(targets) ** 2, f"sorting {len(targets)} equalities")
            factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf((rows @ rows.T).toarray(), tol=WEAK**2, lower=True)
            self.independent, self._factor = pivots[:rank] - 1, np.tril(factor[:rank, :rank])
        self.rows, self.targets = rows[self.independent], targets[self.independent]
        self.centre = self.nearest(np.zeros(rows.shape[1]))
        residuals = abs(rows @ self.centre - targets)
        # The dependent equalities that the others contradict.
        self.contradictions = np.flatnonzero(residuals > CONTRADICTION * (1 + abs(targets).max(initial=0.0)))

    def nearest(self, y: np.ndarray) -> np.ndarray:
        for _ in range(2 if len(self.targets) else 0):  # The second pass removes the error of the first.
            multipliers = scipy.linalg.cho_solve((self._factor, True), self.targets - self.rows @ y, check_finite=False)
            y = y + self.rows.T @ multipliers
        return y

    def remainders(self, forms: sp.csr_array | np.ndarray) -> np.ndarray:
        """Linear forms without their parts in the span of the rows, as dense rows."""
        require_memory(24 * forms.shape[0] * forms.shape[1], f"sorting {forms.shape[0]} nearly dependent constraints")
        dense = sp.csr_array(forms).toarray().T
        for _ in range(2 if len(self.targets) else 0):
            dense -= self.rows.T @ scipy.linalg.cho_solve((self._factor, True), self.rows @ dense, check_finite=False)
        return dense.T

    def variation(self, forms: sp.csr_array) -> np.ndarray:
        """The Gram matrix of linear forms along the space. Its null vectors are the combinations that stay constant."""
        gram = (forms @ forms.T).toarray()
        if len(self.targets):
            across = scipy.linalg.solve_triangular(self._factor, (self.rows @ forms.T).toarray(), lower=True)
            gram -= across.T @ across
        return gram
