"""The blocks of a complex state, against explicit operators."""

import itertools

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.algebra import Space
from rdmcvx.compiler import unreduced_blocks
from rdmcvx.sdp import operators_of
from tests.complex_states import fock, integrals, noise

p, q, r = rc.indices("p q r")
MODES = range(6)
PAIRS = list(itertools.combinations(MODES, 2))


@pytest.fixture(scope="module")
def state():
    vector = noise(5, 64) * (fock.counts == 3)
    return vector / np.linalg.norm(vector)


def spectrum(condition, state):
    """The eigenvalues of all blocks, with those that a real form repeats taken once."""
    unreduced = unreduced_blocks([condition], Space(6, 1), is_complex=True)
    packed = unreduced.at(lambda rank: fock.moments(state, rank))
    parts = np.split(packed, np.cumsum([block.length for block in unreduced.blocks])[:-1])
    listed = [np.linalg.eigvalsh(block.unpack(part)) for block, part in zip(unreduced.blocks, parts, strict=True)]
    return np.sort(np.concatenate([values[::2] for values in listed]))


def gram(rows, state):
    images = np.array(rows) @ state
    return images.conj() @ images.T


def anticommutators(rows, state):
    return gram(rows, state) + gram([row.conj().T for row in rows], state).T


def test_the_standard_conditions(state):
    a, c = fock.a, fock.c
    mixed = [c[k] @ a[j] @ a[i] for i, j in PAIRS for k in MODES]
    primed = gram([*mixed, *a], state)
    primed[: len(mixed), : len(mixed)] = anticommutators(mixed, state)
    norms = np.sqrt([2] * len(mixed) + [1] * 6)
    expected = {
        rc.P: gram([a[j] @ a[i] for i, j in PAIRS], state),
        rc.Q: gram([c[i] @ c[j] for i, j in PAIRS], state),
        rc.G: gram([c[i] @ a[j] for i in MODES for j in MODES], state),
        rc.T1: anticommutators([a[k] @ a[j] @ a[i] for i, j, k in itertools.combinations(MODES, 3)], state) / 2,
        rc.T2: anticommutators(mixed, state) / 2,
        rc.T2_PRIME: primed / np.outer(norms, norms),
    }
    for condition, matrix in expected.items():
        assert spectrum(condition, state) == pytest.approx(np.linalg.eigvalsh(matrix), abs=1e-12), condition.name


@pytest.mark.parametrize("options", [{}, {"any_degree": True}], ids=["complete", "table"])
def test_rows_with_complex_coefficients(state, options):
    coefficients = np.zeros((6, 6), dtype=complex)
    coefficients[:2] = np.linalg.qr(noise(1, 6, 2))[0].T
    rows = rc.sum_over(r, rc.Tensor(coefficients)[p, r] * rc.create(r)) * rc.annihilate(0) * rc.annihilate(1)
    explicit = np.tensordot(coefficients[:2], fock.c, 1) @ fock.a[0] @ fock.a[1]
    condition = rc.Positive(rc.gram(rows) + rc.gram(rows.dagger()), **options)
    assert spectrum(condition, state) == pytest.approx(np.linalg.eigvalsh(anticommutators(explicit, state) / 2))


def test_a_commutator_with_a_complex_hamiltonian(state):
    h, eri = integrals(6)
    hamiltonian = rc.one_body(h) + rc.two_body(eri)
    places = [(0, 1), (2, 4), (5, 3)]
    rows = [rc.create(i) * rc.annihilate(j) for i, j in places]
    condition = rc.Positive(rc.bilinear(lambda A, B: (1 + 2j) * A.dagger() * rc.commutator(hamiltonian, B), rows))
    H = fock.hamiltonian(h, eri)
    explicit = [fock.c[i] @ fock.a[j] for i, j in places]
    matrix = (1 + 2j) * np.array([[state.conj() @ A.T @ (H @ B - B @ H) @ state for B in explicit] for A in explicit])
    assert spectrum(condition, state) == pytest.approx(np.linalg.eigvalsh(matrix + matrix.conj().T) / 2)


def test_a_term_that_conjugates_the_column_counts_as_its_transpose(state):
    rows = [rc.create(k) * rc.annihilate(1) * rc.annihilate(0) for k in range(2, 6)]
    expected = np.linalg.eigvalsh(anticommutators(fock.c[2:] @ fock.a[1] @ fock.a[0], state))
    bilinear = rc.Positive(rc.bilinear(lambda A, B: A.dagger() * B + A * B.dagger(), rows))
    assert spectrum(bilinear, state) == pytest.approx(expected)
    numbered = rc.Positive(rc.gram(*rows) + rc.gram(*(row.dagger() for row in rows)))
    assert spectrum(numbered, state) == pytest.approx(expected / 2)


def test_a_matrix_of_values_must_be_hermitian(state):
    hop = rc.create(0) * rc.annihilate(3)
    value = abs(state.conj() @ fock.c[0] @ fock.a[3] @ state)
    hermitian = rc.Positive([[1, rc.expect(hop)], [rc.expect(hop.dagger()), 1]])
    assert spectrum(hermitian, state) == pytest.approx([1 - value, 1 + value])
    with pytest.raises(rc.InputError, match="not Hermitian in a complex state"):
        spectrum(rc.Positive([[1, rc.expect(hop)], [rc.expect(hop), 1]]), state)


@pytest.mark.parametrize("symmetry", ["none", "translation"])
def test_operator_blocks_equal_the_stored_ones(request, symmetry):
    ring = rc.spinless_tv(5, electrons=2, V=2, twist=0.9)
    stored = rc.Model(ring, "P,T1,T2'", symmetry=symmetry).program
    request.getfixturevalue("small_operators")
    held = rc.Model(ring, "P,T1,T2'", symmetry=symmetry).program
    assert operators_of(held) and not operators_of(stored)
    y = np.random.default_rng(0).normal(size=stored.variables)
    expected = dict(zip((block.name for block in stored.blocks), stored.unpack(stored.apply(y)), strict=True))
    compared = 0
    for block, matrix in zip(held.blocks, held.unpack(held.apply(y)), strict=True):
        if block.name in expected:
            assert matrix == pytest.approx(expected[block.name], abs=1e-12)
            compared += block.group == "T2'"
    assert compared


def test_check_and_violations_see_imaginary_parts(state):
    current = 1j * (rc.create(0) * rc.annihilate(1) - rc.create(1) * rc.annihilate(0))
    system = rc.System(rc.Operator(), 6, 3, spinless=True)
    assert rc.check(rc.expect(current) <= 0.75, system, samples=1).violation == pytest.approx(0.25)
    assert rc.check(rc.expect(current) <= 1, system, samples=1) is None
    rdm1, rdm2 = fock.rdms(state)
    hop = rc.create(0) * rc.annihilate(1)
    conditions = ["P,Q,G", (rc.expect(hop) == rdm1[1, 0]).named("right"), (rc.expect(hop) == rdm1[0, 1]).named("wrong")]
    expected = {"P": 0, "Q": 0, "G": 0, "right": 0, "wrong": 2 * abs(rdm1[0, 1].imag)}
    assert rc.violations(conditions, system, rdm2) == pytest.approx(expected, abs=1e-12)
    assert rc.violations(conditions, system, rdm2, rdm1) == pytest.approx(expected, abs=1e-12)


def test_complex_coefficients_print_and_conjugate():
    operator = (1 - 2j) * rc.create(0) - 1j * rc.Tensor([1j, 0], "z")[p] * rc.annihilate(p)
    assert repr(operator) == "(1 - 2 i) a+(0) - i z[p] a(p)"
    assert repr(operator.dagger()) == "(1 + 2 i) a(0) + i z*[p] a+(p)"
    assert repr((operator.dagger().dagger() - operator).normal_ordered()) == "0"
