from dataclasses import replace

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.sdp import Settings, dispatch, solve
from rdmcvx.sdp.choice import Choice
from rdmcvx.sdp.kernels import factorised
from rdmcvx.sdp.kernels.overlap import Overlap
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.methods.boundary_point import balancing, penalty
from tests.sdp.programs import planted
from tests.test_reference import CASES, FOLDER


@pytest.fixture(scope="module")
def lifting():
    return rc.load_problem(FOLDER / "ring6-n5-lifting.toml").model.program


@pytest.fixture
def too_large_for_the_interior_point(monkeypatch):
    monkeypatch.setattr(dispatch, "choose", lambda *_: Choice("boundary-point", "large"))


@pytest.mark.parametrize("longest_line", [200, 4])
def test_the_balanced_overlap_is_solved_with_or_without_its_long_lines(lifting, longest_line, monkeypatch):
    monkeypatch.setattr(factorised, "LONGEST_LINE", longest_line)
    scaled = ScaledProgram(lifting)
    random = np.random.default_rng(0)
    factors = random.uniform(0.1, 10, scaled.cones.length)
    balanced = balancing.balanced_form(scaled, factors)
    overlap = Overlap(balanced, inverse=balancing.balanced_overlap_inverse(scaled, factors))
    v = scaled.project(random.normal(size=lifting.variables))
    assert overlap.exact == (longest_line == 200)
    np.testing.assert_allclose(overlap.solve(balanced.adjoint(balanced.apply(v)), 1e-12), v, atol=1e-5)


@pytest.mark.slow
def test_auto_balances_and_resumes_and_the_named_solver_stays_matrix_free(
    lifting, too_large_for_the_interior_point, tmp_path, monkeypatch
):
    optimum, uncertainty = CASES["ring6-n5-lifting"]
    settings = Settings(tol=1e-4, checkpoint=tmp_path / "run.h5")
    first = solve(lifting, settings=replace(settings, max_iterations=800))
    assert (first.status, first.choice) == ("iteration_limit", "large; its rows were balanced")
    with monkeypatch.context() as patch:
        patch.delattr(balancing, "balanced_overlap_inverse")
        assert solve(lifting, "boundary-point", Settings(max_iterations=750)).iterations == 750
    last = solve(lifting, settings=settings)
    assert last.status == "optimal"
    assert last.energy == pytest.approx(optimum, abs=1e-4 + uncertainty)
    assert max(row.lower_bound for row in last.history) <= optimum + uncertainty


def test_a_balanced_run_resumes(too_large_for_the_interior_point, tmp_path, monkeypatch):
    monkeypatch.setattr(penalty, "FIRST_LENGTH", 5)
    known = planted(0)
    settings = Settings(tol=1e-9, checkpoint=tmp_path / "run.h5")
    first = solve(known.program, settings=replace(settings, max_iterations=100))
    assert (first.status, first.choice) == ("iteration_limit", "large; its rows were balanced")
    last = solve(known.program, settings=settings)
    assert last.history[: len(first.history)] == first.history
    assert (last.status, last.energy) == ("optimal", pytest.approx(known.optimum, abs=1e-9))


@pytest.mark.parametrize(("seed", "may_factorise"), [(0, True), (1, True), (2, True), (0, False)])
@pytest.mark.slow_except("0-True")
def test_balancing_copes_with_dense_maps_and_linear_inequalities(
    seed, may_factorise, too_large_for_the_interior_point, monkeypatch
):
    if not may_factorise:
        monkeypatch.setattr(factorised, "MOST_FILL", 0)
        monkeypatch.delattr("qdldl.Solver")
    monkeypatch.setattr(penalty, "FIRST_LENGTH", 5)
    known = planted(seed)
    solution = solve(known.program, settings=Settings(tol=1e-9))
    assert solution.status == "optimal" and "balanced" in solution.choice
    assert solution.energy == pytest.approx(known.optimum, abs=1e-9)


def test_large_blocks_are_balanced_within_the_first_level(too_large_for_the_interior_point, monkeypatch):
    model = rc.Model(rc.hubbard(6, electrons=4, U=2))
    settings = Settings(tol=1e-5, max_iterations=penalty.FIRST_LENGTH)
    monkeypatch.setattr(balancing, "EARLY_GAIN", 1)
    assert "balanced" not in solve(model.program, settings=settings).choice
    monkeypatch.setattr(balancing, "LARGE_ORDER", 2)
    assert "balanced" in solve(model.program, settings=settings).choice
    solution = solve(model.program, settings=Settings(tol=1e-5))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(model.solve("interior-point", tol=1e-8).energy, abs=1e-5)
