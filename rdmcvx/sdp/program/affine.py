"""The solutions of a sparse system of linear equalities."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.errors import require_memory
from rdmcvx.sdp.tolerances import CONTRADICTION, NEARLY_DEPENDENT

# Each projection is made twice, since the second pass removes the error of the first.
_PASSES = 2
# Up to four dense copies of the Gram matrix, and three of the remainders, are alive at once.
_BYTES_PER_GRAM_ENTRY = 32
_BYTES_PER_REMAINDER_ENTRY = 24


class AffineSpace:
    """The points with rows @ y = targets, for rows of unit norm.

    Attributes:
        independent: The numbers of a largest set of rows of which none is nearly dependent on the rest. The others
            are taken to follow from these.
        rows: Those rows.
        targets: Their right-hand sides.
        centre: The shortest solution.
        contradictions: The numbers of the dependent rows that the centre does not obey.
    """

    def __init__(self, rows: sp.csr_array, targets: np.ndarray) -> None:
        self.independent, self._gram_factor = _pivoted_cholesky(rows)
        self.rows = rows[self.independent]
        self.targets = targets[self.independent]
        self.centre = self.nearest(np.zeros(rows.shape[1]))
        residuals = abs(rows @ self.centre - targets)
        self.contradictions = np.flatnonzero(residuals > CONTRADICTION * (1 + abs(targets).max(initial=0.0)))

    def nearest(self, y: np.ndarray) -> np.ndarray:
        """The solution that is nearest to y."""
        if not len(self.targets):
            return y
        for _ in range(_PASSES):
            y = y + self._shortest_with(self.targets - self.rows @ y)
        return y

    def remainders(self, forms: sp.csr_array | np.ndarray) -> np.ndarray:
        """Linear forms, of shape (forms, variables), without their parts in the span of the rows."""
        count, variables = forms.shape
        require_memory(_BYTES_PER_REMAINDER_ENTRY * count * variables, f"sorting {count} nearly dependent constraints")
        columns = sp.csr_array(forms).toarray().T
        if len(self.targets):
            for _ in range(_PASSES):
                columns -= self._shortest_with(self.rows @ columns)
        return columns.T

    def remainder_gram(self, forms: sp.csr_array) -> np.ndarray:
        """The Gram matrix of the forms' remainders. Its null vectors are the combinations that stay constant."""
        gram = (forms @ forms.T).toarray()
        if len(self.targets):
            in_span = scipy.linalg.solve_triangular(self._gram_factor, (self.rows @ forms.T).toarray(), lower=True)
            gram -= in_span.T @ in_span
        return gram

    def _shortest_with(self, values: np.ndarray) -> np.ndarray:
        """The shortest y with rows @ y = values."""
        return self.rows.T @ scipy.linalg.cho_solve((self._gram_factor, True), values, check_finite=False)


def _pivoted_cholesky(rows: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the clearly independent rows, and the lower Cholesky factor of their Gram matrix."""
    count = rows.shape[0]
    if not count:
        return np.zeros(0, dtype=np.int64), np.zeros((0, 0))
    require_memory(_BYTES_PER_GRAM_ENTRY * count**2, f"sorting {count} equalities")
    gram = (rows @ rows.T).toarray()
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(gram, tol=NEARLY_DEPENDENT**2, lower=True)
    return pivots[:rank] - 1, np.tril(factor[:rank, :rank])
