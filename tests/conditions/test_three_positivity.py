import pytest

import rdmcvx as rc
from tests.paired_states import random_integrals


def test_it_holds_on_exact_states():
    assert rc.check("3-positivity", rc.hubbard(3, electrons=3, U=4), samples=1) is None


@pytest.mark.parametrize("electrons", [1, 2, 3, 5, 7])
@pytest.mark.slow_except("3")
def test_it_is_exact_for_up_to_three_particles_or_holes(electrons):
    system = rc.hubbard(4, electrons=electrons, U=6)
    result = rc.Model(system, "3-positivity").solve()
    assert result.status == "optimal"
    assert result.lower_bound == pytest.approx(rc.ground_state(system).energy, abs=2e-6)


@pytest.mark.slow
def test_it_lies_between_the_cheaper_conditions_and_the_exact_energy_and_implies_them():
    system = rc.hubbard(6, electrons=5, U=10)
    cheaper = "P,Q,G,T1,T2'"
    result = rc.Model(system, "3-positivity").solve(tol=1e-5)
    assert rc.Model(system, cheaper).solve(tol=1e-5).energy + 1e-3 < result.lower_bound
    assert result.lower_bound <= rc.ground_state(system).energy
    assert max(rc.violations("P,Q,G", system, result.rdm2(True)).values()) < 1e-6


def test_the_three_body_moments_contract_to_the_two_body_ones():
    system = rc.from_integrals(*random_integrals(3), 4)
    result = rc.Model(system, "3pos", spin=0).solve()
    pair = rc.create(0) * rc.create(3) * rc.annihilate(5) * rc.annihilate(2)
    assert abs(result.expectation(pair)) > 1e-3
    assert result.expectation(pair * rc.PARTICLE_NUMBER) == pytest.approx(4 * result.expectation(pair), abs=1e-7)
    assert max(rc.violations("T1,T2'", system, result.rdm2(True)).values()) < 1e-6


def test_the_optimum_is_the_same_under_less_symmetry():
    system = rc.hubbard(4, electrons=4, U=4)
    whole, part = (rc.Model(system, "3-positivity", symmetry=name) for name in ("auto", "spin"))
    assert whole.solve().energy == pytest.approx(part.solve().energy, abs=2e-6)


@pytest.mark.parametrize("name", ["3POS", "3-pos", "three-positivity", "3 positivity"])
def test_other_spellings(name):
    assert rc.condition(name) is rc.condition("3-positivity")
