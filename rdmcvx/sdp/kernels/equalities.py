"""The equalities E y = b of a program: their null space, their shortest solution, and their multipliers.

Presolve leaves a compiled program with independent equalities. Any other program may come with dependent ones, or
nearly dependent ones, and those must neither be dropped nor spoil the projection.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.linalg import row_norms
from rdmcvx.sdp.kernels.linear import NullSpace, independent_rows, norm
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.tolerances import CONTRADICTION, DEPENDENT

# A row that counts as dependent may miss its target by this share of |y| without any conflict.
_EXCUSED_MISS = 10 * DEPENDENT


class Decomposition(NamedTuple):
    """A linear form as E^T multipliers + remainder, with the shortest remainder."""

    multipliers: np.ndarray
    remainder: np.ndarray


class Equalities:
    """The equalities of a program, ready to be solved with.

    Attributes:
        rows: E, with each row scaled to unit norm.
        targets: b, scaled likewise.
        row_scale: The factors of that scaling.
        null_space: The directions in which y may move. Nearly dependent rows enter it orthogonalised.
        origin: The shortest y that obeys the equalities.
        residual: By how much the origin misses them, relatively.
        conflicting: Whether they contradict each other.
    """

    def __init__(self, program: Program) -> None:
        rows = sp.csr_array(program.equalities, dtype=float)
        lengths = row_norms(rows)
        self.row_scale = 1 / np.where(lengths > 0, lengths, 1.0)
        self.rows = sp.csr_array(sp.diags_array(self.row_scale) @ rows)
        self._rows_transposed = self.rows.T  # For a small program, transposing costs more than multiplying.
        self.targets = self.row_scale * program.targets

        independent = independent_rows(self.rows)
        self._impose(sp.eye_array(len(lengths), format="csr")[independent])
        doubtful = np.setdiff1d(np.arange(len(lengths)), independent)
        further = self._orthonormal_remainders(doubtful)
        if len(further):
            self._impose(sp.vstack([self._combinations, sp.csr_array(further)], format="csr"))
        self.residual = norm(self.rows @ self.origin - self.targets) / (1 + norm(self.targets))
        self.conflicting = any(self._conflicts(row) for row in doubtful)

    def decompose(self, form: np.ndarray) -> Decomposition:
        """Split a linear form of y into a combination of `rows`, and what is left."""
        multipliers = np.zeros(len(self.targets))
        remainder = form
        if self._combinations.shape[0]:
            for _ in range(2):  # The second pass removes the error of the first.
                multipliers = multipliers + self._combinations_transposed @ self.null_space.multipliers(remainder)
                remainder = form - self._rows_transposed @ multipliers
        return Decomposition(multipliers, remainder)

    def _impose(self, combinations: sp.csr_array) -> None:
        """Define the null space and the origin by these well-conditioned combinations of the rows."""
        self._combinations = combinations
        self._combinations_transposed = combinations.T
        self.null_space = NullSpace(sp.csr_array(combinations @ self.rows))
        self.origin = self.null_space.shortest_solution(combinations @ self.targets)

    def _relation(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The combination of one row with those imposed that comes nearest to zero, and what is left of it."""
        multipliers, remainder = self.decompose(self.rows[[row]].toarray()[0])
        multipliers[row] -= 1.0
        return -multipliers, remainder

    def _orthonormal_remainders(self, doubtful: np.ndarray) -> np.ndarray:
        """Combinations of rows that are orthonormal, and span what the doubtful rows add to those imposed."""
        relations = []
        for row in doubtful:
            combination, remainder = self._relation(row)
            if norm(remainder) > DEPENDENT * norm(combination):
                relations.append(combination / norm(combination))
        if not relations:
            return np.zeros((0, len(self.targets)))
        combinations = np.array(relations)
        left_vectors, singular_values, _ = la.svd(combinations @ self.rows, full_matrices=False)
        kept = singular_values > DEPENDENT
        return (left_vectors[:, kept] / singular_values[kept]).T @ combinations

    def _conflicts(self, row: int) -> bool:
        """Whether a dependent row misses its target by more than the targets that imply it can explain."""
        miss = abs(float((self.rows[[row]] @ self.origin)[0]) - self.targets[row])
        if miss <= _EXCUSED_MISS * (1 + norm(self.origin)):
            return False
        combination, _ = self._relation(row)
        return bool(miss > CONTRADICTION * (np.abs(combination) @ np.abs(self.targets)))
