"""A Program brought to the standard form that the methods and the certificate work on, and the way back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError
from rdmcvx.sdp.kernels.cones import Cones
from rdmcvx.sdp.kernels.equalities import Equalities
from rdmcvx.sdp.kernels.equilibration import equilibrate
from rdmcvx.sdp.kernels.linear import NullSpace, norm
from rdmcvx.sdp.kernels.scaled_operators import ScaledOperators
from rdmcvx.sdp.kernels.standard_form import SparseMap, StandardForm
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.program.duals import Dual
from rdmcvx.sdp.program.operators import explicit_part, operators_of
from rdmcvx.sdp.tolerances import DEPENDENT, LARGEST_DATUM

# A cost that the projection shrinks by this factor was a combination of the equalities, and what is left is rounding.
_CONSTANT_COST = 1e-14


class Point(NamedTuple):
    """A point of a `ScaledProgram`: v in the null space, the packed X, and the R of each operator block's X = R R^T."""

    v: np.ndarray
    dual: np.ndarray
    factors: tuple[np.ndarray, ...] = ()

    @property
    def largest_entry(self) -> float:
        """NaN if any entry is."""
        return float(np.max([np.abs(part).max(initial=0) for part in (self.v, self.dual, *self.factors)]))


class OriginalPoint(NamedTuple):
    """A point of a `Program`: y, X, and the multipliers of the equalities."""

    y: np.ndarray
    dual: Dual
    multipliers: np.ndarray


class LimitedVariables(NamedTuple):
    """The norm of y[numbers] is at most `radius`."""

    numbers: np.ndarray
    radius: float


class ScaledProgram(StandardForm):
    """The standard form of a Program.

    Four changes lead there. The program is equilibrated, if it needs that. Its y becomes `origin` + v, which removes
    the targets. Its blocks are sorted and scaled, and its cost is projected and scaled to unit norm.

    The blocks that share the label `Block.group` make up one *condition*. Each block is scaled by the root of its
    weight times one factor for its condition, since that keeps the overlap map simple.

    Attributes:
        original: The program as it was given.
        program: The equilibrated program, to which y refers here. It has no operator blocks.
        operators: Those blocks, if there are any. They are not scaled, and only the low-rank method handles them.
        equalities: Its equalities.
        origin: Their shortest solution.
        matrix: The scaled map A, as a sparse matrix.
        uncentred_constant: The scaled blocks at y = 0, where `constant` has them at v = 0.
        typical_column: The root mean square of the norms of A's columns.
        energy_unit: The energy that a change of 1 in cost . v stands for.
        offset: The energy at v = 0.
        conditions: The number of conditions.
        condition_of_row: The condition of each row.
        trace_weight: For each row, its factor in the weighted trace of its condition.
        limited: The sets of variables that balls limit. No two overlap.
        free: Which variables no ball limits.
        radius: A limit on the norm of all the other variables.

    Raises:
        InputError: If the program's shapes do not fit, or its numbers cannot be computed with.
    """

    def __init__(self, original: Program, workers: Workers | None = None) -> None:
        explicit = explicit_part(original)
        _check_shapes(explicit)
        _check_numbers(explicit)
        self.original = original
        self._equilibrated = equilibrate(explicit)
        self.program = program = self._equilibrated.program
        cones = Cones(program, workers or Workers())
        self.equalities = Equalities(program)
        self.origin = self.equalities.origin
        self.limited, self.free = _disjoint_balls(program)
        self.radius = math.hypot(*(ball.radius for ball in self.limited))
        operators = operators_of(original)
        self.operators = ScaledOperators(operators, self.origin, cones.workers) if operators else None

        labels = dict.fromkeys(block.group for block in program.blocks)
        condition_of_label = {label: number for number, label in enumerate(labels)}
        self.conditions = len(labels)
        condition_of_block = np.array([condition_of_label[block.group] for block in program.blocks], dtype=int)
        self.condition_of_row = condition_of_block[cones.block_of_row]

        self.matrix = sp.csr_array(program.matrix, dtype=float)[cones.permutation]
        weight = np.array([block.weight for block in program.blocks], dtype=float)[cones.block_of_row]
        row_scale = _unit_mean_square(self.matrix, cones, weight, _scaling_sets(program, cones, self.condition_of_row))
        self.trace_weight = weight / row_scale
        self._entry_scale = row_scale[cones.row_of_entry]
        _scale_in_place(self.matrix, self._entry_scale)
        self.typical_column = norm(self.matrix.data) / math.sqrt(max(program.variables, 1))
        self.uncentred_constant = self._entry_scale * program.constant[cones.permutation]

        cost = _projected_cost(program, self.equalities.null_space)
        self.energy_unit = norm(cost) or 1.0
        self.offset = float(program.offset + program.cost @ self.origin)
        super().__init__(
            cones=cones,
            null_space=self.equalities.null_space,
            block_map=SparseMap(self.matrix, cones.workers),
            constant=self.uncentred_constant + self.matrix @ self.origin,
            cost=cost / self.energy_unit,
            balls=program.balls,
        )

    @property
    def rescaled(self) -> bool:
        """Whether equilibration changed the program."""
        return self.program is not explicit_part(self.original)

    @property
    def contradictory(self) -> bool:
        """Whether the equalities have no solution, or clearly none within the balls."""
        return self.equalities.conflicting or (not self.free.any() and norm(self.origin) > 2 * self.radius)

    @property
    def highest_energy(self) -> float:
        """No point within the balls has more."""
        if self.free.any():
            return math.inf
        return self.offset + self.energy_unit * norm(self.cost) * (self.radius + norm(self.origin))

    def energy(self, v: np.ndarray) -> float:
        return self.offset + self.energy_unit * float(self.cost @ v)

    def zero(self) -> Point:
        """The origin, with X = 0."""
        return Point(np.zeros(self.variables), np.zeros(self.cones.length))

    def from_original(self, y: np.ndarray, dual: np.ndarray, columns: Sequence[np.ndarray] = ()) -> Point:
        """A point of the original program in this form: its packed X and the R of its operator blocks.

        y is moved onto the equalities.
        """
        y = y / self._equilibrated.variables
        dual = dual / self._equilibrated.entries
        scaled_dual = dual[self.cones.permutation] / (self._entry_scale * self.energy_unit)
        factors = tuple(part / math.sqrt(self.energy_unit) for part in columns)
        return Point(self.project(y - self.origin), scaled_dual, factors)

    def to_original(self, point: Point) -> OriginalPoint:
        """The point of the original program, with the multipliers that fit X best."""
        packed = np.empty(self.cones.length)
        packed[self.cones.permutation] = point.dual * self._entry_scale * self.energy_unit
        columns = tuple(part * math.sqrt(self.energy_unit) for part in point.factors)
        adjoint = self.adjoint(point.dual)
        if self.operators:
            adjoint += self.operators.core_map.adjoint(self.operators.factors(point.factors).cores)
        multipliers, _ = self.equalities.decompose(self.program.cost - self.energy_unit * adjoint)
        return OriginalPoint(
            y=self._equilibrated.variables * (self.origin + point.v),
            dual=Dual.of(self.original, self._equilibrated.entries * packed, columns),
            multipliers=self._equilibrated.equalities * self.equalities.row_scale * multipliers,
        )


def _disjoint_balls(program: Program) -> tuple[list[LimitedVariables], np.ndarray]:
    """Give each variable to the first ball that holds it. Also returns which variables are in none."""
    free = np.ones(program.variables, dtype=bool)
    limited = []
    for ball in program.balls:
        if ball.radius < math.inf:
            limited.append(LimitedVariables(ball.start + np.flatnonzero(free[ball.start : ball.stop]), ball.radius))
            free[ball.start : ball.stop] = False
    return limited, free


def _scaling_sets(program: Program, cones: Cones, condition_of_row: np.ndarray) -> np.ndarray:
    """For each row, a number that it shares with the rows that are scaled together with it.

    Those are the rows of its condition. But a matrix without a label stands alone, and so does each linear inequality
    whose condition has no matrices.
    """
    blocks = program.blocks
    labels_of_matrices = {block.group for block in blocks if block.group and not block.diagonal}
    with_condition = np.array([block.group in labels_of_matrices for block in blocks], dtype=bool)[cones.block_of_row]
    linear = np.array([block.diagonal for block in blocks], dtype=bool)[cones.block_of_row]
    # There are no more conditions than blocks, so the three ranges of numbers do not meet.
    own_block = len(blocks) + cones.block_of_row
    own_row = 2 * len(blocks) + np.arange(cones.total_order)
    return np.where(with_condition, condition_of_row, np.where(linear, own_row, own_block))


def _unit_mean_square(matrix: sp.csr_array, cones: Cones, weight: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """A factor for each row: the root of its weight, times what gives the lines of A in its set unit mean square."""
    squares = np.asarray(matrix.multiply(matrix).sum(axis=1))
    set_of_entry = sets[cones.row_of_entry]
    total = np.bincount(set_of_entry, weight[cones.row_of_entry] * squares)
    count = np.bincount(set_of_entry, squares > 0)
    mean = np.divide(total, count, out=np.ones(len(total)), where=total > DEPENDENT**2)
    return np.sqrt(weight / mean[sets])


def _scale_in_place(matrix: sp.csr_array, factors: np.ndarray) -> None:
    """Multiply each line by its factor, and shorten the indices, which makes products faster."""
    matrix.data *= np.repeat(factors, np.diff(matrix.indptr))
    if matrix.nnz <= np.iinfo(np.int32).max:
        matrix.indices = matrix.indices.astype(np.int32)
        matrix.indptr = matrix.indptr.astype(np.int32)


def _projected_cost(program: Program, null_space: NullSpace) -> np.ndarray:
    cost = null_space.remainder(np.asarray(program.cost, dtype=float))
    cost = null_space.remainder(cost)  # The second pass removes the error of the first.
    return np.zeros_like(cost) if norm(cost) <= _CONSTANT_COST * norm(program.cost) else cost


def _check_shapes(program: Program) -> None:
    length = sum(block.length for block in program.blocks)
    shapes = {
        "matrix": (length, program.variables),
        "constant": (length,),
        "equalities": (len(program.targets), program.variables),
    }
    for name, shape in shapes.items():
        if getattr(program, name).shape != shape:
            raise InputError(f"the program's {name} has shape {getattr(program, name).shape}, and needs {shape}")


def _check_numbers(program: Program) -> None:
    offset = np.array(program.offset)
    data = [program.cost, offset, program.constant, program.targets, program.matrix.data, program.equalities.data]
    if not all(np.isfinite(part).all() for part in data):
        raise InputError("the program holds a number that is not finite")
    largest = max(np.abs(part).max(initial=0) for part in data)
    if largest > LARGEST_DATUM:
        raise InputError(f"the program holds the number {largest:.1e}, and {LARGEST_DATUM:g} is the most: change units")
    if not all(block.weight > 0 for block in program.blocks):
        raise InputError("the weight of every block must be positive")
