r"""An affine map $\tau$ of the variables with $\tau^2 = 1$, and a program on the points that it leaves in place.

If $\tau$ keeps the feasible set and the cost, the mean of an optimum and its image is an optimum too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import component_eigh, identity, largest, pruned, row_norms
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.sdp.program.conic import Ball, Program
from rdmcvx.sdp.program.operators import Operators
from rdmcvx.sdp.tolerances import NO_REMAINDER
from rdmcvx.tolerances import ROUNDING, SYMMETRY_ERROR


@dataclass(frozen=True, eq=False)
class Involution:
    r"""$\tau$, as the `matrix` that takes (1, y) to (1, $\tau y$).

    The `balls` list all variables in order. Within each, $\tau$ is orthogonal, and beyond that it adds only variables
    of earlier balls and a constant. Density matrices are like that: those of the holes involve the lower ranks.
    """

    matrix: sp.csr_array
    balls: tuple[Ball, ...]

    def __call__(self, y: np.ndarray) -> np.ndarray:
        return (self.matrix @ np.append(1.0, y))[1:]

    def is_of_that_form(self) -> bool:
        ends = [0, *(ball.stop for ball in self.balls)]
        if [*(ball.start for ball in self.balls), self.matrix.shape[0] - 1] != ends:
            return False
        for ball in self.balls:
            own = self._within(ball)
            later = self.matrix[1 + ball.start : 1 + ball.stop, 1 + ball.stop :]
            if later.nnz or largest(own - own.T) > SYMMETRY_ERROR:
                return False
        y = np.random.default_rng(0).normal(size=ends[-1])
        return bool(abs(self(self(y)) - y).max() <= SYMMETRY_ERROR * max(1.0, abs(self(y)).max()))

    @cached_property
    def fixed_space(self) -> FixedSpace:
        kept = [component_eigh(self._within(ball), between=(0, np.inf)).vectors for ball in self.balls]
        ends = np.cumsum([0, *(vectors.shape[0] for vectors in kept)]).tolist()
        balls = [Ball(start, stop, ball.radius) for start, stop, ball in zip(ends, ends[1:], self.balls, strict=False)]
        coordinates = sp.block_diag([identity(1), *kept], format="csr")
        means = sp.csr_array(coordinates.T + self.matrix @ coordinates.T) / 2
        # The coordinates of these means are 1 plus a part that only reaches later balls, so its powers come to an end.
        excess = pruned(coordinates @ means - identity(coordinates.shape[0]))
        lift = means
        term = means
        for _ in self.balls:
            term = pruned(-term @ excess)
            lift = lift + term
        return FixedSpace(pruned(lift), coordinates, tuple(ball for ball in balls if ball.stop > ball.start))

    def _within(self, ball: Ball) -> sp.csr_array:
        own = slice(1 + ball.start, 1 + ball.stop)
        return self.matrix[own, own]


@dataclass(frozen=True, eq=False)
class FixedSpace:
    """The points y that an involution leaves in place, with the coordinates z.

    Attributes:
        lift: Takes (1, z) to (1, y).
        coordinates: Takes (1, y) to (1, z). Its rows are orthonormal and each stays within one ball.
        balls: The same limits, which therefore hold for z.
    """

    lift: sp.csr_array
    coordinates: sp.csr_array
    balls: tuple[Ball, ...]

    def point(self, z: np.ndarray) -> np.ndarray:
        return (self.lift @ np.append(1.0, z))[1:]

    def coordinates_of(self, y: np.ndarray) -> np.ndarray:
        return (self.coordinates @ np.append(1.0, y))[1:]

    def form(self, coefficients: np.ndarray, constant: float) -> tuple[np.ndarray, float]:
        """An affine function of y as one of z."""
        both = np.append(constant, coefficients) @ self.lift
        return both[1:], float(both[0])

    def restricted(self, program: Program) -> Program:
        """A program of stored blocks in the variables z. Its equalities, which now repeat, are kept once."""
        cost, offset = self.form(program.cost, program.offset)
        matrix, constant = self._forms(program.matrix, program.constant)
        equalities, negative_targets = self._forms(program.equalities, -program.targets)
        norms = row_norms(equalities)
        nonzero = np.flatnonzero(norms > NO_REMAINDER)
        equalities = sp.csr_array(sp.diags_array(1 / norms[nonzero]) @ equalities[nonzero])
        targets = -negative_targets[nonzero] / norms[nonzero]
        kept = np.sort(AffineSpace(equalities, targets).independent)
        program = replace(program, cost=cost, offset=offset, matrix=matrix, constant=constant, balls=self.balls)
        return replace(program, equalities=equalities[kept], targets=targets[kept])

    def restricted_operators(self, operators: Operators) -> Operators:
        matrix, constant = self._forms(operators.matrix, operators.constant)
        return replace(operators, matrix=matrix, constant=constant)

    def _forms(self, matrix: sp.csr_array, constants: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
        origin = self.point(np.zeros(self.lift.shape[1] - 1))
        return pruned(matrix @ self.lift[1:, 1:], ROUNDING), constants + matrix @ origin
