"""Bounds for complex states: against exact energies, no symmetry, and a real system in other orbitals."""

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.sdp import operators_of
from tests.complex_states import noise

p, q = rc.indices("p q")
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
TWISTED = rc.spinless_tv(5, electrons=2, V=2, twist=0.9)
HUBBARD = rc.hubbard(3, electrons=2, U=4, twist=0.9)


def step(sites):
    return np.roll(np.eye(sites), 1, axis=0)


def with_repulsion(h, electrons, symmetries):
    """The Hubbard model with a matrix over the spin orbitals."""
    sites = len(h) // 2
    hopping = rc.sum_over([p, q], rc.Tensor(h)[p, q] * rc.create(p) * rc.annihilate(q))
    repulsion = sum(4 * rc.number(i, rc.UP) * rc.number(i, rc.DOWN) for i in range(sites))
    return rc.System(hopping + repulsion, sites, electrons, symmetries=symmetries)


def reduced_and_plain(system, conditions, plain="none"):
    """The reduced model, once it has given the energy of the plain one, below the exact energy."""
    models = [rc.Model(system, conditions, symmetry=symmetry) for symmetry in ("auto", plain)]
    reduced, whole = (model.solve() for model in models)
    assert reduced.status == whole.status == "optimal"
    assert reduced.energy == pytest.approx(whole.energy, abs=3e-6)
    assert reduced.lower_bound <= rc.ground_state(system).energy + 1e-10
    assert reduced.expectation(system.hamiltonian) == pytest.approx(reduced.energy)
    h1 = rc.one_body(np.diag(np.ones(system.orbitals - 1), 1))
    assert reduced.expectation(h1) == pytest.approx(np.trace(reduced.rdm1(), -1), abs=1e-10)
    assert models[0].program.variables < models[1].program.variables
    return models[0]


@pytest.mark.parametrize(
    ("system", "conditions"),
    [
        (rc.spinless_tv(6, electrons=3, V=2, twist=0.9), "P,Q,G,stationarity"),
        (TWISTED, "T1,T2'"),
        (TWISTED, [rc.condition("local", window=3), "stationarity", rc.condition("ground-state", window=2)]),
        (TWISTED, ["Q", rc.condition("local", window=2), rc.condition("subsystem", cluster=[3])]),
        (HUBBARD, "Q,gutzwiller,hopping"),
        (HUBBARD, ["Q", rc.condition("sharp-P", rounds=2)]),
        (HUBBARD, rc.condition("local", window=2, degree=2)),
    ],
)
@pytest.mark.slow_except("system0-*", "system2-*", "system4-*")
def test_the_catalogue_on_a_twisted_ring(system, conditions):
    reduced_and_plain(system, conditions)


def test_three_body_moments():
    ring = rc.spinless_tv(5, electrons=3, V=2, twist=0.9)
    for conditions in ("3-positivity", "lifting"):
        assert rc.Model(ring, conditions).solve().energy == pytest.approx(rc.ground_state(ring).energy, abs=3e-6)


def test_seniority_zero_with_complex_pair_hopping():
    pairs = [rc.create(i, rc.UP) * rc.create(i, rc.DOWN) for i in range(3)]
    hops = sum(np.exp(0.4j) * pairs[i] * pairs[i - 1].dagger() for i in range(3))
    result = rc.Model(rc.System(hops + hops.dagger(), 3, 2), "P,Q,G,doci").solve()
    assert result.energy == pytest.approx(2 * np.cos(0.4 + 2 * np.pi / 3), abs=2e-6)


def test_a_complex_change_of_orbitals_changes_no_bound():
    size = 6
    h = -step(size) - step(size).T
    eri = np.einsum("ij,kl,ik->ijkl", np.eye(size), np.eye(size), -3 * h)
    u = np.linalg.qr(noise(0, size, size))[0]
    turned = np.einsum("ijkl,ia,jb,kc,ld->abcd", eri, u.conj(), u, u.conj(), u, optimize=True)
    system = rc.System(rc.one_body(u.conj().T @ h @ u) + rc.two_body(turned), size, 3, spinless=True)
    real = rc.Model(rc.spinless_tv(size, electrons=3, V=3), "P,Q").solve()
    assert rc.Model(system, "P,Q").solve().energy == pytest.approx(real.energy, abs=3e-6)


def test_a_twisted_ring_is_real_in_momenta():
    twisted, plain = (rc.Model(rc.hubbard(6, electrons=5, U=4, twist=twist)).inspect() for twist in (0.9, 0))
    assert "time-reversal" in twisted.group
    assert max(twisted.blocks["G"]) == max(plain.blocks["G"]) == 6


def test_a_graph_with_a_flux_finds_its_reversal():
    h = -np.exp(0.3j) * step(3)
    model = reduced_and_plain(rc.hubbard_graph(h + h.conj().T, electrons=3, U=4), "P,Q", plain="spin")
    assert "order 6 (automorphisms)" in model.inspect().group


def test_translation_alone_gives_momentum_blocks():
    size = 10
    hop = sum(rc.create(i) * rc.annihilate((i + 1) % size) * (0.7 * rc.number((i + 2) % size) - 1) for i in range(size))
    ring = rc.System(hop + hop.dagger(), size, 2, spinless=True, symmetries=[rc.Symmetry([step(size)])])
    model = rc.Model(ring)
    assert max(model.inspect().blocks["G"]) == 2 * size
    result, exact = model.solve(), rc.ground_state(ring)
    assert result.energy == pytest.approx(exact.energy, abs=2e-6)  # P is exact for two particles.
    assert result.rdm1().dtype == float and np.trace(result.rdm1()) == pytest.approx(2)


def test_a_step_that_turns_the_spin_over():
    h = np.kron(-step(4) - step(4).T, np.eye(2)) + np.kron(np.diag([1, -1, 1, -1]), Z)
    system = with_repulsion(h, 3, [rc.Symmetry.on_spin_orbitals([np.kron(step(4), X)], "step")])
    assert "order 4 (step)" in reduced_and_plain(system, "P,Q,gutzwiller", plain="sz").inspect().group


def test_spin_orbit_coupling_with_a_screw_axis_and_time_reversal():
    turn = np.diag(np.exp([-1j * np.pi / 3, 1j * np.pi / 3]))
    h = np.zeros((6, 6), dtype=complex)
    h[2:4, :2] = -np.eye(2) + 0.5j * X + 0.3j * Z
    screw = np.kron(step(3), turn)
    h = sum(g @ (h + h.conj().T) @ g.conj().T for g in (np.eye(6), screw, screw @ screw))
    reversal = rc.Symmetry.on_spin_orbitals([np.kron(np.eye(3), 1j * Y)], "kramers", antiunitary=True)
    system = with_repulsion(h, 3, [rc.Symmetry.on_spin_orbitals([screw], "screw"), reversal])
    assert "order 6 (screw, kramers)" in reduced_and_plain(system, "P,Q").inspect().group


def test_magnetic_translations_that_do_not_commute():
    phases = np.diag(np.exp(2j * np.pi * np.arange(4) / 4))
    along_x, along_y = step(4), phases
    transfers = [np.linalg.matrix_power(along_x, a) @ np.linalg.matrix_power(along_y, b) for a, b in [(1, 0), (1, 1)]]
    interaction = sum(
        weight * rc.one_body(matrix).dagger() * rc.one_body(matrix)
        for weight, matrix in zip((1, -0.6), transfers, strict=True)
    )
    group = rc.Symmetry.on_spin_orbitals([along_x, along_y], "magnetic")
    model = reduced_and_plain(rc.System(interaction, 4, 2, spinless=True, symmetries=[group]), "G")
    assert "order 16 (magnetic)" in model.inspect().group


def test_an_orbit_has_its_images_under_time_reversal():
    limit = (rc.expect(np.exp(0.5j) * rc.create(0) * rc.annihilate(1) * rc.number(2)) <= 0.01).orbit()
    energies = [rc.Model(TWISTED, ["P", limit], symmetry=symmetry).solve().energy for symmetry in ("auto", "none")]
    assert energies[0] == pytest.approx(energies[1], abs=3e-6)
    assert energies[0] > rc.ground_state(TWISTED).energy + 1e-3


@pytest.mark.parametrize("local", [False, True])
def test_a_complex_condition_makes_the_state_of_a_real_system_complex(local):
    ring = rc.spinless_tv(4, electrons=1, V=0)
    (i,) = rc.orbital_indices("i")
    forward = rc.create(i, 0) * rc.annihilate(i + 1, 0) if local else rc.one_body(step(4).T) / 4
    result = rc.Model(ring, ["P,Q,G", rc.expect(forward) == 0.05 + 0.1j]).solve()
    assert result.energy == pytest.approx(-0.4, abs=2e-6)
    assert result.expectation(rc.create(0) * rc.annihilate(1)) == pytest.approx(0.05 + 0.1j, abs=1e-6)


def test_a_complex_annihilator():
    wave = sum(1j**site * rc.annihilate(site) for site in range(4))
    ring = rc.spinless_tv(4, electrons=2, V=0, twist=0.9)
    levels = -2 * np.cos((2 * np.pi * np.arange(4) + 0.9) / 4)
    energies = [rc.Model(ring, ["P", rc.Annihilates(each)]).solve().energy for each in (wave, wave.dagger())]
    assert energies == pytest.approx([levels[0] + levels[1], levels[0] + levels[3]], abs=3e-6)


@pytest.mark.parametrize("solver", ["boundary-point", "low-rank", "scs", "clarabel"])
@pytest.mark.slow_except("boundary-point")
def test_other_solvers(solver):
    result = rc.Model(TWISTED, "P", symmetry="translation").solve(solver, tol=1e-4)
    exact = rc.ground_state(TWISTED).energy
    assert exact - 2e-4 <= result.lower_bound <= exact


def test_complex_operator_blocks_are_solved_and_saved(small_operators, tmp_path):
    system = rc.hubbard(3, electrons=3, U=4, twist=0.9)
    result = rc.Model(system, "P,Q,G,T2'", symmetry="spin,translation").solve("low-rank", tol=1e-3)
    exact = rc.ground_state(system).energy
    assert operators_of(result.model.program) and exact - 2e-3 <= result.lower_bound <= exact
    rc.save_result(result, tmp_path / "result.h5")
    loaded = rc.load_result(tmp_path / "result.h5")
    assert loaded.blocks["T2'[S=0.5,k=1]"] == pytest.approx(result.blocks["T2'[S=0.5,k=1]"])


def test_a_real_model_is_not_reused_for_a_complex_system():
    first = rc.Model(rc.spinless_tv(5, electrons=2, V=2)).solve()
    second = first.model.with_system(TWISTED).solve(start=first)
    assert second.energy == pytest.approx(rc.ground_state(TWISTED).energy, abs=2e-6)


def test_limits_on_a_current():
    ring = rc.spinless_tv(3, electrons=1, V=0)
    current = rc.one_body(1j * (step(3) - step(3).T))
    # A weight w at k = 2 pi / 3 costs the energy 3 w, and carries the current sqrt(3) w.
    expected = (-(3**0.5) / 6, 3**0.5 / 6)
    assert rc.observable_bounds(rc.Model(ring), current, energy=-1.5) == pytest.approx(expected, abs=1e-5)
    with pytest.raises(rc.InputError, match="not invariant"):
        rc.Model(ring, symmetry="none").to_cvxpy().expectation(current)
