import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import rdmcvx as rc
from rdmcvx.model import relaxation_of
from rdmcvx.symmetry import finite, matching
from rdmcvx.systems import data_of


def hopping(shape, **options):
    return data_of(rc.hubbard(shape, electrons=1, U=1, **options)).origin.hopping


def shuffled(matrix, signs=False):
    random = np.random.default_rng(1)
    order = random.permutation(len(matrix))
    gauge = random.choice([-1, 1], len(matrix)) if signs else np.ones(len(matrix))
    return (matrix * np.outer(gauge, gauge))[np.ix_(order, order)]


def petersen():
    pairs = [set(pair) for pair in itertools.combinations(range(5), 2)]
    return np.array([[-float(not a & b) for a in pairs] for b in pairs])


def found_order(system, **options):
    """g and -g count once."""
    generators = relaxation_of(rc.Model(system, **options)).allowed_group.generators
    elements = finite.generate(generators, system.orbitals).elements
    return len({min(finite.fingerprint(element), finite.fingerprint(-element)) for element in elements})


def random_integrals(orbitals):
    random = np.random.default_rng(0)
    h1 = random.normal(size=(orbitals,) * 2)
    factors = random.normal(size=(6, orbitals, orbitals))
    factors += factors.transpose(0, 2, 1)
    return h1 + h1.T, np.einsum("xij,xkl->ijkl", factors, factors) / 20


@pytest.mark.parametrize(
    ("matrix", "options", "order"),
    [
        (shuffled(hopping(7)), {}, 14),
        (shuffled(hopping(8, boundary="antiperiodic"), signs=True), {}, 16),
        (shuffled(hopping([4, 4])), {}, 384),  # It is the cube in four dimensions.
        (shuffled(hopping([3, 3], boundary=["periodic", "antiperiodic"]), signs=True), {}, 36),
        (petersen(), {}, 120),
        (hopping(6), {"U": [1, 2, 1, 2, 1, 2]}, 6),
        (hopping(6) + np.diag([1e-9, 0, 0, 0, 0, 0]), {}, 2),
        (scipy.linalg.block_diag(hopping(3), hopping(2)), {}, 6 * 2 * 2),  # with the parity of either part
    ],
)
def test_the_automorphisms_of_a_graph_are_found(matrix, options, order):
    assert found_order(rc.hubbard_graph(matrix, electrons=2, **{"U": 4} | options)) == order


@pytest.mark.parametrize(("shape", "lattice"), [([3, 4], "square"), ([3, 3], "honeycomb")])
@pytest.mark.slow_except("*-square")
def test_a_shuffled_lattice_gets_blocks_as_small_as_its_builder_gives(shape, lattice):
    built = rc.Model(rc.hubbard(shape, electrons=3, U=4, lattice=lattice), "P").inspect()
    graph = rc.hubbard_graph(shuffled(hopping(shape, lattice=lattice)), electrons=3, U=4)
    found = rc.Model(graph, "P").inspect()
    assert found.variables <= built.variables and max(found.blocks["P"]) <= max(built.blocks["P"])
    assert "automorphisms" in found.group


def test_a_huge_group_is_cut_down():
    assert 1 < found_order(rc.hubbard_graph(np.eye(7) - 1, electrons=2, U=4)) < 300


def test_two_body_terms_decide_where_the_one_body_terms_say_nothing():
    h1, eri = random_integrals(4)
    assert found_order(rc.from_integrals(0 * h1, eri, 2)) == 1
    turn = np.eye(4)[[1, 0, 3, 2]] * [1, 1, -1, -1]
    symmetric = eri + np.einsum("ijkl,ai,bj,ck,dl->abcd", eri, turn, turn, turn, turn, optimize=True)
    assert found_order(rc.from_integrals(0 * h1, symmetric, 2)) == 2


def test_dense_integrals_are_dismissed_by_their_one_body_terms(monkeypatch):
    monkeypatch.setitem(sys.modules, "rustworkx", None)
    monkeypatch.setattr(matching, "_two_body_invariants", None)
    assert found_order(rc.from_integrals(*random_integrals(5), 2)) == 1


def systems_with_hidden_symmetry():
    yield rc.hubbard_graph(shuffled(hopping(4, boundary="antiperiodic"), signs=True), electrons=3, U=4, V=1)
    yield rc.hubbard_graph(np.eye(4) - 1, electrons=4, U=6, symmetries=[rc.Symmetry([[1, 0, 2, 3]])])
    h1, eri = random_integrals(4)
    irreps = np.array([0, 1, 2, 3])
    allowed = (irreps[:, None, None, None] ^ irreps[:, None, None] ^ irreps[:, None] ^ irreps) == 0
    yield rc.from_integrals(np.diag(h1.diagonal()), eri * allowed, 4, spin=0)
    up = hopping(4)
    on_site = np.einsum("ij,ik,il->ijkl", *[np.eye(4)] * 3)
    yield rc.from_integrals((up, up / 2), (0 * on_site, 4 * on_site, 0 * on_site), (2, 1))


@pytest.mark.parametrize("system", list(systems_with_hidden_symmetry()))
@pytest.mark.slow_except("system0")
def test_found_symmetry_changes_no_optimum(system):
    found = rc.Model(system).solve()
    plain = rc.Model(system, symmetry="none").solve()
    assert found.status == "optimal" and found.energy == pytest.approx(plain.energy, abs=2e-6)
    assert found.lower_bound <= rc.ground_state(system, spin=system.spin).energy
    assert found.model.program.variables < rc.Model(system, symmetry="no-automorphisms").program.variables / 2


def test_the_lattice_behind_an_fcidump_is_found(tmp_path):
    ring = rc.hubbard(6, electrons=5, U=4)
    rc.write_fcidump(ring, tmp_path / "ring")
    assert rc.Model(rc.read_fcidump(tmp_path / "ring")).program.variables == rc.Model(ring, spin=0.5).program.variables


def test_found_symmetry_leaves_orbits_and_cvxpy_as_they_were():
    graph = rc.hubbard_graph(hopping(3), electrons=2, U=4)
    crowded = rc.expect(rc.number(0, rc.UP) + rc.number(0, rc.DOWN)) >= 1  # Not all three sites could be.
    energy = rc.Model(graph, ["P,Q,G", crowded]).solve().energy
    assert rc.Model(graph, ["P,Q,G", crowded.orbit()]).solve().energy == pytest.approx(energy, abs=2e-6)

    import cvxpy as cp

    model = rc.Model(graph)
    base = model.to_cvxpy()
    occupation = base.expectation(rc.number(0, rc.UP) + rc.number(0, rc.DOWN))
    problem = cp.Problem(base.objective, [*base.constraints, occupation >= 1])
    problem.solve("SCS", eps=1e-8)
    result = model.from_cvxpy(problem, tol=1e-4)
    assert result.model is model and result.energy == pytest.approx(energy, abs=1e-5)
    assert result.rdm1()[0, 0] == pytest.approx(1, abs=1e-4)


def test_a_scan_keeps_no_symmetry_that_the_next_system_lacks():
    first = rc.Model(rc.hubbard_graph(hopping(3), electrons=2, U=4))
    assert "order 6" in first.inspect().group
    tilted = rc.hubbard_graph(hopping(3) + np.diag([1, 0, 0]), electrons=2, U=4)
    assert first.with_system(tilted).solve().energy == pytest.approx(rc.ground_state(tilted).energy, abs=2e-6)


@pytest.mark.parametrize(
    ("symmetry", "message"),
    [(["spin", "no-sz"], "not both"), ("no-automorphism", "did you mean 'automorphisms'"), ([1], "unknown symmetry")],
)
def test_a_bad_choice_is_refused(symmetry, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Model(rc.hubbard(3, electrons=2, U=1), symmetry=symmetry)


def test_an_exclusion_leaves_the_rest():
    ring = rc.hubbard(3, electrons=2, U=1)
    assert rc.Model(ring, "P", symmetry="no-spin,no-point-group").inspect().group.startswith("Sz x a finite group")
    assert rc.Model(ring, "P", symmetry="no-sz").inspect().group.startswith("a finite group of order 6")


def test_a_checkpoint_of_the_release_gives_its_bound(tmp_path):
    path = tmp_path / "run.h5"
    path.write_bytes((Path(__file__).parents[1] / "model/checkpoint-de633cb-graph.h5").read_bytes())
    model = rc.Model(rc.hubbard_graph(hopping(5), electrons=4, U=4))
    resumed = model.solve("interior-point", checkpoint=path)
    assert resumed.model is model and resumed.history[0].iteration == 1 and resumed.iterations > 8
    assert resumed.energy == pytest.approx(model.solve(start=resumed).energy, abs=2e-6)
    assert np.trace(resumed.rdm1()) == pytest.approx(4)
