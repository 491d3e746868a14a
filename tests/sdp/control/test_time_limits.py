"""Work stops inside an iteration. The clock is replaced, so that nothing here depends on the machine's speed."""

import math

import pytest

from rdmcvx.sdp import Settings, overall_limit, solve
from rdmcvx.sdp.methods import METHODS
from tests.sdp.programs import planted


@pytest.mark.parametrize("solver", METHODS)
@pytest.mark.parametrize("limit", [600, 800])
def test_the_limit_is_kept_within_a_tenth(solver, limit, ticking_clock):
    known = planted(0)
    solution = solve(known.program, solver, Settings(time_limit=limit, tol=1e-12))
    assert solution.status == "time_limit"
    assert 0.8 * limit < solution.seconds < 1.1 * limit
    assert -math.inf < solution.lower_bound <= known.optimum


def test_a_solve_obeys_the_overall_limit(ticking_clock):
    with overall_limit(300):
        solution = solve(planted(0).program, settings=Settings(time_limit=1e6, tol=1e-12))
    assert (solution.status, solution.seconds < 330) == ("time_limit", True)
