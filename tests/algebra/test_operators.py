from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import rdmcvx as rc
from rdmcvx.algebra import Space, constraint_of
from rdmcvx.algebra.expansion import as_symbolic, expand
from tests import fock

SPACE = Space(2)
p, q, r = rc.indices("p q r")
i, j = rc.orbital_indices("i j")
s, t = rc.spin_indices("s t")


def random_operator(generator):
    """A number-conserving product of ladders in any order, with summed, repeated, flipped and fixed indices."""
    modes = [(p,), (q,), (i, s), (i, -s), (j, t), (j, s), (0, t), (i, rc.UP), (3,), (1, rc.DOWN)]
    kinds = generator.permutation([rc.create, rc.annihilate] * generator.integers(1, 4))
    product = rc.Tensor(generator.normal(size=(4, 2, 2)))[p, i, -s] if generator.random() < 0.5 else 1
    for kind in kinds:
        product = product * kind(*modes[generator.integers(len(modes))])
    return rc.sum_over([p, q, i, j, s, t], product)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.slow_except("?")
def test_normal_ordering_and_expansion_keep_the_operator(seed):
    operator = random_operator(np.random.default_rng(seed))
    expected = fock.matrix(operator, SPACE)
    np.testing.assert_allclose(fock.matrix(operator.normal_ordered(), SPACE), expected, atol=1e-11)
    np.testing.assert_allclose(fock.matrix(operator.dagger(), SPACE), expected.T, atol=1e-11)
    expansion = expand(operator, SPACE)
    if expansion.rank <= 2:
        np.testing.assert_allclose(fock.matrix(as_symbolic(expansion), SPACE), expected, atol=1e-11)


def test_products_and_nested_sums_keep_their_summed_indices_apart():
    count = fock.matrix(rc.PARTICLE_NUMBER, SPACE)
    np.testing.assert_allclose(fock.matrix(rc.PARTICLE_NUMBER**2, SPACE), count @ count)
    np.testing.assert_allclose(fock.matrix(rc.sum_over(p, rc.number(p) * rc.PARTICLE_NUMBER), SPACE), count @ count)
    np.testing.assert_allclose(fock.matrix(rc.sum_over(p, rc.PARTICLE_NUMBER), SPACE), 4 * count)


def test_spin_squared_has_the_spectrum_of_two_electrons():
    assert np.linalg.eigvalsh(fock.matrix(rc.SPIN_SQUARED, SPACE, 2)) == pytest.approx([0, 0, 0, 2, 2, 2])


def test_any_kind_of_real_number_is_a_coefficient():
    n = rc.number(0)
    total = np.float64(1) * n + Fraction(1, 2) * n + n * sympy.sqrt(4) + sum([n, n]) / 4
    assert expand(total, SPACE).part(1)[0, 0] == 4


def test_a_sparse_tensor_equals_a_dense_one():
    array = np.array([[0, 2.0], [3, 0]])
    sparse, dense = (expand(rc.one_body(a), SPACE).part(1).toarray() for a in (sp.csr_array(array), array))
    np.testing.assert_array_equal(sparse, np.kron(array, np.eye(2)))
    np.testing.assert_array_equal(dense, sparse)


def test_conditions_print_their_derived_maps():
    assert str(rc.G).splitlines() == [
        "G[p,q; p',q'] = delta(q,q') <a+(p) a(p')> - <a+(p) a+(q') a(q) a(p')>",
        "G >> 0",
    ]
    assert r"\delta_{q,q'} \langle a^\dagger_{p} a_{p'} \rangle" in rc.G.latex()
    assert r"\frac{\sqrt{2}}{2}" in (rc.expect(rc.number(p)) / 2**0.5 <= 1).latex()
    assert str(rc.expect(rc.number(i, s)) >= rc.auxiliary("x", 0, 1)) == "<a+(i,s) a(i,s)> - x >= 0"
    assert str(rc.Annihilates(rc.number(0))) == "<X (a+(0) a(0))> = 0  for all X"
    assert all(term.rank <= 2 for term in constraint_of(rc.T2_PRIME).template.terms)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: 1j * rc.gram(rc.create(p)), "complex"),
        (lambda: rc.create(p) * np.nan, "not finite"),
        (lambda: rc.create(i), "not a spin-orbital index"),
        (lambda: rc.create(s, i), "orbital_indices"),
        (lambda: rc.create(-1), "whole number from 0"),
        (lambda: -p, "only a spin index"),
        (lambda: rc.gram(rc.create(p)) - rc.gram(rc.create(p)), "positive factor"),
        (lambda: rc.expect(1) * rc.expect(1), "linear"),
        (lambda: 0 <= rc.expect(rc.number(0)) <= 1, "two conditions"),
        (lambda: rc.Positive(rc.create(p)), "Positive takes"),
        (lambda: rc.Tensor(np.ones((2, 2)))[p], "takes 2"),
        (lambda: expand(rc.number(p), SPACE), "free indices p"),
        (lambda: expand(rc.create(0), SPACE), "does not conserve"),
        (lambda: expand(rc.number(4), SPACE), "spin orbital 4"),
        (lambda: expand(rc.one_body(np.eye(3)), SPACE), "shape"),
    ],
)
def test_mistakes_in_the_language_are_named(attempt, message):
    with pytest.raises(rc.InputError, match=message):
        attempt()
