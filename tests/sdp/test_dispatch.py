"""Requests, the choice of `auto`, warm starts, and the registry of methods."""

import logging
import math
from dataclasses import replace

import numpy as np
import pytest

from rdmcvx import errors
from rdmcvx.errors import InputError
from rdmcvx.sdp import Settings, Status, certify, choice, choose, dispatch, estimate, solve
from rdmcvx.sdp.certificate.verdict import Certifier
from rdmcvx.sdp.choice import Choice
from rdmcvx.sdp.control.method import Patience, Step
from rdmcvx.sdp.methods import METHODS
from tests.sdp.programs import linear, planted

KNOWN = planted(0)


def test_bad_requests_are_named():
    with pytest.raises(InputError, match="did you mean 'boundary-point'"):
        solve(KNOWN.program, "boundary")
    with pytest.raises(InputError, match="not finite"):
        solve(replace(KNOWN.program, offset=math.nan))
    with pytest.raises(InputError, match="start must be a Solution"):
        solve(KNOWN.program, start=KNOWN.y)


def test_auto_says_what_it_chose_and_minds_the_memory(monkeypatch):
    solution = solve(KNOWN.program)
    assert (solution.solver, solution.choice) == choose(KNOWN.program)[:2]
    assert solution.solver == "interior-point"
    program = planted(0, sizes=(40,), variables=700).program
    limit = 0.9 * estimate(program, "interior-point").memory
    for module in (errors, choice):
        monkeypatch.setattr(module, "memory_limit", lambda: limit)
    assert choose(program).solver == "boundary-point"
    with pytest.raises(InputError, match="'interior-point' needs about"):
        solve(program, "interior-point")


def test_auto_hands_over_to_the_interior_point_and_resumes_there(monkeypatch, tmp_path):
    monkeypatch.setattr(dispatch, "choose", lambda *_: Choice("boundary-point", "", 30))
    settings = Settings(checkpoint=tmp_path / "run.h5")
    first = solve(KNOWN.program, settings=replace(settings, max_iterations=32))
    second = solve(KNOWN.program, settings=settings)
    assert (first.status, second.status, second.solver) == ("iteration_limit", "optimal", "interior-point")
    assert "boundary-point had not finished" in second.choice
    assert 32 < second.iterations < 30 + solve(KNOWN.program, "interior-point").iterations  # It starts warm.


def test_a_fresh_interior_point_run_is_not_given_up_for_trailing_the_best_point(monkeypatch):
    """After a hand-over it needs many iterations to catch up, and rounding keeps its residuals from falling."""
    call = Certifier.__call__
    monkeypatch.setattr(Certifier, "__call__", lambda *a: replace(call(*a), primal_residual=0, dual_residual=0))
    monkeypatch.setattr(METHODS["interior-point"], "patience", Patience(3))
    monkeypatch.setattr(dispatch, "choose", lambda *_: Choice("boundary-point", "", 320))
    solution = solve(KNOWN.program, settings=Settings(tol=1e-9))
    assert (solution.solver, solution.status) == ("interior-point", "optimal")


@pytest.mark.parametrize("solver", ["interior-point", "boundary-point"])
def test_a_warm_start_saves_iterations(solver):
    nearby = replace(KNOWN.program, cost=KNOWN.program.cost + 1e-4 * np.cos(np.arange(20)))
    cold, warm = solve(nearby, solver), solve(nearby, solver, start=solve(KNOWN.program))
    assert warm.status == "optimal"
    assert warm.iterations < cold.iterations


class Oracle:
    """The least that a method can be."""

    patience = Patience(1)

    def steps(self, scaled, start, progress):
        while True:
            yield Step(lambda: scaled.from_original(KNOWN.y, KNOWN.dual))


def test_a_method_needs_only_the_protocol_and_a_name(monkeypatch):
    assert set(METHODS) < set(choice.SOLVERS)
    monkeypatch.setitem(METHODS, "oracle", Oracle())
    monkeypatch.setattr(choice, "SOLVERS", (*choice.SOLVERS, "oracle"))
    solution = solve(KNOWN.program, "oracle")
    assert (solution.status, solution.solver, solution.iterations) == ("optimal", "oracle", 1)
    assert solve(planted(1).program, "oracle").status is Status.INACCURATE


@pytest.mark.parametrize(("seconds", "status"), [(None, "inaccurate"), (1e-9, "inaccurate"), (600, "infeasible")])
def test_the_ray_behind_a_claim_is_sought_for_the_time_given(seconds, status):
    program = linear([1, 1], [[1, 0], [0, 2], [-1, -5], [1, 1]], [-1, 9, -30, 2])
    assert certify(program, np.zeros(2), np.zeros(4), seconds_for_ray=seconds).status == status


@pytest.mark.parametrize("solver", METHODS)
def test_phases_are_logged_as_info_and_iterations_as_debug(solver, caplog):
    with caplog.at_level(logging.DEBUG, "rdmcvx.sdp"):
        solve(KNOWN.program, solver, Settings(max_iterations=5))
    phases = [record.getMessage() for record in caplog.records if record.levelno == logging.INFO]
    assert phases[0] == f"solving with {solver}"
    assert phases[-1] == f"{solver} ended as iteration_limit after 5 iterations"
    assert len(phases) < 5 <= len(caplog.records) - len(phases)
