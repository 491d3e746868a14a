"""One solve of an active space: how tight it is, which method does it, its limits, and what is said about it."""

from __future__ import annotations

import contextlib
import logging
import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from rdmcvx import sdp
from rdmcvx.errors import InputError, finite_number, warn, whole_number
from rdmcvx.model import Model, Result, outcome_of, result_of, solve_silently
from rdmcvx.pyscf.callers import OrbitalLoop
from rdmcvx.pyscf.ci_result import is_accurate
from rdmcvx.pyscf.stream import Log
from rdmcvx.sdp import NO_OPTIMUM, Status
from rdmcvx.sdp.control import checkpoint

_log = logging.getLogger(__name__)

# A solve must be within this share of what the last orbital step gained, so that the next step still goes downhill.
_SHARE_OF_GAIN = 1e-2
# The tolerance before the first step, and the loosest at any time.
_LOOSEST_TOLERANCE = 1e-4
# A solve often ends just short of a tight tolerance, which does no harm. It is far from it only if the gap exceeds
# both this multiple of the tolerance and the library's default tolerance.
_FAR_FROM_TOLERANCE = 100
_HARMLESS_GAP = 1e-6
# In an active space of well correlated orbitals, the boundary point needs far fewer iterations than `auto` has to
# expect: 700 to 1,700 for 1e-8 in naphthalene. It gets these many, once the interior point is estimated at this time.
_TRIAL_ITERATIONS = 3000
_SECONDS_WORTH_A_TRIAL = 2
# At PySCF's level INFO, a long solve reports its progress this often.
_SECONDS_BETWEEN_LINES = 10
_BYTES_PER_MEGABYTE = 1e6


@dataclass(frozen=True)
class Limits:
    """What one solve may use.

    Attributes:
        settings: The tolerance, and the limits that `Model.solve` has too.
        cycles: PySCF's `max_cycle`, as the most rows of the history.
        megabytes: PySCF's `max_memory`.
    """

    settings: sdp.Settings
    cycles: int | None = None
    megabytes: float | None = None

    def __post_init__(self) -> None:
        if self.cycles is not None:
            whole_number("max_cycle", self.cycles, least=1)
        if self.megabytes is not None:
            finite_number("max_memory", self.megabytes)


def tolerance_in(loop: OrbitalLoop | None, tol: float, is_inner_step: bool) -> float:
    """The tolerance that an orbital optimisation needs now. A solve that can be its last gets the final `tol`."""
    if loop is None or (loop.may_end and not is_inner_step):
        return tol
    needed = _LOOSEST_TOLERANCE if loop.gain is None else _SHARE_OF_GAIN * loop.gain
    return max(tol, min(needed, _LOOSEST_TOLERANCE))


def solve(model: Model, solver: str | sdp.UserSolver, limits: Limits, start: Result | None, log: Log) -> Result:
    """Solve a model within the limits.

    Raises:
        InputError: If no state obeys the model.
        KeyboardInterrupt: After Ctrl-C, which must end PySCF's loop too.
    """
    progress = _Progress(log, limits.cycles)
    settings = replace(limits.settings, callback=progress)
    solver = _solver_that_fits(model, solver, limits)
    if solver == "auto" and _deserves_first_order_trial(model, settings.tol, start):
        result = _solve_after_trial(model, settings, start)
    else:
        result = solve_silently(model, solver, settings, start)
    if result.status == Status.INTERRUPTED:
        if not progress.is_out_of_cycles:
            raise KeyboardInterrupt
        result = result_of(result.model, replace(outcome_of(result).solution, status=Status.ITERATION_LIMIT))
    if result.status in NO_OPTIMUM:
        cause = f": no state obeys all of {', '.join(result.conflict)}" if result.conflict else ""
        raise InputError(f"the active-space problem is {result.status}{cause}")
    line = (
        f"v2DM E = {result.energy:.12f}  lower bound = {result.lower_bound:.12f}  {result.status} to "
        f"{settings.tol:.0e}, by {result.solver} in {result.iterations} iterations and {result.seconds:.1f} s"
    )
    log.info("%s", line)
    _log.info("%s", line)
    return result


def is_near_tolerance(result: Result, tol: float) -> bool:
    """Whether a solve is optimal, or ended by itself so near that no energy suffers."""
    if result.status != Status.INACCURATE:
        return result.status == Status.OPTIMAL
    return abs(result.energy - result.lower_bound) <= max(_FAR_FROM_TOLERANCE * tol, _HARMLESS_GAP)


def withhold_convergence(casscf: Any) -> None:
    """Keep CASSCF from calling itself converged if its last solve was not.

    It judges only the change of the energy, and two solves that stop at the same limit can agree. Its verdict can be
    corrected in `_finalize`, which PySCF provides as the hook for the end of a run.
    """
    casscf._finalize = partial(_finalize_once, casscf)  # noqa: SLF001


def prepare_checkpoint(path: str | os.PathLike[str], model: Model, is_own: bool) -> None:
    """Let a solve go on from the checkpoint of an earlier one, whose orbitals may have been others.

    Args:
        path: The file.
        model: What is solved next.
        is_own: Whether the same solver wrote the file. Only then may one with other constraints be replaced.
    """
    file = Path(path)
    if not file.exists():
        return
    if not is_own:
        with contextlib.suppress(InputError):
            checkpoint.load(file, model.program)
            return  # It is of this very program, so the solve resumes with the method's own state.
    try:
        checkpoint.carry_over(file, model.program)
    except InputError:
        if not is_own:
            raise
        file.unlink()


def _finalize_once(casscf: Any) -> object:
    del casscf._finalize  # noqa: SLF001
    states = casscf.ci if isinstance(casscf.ci, list | tuple) else [casscf.ci]
    if casscf.converged and not all(map(is_accurate, states)):
        casscf.converged = False
        warn("CASSCF has not converged, since the last solve of its active space did not")
    return casscf._finalize()  # noqa: SLF001


def _deserves_first_order_trial(model: Model, tol: float, start: Result | None) -> bool:
    """Whether `auto` would take another method for long, and the boundary point has not failed on the last solve."""
    program = model.program
    if sdp.operators_of(program) or (start and start.solver != "boundary-point"):
        return False
    is_slow = sdp.estimate(program, "interior-point", tol).seconds > _SECONDS_WORTH_A_TRIAL
    return is_slow and sdp.choose(program, tol).solver != "boundary-point"


def _solve_after_trial(model: Model, settings: sdp.Settings, start: Result | None) -> Result:
    """The boundary point first, and then `auto` with what is left of the limits."""
    iterations = settings.max_iterations
    trial_settings = replace(settings, max_iterations=min(iterations or _TRIAL_ITERATIONS, _TRIAL_ITERATIONS))
    trial = solve_silently(model, "boundary-point", trial_settings, start)
    if trial.status not in (Status.ITERATION_LIMIT, Status.INACCURATE):
        return trial
    if iterations is not None:
        iterations -= _TRIAL_ITERATIONS
    seconds = None if settings.time_limit is None else settings.time_limit - trial.timings["solve"]
    if any(left is not None and left <= 0 for left in (iterations, seconds)):
        return trial
    return solve_silently(model, "auto", replace(settings, max_iterations=iterations, time_limit=seconds), trial)


def _solver_that_fits(model: Model, solver: str | sdp.UserSolver, limits: Limits) -> str | sdp.UserSolver:
    """`auto` keeps within `max_memory` where it can. As in PySCF, a solve that cannot is still tried."""
    if limits.megabytes is None or not isinstance(solver, str):
        return solver
    program = model.program
    leanest = "low-rank" if sdp.operators_of(program) else "boundary-point"
    for candidate in (solver, leanest) if solver == "auto" else (solver,):
        needed = sdp.estimate(program, candidate, limits.settings.tol).memory / _BYTES_PER_MEGABYTE
        if needed <= limits.megabytes:
            return candidate
    warn(f"the solver {candidate!r} needs about {needed:,.1f} MB, which exceeds max_memory = {limits.megabytes:,g}")
    return candidate


class _Progress:
    """The callback of a solve. It writes to PySCF's log, and stops after `cycles` calls."""

    def __init__(self, log: Log, cycles: int | None) -> None:
        self._log = log
        self._cycles = cycles
        self._calls = 0
        self._last_line = 0.0

    @property
    def is_out_of_cycles(self) -> bool:
        return self._cycles is not None and self._calls >= self._cycles

    def __call__(self, row: sdp.Iteration) -> bool:
        write = self._log.debug
        if row.seconds >= self._last_line + _SECONDS_BETWEEN_LINES:
            self._last_line = row.seconds
            write = self._log.info
        write("    v2DM iteration %d  E = %.12f  lower bound = %.12f", row.iteration, row.energy, row.lower_bound)
        self._calls += 1
        return self.is_out_of_cycles
