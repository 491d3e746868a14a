"""A Program as an ordinary cvxpy.Problem, and the way back."""

from __future__ import annotations

import math
import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError, memory_limit
from rdmcvx.sdp.adapters.added_variables import implied_balls, without_idle_rows
from rdmcvx.sdp.adapters.cone_form import (
    Cone,
    best_multipliers,
    canonical_cones,
    nearest_point,
    supporting_planes,
    widened,
)
from rdmcvx.sdp.adapters.external import require_mosek
from rdmcvx.sdp.control.records import Settings, Solution
from rdmcvx.sdp.dispatch import certify, solve
from rdmcvx.sdp.program import Block, Program, triangle
from rdmcvx.sdp.status import Status

EQUALITIES = "equalities"
# Clarabel factorises a dense matrix over the entries of each block. Beyond this order it takes minutes.
_LARGEST_FOR_CLARABEL = 60
_BYTES_PER_PAIR_OF_ENTRIES = 50
# Density matrices have elements of order 1, so a force left unbalanced costs the bound about this times its norm.
_TYPICAL_DISTANCE = 1.0
# Our own search for a ray gets this many times the seconds of the solver that claimed one, and at least this many.
_RAY_PATIENCE = 10.0


def licensed_problem(objective: cp.Minimize | cp.Maximize, constraints: list[cp.Constraint]) -> cp.Problem:
    """A plain `cvxpy.Problem` whose default solver is never a MOSEK that has no licence."""
    problem: Any = cp.Problem(objective, constraints)
    problem.solve = partial(_solve_licensed, problem)
    return problem


def _solve_licensed(problem: cp.Problem, *args: Any, **options: Any) -> Any:
    """As `cvxpy.Problem.solve`. In place of such a MOSEK it takes Clarabel, or SCS if the blocks are large."""
    named = (args and args[0]) or any(options.get(key) for key in ("solver", "solver_path", "method"))
    if named or not _mosek_lacks_licence():
        return cp.Problem.solve(problem, *args, **options)
    options.pop("solver", None)
    orders = [c.shape[0] for c in problem.constraints if isinstance(c, cp.constraints.PSD)]
    solver = cp.CLARABEL if max(orders, default=0) <= _LARGEST_FOR_CLARABEL else cp.SCS
    return cp.Problem.solve(problem, solver, *args[1:], **options)


def _mosek_lacks_licence() -> bool:
    if cp.MOSEK not in cp.installed_solvers():
        return False
    try:
        require_mosek()
    except InputError:
        return True
    return False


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
        The solver's "infeasible" or "unbounded" counts only with a ray that the certificate accepts.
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
        claim = str(problem.status).removesuffix("_inaccurate")
        if problem.status in cp.settings.INF_OR_UNB and found.status != claim:
            # CVXPY passes on no primal ray, and a dual one only from some solvers.
            patience = _RAY_PATIENCE * max(1.0, float(stats and stats.solve_time or 0.0))
            searched = solve(extension.program, "auto", Settings(tol=tol, time_limit=patience))
            if searched.status in ("infeasible", "unbounded"):
                found = replace(searched, solver=name, choice="")
        if found.status == "inaccurate" and extension.program is not extension.bare:
            # Added variables that nothing limits can spoil the bound, but the one without them still holds.
            bare = certify(extension.bare, y, dual[extension.kept], tol, solver=name)
            found = replace(found, lower_bound=max(found.lower_bound, bare.lower_bound))
        status = found.status
        if status == "optimal" and not extension.has_feasible_point:
            status = Status.INACCURATE
        if status == "unbounded" and not extension.is_exact:
            status = Status.INACCURATE
        if status == "infeasible":
            dual[extension.kept] = found.dual[: np.count_nonzero(extension.kept)]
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
    """A user's problem as a `program` over all its variables, with the solved point `y` and `dual`.

    A curved cone becomes some of its supporting planes, and a constraint without a cone form is left out. Both only
    relax the problem, so the bound holds. `is_exact` says that neither happened, and `has_feasible_point` that `y`
    obeys what was relaxed. If the solver claimed that the problem is infeasible, `dual` is its ray.
    `bare` is the program without the added constraints.
    """

    def __init__(self, lowering: Lowering, problem: cp.Problem, y: np.ndarray, dual: np.ndarray) -> None:
        own = lowering.program
        present = {constraint.id for constraint in problem.constraints}
        ours = {constraint.id for constraint in lowering.constraints.values()}
        kept = [
            name not in lowering.constraints or lowering.constraints[name].id in present for name in lowering._names
        ]
        self.kept = np.repeat(np.array(kept, dtype=bool), [block.length for block in own.blocks])
        has_equalities = EQUALITIES in lowering.constraints and lowering.constraints[EQUALITIES].id in present
        self.own_equalities = len(own.targets) * has_equalities
        self.program = self.bare = replace(
            own,
            blocks=tuple(block for block, keep in zip(own.blocks, kept, strict=True) if keep),
            matrix=own.matrix[self.kept],
            constant=own.constant[self.kept],
            equalities=own.equalities[: self.own_equalities],
            targets=own.targets[: self.own_equalities],
            balls=own.balls if ours <= present else (),
        )
        self.y = y
        self.dual = dual[self.kept]
        self.is_exact = True
        self.has_feasible_point = problem.status in cp.settings.SOLUTION_PRESENT
        self._own_variables = lowering.y
        self._is_ray = problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)

        remaining = []
        for constraint in problem.constraints:
            if constraint.id in ours or self._add_reported(constraint):
                continue
            if not constraint.is_dcp():
                self._leave_out("a constraint that is not convex")
            elif any(v.attributes["boolean"] or v.attributes["integer"] for v in constraint.variables()):
                self._leave_out("a constraint on integer variables")
            else:
                remaining.append(constraint)
        if remaining:
            self._add_recovered(remaining)

    def _leave_out(self, what: str) -> None:
        warnings.warn(f"the lower bound does not use {what}, and is looser for it", stacklevel=2)
        self.is_exact = self.has_feasible_point = False

    def _add_reported(self, constraint: cp.Constraint) -> bool:
        """Add a real matrix inequality in y alone, which may be large, with the multiplier that CVXPY reports."""
        if not isinstance(constraint, cp.constraints.PSD) or constraint.expr.ndim != 2 or constraint.expr.is_complex():
            return False
        if {variable.id for variable in constraint.variables()} != {self._own_variables.id} or not constraint.is_dcp():
            return False
        cones = canonical_cones([constraint], self._own_variables)
        if [(cone.kind, cone.matrix.shape[1]) for cone in cones] != [("semidefinite", self.program.variables)]:
            return False
        self._append(cones, [_packed_dual(constraint, Block("", int(cones[0].shape)))])
        return True

    def _add_recovered(self, constraints: list[cp.Constraint]) -> None:
        """Add any convex constraints, and find their auxiliary variables and multipliers."""
        try:
            cones = canonical_cones(constraints, self._own_variables)
        except cp.SolverError:
            self._leave_out("the added constraints, for which CVXPY has no standard cone form")
            return
        if not cones:
            return
        pairs_of_entries = sum(len(cone.constant) ** 2 for cone in cones if cone.kind == "semidefinite")
        if _BYTES_PER_PAIR_OF_ENTRIES * pairs_of_entries > memory_limit():
            self._leave_out("the added constraints, whose matrices are too large to recover their multipliers")
            return
        program = self.program
        width = cones[0].matrix.shape[1]
        centre = np.pad(self.y, (0, self._own_variables.size - len(self.y)))
        with_equalities = [*cones, Cone("zero", widened(program.equalities, width), -program.targets)]
        nearest = nearest_point(with_equalities, centre)
        if nearest.infeasible:  # the added constraints contradict the equalities or each other
            multipliers = nearest.multipliers
            self.dual = np.zeros_like(self.dual)
            self.y = np.pad(self.y, (0, width - len(self.y)))
        else:
            multipliers = self._multipliers(with_equalities, nearest.x[: len(centre)])
            self.y = nearest.x
        self.has_feasible_point &= nearest.solved
        self._append(cones, multipliers[: len(cones)])
        self.program, needed = without_idle_rows(self.program, program.variables)
        self.dual = self.dual[needed]
        self.program = replace(self.program, balls=program.balls + implied_balls(self.program, program.variables))

    def _multipliers(self, cones: list[Cone], centre: np.ndarray) -> list[np.ndarray]:
        """The multipliers that complete `dual`: to a dual point, or to a ray, which has no cost to balance."""
        program = self.program
        force = -program.adjoint(self.dual)
        radius = _TYPICAL_DISTANCE
        if self._is_ray:  # it must hold wherever y can be
            radius += float(np.linalg.norm(centre)) + math.hypot(*(ball.radius for ball in program.balls))
        else:
            force += program.cost
        size = float(np.linalg.norm(force)) or 1.0
        return [size * part for part in best_multipliers(cones, force / size, centre, radius)]

    def _append(self, cones: list[Cone], multipliers: list[np.ndarray]) -> None:
        program = self.program
        width = len(self.y)
        blocks = list(program.blocks)
        matrices = [widened(program.matrix, width)]
        constants = [program.constant]
        duals = [self.dual]
        equalities = [widened(program.equalities, width)]
        targets = [program.targets]
        for (kind, matrix, constant, shape), multiplier in zip(cones, multipliers, strict=True):
            if kind == "zero":
                equalities.append(matrix)
                targets.append(-constant)
                continue
            if kind not in ("linear", "semidefinite"):
                planes, multiplier = supporting_planes(Cone(kind, matrix, constant, shape), multiplier)
                matrix = planes @ matrix
                constant = planes @ constant
                self.is_exact = False
            name = f"added constraint {len(blocks)}"
            diagonal = kind != "semidefinite"
            blocks.append(Block(name, len(constant) if diagonal else int(shape), diagonal=diagonal, group=name))
            matrices.append(matrix)
            constants.append(constant)
            duals.append(multiplier)
        self.dual = np.concatenate(duals)
        self.program = replace(
            program,
            cost=np.pad(program.cost, (0, width - program.variables)),
            blocks=tuple(blocks),
            matrix=sp.vstack(matrices, format="csr"),
            constant=np.concatenate(constants),
            equalities=sp.vstack(equalities, format="csr"),
            targets=np.concatenate(targets),
        )
