"""Solves with the overlap map S = adjoint . weights . apply on the null space of the equalities, matrix-free."""

from __future__ import annotations

import numpy as np

from rdmcvx.backends.linear import NullSpace, conjugate_gradients, norm
from rdmcvx.backends.problem import Problem


class Overlap:
    """Conjugate gradients, preconditioned by a diagonal map that is solved together with the equalities.

    For unitarily invariant conditions S acts on the null space as one number on each kind of moment (each of the
    program's balls). Those numbers are fitted to a few products with S; if they reproduce them, the preconditioner
    is the inverse and no iteration is needed.
    """

    def __init__(self, problem: Problem, weights: np.ndarray | None = None) -> None:
        self.problem, self.weights = problem, weights
        self.products = 0
        jacobi = problem.column_squares(np.ones(problem.cones.length) if weights is None else weights)
        typical = float(np.median(jacobi[jacobi > 0])) if jacobi.any() else 1.0
        # A direction that enters no block must not make the map singular.
        self._shift = 1e-13 * typical
        jacobi = np.where(jacobi > 0, np.maximum(jacobi, 1e-10 * typical), typical)
        diagonal, misfit = self._fit(jacobi)
        self.exact = misfit < 1e-10
        self.precondition = NullSpace(problem.null_space.rows, diagonal).solve

    def _fit(self, jacobi: np.ndarray) -> tuple[np.ndarray, float]:
        """The diagonal that best stands for S, and its relative error on random vectors."""
        problem, size = self.problem, len(jacobi)
        if size <= problem.null_space.rows.shape[0]:
            return jacobi, 0.0
        kind = np.zeros(size, dtype=int)
        for number, ball in enumerate(problem.program.balls[:16]):
            kind[ball.start : ball.stop] = number + 1
        masks = [(kind == number).astype(float) for number in np.unique(kind)]
        generator = np.random.default_rng(0)
        probes = [problem.project(generator.standard_normal(size) * (mask + 1e-3)) for mask in masks for _ in range(2)]
        images = np.concatenate([self(probe) for probe in probes])

        def response(diagonal: np.ndarray) -> np.ndarray:
            return np.concatenate([problem.project(diagonal * probe) for probe in probes])

        def misfit(diagonal: np.ndarray) -> float:
            return norm(response(diagonal) - images) / (norm(images) or 1.0)

        numbers = np.linalg.lstsq(np.array([response(mask) for mask in masks]).T, images, rcond=1e-12)[0]
        fitted = np.maximum(numbers @ np.array(masks), 1e-12 * jacobi.max())
        errors = misfit(fitted), misfit(jacobi)
        return (fitted, errors[0]) if errors[0] < min(errors[1], 0.1) and numbers.min() > 0 else (jacobi, errors[1])

    def __call__(self, v: np.ndarray) -> np.ndarray:
        image = self.problem.apply(v)
        if self.weights is not None:
            image *= self.weights
        return self.problem.project(self.problem.adjoint(image)) + self._shift * v

    def solve(self, force: np.ndarray, accuracy: float = 1e-12, limit: int = 500) -> np.ndarray:
        """The v of the null space with S v = force, to a relative residual `accuracy`."""
        if self.exact:
            return self.precondition(force)
        force = self.problem.project(force)
        v, products = conjugate_gradients(self, force, self.precondition, accuracy * norm(force), limit)
        self.products += products
        return self.problem.project(v)
