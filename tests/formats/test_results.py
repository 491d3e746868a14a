from pathlib import Path

import h5py
import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.formats.results import VERSION


@pytest.mark.parametrize(
    ("build", "observable"),
    [
        (lambda: rc.hubbard(5, electrons=4, U=4), rc.properties.spin_structure_factor),
        (lambda: rc.molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", frozen_core=1), rc.properties.mulliken_charges),
        (lambda: rc.atom("B", "sto-3g"), rc.properties.angular_momentum_squared),
    ],
)
def test_a_result_comes_back_whole(tmp_path, build, observable):
    result = rc.Model(build()).solve()
    rc.save_result(result, tmp_path / "result.h5")
    loaded = rc.load_result(tmp_path / "result.h5")
    assert (repr(loaded), loaded.history, list(loaded.duals)) == (repr(result), result.history, list(result.duals))
    for name, dual in result.duals.items():
        np.testing.assert_array_equal(loaded.duals[name], dual)
    np.testing.assert_array_equal(loaded.rdm2(), result.rdm2())
    np.testing.assert_allclose(observable(loaded), observable(result), atol=1e-10)
    assert loaded.expectation(loaded.system.hamiltonian) == pytest.approx(result.energy, abs=1e-10)
    assert f"{result.energy:.9f}" in loaded._repr_html_()
    assert "P, Q, G" in result.model._repr_html_()


def test_a_version_1_file_opens():
    loaded = rc.load_result(Path(__file__).parent / "result-v1.h5")
    exact = rc.ground_state(rc.hubbard(3, electrons=2, U=4))
    assert (loaded.status, loaded.energy) == ("optimal", pytest.approx(exact.energy, abs=1e-6))
    np.testing.assert_allclose(loaded.rdm2(), exact.rdm2(), atol=1e-4)
    assert rc.ground_state(loaded.system).energy == pytest.approx(exact.energy)


def test_bad_files_are_refused_and_a_failed_save_loses_nothing(tmp_path):
    path, result = tmp_path / "result.h5", rc.Model(rc.hubbard(2, electrons=2, U=4)).solve()
    rc.save_result(result, path)
    whole, result.timings = path.read_bytes(), {"solve": object()}
    with pytest.raises(TypeError):
        rc.save_result(result, path)
    assert ([*tmp_path.iterdir()], path.read_bytes()) == ([path], whole)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = VERSION + 1
    with pytest.raises(rc.InputError, match=f"format version {VERSION + 1}"):
        rc.load_result(path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(rc.InputError, match="damaged"):
        rc.load_result(path)


def test_a_version_1_checkpoint_resumes(tmp_path):
    folder = Path(__file__).parent
    (tmp_path / "run.h5").write_bytes((folder / "checkpoint-v1.h5").read_bytes())
    solution = rc.solve_program(rc.read_sdpa(folder / "small.dat-s"), "interior-point", checkpoint=tmp_path / "run.h5")
    assert (solution.status, solution.energy) == ("optimal", pytest.approx(2.5, abs=1e-6))
    with h5py.File(folder / "checkpoint-v1.h5") as file:
        assert solution.history[1].seconds == file["history"][1, 1]


def test_a_result_whose_operator_blocks_have_lost_their_cores_is_called_damaged(tmp_path, small_operators):
    path = tmp_path / "result.h5"
    rc.save_result(rc.Model(rc.hubbard(3, electrons=3, U=4), "P,Q,G,T2").solve(max_iterations=1), path)
    with h5py.File(path, "r+") as file:
        del file["cores"]
    with pytest.raises(rc.InputError, match="damaged"):
        rc.load_result(path)


def test_a_checkpoint_is_told_from_a_result(tmp_path):
    rc.Model(rc.hubbard(2, electrons=2, U=4)).solve(checkpoint=tmp_path / "run.h5")
    with pytest.raises(rc.InputError, match="is a checkpoint, not a result"):
        rc.load_result(tmp_path / "run.h5")
