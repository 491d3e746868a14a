r"""Proofs that a program has no optimum.

As in `StandardForm`, the blocks are $Z = C + A v$ for $v$ in the null space of the equalities, on which $P$ projects.

- A *dual ray* is an $X \succeq 0$ with $P A^T X = 0$ and $C \cdot X < 0$. Then $X \cdot Z < 0$ for every $v$, so the
  program is infeasible (Farkas). It is checked as a positive lower bound on the zero cost, so it is as safe as any.
- A *primal ray* is a direction $d$ with $E d = 0$, $A d \succeq 0$ and $c \cdot d < 0$. With a feasible point to start
  from, the program is unbounded.

Candidates, such as the iterates of a diverging run and their differences, come at every iteration. So each gets a
cheap test first. Then its small entries are tried as zeros, since a ray usually lies on the boundary of the cone.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rdmcvx.sdp.certificate.bound import DualBound
from rdmcvx.sdp.certificate.free_variables import cancels
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.tolerances import CANCELLED

# A candidate whose violation is this small beside its gain is worth the exact check.
_NEARLY_A_RAY = 1e-4
# The least descent of a unit ray under a unit cost. It is far above the rounding that the exact check admits.
_LEAST_DESCENT = 1e-6
# Shares of the largest entry below which a candidate's entries are tried as zeros.
_SMALL_SHARES = (1e-9, 1e-6, 1e-3)
# A bound is kept for each set of rows that was tried, up to those of about two candidates.
_MOST_KEPT_BOUNDS = 2 * len(_SMALL_SHARES) + 1
# Least squares must bring the entries that are to vanish down to rounding.
_POLISH_ACCURACY = 1e-14
_POLISH_ITERATIONS = 500


class Rays:
    """Checks candidates for rays of one program."""

    def __init__(self, scaled: ScaledProgram) -> None:
        self._scaled = scaled
        self._zero_cost_bounds: dict[bytes, DualBound] = {}

    def dual_ray_near(self, candidate: np.ndarray) -> np.ndarray | None:
        """A packed X near `candidate` that proves infeasibility, or None."""
        scaled = self._scaled
        if not scaled.constant @ candidate < 0:
            return None
        ray = scaled.cones.project(candidate)
        if not self._is_nearly_dual_ray(ray):
            return None
        diagonal = ray[scaled.cones.diagonal]
        supports = [np.ones(len(diagonal), dtype=bool)]
        supports += [diagonal >= share * diagonal.max() for share in _SMALL_SHARES]
        for rows in supports:
            repaired = self._zero_cost_bound(rows)(ray)
            if repaired.bound > 0:
                return repaired.dual
        return None

    def has_primal_ray_near(self, candidate: np.ndarray) -> bool:
        """Whether near `candidate` there is a direction in which the cost falls and no block does."""
        if not self._scaled.free.any() or not self._is_nearly_primal_ray(candidate):
            return False
        for share in _SMALL_SHARES:
            support = self._scaled.free & (np.abs(candidate) > share * np.abs(candidate).max())
            trimmed = candidate * support
            if self._is_primal_ray(trimmed) or self._is_primal_ray(self._polished(trimmed, support, share)):
                return True
        return False

    def _is_nearly_dual_ray(self, ray: np.ndarray) -> bool:
        """Whether -C . X exceeds what the residual could make up for, at any v of a likely size."""
        scaled = self._scaled
        residual = scaled.project(scaled.adjoint(ray))
        within_balls = scaled.radius * norm(residual)
        on_free_variables = norm(residual[scaled.free]) * (1 + norm(scaled.constant)) / _NEARLY_A_RAY
        return bool(-scaled.constant @ ray > within_balls + on_free_variables)

    def _zero_cost_bound(self, rows: np.ndarray) -> DualBound:
        key = rows.tobytes()
        if key not in self._zero_cost_bounds:
            if len(self._zero_cost_bounds) >= _MOST_KEPT_BOUNDS:
                self._zero_cost_bounds.popitem()
            self._zero_cost_bounds[key] = DualBound(self._scaled, np.zeros(self._scaled.variables), rows)
            self._zero_cost_bounds[key].seek_slater_point()
        return self._zero_cost_bounds[key]

    def _is_nearly_primal_ray(self, candidate: np.ndarray) -> bool:
        scaled = self._scaled
        descent = -float(scaled.cost @ candidate)
        if not descent > _LEAST_DESCENT * norm(candidate):
            return False
        image = scaled.apply(candidate)
        allowed = _NEARLY_A_RAY * descent * max(scaled.typical_column, 1.0)
        if image[scaled.cones.diagonal].min(initial=0) < -allowed:  # This spares most candidates the eigenvalues.
            return False
        return bool(scaled.cones.eigenvalues(image).min(initial=0) >= -allowed)

    def _polished(self, direction: np.ndarray, support: np.ndarray, share: float) -> np.ndarray:
        """The direction, moved within `support` so that the equalities and the small rows of its image vanish."""
        from scipy.sparse.linalg import lsqr

        scaled = self._scaled
        diagonal = scaled.apply(direction)[scaled.cones.diagonal]
        large_rows = diagonal > share * norm(direction) * scaled.typical_column
        small_entries = ~scaled.cones.entries_of(large_rows)
        vanishing = sp.vstack([scaled.matrix[small_entries], scaled.equalities.rows], format="csr")
        polished = direction.copy()
        if vanishing.shape[0] and support.any():
            for _ in range(2):  # The second pass removes the error of the first.
                correction, *_ = lsqr(
                    vanishing[:, support],
                    vanishing @ polished,
                    atol=_POLISH_ACCURACY,
                    btol=_POLISH_ACCURACY,
                    iter_lim=_POLISH_ITERATIONS,
                )
                polished[support] -= correction
        polished[np.abs(polished) < CANCELLED * np.abs(direction).max()] = 0.0
        return polished

    def _is_primal_ray(self, direction: np.ndarray) -> bool:
        """The exact check. Each entry of the image may err by the rounding of its own terms, and by no more."""
        scaled = self._scaled
        cones = scaled.cones
        if not -scaled.cost @ direction > _LEAST_DESCENT * norm(direction):
            return False
        if not cancels(scaled.equalities.rows, direction).all():
            return False
        image = np.where(cancels(scaled.matrix, direction), 0.0, scaled.apply(direction))
        diagonal = image[cones.diagonal]
        if image[~cones.entries_of(diagonal > 0)].any():  # A row without a positive diagonal must vanish.
            return False
        # With a unit diagonal, a small row cannot hide behind the rounding of a large one.
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        eigenvalues = cones.eigenvalues(image * scale[cones.row_of_entry] * scale[cones.column_of_entry])
        return bool((eigenvalues >= -CANCELLED * cones.block_norms(eigenvalues)).all())
