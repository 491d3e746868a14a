"""The state's symmetry gives the optimum that its equalities give when they are written out and nothing is reduced."""

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.algebra import Space, constraint_of, in_closed_family
from rdmcvx.compiler.occupations import fixed_sums, partner_modes
from tests.paired_states import random_integrals

n = rc.number


def random_system(electrons, field=0.0):
    h, eri = random_integrals(4)
    flip = field * rc.create(0) * rc.annihilate(3)
    return rc.System(rc.one_body(h) + rc.two_body(eri) + flip + flip.dagger(), 4, electrons)


def pairing_ring(sites, spinless=False):
    """Hopping and repulsion between neighbours, with the ring's whole symmetry."""
    site = np.arange(sites)
    bonds = np.roll(np.eye(sites), 1, axis=0)
    eri = np.einsum("ij,kl->ijkl", bonds + bonds.T, bonds + bonds.T) / 3
    eri[site, site, (site + 1) % sites, (site + 1) % sites] += 1
    hamiltonian = rc.one_body(-bonds - bonds.T) + rc.two_body(eri + eri.transpose(2, 3, 0, 1))
    symmetry = rc.Symmetry([(site + 1) % sites, -site % sites])
    return rc.System(hamiltonian, sites, 4, spinless=spinless, symmetries=[symmetry])


def written_out(operator):
    """`in_closed_family` hides an annihilator from the search for the state's symmetry."""
    p, q, r, s = rc.indices("p q r s")
    pair = rc.create(p) * rc.create(q) * rc.annihilate(r) * rc.annihilate(s)
    commutator = (operator * pair - pair * operator).normal_ordered()
    return [in_closed_family(rc.Annihilates(operator)), rc.expect(commutator) == 0]


CASES = {
    "some orbitals paired": (lambda: random_system(4), [n(0) - n(1), n(2) - n(3)]),
    "paired, with a spin flip in H": (lambda: random_system(3, field=0.5), [n(0) - n(1)]),
    "partners in two orbitals": (lambda: random_system(4), [n(0) - n(3), n(1) - n(2)]),
    "three modes together": (lambda: random_system(4), [n(0) - n(2), n(2) - n(5)]),
    "a fixed count": (lambda: random_system(4), [n(0) + n(1) + n(2) + n(3) - 2]),
    "unequal charges": (lambda: random_system(4), [0.1 * n(0) + 0.2 * n(2) - 0.3 * n(4)]),
    "Sz that H breaks": (lambda: random_system(4, field=0.5), [rc.SPIN_Z]),
    "a paired ring": (lambda: pairing_ring(4), [n(2 * i) - n(2 * i + 1) for i in range(4)]),
    "a sublattice count": (lambda: pairing_ring(4), [n(0) + n(1) + n(4) + n(5) - 2]),
    "partners that the group exchanges": (lambda: pairing_ring(8, True), [n(i) - n(i + 4) for i in range(4)]),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow_except("a fixed count", "a paired ring", "partners that the group exchanges")
def test_the_optimum_is_that_of_the_equalities_written_out(case):
    build, operators = CASES[case]
    system = build()
    model = rc.Model(system, ["P,Q,G", [rc.Annihilates(operator, name="own") for operator in operators]])
    assert "the state's own symmetry (own)" in model.inspect().group
    result = model.solve()
    reference = rc.Model(system, ["P,Q,G", list(map(written_out, operators))], symmetry="none").solve(tol=1e-5)
    assert result.status == "optimal"
    assert result.energy == pytest.approx(reference.energy, abs=2e-5)


@pytest.mark.parametrize("conditions", ["P,Q,G,T1,T2'", "3-positivity", "P,Q,G,gutzwiller"])
@pytest.mark.slow_except("P,Q,G,T1,T2'")
def test_the_hamiltonians_symmetry_changes_the_cost_but_not_the_optimum(conditions):
    system = pairing_ring(5)
    reduced, plain = (rc.Model(system, [conditions, "doci"], symmetry=symmetry) for symmetry in ("auto", "none"))
    assert reduced.program.variables < plain.program.variables / 3
    assert reduced.solve().energy == pytest.approx(plain.solve().energy, abs=2e-6)


@pytest.mark.filterwarnings("error")
def test_the_orbit_of_a_gram_matrix_is_imposed_whether_or_not_its_images_are_listed():
    s, t = rc.spin_indices("s t")
    bond = rc.gram(rc.create(0, s) * rc.annihilate(2, t), rc.create(2, s) * rc.annihilate(0, t), n(0, s))
    system = pairing_ring(4).with_electrons(6)
    conditions = ["P,doci", rc.Positive(bond).orbit()]
    reduced, listed = (rc.Model(system, conditions, symmetry=name).solve().energy for name in ("auto", "none"))
    assert reduced == pytest.approx(listed, abs=2e-6)
    assert reduced > rc.Model(system, "P,doci").solve().energy + 1e-3


def test_pairing_some_orbitals_keeps_the_spin_symmetry_of_the_others():
    summary = rc.Model(random_system(4), ["P,Q,G", rc.Annihilates(n(0) - n(1))]).inspect()
    assert summary.group.startswith("SU(2) spin")
    assert not summary.symmetry_breakers


def test_a_charge_that_commutes_with_rotations_keeps_them():
    core = rc.Annihilates(n(0) - n(1))
    reduced, plain = (rc.Model(rc.atom("Be", "sto-3g"), ["P,Q,G", core], symmetry=name) for name in ("auto", "sz"))
    assert "SO(3)" in reduced.inspect().group
    assert reduced.solve().energy == pytest.approx(plain.solve().energy, abs=2e-6)


@pytest.mark.parametrize(
    ("operator", "sums", "pairs"),
    [
        (n(0) - n(1), 1, 1),
        (n(0) - n(1) - 1, 1, 0),
        (n(0) + n(1), 1, 0),
        (n(0) - (1 + 1e-12) * n(1), 0, 0),
        (n(0) - n(1) + 1e-9 * n(2), 0, 0),
        (n(0) - n(1) + n(2) * n(3), 0, 0),
        (n(0) - n(1) + rc.create(2) * rc.annihilate(3) - rc.create(3) * rc.annihilate(2), 0, 0),
    ],
)
def test_only_what_an_annihilator_says_exactly_is_taken_from_it(operator, sums, pairs):
    found = fixed_sums([constraint_of(rc.Annihilates(operator))], Space(2))
    assert (len(found), len(partner_modes(found))) == (sums, pairs)
