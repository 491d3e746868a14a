"""A relaxation as a `cvxpy.Problem` that users can extend."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from rdmcvx.algebra import Operator
from rdmcvx.errors import InputError
from rdmcvx.model.relaxation import Relaxation

if TYPE_CHECKING:
    import cvxpy


def cvxpy_problem(relaxation: Relaxation) -> cvxpy.Problem:
    """A new problem over the relaxation's variable, with the attributes that `Model.to_cvxpy` describes."""
    from rdmcvx.sdp.cvxpy_interface import licensed_problem

    form = relaxation.in_cvxpy
    # Any, since the two attributes are not CVXPY's own.
    problem: Any = licensed_problem(form.problem.objective, form.problem.constraints)
    problem.blocks = dict(form.blocks)
    problem.expectation = partial(_expectation, relaxation)
    return problem


def _expectation(relaxation: Relaxation, operator: Operator, *, averaged: bool = False) -> cvxpy.Expression:
    """Re <operator> as a CVXPY expression. With `averaged`, its mean over the symmetry group in use."""
    relaxation.name_missing_moment(relaxation.compiled, operator, "the operator")
    operator = relaxation.placed(operator)
    coefficients, constant = relaxation.compiled.row(operator)
    if not averaged and not relaxation.compiled.is_invariant(operator):
        raise InputError(
            "the operator is not invariant under the model's symmetry, so a constraint on it would bind all its "
            "images too: pass averaged=True to accept that, or build the model with symmetry='none'"
        )
    form = relaxation.in_cvxpy
    if len(coefficients) == 0:
        # The equalities fix every variable, but the caller still needs an expression.
        return 0 * form.problem.objective.expr + constant
    return coefficients @ form.y + constant
