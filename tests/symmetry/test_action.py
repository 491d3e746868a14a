import numpy as np
import pytest
import scipy.linalg

import rdmcvx as rc
from rdmcvx.algebra import Space, as_symbolic, expand, mode_one_body, mode_tuples
from rdmcvx.symmetry import Action, spin_generators
from tests import fock

SPACE = Space(2)
RANDOM = np.random.default_rng(0)
OPERATOR = mode_one_body(RANDOM.normal(size=(4, 4))) + rc.two_body(RANDOM.normal(size=(2, 2, 2, 2)))
GENERATOR = RANDOM.normal(size=(4, 4))


def change(action):
    return fock.matrix(as_symbolic(action.change(expand(OPERATOR, SPACE))), SPACE)


@pytest.mark.parametrize("rank", range(4))
def test_a_product_of_creators_transforms_by_minors(rank):
    matrix = np.random.default_rng(rank).normal(size=(5, 5))
    tuples = mode_tuples(5, rank)
    minors = [[np.linalg.det(matrix[np.ix_(rows, columns)]) for columns in tuples] for rows in tuples]
    np.testing.assert_allclose(Action(matrix).on_creators(rank).toarray(), minors, atol=1e-13)


def test_a_generator_changes_an_operator_by_its_commutator():
    generator = fock.matrix(mode_one_body(GENERATOR), SPACE)
    operator = fock.matrix(OPERATOR, SPACE)
    found = change(Action(GENERATOR.T, infinitesimal=True))
    np.testing.assert_allclose(found, generator @ operator - operator @ generator, atol=1e-12)


def test_an_element_changes_an_operator_by_conjugation():
    antisymmetric = GENERATOR - GENERATOR.T
    unitary = scipy.linalg.expm(fock.matrix(mode_one_body(antisymmetric), SPACE))
    operator = fock.matrix(OPERATOR, SPACE)
    found = change(Action(scipy.linalg.expm(antisymmetric).T))
    np.testing.assert_allclose(found, unitary @ operator @ unitary.T - operator, atol=1e-12)


def test_a_field_along_z_keeps_only_sz():
    twice_z, raising = spin_generators(SPACE.orbitals)
    assert twice_z.fixes(expand(rc.SPIN_Z, SPACE))
    assert not raising.fixes(expand(rc.SPIN_Z, SPACE))
    assert raising.fixes(expand(rc.SPIN_SQUARED, SPACE))
