"""The compiler's entry point and its result."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    Condition,
    LinearValue,
    Operator,
    ScalarConstraint,
    constraint_of,
)
from rdmcvx.algebra.expansion import Expansion
from rdmcvx.compiler.assembly import assemble
from rdmcvx.compiler.averaging import objective_charge
from rdmcvx.compiler.densities import DensityMatrices
from rdmcvx.compiler.invariance import all_fixed
from rdmcvx.compiler.linear_rows import comparison_rows, distinct_unit_rows
from rdmcvx.compiler.moments import Forms
from rdmcvx.compiler.planning import Plan, plan
from rdmcvx.compiler.variables import Variables
from rdmcvx.errors import InputError
from rdmcvx.linalg import largest
from rdmcvx.sdp.program import Block, Program
from rdmcvx.sdp.program.presolve import Presolved, presolve
from rdmcvx.symmetry.group import Group

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Compiled:
    """The constraints of a model, ready for any Hamiltonian that has their symmetry."""

    plan: Plan
    variables: Variables
    presolved: Presolved
    electrons: float

    def row(self, operator: Expansion) -> tuple[np.ndarray, float]:
        """<operator> as coefficients of the Program's variables and a constant."""
        dense = np.zeros(1 + self.variables.count)
        for rank, part in operator.parts.items():
            unit = largest(part) or 1.0
            forms = Forms.of_operator(Expansion(operator.space, {rank: part / unit}))
            rows, missing = self.variables.rows([forms], self.plan.frames.user, noise=0.0)
            if missing.any():
                raise InputError(f"the operator has {rank}-body terms that are not among the model's moments")
            dense += unit * rows.toarray()[0]
        return dense[1:][self.presolved.free], float(dense[0] + dense[1:] @ self.presolved.fixed)

    def program(self, objective: Expansion, neglected: float = 0.0) -> Program:
        """The Program that minimises <objective>. `neglected` limits what was dropped from the objective before."""
        charge = objective_charge(objective, self.plan.group, self.electrons)
        cost, offset = self.row(objective)
        return replace(self.presolved.program, cost=cost, offset=offset, neglected=neglected + charge)

    def with_inequalities(self, inequalities: Sequence[Condition]) -> Compiled:
        """More inequalities, each with its orbit. Rows that continue a block keep a warm start valid."""
        program, presolved = self.presolved.program, self.presolved
        whole = sp.hstack([sp.csr_array(program.constant[:, None]), program.matrix], format="csr")
        blocks = {
            block.name: (block, whole[where]) for block, where in zip(program.blocks, program.slices, strict=True)
        }
        for inequality in map(constraint_of, inequalities):
            assert isinstance(inequality, ScalarConstraint)
            name = inequality.name
            rows = distinct_unit_rows(comparison_rows(inequality, self.plan, self.variables), up_to_sign=False)
            constants = rows @ np.concatenate([[1.0], presolved.fixed])
            rows = sp.hstack([sp.csr_array(constants[:, None]), rows[:, 1 + presolved.free]], format="csr")
            rows = sp.vstack([blocks[name][1], rows], format="csr") if name in blocks else rows
            if rows.shape[0]:
                blocks[name] = Block(name, rows.shape[0], diagonal=True, group=name), rows
        whole = sp.vstack([whole[:0], *(rows for _, rows in blocks.values())], format="csr")
        listed = tuple(block for block, _ in blocks.values())
        program = replace(program, blocks=listed, matrix=whole[:, 1:], constant=whole[:, [0]].toarray()[:, 0])
        return replace(self, presolved=replace(presolved, program=program))

    @property
    def group(self) -> Group:
        """The symmetry that reduces the model."""
        return self.plan.group

    @property
    def whole_group(self) -> Group:
        """The symmetry under which orbits were taken."""
        return self.plan.whole

    @property
    def pair_variables(self) -> np.ndarray:
        """The positions, among the Program's variables, of the orthonormal coordinates of the 2-RDM."""
        first = self.variables.widths.get(1, 0)
        free = self.presolved.free
        return np.flatnonzero((free >= first) & (free < first + self.variables.widths.get(2, 0)))

    def is_invariant(self, operator: Operator) -> bool:
        """Whether the symmetry that reduces the model leaves <operator> unchanged."""
        test = all_fixed([LinearValue(operator)], self.group.space)
        return self.group.subgroup(test, test) is self.group

    def density_matrices(self, y: np.ndarray) -> DensityMatrices:
        """The 1- and 2-RDM at a point of the Program."""
        return DensityMatrices.of(self.variables, np.concatenate([[1.0], self.presolved.restore(y)]))


def compile_conditions(
    group: Group, electrons: float, conditions: Sequence[Condition], whole: Group | None = None
) -> Compiled:
    """Compile conditions that have distinct names. `group` may reduce them, and orbits are taken under `whole`."""
    _log.info("finding the symmetry-adapted basis")
    constraints = [constraint_of(condition) for condition in conditions]
    chosen = plan(group, constraints, whole)
    variables, program = assemble(chosen, electrons, constraints)
    _log.info("presolving %d variables and %d equalities", program.variables, len(program.targets))
    return Compiled(chosen, variables, presolve(program), electrons)


def is_plain_inequality(condition: Condition) -> bool:
    """Whether a condition is a linear inequality in the moments alone, which `Compiled.with_inequalities` can add."""
    constraint = constraint_of(condition)
    return isinstance(constraint, ScalarConstraint) and not constraint.is_equality and not constraint.auxiliaries
