"""Settings, callbacks, interrupts, threads and checkpoints."""

import math
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

from rdmcvx import errors
from rdmcvx.errors import InputError
from rdmcvx.sdp import Settings, choice, choose, dispatch, estimate, solve
from rdmcvx.sdp.certificate.verdict import Certifier
from rdmcvx.sdp.control.run import Patience
from rdmcvx.sdp.dispatch import METHODS
from rdmcvx.sdp.kernels import cones, workers
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.workers import workers_for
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


def test_bad_requests_are_named():
    with pytest.raises(InputError, match="did you mean 'boundary-point'"):
        solve(KNOWN.program, "boundary")
    with pytest.raises(InputError, match="not finite"):
        solve(replace(KNOWN.program, offset=math.nan))
    with pytest.raises(InputError, match="start must be a Solution"):
        solve(KNOWN.program, start=KNOWN.y)


def test_auto_says_what_it_chose_and_minds_the_memory(monkeypatch):
    solution = solve(KNOWN.program)
    assert (solution.solver, solution.choice) == choose(KNOWN.program)
    assert solution.solver == "interior-point"
    program = planted(0, sizes=(40,), variables=700).program
    limit = 0.9 * estimate(program, "interior-point")[1]
    for module in (errors, choice):
        monkeypatch.setattr(module, "memory_limit", lambda: limit)
    assert choose(program)[0] == "boundary-point"
    with pytest.raises(InputError, match="'interior-point' needs about"):
        solve(program, "interior-point")


def test_auto_hands_over_to_the_interior_point_and_resumes_there(monkeypatch, tmp_path):
    monkeypatch.setattr(dispatch, "plan", lambda *_: ("boundary-point", "", 30))
    settings = Settings(checkpoint=tmp_path / "run.h5")
    first = solve(KNOWN.program, settings=replace(settings, max_iterations=34))
    second = solve(KNOWN.program, settings=settings)
    assert (first.status, second.status, second.solver) == ("iteration_limit", "optimal", "interior-point")
    assert "boundary-point had not finished" in second.choice
    assert second.iterations == 30 + solve(KNOWN.program, "interior-point").iterations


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


@pytest.mark.parametrize("solver", ["interior-point", "boundary-point"])
def test_a_warm_start_saves_iterations(solver):
    nearby = replace(KNOWN.program, cost=KNOWN.program.cost + 1e-4 * np.cos(np.arange(20)))
    cold, warm = solve(nearby, solver), solve(nearby, solver, start=solve(KNOWN.program))
    assert warm.status == "optimal"
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("solver", ["interior-point", "boundary-point"])
def test_two_threads_give_the_same_energy(solver, monkeypatch):
    monkeypatch.setattr(workers, "THREADED_LENGTH", 0)
    monkeypatch.setattr(workers, "THREADED_NONZEROS", 0)
    monkeypatch.setattr(cones, "THREADED_PIECE_ENTRIES", 40)
    known = planted(1)
    solution = solve(known.program, solver, Settings(threads=2, tol=1e-4))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(known.optimum, abs=1e-4)


def test_threads_follow_the_limit_on_blas_and_restore_it():
    program = planted(1, sizes=(320,), variables=4).program
    for limit in (1, 2):
        with threadpool_limits(limit):
            before = threadpool_info()
            with workers_for(program, None) as pool:
                assert pool.count == limit
            assert threadpool_info() == before


@pytest.mark.parametrize("solver", METHODS)
def test_a_resumed_run_continues_where_it_stopped(solver, tmp_path):
    settings, whole = Settings(checkpoint=tmp_path / "run.h5"), solve(KNOWN.program, solver)
    first = solve(KNOWN.program, solver, replace(settings, max_iterations=whole.iterations * 2 // 3))
    second = solve(KNOWN.program, solver, settings)
    assert (first.status, second.status) == ("iteration_limit", "optimal")
    assert second.history[: len(first.history)] == first.history
    assert second.iterations - first.iterations < 0.7 * whole.iterations
    assert solve(KNOWN.program, "scs", settings).iterations == second.iterations
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]


def test_resumes_after_a_kill_with_another_solver(tmp_path):
    path = tmp_path / "run.h5"
    script = (
        "import os, sys; from rdmcvx.sdp import *; from tests.sdp.programs import planted;"
        "die = lambda row: row.iteration == 5 and os._exit(9);"
        "solve(planted(0).program, settings=Settings(checkpoint=sys.argv[1], checkpoint_interval=0, callback=die))"
    )
    assert subprocess.run([sys.executable, "-c", script, path], cwd=Path(__file__).parents[2]).returncode == 9
    solution = solve(KNOWN.program, "boundary-point", Settings(checkpoint=path))
    assert [row.iteration for row in solution.history[:4]] == [1, 2, 3, 4]
    assert solution.status == "optimal"


def test_a_failed_write_keeps_the_old_checkpoint_and_the_result(tmp_path, monkeypatch):
    settings = Settings(checkpoint=tmp_path / "run.h5")
    solve(KNOWN.program, settings=replace(settings, max_iterations=2))
    before = settings.checkpoint.read_bytes()

    def full(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr("os.fsync", full)
    with pytest.warns(UserWarning, match="no space left"):
        assert solve(KNOWN.program, settings=settings).status == "optimal"
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("notes"), "not an rdmcvx checkpoint"),
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "damaged"),
        (lambda path: h5py.File(path, "w").close(), "not an rdmcvx checkpoint"),
        (newer, "format version 2"),
        (lambda path: path.unlink() or solve(planted(1).program, settings=Settings(checkpoint=path)), "different"),
    ],
)
def test_a_foreign_checkpoint_is_refused_and_kept(tmp_path, spoil, message):
    path = tmp_path / "run.h5"
    solve(KNOWN.program, settings=Settings(checkpoint=path, max_iterations=2))
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        solve(KNOWN.program, settings=Settings(checkpoint=path))
    assert path.read_bytes() == before


def test_a_fresh_interior_point_run_is_not_given_up_for_trailing_the_best_point(monkeypatch):
    """After a hand-over it needs many iterations to catch up, and rounding keeps its residuals from falling."""
    certify = Certifier.__call__
    monkeypatch.setattr(Certifier, "__call__", lambda *a: replace(certify(*a), primal_residual=0, dual_residual=0))
    monkeypatch.setitem(METHODS, "interior-point", (METHODS["interior-point"][0], Patience(3)))
    monkeypatch.setattr(dispatch, "plan", lambda *_: ("boundary-point", "", 500))
    solution = solve(KNOWN.program, settings=Settings(tol=1e-9))
    assert (solution.solver, solution.status) == ("interior-point", "optimal")


@pytest.mark.parametrize("solver", ["interior-point", "boundary-point"])
def test_a_checkpoint_in_other_bases_of_the_blocks_gives_its_bound_and_a_start(solver, tmp_path):
    program, random = KNOWN.program, np.random.default_rng(0)
    turns = [np.linalg.qr(random.normal(size=(block.size, block.size)))[0] for block in program.blocks]

    def turned(packed):
        blocks = zip(turns, program.unpack(packed), strict=True)
        return program.pack([block if block.ndim == 1 else turn @ block @ turn.T for turn, block in blocks])

    matrix = sp.csr_array(np.array([turned(column) for column in program.matrix.toarray().T]).T)
    other = replace(program, matrix=matrix, constant=turned(program.constant))
    settings = Settings(checkpoint=tmp_path / "run.h5")
    first = solve(program, solver, replace(settings, tol=1e-2))
    for _ in range(2):
        resumed = solve(other, solver, replace(settings, max_iterations=1))
        assert first.lower_bound - 1e-9 <= resumed.lower_bound <= KNOWN.optimum
        assert resumed.energy == pytest.approx(KNOWN.optimum, abs=0.1)
    assert solve(other, solver, settings).status == "optimal"
