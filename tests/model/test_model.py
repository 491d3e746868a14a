import pickle
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.model import relaxation_of
from rdmcvx.sdp.control.signature import signature

p, q, r = rc.indices("p q r")
(i,), (s,) = rc.orbital_indices("i"), rc.spin_indices("s")
DOUBLES = rc.sum_over(i, rc.number(i, rc.UP) * rc.number(i, rc.DOWN))


def energy(system, conditions="P,Q,G", tol=1e-8, **options):
    result = rc.Model(system, conditions, **options).solve(tol=tol)
    assert result.status == "optimal"
    return result.energy


@cache
def plain_energy(sites):
    """The bound of P, Q and G on the half-filled ring with U = 4."""
    return energy(rc.hubbard(sites, electrons=sites, U=4))


def random_system(seed, orbitals, electrons, spinless=False):
    """A Hamiltonian without any symmetry, not even spin."""
    modes, generator = orbitals * (2 - spinless), np.random.default_rng(seed)
    (u,) = rc.indices("u")
    one = rc.sum_over([p, q], rc.Tensor(generator.normal(size=(modes,) * 2))[p, q] * rc.create(p) * rc.annihilate(q))
    ladders = rc.create(p) * rc.create(q) * rc.annihilate(r) * rc.annihilate(u)
    half = one + rc.sum_over([p, q, r, u], rc.Tensor(generator.normal(size=(modes,) * 4))[p, q, r, u] * ladders) / 4
    return rc.System(half + half.dagger(), orbitals, electrons, spinless=spinless)


@pytest.mark.parametrize(
    ("build", "conditions", "options"),
    [
        (lambda: rc.hubbard(4, electrons=4, U=4), "P,Q,G", {"spin": 0}),
        (lambda: rc.hubbard(3, electrons=3, U=8), "P,Q,G", {"spin": 0.5}),
        (lambda: rc.hubbard(4, electrons=3, U=8), "P,Q,G", {"spin": 0.5, "spin_mode": "highest-weight"}),
        (lambda: rc.hubbard(4, electrons=4, U=-3, boundary="antiperiodic", V=1), "P,Q,G", {}),
        (lambda: rc.hubbard(3, electrons=3, U=40), "P,Q,G,diagonal", {}),
        (lambda: rc.hubbard(4, electrons=3, U=40), "P,Q,G,gutzwiller,hopping", {}),
        (lambda: rc.hubbard(3, electrons=3, U=9), "lifting", {}),
        (lambda: rc.pairing(4, electrons=4, g=1.5), "P,Q,G", {}),
        (lambda: rc.atom("C", "sto-3g", spin=1), "P,Q,G", {"angular_momentum": 1}),
    ],
)
@pytest.mark.slow_except("*-options0", "*-options2", "*-options5")
def test_reduction_leaves_the_optimum_unchanged(build, conditions, options):
    system = build()
    assert energy(system, conditions, **options) == pytest.approx(
        energy(system, conditions, symmetry="none", **options), abs=1e-7, rel=0
    )


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda: rc.hubbard([3, 2], electrons=5, U=6, t2=0.3), {}),
        (lambda: rc.atom("C", "sto-3g"), {"angular_momentum": 0}),
    ],
)
@pytest.mark.slow
def test_spatial_reduction_leaves_the_three_index_optimum_unchanged(build, options):
    system, conditions = build(), "P,Q,G,T1,T2'"
    assert energy(system, conditions, 5e-8, **options) == pytest.approx(
        energy(system, conditions, 5e-8, symmetry="spin", **options), abs=1e-7, rel=0
    )


@pytest.mark.parametrize("build", [lambda: rc.hubbard(4, electrons=4, U=8), lambda: random_system(1, 6, 3, True)])
@pytest.mark.slow_except("<lambda>1")
def test_energies_rise_with_the_conditions_and_stay_below_the_exact_one(build):
    system, names = build(), ["P", "Q", "G", "T1", "T2", "T2'"]
    energies = [energy(system, names[:count], 1e-6) for count in range(1, len(names) + 1)]
    assert (np.diff([*energies, rc.ground_state(system).energy]) > -1e-6).all()
    assert energies[-1] > energies[0] + 0.1


@pytest.mark.parametrize("spin", ["free", "lowest"])
@pytest.mark.parametrize(
    ("sites", "electrons", "U"),
    [
        (3, 0, 4),
        (3, 1, 4),
        (4, 2, 4),
        (3, 2, -4),
        (3, 4, 4),
        (3, 5, 4),
        (3, 6, 4),
        (2, 2, 4),
        (1, 1, 4),
        (1, 2, 4),
        (3, 3, 0),
    ],
)
@pytest.mark.slow_except("3-0-4-free", "3-1-4-lowest", "3-2--4-free", "3-5-4-lowest", "3-6-4-free", "1-1-4-lowest")
def test_edge_cases_are_exact(sites, electrons, U, spin):
    system, spin = rc.hubbard(sites, electrons=electrons, U=U), electrons % 2 / 2 if spin == "lowest" else spin
    assert energy(system, tol=1e-7, spin=spin) == pytest.approx(rc.ground_state(system, spin=spin).energy, abs=2e-7)


@pytest.mark.parametrize(("electrons", "condition"), [(1, "P"), (2, "P"), (6, "Q"), (7, "Q")])
@pytest.mark.slow_except("2-P", "6-Q")
def test_one_condition_is_exact_for_two_particles_or_holes(electrons, condition):
    system = rc.hubbard(4, electrons=electrons, U=4)
    assert energy(system, condition) == pytest.approx(rc.ground_state(system).energy, abs=1e-7)


@pytest.mark.parametrize("mode", ["ensemble", "highest-weight"])
@pytest.mark.slow_except("highest-weight")
def test_a_fully_polarised_state_is_free_fermions(mode):
    assert energy(rc.hubbard(6, electrons=3, U=5), spin=1.5, spin_mode=mode) == pytest.approx(-4, abs=2e-8)


@pytest.mark.parametrize(
    "build",
    [
        lambda: rc.hubbard(5, electrons=2, U=3),
        lambda: rc.hubbard([3, 3], electrons=2, U=3),
        lambda: rc.atom("He", "cc-pvdz"),
        lambda: rc.molecule("H 0 0 0; H 0.3 0.4 0.9", "cc-pvdz"),
        lambda: random_system(2, 3, 2),
    ],
)
@pytest.mark.slow_except("<lambda>0", "<lambda>2", "<lambda>4")
def test_density_matrices_of_two_electrons_are_the_exact_ones_in_the_users_basis(build):
    system = build()
    result, exact = rc.Model(system).solve(tol=1e-9), rc.ground_state(system)
    for spin_orbital in (False, True):
        np.testing.assert_allclose(result.rdm1(spin_orbital), exact.rdm1(spin_orbital), atol=1e-4)
        np.testing.assert_allclose(result.rdm2(spin_orbital), exact.rdm2(spin_orbital), atol=1e-4)
    operator = rc.create(0) * rc.number(3) * rc.annihilate(2)
    assert result.expectation(operator) == pytest.approx(exact.expectation(operator), abs=1e-4)


@pytest.mark.slow
def test_a_users_condition_is_reduced_like_a_built_in_one():
    rows = rc.create(p) * rc.create(q) * rc.annihilate(r)
    system, mine = rc.hubbard(4, electrons=3, U=50), rc.Positive(rc.gram(rows) + rc.gram(rows.dagger()), name="T2")
    ours, theirs = rc.Model(system, ["P,Q,G", rc.T2]), rc.Model(system, ["P,Q,G", mine])
    assert sorted(ours.inspect().blocks["T2"]) == sorted(theirs.inspect().blocks["T2"])
    assert theirs.solve().energy == pytest.approx(ours.solve().energy, abs=1e-6)


def test_three_body_moments_are_an_error_unless_asked_for():
    system, rows = rc.hubbard(4, electrons=3, U=8), rc.create(p) * rc.create(q) * rc.annihilate(r)
    with pytest.raises(rc.InputError, match=r"3-body moment -?<a\+.* survives in the condition E"):
        rc.Model(system, rc.Positive(rc.gram(rows), name="E")).solve()
    # For three electrons the 3-RDM is the state itself.
    triples = rc.Positive(rc.gram(rc.annihilate(p) * rc.annihilate(q) * rc.annihilate(r)), three_body=True)
    assert energy(system, triples, 1e-7) == pytest.approx(rc.ground_state(system).energy, abs=2e-7)


@pytest.mark.parametrize(
    "condition",
    [
        rc.expect(rc.sum_over(s, rc.number(1, s))) <= 0.5,
        rc.expect(rc.number(0, rc.UP)) == 0.9,
        rc.expect(rc.sum_over(s, rc.create(0, s) * rc.annihilate(1, s))) <= 0.1,
        rc.Annihilates(rc.number(2, rc.UP) * rc.number(2, rc.DOWN)),
        rc.Positive([[0.1, rc.expect(rc.number(0)) - 0.9], [rc.expect(rc.number(0)) - 0.9, 0.1]]),
    ],
)
@pytest.mark.slow_except("condition2")
def test_a_condition_that_breaks_symmetry_gets_the_subgroup_that_fixes_it(condition):
    system, conditions = rc.hubbard(4, electrons=4, U=4), ["P,Q,G", condition.named("mine")]
    reduced, plain = rc.Model(system, conditions), rc.Model(system, conditions, symmetry="none")
    assert reduced.inspect().symmetry_breakers == ["mine"]
    assert reduced.program.variables < plain.program.variables / 3
    found = reduced.solve(tol=1e-5).energy
    assert found == pytest.approx(plain.solve(tol=1e-5).energy, abs=2e-5)
    assert found > plain_energy(4) + 1e-3


def test_an_index_may_be_free_in_one_term_and_summed_in_another():
    system = rc.hubbard(4, electrons=4, U=4)
    mixed, plain = (rc.expect(rc.number(i, rc.UP) * rc.number(i, rc.DOWN) + x) <= 0.1 for x in (DOUBLES, 0))
    result = rc.Model(system, ["P,Q,G", mixed]).solve()
    assert result.expectation(DOUBLES) == pytest.approx(0.08, abs=1e-5)
    assert result.energy > energy(system, ["P,Q,G", plain]) + 0.1


@pytest.mark.slow
def test_an_orbit_equals_the_condition_on_every_site():
    system = rc.hubbard(4, electrons=4, U=4)
    one, every = (rc.expect(rc.number(site, rc.UP) * rc.number(site, rc.DOWN)) <= 0.02 for site in (0, i))
    with_orbit = energy(system, ["P,Q,G", one.orbit()])
    assert with_orbit == pytest.approx(energy(system, ["P,Q,G", every]), abs=1e-7)
    assert with_orbit > energy(system, ["P,Q,G", one]) + 1e-2
    assert not rc.Model(system, ["P,Q,G", every]).inspect().symmetry_breakers


def test_a_declared_symmetry_is_used():
    hopping = np.eye(4) - 1
    plain = rc.System(rc.one_body(hopping) + 5 * DOUBLES, 4, 3)
    symmetric = plain.with_symmetry(rc.Symmetry([[1, 2, 3, 0], [1, 0, 2, 3]]))
    reduced, unreduced = (rc.Model(system).solve(tol=1e-8) for system in (symmetric, plain))
    assert "order 24" in reduced.model.inspect().group
    assert reduced.model.program.variables < unreduced.model.program.variables / 4
    assert reduced.status == unreduced.status == "optimal"
    assert reduced.energy == pytest.approx(unreduced.energy, abs=1e-7)


def test_inspect_counts_what_each_symmetry_saves():
    system = rc.hubbard(6, electrons=6, U=4)
    savings = rc.Model(system).inspect().savings
    choices = ["none", "spin", "spin,translation", "auto"]
    counts = [rc.Model(system, "P", symmetry=choice).program.variables for choice in choices]
    assert savings["none"] == 12 * 13 // 2 + 66 * 67 // 2
    # Without the reflection, a translation-invariant state may carry complex phases, so that count differs.
    assert [savings[name] for name in ("none", "+ spin", "+ point-group")] == [counts[0], counts[1], counts[3]]


def test_a_new_hamiltonian_reuses_the_constraints_only_if_it_has_their_symmetry():
    model = rc.Model(rc.hubbard(3, electrons=3, U=4))
    first = model.solve()
    for system, shared in [
        (rc.hubbard(3, electrons=3, U=6), True),
        (rc.hubbard(3, electrons=3, U=4, boundary="open"), False),
        (rc.hubbard(3, electrons=2, U=4), False),
    ]:
        other = model.with_system(system)
        assert other.solve(start=first).energy == pytest.approx(energy(system), abs=1e-6)
        assert (relaxation_of(other).compiled is relaxation_of(model).compiled) == shared


@pytest.mark.parametrize("solver", [cp.SCS, cp.CLARABEL])
@pytest.mark.slow_except("CLARABEL")
def test_a_cvxpy_problem_takes_a_constraint_of_the_users(solver):
    system = rc.hubbard(4, electrons=4, U=4)
    model = rc.Model(system, spin=0)
    problem = model.to_cvxpy()
    assert isinstance(problem, cp.Problem)
    assert problem.blocks["G[S=1,k=1]"].shape == (4, 4)
    extended = cp.Problem(problem.objective, [*problem.constraints, problem.expectation(DOUBLES) <= 0.1])
    extended.solve(solver=solver, **({"eps": 1e-9} if solver == cp.SCS else {}))
    result = model.from_cvxpy(extended, tol=1e-5)
    expected = energy(system, ["P,Q,G", rc.expect(DOUBLES) <= 0.1], spin=0)
    assert (result.status, result.energy) == ("optimal", pytest.approx(expected, abs=1e-5))
    assert result.lower_bound <= expected + 1e-8
    assert result.expectation(DOUBLES) == pytest.approx(0.1, abs=1e-5)
    with pytest.raises(rc.InputError, match="not invariant"):
        problem.expectation(rc.number(0))
    assert problem.expectation(rc.number(0), averaged=True).value == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("solver", ["interior-point", "boundary-point", "clarabel"])
def test_solving_leaves_the_program_as_it_was(solver):
    model = rc.Model(rc.hubbard(4, electrons=4, U=4))
    before = signature(model.program)
    model.solve(solver, tol=1e-3)
    np.testing.assert_array_equal(signature(model.program), before)


def test_a_checkpoint_survives_rounding_errors_but_not_another_hamiltonian(tmp_path):
    def solve(U, **limits):
        return rc.Model(rc.hubbard(3, electrons=3, U=U)).solve(checkpoint=tmp_path / "run.h5", **limits)

    first = solve(4, max_iterations=3)
    assert solve(4 + 2e-8).history[:3] == first.history
    with pytest.raises(rc.InputError, match="different problem"):
        solve(4.0001)


def test_active_conditions_are_those_whose_removal_lowers_the_energy():
    system = rc.hubbard(6, electrons=5, U=50)
    loose = (rc.expect(DOUBLES) <= 2).named("loose")
    assert set(rc.Model(system, ["P,Q,G,gutzwiller", loose]).solve().active()) >= {"G", "gutzwiller holes"}
    tight = (rc.expect(DOUBLES) >= 0.5).named("tight")
    active = rc.Model(system, ["P,Q,G", loose, tight]).solve().active()
    assert "tight" in active
    assert "loose" not in active


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": ["P", "gutzwiler"]}, "did you mean 'gutzwiller'"),
        ({"conditions": {"name": "diagonal", "ordre": 3}}, "did you mean 'order'"),
        ({"conditions": []}, "at least one condition"),
        ({"conditions": [rc.gram(rc.create(p))]}, "expected a condition"),
        ({"spin": 0.5}, "impossible"),
        ({"spin": 0, "spin_mode": "highest"}, "highest-weight"),
        ({"spin_mode": "highest-weight"}, "needs a total spin"),
        ({"angular_momentum": 0}, "rotational symmetry"),
        ({"symmetry": "translations"}, "did you mean 'translation'"),
    ],
)
def test_bad_options_are_refused_at_once(options, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Model(rc.hubbard(4, electrons=4, U=4), **options)


def test_a_model_too_large_for_memory_is_refused():
    with pytest.raises(rc.InputError, match="GB of memory"):
        rc.Model(rc.hubbard(200, electrons=200, U=4), "P,Q,G,T1,T2").solve()


def test_a_result_is_pickled_with_its_model():
    conditions = [rc.condition("local", window=2, degree=2), rc.condition("ground-state", window=1)]
    result = rc.Model(rc.hubbard(3, electrons=2, U=4), conditions).solve()
    assert pickle.loads(pickle.dumps(result)).model.solve().energy == pytest.approx(result.energy, abs=1e-9)
