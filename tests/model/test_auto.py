"""The conditions "auto" as a user meets them. Limits on iterations keep these runs short and repeatable."""

import json
import math
import pickle
import time

import h5py
import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.cli import main

CHAIN = rc.hubbard("infinite", density=1, U=4)
BETHE = -0.573729
DOUBLES = rc.number(0, rc.UP) * rc.number(0, rc.DOWN)


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("auto") / "rows.h5"
    return rc.Model(CHAIN).solve(max_iterations=120, checkpoint=path), path


def copy_of(path, folder):
    copy = folder / "copy.h5"
    copy.write_bytes(path.read_bytes())
    return copy


def test_a_short_run_beats_a_plain_window_and_claims_no_optimum(short_run):
    result, _ = short_run
    assert -0.639 < result.lower_bound < BETHE
    assert (result.status, result.iterations) == ("iteration_limit", 120)
    bounds = [row.lower_bound for row in result.history]
    assert bounds == sorted(bounds)
    assert bounds[-1] == result.lower_bound
    assert result.lower_bound == pytest.approx(result.energy, abs=5e-3)


def test_its_result_has_observables_also_when_saved(short_run, tmp_path):
    result, _ = short_run
    rc.save_result(result, tmp_path / "result.h5")
    for state in (result, rc.load_result(tmp_path / "result.h5")):
        assert state.expectation(CHAIN.hamiltonian) == pytest.approx(result.energy)
        assert state.expectation(rc.PARTICLE_NUMBER) == pytest.approx(1)
        assert state.expectation(DOUBLES) == pytest.approx(0.1002, abs=0.02)
        assert state.blocks.keys() == state.duals.keys()
        with pytest.raises(rc.InputError, match="not among the moments"):
            state.expectation(rc.number(0) * rc.number(300))


def test_a_checkpoint_keeps_the_bound_and_goes_on_to_a_better_one(short_run, tmp_path):
    result, path = short_run
    path = copy_of(path, tmp_path)
    at_once = rc.Model(CHAIN).solve(time_limit=1e-6, checkpoint=path)
    assert (at_once.status, at_once.lower_bound) == ("time_limit", pytest.approx(result.lower_bound, abs=1e-10))
    later = rc.Model(CHAIN).solve(max_iterations=110, checkpoint=path)
    assert later.iterations == 230
    assert result.lower_bound + 5e-3 < later.lower_bound < BETHE


def test_a_recorded_bound_is_not_believed(short_run, tmp_path):
    with h5py.File(copy_of(short_run[1], tmp_path), "r+") as file:
        file["history"][-1, 3] = 5.0
    with pytest.warns(UserWarning, match="records the bound 5"):
        result = rc.Model(CHAIN).solve(max_iterations=1, checkpoint=tmp_path / "copy.h5")
    assert max(row.lower_bound for row in result.history) == result.lower_bound < BETHE


def test_a_checkpoint_knows_how_many_sites_a_cell_has(tmp_path):
    def cell(orbitals, density):
        hoppings = [[0, 0, [1], -1], [0, 1, [0], 0.4]]
        return rc.Model(rc.hubbard_cell(["infinite"], density=density, orbitals=orbitals, hoppings=hoppings))

    cell([1, 1], 0.45).solve(time_limit=1e-6, checkpoint=tmp_path / "rows.h5")
    with pytest.raises(rc.InputError, match="different problem"):
        cell(2, 0.9).solve(time_limit=1e-6, checkpoint=tmp_path / "rows.h5")


def test_other_checkpoints_are_refused_and_left_alone(short_run, tmp_path):
    _, path = short_run
    content = path.read_bytes()
    others = [rc.Model(rc.hubbard("infinite", density=1, U=5)), rc.Model(rc.hubbard("infinite", density=0.9, U=4))]
    for model in [*others, rc.Model(CHAIN, rc.condition("local", window=2))]:
        with pytest.raises(rc.InputError, match="different problem"):
            model.solve(max_iterations=1, checkpoint=path)
    assert path.read_bytes() == content
    copy = copy_of(path, tmp_path)
    with h5py.File(copy, "r+") as file:
        file["cells"][...] = 0
    (tmp_path / "cut.h5").write_bytes(content[: len(content) // 2])
    for damaged in (copy, tmp_path / "cut.h5"):
        with pytest.raises(rc.InputError, match="damaged"):
            rc.Model(CHAIN).solve(max_iterations=1, checkpoint=damaged)


def test_two_threads_find_the_same_bound():
    alone, together = (rc.Model(CHAIN).solve(max_iterations=40, threads=count).lower_bound for count in (1, 2))
    assert together == pytest.approx(alone, abs=1e-3)


def test_every_early_stop_gives_a_bound():
    def interrupt(_):
        raise KeyboardInterrupt

    stops = [({"time_limit": 1e-6}, "time_limit"), ({"callback": lambda _: True}, "interrupted")]
    for settings, status in [*stops, ({"callback": interrupt}, "interrupted")]:
        result = rc.Model(CHAIN).solve(**settings)
        assert result.status == status
        assert -10 < result.lower_bound < BETHE


RING = rc.hubbard(4, electrons=3, U=6)
FINITE = {
    "doped": RING,
    "flux": rc.hubbard(5, electrons=4, U=4, twist=1.1),
    "open": rc.hubbard(4, electrons=4, U=-3, boundary="open"),
    "spinless": rc.spinless_tv(7, electrons=3, V=2),
    "field": RING.with_hamiltonian(RING.hamiltonian + 0.7 * rc.SPIN_Z),
}


@pytest.mark.parametrize("name", FINITE)
@pytest.mark.slow_except("spinless")
def test_finite_lattices_lie_just_below_exact_diagonalisation(name):
    system = FINITE[name]
    exact = rc.ground_state(system, spin="free").energy
    result = rc.Model(system, "auto").solve(max_iterations=200)
    assert exact - 0.05 * abs(exact) < result.lower_bound <= exact
    assert np.trace(result.rdm1()).real == pytest.approx(system.electrons)


FREE = -4 / math.pi
INFINITE = {
    "free": (rc.hubbard("infinite", density=1, U=0), FREE),
    "atomic": (rc.hubbard("infinite", density=1.25, U=4, t=0), 1.0),
    "potential": (rc.hubbard("infinite", chemical_potential=2, U=4), BETHE - 2),
    "empty": (rc.hubbard("infinite", density=0, U=4), 0.0),
    "free plane": (rc.hubbard(["infinite"] * 2, density=1, U=0), -16 / math.pi**2),
    "free honeycomb": (rc.hubbard(["infinite"] * 2, density=1, U=0, lattice="honeycomb"), -1.574597),
    "free ladder": (rc.hubbard(["infinite", 2], density=1, U=0, boundary="open"), -2 / math.pi * 3**0.5 - 1 / 3),
}


@pytest.mark.parametrize("name", INFINITE)
@pytest.mark.slow_except("atomic")
def test_infinite_lattices_lie_just_below_exact_energies(name):
    system, exact = INFINITE[name]
    bound = rc.Model(system).solve(max_iterations=180).lower_bound
    assert exact - 0.06 * max(abs(exact), 1) < bound <= exact


def test_an_observable_is_bracketed():
    low, high = rc.observable_bounds(rc.Model(CHAIN), DOUBLES, energy=BETHE + 1e-6, time_limit=0.5)
    assert -0.3 < low < 0.1002 < high < 1.01


def test_what_auto_cannot_do_is_refused():
    with pytest.raises(rc.InputError, match='"boundary-point" alone'):
        rc.Model(CHAIN).solve("scs")
    with pytest.raises(rc.InputError, match="no list of names"):
        rc.Model(CHAIN, symmetry="spin").solve()


def test_the_command_solves_with_auto_by_default(tmp_path, capsys):
    problem = tmp_path / "chain.toml"
    problem.write_text('[system]\nkind = "hubbard"\nshape = ["infinite"]\ndensity = 1\nU = 4\n')
    main(["solve", str(problem), "--max-iterations", "20", "--json"])
    answer = json.loads(capsys.readouterr().out)
    assert answer["status"] == "iteration_limit"
    assert -1 < answer["lower_bound"] < BETHE


def test_a_run_that_outgrows_the_memory_keeps_its_bound(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("rdmcvx.growth.selection.Selection.accept", fail)
    with pytest.warns(UserWarning, match="outgrown the memory"):
        result = rc.Model(CHAIN).solve(max_iterations=200)
    assert result.status == "inaccurate"
    assert -0.8 < result.lower_bound < BETHE


def test_a_result_is_pickled_with_its_rows(short_run):
    result, _ = short_run
    again = pickle.loads(pickle.dumps(result))
    assert again.lower_bound == result.lower_bound
    assert again.expectation(DOUBLES) == pytest.approx(result.expectation(DOUBLES))


@pytest.mark.slow
def test_the_rows_of_a_start_give_a_better_bound_sooner():
    start = pickle.loads(pickle.dumps(rc.Model(CHAIN).solve(max_iterations=280)))
    model = rc.Model(rc.hubbard("infinite", density=1, U=5))
    cold, warm = (model.solve(max_iterations=160, start=given).lower_bound for given in (None, start))
    assert cold + 0.003 < warm < rc.properties.lieb_wu_energy(None, U=5)


def test_the_duals_are_complementary_to_the_blocks_and_show_as_active(short_run):
    result, _ = short_run
    duals = result.duals
    assert result.active() == {"auto": pytest.approx(sum(map(np.trace, duals.values())))}
    assert abs(sum(np.vdot(dual, result.blocks[name]) for name, dual in duals.items())) < 0.02


def test_a_run_without_a_time_limit_does_not_depend_on_the_clock():
    delays = iter([0.4])
    slow = rc.Model(CHAIN).solve(max_iterations=220, callback=lambda _: time.sleep(next(delays, 0)))
    quick = rc.Model(CHAIN).solve(max_iterations=220)
    assert [row.lower_bound for row in slow.history] == [row.lower_bound for row in quick.history]
