"""The equilibrated form of a Program that the methods and the certificate work on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from rdmcvx.backends.cones import Cones
from rdmcvx.backends.linear import Map, NullSpace, independent_rows, norm
from rdmcvx.backends.workers import Workers
from rdmcvx.errors import InputError
from rdmcvx.linalg import row_norms
from rdmcvx.program import Program

State = dict[str, np.ndarray]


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


class Problem:
    """minimise cost . v  over the null space of the equalities,  subject to  constant + apply(v) >= 0.

    The program's y is `origin` + v. Its blocks are reordered and multiplied by `scale`: the root of the block's
    weight times one factor for each group, which keeps the overlap map simple. Its cost is divided by `unit`.
    """

    def __init__(self, program: Program, workers: Workers | None = None) -> None:
        _check(program)
        self.program, self.cones = program, Cones(program, workers or Workers())
        self._eliminate_equalities()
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
        self.constant = self.scale * program.constant[self.cones.order] + matrix @ self.origin
        cost = self.project(self.project(np.asarray(program.cost, dtype=float)))
        if norm(cost) <= 1e-14 * norm(program.cost):
            cost = np.zeros_like(cost)
        self.unit = norm(cost) or 1.0
        self.cost = cost / self.unit
        self.offset = float(program.offset + program.cost @ self.origin)

    def _eliminate_equalities(self) -> None:
        program = self.program
        rows = sp.csr_array(program.equalities, dtype=float, copy=True)
        lengths = row_norms(rows)
        self._row_scale = 1 / np.where(lengths > 0, lengths, 1.0)
        rows.data = rows.data * np.repeat(self._row_scale, np.diff(rows.indptr))
        targets = self._row_scale * program.targets
        self._kept = independent_rows(rows)
        self.null_space = NullSpace(rows[self._kept])
        self.project = self.null_space.reduce
        self.origin = self.null_space.point(targets[self._kept])
        self.inconsistency = norm(rows @ self.origin - targets) / (1 + norm(targets))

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
        return self.project(y - self.origin), dual[self.cones.order] / (self.scale * self.unit)

    def outward(self, v: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The program's y, X and multipliers."""
        packed, multipliers = np.empty(self.cones.length), np.zeros(len(self._row_scale))
        packed[self.cones.order] = dual * self.scale * self.unit
        multipliers[self._kept] = self.null_space.multipliers(self.program.cost - self.unit * self.adjoint(dual))
        return self.origin + v, packed, multipliers * self._row_scale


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
    if not all(block.weight > 0 for block in program.blocks):
        raise InputError("the weight of every block must be positive")
