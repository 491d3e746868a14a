"""Work stops inside an iteration. The clock is replaced, so that nothing here depends on the machine's speed."""

import itertools
import math
import time

import numpy as np
import pytest

from rdmcvx.sdp import Settings, solve
from rdmcvx.sdp.adapters import external
from rdmcvx.sdp.adapters.separate_process import in_process
from rdmcvx.sdp.control.deadline import overall_limit
from rdmcvx.sdp.kernels.workers import OutOfTime, Workers
from rdmcvx.sdp.methods.interior_point import cholesky
from tests.sdp.programs import planted


@pytest.fixture
def ticking_clock(monkeypatch):
    """Each look at the clock takes a second."""
    monkeypatch.setattr(time, "perf_counter", itertools.count().__next__)


@pytest.mark.parametrize("solver", ["interior-point", "boundary-point", "primal-dual-cg", "potential-reduction"])
@pytest.mark.parametrize("limit", [600, 800])
def test_the_limit_is_kept_within_a_tenth(solver, limit, ticking_clock):
    known = planted(0)
    solution = solve(known.program, solver, Settings(time_limit=limit, tol=1e-12))
    assert solution.status == "time_limit"
    assert 0.8 * limit < solution.seconds < 1.1 * limit
    assert -math.inf < solution.lower_bound <= known.optimum


def test_a_solve_obeys_the_overall_limit(ticking_clock):
    with overall_limit(300):
        solution = solve(planted(0).program, settings=Settings(time_limit=1e6, tol=1e-12))
    assert (solution.status, solution.seconds < 330) == ("time_limit", True)


def test_the_factor_by_panels_is_lapacks_and_can_be_interrupted(monkeypatch, ticking_clock):
    monkeypatch.setattr(cholesky, "PANEL", 7)
    monkeypatch.setattr(cholesky, "SLOWEST_FLOPS", 0.0)
    root = np.random.default_rng(0).normal(size=(30, 40))
    matrix, workers = np.asfortranarray(np.tril(root @ root.T)), Workers()
    with workers.until(time.perf_counter() + 100):
        assert not cholesky.cholesky(-matrix, workers)
        assert cholesky.cholesky(factor := matrix.copy(order="F"), workers)
    np.testing.assert_allclose(np.tril(factor), np.linalg.cholesky(root @ root.T), atol=1e-12)
    with workers.until(time.perf_counter() + 3), pytest.raises(OutOfTime):
        cholesky.cholesky(matrix, workers)


def sleeper():
    return time.sleep


def test_code_that_never_looks_at_the_clock_is_ended():
    workers = Workers()
    with in_process(workers, sleeper) as sleep, workers.until(time.perf_counter() + 0.01), pytest.raises(OutOfTime):
        sleep(1e6)


def test_another_solver_gives_the_same_answer_from_its_own_process(monkeypatch):
    monkeypatch.setattr(external, "estimate", lambda *_: (1e9, 0))
    known = planted(0)
    solution = solve(known.program, "scs", Settings(time_limit=600))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(known.optimum, abs=1e-6)
