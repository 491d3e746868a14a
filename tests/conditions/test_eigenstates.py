"""Stationarity and the ground-state condition: never above the exact energy of the class that a model describes."""

from pathlib import Path

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.analysis.slack import LinkedConditions
from rdmcvx.exact import wavefunction_of
from rdmcvx.systems import data_of
from tests.compiler.test_annihilators import lowest_within, pair

p, q = rc.indices("p q")
i, j = rc.orbital_indices("i j")
s, t = rc.spin_indices("s t")
CHAIN = rc.hubbard(4, electrons=4, U=4, boundary="open")
ONE_BODY = rc.create(p) * rc.annihilate(q)
TWO_BODY = {"degree": 4, "sites": [[0, 1], [2, 3]], "symmetrised": False}
CLASSES = {
    "free": (None, {}),
    "sz": (1, {}),
    "singlet": (None, {"spin": 0}),
    "triplet": (None, {"spin": 1}),
    "top of the triplet": (None, {"spin": 1, "spin_mode": "highest-weight"}),
    "quintet": (None, {"spin": 2}),
}


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.slow_except("triplet")
def test_the_bound_holds_in_every_spin_mode(name):
    sz, options = CLASSES[name]
    system = rc.System(CHAIN.hamiltonian, 4, 4, sz=sz, symmetries=CHAIN.symmetries)
    exact = rc.ground_state(system, spin=options.get("spin"))
    model = rc.Model(system, ["P,Q,G,stationarity,ground-state", rc.condition("ground-state", **TWO_BODY)], **options)
    assert model.inspect().group == rc.Model(system, **options).inspect().group
    assert exact.energy - 0.2 < model.solve(tol=1e-4).lower_bound <= exact.energy
    # The exact state obeys the model's own matrices. It obeys those of all rows only if it is the lowest of any spin.
    own = LinkedConditions(model.conditions[3:], data_of(system).space)
    assert own.slack(wavefunction_of(exact).moments).value > -1e-7
    unrestricted = rc.violations("ground-state", CHAIN, exact)["ground-state"]
    assert (unrestricted < 1e-7) == (name in ("free", "singlet"))


def test_rows_that_leave_the_class_would_give_a_false_bound():
    system = rc.hubbard(2, electrons=2, U=4)
    hamiltonian = system.hamiltonian
    unguarded = rc.bilinear(lambda a, b: a.dagger() * rc.commutator(hamiltonian, b), ONE_BODY) >> 0
    assert rc.Model(system, ["P,Q,G", unguarded], spin=1).solve().status == "infeasible"
    with pytest.raises(rc.InputError, match="change the spin.*restrict=True"):
        rc.Model(system, ["P,Q,G", rc.Stable(ONE_BODY)], spin=1).inspect()
    guarded = rc.Stable(ONE_BODY, symmetrised=False, restrict=True)
    assert rc.Model(system, ["P,Q,G", guarded], spin=1).solve().lower_bound == pytest.approx(0, abs=1e-6)
    with pytest.raises(rc.InputError, match="change the particle number.*no combination"):
        rc.Model(system, ["P,Q,G", rc.Stable(rc.annihilate(p), restrict=True)]).inspect()


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda: rc.molecule("H 0 0 0; H 0 0 0.9", "6-31g"), {"spin": 0, "irrep": "A1u"}),
        (lambda: rc.atom("C", "sto-3g"), {"spin": 0, "angular_momentum": 0}),
        (lambda: rc.atom("C", "sto-3g"), {"spin": 0, "angular_momentum": 2}),
    ],
)
@pytest.mark.slow_except("*0")
def test_the_bound_holds_for_an_excited_irrep_or_angular_momentum(build, options):
    system = build()
    exact = rc.ground_state(system, **options).energy
    assert exact > rc.ground_state(system, spin="free").energy + 0.05
    result = rc.Model(system, "P,Q,G,ground-state,stationarity", **options).solve(tol=1e-4)
    assert exact - 0.01 < result.lower_bound <= exact


def test_annihilators_narrow_the_class():
    system = rc.hubbard(4, electrons=3, U=1)
    no_doubles = rc.Annihilates(pair(i), name="no doubles")
    projected = lowest_within(system, [pair(site) for site in range(4)])
    assert projected - 1 < rc.Model(system, ["P,Q,G,ground-state", no_doubles]).solve(tol=1e-4).lower_bound <= projected
    with pytest.raises(rc.InputError, match="does not conserve the annihilator no doubles"):
        rc.Model(system, ["P,Q,G,stationarity", no_doubles])
    with pytest.warns(UserWarning, match="only the eigenstates"):
        rc.Model(system, ["P,Q,G,stationarity", rc.Annihilates(rc.number(0))])
    with pytest.raises(rc.InputError, match="has an orbit"):
        rc.Model(system, ["P,ground-state", rc.Annihilates(pair(0)).orbit()])
    pseudospin = rc.Annihilates(rc.sum_over(i, rc.Tensor([1, -1, 1, -1])[i] * pair(i)))
    assert rc.Model(system, ["P,Q,G,stationarity", pseudospin]).solve().lower_bound <= rc.ground_state(system).energy


@pytest.mark.parametrize("symmetrised", [True, False])
@pytest.mark.slow_except("False")
def test_the_local_condition_gives_one_bound_under_every_symmetry(symmetrised):
    system = rc.hubbard(5, electrons=5, U=4)
    windows = rc.condition("local", window=3, degree=2)
    conditions = [windows, "stationarity", rc.condition("ground-state", window=2, symmetrised=symmetrised)]
    auto, none = (rc.Model(system, conditions, symmetry=name).solve(tol=1e-5) for name in ("auto", "none"))
    assert auto.model.inspect().symmetry_breakers == []
    assert auto.lower_bound == pytest.approx(none.lower_bound, abs=2e-5)
    assert rc.Model(system, windows).solve().lower_bound - 1e-5 < auto.lower_bound <= rc.ground_state(system).energy


@pytest.mark.slow
def test_the_matrix_of_spin_free_rows_keeps_all_symmetry_however_it_is_written():
    system = rc.hubbard(4, electrons=4, U=4)
    rows = [rc.sum_over(s, rc.create(a, s) * rc.annihilate(b, s)) for a, b in np.ndindex(4, 4)]
    commutators = [rc.commutator(system.hamiltonian, row) for row in rows]
    plain = [[rc.expect(rc.commutator(row.dagger(), change)) for change in commutators] for row in rows]
    written_out = rc.Positive(np.array(plain) + np.array(plain).T)
    one_line = rc.Stable(rc.sum_over(s, rc.create(i, s) * rc.annihilate(j, s)))
    # It binds once the double occupancy is forced up.
    forced = ["P,Q,G", rc.expect(rc.sum_over(i, pair(i).dagger() * pair(i))) >= 1.2]
    none = rc.Model(system, [forced, one_line], symmetry="none")
    assert none.inspect().blocks["ground-state"] == [16]
    expected = none.solve().energy
    assert expected > rc.Model(system, forced).solve().energy + 1e-3
    for condition in (one_line, written_out):
        model = rc.Model(system, [forced, condition])
        assert model.inspect().group == rc.Model(system).inspect().group
        assert model.solve().energy == pytest.approx(expected, abs=2e-6)


def test_a_checkpoint_from_before_stationarity_kept_the_spin_resumes(tmp_path):
    old = tmp_path / "old.h5"
    old.write_bytes((Path(__file__).parents[1] / "model/checkpoint-de633cb-stationarity.h5").read_bytes())
    system = rc.hubbard(3, electrons=3, U=8, boundary="open")
    model = rc.Model(system, "P,Q,G,stationarity")
    assert model.inspect().group.startswith("SU(2) spin")
    resumed = model.solve("interior-point", max_iterations=1, checkpoint=old)
    assert resumed.iterations == 7
    assert -0.78316668 <= resumed.lower_bound <= rc.ground_state(system).energy
    with pytest.raises(rc.InputError, match="different problem"):
        model.with_system(rc.hubbard(3, electrons=3, U=7, boundary="open")).solve(checkpoint=old)


@pytest.mark.slow
def test_the_condition_narrows_the_range_of_an_observable():
    system = rc.hubbard(6, electrons=6, U=4)
    doubles = rc.sum_over(i, pair(i).dagger() * pair(i)) / 6
    (_, loose), (low, tight) = (
        rc.observable_bounds(rc.Model(system, conditions), doubles, energy=-2, tol=1e-3)
        for conditions in ("P,Q,G", "P,Q,G,stationarity,ground-state")
    )
    assert low < rc.ground_state(system).expectation(doubles) < tight < loose - 0.03


def test_each_system_brings_its_own_hamiltonian():
    first = rc.Model(rc.hubbard(3, electrons=2, U=0), ["P", rc.Stable(ONE_BODY), rc.Stationary()])
    first.inspect()
    other = rc.hubbard(3, electrons=2, U=8)
    for model in (first.with_system(other), rc.Model(other, first.conditions)):
        assert model.solve().lower_bound == pytest.approx(rc.ground_state(other).energy, abs=2e-6)


def test_stationarity_of_two_bodies_is_imposed_where_a_3_rdm_has_the_moments():
    system = rc.hubbard(3, electrons=3, U=8, boundary="open")
    rows = rc.create(i, s) * rc.annihilate(i, t) * rc.annihilate(p)
    weak = ["P,Q", rc.Positive(rc.gram(rows), three_body=True)]
    change = rc.commutator(system.hamiltonian, rc.create(0, rc.UP) * rc.annihilate(1, rc.UP) * rc.number(0, rc.DOWN))
    loose, tight = (rc.Model(system, [weak, rc.Stationary(degree)]).solve(tol=1e-4) for degree in (2, 4))
    assert abs(loose.expectation(change)) > 1e-5
    assert tight.expectation(change) == pytest.approx(0, abs=1e-9)
    assert tight.lower_bound <= rc.ground_state(system).energy


def test_check_and_violations_cover_them():
    system = rc.hubbard(3, electrons=3, U=4)
    conditions = ["ground-state", rc.condition("ground-state", window=2, symmetrised=False), rc.Stationary(4), "local"]
    assert rc.check(conditions, system, only_ground_state=True) is None
    assert rc.check("local", system, samples=1) is None
    assert rc.check("ground-state", system, samples=1).violation > 1
    flipped = rc.bilinear(lambda a, b: -a.dagger() * rc.commutator(system.hamiltonian, b), ONE_BODY) >> 0
    assert rc.check(flipped, system, only_ground_state=True).violation > 1
    exact = rc.ground_state(system)
    assert max(rc.violations(conditions, system, exact).values()) < 1e-7
    with pytest.raises(rc.InputError, match="pass an exact state"):
        rc.violations("local", system, exact.rdm2())
    # For the one row O, the amount is -<[O+, [H, O]]>, whatever the scale of H.
    other = rc.ground_state(rc.System(-system.hamiltonian, 3, 3))
    row = rc.create(0) * rc.annihilate(2)
    amount = -other.expectation(rc.commutator(row.dagger(), rc.commutator(system.hamiltonian, row)))
    assert amount > 0.1
    assert rc.violations(rc.Stable(row), system, other.rdm2(True)) == pytest.approx({"ground-state": amount})


@pytest.mark.parametrize("build", [lambda: rc.hubbard(4, electrons=3, U=4), lambda: rc.atom("B", "sto-3g")])
@pytest.mark.slow_except("<lambda>0")
def test_a_family_of_equalities_keeps_the_symmetry_of_its_span(build):
    system = build()
    plain = rc.Model(system, "P,Q", spin="free")
    target = rc.Tensor(rc.Model(system, spin="free").solve().rdm1(spin_orbital=True))
    families = [
        "stationarity",
        rc.expect(rc.commutator(system.hamiltonian, ONE_BODY)) == 0,
        rc.expect(ONE_BODY - target[p, q]) == 0,
        rc.expect(ONE_BODY + ONE_BODY.dagger() - 2 * target[p, q]) == 0,
    ]
    for family in families:
        assert plain.with_conditions(family).inspect().group == plain.inspect().group
    polarised = rc.Tensor(np.diag(np.tile([0.6, 0.4], system.orbitals)))
    assert plain.with_conditions(rc.expect(ONE_BODY - polarised[p, q]) == 0).inspect().group.startswith("Sz")


@pytest.mark.parametrize(
    "equality",
    [
        rc.expect(rc.create(i, rc.UP) * rc.annihilate(i, rc.DOWN)) == 0,
        rc.expect(rc.create(i, rc.UP) * rc.annihilate(i, rc.DOWN)) == 0.2,
        rc.expect(rc.create(i, rc.UP) * rc.annihilate(i, rc.DOWN) + rc.number(i, rc.UP) * rc.number(i, rc.DOWN)) == 0.4,
        rc.expect(rc.create(p) * rc.annihilate(q) - rc.Tensor(np.eye(6) / 2)[p, q]) == 0,
    ],
)
@pytest.mark.slow_except("equality2")
def test_reducing_beside_equalities_keeps_the_optimum(equality):
    system = rc.hubbard(3, electrons=3, U=4)
    auto, none = (rc.Model(system, ["P,Q,G", equality], symmetry=name).solve(tol=1e-5) for name in ("auto", "none"))
    assert auto.lower_bound == pytest.approx(none.lower_bound, abs=2e-5)
