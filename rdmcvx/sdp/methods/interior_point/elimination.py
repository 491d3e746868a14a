r"""The equalities, substituted out of the Schur matrix.

On the null space, as many *basic* variables as there are equalities follow from the others: $v_B = L v$, where the
columns $B$ of $L$ are zero. So $v = T u$ for a $u$ with $u_B = 0$, where $T$ adds $L u$ to the entries $B$. The Schur
equation $P H v = P g$ becomes $T^T H T u = T^T g$. The reduced matrix keeps its shape, with unit rows at $B$, so that
all this can be done in place.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.sdp.tolerances import DEPENDENT

# The number of random combinations by which the length of a column is estimated.
_PROBES = 4


class Elimination:
    """The substitution for independent equalities `rows @ v = 0`, in blocks that depend on v through `matrix`.

    Attributes:
        basic: B, chosen by a pivoted QR factorisation so that L is small.
        coefficients: L, with shape (equalities, variables).
        idle: Which entries of u move no block. All that the reduced matrix holds for them is rounding.
    """

    def __init__(self, rows: sp.csr_array, matrix: sp.csr_array) -> None:
        dense = rows.toarray()
        self.basic = np.zeros(0, dtype=int)
        self.coefficients = dense
        if len(dense):
            _, pivots = la.qr(dense, mode="r", pivoting=True)
            self.basic = pivots[: len(dense)]
            self.coefficients = -la.solve(dense[:, self.basic], dense)
            self.coefficients[:, self.basic] = 0.0
        self.idle = self._vanishing_columns(matrix)

    def _vanishing_columns(self, matrix: sp.csr_array) -> np.ndarray:
        """The columns of A T that are zero but for rounding. That product is dense, so only a few forms are reduced."""
        forms = np.random.default_rng(0).standard_normal((_PROBES, matrix.shape[0])) @ matrix
        lengths = np.linalg.norm(forms, axis=0)
        self.reduce_forms(forms)
        # An entry of L that should be zero is not quite, and lets in a trace of the basic columns.
        return np.linalg.norm(forms, axis=0) <= DEPENDENT * (lengths + lengths[self.basic].max(initial=0))

    def reduce_forms(self, forms: np.ndarray) -> None:
        """Overwrite a linear form g of v, or each row of a matrix of them, by the form g T of u."""
        forms += forms[..., self.basic] @ self.coefficients
        forms[..., self.basic] = 0.0

    def reduce_matrix(self, matrix: np.ndarray) -> None:
        r"""Overwrite the lower triangle of a column-major $H$ by that of $T^T H T$.

        That is $H + L^T K + K^T L$ with $K = H_{B,:} + H_{B,B} L / 2$, which is one call of BLAS.
        """
        basic = self.basic
        if not len(basic):
            return
        coefficients = self.coefficients.astype(matrix.dtype)
        # Row b of H lies in the lower triangle up to the diagonal. The rest of it is read from column b.
        past_diagonal = np.arange(len(matrix)) >= basic[:, None]
        coupling = np.where(past_diagonal, matrix[:, basic].T, matrix[basic])
        coupling += 0.5 * coupling[:, basic] @ coefficients
        add_symmetric_product = la.get_blas_funcs("syr2k", [matrix])
        add_symmetric_product(1.0, coefficients.T, coupling.T, 1.0, matrix, lower=True, overwrite_c=True)
        matrix[basic] = matrix[:, basic] = 0.0
        matrix[basic, basic] = 1.0

    def complete(self, u: np.ndarray) -> None:
        """Overwrite u by v = T u."""
        u[self.basic] = self.coefficients @ u
