"""What can be done with a model of an infinite lattice, and with findings that have no program behind them."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.cli import main
from rdmcvx.model import Findings, result_from
from rdmcvx.sdp import Status

INF = "infinite"
PROBLEM = Path(__file__).parents[2] / "problems/infinite-chain.toml"
(p,) = rc.indices("p")
CHAIN = rc.hubbard(INF, density=1, U=4)
DOUBLE = rc.number(0, rc.UP) * rc.number(0, rc.DOWN)
OPTIMUM = -0.72075922
# dE/dU of the Bethe ansatz.
EXACT_DOUBLES = (rc.properties.lieb_wu_energy(None, 4.001) - rc.properties.lieb_wu_energy(None, 3.999)) / 0.002


@pytest.fixture(scope="module")
def result():
    return rc.Model(CHAIN, "local").solve(tol=1e-8)


def reloaded(result, folder):
    rc.save_result(result, folder / "result.h5")
    return rc.load_result(folder / "result.h5")


def test_observables_are_for_each_site_and_survive_saving(result, tmp_path):
    for state in (result, reloaded(result, tmp_path)):
        assert state.expectation(state.system.hamiltonian) == pytest.approx(OPTIMUM, abs=1e-7)
        assert state.expectation(rc.PARTICLE_NUMBER) == pytest.approx(1)
        hop = state.expectation(rc.create(41, rc.UP) * rc.annihilate(40, rc.UP))
        (doubles,) = rc.properties.double_occupancy(state)
        assert -4 * hop + 4 * doubles == pytest.approx(OPTIMUM, abs=1e-7)
        spins = rc.properties.spin_correlation(state)
        assert spins.shape == (1, 3)
        assert spins[0, 0] == pytest.approx((1 - 2 * doubles) / 4)
        assert rc.properties.charge_correlation(state)[0, 0] == pytest.approx(1 + 2 * doubles)
        assert repr(state.system) == repr(CHAIN)
        for distance in range(3, 12):  # None of these may be taken for a nearer one.
            with pytest.raises(rc.InputError, match=f"of cell {distance},up.* not among the moments"):
                state.expectation(rc.create(0, rc.UP) * rc.annihilate(distance, rc.UP))
    assert 0 < result.expectation(rc.number(0) * rc.number(3) * rc.number(4)) < 0.5


def test_a_complex_cylinder_is_saved_whole(tmp_path):
    cylinder = rc.spinless_tv([3, INF], chemical_potential=0.5, V=1, twist=0.9)
    result = rc.Model(cylinder, rc.condition("local", degree=2)).solve()
    saved = reloaded(result, tmp_path)
    round_trip = rc.sum_over(p, rc.create(p) * rc.annihilate(p - (1, 0)))
    assert abs(result.expectation(round_trip).imag) > 1e-3
    assert saved.expectation(round_trip) == pytest.approx(result.expectation(round_trip))
    again = rc.Model(saved.system, result.model.conditions).solve()
    assert again.energy == pytest.approx(result.energy, abs=1e-6)
    assert again.model.inspect().group == result.model.inspect().group


def test_an_upper_bound_on_the_energy_brackets_the_double_occupancy(result):
    low, high = rc.observable_bounds(result.model, DOUBLE, rc.properties.lieb_wu_energy(None, 4))
    assert 0.01 < low < EXACT_DOUBLES < high < 0.25
    tight = rc.observable_bounds(result.model, DOUBLE, OPTIMUM + 1e-5)
    assert tight == pytest.approx([result.expectation(DOUBLE)] * 2, abs=3e-3)
    with pytest.raises(rc.InputError, match="below the model's lower bound"):
        rc.observable_bounds(result.model, DOUBLE, OPTIMUM - 0.1)


def test_an_observable_may_break_the_symmetry_and_the_energy_includes_the_potential():
    atoms = rc.Model(rc.hubbard(INF, chemical_potential=1, U=4, t=0), rc.condition("local", window=1))
    assert rc.observable_bounds(atoms, rc.SPIN_Z, energy=-0.99) == pytest.approx((-0.5, 0.5), abs=1e-5)
    assert rc.observable_bounds(atoms, rc.PARTICLE_NUMBER, energy=-0.7) == pytest.approx((0.7, 1.1), abs=1e-5)


def test_other_solvers_a_checkpoint_and_cvxpy(result, tmp_path):
    import cvxpy as cp

    model = rc.Model(CHAIN, rc.condition("local", window=2))
    comparison = rc.compare(model, ["interior-point", "boundary-point", "scs"], tol=1e-5)
    assert comparison.disagreements == []
    assert max(comparison.differences) < 1e-2

    stopped = result.model.solve(max_iterations=3, checkpoint=tmp_path / "run.h5")
    resumed = rc.Model(CHAIN, "local").solve(checkpoint=tmp_path / "run.h5")
    assert resumed.history[:3] == stopped.history[:3]
    assert resumed.lower_bound == pytest.approx(OPTIMUM, abs=1e-6)

    base = model.to_cvxpy()
    problem = cp.Problem(base.objective, [*base.constraints, base.expectation(DOUBLE) >= 0.3])
    problem.solve("CLARABEL")
    assert model.from_cvxpy(problem, tol=1e-5).expectation(DOUBLE) == pytest.approx(0.3, abs=1e-6)
    with pytest.raises(rc.InputError, match="not invariant"):
        base.expectation(rc.SPIN_Z)


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(PROBLEM, "chain.toml")
    for command in (
        "inspect chain.toml --conditions local",
        "export chain.toml chain.dat-s --conditions local",
        "solve chain.toml --conditions local -o chain.h5",
        "plot chain.h5 --kind correlations -o chain.svg",
        "scan chain.toml density=0.75,1 --conditions local",
        "plot chain-density.csv -o scan.svg",
    ):
        assert main(command.split()) == 0
    assert "infinite translations x a finite group of order 2" in capsys.readouterr().out
    assert rc.solve_program(rc.read_sdpa("chain.dat-s")).energy == pytest.approx(OPTIMUM, abs=1e-5)
    assert float(Path("chain-density.csv").read_text().splitlines()[-1].split(",")[1]) == pytest.approx(
        OPTIMUM, abs=1e-6
    )
    for command, message in {
        "exact chain.toml": "exact diagonalisation has no meaning",
        "export chain.toml FCIDUMP": "an FCIDUMP has no meaning",
        "curve chain.toml 1,2": "scan its density",
        "solve chain.toml --spin 0": "spin has no meaning",
        "solve chain.toml --conditions P,Q,G": "the condition P has no meaning",
        "solve chain.toml --conditions auto,local": "must be the only conditions",
        "inspect chain.toml --conditions auto": "no fixed program",
    }.items():
        assert main(command.split()) == 2
        assert message in capsys.readouterr().err
    assert not Path("FCIDUMP").exists()


@pytest.mark.parametrize(
    "ask",
    [
        rc.SavedResult.rdm1,
        rc.SavedResult.rdm2,
        rc.properties.natural_occupations,
        rc.properties.spin_squared,
        rc.properties.momentum_distribution,
        rc.properties.charge_structure_factor,
        rc.properties.spin_structure_factor,
        rc.properties.hartree_fock_levels,
        rc.properties.ionisation_energies,
        lambda result: result.expectation(rc.SPIN_SQUARED),
        lambda result: rc.nearest_rdm2(result.model, np.zeros((2,) * 4)),
        lambda result: rc.check("local", CHAIN),
        lambda result: rc.violations("local", CHAIN, np.zeros((2,) * 4)),
        lambda result: rc.Model(CHAIN, spin_mode="highest-weight"),
        lambda result: rc.Model(CHAIN, irrep="A1"),
        lambda result: rc.Model(CHAIN, angular_momentum=0),
        lambda result: rc.Model(CHAIN, quantum_numbers={"L": 0}),
    ],
)
def test_what_needs_a_finite_system_is_refused(result, ask):
    with pytest.raises(rc.InputError, match="no meaning on an infinite lattice"):
        ask(result)


def test_auto_is_the_default_on_an_infinite_lattice_and_stands_alone():
    ring = rc.hubbard(4, electrons=4, U=4)
    assert "conditions auto" in repr(rc.Model(CHAIN))
    assert "conditions P, Q, G" in repr(rc.Model(ring))
    for spelling in ("auto", ["Auto"], {"name": "auto"}, rc.condition("auto")):
        assert "conditions auto" in repr(rc.Model(ring, spelling).with_system(CHAIN))
    for build, message in [
        (lambda: rc.Model(ring, ["auto", "P"]), "must be the only conditions"),
        (lambda: rc.Model(CHAIN).with_conditions("local"), "must be the only conditions"),
        (lambda: rc.Model(ring, "auto", spin=0), 'spin is not imposed by "auto"'),
        (lambda: rc.Model(rc.pairing([0, 1], electrons=2, g=1), "auto"), "need a lattice or a graph"),
        (lambda: rc.Model(CHAIN).to_cvxpy(), "no fixed program"),
    ]:
        with pytest.raises(rc.InputError, match=message):
            build()


def findings(moment):
    numbers = {"energy": -1.0, "lower_bound": -1.1, "iterations": 1, "primal_residual": 0.0, "dual_residual": 0.0}
    fields = {"status": Status.TIME_LIMIT, "solver": "own", "history": (), "timings": {}, **numbers}
    return Findings(moments=lambda products: list(map(moment, products)), **fields)


def fermi_sea(ladders):
    """Wick's theorem for the half-filled free chain, as far as 5 cells."""
    if max(ladder.cell[0] for ladder in ladders) > 5:
        return None
    rank = len(ladders) // 2
    pairs = [
        [(a.spin == b.spin) * np.sinc((a.cell[0] - b.cell[0]) / 2) / 2 for b in ladders[rank:][::-1]]
        for a in ladders[:rank]
    ]
    return np.linalg.det(pairs)


def test_a_function_of_moments_makes_a_result(tmp_path):
    result = result_from(rc.Model(CHAIN), findings(fermi_sea))
    assert result.expectation(rc.number(0) * rc.number(4) * rc.number(8)) == pytest.approx(1 / 8)
    for state in (result, reloaded(result, tmp_path)):
        assert (state.status, state.lower_bound) == ("time_limit", -1.1)
        assert state.expectation(CHAIN.hamiltonian) == pytest.approx(1 - 4 / math.pi)
        expected = [1 / 8, *(-(np.sinc(np.arange(1, 6) / 2) ** 2) / 8)]
        assert rc.properties.spin_correlation(state)[0] == pytest.approx(expected)
        correlated_hop = rc.create(0, rc.UP) * rc.annihilate(1, rc.UP) * rc.number(2, rc.DOWN)
        assert state.expectation(correlated_hop) == pytest.approx(0.5 / math.pi)


def test_findings_on_a_finite_lattice_give_density_matrices(tmp_path):
    ring = rc.hubbard(3, electrons=3, U=4, twist=0.4)
    exact = rc.ground_state(ring, sz=0.5)
    rdm1 = exact.rdm1(spin_orbital=True)
    rdm2 = exact.rdm2(spin_orbital=True)

    def moment(ladders):
        modes = [2 * ladder.orbital + ladder.spin for ladder in ladders]
        return rdm1[modes[1], modes[0]] if len(modes) == 2 else rdm2[modes[0], modes[3], modes[1], modes[2]]

    result = result_from(rc.Model(ring, "auto"), findings(moment))
    for state in (result, reloaded(result, tmp_path)):
        assert state.expectation(ring.hamiltonian) == pytest.approx(exact.energy)
        assert state.rdm2() == pytest.approx(exact.rdm2())
