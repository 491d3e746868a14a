import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.conditions.catalogue import CATALOGUE


@pytest.mark.parametrize(("sites", "electrons"), [(3, 2), (3, 3), (4, 3), (4, 4)])
@pytest.mark.parametrize("name", ["gutzwiller", "lifting", "diagonal", {"name": "subsystem", "cluster": [2]}])
@pytest.mark.slow_except("*-4-3")
def test_conditions_hold_on_exact_states(name, sites, electrons):
    assert rc.check(name, rc.hubbard(sites, electrons=electrons, U=4), samples=1) is None


def test_higher_diagonal_conditions_hold_on_exact_states():
    assert rc.check(rc.condition("diagonal", order=5), rc.hubbard(3, electrons=3, U=4), samples=1) is None


@pytest.mark.parametrize(
    ("sites", "electrons", "options"),
    [
        (6, 4, {}),
        (6, 5, {}),
        (5, 4, {}),
        (5, 3, {"t": -1}),
        (5, 4, {"boundary": "open"}),
        (4, 2, {"boundary": "antiperiodic"}),
    ],
)
@pytest.mark.slow_except("5-3-*")
def test_the_hopping_bound_holds_on_exact_states(sites, electrons, options):
    system = rc.hubbard(sites, electrons=electrons, U=1e4, **options)
    assert rc.check("hopping", system, samples=1) is None
    assert rc.Model(system, "P,Q,G,hopping").solve(tol=1e-5).energy <= rc.ground_state(system).energy + 1e-5


def test_the_hopping_bound_restores_the_limit_of_infinite_repulsion():
    result = rc.Model(rc.hubbard(6, electrons=4, U=1e4), "P,Q,G,hopping").solve(tol=1e-5)
    assert result.energy == pytest.approx(-3.4641, abs=0.01)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rc.hubbard([3, 3], electrons=5, U=4), "nearest neighbours"),
        (lambda: rc.hubbard(6, electrons=5, U=4, t2=0.2), "nearest neighbours"),
        (lambda: rc.hubbard(6, electrons=7, U=4), "at most 6"),
        (lambda: rc.hubbard_graph(np.array([[0, 1, 2], [1, 0, 1], [2, 1, 0]]), electrons=2, U=4), "equal hopping"),
        (lambda: rc.pairing(4, electrons=4, g=1), "Hubbard ring"),
    ],
)
def test_the_hopping_bound_is_refused_where_its_premises_fail(build, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Model(build(), "P,hopping")


def test_gutzwiller_reduces_to_inequalities_on_a_ring():
    blocks = rc.Model(rc.hubbard(7, electrons=5, U=8), "P,gutzwiller").inspect().blocks
    assert blocks["gutzwiller particles"] == blocks["gutzwiller holes"] == [1] * 4


def test_stationarity_holds_for_the_ground_state_and_tightens_diagonal_conditions():
    system = rc.hubbard(4, electrons=3, U=4, boundary="open")
    exact = rc.ground_state(system)
    assert rc.violations("stationarity", system, exact.rdm2(True))["stationarity"] < 1e-9
    assert rc.check("stationarity", system, samples=1).violation > 0.1
    weak = ["P", rc.condition("diagonal", order=3)]
    loose, tight = (rc.Model(system, conditions).solve() for conditions in (weak, [weak, "stationarity"]))
    assert rc.violations("stationarity", system, tight.rdm2(True))["stationarity"] < 1e-7
    assert loose.energy + 1e-3 < tight.energy < exact.energy


@pytest.mark.parametrize(
    "build",
    [
        lambda: rc.hubbard([2, 2], electrons=4, U=8),
        lambda: rc.molecule("H 0 0 0; H 0 0 1.5; H 0 0 3; H 0 0 4.5", "sto-3g", orbitals="lowdin"),
    ],
)
@pytest.mark.slow_except("<lambda>0")
def test_lifting_lies_between_the_two_index_bound_and_the_exact_energy(build):
    system = build()
    weak, lifted = (rc.Model(system, conditions).solve(tol=1e-5).energy for conditions in ("P,Q,G", "lifting"))
    assert weak + 1e-4 < lifted < rc.ground_state(system).energy + 1e-5


def test_a_class_among_the_conditions_says_what_to_write():
    with pytest.raises(rc.InputError, match=r"write Stationary\(...\)"):
        rc.Model(rc.hubbard(2, electrons=2, U=1), ["P", rc.Stationary])


def test_an_entry_that_waits_for_its_system_prints_as_it_was_asked_for():
    assert str(rc.condition("local", degree=2, window=[3])) == "condition('local', degree=2, window=[3])"
    for name in CATALOGUE:
        assert " at 0x" not in str(rc.condition(name))
