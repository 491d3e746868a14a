import pytest

import rdmcvx as rc


def tangents(result):
    """Cuts for the convex constraint <D>^2 <= 0.01 on the double occupancy of one site."""
    doubles = rc.number(0, rc.UP) * rc.number(0, rc.DOWN)
    value = result.expectation(doubles)
    return [2 * value * rc.expect(doubles) - value**2 <= 0.01] if value > 0.1 + 1e-8 else []


def test_a_users_separation_converges_to_the_constraint_that_it_stands_for():
    system, (i,) = rc.hubbard(4, electrons=4, U=0.5), rc.orbital_indices("i")
    result = rc.Model(system, ["P,Q,G", rc.Cuts(tangents, "tangents")]).solve()
    direct = rc.Model(system, ["P,Q,G", rc.expect(rc.number(i, rc.UP) * rc.number(i, rc.DOWN)) <= 0.1]).solve()
    assert (result.status, result.energy) == ("optimal", pytest.approx(direct.energy, abs=2e-6))
    assert "tangents" in result.active()
    assert result.history[-1].iteration == result.iterations > direct.iterations


def test_a_loop_that_stops_early_says_so(tmp_path):
    model = rc.Model(rc.hubbard(4, electrons=4, U=0.5), ["P,Q,G", rc.Cuts(tangents, rounds=1)])
    assert model.solve().status == "iteration_limit"
    assert model.solve(time_limit=1e-3).status == "time_limit"
    with pytest.raises(rc.InputError, match="checkpoint"):
        model.solve(checkpoint=tmp_path / "state.h5")


def test_the_function_gets_results_and_the_last_has_the_cuts_which_do_not_carry_over():
    seen = []
    model = rc.Model(rc.hubbard(2, electrons=2, U=0.5), ["P", rc.Cuts(lambda r: seen.append(r) or tangents(r))])
    result = model.solve()
    assert seen[0].model is model
    assert result.model.program is seen[-1].model.program
    assert len(result.model.conditions) == len(seen) > 1
    assert len(result.model.with_system(model.system).conditions) == 1


def test_ctrl_c_during_a_search_leaves_the_last_rounds_bound():
    def interrupted(result):
        raise KeyboardInterrupt

    result = rc.Model(rc.hubbard(2, electrons=2, U=3), ["P", rc.Cuts(interrupted)]).solve()
    assert (result.status, result.lower_bound) == ("interrupted", pytest.approx(-1, abs=1e-6))
