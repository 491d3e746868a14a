from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

from rdmcvx.sdp import Block, Settings, certify, solve
from rdmcvx.sdp.certificate import free_variables
from tests.sdp.programs import linear, planted
from validation import fuzz_programs


@pytest.mark.parametrize("limits", [True, False])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow_except("0-*")
def test_any_dual_point_gives_a_finite_bound_that_tightens_with_it(seed, limits):
    known, random = planted(seed, limits=limits), np.random.default_rng(seed)
    for noise in 10.0 ** np.arange(-10, 3):
        y = known.y + noise * random.normal(size=known.y.shape)
        solution = certify(known.program, y, known.dual + noise * random.normal(size=known.dual.shape), tol=1e-4)
        assert known.optimum - 1e3 * noise <= solution.lower_bound <= known.optimum + 1e-11
        assert solution.status == "inaccurate" or abs(solution.energy - known.optimum) <= 1e-4
        assert solution.status == "optimal" or noise > 1e-8


def test_a_huge_dual_point_does_not_round_the_bound_upwards():
    """Adding a multiple of the fixed trace to X changes nothing but the rounding."""
    known = planted(0, inequalities=0)
    trace = np.concatenate([block.weight * block.identity() for block in known.program.blocks])
    for size in np.geomspace(1e6, 1e14, 30):
        solution = certify(replace(known.program, balls=()), known.y, known.dual + size * trace)
        assert solution.lower_bound <= known.optimum + 1e-11


def test_a_fixed_trace_needs_no_balls():
    known = planted(2, inequalities=0)
    solution = certify(replace(known.program, balls=()), known.y, np.zeros_like(known.dual))
    assert -np.inf < solution.lower_bound < known.optimum


@pytest.mark.parametrize("seed", range(1000, 1054))
@pytest.mark.slow_except("100?")
def test_no_false_bound_or_status_on_a_random_program(seed):
    assert fuzz_programs.run(seed)[2] == ""


@pytest.mark.parametrize("solver", ["interior-point", "boundary-point", "clarabel"])
@pytest.mark.parametrize("coupling", [12.0, 1000.0])
@pytest.mark.slow_except("12.0-interior-point", "1000.0-clarabel")
def test_an_unattained_infimum_gets_no_bound_above_it(solver, coupling):
    """y1 y2 >= coupling^2, in a turned basis so that no row can be left out."""
    turn = np.array([[1.0, 1.0], [-1.0, 2.0]])
    data = turn @ np.array([[[0, coupling], [coupling, 0]], np.diag([1, 0]), np.diag([0, 1])]) @ turn.T
    case = fuzz_programs.Case(np.array([1.0, 0.0]), [data], np.zeros((0, 3)), 0)
    solution = solve(case.program(), solver, Settings(max_iterations=2000))
    assert solution.lower_bound == -np.inf
    assert solution.status in ("inaccurate", "iteration_limit")
    assert abs(solution.energy) < coupling


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow_except("0")
def test_solves_a_badly_scaled_control_problem(seed):
    """The least t with t >= P and A^T P + P A <= -1 is the top eigenvalue of the solution of Lyapunov's equation."""
    random = np.random.default_rng(seed)
    scales = np.array([1.0, 30.0, 0.05, 400.0])
    dynamics = (random.normal(size=(4, 4)) - 3 * np.eye(4)) * scales[:, None] / scales
    optimum = np.linalg.eigvalsh(solve_continuous_lyapunov(dynamics.T, -np.eye(4)))[-1]
    units = [Block("", 4).unpack(row) for row in np.eye(10)]
    decay = np.array([-np.eye(4), *(-dynamics.T @ unit - unit @ dynamics for unit in units), np.zeros((4, 4))])
    ceiling = np.array([np.zeros((4, 4)), *(-unit for unit in units), np.eye(4)])
    case = fuzz_programs.Case(np.eye(11)[-1], [decay, ceiling], np.zeros((0, 12)), optimum)
    solution = solve(case.program(), "interior-point", Settings(tol=1e-6 * optimum))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(optimum, rel=1e-6)


def test_a_variable_that_can_satisfy_its_rows_for_nothing_does_not_cost_the_bound():
    """t - s = y[0] with t, s >= 0: every dual point vanishes on those two rows."""
    program = linear([1, 0, 0], np.eye(3), [1, 0, 0], [[1, -1, 1]], [0])
    assert -1 - 1e-6 <= solve(program).lower_bound <= -1


def test_a_large_free_program_is_bounded_without_a_dense_factor(monkeypatch):
    monkeypatch.setattr(free_variables, "DENSE_WORK", 0)
    known = planted(0, limits=False)
    assert known.optimum - 1e-6 <= solve(known.program).lower_bound <= known.optimum


@pytest.mark.parametrize(("cost", "status", "bound"), [([0, 0], "optimal", 0.0), ([1, 1], "inaccurate", -np.inf)])
def test_columns_too_close_to_tell_apart_cost_the_bound_unless_there_is_no_cost(cost, status, bound):
    solution = solve(linear(cost, [[1, 1], [1, 1 + 2e-13], [-1, -1]], [-1, -1, 5]), "interior-point")
    assert (solution.status, solution.lower_bound) == (status, bound)
