"""The certified Solution of a CVXPY problem that a user has solved."""

from __future__ import annotations

import time
from dataclasses import replace

import cvxpy as cp
import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.sdp.adapters.cvxpy_form import CvxpyForm
from rdmcvx.sdp.control.records import Solution
from rdmcvx.sdp.cvxpy_interface.extension import Extension
from rdmcvx.sdp.dispatch import certify
from rdmcvx.sdp.program.duals import Dual
from rdmcvx.sdp.status import Status

# Our own search for a ray gets this many times the seconds of the solver that claimed one, and at least this many.
_RAY_PATIENCE = 10.0


def from_cvxpy(form: CvxpyForm, problem: cp.Problem, tol: float = 1e-6) -> Solution:
    """Read back a solved problem, and certify it.

    The certificate is always about the least energy under that problem's constraints. With another objective the
    bound still holds, and the status is "optimal" only if the point happens to minimise the energy too. The solver's
    "infeasible" or "unbounded" counts only with a ray that the certificate accepts.

    Args:
        form: A program in CVXPY.
        problem: Its problem, or one made from its parts with constraints added or left out.
        tol: The error allowed in the energy.

    Returns:
        A point of `form.program`. The added variables and multipliers are not part of it.

    Raises:
        InputError: If the problem is not solved, or does not belong to this program.
    """
    began = time.perf_counter()
    _check(form, problem)
    stats = problem.solver_stats
    name = str(stats.solver_name).lower() if stats else "cvxpy"
    solver_seconds = float(stats.solve_time or 0.0) if stats else 0.0
    iterations = int(stats.num_iters or 0) if stats else 0

    extension = Extension(form, problem)
    # CVXPY passes on no primal ray, and a dual one only from some solvers.
    claims_no_optimum = problem.status in cp.settings.INF_OR_UNB
    seconds_for_ray = _RAY_PATIENCE * max(1.0, solver_seconds) if claims_no_optimum else None
    found = certify(extension.program, extension.y, extension.dual, tol, name, seconds_for_ray)
    if found.status == Status.INACCURATE and extension.program is not extension.bare:
        # Added variables that nothing limits can spoil the bound, but the one without them still holds.
        y, dual = form.point()
        bare = certify(extension.bare, y, dual[extension.kept_entries], tol, name)
        found = replace(found, lower_bound=max(found.lower_bound, bare.lower_bound))

    seconds = time.perf_counter() - began + solver_seconds
    history = tuple(replace(row, iteration=iterations, seconds=seconds) for row in found.history)
    return replace(_in_own_terms(found, form, extension), iterations=iterations, seconds=seconds, history=history)


def _check(form: CvxpyForm, problem: object) -> None:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"expected a cvxpy.Problem, not {type(problem).__name__}")
    if problem.status is None:
        raise InputError("the CVXPY problem has not been solved: call its solve method first")
    if form.program.variables and not any(variable is form.y for variable in problem.variables()):
        raise InputError("the CVXPY problem does not contain this model's variables")


def _in_own_terms(found: Solution, form: CvxpyForm, extension: Extension) -> Solution:
    """A solution of the extension, cut down to the program, and claiming no more than holds for the user's problem."""
    program = form.program
    status = found.status
    if status == Status.OPTIMAL and not extension.has_feasible_point:
        status = Status.INACCURATE
    if status == Status.UNBOUNDED and not extension.is_exact:
        status = Status.INACCURATE

    kept = extension.kept_entries
    _, dual = form.point()
    dual[~kept] = 0.0
    if status == Status.INFEASIBLE:
        dual[kept] = found.dual[: np.count_nonzero(kept)]
    kept_equalities = len(extension.bare.targets)
    multipliers = np.zeros(len(program.targets))
    multipliers[:kept_equalities] = found.multipliers[:kept_equalities]
    y = found.y[: program.variables]
    return replace(found, y=y, by_block=Dual(program.blocks, dual), multipliers=multipliers, status=status)
