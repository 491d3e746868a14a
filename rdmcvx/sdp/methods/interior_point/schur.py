"""A triangular factor of the Schur matrix on the null space of the equalities, for use as a preconditioner."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.methods.interior_point.assembly import SchurAssembly
from rdmcvx.sdp.methods.interior_point.cholesky import cholesky
from rdmcvx.sdp.methods.interior_point.elimination import Elimination
from rdmcvx.sdp.methods.interior_point.square_root import triangular_factor

# Rounding can make the matrix indefinite, so its diagonal is raised by a share: this many units in the last place at
# first, then by this factor more after each failure, until the factor would no longer be worth having.
_FIRST_SHIFT_IN_ULPS = 4
_SHIFT_GROWTH = 30
_LARGEST_SHIFT = 1e-2


class SchurFactor:
    """Holds the lower triangular L with L L^T = T^T H T, where T eliminates the equalities.

    H is assembled and factorised within one array, which is nearly all the memory that the method needs.
    """

    def __init__(self, scaled: ScaledProgram) -> None:
        self._scaled = scaled
        self._workers = scaled.cones.workers
        self._assembly = SchurAssembly(scaled)
        self._elimination = Elimination(scaled.null_space.rows, scaled.matrix)
        self._factor = np.zeros((0, 0))
        self._shift = 0.0

    def factorise_single(self, scalings: Sequence[np.ndarray]) -> bool:
        """Try Cholesky's factorisation in single precision, for these W. False if it fails."""
        self._allocate(np.float32)
        return self._try_cholesky(scalings)

    def factorise_double(self, scalings: Sequence[np.ndarray]) -> None:
        """Cholesky's factorisation in double precision, with as large a shift as it needs."""
        self._allocate(np.float64)
        while self._shift < _LARGEST_SHIFT:
            if self._try_cholesky(scalings):
                return
            self._shift *= _SHIFT_GROWTH
        raise np.linalg.LinAlgError("the Schur matrix is not positive definite")

    def factorise_square_root(self, factors: Sequence[np.ndarray]) -> None:
        """The same factor without forming H, from the R with W = R R^T."""
        self._release()
        with self._workers.threaded_blas():
            self._factor = triangular_factor(self._scaled, factors, self._elimination)

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        """The v of the null space with P H v = P right_side, as far as the factor is accurate."""
        reduced = right_side.copy()
        self._elimination.reduce_forms(reduced)
        unit = float(np.abs(right_side).max()) or 1.0  # Single precision has a narrow range.
        substitute = la.get_blas_funcs("trsv", [self._factor])
        halfway = substitute(self._factor, (reduced / unit).astype(self._factor.dtype), lower=True)
        v = substitute(self._factor, halfway, lower=True, trans=1).astype(float) * unit
        self._elimination.complete(v)
        return v

    def _allocate(self, dtype: type[np.floating]) -> None:
        """Make room for the matrix, unless there is some already. A shift that was needed then stays."""
        shape = self._scaled.variables, self._scaled.variables
        if self._factor.shape != shape or self._factor.dtype != dtype:
            self._release()
            self._factor = np.empty(shape, dtype, order="F")
            self._shift = _FIRST_SHIFT_IN_ULPS * float(np.finfo(dtype).eps)

    def _release(self) -> None:
        """Free the old factor, since there may be no room for two."""
        self._factor = np.zeros((0, 0))

    def _try_cholesky(self, scalings: Sequence[np.ndarray]) -> bool:
        matrix = self._factor
        self._assembly.assemble(scalings, out=matrix)
        with self._workers.threaded_blas():
            self._elimination.reduce_matrix(matrix)
            diagonal = np.abs(matrix.diagonal())
            largest = diagonal.max() or 1.0
            # Dividing by rounding would send an idle variable so far that the others lose their digits.
            floor = np.where(self._elimination.idle, largest, self._shift**2 * largest)
            np.fill_diagonal(matrix, diagonal * (1 + self._shift) + floor)
            return cholesky(matrix, self._workers)
