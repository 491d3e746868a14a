"""`solve --proof` and `verify`."""

import io
from pathlib import Path

import pytest

import rdmcvx as rc
from rdmcvx.cli import main


def test_solve_and_verify(run, dimer):
    solved = run("solve", dimer, "--proof", "a.proof", "--json")
    checked = run("verify", "a.proof", "--json")
    assert -1 - 1e-5 < checked["lower_bound"] == solved["proved_bound"] <= -1
    assert (checked["electrons"], checked["assumptions"], checked["is_compared"]) == (2, [], False)
    text = run("verify", "a.proof", dimer, "--spin", "0")
    assert "Hubbard 2" in text and "as in the problem" in text and "all with 2 electrons" in text

    problem = Path(dimer).read_text()
    for old, new, message in [
        ("U = 3", "U = 3.000001", "Hamiltonian differs"),
        ("electrons = 2", "electrons = 3", "electrons = 2, and the problem has 3"),
        ("[2]", "[3]", "orbitals = 2, and the problem has 3"),
    ]:
        Path("other.toml").write_text(problem.replace(old, new))
        assert message in run("verify", "a.proof", "other.toml", status=2)
    assert "applies to a problem" in run("verify", "a.proof", "--spin", "0", status=2)


def test_a_proof_for_one_spin_does_not_cover_the_others(run, dimer):
    run("solve", dimer, "--spin", "1", "--proof", "a.proof")
    assert run("verify", "a.proof", dimer, "--spin", "1", "--json")["lower_bound"] == pytest.approx(0, abs=1e-5)
    assert "spin = 1, and the problem has any" in run("verify", "a.proof", dimer, status=2)


def test_what_cannot_give_a_proof_is_refused_before_solving(run, dimer, monkeypatch):
    monkeypatch.setattr("rdmcvx.sdp.solve", None)
    assert "missing" in run("solve", dimer, "--proof", "missing/a.proof", status=2)
    assert "condition ground-state" in run("solve", dimer, "--conditions", "P,ground-state", "--proof", "a", status=2)
    problem = Path(dimer).read_text()
    assert "would replace" in run("solve", dimer, "--proof", dimer, status=2)
    assert "would replace" in run("solve", dimer, "--proof", "a.h5", "-o", "./a.h5", status=2)
    assert Path(dimer).read_text() == problem


def test_what_is_no_proof(run, dimer):
    assert "cannot be read" in run("verify", "missing.proof", status=2)
    assert "no proof" in run("verify", dimer, status=2)
    assert "not a file" in run("verify", ".", status=2)


def test_a_name_that_the_output_cannot_encode_is_escaped(tmp_path, monkeypatch):
    system = rc.System(rc.PARTICLE_NUMBER, 1, 1, name="H\u00fcckel")
    rc.write_proof(rc.Model(system).solve(), tmp_path / "a.proof")
    output = io.BytesIO()
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(output, "ascii", write_through=True))
    assert main(["verify", str(tmp_path / "a.proof")]) == 0
    assert rb"H\xfcckel" in output.getvalue()
