"""Operator blocks against the stored blocks, which `test_blocks` holds to explicit operators on random states."""

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.compiler import operators, small_blocks
from rdmcvx.sdp import operators_of

p, q, r, s = rc.indices("p q r s")
i, j, k = rc.orbital_indices("i j k")
u, v, w = rc.spin_indices("u v w")
RANDOM = np.random.default_rng(0)


def anticommutator(row, *shorter, **options):
    return rc.Positive(rc.gram(row, *shorter) + rc.gram(row.dagger()), name="own", **options)


def without_symmetry(orbitals, electrons):
    h1 = RANDOM.normal(size=(orbitals,) * 2)
    return rc.from_integrals(h1 + h1.T, np.zeros((orbitals,) * 4), electrons, spin="free")


HOLE = rc.create(i, u) * rc.annihilate(j, v) * rc.annihilate(k, w)
WEIGHTS = rc.Tensor(RANDOM.normal(size=(3, 3)))
CASES = {
    "momenta and parity": (lambda: rc.hubbard(4, electrons=3, U=4), ["T1", "T2'"], {}),
    "a singlet, which has null vectors": (lambda: rc.hubbard(5, electrons=4, U=4), ["T2'"], {"spin": 0}),
    "a square's group": (lambda: rc.hubbard([3, 3], electrons=8, U=4), ["T1"], {}),
    "highest weight": (lambda: without_symmetry(4, 4), ["T2"], {"spin": 1, "spin_mode": "highest-weight"}),
    "no symmetry": (lambda: without_symmetry(3, 3), ["T1", "T2'"], {"symmetry": "none"}),
    "rotations": (lambda: rc.atom("C", "sto-3g"), ["T2'"], {"spin": 1, "angular_momentum": 1}),
    "seniority zero": (lambda: without_symmetry(4, 4), ["T1", "T2'", "DOCI"], {}),
    "not in normal order": (
        lambda: rc.hubbard(4, electrons=3, U=4),
        [anticommutator(rc.annihilate(p) * rc.create(r) * rc.annihilate(q), rc.annihilate(s))],
        {},
    ),
    "the conjugate first": (
        lambda: rc.hubbard(4, electrons=3, U=4),
        [anticommutator(rc.create(p) * rc.create(q) * rc.annihilate(r), rc.create(s))],
        {},
    ),
    "tensors, and mixed degrees in a row": (
        lambda: without_symmetry(3, 3),
        [anticommutator(WEIGHTS[i, j] * HOLE + WEIGHTS[j, k] * rc.annihilate(i, w), rc.number(i, u))],
        {},
    ),
    "for each site": (lambda: rc.hubbard(4, electrons=3, U=4), [anticommutator(HOLE, for_each=k)], {}),
}


@pytest.mark.parametrize(("system", "conditions", "options"), CASES.values(), ids=CASES)
@pytest.mark.slow_except("momenta and parity", "no symmetry", "tensors, *", "for each site")
def test_operators_form_the_stored_program(system, conditions, options, monkeypatch):
    system = system()
    monkeypatch.setattr(small_blocks, "_SMALL_ORDER", 0)  # A symmetry of the state would keep these blocks stored.
    monkeypatch.setattr(operators, "LEAST_ORDER", np.inf)
    stored = rc.Model(system, ["P,Q,G", conditions], **options).program
    monkeypatch.setattr(operators, "LEAST_ORDER", 2)
    monkeypatch.setattr(operators, "LEAST_SAVING", 0)
    program = rc.Model(system, ["P,Q,G", conditions], **options).program

    assert operators_of(stored) is None
    assert program.blocks == stored.blocks
    y = rc.solve_program(stored, "boundary-point", max_iterations=1).y
    expected = stored.constant + stored.apply(y)
    assert program.constant + program.apply(y) == pytest.approx(expected, abs=1e-9)
    by_name = dict(zip((block.name for block in stored.blocks), stored.unpack(expected), strict=True))
    for value in operators_of(program).values(y):
        assert value.dense() == pytest.approx(by_name[value.block.name], abs=1e-9)


def test_a_condition_with_three_body_moments_stays_stored(small_operators):
    assert operators_of(rc.Model(rc.hubbard(3, electrons=3, U=4), "lifting").program) is None


def test_the_small_blocks_of_seniority_zero_stay_stored(small_operators):
    model = rc.Model(rc.pairing(4, electrons=4, g=0.5), "P,Q,G,T1,T2',DOCI")
    assert operators_of(model.program) is None
