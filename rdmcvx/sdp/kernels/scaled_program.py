"""The equilibrated form of a Program that the methods and the certificate work on."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError
from rdmcvx.sdp.kernels.cones import Cones
from rdmcvx.sdp.kernels.equalities import Equalities
from rdmcvx.sdp.kernels.equilibration import equilibrate
from rdmcvx.sdp.kernels.linear import Map, NullSpace, norm
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program import Program

State = dict[str, np.ndarray]

LARGEST_NUMBER = 1e100  # squares and products of the data must not overflow


@dataclass(frozen=True)
class Step:
    """What a method yields after each iteration, and what it may start from.

    `point` gives (v, X) and `state` what the method needs to resume; both are called only when needed. A `cheap`
    step costs no more than its certificate, so only some of those are certified. An external solver's step stands for
    many `iterations`, and may `claim` that the program is infeasible or unbounded.
    """

    point: Callable[[], tuple[np.ndarray, np.ndarray]]
    state: Callable[[], State] = field(default=dict)
    cheap: bool = False
    iterations: int = 1
    claim: str | None = None

    @classmethod
    def at(cls, v: np.ndarray, dual: np.ndarray, iterations: int = 1, claim: str | None = None) -> Step:
        return cls(lambda: (v, dual), iterations=iterations, claim=claim)


class ScaledProgram:
    """minimise cost . v  over the null space of the equalities,  subject to  constant + apply(v) >= 0.

    The program's y is `origin` + v. Its blocks are reordered and multiplied by `scale`: the root of the block's
    weight times one factor for each group, which keeps the overlap map simple. Its cost is divided by `unit`.
    """

    def __init__(self, original: Program, workers: Workers | None = None) -> None:
        _check(original)
        self.original, self._rescaling = original, equilibrate(original)
        self.program = program = self._rescaling.program
        self.cones = Cones(program, workers or Workers())
        self.equalities = Equalities(program)
        self.null_space, self.origin = self.equalities.null_space, self.equalities.origin
        self.project = self.null_space.reduce
        self._sort_balls()
        matrix = sp.csr_array(program.matrix, dtype=float)[self.cones.order]
        labels: dict[str, int] = {}
        groups = [labels.setdefault(block.group, len(labels)) for block in program.blocks]
        self.groups = len(labels)
        self.group = np.array(groups, dtype=int)[self.cones.owner]
        weight = np.array([block.weight for block in program.blocks], dtype=float)[self.cones.owner]
        scale = self._equilibrate(matrix, weight)
        self.trace_weight = weight / scale
        self.scale = scale[self.cones.ends[0]]
        matrix.data *= np.repeat(self.scale, np.diff(matrix.indptr))
        if matrix.nnz < 2**31:
            matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        self.matrix, self._transpose = matrix, sp.csr_array(matrix.T)
        self.apply, self.adjoint = (self.cones.workers.product(part) for part in (matrix, self._transpose))
        self.typical_column = norm(matrix.data) / math.sqrt(max(program.variables, 1))
        self.uncentred_constant = self.scale * program.constant[self.cones.order]
        self.constant = self.uncentred_constant + matrix @ self.origin
        cost = self.project(self.project(np.asarray(program.cost, dtype=float)))
        if norm(cost) <= 1e-14 * norm(program.cost):
            cost = np.zeros_like(cost)
        self.unit = norm(cost) or 1.0
        self.cost = cost / self.unit
        self.offset = float(program.offset + program.cost @ self.origin)

    def _sort_balls(self) -> None:
        """Give each variable to the first ball that holds it. The others are `free`."""
        self.free = np.ones(self.program.variables, dtype=bool)
        self.balls: list[tuple[np.ndarray, float]] = []
        for ball in self.program.balls:
            if ball.radius < math.inf:
                self.balls.append((ball.start + np.flatnonzero(self.free[ball.start : ball.stop]), ball.radius))
                self.free[ball.start : ball.stop] = False
        self.radius = math.hypot(*(radius for _, radius in self.balls))

    @property
    def rescaled(self) -> bool:
        return self.program is not self.original

    @property
    def contradictory(self) -> bool:
        """Whether the equalities have no solution, or none within the balls."""
        return self.equalities.conflicting or (not self.free.any() and norm(self.origin) > 2 * self.radius)

    def _equilibrate(self, matrix: sp.csr_array, weight: np.ndarray) -> np.ndarray:
        """A factor for each eigenvalue that gives a group's rows, or each free inequality, unit mean square."""
        squares = np.asarray(matrix.multiply(matrix).sum(axis=1))
        blocks = self.program.blocks
        has_matrices = {block.group for block in blocks if not block.diagonal} - {""}
        family = np.where(np.array([bool(b.group) for b in blocks], dtype=bool)[self.cones.owner], self.group, -1)
        family = np.where(family < 0, self.groups + self.cones.owner, family)
        alone = np.array([b.diagonal and b.group not in has_matrices for b in blocks], dtype=bool)[self.cones.owner]
        family = np.where(alone, self.groups + len(blocks) + np.arange(self.cones.rank), family)
        row = self.cones.ends[0]
        total = np.bincount(family[row], weight[row] * squares)
        count = np.bincount(family[row], squares > 0)
        mean = np.divide(total, count, out=np.ones(len(total)), where=total > 1e-24)
        return np.sqrt(weight / mean[family])

    def column_squares(self, weights: np.ndarray) -> np.ndarray:
        """The diagonal of the map v -> adjoint(weights * apply(v))."""
        return self._transpose.power(2) @ weights

    def jacobi(self, weights: np.ndarray) -> Map:
        """A preconditioner for that map on the null space: its diagonal, solved together with the equalities."""
        diagonal = self.column_squares(weights)
        typical = float(np.median(diagonal[diagonal > 0])) if diagonal.any() else 1.0
        diagonal = np.clip(np.where(diagonal > 0, diagonal, typical), 1e-4 * typical, 1e6 * typical)
        return NullSpace(self.null_space.rows, diagonal).solve

    @property
    def spare_vectors(self) -> int:
        """How many pairs of vectors like v a matrix-free method may keep: the memory of 32 packed vectors, or 8 MB."""
        return min(400, max(16 * self.cones.length, 2**19) // max(len(self.cost), 1))

    def slack(self, v: np.ndarray) -> np.ndarray:
        image = self.apply(v)
        image += self.constant
        return image

    def energy(self, v: np.ndarray) -> float:
        return self.offset + self.unit * float(self.cost @ v)

    def inward(self, y: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point of the program as a point of this problem. y moves onto the equalities."""
        y, dual = y / self._rescaling.variables, dual / self._rescaling.entries
        return self.project(y - self.origin), dual[self.cones.order] / (self.scale * self.unit)

    def outward(self, v: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The original program's y, X and multipliers."""
        packed = np.empty(self.cones.length)
        packed[self.cones.order] = dual * self.scale * self.unit
        multipliers = self.equalities.balance(self.program.cost - self.unit * self.adjoint(dual))[0]
        rescaling = self._rescaling
        return (
            rescaling.variables * (self.origin + v),
            rescaling.entries * packed,
            rescaling.equalities * self.equalities.row_scale * multipliers,
        )


def _check(program: Program) -> None:
    length = sum(block.length for block in program.blocks)
    shapes = {
        "matrix": (length, program.variables),
        "constant": (length,),
        "equalities": (len(program.targets), program.variables),
    }
    for name, shape in shapes.items():
        if getattr(program, name).shape != shape:
            raise InputError(f"the program's {name} has shape {getattr(program, name).shape}, and needs {shape}")
    data = [program.cost, program.offset, program.constant, program.targets, program.matrix.data]
    if not all(np.isfinite(part).all() for part in (*data, program.equalities.data)):
        raise InputError("the program holds a number that is not finite")
    if (largest := max(np.abs(part).max(initial=0) for part in (*data, program.equalities.data))) > LARGEST_NUMBER:
        raise InputError(
            f"the program holds the number {largest:.1e}, and {LARGEST_NUMBER:g} is the most: change units"
        )
    if not all(block.weight > 0 for block in program.blocks):
        raise InputError("the weight of every block must be positive")
