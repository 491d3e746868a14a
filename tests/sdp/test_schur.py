import numpy as np
import pytest
import scipy.linalg as la

from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.methods.interior_point.schur import Schur
from tests.sdp.programs import planted


@pytest.mark.parametrize(("single", "accuracy"), [(False, 1e-9), (True, 1e-2)])
@pytest.mark.parametrize("equalities", [1, 7])
def test_the_factor_inverts_the_map(equalities, single, accuracy):
    problem = ScaledProgram(
        planted(0, sizes=(25, 25, 9, 2), inequalities=8, variables=300, equalities=equalities).program
    )
    random = np.random.default_rng(0)
    roots = [random.normal(size=(batch.count, batch.size, 3 * batch.size)) for batch in problem.cones.batches]
    scalings = [root @ root.transpose(0, 2, 1) for root in roots]
    v = la.null_space(problem.program.equalities.toarray()) @ random.normal(size=300 - equalities)
    schur = Schur(problem)
    assert schur.factorise(scalings, single)
    found = schur.solve(problem.adjoint(problem.cones.congruence(scalings, problem.apply(v))))
    np.testing.assert_allclose(found, v, atol=accuracy)
