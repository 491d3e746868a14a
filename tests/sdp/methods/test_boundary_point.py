import logging

import numpy as np
import pytest

from rdmcvx.sdp import Settings, solve
from rdmcvx.sdp.kernels.cones import Cones
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.methods.boundary_point import penalty
from rdmcvx.sdp.methods.boundary_point.projection import Projection
from rdmcvx.sdp.methods.boundary_point.semismooth import Lagrangian
from tests.sdp.programs import planted


@pytest.mark.parametrize("shift", [-1.0, 1.0])
def test_the_projections_derivative_matches_differences(shift):
    cones, random = Cones(planted(0).program, Workers()), np.random.default_rng(0)
    point, change = random.normal(size=cones.length) + cones.diagonal_matrix(shift), random.normal(size=cones.length)
    difference = (cones.project(point + 1e-6 * change) - cones.project(point - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(Projection(cones, point).derivative(change), difference, atol=1e-7)
    nearby = point + 1e-5 * change
    np.testing.assert_allclose(Projection(cones, point, np.float32).near(nearby), cones.project(nearby), atol=1e-8)


def test_the_newton_finish_converges_by_itself():
    known = planted(0)
    scaled = ScaledProgram(known.program)
    v, dual, _ = scaled.zero()
    for value in 5.0 ** np.arange(7):
        *_, split = Lagrangian(scaled, dual, value).minimise(v)
        v, dual = split.v, split.dual
    assert scaled.energy(v) == pytest.approx(known.optimum, abs=1e-7)


def test_stalled_sweeps_are_followed_by_newton_steps(monkeypatch, caplog):
    monkeypatch.setattr(penalty, "FIRST_LENGTH", 1)
    monkeypatch.setattr(penalty, "NEWTON_LENGTH", 1)
    monkeypatch.setattr(penalty, "STALLED_GAIN", 1e6)
    known = planted(0)
    with caplog.at_level(logging.INFO, "rdmcvx.sdp"):
        solution = solve(known.program, "boundary-point", Settings(tol=1e-8))
    assert "Newton steps follow" in caplog.text
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(known.optimum, abs=1e-8)


@pytest.mark.parametrize(
    ("dual_error", "primal_error", "ends"),
    [(1.0, 1e-3, (-5, 4)), (1e-3, 1.0, (-4, 5)), (1e-9, 1e-9, (-3, 3)), (1e-3, 1e-3, (-4, 4))],
)
def test_each_end_of_the_sweep_moves_by_its_own_error(dual_error, primal_error, ends):
    sweep = penalty.Sweep(centre=1.0, length=80, lowest=-4, highest=4, dual_error=dual_error)
    sweep.move_ends(primal_error, tol=1e-6)
    assert (sweep.lowest, sweep.highest) == ends
    assert penalty.Sweep.restored(sweep.state()) == sweep


def levels_of_one_sweep(sweep, dual_error_at):
    levels = []
    finished = False
    while not finished:
        levels.append(sweep.level)
        sweep.note_dual_error(dual_error_at(sweep.level), tol=1e-3)
        finished = sweep.at_high_end
        sweep.next_level()
    return levels


def test_a_sweep_descends_only_as_far_as_the_bound_needs():
    assert levels_of_one_sweep(penalty.Sweep.first(1.0), lambda _: 1.0) == [0, -1, -2, 0, 1, 2]
    sweep = penalty.Sweep(centre=1.0, length=80, lowest=-5, highest=1)
    assert levels_of_one_sweep(sweep, lambda level: 1e-2 * 10.0**level) == [0, -1, -2, 0, 1]
    assert sweep.dual_error == pytest.approx(1e-4)
