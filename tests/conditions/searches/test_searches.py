from functools import partial

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.conditions.diagonal import SignPattern
from rdmcvx.conditions.searches.descent import OneBodyMoments
from rdmcvx.conditions.searches.diagonal import orbital_slack, violated_diagonals
from rdmcvx.conditions.searches.sharp import violated_one_body, violated_pairs
from rdmcvx.exact import random_state

SEARCHES = {
    "sharp-P": lambda state: violated_pairs(state, False, 1e-6),
    "sharp-Q": lambda state: violated_pairs(state, True, 1e-6),
    "sharp-G": lambda state: violated_one_body(state, 1e-6),
    "diagonal": lambda state: violated_diagonals(state, 3, 1e-6),
}


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.slow_except("sharp-P", "sharp-G", "diagonal")
def test_searches_find_nothing_in_an_exact_state_and_valid_cuts_in_a_relaxed_one(name):
    system = rc.pairing(4, electrons=4, g=5, amplitudes=[0.3, 0.6, 1, 1.5])
    assert SEARCHES[name](rc.ground_state(system)) == []
    relaxed = rc.Model(system, "P,Q").solve()
    cuts = [cut.named("cut") for cut in SEARCHES[name](relaxed)]
    assert rc.violations(cuts, system, relaxed.rdm2(True))["cut"] > 1e-3
    assert rc.check(cuts, system, samples=1) is None


def test_the_gradient_of_the_basis_search_matches_finite_differences():
    slack = partial(
        orbital_slack, OneBodyMoments.of(random_state(rc.hubbard(3, electrons=3, U=1))), SignPattern([1, 1, -1], 0)
    )
    vectors, step = np.random.default_rng(0).normal(size=(2, 6, 3))
    difference = (slack(vectors + 1e-6 * step)[0] - slack(vectors - 1e-6 * step)[0]) / 2e-6
    assert np.vdot(slack(vectors)[1], step) == pytest.approx(difference, rel=1e-6)


@pytest.mark.slow
def test_sharp_p_restores_the_strong_coupling_limit_of_the_pairing_model():
    system = rc.pairing(np.zeros(4), electrons=4, g=1, amplitudes=np.linspace(0.3, 1.5, 4))
    exact = rc.ground_state(system).energy
    assert rc.Model(system).solve().energy < exact - 1e-2
    result = rc.Model(system, "P,Q,G,sharp-P").solve()
    assert result.status == "optimal"
    assert result.lower_bound <= exact
    assert result.energy == pytest.approx(exact, abs=1e-4)
