"""Annihilators with free indices, and those that change the particle number, against the states that obey them."""

import numpy as np
import pytest
import scipy.linalg

import rdmcvx as rc
from rdmcvx.algebra import Space
from tests import fock

(i,) = rc.orbital_indices("i")


def pair(site):
    return rc.annihilate(site, rc.DOWN) * rc.annihilate(site, rc.UP)


def magnetisation(site):
    return rc.number(site, rc.UP) - rc.number(site, rc.DOWN)


def lowest_within(system, annihilators):
    """The lowest energy among the states that some operators without free indices annihilate."""
    space = Space(system.orbitals)
    squares = sum(fock.matrix(k.dagger() * k, space, system.electrons) for k in annihilators)
    kernel = scipy.linalg.null_space(squares, rcond=1e-10)
    return np.linalg.eigvalsh(kernel.T @ fock.matrix(system.hamiltonian, space, system.electrons) @ kernel)[0]


@pytest.mark.parametrize("symmetry", ["auto", "none"])
@pytest.mark.parametrize(("at", "electrons"), [(pair, 2), (magnetisation, 2), (lambda site: pair(site).dagger(), 6)])
@pytest.mark.slow_except("pair-2-auto", "magnetisation-2-none", "<lambda>-6-auto")
def test_a_family_is_exact_for_two_particles_or_holes(at, electrons, symmetry):
    system = rc.hubbard(4, electrons=electrons, U=1)
    model = rc.Model(system, ["P,Q,G", rc.Annihilates(at(i))], symmetry=symmetry)
    exact = lowest_within(system, [at(site) for site in range(4)])
    assert exact > rc.ground_state(system).energy + 0.1
    assert model.solve().lower_bound == pytest.approx(exact, abs=2e-6)


def test_no_double_occupancy_keeps_all_symmetry_and_bounds_the_projected_energy():
    system = rc.hubbard(4, electrons=3, U=1)
    auto, none = (rc.Model(system, ["P,Q,G", rc.Annihilates(pair(i))], symmetry=s) for s in ("auto", "none"))
    assert auto.inspect().symmetry_breakers == []
    result = auto.solve()
    assert result.energy == pytest.approx(none.solve().energy, abs=2e-6)
    assert result.lower_bound <= lowest_within(system, [pair(site) for site in range(4)])
    assert result.expectation(pair(1).dagger() * pair(1)) == pytest.approx(0, abs=1e-9)


def test_pseudospin_tightens_the_half_filled_bound_and_holds_in_the_ground_state():
    system = rc.hubbard(6, electrons=6, U=4)
    lowering = rc.sum_over(i, rc.Tensor((-1.0) ** np.arange(6))[i] * pair(i))
    singlet = [rc.Annihilates(lowering), rc.Annihilates(lowering.dagger())]
    exact = rc.ground_state(system)
    assert max(rc.violations(singlet, system, exact.rdm2(True)).values()) < 1e-7
    model = rc.Model(system, ["P,Q,G", singlet])
    assert model.inspect().symmetry_breakers == []
    result = model.solve()
    assert rc.Model(system).solve().lower_bound - 1e-6 <= result.lower_bound <= exact.energy
    assert result.expectation(lowering.dagger() * lowering) == pytest.approx(0, abs=1e-8)


def test_terms_that_change_the_particle_number_differently_annihilate_separately():
    system = rc.hubbard(3, electrons=2, U=1)
    together = rc.Model(system, ["P,Q,G", rc.Annihilates(pair(0) + rc.annihilate(1, rc.UP))]).solve()
    assert together.lower_bound == pytest.approx(lowest_within(system, [pair(0), rc.annihilate(1, rc.UP)]), abs=2e-6)


def test_check_knows_where_a_family_holds():
    three = pair(0) * rc.annihilate(1, rc.UP)
    assert rc.check(rc.Annihilates(pair(i)), rc.hubbard(3, electrons=1, U=1), samples=1) is None
    assert rc.check(rc.Annihilates(pair(i)), rc.hubbard(3, electrons=2, U=1)).violation > 0.4
    assert rc.check(rc.Annihilates(three), rc.hubbard(3, electrons=2, U=1), samples=1) is None
    assert rc.check(rc.Annihilates(three), rc.hubbard(3, electrons=3, U=1)).violation > 0.4
