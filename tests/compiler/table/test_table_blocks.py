"""Every kind of block on the table route against explicit operators on a random invariant state."""

import itertools
import math

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.algebra import constraint_of
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.compiler.assembly import assemble
from rdmcvx.compiler.reduction import choose_reduction
from rdmcvx.compiler.sectors import reduce_rows
from rdmcvx.compiler.table import blocks as table_blocks
from rdmcvx.compiler.table.instances import representatives
from tests import fock
from tests.compiler.test_blocks import ELECTRONS, GROUPS, coordinates, invariant_state

(i,) = rc.orbital_indices("i")
# It has every symmetry that permutes the orbitals, whatever their signs.
DOUBLES = rc.sum_over(i, rc.number(i, rc.UP) * rc.number(i, rc.DOWN))


def monomials(modes, shapes):
    return [
        math.prod([*map(rc.create, created), *map(rc.annihilate, annihilated)], start=rc.Operator() + 1)
        for c, a in shapes
        for created in itertools.combinations(modes, c)
        for annihilated in itertools.combinations(modes, a)
    ]


def bonds(space):
    """The modes of each pair of orbitals. Every permutation maps these windows onto each other."""
    pairs = itertools.combinations(range(space.orbitals), 2)
    return [[space.spins * orbital + spin for orbital in pair for spin in range(space.spins)] for pair in pairs]


def overlaps(left, right):
    """<a+ b> from the vectors a |state> and b |state>."""
    return np.array([np.ravel(vector) for vector in left]) @ np.array([np.ravel(vector) for vector in right]).T


def explicit_gram(rows, h, state):
    return overlaps([a @ state for a in rows], [b @ state for b in rows])


def explicit_sum(rows, h, state):
    """A sum of two Gram matrices comes out halved."""
    return (explicit_gram(rows, h, state) + explicit_gram([row.T for row in rows], h, state)) / 2


def explicit_commutator(rows, h, state):
    return overlaps([a @ state for a in rows], [h @ (b @ state) - b @ (h @ state) for b in rows])


def explicit_nested(rows, h, state):
    forward = overlaps([h @ (a.T @ state) for a in rows], [b.T @ state for b in rows])
    backward = overlaps([a @ (h @ state) for a in rows], [b @ state for b in rows])
    return forward + backward - explicit_gram(rows, h, state) / 2


def nested(a, b):
    return rc.anticommutator(b, DOUBLES * a.dagger()) - (b.dagger() * a).dagger() / 2


def commutator(a, b):
    return a.dagger() * rc.commutator(DOUBLES, b)


# For each kind: the shapes of its rows, its matrix in the language, and that matrix from explicit rows.
KINDS = {
    "gram": ([(0, 0), (0, 1), (1, 1), (2, 0), (1, 2), (2, 2)], rc.gram, explicit_gram),
    "sum": ([(1, 2), (0, 1)], lambda rows: rc.gram(rows) + rc.gram([row.dagger() for row in rows]), explicit_sum),
    "commutator": ([(0, 1), (1, 1), (2, 1)], lambda rows: rc.bilinear(commutator, rows), explicit_commutator),
    "nested": ([(1, 0), (1, 1)], lambda rows: rc.bilinear(nested, rows), explicit_nested),
}
SYMMETRIES = ["none", "sz", "spin", "even ring", "translation only", "antiperiodic", "tetrahedron", "irreps", "charges"]
CASES = [(name, "gram", False) for name in [*SYMMETRIES, "spinless ladder"]]
CASES += [(name, kind, False) for name in ("sz", "antiperiodic") for kind in KINDS if kind != "gram"]
CASES += [(name, "gram", True) for name in ("spin", "odd ring")]


def point_of(variables, state):
    """The variables of a state, which must reproduce all the table's moments."""
    listed = variables.listed
    operators = fock.of_polynomials(
        Polynomials.of_monomials(listed.monomials), len(listed.codes), len(state).bit_length() - 1
    )
    moments = np.array([np.vdot(state, operator @ state) for operator in operators])
    values = listed.moments.T @ moments
    np.testing.assert_allclose(listed.moments @ values, moments, rtol=0, atol=1e-11)
    y = coordinates(variables, state) if variables.has_densities else np.zeros(variables.count)
    y[variables.of_table] = values[variables.first_listed :]
    return y


@pytest.mark.parametrize(("symmetry", "kind", "with_densities"), CASES)
@pytest.mark.slow_except("none-*", "sz-*", "spin-gram-True", "tetrahedron-*", "spinless ladder-*")
def test_blocks_have_the_spectrum_of_the_explicit_matrices(symmetry, kind, with_densities, monkeypatch):
    monkeypatch.setattr(table_blocks, "_PAIRS_AT_ONCE", 150)
    group = GROUPS[symmetry]
    space = group.space
    shapes, matrix, explicit = KINDS[kind]
    windows = [monomials(modes, shapes) for modes in bonds(space)]
    conditions = [rc.Positive(matrix(rows), name=f"window {number}") for number, rows in enumerate(windows)]
    conditions += [rc.Annihilates(rc.PARTICLE_NUMBER - ELECTRONS, name="N"), *([rc.P] if with_densities else [])]
    constraints = list(map(constraint_of, conditions))
    reduction = choose_reduction(group, constraints)
    assert reduction.group is group
    variables, program = assemble(reduction, ELECTRONS, constraints)
    state = invariant_state(group)
    y = point_of(variables, state)
    np.testing.assert_allclose(program.equalities @ y, program.targets, rtol=0, atol=1e-10)
    assert sum(ball.stop - ball.start for ball in program.balls) == len(y)
    assert all(np.linalg.norm(y[ball.start : ball.stop]) <= ball.radius for ball in program.balls)

    known = fock.matrix(DOUBLES, space) if space.spins == 2 else None
    expected = []
    for rows in windows:
        whole = explicit([fock.sparse_matrix(row, space) for row in rows], known, state)
        expected.append(np.linalg.eigvalsh((whole + whole.T) / 2))
    generated = zip(program.blocks, program.unpack(program.constant + program.apply(y)), strict=True)
    mine = [(block, value) for block, value in generated if block.group != "P"]
    values = [np.repeat(value if block.diagonal else np.linalg.eigvalsh(value), block.weight) for block, value in mine]
    np.testing.assert_allclose(np.sort(np.concatenate(values)), np.sort(np.concatenate(expected)), rtol=0, atol=1e-10)


def test_a_block_is_the_gram_matrix_of_its_own_rows():
    group = GROUPS["antiperiodic"]
    (j,), (s, t) = rc.orbital_indices("j"), rc.spin_indices("s t")
    hop = rc.sum_over(t, rc.create(i, t) * rc.annihilate(j, t))
    rows = [
        (hop + 2 * hop.dagger()) * rc.annihilate(j, s),
        rc.annihilate(j, s) * (1 - 3 * rc.number(i, 0) * rc.number(i, 1)),
    ]
    constraints = [constraint_of(rc.Positive(rc.gram(rows), for_each=i, name="M"))]
    reduction = choose_reduction(group, constraints)
    variables, program = assemble(reduction, ELECTRONS, constraints)
    state = invariant_state(reduction.group)
    values = program.unpack(program.constant + program.apply(point_of(variables, state)))
    generated = {block.name: value for block, value in zip(program.blocks, values, strict=True) if not block.diagonal}
    assert generated
    for instance in representatives(reduction.routes.listed.matrices[0].rows, reduction.bases.user):
        for block in itertools.chain(*reduce_rows(instance.rows, instance.basis)):
            (operators,) = instance.rows.operators(block.combinations)
            direct = explicit_gram(fock.of_polynomials(operators, block.size, group.space.modes), None, state)
            if block.size > 1:
                np.testing.assert_allclose(generated.pop("M" + block.name), direct, rtol=0, atol=1e-10)
    assert not generated


@pytest.mark.parametrize("symmetry", ["dense C3v", "sp atom"])
def test_only_symmetries_that_permute_the_orbitals_are_used(symmetry):
    p, q = rc.indices("p q")
    constraints = [constraint_of(rc.Positive(rc.gram(rc.create(p) * rc.annihilate(q)), any_degree=True, name="G"))]
    reduction = choose_reduction(GROUPS[symmetry], constraints)
    assert reduction.breakers == ["G"]
    assert reduction.group.spin
    variables, program = assemble(reduction, ELECTRONS, constraints)
    values = program.unpack(program.constant + program.apply(point_of(variables, invariant_state(GROUPS[symmetry]))))
    traces = [
        block.weight * (v.sum() if block.diagonal else v.trace())
        for block, v in zip(program.blocks, values, strict=True)
    ]
    assert sum(traces) == pytest.approx(ELECTRONS * (reduction.space.modes - ELECTRONS + 1))
