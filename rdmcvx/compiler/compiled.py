"""The compiler's entry point, and its result."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Condition, Expansion, LinearValue, Operator, ScalarConstraint, constraint_of
from rdmcvx.algebra.listing import list_operators
from rdmcvx.algebra.operators import is_complex
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.compiler.assembly import ProgramBlock, assemble, inequality_block, stacked_rows
from rdmcvx.compiler.averaging import objective_error
from rdmcvx.compiler.densities import DensityMatrices, density_matrices, missing_elements
from rdmcvx.compiler.invariance import fixes_rows, fixes_values
from rdmcvx.compiler.linear import distinct_unit_rows, scalar_rows
from rdmcvx.compiler.observables import missing_terms, scaled_parts
from rdmcvx.compiler.reduction import Reduction, choose_reduction
from rdmcvx.compiler.routes import fits_densities
from rdmcvx.compiler.state_symmetry import state_symmetry
from rdmcvx.compiler.table.densities import known_moments, partial_density_matrices
from rdmcvx.compiler.table.listed import hermitian_part
from rdmcvx.compiler.table.rows import ListedRows
from rdmcvx.compiler.variables import Variables, coefficients_of, constants_of, with_constants
from rdmcvx.linalg import real_if_close
from rdmcvx.sdp.kernels.lifting import with_null_vectors_lifted
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.program.operators import OperatorProgram, Operators, explicit_part, operators_of
from rdmcvx.sdp.program.presolve import Presolved, presolve
from rdmcvx.symmetry import Group
from rdmcvx.tolerances import BASIS_NOISE

_log = logging.getLogger(__name__)


def compile_conditions(
    group: Group,
    electrons: float,
    conditions: Sequence[Condition],
    whole_group: Group | None = None,
    as_first_release: bool = False,
) -> Compiled:
    """Turn conditions into the constraints of a semidefinite program.

    Args:
        group: The symmetry that may reduce the program. The conditions may keep less of it.
        electrons: The number of particles. It limits the moments, but only a condition imposes it.
        conditions: All conditions, those on the quantum numbers included. No two matrices may share a name.
        whole_group: The symmetry under which orbits are taken. It defaults to `group`.
        as_first_release: Whether to make the program that the first release made, for a checkpoint that it wrote.

    Raises:
        InputError: If a condition does not fit the modes or needs moments that cannot be variables, or if the model
            cannot fit in memory.
    """
    constraints = [constraint_of(condition) for condition in conditions]
    _log.info("finding the symmetry-adapted basis")
    of_state = state_symmetry(constraints, whole_group or group)
    reduction = choose_reduction(group, constraints, whole_group, of_state, as_first_release)
    variables, program = assemble(reduction, electrons, constraints)
    _log.info("presolving %d variables and %d equalities", program.variables, len(program.targets))
    presolved = presolve(explicit_part(program))
    operators = operators_of(program)
    if operators:
        operators = with_null_vectors_lifted(operators.restricted(presolved.free, presolved.fixed), presolved.program)
    names = tuple(constraint.name for constraint in constraints)
    return Compiled(reduction, variables, presolved, operators, names, electrons)


@dataclass(frozen=True, eq=False)
class Compiled:
    """The constraints of a model, ready for any Hamiltonian that has their symmetry.

    Presolving fixes some of the `variables`. The others are those of the Program, and y stands for their values.
    The Program is the `presolved` one and the `operators`, if there are any, with its blocks in the order of `names`.
    """

    reduction: Reduction
    variables: Variables
    presolved: Presolved
    operators: Operators | None
    names: tuple[str, ...]
    electrons: float

    @property
    def group(self) -> Group:
        """The symmetry that reduces the model."""
        return self.reduction.group

    @property
    def whole_group(self) -> Group:
        """The symmetry under which orbits were taken."""
        return self.reduction.whole_group

    @property
    def pair_variables(self) -> np.ndarray:
        """The positions in y of the orthonormal coordinates of the 2-RDM."""
        if not self.variables.has_densities:
            raise missing_elements("the whole 2-RDM")
        positions = self.variables.of_rank(2)
        free = self.presolved.free
        return np.flatnonzero((free >= positions.start) & (free < positions.stop))

    def program(self, objective: Expansion, neglected: float = 0.0) -> Program:
        """The Program that minimises <objective>. `neglected` limits what was dropped from the objective before."""
        error = objective_error(objective, self.group, self.electrons)
        cost, offset = self.row(objective, "the Hamiltonian")
        return self.program_with(cost, offset, neglected + error)

    def program_with(self, cost: np.ndarray, offset: float = 0.0, neglected: float = 0.0) -> Program:
        """The Program that minimises cost @ y + offset."""
        program = replace(self.presolved.program, cost=cost, offset=offset, neglected=neglected)
        return OperatorProgram(program, self.operators, self.names) if self.operators else program

    def row(
        self, operator: Expansion | Operator, what: str = "the operator", imaginary: bool = False
    ) -> tuple[np.ndarray, float]:
        """The coefficients and the constant with which Re <operator>, or Im, is coefficients @ y + constant.

        An operator that breaks the symmetry stands for its mean over the group. `what` names it in messages.
        """
        total = np.zeros(1 + self.variables.count)
        for rank, unit, forms in scaled_parts(operator, self.variables):
            forms = forms.imaginary.pruned(BASIS_NOISE) if imaginary else forms.real
            rows, missing = self.variables.express([forms], self.reduction.bases.user, noise=0.0)
            if missing.any():
                raise missing_terms(what, rank, forms, self.variables)
            total += unit * rows.toarray()[0]
        constant = total[0]
        coefficients = total[1:]
        return coefficients[self.presolved.free], float(constant + coefficients @ self.presolved.fixed)

    def average(self, operator: Operator, y: np.ndarray) -> float | complex:
        """<operator> at a point of the Program: a float, unless it has an imaginary part."""
        coefficients, constant = self.row(operator)
        value = complex(coefficients @ y + constant)
        scale = abs(coefficients).sum() + abs(constant)
        if self.group.is_real and not is_complex(operator):
            return value.real
        coefficients, constant = self.row(operator, imaginary=True)
        return real_if_close(value + 1j * (coefficients @ y + constant), scale)

    def is_invariant(self, operator: Operator) -> bool:
        """Whether the symmetry that reduces the model leaves Re <operator> unchanged."""
        may_be_odd = self.group.is_real and is_complex(operator)
        if may_be_odd and hermitian_part(list_operators([operator], self.group.space)).values.imag.any():
            return False
        if self.variables.listed:
            test = fixes_rows(ListedRows.of_operators(hermitian_part(list_operators([operator], self.group.space)), 1))
        else:
            test = fixes_values([LinearValue(operator)], self.group.space)
        return self.group.subgroup(test, test) is self.group

    def density_matrices(self, y: np.ndarray) -> DensityMatrices:
        """The 1- and 2-RDM at a point of the Program, as far as the model has them."""
        values = self.presolved.restore(y)
        if self.variables.listed and not self.variables.has_densities:
            return partial_density_matrices(self.variables.listed, values[self.variables.of_table])
        return density_matrices(self.variables, values)

    def local_moments(self, y: np.ndarray) -> Polynomials:
        """The moments of one and two bodies that a model of local conditions has, as the coefficients of monomials."""
        assert self.variables.listed
        values = self.presolved.restore(y)[self.variables.of_table]
        return Polynomials.joined([known_moments(self.variables.listed, values, rank) for rank in (1, 2)])

    def can_append(self, condition: Condition) -> bool:
        """Whether a condition is a linear inequality in the 1- and 2-RDM alone, which `with_inequalities` can add."""
        constraint = constraint_of(condition)
        if not isinstance(constraint, ScalarConstraint) or constraint.is_equality or constraint.auxiliaries:
            return False
        if constraint.is_complex and self.group.is_real:
            return False
        highest_rank = 3 if self.reduction.has_three_body else 2
        return self.variables.has_densities and fits_densities(constraint, self.group, highest_rank)

    def with_inequalities(self, inequalities: Sequence[Condition]) -> Compiled:
        """The same constraints and some more, each of which it `can_append` and has its orbit.

        Nothing is compiled again. New rows continue the block of their name, which keeps a warm start valid.
        """
        program = self.presolved.program
        old_rows = with_constants(program.constant, program.matrix)
        blocks = {
            block.name: ProgramBlock(block, old_rows[where])
            for block, where in zip(program.blocks, program.slices, strict=True)
        }
        for inequality in inequalities:
            name = inequality.name
            rows = self._presolved_rows(inequality)
            if name in blocks:
                rows = sp.vstack([blocks[name].rows, rows], format="csr")
            if rows.shape[0]:
                blocks[name] = inequality_block(name, rows)
        entries = stacked_rows(blocks.values(), program.variables)
        listed = tuple(block for block, _ in blocks.values())
        extended = replace(program, blocks=listed, matrix=coefficients_of(entries), constant=constants_of(entries))
        return replace(self, presolved=replace(self.presolved, program=extended))

    def _presolved_rows(self, inequality: Condition) -> sp.csr_array:
        """The program rows of an inequality, over y."""
        constraint = constraint_of(inequality)
        assert isinstance(constraint, ScalarConstraint)
        rows = distinct_unit_rows(scalar_rows(constraint, self.reduction, self.variables), up_to_sign=False)
        constants = rows @ np.concatenate([[1.0], self.presolved.fixed])
        return with_constants(constants, coefficients_of(rows)[:, self.presolved.free])
