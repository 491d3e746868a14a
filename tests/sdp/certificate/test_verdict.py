import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.sdp import certify, solve
from rdmcvx.sdp.certificate.verdict import Certifier
from rdmcvx.sdp.methods import METHODS
from tests.sdp.programs import planted, with_inequalities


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


@pytest.fixture(scope="module")
def ring():
    return rc.Model(rc.hubbard(6, electrons=5, U=50), "P,Q,G,T1,T2").program


@pytest.mark.parametrize("solver", METHODS)
@pytest.mark.slow_except("interior-point", "low-rank")
def test_every_certificate_on_the_way_brackets_the_optimum(ring, solver, monkeypatch):
    """At U = 50 small violations move the energy far, and the dual point grows slowly."""
    optimum = -2.29315559  # from a separate spin-orbital implementation with a dense interior-point solver
    uncertainty = 1e-7
    verdicts = []
    call = Certifier.__call__
    monkeypatch.setattr(Certifier, "__call__", lambda *arguments: verdicts.append(call(*arguments)) or verdicts[-1])
    solution = solve(ring, solver)
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(optimum, abs=1e-6 + uncertainty)
    assert len(verdicts) > 5
    for verdict in verdicts:
        assert -np.inf < verdict.lower_bound <= optimum + uncertainty
        assert abs(verdict.energy - optimum) <= verdict.error(verdict.lower_bound) + uncertainty
