"""CVXPY prefers MOSEK whenever it is installed, even without a licence. This gives it a default that works."""

from __future__ import annotations

from functools import partial

import cvxpy as cp

from rdmcvx.errors import InputError
from rdmcvx.sdp.adapters.external import require_mosek

# Clarabel factorises a dense matrix over the entries of each block. Beyond this order it takes minutes.
_LARGEST_FOR_CLARABEL = 60


def licensed_problem(objective: cp.Minimize | cp.Maximize, constraints: list[cp.Constraint]) -> cp.Problem:
    """A `cvxpy.Problem` whose default solver is never a MOSEK that has no licence."""
    problem = cp.Problem(objective, constraints)
    # Users are promised this very class, so the method is replaced on the instance.
    problem.solve = partial(_solve_licensed, problem)  # type: ignore[method-assign]
    return problem


def _solve_licensed(problem: cp.Problem, *arguments: object, **options: object) -> float:
    """As `cvxpy.Problem.solve`. In place of such a MOSEK it takes Clarabel, or SCS if the blocks are large."""
    is_named = any(arguments[:1]) or any(options.get(key) for key in ("solver", "solver_path", "method"))
    if is_named or not _mosek_lacks_licence():
        return cp.Problem.solve(problem, *arguments, **options)
    options.pop("solver", None)
    orders = [constraint.shape[0] for constraint in problem.constraints if isinstance(constraint, cp.constraints.PSD)]
    solver = cp.CLARABEL if max(orders, default=0) <= _LARGEST_FOR_CLARABEL else cp.SCS
    return cp.Problem.solve(problem, solver, *arguments[1:], **options)


def _mosek_lacks_licence() -> bool:
    if cp.MOSEK not in cp.installed_solvers():
        return False
    try:
        require_mosek()
    except InputError:
        return True
    return False
