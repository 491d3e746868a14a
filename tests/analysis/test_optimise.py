import numpy as np
import pytest
import scipy.optimize

import rdmcvx as rc
from rdmcvx.exact import random_state
from rdmcvx.systems import data_of
from tests import fock


def test_bounds_on_an_observable_that_breaks_symmetry_are_exact_for_two_electrons():
    system, operator = rc.hubbard(4, electrons=2, U=4), rc.number(0, rc.UP)
    limit = rc.ground_state(system).energy + 0.2
    h, o = (fock.matrix(x, data_of(system).space, 2) for x in (system.hamiltonian, operator))

    def lowest(sign):
        def dual(weight):
            return -np.linalg.eigvalsh(sign * o + weight * (h - limit * np.eye(len(h))))[0]

        return -sign * scipy.optimize.minimize_scalar(dual, bounds=(0, 50), options={"xatol": 1e-9}).fun

    assert rc.observable_bounds(rc.Model(system), operator, limit) == pytest.approx((lowest(1), lowest(-1)), abs=2e-6)
    with pytest.raises(rc.InputError, match="below the model's lower bound"):
        rc.observable_bounds(rc.Model(system), operator, limit - 1)


def test_the_nearest_rdm_of_two_electrons_is_the_projection_on_the_simplex():
    system = rc.hubbard(2, electrons=2, U=4)
    noisy = random_state(system).rdm2(True) + 0.1 * np.random.default_rng(0).normal(size=(4,) * 4)
    p, q = np.triu_indices(4, 1)

    def pairs(rdm2):
        half = rdm2.transpose(0, 2, 1, 3)[p, q] - rdm2.transpose(0, 2, 1, 3)[q, p]
        matrix = (half[:, p, q] - half[:, q, p]) / 4
        return (matrix + matrix.T) / 2

    values, vectors = np.linalg.eigh(pairs(noisy))
    shift = scipy.optimize.brentq(lambda s: (values - s).clip(0).sum() - 1, -2, 2)
    expected = (vectors * (values - shift).clip(0)) @ vectors.T
    np.testing.assert_allclose(pairs(rc.nearest_rdm2(rc.Model(system, "P"), noisy)), expected, atol=1e-6)


def test_a_repaired_spin_summed_rdm_is_nearer_to_the_truth():
    system = rc.hubbard(4, electrons=4, U=4)
    model, truth = rc.Model(system, spin=0), random_state(system, spin=0).rdm2()
    np.testing.assert_allclose(rc.nearest_rdm2(model, truth), truth, atol=1e-5)
    noisy = truth + 0.02 * np.random.default_rng(0).normal(size=truth.shape)
    repaired = rc.nearest_rdm2(model, noisy)
    before, after = (max(rc.violations("P,Q,G", system, rdm2).values()) for rdm2 in (noisy, repaired))
    assert after < 1e-6 < 1e-3 < before
    assert np.linalg.norm(repaired - truth) < np.linalg.norm(noisy - truth) / 2
