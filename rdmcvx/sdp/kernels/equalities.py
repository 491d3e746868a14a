"""The equalities E y = b of a program: their null space, their shortest solution, and their multipliers."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.linalg import row_norms
from rdmcvx.sdp.kernels.linear import NullSpace, independent_rows, norm
from rdmcvx.sdp.program import Program

DEPENDENT = 1e-12  # a unit row this close to the span of the others differs from it by rounding
CONFLICT = 1e-7  # a dependent row conflicts if it misses its target by this share of the targets that imply it


class Equalities:
    """Attributes:
    rows: The program's equalities, each scaled to unit norm.
    targets: Their right-hand sides.
    null_space: The directions in which y may move. Nearly dependent rows enter it orthogonalised, not dropped.
    origin: The shortest y that obeys them.
    residual: By how much the origin misses them, relatively.
    conflicting: Whether they contradict each other.
    """

    def __init__(self, program: Program) -> None:
        rows = sp.csr_array(program.equalities, dtype=float)
        lengths = row_norms(rows)
        self.row_scale = 1 / np.where(lengths > 0, lengths, 1.0)
        self.rows = sp.csr_array(sp.diags_array(self.row_scale) @ rows)
        self.targets = self.row_scale * program.targets

        # The null space's rows are `_mixing @ rows`.
        every_row = sp.eye_array(len(lengths), format="csr")
        clear = independent_rows(self.rows)
        self._use(every_row[clear])
        doubtful = np.setdiff1d(np.arange(len(lengths)), clear)
        if len(hidden := self._hidden_rows(doubtful)):
            self._use(sp.vstack([self._mixing, sp.csr_array(hidden)], format="csr"))
        self.residual = norm(self.rows @ self.origin - self.targets) / (1 + norm(self.targets))
        self.conflicting = any(self._conflicts(row) for row in doubtful)

    def _use(self, mixing: sp.csr_array) -> None:
        self._mixing = mixing
        self.null_space = NullSpace(sp.csr_array(mixing @ self.rows))
        self.origin = self.null_space.point(mixing @ self.targets)

    def balance(self, force: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The multipliers m of `rows` that make r = force - rows.T @ m shortest, and that r."""
        multipliers = np.zeros(len(self.targets))
        remainder = force
        for _ in range(2 if self._mixing.shape[0] else 0):  # The second pass removes the error of the first.
            multipliers = multipliers + self._mixing.T @ self.null_space.multipliers(remainder)
            remainder = force - self.rows.T @ multipliers
        return multipliers, remainder

    def _relation(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The combination of one row with those in use that comes nearest to zero, and what is left of it."""
        multipliers, remainder = self.balance(self.rows[[row]].toarray()[0])
        multipliers[row] -= 1.0
        return -multipliers, remainder

    def _hidden_rows(self, doubtful: np.ndarray) -> np.ndarray:
        """Combinations of rows that are orthonormal, and span what the doubtful rows add to the clear ones."""
        relations = []
        for row in doubtful:
            combination, remainder = self._relation(row)
            if norm(remainder) > DEPENDENT * norm(combination):
                relations.append(combination / norm(combination))
        if not relations:
            return np.zeros((0, len(self.targets)))
        combinations = np.array(relations)
        left, singular, _ = la.svd(combinations @ self.rows, full_matrices=False)
        independent = singular > DEPENDENT
        return (left[:, independent] / singular[independent]).T @ combinations

    def _conflicts(self, row: int) -> bool:
        miss = abs(float((self.rows[[row]] @ self.origin)[0]) - self.targets[row])
        if miss <= 10 * DEPENDENT * (1 + norm(self.origin)):
            return False
        return bool(miss > CONFLICT * (np.abs(self._relation(row)[0]) @ np.abs(self.targets)))
