"""Programs written against release de633cb, and files written by it, keep working."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import rdmcvx as rc
from tests.release import record
from tests.release.de633cb import program

FOLDER = Path(__file__).parent / "de633cb"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
INTERFACE = json.loads((FOLDER / "interface.json").read_text())


@pytest.fixture(autouse=True)
def scratch_copy(tmp_path, monkeypatch):
    shutil.copytree(FOLDER / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("part", [name for name in vars(program) if name.startswith("use_")])
def test_the_program_runs(part):
    getattr(program, part)()


def test_the_program_uses_the_whole_interface():
    source = (FOLDER / "program.py").read_text()
    wanted = set()
    for name, parameters in INTERFACE["names"].items():
        wanted.add(rf"\.{name.removesuffix('.__init__').rpartition('.')[2]}\b")
        wanted |= {rf"\b{word}=" for word, kind, _ in parameters if kind in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")}
    assert [pattern for pattern in wanted if not re.search(pattern, source)] == []
    for command, flags in INTERFACE["flags"].items():
        used = re.split("[ =]", " ".join(line for line in program.COMMAND_LINES if line.startswith(command)))
        assert set(flags) <= set(used), command


def test_no_parameter_moves_or_changes_its_default():
    now = record.interface()
    for name, released in INTERFACE["names"].items():
        positional = [parameter for parameter in released if parameter[1].startswith("POSITIONAL")]
        assert [word for word, *_ in now["names"][name][: len(positional)]] == [word for word, *_ in positional], name
        defaults = {word: default for word, _, default in now["names"][name]}
        assert all(defaults[word] == default for word, _, default in released if default is not None), name


@pytest.mark.parametrize("name", EXPECTED["problems"])
def test_a_problem_file_gives_the_same_energy(name):
    result = rc.load_problem(Path("problems") / name).solve()
    assert result.status == "optimal"
    # Where a search for cuts ends depends on rounding.
    assert result.energy == pytest.approx(EXPECTED["problems"][name], abs=1e-4 if name == "pairing.toml" else 2e-6)


@pytest.mark.parametrize("name", EXPECTED["results"])
def test_a_result_opens_whole(name):
    loaded = rc.load_result(FOLDER / f"result-{name}.h5")
    rc.save_result(loaded, "again.h5")
    for result in (loaded, rc.load_result("again.h5")):
        for key, value in record.contents(result).items():
            expected = EXPECTED["results"][name][key]
            assert value == (expected if key in ("history", "system") else pytest.approx(expected, abs=1e-11)), key
    if name == "lattice":
        assert rc.properties.momentum_distribution(loaded).sum() == pytest.approx(5)
    else:
        assert rc.properties.mulliken_charges(loaded).sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("name", EXPECTED["checkpoints"])
def test_a_checkpoint_gives_its_bound_and_a_start(name):
    (build, solver, _), stored = record.CHECKPOINTS[name], EXPECTED["checkpoints"][name]
    model = build()
    shutil.copy(FOLDER / f"checkpoint-{name}.h5", "run.h5")
    resumed = model.solve(solver, max_iterations=1, checkpoint="run.h5")
    cold = model.solve(solver, max_iterations=1)
    assert resumed.iterations == stored["iterations"] + 1
    assert cold.lower_bound + 0.1 < stored["lower_bound"] - 1e-8 <= resumed.lower_bound
    assert abs(resumed.energy - resumed.lower_bound) < 0.2 * abs(cold.energy - cold.lower_bound)
    finished, best = model.solve(solver, tol=1e-4, checkpoint="run.h5"), model.solve(tol=1e-7)
    assert finished.status == "optimal"
    assert finished.energy == pytest.approx(best.energy, abs=1e-4)
    assert resumed.lower_bound <= best.energy + 1e-7


def test_a_checkpoint_is_refused_by_another_problem():
    shutil.copy(FOLDER / "checkpoint-interior-point.h5", "run.h5")
    with pytest.raises(rc.InputError, match="different problem"):
        rc.Model(rc.hubbard(6, electrons=5, U=4)).solve(checkpoint="run.h5")
    assert Path("run.h5").read_bytes() == (FOLDER / "checkpoint-interior-point.h5").read_bytes()


def test_a_scan_resumes():
    shutil.copy(FOLDER / "scan.csv", "scan.csv")
    solved = []
    rows = rc.scan(rc.load_problem("problems/hexagon.toml"), "U", [0, 2.5, 8, 4], "scan.csv", callback=solved.append)
    assert rows[:3] == EXPECTED["scan"]
    assert [row["U"] for row in solved] == [4]
    assert np.isclose(rows[3]["energy"], EXPECTED["problems"]["hexagon.toml"], rtol=0, atol=2e-6)
