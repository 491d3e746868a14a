"""Solves with the overlap map S = adjoint . weights . apply on the null space of the equalities, matrix-free."""

from __future__ import annotations

import numpy as np

from rdmcvx.sdp.kernels.linear import Map, NullSpace, conjugate_gradients, norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram

EXACT = 1e-10
NEARLY_EXACT = 1e-5
KINDS = 8


class Overlap:
    """Conjugate gradients, preconditioned by a diagonal map that is solved together with the equalities.

    For unitarily invariant conditions S acts on the null space as one number on each kind of moment (each of the
    program's balls). Those numbers are fitted to a few products with S; if they reproduce them, the preconditioner
    is the inverse and no iteration is needed. An `inverse` that is given takes the diagonal's place.
    """

    def __init__(self, problem: ScaledProgram, weights: np.ndarray | None = None, inverse: Map | None = None) -> None:
        self.problem, self.weights = problem, weights
        self.products = 0
        jacobi = problem.column_squares(np.ones(problem.cones.length) if weights is None else weights)
        typical = float(np.median(jacobi[jacobi > 0])) if jacobi.any() else 1.0
        # A direction that enters no block must not make the map singular.
        self._shift = 1e-13 * typical
        jacobi = np.where(jacobi > 0, np.maximum(jacobi, 1e-10 * typical), typical)
        self.precondition: Map = NullSpace(problem.null_space.rows, jacobi).solve
        self.exact = len(jacobi) <= problem.null_space.rows.shape[0]
        if inverse and not self.exact:
            probe = problem.project(np.random.default_rng(0).standard_normal(len(jacobi)))
            image = self(probe)
            self.precondition, self.exact = inverse, norm(self(inverse(image)) - image) < NEARLY_EXACT * norm(image)
        elif not self.exact:
            self._fit(jacobi)

    def _fit(self, jacobi: np.ndarray) -> None:
        """Take the fitted diagonal if it inverts S better than S's own diagonal does."""
        problem, size = self.problem, len(jacobi)
        kind = np.zeros(size, dtype=int)
        for number, ball in enumerate(problem.program.balls[:KINDS]):
            kind[ball.start : ball.stop] = number + 1
        masks = np.array([kind == number for number in np.unique(kind)], dtype=float)
        generator = np.random.default_rng(0)
        probes = [problem.project(generator.standard_normal(size) * (mask + 1e-3)) for mask in masks for _ in range(2)]
        images = [self(probe) for probe in probes]
        responses = np.array([np.concatenate([problem.project(mask * probe) for probe in probes]) for mask in masks])
        numbers = np.linalg.lstsq(responses.T, np.concatenate(images), rcond=1e-12)[0]

        def misfit(solve: Map) -> float:
            return max(norm(solve(image) - probe) / norm(probe) for probe, image in zip(probes, images, strict=True))

        error = misfit(self.precondition)
        if np.abs(numbers).min() > 1e-8 * jacobi.max():
            fitted = NullSpace(problem.null_space.rows, numbers @ masks).solve
            # A negative number can still give the exact inverse on the null space, but no preconditioner.
            if (better := misfit(fitted)) < (error if numbers.min() > 0 else EXACT):
                self.precondition, error = fitted, better
        self.exact = error < EXACT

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
