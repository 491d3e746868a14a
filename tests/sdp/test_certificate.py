from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

from rdmcvx.errors import InputError
from rdmcvx.sdp import Settings, certify, solve
from rdmcvx.sdp.certificate import free_variables
from rdmcvx.sdp.program import Block
from tests.sdp.programs import linear, planted, with_inequalities
from validation import fuzz_programs


@pytest.mark.parametrize("limits", [True, False])
@pytest.mark.parametrize("seed", range(3))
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


def test_the_optimum_of_a_weaker_program_is_not_optimal():
    """Its gap is zero, and the violated constraint has a zero dual."""
    known = planted(0)
    program = with_inequalities(known.program, np.eye(20)[:1], [-known.y[0] - 0.01])
    solution = certify(program, known.y, np.append(known.dual, 0.0))
    assert solution.energy - solution.lower_bound < 1e-9
    assert solve(program).lower_bound > solution.energy + 1e-4
    assert solution.status == "inaccurate"


def test_a_point_off_the_equalities_is_moved_onto_them():
    known = planted(1)
    solution = certify(known.program, known.y + known.program.equalities.T @ np.ones(3), known.dual)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.y, known.y, atol=1e-10)


def test_a_fixed_trace_needs_no_balls():
    known = planted(2, inequalities=0)
    solution = certify(replace(known.program, balls=()), known.y, np.zeros_like(known.dual))
    assert -np.inf < solution.lower_bound < known.optimum


def test_a_users_solver_is_certified_like_any_other():
    known = planted(3)

    def oracle(program, settings):
        return known.y, known.dual

    def guess(program, settings):
        return 1.01 * known.y, known.dual

    right, wrong = solve(known.program, oracle), solve(known.program, guess, Settings(tol=1e-5))
    assert (right.status, right.solver, wrong.status) == ("optimal", "oracle", "inaccurate")
    assert wrong.lower_bound == pytest.approx(known.optimum, abs=1e-9)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y, x: None, "must give real arrays"),
        (lambda y, x: (y, x[1:]), "of shapes"),
        (lambda y, x: (y * 1j, x), "must give real arrays"),
        (lambda y, x: (y * np.nan, x), "not finite"),
    ],
)
def test_a_malformed_answer_is_refused(spoil, message):
    known = planted(3)
    with pytest.raises(InputError, match=message):
        solve(known.program, lambda program, settings: spoil(known.y, known.dual))


@pytest.mark.parametrize("seed", range(1000, 1054))
def test_no_false_bound_or_status_on_a_random_program(seed):
    assert fuzz_programs.run(seed)[2] == ""


@pytest.mark.parametrize("solver", ["interior-point", "boundary-point", "clarabel"])
@pytest.mark.parametrize("coupling", [12.0, 1000.0])
def test_an_unattained_infimum_gets_no_bound_above_it(solver, coupling):
    """y1 y2 >= coupling^2, in a turned basis so that no row can be left out."""
    turn = np.array([[1.0, 1.0], [-1.0, 2.0]])
    data = turn @ np.array([[[0, coupling], [coupling, 0]], np.diag([1, 0]), np.diag([0, 1])]) @ turn.T
    case = fuzz_programs.Case(np.array([1.0, 0.0]), [data], np.zeros((0, 3)), 0)
    solution = solve(case.program(), solver, Settings(max_iterations=2000))
    assert solution.lower_bound == -np.inf
    assert solution.status in ("inaccurate", "iteration_limit")
    assert abs(solution.energy) < coupling


def test_solves_a_badly_scaled_control_problem():
    """The least t with t >= P and A^T P + P A <= -1 is the top eigenvalue of the solution of Lyapunov's equation."""
    random = np.random.default_rng(0)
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


def test_nearly_dependent_equalities_are_kept():
    program = linear([0, 1], [[0, 1]], [1], [[1, 1], [1, 1 + 2**-26]], [2, 2 + 2**-26])
    solution = solve(program, settings=Settings(tol=1e-5))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(1, abs=1e-5)


def test_a_ray_without_a_feasible_point_is_not_unbounded():
    solution = solve(linear([-1, 0], [[1, 0], [0, 1], [0, -1]], [0, -1, 0]))
    assert (solution.status, solution.lower_bound) == ("infeasible", np.inf)
    assert np.isnan(solution.energy)


def test_a_loose_tolerance_does_not_make_an_infeasible_program_optimal():
    assert solve(linear([1e-9], [[1], [-1]], [-2, 1]), settings=Settings(tol=1.0)).status == "infeasible"


def test_numbers_whose_squares_overflow_are_refused():
    with pytest.raises(InputError, match="change units"):
        solve(linear([1e155], [[1]], [1]))


def test_a_large_free_program_is_bounded_without_a_dense_factor(monkeypatch):
    monkeypatch.setattr(free_variables, "DENSE_WORK", 0)
    known = planted(0, limits=False)
    assert known.optimum - 1e-6 <= solve(known.program).lower_bound <= known.optimum
