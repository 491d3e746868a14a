import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.errors import InputError
from rdmcvx.sdp import Settings, solve
from rdmcvx.sdp.kernels.overlap import Overlap
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from tests.sdp.programs import linear


def test_the_overlap_of_invariant_conditions_needs_no_iteration():
    scaled = ScaledProgram(rc.Model(rc.hubbard(10, electrons=8, U=4)).program)
    overlap = Overlap(scaled)
    right_side = scaled.project(np.cos(np.arange(scaled.variables)))
    assert overlap.exact
    np.testing.assert_allclose(overlap(overlap.solve(right_side, 1e-12)), right_side, atol=1e-10)


def test_nearly_dependent_equalities_are_kept():
    program = linear([0, 1], [[0, 1]], [1], [[1, 1], [1, 1 + 2**-26]], [2, 2 + 2**-26])
    solution = solve(program, settings=Settings(tol=1e-5))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(1, abs=1e-5)


def test_numbers_whose_squares_overflow_are_refused():
    with pytest.raises(InputError, match="change units"):
        solve(linear([1e155], [[1]], [1]))
