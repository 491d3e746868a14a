import numpy as np
import pytest

from rdmcvx.errors import InputError
from rdmcvx.sdp import Settings, solve
from tests.sdp.programs import planted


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
