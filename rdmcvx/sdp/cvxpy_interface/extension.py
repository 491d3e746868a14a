"""A user's CVXPY problem as a Program again, so that the certificate can judge its solution.

A curved cone becomes some of its supporting planes, and a constraint without a cone form is left out. Both only relax
the problem, so a lower bound on the Program holds for it.
"""

from __future__ import annotations

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import memory_limit, warn
from rdmcvx.sdp.adapters.cvxpy_form import EQUALITIES, CvxpyForm, packed_dual
from rdmcvx.sdp.cvxpy_interface.added_variables import implied_balls
from rdmcvx.sdp.cvxpy_interface.cone_form import (
    CURVED,
    Cone,
    Kind,
    best_multipliers,
    canonical_cones,
    nearest_point,
    supporting_planes,
    widened,
)
from rdmcvx.sdp.program import Block, Program

# What Clarabel needs to recover the multiplier of a matrix inequality.
_BYTES_PER_PAIR_OF_ENTRIES = 50
# Density matrices have elements of order 1, so a residual that is left costs the bound about this times its norm.
_TYPICAL_DISTANCE = 1.0


class Extension:
    """A solved problem that was made from the parts of `form`.

    Attributes:
        program: Its constraints, over the program's variables and then the added ones, with the energy as the cost.
        y: The solved point of that program.
        dual: Its packed X, or its ray if the solver claimed that the problem is infeasible.
        bare: The program with only those of its own constraints that the problem kept.
        kept_entries: Which of the program's packed entries those are.
        is_exact: Whether nothing was relaxed.
        has_feasible_point: Whether `y` also obeys what was relaxed.
    """

    def __init__(self, form: CvxpyForm, problem: cp.Problem) -> None:
        self._own_variables = form.y
        self._dual_is_ray = problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
        self.is_exact = True
        self.has_feasible_point = problem.status in cp.settings.SOLUTION_PRESENT
        self.bare, self.kept_entries = _without_dropped_constraints(form, problem)
        self.program = self.bare
        self.y, dual = form.point()
        self.dual = dual[self.kept_entries]

        own = {constraint.id for constraint in form.constraints.values()}
        added = [constraint for constraint in problem.constraints if constraint.id not in own]
        to_recover = []
        for constraint in added:
            cone = self._plain_matrix_inequality(constraint)
            if cone is not None:  # It may be large, so it gets the multiplier that CVXPY reports.
                self._append([cone], [packed_dual(constraint, Block("", cone.order))])
            elif not constraint.is_dcp():
                self._leave_out("a constraint that is not convex")
            elif any(v.attributes["boolean"] or v.attributes["integer"] for v in constraint.variables()):
                self._leave_out("a constraint on integer variables")
            else:
                to_recover.append(constraint)
        cones = self._recoverable_cones(to_recover)
        if cones:
            self._append_recovered(cones)

    def _leave_out(self, what: str) -> None:
        warn(f"the lower bound does not use {what}, and is looser for it")
        self.is_exact = False
        self.has_feasible_point = False

    def _plain_matrix_inequality(self, constraint: cp.Constraint) -> Cone | None:
        """The cone of a real, affine matrix inequality in y alone, and None for any other constraint."""
        if not isinstance(constraint, cp.constraints.PSD) or constraint.expr.ndim != 2 or constraint.expr.is_complex():
            return None
        if {variable.id for variable in constraint.variables()} != {self._own_variables.id} or not constraint.is_dcp():
            return None
        cones = canonical_cones([constraint], self._own_variables)
        if len(cones) == 1 and cones[0].kind == Kind.SEMIDEFINITE and cones[0].width == self.program.variables:
            return cones[0]
        return None

    def _recoverable_cones(self, constraints: list[cp.Constraint]) -> list[Cone]:
        """The cones of convex constraints, or none if they must be left out."""
        if not constraints:
            return []
        try:
            cones = canonical_cones(constraints, self._own_variables)
        except cp.SolverError:
            self._leave_out("the added constraints, for which CVXPY has no standard cone form")
            return []
        pairs_of_entries = sum(len(cone.constant) ** 2 for cone in cones if cone.kind == Kind.SEMIDEFINITE)
        if _BYTES_PER_PAIR_OF_ENTRIES * pairs_of_entries > memory_limit():
            self._leave_out("the added constraints, whose matrices are too large to recover their multipliers")
            return []
        return cones

    def _append_recovered(self, cones: list[Cone]) -> None:
        """Add cones whose auxiliary variables and multipliers CVXPY does not report, and find those."""
        before = self.program
        width = cones[0].width
        solved_y = np.pad(self.y, (0, self._own_variables.size - len(self.y)))
        with_equalities = [*cones, Cone(Kind.ZERO, widened(before.equalities, width), -before.targets)]
        nearest = nearest_point(with_equalities, solved_y)
        if nearest.infeasible:  # The added constraints contradict the equalities or each other.
            multipliers = nearest.multipliers
            self.dual = np.zeros_like(self.dual)
            self.y = np.pad(self.y, (0, width - len(self.y)))
        else:
            multipliers = self._completing_multipliers(with_equalities, nearest.x[: len(solved_y)])
            self.y = nearest.x
        self.has_feasible_point &= nearest.solved
        self._append(cones, multipliers[: len(cones)])
        self.program = replace(self.program, balls=before.balls + implied_balls(self.program, before.variables))

    def _completing_multipliers(self, cones: list[Cone], centre: np.ndarray) -> list[np.ndarray]:
        """The multipliers that complete `dual`: to a dual point, or to a ray, which has no cost to balance."""
        program = self.program
        residual = -program.adjoint(self.dual)
        radius = _TYPICAL_DISTANCE
        if self._dual_is_ray:  # It must hold wherever y can be.
            radius += float(np.linalg.norm(centre)) + math.hypot(*(ball.radius for ball in program.balls))
        else:
            residual += program.cost
        size = float(np.linalg.norm(residual)) or 1.0
        return [size * multiplier for multiplier in best_multipliers(cones, residual / size, centre, radius)]

    def _append(self, cones: list[Cone], multipliers: list[np.ndarray]) -> None:
        """Add cones over all the variables of `y` to the program, and their multipliers to `dual`."""
        equalities = []
        inequalities = []
        duals = [self.dual]
        for cone, multiplier in zip(cones, multipliers, strict=True):
            if cone.kind == Kind.ZERO:
                equalities.append(cone)
                continue
            if cone.kind in CURVED:
                planes, multiplier = supporting_planes(cone, multiplier)
                cone = Cone(Kind.LINEAR, planes @ cone.matrix, planes @ cone.constant)
                self.is_exact = False
            inequalities.append(cone)
            duals.append(multiplier)
        self.dual = np.concatenate(duals)
        self.program = _with_cones(self.program, equalities, inequalities, len(self.y))


def _without_dropped_constraints(form: CvxpyForm, problem: cp.Problem) -> tuple[Program, np.ndarray]:
    """The program with those of its constraints that the problem has, and which packed entries it keeps."""
    program = form.program
    present = {constraint.id for constraint in problem.constraints}
    dropped = {name for name, constraint in form.constraints.items() if constraint.id not in present}
    kept_blocks = np.array([name not in dropped for name in form.names], dtype=bool)
    kept_entries = np.repeat(kept_blocks, [block.length for block in program.blocks])
    equalities = slice(0) if EQUALITIES in dropped else slice(None)
    bare = replace(
        program,
        blocks=tuple(block for block, kept in zip(program.blocks, kept_blocks, strict=True) if kept),
        matrix=program.matrix[kept_entries],
        constant=program.constant[kept_entries],
        equalities=program.equalities[equalities],
        targets=program.targets[equalities],
        balls=() if dropped else program.balls,  # They follow from all the constraints together.
    )
    return bare, kept_entries


def _with_cones(program: Program, equalities: list[Cone], inequalities: list[Cone], width: int) -> Program:
    """The program over `width` variables, with zero cones and with linear or semidefinite ones added."""
    blocks = list(program.blocks)
    for cone in inequalities:
        name = f"added constraint {len(blocks)}"
        is_linear = cone.kind == Kind.LINEAR
        blocks.append(Block(name, len(cone.constant) if is_linear else cone.order, diagonal=is_linear, group=name))
    return replace(
        program,
        cost=np.pad(program.cost, (0, width - program.variables)),
        blocks=tuple(blocks),
        matrix=sp.vstack([widened(program.matrix, width), *(cone.matrix for cone in inequalities)], format="csr"),
        constant=np.concatenate([program.constant, *(cone.constant for cone in inequalities)]),
        equalities=sp.vstack([widened(program.equalities, width), *(cone.matrix for cone in equalities)], format="csr"),
        targets=np.concatenate([program.targets, *(-cone.constant for cone in equalities)]),
    )
