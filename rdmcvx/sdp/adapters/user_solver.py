"""A solver that a user supplies as a function."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.sdp.control.method import Step
from rdmcvx.sdp.control.records import Settings
from rdmcvx.sdp.control.run import Run
from rdmcvx.sdp.program import Program


class UserSolver(Protocol):
    """A solver of your own. Any function with this signature is one, and its point is certified like any other."""

    def __call__(self, program: Program, settings: Settings, /) -> tuple[np.ndarray, np.ndarray]:
        """Solve a program, as well as the settings ask or as well as you can.

        Args:
            program: The program, whose arrays must be left unchanged.
            settings: Its `tol`, `time_limit` and `max_iterations` are yours to obey.

        Returns:
            The variables y, and the dual point X, packed as `program.pack` does.
        """


def steps(run: Run, solver: UserSolver) -> Iterator[Step]:
    """Yield the solver's one point."""
    program = run.scaled.original
    with run.scaled.cones.workers.threaded_blas():
        answer = solver(program, run.settings)
    point = run.scaled.from_original(*checked_point(program, answer, run.solver))
    yield Step(lambda: point)


def checked_point(program: Program, answer: object, solver: str) -> tuple[np.ndarray, np.ndarray]:
    """A solver's answer as y and the packed X, if it is that."""
    y_shape = (program.variables,)
    dual_shape = program.constant.shape
    expected = f"the solver {solver!r} must give real arrays y and packed X, of shapes {y_shape} and {dual_shape}"
    if not isinstance(answer, Iterable):
        raise InputError(expected)
    try:
        y, dual = (np.asarray(part).astype(float, casting="same_kind") for part in answer)
    except (TypeError, ValueError) as error:
        raise InputError(expected) from error
    if y.shape != y_shape or dual.shape != dual_shape:
        raise InputError(f"{expected}, not {y.shape} and {dual.shape}")
    if not (np.isfinite(y).all() and np.isfinite(dual).all()):
        raise InputError(f"the solver {solver!r} gave a point that is not finite")
    return y, dual
