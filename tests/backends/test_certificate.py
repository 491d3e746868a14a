from dataclasses import replace

import numpy as np
import pytest

from rdmcvx.backends import Settings, certify, solve
from rdmcvx.errors import InputError
from tests.backends.programs import planted, with_inequalities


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
