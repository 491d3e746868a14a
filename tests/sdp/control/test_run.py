"""Settings, callbacks and interrupts."""

import math
import signal

import pytest

from rdmcvx.errors import InputError
from rdmcvx.sdp import Settings, solve
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.methods import METHODS
from tests.sdp.programs import planted

KNOWN = planted(0)


@pytest.mark.parametrize(
    "bad",
    [
        {"tol": 0},
        {"tol": math.nan},
        {"tol": None},
        {"time_limit": -1},
        {"max_iterations": 1.5},
        {"max_iterations": 0},
        {"threads": 0},
        {"callback": 3},
        {"checkpoint": 3},
        {"checkpoint": "."},
        {"checkpoint": "no/such/folder/file.h5"},
        {"checkpoint_interval": -1},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Settings(**bad)


@pytest.mark.parametrize("solver", METHODS)
def test_a_callback_sees_the_history_and_can_stop(solver):
    seen = []
    solution = solve(KNOWN.program, solver, Settings(callback=lambda row: seen.append(row) or len(seen) == 2))
    assert (solution.status, solution.history) == ("interrupted", tuple(seen))
    assert len(seen) == 2


@pytest.mark.parametrize("solver", METHODS)
def test_ctrl_c_returns_the_best_point(solver, monkeypatch):
    seen, slack = [], ScaledProgram.slack

    def interrupted(self, v):
        if len(seen) == 2:
            seen.append(None)
            signal.raise_signal(signal.SIGINT)
        return slack(self, v)

    monkeypatch.setattr(ScaledProgram, "slack", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        solution = solve(KNOWN.program, solver, Settings(callback=seen.append))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert solution.status == "interrupted"
    assert -math.inf < solution.lower_bound == seen[1].lower_bound <= KNOWN.optimum
