import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import rdmcvx as rc
from rdmcvx.cli import main
from rdmcvx.studies.scan_file import read_scan

ROOT = Path(__file__).parents[2]
RING, SMALL = str(ROOT / "tests/reference/ring6-n5-free.toml"), str(ROOT / "problems/tetrahedron.toml")


def test_the_contract_in_a_process_of_its_own():
    command = [sys.executable, "-m", "rdmcvx", "solve", str(ROOT / "tests/reference/h2o-sto3g.toml"), "--json"]
    data = json.loads(subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout)
    assert data.keys() >= {"energy", "lower_bound", "status", "solver", "iterations", "seconds"}
    assert data["energy"] == pytest.approx(-75.01452331, abs=1.1e-6)


def test_flags_override_the_file(run):
    assert run("solve", RING, "--spin", "0.5", "--json")["energy"] == pytest.approx(-3.54180797, abs=1.5e-6)
    data = run("solve", RING, "--conditions", "D,Q,G,T1,T2'", "--solver", "interior-point", "--tol", "1e-5", "--json")
    assert data["energy"] == pytest.approx(-2.27037760, abs=1.1e-5)


def test_an_early_stop_still_prints_a_bound(run):
    data = run("solve", RING, "--max-iterations", "3", "--json", status=1)
    assert data["status"] == "iteration_limit"
    assert data["lower_bound"] < -3.54781266


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "nowhere.toml"], "cannot read"),
        (["solve", RING, "--conditions", "P,T3"], "did you mean"),
        (["solve", RING, "--spin", "0"], "impossible"),
        (["solve", RING, "--tol", "small"], "--tol"),
        (["solve", RING, "-o", "missing/result.h5"], "cannot write"),
        (["scan", RING, "U=1:2:0"], "START:STOP:STEP"),
        (["scan", RING, "u=1"], "did you mean 'U'"),
        (["compare", RING, "--solvers", "scs,mine.py:solve"], "cannot load"),
        (["plot", RING], "not a scan's file"),
    ],
)
def test_bad_input_gets_one_line(run, arguments, message):
    (line,) = run(*arguments, status=2).splitlines()
    assert message in line


def test_a_missing_package_is_named(run, monkeypatch):
    for name in [*(name for name in sys.modules if name.startswith("pyscf.")), "pyscf"]:
        monkeypatch.setitem(sys.modules, name, None)
    assert "pip install '.[pyscf]'" in run("solve", str(ROOT / "problems/n2.toml"), status=2)


def test_exact_inspect_export_and_curve(run):
    exact = run("exact", RING, "--json", "--rdm")
    assert (exact["energy"], len(exact["rdm2"])) == (pytest.approx(-2.20, abs=0.005), 6)
    assert "order 12" in run("inspect", RING)
    assert run("inspect", RING, "--json", "--symmetry", "none")["variables"] == 2289
    for name in ("ring.dat-s", "ring.fcidump"):
        run("export", RING, name)
        flags = ["--spin", "free"] * name.endswith("fcidump")
        assert run("solve", name, *flags, "--json")["energy"] == pytest.approx(-3.54781266, abs=1.5e-6)
    Path("dimer.toml").write_text('[system]\nkind = "hubbard"\nshape = [2]\nelectrons = 2\nU = 4\n')
    curve = run("curve", "dimer.toml", "2:3:0.5", "--conditions", "P,Q", "--json")
    two, three = 2 - 8**0.5, 3
    assert curve["ensemble"] == pytest.approx([two, (two + three) / 2, three], abs=2e-6)
    # From P and Q written out by hand for four spin orbitals, and solved by Clarabel.
    assert curve["continuous"][1] == pytest.approx(1.13196601, abs=2e-6)


@pytest.mark.slow
def test_compare_takes_a_users_solver(run):
    solvers = f"interior-point,scs,{ROOT}/problems/own_solver.py:plain_admm"
    data = run(
        "compare",
        str(ROOT / "problems/hexagon.toml"),
        "--conditions",
        "P,Q",
        "--tol",
        "1e-3",
        "--solvers",
        solvers,
        "--json",
    )
    assert [row["status"] for row in data["results"]] == ["optimal"] * 3


def test_compare_fails_on_a_wrong_solver(run):
    Path("wrong.py").write_text("def idle(program, settings):\n    return 0 * program.cost, 0 * program.constant\n")
    assert "differ by" in run("compare", SMALL, "--solvers", "interior-point,wrong.py:idle", status=1)


def test_plots_show_the_data(run, monkeypatch):
    from matplotlib.figure import Figure

    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, path: figures.append(self) or save(self, path))
    energies = [row["energy"] for row in run("scan", RING, "U=1:2:0.5", "-o", "u.csv", "--json")["points"]]
    iterations = run("solve", RING, "-o", "ring.h5", "--json")["iterations"]
    for arguments in (["u.csv"], ["ring.h5", "-o", "a.svg"], ["ring.h5", "--kind", "correlations", "-o", "b.png"]):
        run("plot", *arguments)
    scan, history, momenta = (figure.axes[0].lines[0] for figure in figures)
    assert (list(scan.get_ydata()), history.get_xdata()[-1]) == (energies, iterations)
    assert momenta.get_ydata() @ [1, 2, 2, 1] == pytest.approx(5)
    assert Path("u.pdf").read_bytes().startswith(b"%PDF")


def test_a_scan_that_stops_early_shows_its_bounds(run, dimer, capsys, monkeypatch):
    from matplotlib.figure import Figure

    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, path: figures.append(self) or save(self, path))
    assert main(["scan", dimer, "U=1,2", "--max-iterations", "1", "-o", "u.csv"]) == 1
    printed = "".join(capsys.readouterr())
    bounds = [row["lower_bound"] for row in read_scan("u.csv").rows]
    assert f"U = 2: iteration_limit with the lower bound {bounds[1]}" in printed
    assert "0 of 2 points are optimal, and 2 stopped with a lower bound" in printed
    run("plot", "u.csv")
    assert list(figures[0].axes[0].lines[0].get_ydata()) == bounds


@pytest.mark.parametrize("path", sorted((ROOT / "problems").glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.slow_except("kagome")
def test_each_ready_problem_is_a_released_one_or_solves(run, path):
    released = ROOT / "tests/release/de633cb/problems" / path.name
    # tests/release solves its own copy, and checks the energy too.
    is_solved_there = released.exists() and released.read_bytes() == path.read_bytes()
    if "conditions auto" in repr(rc.load_problem(path).model):  # Those end at their time limit.
        assert rc.load_problem(path).solve().status == "time_limit"
    else:
        assert is_solved_there or run("solve", str(path), "--json")["status"] == "optimal"


def test_each_ready_problem_is_read():
    paths = sorted((ROOT / "problems").glob("*.toml"))
    assert paths and all(isinstance(rc.load_problem(path), rc.Problem) for path in paths)


@pytest.mark.slow
def test_the_example_of_a_new_condition_runs(capsys):
    runpy.run_path(str(ROOT / "problems/new_condition.py"))
    energies = [float(line.split()[0]) for line in capsys.readouterr().out.splitlines()[-4:]]
    assert energies == sorted(energies)


def test_a_flag_settles_the_permutations_of_an_fcidump(run, tmp_path, dimer):
    pair_hopping = "0.2 2 1 2 1\n0.2 2 1 1 2\n"
    (tmp_path / "doubt").write_text(f"&FCI NORB=3,NELEC=2 /\n{pair_hopping}0.3 3 1 1 3\n-1 1 1 0 0\n")
    assert "--permutations" in run("exact", "doubt", status=2)
    for permutations, coupling in (("8", (0.2**2 + 0.3**2) ** 0.5), ("4", 0.2)):
        found = run("exact", "doubt", "--permutations", permutations, "--json")
        assert found["energy"] == pytest.approx(-1 - (1 + coupling**2) ** 0.5)
    assert "only to an FCIDUMP" in run("solve", dimer, "--permutations", "8", status=2)


@pytest.mark.parametrize("conditions", ['"P,Q,G, DOCI"', '["P", {name = "seniority-zero"}]'])
def test_exact_says_that_it_ignores_seniority_zero(dimer, capsys, conditions):
    Path(dimer).write_text(f"{Path(dimer).read_text()}[model]\nconditions = {conditions}\n")
    assert main(["exact", dimer]) == 0
    assert "does not impose seniority zero" in capsys.readouterr().err
