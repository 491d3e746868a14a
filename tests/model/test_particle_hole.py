from pathlib import Path

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.algebra import expand
from rdmcvx.exact.diagonalise import random_state
from rdmcvx.model import relaxation_of
from rdmcvx.symmetry.particle_hole import change_by, exchanges
from rdmcvx.systems import data_of
from tests.symmetry.test_generators import sphere


def ring(sites=4, **options):
    return rc.hubbard(sites, **{"electrons": sites, "U": 4} | options)


def pair(system, conditions="P,Q,G", names=None, **options):
    """The model with the symmetry, however small it is, and without."""
    names = ["spin", *(symmetry.name for symmetry in system.symmetries)] if names is None else names
    return [rc.Model(system, conditions, symmetry=names + more, **options) for more in (["particle-hole"], [])]


def three_positivity():
    p, q, r = rc.indices("p q r")
    rows = [rc.annihilate(p) * rc.annihilate(q) * last(r) for last in (rc.annihilate, rc.create)]
    both = [row for own in rows for row in (own, own.dagger())]
    return ["P,Q,G", [rc.Positive(rc.gram(row), three_body=True) for row in both]]


IONIC = {"orbitals": [1, 1], "hoppings": [[0, 1, 0, -1], [1, 0, 1, -1]], "energies": [1, -1], "U": 4}
IN_A_FIELD = rc.System(ring().hamiltonian - 3 * rc.SPIN_Z, 4, 4, symmetries=ring().symmetries)
HOLDS = {
    "ring": lambda: pair(ring(6, V=1)),
    "no other symmetry": lambda: pair(ring(), names=[]),
    "no reflection": lambda: pair(ring(6), names=["spin", "translation"]),
    "chain": lambda: pair(ring(5, boundary="open", U=-3), spin=0.5),
    "antiperiodic": lambda: pair(ring(6, boundary="antiperiodic"), spin=0),
    "highest weight": lambda: pair(ring(6), spin=1, spin_mode="highest-weight"),
    "field": lambda: pair(IN_A_FIELD),
    "honeycomb": lambda: pair(rc.hubbard([2, 2], electrons=8, U=4, lattice="honeycomb")),
    "spinless": lambda: pair(rc.spinless_tv(10, electrons=5, V=2)),
    "with a translation": lambda: pair(rc.hubbard_cell(3, electrons=6, **IONIC)),
    "Landau level": lambda: pair(sphere(7, 4), names=["Lz"], quantum_numbers={"Lz": 0}),
    "T2'": lambda: pair(ring(), "P,Q,G,T1,T2'"),
    "three-body moments": lambda: pair(rc.spinless_tv(6, electrons=3, V=2), three_positivity()),
    "inequalities": lambda: pair(ring(U=8), "P,Q,G,hopping"),
}


@pytest.mark.parametrize("case", HOLDS)
@pytest.mark.slow_except("chain", "T2'")
def test_the_symmetry_saves_work_and_changes_no_optimum(case):
    reduced, plain = HOLDS[case]()
    assert reduced.program.variables < plain.program.variables
    assert len(relaxation_of(reduced).folded_program.constant) < len(plain.program.constant)
    result = reduced.solve()
    assert result.status == "optimal" and result.energy == pytest.approx(plain.solve().energy, abs=2e-6)
    exact = rc.ground_state(reduced.system, spin=reduced.spin, quantum_numbers=reduced.quantum_numbers)
    assert result.lower_bound <= exact.energy + 1e-12
    assert result.expectation(reduced.system.hamiltonian) == pytest.approx(result.energy)


DOUBLES = sum(rc.number(site, rc.UP) * rc.number(site, rc.DOWN) for site in range(4))
FAILS = {
    "doped": lambda: pair(ring(electrons=3)),
    "frustrated": lambda: pair(ring(5)),
    "a faint t2": lambda: pair(ring(6, t2=1e-8)),
    "no Q": lambda: pair(ring(), "P,G"),
    "T2": lambda: pair(ring(6), "P,Q,G,T2"),
    "an inequality": lambda: pair(ring(), ["P,Q,G", rc.expect(rc.number(0) * rc.number(2)) <= 0.01]),
    "an equality": lambda: pair(ring(), ["P,Q,G", rc.expect(rc.number(0) + rc.number(1)) == 1.2]),
}


@pytest.mark.parametrize("case", FAILS)
@pytest.mark.slow_except("doped", "a faint t2", "no Q", "an inequality")
def test_the_symmetry_is_not_used_unless_everything_has_it(case):
    reduced, plain = FAILS[case]()
    assert reduced.program.variables == plain.program.variables
    assert "particle-hole" not in reduced.inspect().group


def test_the_exchange_maps_a_hamiltonian_as_explicit_operators_do():
    i, j = rc.orbital_indices("i j")
    random = np.random.default_rng(0)
    h = random.normal(size=(3, 3))
    v = np.triu(random.normal(size=(3, 3)), 1)

    def hamiltonian(create, annihilate):
        hop = rc.sum_over([i, j], rc.Tensor(h + h.T)[i, j] * create(i, rc.UP) * annihilate(j, rc.UP))
        moved = (
            rc.Tensor(v)[i, j] * create(i, rc.UP) * annihilate(j, rc.UP) * create(0, rc.DOWN) * annihilate(i, rc.DOWN)
        )
        return hop + rc.sum_over([i, j], moved + moved.dagger())

    def turned(ladder):
        return lambda orbital, spin: ladder(orbital, rc.DOWN) if spin is rc.UP else -ladder(orbital, rc.UP)

    own = hamiltonian(rc.create, rc.annihilate)
    image = hamiltonian(turned(rc.annihilate), turned(rc.create))
    system = rc.System(own, 3, 3)
    change = change_by(np.eye(3), expand(own, data_of(system).space))
    state = random_state(system)
    assert state.expectation(rc.algebra.as_symbolic(change)) == pytest.approx(state.expectation(image - own))
    assert list(exchanges(data_of(system).expansion, lambda change: change.scale < 1e-12)) == []


@pytest.fixture(scope="module")
def large():
    """The smallest ring for which "auto" takes the symmetry, and that halves G."""
    return [rc.Model(ring(16), symmetry=choice).solve(tol=1e-7) for choice in ("auto", "no-particle-hole")]


def test_a_result_has_every_block_and_multiplier(large):
    reduced, plain = large
    solved = relaxation_of(reduced.model).folded_program.blocks
    assert not any(block.group == "Q" and not block.diagonal for block in solved)
    assert any(block.name.endswith(" odd") for block in solved)
    assert list(reduced.blocks) == list(reduced.duals) == list(plain.blocks)
    assert reduced.active() == pytest.approx(plain.active(), rel=1e-2)
    assert reduced.rdm2() == pytest.approx(plain.rdm2(), abs=1e-3)
    # With the multipliers of all blocks, the dual equation holds on the points that the exchange leaves in place.
    program = plain.model.program
    residual = program.cost - program.adjoint(program.pack(list(reduced.duals.values())))
    space = relaxation_of(reduced.model).particle_hole.space
    on_fixed_points = space.lift[1:, 1:].T
    rows = (on_fixed_points @ program.equalities.T).toarray()
    assert rows @ np.linalg.lstsq(rows, on_fixed_points @ residual)[0] == pytest.approx(
        on_fixed_points @ residual, abs=1e-6
    )


def test_inspect_reports_it_and_small_models_do_without(large):
    summary = large[0].model.inspect()
    assert summary.group.endswith("x particle-hole") and "Q" in summary.blocks
    assert summary.savings["+ particle-hole"] == summary.variables < 0.6 * large[1].model.program.variables
    assert "particle-hole" not in rc.Model(ring(6)).inspect().group


def test_cvxpy_and_own_solvers_get_all_blocks():
    reduced, plain = pair(ring())
    problem = reduced.to_cvxpy()
    assert list(problem.blocks) == list(plain.to_cvxpy().blocks)
    problem.expectation(DOUBLES)  # The exchange would change this operator.
    problem.solve("CLARABEL")
    found = rc.solve_program(reduced.program)
    assert reduced.from_cvxpy(problem, tol=1e-4).energy == pytest.approx(found.energy, abs=1e-4)
    assert reduced.solve(lambda program, settings: (found.y, found.dual)).status == "optimal"


def test_a_scan_shares_the_reduction_only_while_it_holds():
    first = pair(ring(6))[0].solve()
    second = first.model.with_system(ring(6, U=4.01))
    assert relaxation_of(second).particle_hole is relaxation_of(first.model).particle_hole
    frustrated = first.model.with_system(ring(6, t2=0.3))
    assert frustrated.solve(start=first).energy == pytest.approx(rc.Model(frustrated.system).solve().energy, abs=2e-6)


def test_operator_blocks_are_folded(small_operators, tmp_path):
    reduced, plain = pair(ring(6), "P,Q,G,T1,T2'")
    folded = relaxation_of(reduced).folded_program
    assert 0 < len(folded.operators.blocks) < len(plain.program.operators.blocks)
    result = reduced.solve("low-rank", tol=1e-4)
    best = plain.solve("interior-point")
    assert result.status == "optimal" and result.lower_bound <= best.energy < result.lower_bound + 2e-4
    rc.save_result(result, tmp_path / "result.h5")
    assert list(rc.load_result(tmp_path / "result.h5").duals) == list(best.duals)
    assert "T2'" in result.active()


def test_checkpoints_of_the_release_and_of_today_both_resume(tmp_path):
    old = tmp_path / "old.h5"
    old.write_bytes((Path(__file__).parent / "checkpoint-de633cb-half-filled.h5").read_bytes())
    model = rc.Model(ring(14))
    assert "particle-hole" in model.inspect().group
    resumed = model.solve("interior-point", max_iterations=1, checkpoint=old)
    assert resumed.model is model and resumed.iterations == 9
    assert -8.95382668 <= resumed.lower_bound <= rc.properties.lieb_wu_energy(14, 4)
    for iterations in (2, 4):
        assert model.solve("interior-point", max_iterations=2, checkpoint=tmp_path / "new.h5").iterations == iterations
    with pytest.raises(rc.InputError, match="different problem"):
        model.with_system(ring(14, U=5)).solve(checkpoint=old)
