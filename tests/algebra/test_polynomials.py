"""Numbered operators of any degree against explicit matrices."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

import rdmcvx as rc
from rdmcvx.algebra import Space, words
from rdmcvx.algebra.listing import list_operators, list_rows
from rdmcvx.algebra.polynomials import Polynomials, bracket, product
from tests import fock

SPACE = Space(2)
p, q = rc.indices("p q")


def random_operator(random, degrees):
    """Products of ladders in any order, with repeated modes."""
    kinds = (rc.create, rc.annihilate)
    return sum(
        math.prod((kinds[random.integers(2)](int(mode)) for mode in random.integers(4, size=n)), start=random.normal())
        for n in degrees
    )


def explicit(polynomials):
    return fock.of_polynomials(polynomials, 1, SPACE.modes)[0].toarray()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("degrees", [([2, 4, 4, 6], [1, 2, 3, 5]), ([1, 3, 3], [1, 3, 5])])
def test_products_and_brackets_are_those_of_the_matrices(seed, degrees):
    random = np.random.default_rng(seed)
    operators = [random_operator(random, 3 * own) for own in degrees]
    a, b = (fock.matrix(operator, SPACE) for operator in operators)
    left, right = (list_operators([operator], SPACE) for operator in operators)
    np.testing.assert_allclose(explicit(left), a, atol=1e-12)
    np.testing.assert_allclose(explicit(right.dagger()), b.T, atol=1e-12)
    np.testing.assert_allclose(explicit(product(left, right).collected()), a @ b, atol=1e-12)
    for sign in (1, -1):
        np.testing.assert_allclose(explicit(bracket(left, right, sign)), a @ b + sign * b @ a, atol=1e-12)


def test_a_generator_acts_as_its_commutator():
    random = np.random.default_rng(0)
    operator = random_operator(random, [1, 2, 3, 4] * 4)
    matrix = random.normal(size=(4, 4))
    generator = fock.matrix(rc.sum_over([p, q], rc.Tensor(matrix)[p, q] * rc.create(q) * rc.annihilate(p)), SPACE)
    varied = list_operators([operator], SPACE).varied(sp.csr_array(matrix))
    a = fock.matrix(operator, SPACE)
    np.testing.assert_allclose(explicit(varied), generator @ a - a @ generator, atol=1e-12)


def test_monomials_too_long_for_one_integer_are_told_apart():
    random = np.random.default_rng(0)
    modes = np.sort([random.choice(5000, 12, replace=False) for _ in range(300)], axis=1)
    modes[100:200, :-1] = modes[:100, :-1]
    monomials = words.ladders(np.vstack([modes, modes[::3]]), True)
    different, position = words.distinct(monomials)
    assert np.array_equal(different, np.unique(monomials, axis=0))
    assert np.array_equal(different[position], monomials)
    assert len(Polynomials.of_monomials(monomials, np.zeros(400, dtype=int)).collected()) == len(different)


def test_a_sparse_tensor_keeps_other_values_from_being_listed():
    i, j, k, m = rc.orbital_indices("i j k m")
    size = 5000
    step = rc.Tensor(sp.eye_array(size, k=1))
    row = step[i, j] * step[j, k] * step[k, m] * rc.create(i, 0) * rc.create(j, 0) * rc.number(k, 1) * rc.number(m, 1)
    assert list_rows([[row]], Space(size)).length == size - 3
