"""Infeasible models whose smallest contradictions can be seen by hand."""

import json
from functools import cache

import cvxpy as cp
import pytest

import rdmcvx as rc
from rdmcvx.cli import main
from rdmcvx.model.conflicts import find_conflict
from rdmcvx.model.model import outcome_of, relaxation_of

RING = rc.hubbard(3, electrons=2, U=4)
DOUBLES = sum(rc.number(i, rc.UP) * rc.number(i, rc.DOWN) for i in range(3))
HARMLESS = (rc.expect(DOUBLES) <= 3).named("harmless")
NEGATIVE = (rc.expect(DOUBLES) <= -0.1).named("negative")
THREE = (rc.expect(rc.PARTICLE_NUMBER) == 3).named("three")


@cache
def solved(*conditions, **options):
    result = rc.Model(RING, ["P,Q,G", HARMLESS, *conditions], **options).solve()
    assert result.status == "infeasible"
    return result


def test_two_limits_that_exclude_each_other():
    result = solved((rc.expect(DOUBLES) >= 0.8).named("many"), (rc.expect(DOUBLES) <= 0.5).named("few"))
    assert (result.conflict, result.note) == (("many", "few"), "")


@pytest.mark.slow
def test_the_particle_number_and_the_spin_count_as_conditions():
    assert solved(THREE).conflict == ("particle number", "three")
    assert solved((rc.expect(rc.SPIN_SQUARED) >= 1).named("magnet"), spin=0).conflict == ("spin", "magnet")


def test_one_matrix_condition_is_enough_against_a_negative_probability():
    # <n_up n_down> is a diagonal element of P, and of G.
    result = solved(NEGATIVE)
    assert result.conflict in (("P", "negative"), ("G", "negative"))


def test_without_time_the_conflict_is_whole_and_says_so():
    result = solved(NEGATIVE)
    conflict = find_conflict(relaxation_of(result.model), outcome_of(result).solution, seconds=0)
    assert conflict == (("particle number", "P", "Q", "G", "harmless", "negative"), False)


def test_no_energy_is_printed_and_no_state_is_given_even_after_saving(tmp_path):
    result = solved(THREE)
    rc.save_result(result, tmp_path / "result.h5")
    for either in (result, rc.load_result(tmp_path / "result.h5")):
        assert "conflict     particle number, three" in repr(either)
        assert "energy" not in repr(either) + either._repr_html_()
        observables = rc.properties.natural_occupations, rc.properties.spin_squared, rc.properties.double_occupancy
        for ask in (*observables, lambda state: state.rdm2()):
            with pytest.raises(rc.InputError, match="infeasible, so it has no density .* particle number, three"):
                ask(either)


def test_a_feasible_model_has_no_conflict():
    assert rc.Model(RING).solve().conflict == ()


def test_solvers_can_be_compared_on_an_infeasible_model():
    model = rc.Model(RING, ["P,Q,G", rc.expect(DOUBLES) <= -0.1])
    assert rc.compare(model, ["interior-point", "clarabel"]).disagreements == []


def test_constraints_from_cvxpy_are_named():
    model = rc.Model(RING)
    base = model.to_cvxpy()
    problem = cp.Problem(base.objective, [*base.constraints, base.expectation(DOUBLES) <= -0.1])
    problem.solve("CLARABEL")
    assert model.from_cvxpy(problem).conflict[-1] == "the constraints added in CVXPY"


def test_the_command_names_the_conflict(tmp_path, capsys):
    pytest.importorskip("pyscf")
    # Four electrons in 1s, 2s and 2p reach L = 2 only with two of opposite spin in one p orbital, which S = 2 forbids.
    path = tmp_path / "beryllium.toml"
    path.write_text('[system]\nkind = "atom"\nelement = "Be"\nbasis = "sto-3g"\n')
    assert main(["solve", str(path), "--spin", "2", "--angular-momentum", "2", "--json"]) == 1
    data = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (data["status"], data["energy"]) == ("infeasible", None)
    assert {"spin", "angular momentum"} <= set(data["conflict"])
