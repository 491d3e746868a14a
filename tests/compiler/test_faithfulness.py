"""Nothing that a user wrote is lost on the way to the Program, whatever its scale and whatever the symmetry."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import rdmcvx as rc
from rdmcvx.algebra.expansion import expand
from rdmcvx.compiler import compile_conditions
from rdmcvx.compiler.averaging import objective_error
from rdmcvx.model import relaxation_of
from rdmcvx.sdp.program import Block
from rdmcvx.symmetry import Group
from rdmcvx.systems import NeglectedTerms, data_of, system_from
from tests import fock

p, q, r = rc.indices("p q r")
i, j, k, m = rc.orbital_indices("i j k m")
s, t = rc.spin_indices("s t")
DOUBLES = rc.sum_over(i, rc.number(i, rc.UP) * rc.number(i, rc.DOWN))
RING = rc.hubbard(4, electrons=4, U=4)
# P, Q and G on RING with <n_0,up> <= 0.3, which binds.
PINNED = -2.140411
EXCESS = rc.PARTICLE_NUMBER - 4


def energy(system, conditions, **options):
    result = rc.Model(system, conditions, **options).solve()
    assert result.status == "optimal"
    return result.energy


def exact_energy(system):
    return np.linalg.eigvalsh(fock.matrix(system.hamiltonian, data_of(system).space, system.electrons))[0]


@pytest.mark.parametrize("perturbation", [rc.SPIN_Z, rc.number(0, rc.UP) + rc.number(0, rc.DOWN)])
@pytest.mark.slow_except("perturbation0")
def test_a_symmetry_that_is_only_nearly_there_is_not_used(perturbation):
    plain = rc.hubbard(3, electrons=2, U=1e6)
    system = rc.System(plain.hamiltonian - 5e-6 * perturbation, 3, 2, symmetries=plain.symmetries)
    for model in (rc.Model(system), rc.Model(plain)):
        assert model.program.neglected < 1e-8
        assert model.with_system(system).program.variables > rc.Model(plain).program.variables
        assert model.with_system(system).solve().lower_bound <= exact_energy(system) + 1e-9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("names", [["sz"], ["spin"], ["translation", "point-group"]])
@pytest.mark.slow_except("*-0")
def test_the_charge_covers_what_a_group_averages_away(seed, names):
    system = rc.hubbard(3, electrons=2, U=4)
    matrix = 1e-3 * np.random.default_rng(seed).normal(size=(6, 6))
    objective = system.hamiltonian + rc.sum_over(
        [p, q], rc.Tensor(matrix + matrix.T)[p, q] * rc.create(p) * rc.annihilate(q)
    )
    model = rc.Model(system, symmetry=names)
    relaxation = relaxation_of(model)
    program = compile_conditions(relaxation.allowed_group, 2, relaxation.declaration.imposed).program(
        expand(objective, data_of(system).space)
    )
    solution = rc.sdp.solve(program)
    exact = np.linalg.eigvalsh(fock.matrix(objective, data_of(system).space, 2))[0]
    assert exact - 0.5 < solution.lower_bound <= exact
    assert solution.status != "optimal"


def test_an_exact_symmetry_costs_only_rounding():
    system = rc.atom("Ne", "cc-pvdz")
    assert (
        objective_error(data_of(system).expansion, Group.of(data_of(system).space, True, True, system.symmetries), 10)
        < 1e-10
    )
    water = rc.molecule("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", "sto-3g")
    assert rc.Model(water).program.neglected < 1e-10


def test_what_the_system_neglected_reaches_every_bound():
    system = rc.hubbard(2, electrons=2, U=4)
    exact = exact_energy(system)
    system = system_from(replace(data_of(system), neglected=NeglectedTerms(constant=0.25)))
    cuts = rc.Cuts(lambda result: [] if len(result.model.conditions) > 3 else [rc.expect(DOUBLES) <= 1])
    bounds = [
        rc.Model(system).solve().lower_bound,
        rc.Model(system, ["P,Q,G", cuts]).solve().lower_bound,
        rc.Model(rc.hubbard(2, electrons=2, U=1)).with_system(system).solve().lower_bound,
        rc.energy_curve(rc.Model(system), [2], ensemble=False)[0],
    ]
    assert max(bounds) <= exact - 0.25
    assert rc.observable_bounds(rc.Model(system), system.hamiltonian, exact)[1] >= exact + 0.25


def test_a_small_coefficient_survives_beside_a_huge_one():
    operator = 1e20 * rc.number(0) + rc.create(1) * rc.annihilate(2)
    assert expand(operator, data_of(RING).space).part(1)[1, 2] == 1
    with pytest.raises(rc.InputError, match="1e.155 is too large"):
        rc.Model(rc.hubbard(4, electrons=4, U=1e155)).solve()


def with_tiny_auxiliary():
    slack = rc.auxiliary("slack", 0, 1e-13)
    return rc.expect(rc.number(0)) <= 0.2 + 1e12 * slack


OCCUPATION = rc.expect(rc.number(0))
SAME_CONDITION = {
    "tiny": [1e-19 * OCCUPATION <= 0.3e-19, rc.expect(rc.number(3)) <= 0.9],
    "beyond squaring": [1e-200 * OCCUPATION <= 0.3e-200, 1e200 * rc.expect(rc.number(3)) <= 0.9e200],
    "one tiny row": rc.expect(
        rc.Tensor(np.r_[1e-12, [1e12] * 7])[p] * (rc.Tensor(np.r_[0.3, [2] * 7])[p] - rc.number(p))
    )
    >= 0,
    "tiny matrix": rc.Positive([[1e-14 * (0.3 - OCCUPATION), 0], [0, 1e14]]),
    "tiny auxiliary": with_tiny_auxiliary(),
    "inequality beside N": rc.expect(1e6 * EXCESS) + OCCUPATION <= 0.3,
    "equality beside N": rc.expect(1e6 * EXCESS) + OCCUPATION == 0.3,
}


@pytest.mark.parametrize("name", SAME_CONDITION)
@pytest.mark.slow_except("tiny", "tiny auxiliary", "equality beside N")
def test_a_condition_means_the_same_in_any_units(name):
    assert energy(RING, ["P,Q,G", SAME_CONDITION[name]]) == pytest.approx(PINNED, abs=2e-6)


@pytest.mark.parametrize("equal", [False, True])
def test_a_constraint_too_near_the_equalities_to_resolve_is_named(equal):
    value = rc.expect(1e8 * EXCESS) + OCCUPATION
    model = rc.Model(RING, ["P,Q,G", value == 0.3 if equal else value <= 0.3])
    with pytest.warns(UserWarning, match="combination of the"):
        assert model.solve(max_iterations=30).lower_bound <= PINNED + 1e-6


def test_a_condition_that_is_only_nearly_symmetric_breaks_the_symmetry():
    nearly = (rc.expect(DOUBLES + 1e-10 * rc.number(0)) <= 0.1).named("nearly")
    assert rc.Model(RING, ["P,Q,G", nearly]).inspect().symmetry_breakers == ["nearly"]
    # Symmetry would cancel the difference, and leave the false equality <DOUBLES> = 0.
    difference = rc.expect(rc.number(0) - rc.number(1) + 2e-11 * DOUBLES) == 0
    assert energy(RING, ["P,Q,G", difference]) <= exact_energy(RING)


def test_a_thin_feasible_set_is_not_taken_for_a_face():
    # For two electrons on two sites the kinetic energy is at least -4 sqrt(d (1 - d)), at double occupancy d.
    limit = 1e-9
    result = rc.Model(rc.hubbard(2, electrons=2, U=0), ["P,Q,G", rc.expect(DOUBLES) <= limit]).solve()
    hopping = -exact_energy(rc.hubbard(2, electrons=2, U=0)) / 2
    assert result.lower_bound <= -4 * hopping * np.sqrt(limit * (1 - limit))


def smeared(length, sites):
    distance = abs(np.arange(sites)[:, None] - np.arange(sites))
    return rc.Tensor(np.exp(-np.minimum(distance, sites - distance) / length))


def test_smeared_rows_that_span_g_give_its_optimum():
    kernel = smeared(30, 6)
    rows = rc.sum_over(k, kernel[i, k] * rc.create(k, s)) * rc.sum_over(m, kernel[j, m] * rc.annihilate(m, t))
    found = energy(rc.hubbard(6, electrons=5, U=8), ["P,Q", rc.Positive(rc.gram(rows))])
    assert found == pytest.approx(-4.164915, abs=2e-6)


def test_smeared_rows_whose_three_body_moments_cancel_give_the_optimum_of_t2():
    system = rc.hubbard(4, electrons=3, U=8)
    rows = rc.sum_over(k, smeared(30, 4)[i, k] * rc.create(k, s)) * rc.annihilate(p) * rc.annihilate(q)
    mine = rc.Positive(rc.gram(rows) + rc.gram(rows.dagger()))
    assert energy(system, ["P,Q,G", mine]) == pytest.approx(energy(system, "P,Q,G,T2"), abs=2e-6)


def test_rows_too_nearly_dependent_to_resolve_are_named():
    first = rc.create(0) * rc.annihilate(2) + rc.number(4)
    faint = rc.Positive(rc.gram(first, first + 1e-10 * rc.number(1)), name="faint")
    with pytest.warns(UserWarning, match="rows of faint are so nearly dependent"):
        rc.Model(RING, ["P", faint]).inspect()


@pytest.mark.parametrize("symmetry", ["auto", "spin", "sz,translation,point-group", "none"])
@pytest.mark.slow_except("auto")
def test_some_three_body_moments_give_one_optimum(symmetry):
    hop = rc.sum_over(s, rc.create(i, s) * rc.annihilate(j, s))
    mine = [rc.Positive(rc.gram(hop * ladder(j, t)), three_body=True) for ladder in (rc.annihilate, rc.create)]
    found = energy(rc.hubbard(3, electrons=3, U=8), ["P,Q,G", mine], symmetry=symmetry)
    assert found == pytest.approx(-0.835437, abs=2e-6)


def on_site(site):
    rows = rc.create(site, s) * rc.annihilate(q) * rc.annihilate(p)
    return rc.Positive(rc.gram(rows) + rc.gram(rows.dagger()))


@pytest.mark.slow
def test_an_orbit_does_not_shrink_with_the_group_in_use():
    system = rc.hubbard(5, electrons=4, U=8)
    always = rc.expect(rc.number(0, rc.UP) + rc.number(0, rc.DOWN)) <= 2
    assert energy(system, ["P,Q,G", on_site(0).orbit(), always]) == pytest.approx(-3.454833, abs=2e-6)
    assert energy(system, ["P,Q,G", on_site(0).orbit()], symmetry="spin") == pytest.approx(-3.454833, abs=2e-6)


def double(site):
    return rc.number(site, rc.UP) * rc.number(site, rc.DOWN)


@pytest.mark.parametrize(
    "at",
    [
        lambda site: rc.expect(double(site)) <= 0.02,
        lambda site: rc.expect(double(site)) == 0.02,
        lambda site: rc.Positive([[0.02, rc.expect(double(site))], [rc.expect(double(site)), 0.02]]),
    ],
)
@pytest.mark.slow_except("<lambda>2")
def test_an_orbit_is_all_images_when_another_condition_breaks_the_symmetry(at):
    system = rc.hubbard(3, electrons=3, U=2)
    others = ["P,Q,G", rc.expect(rc.number(1, rc.UP) + rc.number(1, rc.DOWN)) <= 0.97]
    listed = energy(system, [others, [at(site) for site in range(3)]])
    assert energy(system, [others, at(0).orbit()]) == pytest.approx(listed, abs=2e-6)
    assert listed > energy(system, [others, at(0)]) + 1e-3


def test_a_continuous_orbit_is_exact_unless_another_condition_breaks_it():
    system = rc.hubbard(3, electrons=3, U=2)
    # Over all directions of the spin, the mean of S_z^2 is a third of S^2.
    orbit = (rc.expect(rc.SPIN_Z**2) >= 0.5).orbit()
    expected = energy(system, ["P,Q,G", rc.expect(rc.SPIN_SQUARED) >= 1.5])
    for symmetry in ("auto", "sz", "none"):
        assert energy(system, ["P,Q,G", orbit], symmetry=symmetry) == pytest.approx(expected, abs=2e-6)
    with pytest.warns(UserWarning, match="infinitely many images"):
        rc.Model(system, ["P,Q,G", orbit, rc.expect(rc.SPIN_Z) >= 0.1]).inspect()


def test_a_users_cuts_get_their_whole_orbits_too():
    system = rc.hubbard(3, electrons=3, U=2)
    cuts = rc.Cuts(lambda result: [rc.expect(double(0)) <= 0.02] if result.expectation(double(0)) > 0.021 else [])
    expected = energy(system, ["P,Q,G", rc.expect(double(i)) <= 0.02])
    assert energy(system, ["P,Q,G", cuts], symmetry="spin") == pytest.approx(expected, abs=2e-6)


def test_a_model_keeps_nothing_that_its_caller_can_change():
    inner = ["G"]
    options = {"name": "diagonal", "order": 2}
    coefficients = np.diag(np.arange(8.0))
    sites = [[0, 1]]
    added = ["T1"]
    listed = [
        "P",
        inner,
        options,
        rc.condition("sharp-G", coefficients=coefficients),
        rc.condition("subsystem", sites=sites),
    ]
    model = rc.Model(RING, [listed, iter(["Q"])]).with_conditions(added)
    before = [str(condition) for condition in model.conditions]
    for changed in (inner, listed, added):
        changed.append("T2")
    options["order"] = 3
    coefficients *= 2
    sites[0].append(2)
    assert [str(condition) for condition in model.with_system(RING).conditions] == before


def test_a_program_keeps_nothing_that_its_caller_can_change():
    cost = np.ones(2)
    matrix = sp.eye_array(2, format="csr")
    blocks = [Block("x", 2, diagonal=True)]
    program = rc.Program(cost, 0.0, blocks, matrix, -cost, sp.csr_array((0, 2)), np.zeros(0))
    cost *= 3
    matrix.data *= 5
    blocks.clear()
    assert rc.sdp.solve(program).energy == pytest.approx(2, abs=1e-6)
