"""A spin that nobody chose. Two electrons in a Kanamori shell have a triplet at U - 3 J and singlets from U - J."""

import json
import warnings

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.cli import main
from rdmcvx.exact.trial_states import lowest_trial

pytestmark = pytest.mark.filterwarnings("error:.*which was the default")


def kanamori(U=6, J=1, orbitals=3):
    eri = np.zeros((orbitals,) * 4)
    for a, b in np.ndindex(orbitals, orbitals):
        eri[a, b, a, b] = eri[a, b, b, a] = J
        eri[a, a, b, b] = U if a == b else U - 2 * J
    return np.zeros((orbitals, orbitals)), eri


def test_a_lower_triplet_is_named_printed_and_saved(tmp_path):
    system = rc.from_integrals(*kanamori(), 2)
    with pytest.warns(UserWarning, match="spin 1 or more lies lower, at 3.000000"):
        result = rc.Model(system).solve()
    assert result.energy == pytest.approx(5, abs=1e-6)
    assert "the bound is for spin 0 only" in repr(result)
    rc.save_result(result, tmp_path / "result.h5")
    assert repr(rc.load_result(tmp_path / "result.h5")) == repr(result)
    with pytest.warns(UserWarning, match="lies lower, at 3.000000"):
        assert rc.ground_state(system).energy == pytest.approx(5)


def test_a_half_filled_shell_has_a_quartet_below_the_default_doublet():
    with pytest.warns(UserWarning, match=r"spin 0.5 only.*spin 1.5 or more lies lower, at 9.000000"):
        rc.Model(rc.from_integrals(*kanamori(), 3)).solve()


def test_unrestricted_integrals_have_a_default_sz():
    h1, eri = kanamori()
    in_a_field = (h1 + np.eye(3) / 4, h1 - np.eye(3) / 4)
    for solve in (lambda system: rc.Model(system).solve(), rc.ground_state):
        with pytest.warns(UserWarning, match=r"Sz = 0 only.*Sz = -1 lies lower, at 2.500000"):
            solve(rc.from_integrals(in_a_field, eri, 2))
        solve(rc.from_integrals(in_a_field, eri, (1, 1)))


def test_a_chosen_spin_is_quiet():
    default = rc.from_integrals(*kanamori(), 2)
    models = [
        rc.Model(default, spin=0),
        rc.Model(default, spin="free"),
        rc.Model(default.with_electrons(2)),
        rc.Model(rc.from_integrals(*kanamori(), 2, spin=0)),
        rc.Model(rc.from_integrals(*kanamori(), (2, 0))),
        rc.Model(rc.from_integrals(*kanamori(), 1)),
    ]
    assert [model.solve().note for model in models] == [""] * 6
    assert "default" not in repr(rc.ground_state(default, spin=0))
    assert rc.CASSolver().kernel(*kanamori(), 3, (1, 1))[1].note == ""


@pytest.mark.parametrize("J", [0, -1])
def test_a_default_that_is_lowest_or_degenerate_gets_a_note_but_no_warning(J):
    system = rc.from_integrals(*kanamori(J=J), 2)
    assert rc.Model(system).solve().note == "the bound is for spin 0 only, which was the default"
    assert repr(rc.ground_state(system)).endswith("the energy is for spin 0 only, which was the default")


@pytest.mark.parametrize("command", ["solve", "exact"])
def test_the_commands_say_it_for_an_fcidump(tmp_path, capsys, command):
    path = str(tmp_path / "FCIDUMP")
    rc.write_fcidump(rc.from_integrals(*kanamori(), 2), path)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main([command, path, "--json"]) == 0
    output = capsys.readouterr()
    assert "spin 0 only" in json.loads(output.out)["note"]
    assert "lies lower" in output.err
    assert main([command, path, "--json", "--spin", "0"]) == 0
    assert json.loads(capsys.readouterr().out)["note"] == ""


@pytest.mark.parametrize("seed", range(4))
def test_a_trial_state_is_variational_and_exact_in_a_small_space(seed):
    random = np.random.default_rng(seed)
    h1 = random.normal(size=(2, 4, 4)) / 5
    factors = random.normal(size=(5, 4, 4)) / 5
    factors += factors.transpose(0, 2, 1)
    eri = kanamori(orbitals=4)[1] + np.einsum("xij,xkl->ijkl", factors, factors)
    h1 += h1.transpose(0, 2, 1)
    system = rc.from_integrals(h1 if seed % 2 else h1[0], eri, 3 + seed // 2)
    trial = lowest_trial(system, -100.0)
    assert trial.energy == pytest.approx(rc.ground_state(system, sz=trial.sz).energy, abs=1e-10)


def test_the_triplet_of_oxygen_is_found():
    pytest.importorskip("pyscf")
    from pyscf import fci, gto, scf

    atoms = "O 0 0 0; O 0 0 1.21"
    triplet = fci.FCI(scf.ROHF(gto.M(atom=atoms, basis="sto-3g", spin=2, verbose=0)).run()).kernel()[0]
    system = rc.molecule(atoms, "sto-3g")
    with pytest.warns(UserWarning, match="spin 1 or more lies lower"):
        result = rc.Model(system).solve(tol=1e-4)
    assert triplet - 1e-8 <= lowest_trial(system, result.energy).energy < triplet + 1e-2
