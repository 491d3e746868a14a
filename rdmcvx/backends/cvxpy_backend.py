"""A Program as an ordinary cvxpy.Problem, and the way back."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rdmcvx.backends.dispatch import certify
from rdmcvx.backends.records import Solution
from rdmcvx.errors import InputError
from rdmcvx.program import Block, Program, triangle

EQUALITIES = "equalities"


def _unpacking(size: int) -> sp.csr_array:
    """The map from a packed matrix to all its entries. Its transpose packs the symmetric part."""
    rows, columns, scale = triangle(size)
    half = np.where(rows == columns, 0.5, 1 / scale)
    where = np.concatenate([rows * size + columns, columns * size + rows]), np.tile(np.arange(len(rows)), 2)
    return sp.csr_array((np.tile(half, 2), where), shape=(size * size, len(rows)))


@dataclass(frozen=True, eq=False)
class Lowering:
    """`problem` minimises the energy over `y`. `blocks` and `constraints` are named as the program's blocks are;
    `constraints` also holds "equalities"."""

    program: Program
    problem: cp.Problem
    y: cp.Variable
    blocks: dict[str, cp.Expression]
    constraints: dict[str, cp.Constraint]
    _names: tuple[str, ...]

    def point(self) -> tuple[np.ndarray, np.ndarray]:
        """y and the packed X of the last solve; zero where the solver gave nothing."""
        duals = [np.zeros(0)]
        for name, block in zip(self._names, self.program.blocks, strict=True):
            duals.append(_packed_dual(self.constraints.get(name), block))
        y = np.zeros(self.y.size) if self.y.value is None else np.asarray(self.y.value, dtype=float)
        return y[: self.program.variables], np.concatenate(duals)

    def solution(self, problem: cp.Problem | None = None, tol: float = 1e-6) -> Solution:
        """Read back `problem` (by default our own) after it was solved, and certify it.

        The certificate is always about the least energy under that problem's constraints. With another objective
        the bound still holds, and the status is "optimal" only if the point happens to minimise the energy too.
        """
        began, problem = time.perf_counter(), self.problem if problem is None else problem
        if not isinstance(problem, cp.Problem):
            raise InputError(f"expected a cvxpy.Problem, not {type(problem).__name__}")
        if problem.status is None:
            raise InputError("the CVXPY problem has not been solved: call its solve method first")
        if self.program.variables and not any(variable is self.y for variable in problem.variables()):
            raise InputError("the CVXPY problem does not contain this model's variables")
        stats = problem.solver_stats
        name = str(stats.solver_name).lower() if stats else "cvxpy"
        y, dual = self.point()
        extension = _Extension(self, problem, y, dual)
        found = certify(extension.program, extension.y, extension.dual, tol, solver=name)
        status = found.status
        if problem.status in (cp.INFEASIBLE, cp.UNBOUNDED):
            status = str(problem.status)
        elif status == "optimal" and not extension.faithful:
            status = "inaccurate"
        multipliers = np.zeros(len(self.program.targets))
        multipliers[: extension.own_equalities] = found.multipliers[: extension.own_equalities]
        seconds = time.perf_counter() - began + float(stats and stats.solve_time or 0.0)
        iterations = int(stats and stats.num_iters or 0)
        return replace(
            found,
            y=found.y[: len(y)],
            dual=dual * extension.kept,
            multipliers=multipliers,
            status=status,
            iterations=iterations,
            seconds=seconds,
            history=tuple(replace(row, iteration=iterations, seconds=seconds) for row in found.history),
            blocks=self.program.blocks,
        )


def _packed_dual(constraint: Any, block: Block) -> np.ndarray:
    value = None if constraint is None else constraint.dual_value
    if isinstance(value, list):  # a second-order cone: the multiplier of |x| <= t is that of t
        value = value[0]
    if value is None or not np.isfinite(value).all():
        return np.zeros(block.length)
    entries = np.ravel(value, order="F")
    return entries if block.diagonal else _unpacking(block.size).T @ entries


def lower(program: Program) -> Lowering:
    """The program in CVXPY."""
    y = cp.Variable(max(program.variables, 1), name="y")  # CVXPY has no empty variable

    def affine(matrix: sp.csr_array, constant: np.ndarray) -> cp.Expression:
        return (sp.csr_matrix(matrix) if program.variables else np.zeros((len(constant), 1))) @ y + constant

    blocks: dict[str, cp.Expression] = {}
    constraints: dict[str, cp.Constraint] = {}
    names = []
    for number, (block, where) in enumerate(zip(program.blocks, program.slices, strict=True)):
        name = f"{block.name} #{number}" if block.name in blocks or block.name == EQUALITIES else block.name
        names.append(name)
        if not block.size:
            continue
        if block.diagonal:
            blocks[name] = affine(program.matrix[where], program.constant[where])
            constraints[name] = blocks[name] >= 0
        else:
            spread = _unpacking(block.size)
            entries = affine(spread @ program.matrix[where], spread @ program.constant[where])
            blocks[name] = cp.reshape(entries, (block.size, block.size), order="F")
            constraints[name] = blocks[name] >> 0
    if len(program.targets):
        constraints[EQUALITIES] = affine(program.equalities, -program.targets) == 0
    energy = (program.cost if program.variables else np.zeros(1)) @ y + program.offset
    problem = cp.Problem(cp.Minimize(energy), list(constraints.values()))
    return Lowering(program, problem, y, blocks, constraints, tuple(names))


class _Extension:
    """A user's problem as a Program over all its variables, with its solved point.

    A convex constraint becomes its tangent at that point, and one without a tangent is left out. Both only relax the
    problem, so the bound holds. `faithful` says that nothing was left out.
    """

    def __init__(self, lowering: Lowering, problem: cp.Problem, y: np.ndarray, dual: np.ndarray) -> None:
        own, present = lowering.program, {constraint.id for constraint in problem.constraints}
        ours = {constraint.id for constraint in lowering.constraints.values()}
        kept = [
            name not in lowering.constraints or lowering.constraints[name].id in present for name in lowering._names
        ]
        self.kept = np.repeat(np.array(kept, dtype=bool), [block.length for block in own.blocks])
        has_equalities = EQUALITIES in lowering.constraints and lowering.constraints[EQUALITIES].id in present
        self.own_equalities = len(own.targets) * has_equalities
        others = [v for v in problem.variables() if v is not lowering.y and not v.is_complex()]
        self._variables = [lowering.y, *others] if own.variables else others
        values = [np.zeros(v.size) if v.value is None else np.ravel(v.value, order="F") for v in others]
        self.y = np.concatenate([y, *values])

        def widened(matrix: sp.csr_array) -> sp.csr_array:
            return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], len(self.y)))

        self._blocks = [block for block, keep in zip(own.blocks, kept, strict=True) if keep]
        self._cones = [(widened(own.matrix[self.kept]), own.constant[self.kept], dual[self.kept])]
        self._equalities = [(widened(own.equalities[: self.own_equalities]), own.targets[: self.own_equalities])]
        self.faithful = lowering.y.value is not None or not own.variables
        if self.faithful:
            extra = [constraint for constraint in problem.constraints if constraint.id not in ours]
            for constraint in [*extra, *(limit for variable in others for limit in variable.domain)]:
                self.faithful &= self._add(constraint)
        matrices, constants, duals = zip(*self._cones, strict=True)
        rows, targets = zip(*self._equalities, strict=True)
        self.dual = np.concatenate(duals)
        self.program = Program(
            np.pad(own.cost, (0, len(self.y) - len(y))),
            own.offset,
            tuple(self._blocks),
            sp.csr_array(sp.vstack(matrices)),
            np.concatenate(constants),
            sp.csr_array(sp.vstack(rows)),
            np.concatenate(targets),
            own.balls if ours <= present else (),
        )

    def _tangent(self, expression: cp.Expression) -> tuple[sp.csr_array, np.ndarray] | None:
        """The matrix and constant of the expression's tangent, with entries in column order."""
        if any(leaf.is_complex() for leaf in (expression, *expression.variables())) or not self._variables:
            return None
        try:
            gradients = expression.grad
        except NotImplementedError:
            return None
        parts = [gradients.get(v, sp.csr_array((v.size, expression.size))) for v in self._variables]
        if any(part is None for part in parts):
            return None
        matrix = sp.csr_array(sp.vstack([sp.csr_array(p if sp.issparse(p) else np.atleast_2d(p)) for p in parts]).T)
        constant = np.ravel(np.asarray(expression.value, dtype=float), order="F") - matrix @ self.y
        return (matrix, constant) if math.isfinite(constant.sum()) else None

    def _add(self, constraint: Any) -> bool:
        kinds = cp.constraints
        if isinstance(constraint, kinds.SOC):
            expression = constraint.args[0] - cp.norm(constraint.args[1], 2, axis=constraint.axis)
        elif isinstance(constraint, kinds.Inequality | kinds.NonPos):
            expression = -constraint.expr
        elif isinstance(constraint, kinds.Equality | kinds.Zero | kinds.NonNeg | kinds.PSD):
            expression = constraint.expr
        else:
            return False
        semidefinite = isinstance(constraint, kinds.PSD)
        if not constraint.is_dcp() or (semidefinite and expression.ndim != 2):
            return False
        if (tangent := self._tangent(expression)) is None:
            return False
        matrix, constant = tangent
        if isinstance(constraint, kinds.Equality | kinds.Zero):
            self._equalities.append((matrix, -constant))
            return True
        name = f"constraint {constraint.id}"
        block = Block(name, expression.shape[0] if semidefinite else expression.size, 1.0, not semidefinite, name)
        if semidefinite:
            packing = _unpacking(block.size).T
            matrix, constant = sp.csr_array(packing @ matrix), packing @ constant
        self._blocks.append(block)
        self._cones.append((matrix, constant, _packed_dual(constraint, block)))
        return True
