import numpy as np

from rdmcvx.sdp import Settings, solve
from tests.sdp.programs import linear


def test_a_ray_without_a_feasible_point_is_not_unbounded():
    solution = solve(linear([-1, 0], [[1, 0], [0, 1], [0, -1]], [0, -1, 0]))
    assert (solution.status, solution.lower_bound) == ("infeasible", np.inf)
    assert np.isnan(solution.energy)


def test_a_loose_tolerance_does_not_make_an_infeasible_program_optimal():
    assert solve(linear([1e-9], [[1], [-1]], [-2, 1]), settings=Settings(tol=1.0)).status == "infeasible"
