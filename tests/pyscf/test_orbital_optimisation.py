"""CASSCF from a problem file, where v2DM is exact, beside PySCF's own."""

import json

import pytest
from pyscf import fci, mcscf

import rdmcvx as rc
from rdmcvx.cli import main


@pytest.fixture
def problem(tmp_path):
    def written(atoms, system="active_orbitals = 2", model="", solver=""):
        path = tmp_path / "problem.toml"
        molecule = f"kind = 'molecule'\natoms = '{atoms}'\nbasis = '6-31g'\noptimise_orbitals = true"
        path.write_text(f"[system]\n{molecule}\n{system}\n[model]\n{model}\n[solver]\n{solver}")
        return path

    return written


@pytest.mark.slow
def test_the_command_and_a_scan(problem, mean_field, capsys, tmp_path):
    path = problem("H 0 0 0; H 0 0 {r}", "active_orbitals = 2\nr = 1.3")
    expected = [mcscf.CASSCF(mean_field(f"H 0 0 0; H 0 0 {r}", "6-31g"), 2, 2).run().e_tot for r in (1.3, 1.4)]
    assert main(["solve", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["energy"] == pytest.approx(expected[0], abs=2e-6)
    (row,) = rc.scan(rc.load_problem(path), "r", [1.4], tmp_path / "scan.csv")
    assert row["energy"] == pytest.approx(expected[1], abs=2e-6)
    assert rc.load_problem(path).with_values(optimise_orbitals=False).solve().energy > expected[0] + 1e-3


def test_a_degenerate_state_keeps_its_orbitals_degenerate(problem, mean_field):
    path = problem("O 0 0 0; H 0 0 0.97", "active_orbitals = 2\nactive_electrons = 3", "irrep = 'E1x'")
    result = rc.load_problem(path).solve()
    both_components = mcscf.CASSCF(mean_field("OH", "6-31g", spin=1), 2, 3).state_average_((0.5, 0.5)).run()
    assert result.energy == pytest.approx(both_components.e_tot, abs=2e-6)
    assert [symmetry.name for symmetry in result.system.symmetries] == ["point-group", "axial"]


def test_seniority_zero_rotates_the_active_orbitals(problem, mean_field):
    """Two electrons are paired in their natural orbitals."""
    result = rc.load_problem(problem("H 0 0 0; H 0 0 1.3", "", "conditions = 'P,Q,G,seniority-zero'")).solve()
    assert result.energy == pytest.approx(fci.FCI(mean_field("H2", "6-31g")).kernel()[0], abs=5e-6)


def test_what_is_refused(problem):
    hydrogen = rc.load_problem(problem("H 0 0 0; H 0 0 1.3", solver="max_iterations = 1"))
    with pytest.raises(rc.InputError, match="cannot be optimised: a solve ended as iteration_limit"):
        hydrogen.solve()
    with pytest.raises(rc.InputError, match="optimise_orbitals must be true or false"):
        hydrogen.with_values(optimise_orbitals="yes").solve()
