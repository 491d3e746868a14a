"""SCS, Clarabel and MOSEK through CVXPY, called again with tighter tolerances until the certificate is met."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdmcvx.errors import InputError, require
from rdmcvx.sdp.adapters.separate_process import in_process
from rdmcvx.sdp.choice import estimate
from rdmcvx.sdp.control.method import Step
from rdmcvx.sdp.control.run import Run
from rdmcvx.sdp.kernels.scaled_program import Point
from rdmcvx.sdp.kernels.workers import OutOfTime
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.status import NO_OPTIMUM

_log = logging.getLogger(__name__)

# Keyword arguments for a solver, as CVXPY passes them on.
Options = dict[str, object]

# The iterations of one call, which are the solvers' own defaults.
_MOST_ITERATIONS = {"scs": 100_000, "clarabel": 200, "mosek": 400}
# Their time limits must be positive and finite.
_SECONDS_RANGE = (1e-3, 1e9)
# They get this share of the time left, so that a solver that stops itself can still hand over its point.
_SHARE_OF_TIME = 0.9
# A solver runs in a process of its own if it is expected to take this share of the time left, and if it takes more
# seconds than starting a process does.
_RISKY_SHARE = 0.2
_QUICK_SECONDS = 3.0

# A solver's own tolerance is relative. SCS goes on from its last point, so a loose first call is not wasted: it starts
# at this multiple of our relative tolerance, within this range.
_SCS_FIRST_MULTIPLE = 10
_SCS_FIRST_RANGE = (1e-6, 1e-4)
# Each further call aims at this share of our tolerance, by a factor within this range, until rounding is reached.
_SCS_AIM = 0.7
_SCS_TIGHTENING_RANGE = (0.01, 0.5)
_SCS_FINEST = 1e-14
# The interior-point solvers start afresh each time, so their first call is tight, and their second tighter by this.
_INTERIOR_FIRST_MULTIPLE = 1e-3
_INTERIOR_FIRST_RANGE = (1e-11, 1e-6)
_INTERIOR_TIGHTENING = 100

_SCS_INTERRUPTED = -5  # its status after Ctrl-C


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


class Answer(NamedTuple):
    """What one call gave: y, the packed X, the iterations it took, and CVXPY's status."""

    y: np.ndarray
    dual: np.ndarray
    iterations: int
    status: str


class _Attempt(NamedTuple):
    """The solver's own tolerance for one call, and options that depart from its defaults."""

    accuracy: float
    unusual_options: Options


def steps(run: Run) -> Generator[Step, None, None]:
    """Yield one point for each call of the solver. Close the generator to end the solver's process."""
    scaled = run.scaled
    attempts = _scs_attempts(run) if run.solver == "scs" else _interior_point_attempts(run)
    with _caller(run) as call:
        for attempt in attempts:
            _log.info("calling %s with its own tolerance at %.1e", run.solver, attempt.accuracy)
            answer = call(_options(run, attempt.accuracy) | attempt.unusual_options)
            if answer is None:
                continue
            yield _step(scaled.from_original(answer.y, scaled.energy_unit * answer.dual), answer, attempt)
            if run.clock.remaining < (1 - _SHARE_OF_TIME) * (run.settings.time_limit or 0.0):
                raise OutOfTime
            if run.solver == "scs" and answer.status != "optimal":
                return


def _step(point: Point, answer: Answer, attempt: _Attempt) -> Step:
    # A claim made with unusual options is more likely a numerical failure.
    claims_no_optimum = answer.status.startswith(NO_OPTIMUM) and not attempt.unusual_options
    return Step(lambda: point, iterations=answer.iterations, claims_no_optimum=claims_no_optimum)


def _clipped(value: float, limits: tuple[float, float]) -> float:
    least, most = limits
    return min(most, max(value, least))


def _scs_attempts(run: Run) -> Iterator[_Attempt]:
    tol = run.settings.tol
    accuracy = _clipped(_SCS_FIRST_MULTIPLE * (tol / run.scaled.energy_unit), _SCS_FIRST_RANGE)
    while accuracy > _SCS_FINEST:
        yield _Attempt(accuracy, {})
        accuracy *= _clipped(_SCS_AIM * tol / run.progress.error, _SCS_TIGHTENING_RANGE)


def _interior_point_attempts(run: Run) -> Iterator[_Attempt]:
    accuracy = _clipped(_INTERIOR_FIRST_MULTIPLE * (run.settings.tol / run.scaled.energy_unit), _INTERIOR_FIRST_RANGE)
    yield _Attempt(accuracy, {})
    if run.solver == "clarabel":  # On a nearly exact relaxation its regularisation is what limits it.
        yield _Attempt(accuracy / _INTERIOR_TIGHTENING, {"static_regularization_enable": False})
    yield _Attempt(accuracy / _INTERIOR_TIGHTENING, {})


def _options(run: Run, accuracy: float) -> Options:
    """The tolerance and what is left of the limits, in the solver's own words."""
    workers = run.scaled.cones.workers
    seconds = _clipped(_SHARE_OF_TIME * workers.seconds_left, _SECONDS_RANGE)
    most_iterations = _MOST_ITERATIONS[run.solver]
    iterations = min(run.iterations_left or most_iterations, most_iterations)
    if run.solver == "scs":
        return {"eps_abs": accuracy, "eps_rel": accuracy, "max_iters": iterations, "time_limit_secs": seconds}
    if run.solver == "clarabel":
        return {
            "tol_gap_abs": accuracy,
            "tol_gap_rel": accuracy,
            "tol_feas": accuracy,
            "max_iter": iterations,
            "time_limit": seconds,
            "max_threads": workers.blas_threads,
        }
    parameters = {
        "MSK_DPAR_INTPNT_CO_TOL_PFEAS": accuracy,
        "MSK_DPAR_INTPNT_CO_TOL_DFEAS": accuracy,
        "MSK_DPAR_INTPNT_CO_TOL_REL_GAP": accuracy,
        "MSK_IPAR_INTPNT_MAX_ITERATIONS": iterations,
        "MSK_DPAR_OPTIMIZER_MAX_TIME": seconds,
        "MSK_IPAR_NUM_THREADS": workers.blas_threads,
    }
    return {"mosek_params": parameters, "accept_unknown": True}


def _caller(run: Run) -> AbstractContextManager[Callable[[Options], Answer | None]]:
    """The solvers look at the clock only between iterations. Where one may be long, they run in another process."""
    scaled = run.scaled
    program = replace(scaled.original, cost=scaled.original.cost / scaled.energy_unit, offset=0.0)
    remaining = run.clock.remaining
    if remaining < math.inf:
        expected = estimate(program, run.solver, run.settings.tol).seconds
        if expected > max(_QUICK_SECONDS, _RISKY_SHARE * remaining):
            return in_process(scaled.cones.workers, Caller, program, run.solver)
    return nullcontext(Caller(program, run.solver))


class Caller:
    """Has CVXPY build a solver's data for a program once, and calls the solver on them as often as asked."""

    def __init__(self, program: Program, solver: str) -> None:
        from rdmcvx.sdp.adapters.cvxpy_form import to_cvxpy

        self._solver = solver
        self._form = to_cvxpy(program)
        self._data, self._chain, self._inverse_data = self._form.problem.get_problem_data(
            solver.upper(), solver_opts={"accept_unknown": True}
        )
        self._cache: dict[str, dict] = {}

    def __call__(self, options: Options) -> Answer | None:
        """None if the solver failed."""
        import cvxpy as cp

        is_scs = self._solver == "scs"
        if "SCS" in self._cache:  # It goes on with the scale that it has adapted.
            options = options | {"scale": self._cache["SCS"]["info"]["scale"]}
        raw = self._chain.solver.solve_via_data(
            self._data, warm_start=is_scs, verbose=False, solver_opts=options, solver_cache=self._cache
        )
        if is_scs:
            if raw["info"]["status_val"] == _SCS_INTERRUPTED:
                raise KeyboardInterrupt
            self._cache["SCS"] = raw
        problem = self._form.problem
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The certificate says how accurate the point is.
                problem.unpack_results(raw, self._chain, self._inverse_data)
        except cp.SolverError:
            return None
        y, dual = self._form.point()
        return Answer(np.nan_to_num(y), dual, max(1, int(problem.solver_stats.num_iters or 0)), str(problem.status))
