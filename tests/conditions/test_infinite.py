"""Bounds on infinite lattices, against exact energies and against the same model on a larger torus."""

import math

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.conditions import infinite

INF = "infinite"
i, j, centre = rc.orbital_indices("i j centre")
p, q = rc.indices("p q")
s, t = rc.spin_indices("s t")
CHAIN = rc.hubbard(INF, density=1, U=4)
DOUBLE = rc.number(i, rc.UP) * rc.number(i, rc.DOWN)


def local(window, degree=3, **options):
    return rc.condition("local", window=window, degree=degree, **options)


def solved(system, conditions, **options):
    result = rc.Model(system, conditions, **options).solve(tol=1e-7)
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize(
    ("U", "density", "window", "diameter", "optimum"),
    [
        (4, 1, [3], 2, -0.72075922),
        (8, 0.75, [3], 2, -0.80394845),
        (4, 1, [5], 1, -0.63900755),
        (4, 1, [2, 2], 1, -1.42529075),
    ],
)
def test_the_optima_of_a_separate_implementation(U, density, window, diameter, optimum):
    system = rc.hubbard([INF] * len(window), density=density, U=U)
    result = rc.Model(system, local(window, diameter=diameter)).solve(tol=1e-8)
    assert result.status == "optimal"
    assert (result.energy, result.lower_bound) == pytest.approx((optimum, optimum), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("window", "diameter", "optimum"), [(4, None, -0.6801), (16, 1, -0.6095)])
def test_wider_windows_of_a_separate_implementation(window, diameter, optimum):
    bound = rc.Model(CHAIN, local(window, diameter=diameter)).solve(tol=1e-5).lower_bound
    assert bound == pytest.approx(optimum, abs=1e-4)


@pytest.mark.slow_except("8-0.875", "-4-0.5", "0-1.5", "1-0.2")
@pytest.mark.parametrize("density", [0, 0.2, 0.5, 0.875, 1, 1.5, 2])
@pytest.mark.parametrize("U", [-4, 0, 1, 8, 50])
def test_the_chain_lies_below_the_bethe_ansatz(U, density):
    conditions = [local(3, diameter=1), local(8, degree=1), "stationarity", rc.condition("ground-state", window=2)]
    bound = rc.Model(rc.hubbard(INF, density=density, U=U), conditions).solve(tol=1e-5).lower_bound
    exact = rc.properties.lieb_wu_energy(None, U, density=density)
    assert exact - 0.2 < bound <= exact


@pytest.mark.parametrize(("U", "density"), [(4, 0.5), (4, 1.25), (-3, 0.5), (-3, 2), (8, 0)])
def test_the_atomic_limit_is_exact(U, density):
    exact = U * max(density - 1, 0) if U > 0 else U * density / 2
    bound = rc.Model(rc.hubbard([INF, INF], density=density, U=U, t=0), local([1, 1], 2)).solve().lower_bound
    assert exact - 1e-5 < bound <= exact


@pytest.mark.parametrize(("V", "density", "exact"), [(-2, 0.3, -0.6), (2, 0.5, 0), (2, 0.75, 1)])
def test_separated_phases_and_broken_translations_are_covered(V, density, exact):
    """Attraction leaves a full and an empty phase. Repulsion fills every other site first."""
    conditions = [local(3), "stationarity", rc.condition("ground-state", symmetrised=False)]
    bound = rc.Model(rc.spinless_tv(INF, density=density, V=V, t=0), conditions).solve(tol=1e-5).lower_bound
    assert exact - 1e-4 < bound <= exact


def band_energy(build, shape, density, cells):
    """That of free fermions on a long torus, which has the infinite lattice's to within 1 / cells^2."""
    torus = build([cells if side == INF else side for side in shape], electrons=0)
    levels = np.linalg.eigvalsh(rc.systems.data_of(torus).origin.hopping)
    return np.interp(density * len(levels), range(len(levels) + 1), np.cumsum([0, *levels])) / len(levels)


FREE = {
    "ladder": ([INF, 2], {"boundary": "open"}, [8, 2], 0.02),
    "twisted cylinder": ([3, INF], {"twist": 0.9}, [3, 6], 0.03),
    "antiperiodic cylinder": ([INF, 4], {"boundary": "antiperiodic"}, [6, 4], 0.04),
    "triangular ladder": ([INF, 2], {"boundary": "open", "lattice": "triangular"}, [6, 2], 0.04),
    "square": ([INF, INF], {"t2": -0.3}, [3, 3], 0.2),
    "triangular": ([INF, INF], {"lattice": "triangular"}, [3, 3], 0.3),
    "honeycomb": ([INF, INF], {"lattice": "honeycomb"}, [2, 2], 0.2),
    "kagome": ([INF, INF], {"lattice": "kagome"}, [2, 2], 0.2),
}


@pytest.mark.slow_except("*ladder-0.3", "*cylinder-0.3")
@pytest.mark.parametrize("density", [0.3, 0.5, 0.8])
@pytest.mark.parametrize("name", FREE)
def test_free_fermions_lie_just_above_their_bound(name, density):
    shape, options, window, gap = FREE[name]

    def build(shape, **filling):
        edges = [options.get("boundary", "periodic") if side != INF else "periodic" for side in FREE[name][0]]
        twist = [options.get("twist", 0) if side != INF else 0 for side in FREE[name][0]]
        return rc.spinless_tv(shape, V=0, **options | filling | {"boundary": edges, "twist": twist})

    exact = band_energy(build, shape, density, 60 if shape.count(INF) == 1 else 10)
    assert exact - gap < solved(build(shape, density=density), local(window, 1)).lower_bound < exact


@pytest.mark.slow_except("square-0.875")
@pytest.mark.parametrize("density", [0.25, 0.875, 1, 1.6])
@pytest.mark.parametrize("lattice", ["square", "triangular", "honeycomb", "kagome"])
def test_free_electrons_in_a_plane_lie_just_above_their_bound(lattice, density):
    """The bands are the textbook's, and owe nothing to the builders."""
    x, y = np.meshgrid(*[2 * np.pi * (np.arange(400) + 0.5) / 400] * 2)
    triangle = np.cos(x) + np.cos(y) + np.cos(x - y)
    cone = np.sqrt(abs(3 + 2 * triangle))
    bands = {
        "square": [-2 * (np.cos(x) + np.cos(y))],
        "triangular": [-2 * triangle],
        "honeycomb": [-cone, cone],
        "kagome": [-1 - cone, -1 + cone, np.full_like(cone, 2)],
    }
    levels = np.sort(bands[lattice], axis=None)
    exact = 2 * levels[: round(density / 2 * len(levels))].sum() / len(levels)
    system = rc.hubbard([INF, INF], density=density, U=0, lattice=lattice)
    gap = 0.25 if lattice == "triangular" else 0.15  # A window's edge cuts more of the bonds of that lattice.
    assert exact - gap < solved(system, local([4, 4], 1)).lower_bound < exact


def random_hamiltonian(seed):
    """Complex hops that flip spins, a field, and a correlated hop: no symmetry is left but the translations."""
    random = np.random.default_rng(seed)

    def coefficient():
        return complex(*random.normal(size=2))

    pairs = [(first, second) for first in (rc.UP, rc.DOWN) for second in (rc.UP, rc.DOWN)]
    hops = [rc.create(i, first) * rc.annihilate(i + step, second) for step in (0, 1) for first, second in pairs]
    terms = [*hops, DOUBLE, hops[-1] * rc.number(i, rc.UP), rc.number(i, rc.UP) * rc.number(i + 1, rc.DOWN)]
    half = rc.sum_over(i, sum(coefficient() * term for term in terms))
    return half + half.dagger()


@pytest.mark.slow_except("0")
@pytest.mark.parametrize("seed", range(6))
def test_any_hamiltonian_lies_below_a_ring_that_holds_the_window(seed):
    """The mean of the ring's ground state over its translations obeys the same conditions."""
    hamiltonian = random_hamiltonian(seed)
    electrons = 2 + seed
    ring = rc.hubbard(5, electrons=electrons, U=0).with_hamiltonian(hamiltonian)
    chain = rc.hubbard(INF, density=electrons / 5, U=0).with_hamiltonian(hamiltonian)
    bound = solved(chain, local(2)).lower_bound
    assert bound < rc.ground_state(ring).energy / 5
    assert bound == pytest.approx(solved(ring, local(2)).energy / 5, abs=1e-6)


def test_a_missing_term_is_named_by_its_cells():
    model = rc.Model(rc.hubbard(INF, density=1, U=4, t2=0.2), local(2))
    with pytest.raises(rc.InputError, match="the Hamiltonian has 1-body terms .* of cell 0,up.* of cell 2,up"):
        model.solve()
    apart = rc.Model(TV, rc.condition("local", degree=2, sites=[[0, 1], [0, 2], [0, 4]]))
    with pytest.raises(rc.InputError, match="the operator has 2-body terms .* of cell 3"):
        apart.to_cvxpy().expectation(rc.number(0) * rc.number(3))


def test_a_phase_on_a_chain_is_a_gauge():
    def energy(hopping):
        system = rc.hubbard_cell(INF, density=0.75, U=8, hoppings=[[0, 0, 1, hopping]])
        return solved(system, local(3)).energy

    assert energy(np.exp(0.7j)) == pytest.approx(-0.80394845, abs=1e-6)


def test_separate_rungs_have_the_energy_of_a_dimer():
    ladder = rc.hubbard([INF, 2], density=1, U=3, boundary="open")
    rungs = ladder.with_hamiltonian(rc.one_body([[0, -1], [-1, 0]]) + 3 * rc.sum_over(i, DOUBLE))
    result = solved(rungs, local([1, 2]))
    assert result.lower_bound == pytest.approx(-0.5, abs=1e-6)
    assert rc.properties.double_occupancy(result) == pytest.approx([0.1, 0.1], abs=1e-4)


def test_a_chemical_potential_gives_the_legendre_transform():
    at_potential = solved(rc.hubbard(INF, chemical_potential=0.3, U=4), local(2))
    density = at_potential.expectation(rc.PARTICLE_NUMBER)
    at_density = solved(rc.hubbard(INF, density=density, U=4), local(2))
    assert at_potential.energy == pytest.approx(at_density.energy - 0.3 * density, abs=1e-6)
    assert at_potential.expectation(at_potential.system.hamiltonian) == pytest.approx(at_density.energy, abs=1e-6)


def test_rows_that_change_the_number_are_stable_only_at_a_chemical_potential():
    conditions = [
        local(6, 1),
        rc.Stable([rc.annihilate(i + step, s) for step in range(3)], for_each=i, symmetrised=False),
    ]
    free = rc.hubbard(INF, chemical_potential=-1, U=0)
    exact = -4 / math.pi * math.sin(math.pi / 3) + 2 / 3
    assert solved(free, conditions[0]).energy <= solved(free, conditions).energy + 1e-6 < exact
    with pytest.raises(rc.InputError, match="change the density"):
        rc.Model(rc.hubbard(INF, density=2 / 3, U=0), conditions).solve()


def with_field(system):
    return system.with_hamiltonian(system.hamiltonian + 0.8 * rc.SPIN_Z)


PAIR = rc.near(centre, p) * rc.near(centre, q)
TV = rc.spinless_tv(INF, density=0.4, V=2, t2=0.3)
MODELS = {
    "chain": lambda: (rc.hubbard(INF, density=0.8, U=4), [local(2), local(4, 1), "stationarity"]),
    "field": lambda: (with_field(CHAIN), local(2)),
    "ground state": lambda: (TV, [local(4, 2), "stationarity", rc.condition("ground-state", symmetrised=False)]),
    "own rows": lambda: (
        TV,
        [rc.Positive(rc.gram(PAIR * rc.create(p) * rc.annihilate(q)), for_each=centre), local(5, 1)],
    ),
    "own commutators": lambda: (
        TV,
        [
            local(4, 2),
            rc.expect(rc.commutator(TV.hamiltonian, rc.create(p) * rc.annihilate(p + 2))) == 0,
            rc.bilinear(lambda A, B: A.dagger() * rc.commutator(TV.hamiltonian, B), [rc.number(0), rc.number(1)]) >> 0,
        ],
    ),
    "no doubles": lambda: (
        rc.hubbard(INF, density=0.7, U=0),
        [local(2), local(4, 1), rc.Annihilates(rc.annihilate(i, rc.UP) * rc.annihilate(i, rc.DOWN))],
    ),
    "sites": lambda: (
        TV,
        [rc.condition("local", sites=[[0, 1, 3], [0, 2]]), rc.expect(rc.number(0) * rc.number(1)) >= 0.1],
    ),
    "flux": lambda: (rc.spinless_tv([INF, 3], density=0.4, V=2, twist=1.1), local([2, 2], 2)),
    "oblong": lambda: (rc.spinless_tv([INF, INF], density=0.4, V=2), local([3, 1])),
    "triangular": lambda: (rc.spinless_tv([INF, INF], density=0.4, V=2, lattice="triangular"), local([2, 2], 2)),
    "honeycomb": lambda: (rc.spinless_tv([INF, INF], density=0.4, V=2, lattice="honeycomb"), local([2, 1], 2)),
}


@pytest.mark.slow_except("chain", "ground state", "own*", "flux", "oblong")
@pytest.mark.parametrize("name", MODELS)
def test_neither_symmetry_nor_a_larger_torus_changes_the_optimum(name, monkeypatch):
    system, conditions = MODELS[name]()
    reduced = solved(system, conditions)
    assert solved(system, conditions, symmetry="none").energy == pytest.approx(reduced.energy, abs=1e-6)

    own = infinite.stand_in
    monkeypatch.setattr(infinite, "stand_in", lambda lattice, torus, name: own(lattice, wider(torus), name))
    larger = solved(system, conditions)
    assert larger.energy == pytest.approx(reduced.energy, abs=1e-6)
    assert larger.model.program.variables == reduced.model.program.variables
    assert larger.model.program.blocks == reduced.model.program.blocks


def wider(torus):
    return type(torus)(torus.supercell, tuple(side + (7 if len(torus.sides) == 1 else 2) for side in torus.sides))


@pytest.mark.filterwarnings("error")
def test_a_window_that_loses_its_turned_copies_is_named():
    plane = rc.spinless_tv([INF, INF], density=0.5, V=2)
    rc.Model(plane, [local([12, 12], 1), local([2, 1], 2), local([1, 2], 2)])
    with pytest.warns(UserWarning, match="only 2 of the lattice's 8 .* local 2 lacks some of its turned copies"):
        rc.Model(plane, [local([12, 12], 1), local([2, 1], 2)])


def test_a_shift_never_wraps_round():
    """On a ring of 3 to 10 sites, one of these far pairs would be nearest neighbours."""
    system = rc.spinless_tv(INF, density=0.5, V=2)
    for distance in (2, 4, 6, 9):
        far_pairs = rc.expect(rc.number(p) * rc.number(p + distance)) >= 0.45
        assert solved(system, [local(2), far_pairs]).energy == pytest.approx(-1, abs=1e-6)


def test_a_condition_on_one_site_or_on_a_sum_holds_for_each_site():
    everywhere = [DOUBLE, rc.sum_over(i, DOUBLE), rc.number(14) * rc.number(15)]
    for operator in everywhere:
        result = solved(CHAIN, [local(2), rc.expect(operator) >= 0.3])
        assert rc.properties.double_occupancy(result) == pytest.approx([0.3], abs=1e-6)


def test_cuts_and_conflicts():
    double = rc.sum_over(i, DOUBLE)
    cuts = rc.Cuts(lambda result: [rc.expect(double) >= 0.3] if result.expectation(double) < 0.29 else [])
    assert solved(CHAIN, [local(2), cuts]).expectation(double) == pytest.approx(0.3, abs=1e-6)
    result = rc.Model(CHAIN, [local(2), (rc.expect(double) >= 0.6).named("many")]).solve()
    assert (result.status, set(result.conflict)) == ("infeasible", {"density", "local", "many"})


@pytest.mark.parametrize(
    "name",
    [
        "P",
        "Q",
        "G",
        "T1",
        "T2",
        "T2'",
        "3-positivity",
        "seniority-zero",
        "gutzwiller",
        "hopping",
        "lifting",
        "subsystem",
        "sharp-P",
        "sharp-Q",
        "sharp-G",
        "diagonal",
        "diagonal-search",
    ],
)
def test_conditions_on_all_sites_are_refused_by_name(name):
    with pytest.raises(rc.InputError, match=f"the condition {name}.* no meaning on an infinite lattice"):
        rc.Model(CHAIN, ["local", name])


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (("P", "Q", "G"), "the condition P has no meaning"),
        ("stationarity", "needs a matrix condition"),
        (rc.gram(rc.neighbours(p, q) * rc.create(p) * rc.annihilate(q)) >> 0, "extends over all sites"),
        (rc.Positive(rc.gram([rc.number(0), rc.number(p)]), for_each=p), "extends over all sites"),
        (rc.Positive(rc.gram([rc.number(p), rc.PARTICLE_NUMBER]), for_each=p), "extends over all sites"),
        (rc.bilinear(lambda A, B: A.dagger() * CHAIN.hamiltonian * B, [rc.number(0)]) >> 0, "each in a commutator"),
        (["local", rc.expect(rc.SPIN_SQUARED) == 0], "infinite range"),
        (["local", rc.Annihilates(rc.SPIN_Z)], "a sum over all sites"),
        (["local", rc.Annihilates(rc.annihilate(0))], "write it with a free index"),
        (rc.condition("sharp-G", coefficients=np.eye(2)), "a sharp condition has no meaning"),
        (local([2, 2]), "each of the lattice's 1 axes"),
        (local(10**6), "extends too far"),
        (local(1), "the Hamiltonian has 1-body terms that are not among the model's moments"),
    ],
)
def test_other_bad_conditions_are_named(conditions, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Model(CHAIN, conditions).inspect()
