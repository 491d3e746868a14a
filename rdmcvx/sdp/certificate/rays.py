"""Proofs that a program has no optimum: a dual ray for "infeasible", and a primal ray for "unbounded"."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rdmcvx.sdp.certificate.bound import DualBound
from rdmcvx.sdp.certificate.free_variables import CANCELLED, cancels
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram

NEARLY_A_RAY = 1e-4  # a candidate whose violation is this small beside its gain is worth the exact check
LEAST_DESCENT = 1e-6  # of a unit ray under a unit cost; far above the rounding that the exact check admits
SUPPORTS = (1e-9, 1e-6, 1e-3)  # shares of the largest entry below which a candidate's entries are tried as zeros


class Rays:
    """Checks candidates, such as the iterates of a diverging run and their differences."""

    def __init__(self, problem: ScaledProgram) -> None:
        self.problem = problem
        self._bounds: dict[bytes, DualBound] = {}

    def infeasibility(self, candidate: np.ndarray) -> np.ndarray | None:
        """An X near `candidate` that bounds the zero cost from below by a positive number (Farkas), or None."""
        problem = self.problem
        cones = problem.cones
        if not -problem.constant @ candidate > 0:
            return None
        ray = cones.project(candidate)
        force = problem.project(problem.adjoint(ray))
        reach = problem.radius * norm(force) + norm(force[problem.free]) * (1 + norm(problem.constant)) / NEARLY_A_RAY
        if not -problem.constant @ ray > reach:
            return None
        diagonal = ray[cones.diagonal]
        for rows in (diagonal >= share * diagonal.max() for share in (-1.0, *SUPPORTS)):
            if (repaired := self._zero_cost_bound(rows)(ray)).bound > 0:
                return repaired.dual
        return None

    def _zero_cost_bound(self, rows: np.ndarray) -> DualBound:
        if (key := rows.tobytes()) not in self._bounds:
            if len(self._bounds) > 2 * len(SUPPORTS):
                self._bounds.popitem()
            self._bounds[key] = DualBound(self.problem, np.zeros_like(self.problem.cost), rows)
            self._bounds[key].seek_anchor()
        return self._bounds[key]

    def descends_for_ever(self, candidate: np.ndarray) -> bool:
        """Whether near `candidate` there is a direction in which the cost falls and no block does.

        That makes the program unbounded if it has a feasible point.
        """
        problem = self.problem
        if not problem.free.any():
            return False
        descent = -float(problem.cost @ candidate)
        if not descent > LEAST_DESCENT * norm(candidate):
            return False
        image = problem.apply(candidate)
        allowed = NEARLY_A_RAY * descent * max(problem.typical_column, 1.0)
        if image[problem.cones.diagonal].min(initial=0) < -allowed:
            return False
        if problem.cones.eigenvalues(image).min(initial=0) < -allowed:
            return False
        return any(self._is_ray(ray) for share in SUPPORTS for ray in self._cleaned(candidate, share))

    def _cleaned(self, candidate: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        """The candidate without its small entries; and that, moved so that the small rows of its image vanish."""
        from scipy.sparse.linalg import lsqr

        problem = self.problem
        support = problem.free & (np.abs(candidate) > share * np.abs(candidate).max())
        trimmed = candidate * support
        diagonal = problem.apply(trimmed)[problem.cones.diagonal]
        large = diagonal > share * norm(trimmed) * problem.typical_column
        vanishing = sp.vstack([problem.matrix[~problem.cones.entries_of(large)], problem.equalities.rows], format="csr")
        moved = trimmed.copy()
        for _ in range(2 if vanishing.shape[0] and support.any() else 0):
            moved[support] -= lsqr(vanishing[:, support], vanishing @ moved, atol=1e-14, btol=1e-14, iter_lim=500)[0]
        moved[np.abs(moved) < CANCELLED * np.abs(trimmed).max()] = 0.0
        return trimmed, moved

    def _is_ray(self, direction: np.ndarray) -> bool:
        """Each entry of the image may err by the rounding of its own terms, and by no more."""
        problem = self.problem
        cones = problem.cones
        if not -problem.cost @ direction > LEAST_DESCENT * norm(direction):
            return False
        if not cancels(problem.equalities.rows, direction).all():
            return False
        image = np.where(cancels(problem.matrix, direction), 0.0, problem.apply(direction))
        diagonal = image[cones.diagonal]
        if image[~cones.entries_of(diagonal > 0)].any():
            return False
        # With a unit diagonal, a small row cannot hide behind the rounding of a large one.
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        eigenvalues = cones.eigenvalues(image * scale[cones.ends[0]] * scale[cones.ends[1]])
        return bool((eigenvalues >= -CANCELLED * cones.block_norms(eigenvalues)).all())
