"""SCS, Clarabel and MOSEK through CVXPY, run again with tighter tolerances until the certificate is met."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rdmcvx.errors import InputError, require
from rdmcvx.sdp.adapters.separate_process import in_process
from rdmcvx.sdp.choice import estimate
from rdmcvx.sdp.control.run import Run
from rdmcvx.sdp.kernels.scaled_program import Step
from rdmcvx.sdp.kernels.workers import OutOfTime
from rdmcvx.sdp.program import Program

SCS_ITERATIONS = 100_000
SCS_INTERRUPTED = -5
QUICK = 3.0  # estimated seconds below which starting a process costs more than it can save
OWN_SHARE = 0.9  # of the time left, so that a solver that stops itself can still hand over its point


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


class Answer(NamedTuple):
    """What one call gave: a point, the iterations it took, and CVXPY's status."""

    y: np.ndarray
    dual: np.ndarray
    iterations: int
    status: str


class Caller:
    """Lowers a program once, and calls a solver on it as often as asked."""

    def __init__(self, program: Program, solver: str) -> None:
        from rdmcvx.sdp.adapters.cvxpy_backend import lower

        self._solver = solver
        self._lowering = lower(program)
        self._data, self._chain, self._inverse = self._lowering.problem.get_problem_data(
            solver.upper(), solver_opts={"accept_unknown": True}
        )
        self._cache: dict[str, Any] = {}

    def __call__(self, options: dict[str, Any]) -> Answer | None:
        """None if the solver failed."""
        import cvxpy as cp

        warm = self._solver == "scs"
        if "SCS" in self._cache:
            options["scale"] = self._cache["SCS"]["info"]["scale"]
        raw = self._chain.solver.solve_via_data(self._data, warm, False, options, self._cache)
        if warm:
            if raw["info"]["status_val"] == SCS_INTERRUPTED:
                raise KeyboardInterrupt
            self._cache["SCS"] = raw
        problem = self._lowering.problem
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the certificate says how accurate the point is
                problem.unpack_results(raw, self._chain, self._inverse)
        except cp.SolverError:
            return None
        y, dual = self._lowering.point()
        return Answer(np.nan_to_num(y), dual, max(1, int(problem.solver_stats.num_iters or 0)), str(problem.status))


@contextmanager
def _caller(run: Run) -> Iterator[Callable[[dict[str, Any]], Answer | None]]:
    """The solvers look at the clock only between iterations. Where one may be long, they run in another process."""
    problem = run.problem
    program = replace(problem.original, cost=problem.original.cost / problem.unit, offset=0.0)
    if run.remaining < math.inf and estimate(program, run.solver, run.settings.tol)[0] > max(QUICK, run.remaining / 5):
        with in_process(problem.cones.workers, Caller, program, run.solver) as call:
            yield call
    else:
        yield Caller(program, run.solver)


def iterate(run: Run) -> Generator[Step, None, None]:
    """Yield one point for each call of the solver."""
    problem = run.problem
    workers = problem.cones.workers
    with _caller(run) as call:
        for accuracy, extra in _passes(run):
            seconds = OWN_SHARE * workers.seconds_left
            answer = call(_options(run.solver, accuracy, run.iterations_left, seconds, workers.blas_threads) | extra)
            if answer is None:
                continue
            point = problem.inward(answer.y, problem.unit * answer.dual)
            hopeless = answer.status.startswith(("infeasible", "unbounded")) and not extra
            yield Step.at(*point, iterations=answer.iterations, claim=answer.status if hopeless else None)
            if run.remaining < (1 - OWN_SHARE) * (run.settings.time_limit or 0.0):
                raise OutOfTime
            if run.solver == "scs" and answer.status != "optimal":
                return
