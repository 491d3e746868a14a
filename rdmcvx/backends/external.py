"""SCS, Clarabel and MOSEK through CVXPY, run again with tighter tolerances until the certificate is met."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rdmcvx.backends.problem import Step
from rdmcvx.backends.run import Run
from rdmcvx.errors import InputError, require

SCS_ITERATIONS = 100_000
SCS_INTERRUPTED = -5


def require_mosek() -> None:
    """Refuse at once if MOSEK cannot run."""
    mosek = require("mosek", "mosek", "the solver 'mosek'")
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise InputError(
            f"MOSEK is installed, but has no valid licence ({error.errno}): put mosek.lic in ~/mosek or set "
            "MOSEKLM_LICENSE_FILE, or choose another solver"
        ) from error


def _options(solver: str, accuracy: float, iterations: int | None, seconds: float, threads: int) -> dict[str, Any]:
    seconds = min(max(seconds, 1e-3), 1e9)
    if solver == "scs":
        limits = {"max_iters": min(iterations or SCS_ITERATIONS, SCS_ITERATIONS), "time_limit_secs": seconds}
        return {"eps_abs": accuracy, "eps_rel": accuracy, **limits}
    if solver == "clarabel":
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        return {**tolerances, "max_iter": min(iterations or 200, 200), "time_limit": seconds, "max_threads": threads}
    parameters: dict[str, Any] = {f"MSK_DPAR_INTPNT_CO_TOL_{name}": accuracy for name in ("PFEAS", "DFEAS", "REL_GAP")}
    parameters["MSK_IPAR_INTPNT_MAX_ITERATIONS"] = min(iterations or 400, 400)
    parameters.update(MSK_DPAR_OPTIMIZER_MAX_TIME=seconds, MSK_IPAR_NUM_THREADS=threads)
    return {"mosek_params": parameters, "accept_unknown": True}


def _passes(run: Run) -> Iterator[tuple[float, dict[str, Any]]]:
    """The solver's own tolerance, and further options, for each call."""
    tol = run.settings.tol
    relative = tol / run.problem.unit
    if run.solver == "scs":  # it continues from its last point, so a loose first pass is not wasted
        accuracy = min(1e-4, max(10 * relative, 1e-6))
        while accuracy > 1e-14:
            yield accuracy, {}
            accuracy *= min(0.5, max(0.7 * tol / run.error, 0.01))
        return
    accuracy = min(1e-6, max(1e-3 * relative, 1e-11))
    yield accuracy, {}
    if run.solver == "clarabel":  # on a nearly exact relaxation its regularisation is what limits it
        yield accuracy / 100, {"static_regularization_enable": False}
    yield accuracy / 100, {}


def iterate(run: Run) -> Iterator[Step]:
    """Yield one point for each call of the solver."""
    import cvxpy as cp

    from rdmcvx.backends.cvxpy_backend import lower

    problem, solver = run.problem, run.solver
    lowering = lower(replace(problem.program, cost=problem.program.cost / problem.unit, offset=0.0))
    data, chain, inverse = lowering.problem.get_problem_data(solver.upper(), solver_opts={"accept_unknown": True})
    cache: dict[str, Any] = {}
    for accuracy, extra in _passes(run):
        options = _options(solver, accuracy, run.iterations_left, run.remaining, problem.cones.workers.blas_threads)
        if "SCS" in cache:
            options["scale"] = cache["SCS"]["info"]["scale"]
        raw = chain.solver.solve_via_data(data, solver == "scs", False, options | extra, cache)
        if solver == "scs":
            if raw["info"]["status_val"] == SCS_INTERRUPTED:
                raise KeyboardInterrupt
            cache["SCS"] = raw
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the certificate says how accurate the point is
                lowering.problem.unpack_results(raw, chain, inverse)
        except cp.SolverError:
            continue
        status = lowering.problem.status
        y, dual = lowering.point()
        point = problem.inward(np.nan_to_num(y), problem.unit * dual)
        count = max(1, int(lowering.problem.solver_stats.num_iters or 0))
        claim = str(status) if status in (cp.INFEASIBLE, cp.UNBOUNDED) and not extra else None
        yield Step.at(*point, iterations=count, claim=claim)
        if solver == "scs" and status != cp.OPTIMAL:
            return
