import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

from rdmcvx.errors import InputError
from rdmcvx.sdp import Settings, solve
from rdmcvx.sdp.methods import METHODS
from tests.sdp.programs import planted

KNOWN = planted(0)


@pytest.mark.parametrize("solver", METHODS)
@pytest.mark.slow_except("interior-point", "low-rank")
def test_a_resumed_run_continues_where_it_stopped(solver, tmp_path):
    settings, whole = Settings(checkpoint=tmp_path / "run.h5"), solve(KNOWN.program, solver)
    before_the_end = min(whole.iterations * 2 // 3, whole.history[-2].iteration)
    first = solve(KNOWN.program, solver, replace(settings, max_iterations=before_the_end))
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
    assert subprocess.run([sys.executable, "-c", script, path], cwd=Path(__file__).parents[3]).returncode == 9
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
        file.attrs["version"] = 3


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("notes"), "not an rdmcvx checkpoint"),
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "damaged"),
        (lambda path: h5py.File(path, "w").close(), "not an rdmcvx checkpoint"),
        (newer, "format version 3"),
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
