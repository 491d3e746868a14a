"""Models with local conditions: against exact diagonalisation, against no symmetry, and against the complete route."""

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.model import relaxation_of

p, q, r = rc.indices("p q r")
i, j, k, m = rc.orbital_indices("i j k m")
s, t, u = rc.spin_indices("s t u")
RING = rc.hubbard(4, electrons=4, U=4)
DOPED = rc.hubbard(4, electrons=3, U=8)
# Its three-body moments have one site on both sides, so they contract to the whole 2-RDM.
WITH_A_SPECTATOR = rc.gram([rc.create(i, s) * rc.annihilate(i, t) * rc.annihilate(q)]) >> 0


def energy(system, conditions, **options):
    result = rc.Model(system, conditions, **options).solve(tol=1e-6)
    assert result.status == "optimal"
    return result.energy


def local(**options):
    return rc.condition("local", **options)


def double(site):
    return rc.number(site, rc.UP) * rc.number(site, rc.DOWN)


def t2_within(window):
    rows = window(i) * window(j) * window(k) * rc.create(i, s) * rc.annihilate(j, t) * rc.annihilate(k, u)
    return rc.Positive(rc.gram(rows) + rc.gram(rows.dagger()), for_each=m, name="T2")


# The optima for each site of the infinite lattice, from a separate implementation. On a torus that is large enough for
# its windows, the program is the same.
@pytest.mark.parametrize(
    ("shape", "electrons", "U", "window", "diameter", "optimum"),
    [
        ([8], 8, 4, [3], 2, -0.72075922),
        ([8], 6, 8, [3], 2, -0.80394845),
        ([10], 10, 4, [5], 1, -0.63900755),
        ([4, 4], 16, 4, [2, 2], 1, -1.42529075),
    ],
)
@pytest.mark.slow_except("shape0-*")
def test_local_gives_the_reference_optima(shape, electrons, U, window, diameter, optimum):
    condition = {"name": "local", "degree": 3, "window": window, "diameter": diameter}
    found = energy(rc.hubbard(shape, electrons=electrons, U=U), condition)
    assert found / np.prod(shape) == pytest.approx(optimum, abs=2e-7)


def test_rows_of_high_degree_make_a_small_system_exact():
    chain = rc.System(
        -rc.one_body(np.eye(5, k=1) + np.eye(5, k=-1)) + 2 * rc.number(1) * rc.number(2), 5, 3, spinless=True
    )
    assert energy(chain, local(degree=4, sites=[range(5)])) == pytest.approx(rc.ground_state(chain).energy, abs=2e-6)


SAME_UNDER_EVERY_SYMMETRY = {
    "alone": (rc.hubbard(5, electrons=4, U=4), local(window=2), {}),
    "antiperiodic, with stationarity": (
        rc.hubbard(4, electrons=4, U=4, boundary="antiperiodic"),
        [local(window=3, diameter=1, degree=2), "stationarity"],
        {"spin": 0},
    ),
    "beside the 2-RDM": (rc.hubbard(3, electrons=3, U=8), ["P,Q", local(window=2), "stationarity"], {"spin": 0.5}),
    "contractions": (
        rc.hubbard(3, electrons=3, U=8),
        ["P,Q", WITH_A_SPECTATOR],
        {},
    ),
    "an oblong window": (rc.hubbard([3, 3], electrons=5, U=4), local(window=[2, 1], degree=2), {}),
    "scalars": (RING, ["P,Q", rc.expect(rc.neighbours(i, j) * double(i) * double(j)) >= 0.02, local(window=2)], {}),
    "no double occupancy": (DOPED, [local(window=2), rc.Annihilates(rc.annihilate(i, 0) * rc.annihilate(i, 1))], {}),
}


@pytest.mark.parametrize("name", SAME_UNDER_EVERY_SYMMETRY)
@pytest.mark.slow_except("antiperiodic, with stationarity")
def test_the_optimum_does_not_depend_on_the_symmetry(name):
    system, conditions, options = SAME_UNDER_EVERY_SYMMETRY[name]
    model = rc.Model(system, conditions, **options)
    assert model.inspect().symmetry_breakers == []
    result = model.solve(tol=1e-5)
    for symmetry in ("none", "spin") if name == "contractions" else ("none",):
        other = rc.Model(system, conditions, symmetry=symmetry, **options).solve(tol=1e-5)
        assert other.model.program.variables > model.program.variables
        assert other.lower_bound == pytest.approx(result.lower_bound, abs=2e-5)
    if name not in ("scalars", "no double occupancy"):
        assert result.lower_bound <= rc.ground_state(system, spin=options.get("spin")).energy


@pytest.mark.slow
def test_stationarity_is_imposed_where_its_moments_exist():
    system = rc.hubbard(6, electrons=6, U=4)
    exact = rc.ground_state(system).energy
    for others in ("P,Q,G", []):
        assert energy(system, [others, "local"]) + 1e-3 < energy(system, [others, "local", "stationarity"]) < exact


def test_contractions_are_imposed_where_their_moments_exist():
    result = rc.Model(RING, ["P,Q,G", WITH_A_SPECTATOR]).solve(max_iterations=3)
    for operator in (double(0), rc.create(0) * rc.annihilate(4), rc.create(0) * rc.annihilate(4) * rc.number(3)):
        assert abs(result.expectation(operator)) > 1e-4
        assert result.expectation(operator * (rc.PARTICLE_NUMBER - 4)) == pytest.approx(0, abs=1e-9)


def test_the_table_gives_the_optimum_of_the_complete_route():
    rows = [rc.annihilate(q) * rc.annihilate(p), rc.create(p) * rc.create(q), rc.create(q) * rc.annihilate(p)]
    listed = [rc.Positive(rc.gram(row), any_degree=True) for row in rows]
    ours, theirs = (rc.Model(DOPED, conditions, spin=0.5).solve(tol=1e-8) for conditions in (listed, "P,Q,G"))
    assert not relaxation_of(ours.model).compiled.variables.has_densities
    assert ours.energy == pytest.approx(theirs.energy, abs=1e-7)
    np.testing.assert_allclose(ours.rdm2(True), theirs.rdm2(True), atol=1e-3)
    t2 = rc.bilinear(lambda a, b: rc.anticommutator(a.dagger(), b), rc.create(r) * rc.annihilate(q) * rc.annihilate(p))
    assert energy(DOPED, ["P,Q,G", t2 >> 0]) == pytest.approx(energy(DOPED, "P,Q,G,T2"), abs=2e-6)


def test_the_table_shares_its_moments_with_a_3_rdm():
    system = rc.hubbard(4, electrons=4, U=8)
    with_table = rc.Model(system, ["lifting", local(window=2)], spin=0).solve(tol=1e-5)
    assert energy(system, "lifting", spin=0) - 1e-5 < with_table.energy < rc.ground_state(system).energy + 1e-5
    operator = double(0) * (rc.PARTICLE_NUMBER - 4)
    assert with_table.expectation(operator) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_all_notations_for_one_window_agree_and_keep_the_space_group():
    system = rc.hubbard(6, electrons=5, U=8)
    band = rc.Tensor(((np.arange(6) - np.arange(6)[:, None]) % 6 < 2) * 1.0)
    shifted = [
        rc.create(m + a, s) * rc.annihilate(m + b, t) * rc.annihilate(m + c, u) for a, b, c in np.ndindex(2, 2, 2)
    ]

    def from_list(rows, **options):
        return rc.Positive(rc.gram(rows) + rc.gram([row.dagger() for row in rows]), **options)

    def numbered(site):
        modes = [2 * ((site + step) % 6) + spin for step in (0, 1) for spin in (0, 1)]
        return [rc.create(a) * rc.annihilate(b) * rc.annihilate(c) for a in modes for b in modes for c in modes]

    notations = [
        from_list(shifted, for_each=m),
        [from_list(numbered(site)) for site in range(6)],
        from_list(numbered(0)).orbit(),
        [t2_within(lambda index, site=site: rc.among(index, [site, (site + 1) % 6])) for site in range(6)],
    ]
    complete = rc.Model(system, ["P,Q", t2_within(lambda index: band[m, index])])
    assert not relaxation_of(complete).compiled.variables.listed
    expected = complete.solve().energy
    assert expected > energy(system, "P,Q") + 1e-3
    for notation in notations:
        model = rc.Model(system, ["P,Q", notation])
        assert model.inspect().group == rc.Model(system).inspect().group
        assert model.solve().energy == pytest.approx(expected, abs=2e-6)


def test_sparse_windows_take_the_table_unasked_and_mean_the_same():
    system = rc.hubbard(10, electrons=10, U=4)
    band = rc.Tensor(((np.arange(10) - np.arange(10)[:, None] + 1) % 10 < 3) * 1.0)
    unasked = rc.Model(system, ["P,Q,G", t2_within(lambda index: band[m, index])])
    assert relaxation_of(unasked).compiled.variables.listed
    assert unasked.solve().energy == pytest.approx(
        energy(system, ["P,Q,G", t2_within(lambda x: rc.near(m, x))]), abs=2e-6
    )
    rows = band[m, i] * band[m, j] * band[m, k] * rc.create(i, s) * rc.annihilate(j, t) * rc.annihilate(k, u)
    with pytest.raises(rc.InputError, match="3-body moment .* survives"):
        rc.Model(system, ["P", rc.Positive(rc.gram(rows), for_each=m)]).inspect()


def test_the_size_follows_the_rows_and_not_the_system():
    small, large = (rc.Model(rc.hubbard(sites, electrons=sites, U=4), "local").inspect() for sites in (8, 24))
    assert (large.variables, large.blocks) == (small.variables, small.blocks)
    with pytest.raises(rc.InputError, match="GB of memory"):
        rc.Model(
            rc.hubbard(30, electrons=30, U=4),
            rc.Positive(
                rc.gram(rc.number(p) * rc.create(q) * rc.annihilate(r) * rc.create(i, s) * rc.annihilate(j, t)),
                any_degree=True,
            ),
        ).inspect()


def test_an_orbit_has_all_its_images_when_the_symmetry_is_not_used():
    system = rc.hubbard(3, electrons=3, U=2)
    pinned = ["P,Q,G", rc.expect(rc.number(1, 0) + rc.number(1, 1)) <= 0.97]

    def at(site):
        return rc.expect(rc.sum_over(i, rc.among(i, [site]) * double(i)))

    for condition in (lambda x: at(x) <= 0.02, lambda x: rc.Positive([[0.02, at(x)], [at(x), 0.02]])):
        listed = energy(system, [pinned, [condition(site) for site in range(3)]])
        assert energy(system, [pinned, condition(0).orbit()]) == pytest.approx(listed, abs=2e-6)
        assert listed > energy(system, [pinned, condition(0)]) + 1e-3
    polarised = (rc.gram([rc.annihilate(0), rc.annihilate(2)]) >> 0).orbit()
    with pytest.warns(UserWarning, match="infinitely many images") as caught:
        rc.Model(system, ["P", polarised], symmetry="none").inspect()
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.slow
def test_a_local_condition_that_breaks_a_symmetry_is_named():
    one_bond = (rc.gram([rc.annihilate(0, s), rc.annihilate(1, s)]) >> 0).named("one bond")
    one_spin = (rc.expect(rc.number(i, rc.UP) * rc.number(i + 1, rc.UP)) >= 0.2).named("one spin")
    for condition in (one_bond, one_spin):
        model = rc.Model(RING, ["P,Q,G", condition])
        assert model.inspect().symmetry_breakers == [condition.name]
        assert model.solve().energy == pytest.approx(energy(RING, ["P,Q,G", condition], symmetry="none"), abs=2e-6)


@pytest.mark.slow
def test_a_matrix_of_values_keeps_only_the_symmetry_of_its_spectrum():
    def matrix(limits):
        hop = [
            [rc.sum_over(s, rc.create(a, s) * rc.annihilate(b, s)) * rc.among(i, [0]) for b in range(4)]
            for a in range(4)
        ]
        return rc.Positive(
            [[limits[a] * (a == b) - rc.expect(rc.sum_over(i, hop[a][b])) for b in range(4)] for a in range(4)]
        )

    for limits, order in [([1.5] * 4, 8), ([1.5, 1.6, 1.7, 1.6], 2)]:
        model = rc.Model(RING, ["P,Q,G", matrix(limits)])
        assert f"order {order}" in model.inspect().group
        assert model.solve().energy == pytest.approx(energy(RING, ["P,Q,G", matrix(limits)], symmetry="none"), abs=2e-6)


def test_a_scalar_condition_skips_the_sites_beyond_an_open_edge():
    system = rc.hubbard(3, electrons=3, U=4, boundary="open")
    floor = rc.auxiliary("floor", 0.3, 1)

    def together(a, b):
        return rc.expect(rc.sum_over(s, rc.number(a, s) * rc.number(b, s)))

    expected = energy(system, ["P,Q,G", together(0, 1) >= 0.3, together(1, 2) >= 0.3])
    assert expected > energy(system, "P,Q,G") + 0.01
    on_bonds = rc.expect(rc.neighbours(i, j) * rc.sum_over(s, rc.number(i, s) * rc.number(j, s)))
    for condition in (together(i, i + 1) >= 0.3, together(i - 1, i) >= floor, on_bonds >= 0.3):
        assert energy(system, ["P,Q,G", condition]) == pytest.approx(expected, abs=2e-6)


def test_a_model_of_local_conditions_answers_what_it_can(tmp_path):
    system = rc.hubbard(8, electrons=8, U=4)
    result = rc.Model(system, "local").solve()
    rc.save_result(result, tmp_path / "local.h5")
    hop = rc.sum_over(s, rc.create(7, s) * rc.annihilate(0, s))
    assert result.expectation(double(3) * rc.number(4, 0)) > 0
    for state in (result, rc.load_result(tmp_path / "local.h5")):
        assert state.expectation(system.hamiltonian) == pytest.approx(result.energy, abs=1e-9)
        assert 8 * (4 * rc.properties.double_occupancy(state) - 2 * state.expectation(hop)) == pytest.approx(
            [result.energy] * 8
        )
        assert state.expectation(rc.create(0, rc.UP) * rc.annihilate(1, rc.DOWN)) == 0
        for question in (state.rdm1, state.rdm2, lambda state=state: rc.properties.spin_correlation(state)):
            with pytest.raises(rc.InputError, match="all local"):
                question()
        with pytest.raises(rc.InputError, match="1-body terms"):
            state.expectation(rc.create(0, 0) * rc.annihilate(4, 0))
    with pytest.raises(rc.InputError, match="all local"):
        rc.nearest_rdm2(rc.Model(RING, local(degree=2, window=4)), rc.ground_state(RING).rdm2())


def test_every_way_of_solving_works_on_the_table():
    system = rc.hubbard(6, electrons=6, U=4)
    model = rc.Model(system, local(window=2))
    best = model.solve(tol=1e-8).energy
    assert best - 0.5 < model.solve("boundary-point", max_iterations=50).lower_bound <= best
    problem = model.to_cvxpy()
    problem.solve("CLARABEL")
    assert model.from_cvxpy(problem, tol=1e-5).lower_bound == pytest.approx(best, abs=1e-5)
    exact = rc.ground_state(system)
    low, high = rc.observable_bounds(model, double(0), exact.energy, tol=1e-4)
    assert low < exact.expectation(double(0)) < high < 1
    cuts = rc.Cuts(lambda result: [rc.expect(double(0)) <= 0.02] if result.expectation(double(0)) > 0.021 else [])
    assert model.with_conditions(cuts).solve().expectation(double(2)) == pytest.approx(0.02, abs=1e-5)


@pytest.mark.parametrize("electrons", [0, 1, 7, 8])
@pytest.mark.slow_except("0", "8")
def test_a_nearly_empty_or_full_ring_needs_no_2_rdm(electrons):
    system = rc.hubbard(4, electrons=electrons, U=4)
    model = rc.Model(system, [local(window=2), "stationarity"], spin=electrons % 2 / 2, spin_mode="highest-weight")
    assert not relaxation_of(model).compiled.variables.has_densities
    assert model.solve(tol=1e-4).lower_bound == pytest.approx(rc.ground_state(system).energy, abs=1e-4)


def assert_tightens(system, condition):
    bound = energy(system, ["P,Q,G", condition], spin=0)
    assert energy(system, "P,Q,G", spin=0) + 1e-4 < bound < rc.ground_state(system, spin=0).energy + 1e-6


def test_a_graph_has_windows_too():
    star = np.zeros((4, 4))
    star[0, 1:] = star[1:, 0] = -1
    assert_tightens(rc.hubbard_graph(star, electrons=4, U=8), local(diameter=1))


@pytest.mark.slow
def test_a_molecule_has_windows_too():
    hydrogen = rc.molecule("H 0 0 0; H 0 0 1.5; H 0 0 3; H 0 0 4.5", "sto-3g", orbitals="lowdin")
    assert_tightens(hydrogen, local(sites=[[0, 1], [1, 2], [2, 3]]))


@pytest.mark.parametrize(
    ("build", "conditions", "message"),
    [
        (
            lambda: rc.hubbard(8, electrons=8, U=4, t2=0.3),
            lambda: local(window=2),
            r"Hamiltonian has 1-body .* <a\+\(0,up\) a\([26],up\)>",
        ),
        (lambda: RING, lambda: local(window=5), "does not fit"),
        (lambda: RING, lambda: local(window=[2, 2]), "one side for each"),
        (lambda: RING, lambda: local(window=2, sites=[[0]]), "not both"),
        (lambda: RING, lambda: local(degree=0), "degree must be"),
        (lambda: RING, lambda: local(window=[]), "list of whole numbers"),
        (lambda: RING, lambda: local(sites=[0, 1]), "each set of sites"),
        (lambda: RING, lambda: local(sites=[[0, 4]]), "orbital 4"),
        (lambda: rc.pairing(3, electrons=2, g=1), lambda: "local", "give its windows as sites"),
        (lambda: rc.pairing(3, electrons=2, g=1), lambda: rc.gram(rc.create(i + 1, s)) >> 0, "need a lattice"),
        (lambda: RING, lambda: rc.gram(rc.create(i + (1, 0), s)) >> 0, "each of the 1 axes"),  # noqa: RUF005
        (lambda: RING, lambda: rc.gram([rc.create(0) * rc.create(0)]) >> 0, "are zero"),
        (lambda: RING, lambda: ["P", rc.expect(rc.among(i, [0]) * rc.among(i, [1])) >= 1], "no sites fit"),
        (lambda: RING, lambda: ["P", rc.Annihilates(double(0) * rc.number(2))], "no matrix condition has"),
        (lambda: RING, lambda: [local(window=2), rc.Annihilates(double(0) * rc.number(4))], "no matrix condition has"),
    ],
)
def test_mistakes_are_named(build, conditions, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Model(build(), conditions()).inspect()
