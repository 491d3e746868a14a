import time

import pytest

from rdmcvx.sdp import Settings, solve
from rdmcvx.sdp.adapters import external
from rdmcvx.sdp.adapters.separate_process import in_process
from rdmcvx.sdp.choice import Estimate
from rdmcvx.sdp.kernels.workers import OutOfTime, Workers
from tests.sdp.programs import planted


def sleeper():
    return time.sleep


def test_code_that_never_looks_at_the_clock_is_ended():
    workers = Workers()
    with in_process(workers, sleeper) as sleep, workers.until(time.perf_counter() + 0.01), pytest.raises(OutOfTime):
        sleep(1e6)


def test_another_solver_gives_the_same_answer_from_its_own_process(monkeypatch):
    monkeypatch.setattr(external, "estimate", lambda *_: Estimate(1e9, 0))
    known = planted(0)
    solution = solve(known.program, "scs", Settings(time_limit=600))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(known.optimum, abs=1e-6)
