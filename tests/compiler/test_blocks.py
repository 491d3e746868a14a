"""Every generated block against the Gram matrix of explicit operators on a random invariant state."""

import itertools
from functools import cache, lru_cache

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import rdmcvx as rc
from rdmcvx.algebra import Space, constraint_of
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.compiler.assembly import assemble
from rdmcvx.compiler.moments import Forms, encode
from rdmcvx.compiler.reduction import choose_reduction
from rdmcvx.compiler.rows import gram_rows
from rdmcvx.compiler.sectors import reduce_rows
from rdmcvx.conditions.catalogue import resolve
from rdmcvx.symmetry import from_charges, from_irreps, from_rotations
from rdmcvx.symmetry.group import Group
from tests import fock


def rotations(*momenta):
    """r x grad on real shells, in a random real basis of each shell."""
    shells = []
    for momentum in momenta:
        m = np.arange(momentum, -momentum - 1, -1)
        raising = np.diag(np.sqrt(momentum * (momentum + 1) - m[1:] * (m[1:] + 1)), 1)
        flip = np.fliplr(np.diag((-1.0) ** m))
        real = ((1 + 1j) * np.eye(len(m)) + (1 - 1j) * flip) / 2
        real = real @ np.linalg.qr(np.random.default_rng(momentum).normal(size=(len(m), len(m))))[0]
        parts = (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)
        shells.append([(1j * real.conj().T @ part @ real).real for part in parts])
    parity = np.concatenate([[(-1.0) ** momentum] * (2 * momentum + 1) for momentum in momenta])
    generators = [scipy.linalg.block_diag(*axis) for axis in zip(*shells, strict=True)]
    return [from_rotations(generators), rc.Symmetry([np.diag(parity)])]


def disguised_triangle():
    mix = np.linalg.qr(np.random.default_rng(3).normal(size=(4, 4)))[0]
    return [rc.Symmetry([mix @ np.eye(4)[order] @ mix.T for order in ([1, 2, 0, 3], [1, 0, 2, 3])])]


def antiperiodic():
    shift = np.roll(np.eye(4), 1, axis=0)
    shift[0] *= -1
    return [rc.Symmetry([shift, np.diag([1, -1, -1, -1]) @ np.eye(4)[[0, 3, 2, 1]]])]


RING = [rc.Symmetry([[1, 2, 3, 0]], "translation"), rc.Symmetry([[0, 3, 2, 1]], "point-group")]
GROUPS = {
    "none": Group(Space(3)),
    "sz": Group.of(Space(3), True, False, []),
    "spin": Group.of(Space(3), True, True, []),
    "even ring": Group.of(Space(4), True, True, RING),
    "odd ring": Group.of(Space(3), True, False, [rc.Symmetry([[1, 2, 0], [0, 2, 1]])]),
    "translation only": Group.of(Space(4), True, True, RING[:1]),
    "antiperiodic": Group.of(Space(4), True, True, antiperiodic()),
    "tetrahedron": Group.of(Space(4), True, True, [rc.Symmetry([[1, 2, 3, 0], [1, 0, 2, 3]])]),
    "dense C3v": Group.of(Space(4), True, True, disguised_triangle()),
    "irreps": Group.of(Space(3), True, True, [from_irreps([1, 2, 3])]),
    "charges": Group.of(Space(3), True, True, [from_charges([0, 1, -1], "lz")]),
    "sp atom": Group.of(Space(4), True, True, rotations(0, 1)),
    "spinless pd atom": Group.of(Space(8, 1), False, False, rotations(1, 2)),
    "spinless ladder": Group.of(
        Space(6, 1), False, False, [rc.Symmetry([[2, 3, 4, 5, 0, 1], [1, 0, 3, 2, 5, 4], [0, 1, 4, 5, 2, 3]])]
    ),
}
p, q, r = rc.indices("p q r")
SETS = {
    "two-index": [rc.P, rc.Q, rc.G],
    "three-index": [rc.T1, rc.T2_PRIME],
    "T2, which is a corner of T2'": [rc.T2],
    "redundant rows": [rc.Positive(rc.gram(rc.annihilate(p) * rc.create(q), 1, rc.PARTICLE_NUMBER), name="G'")],
    "three-body": [rc.Positive(rc.gram(rc.create(p) * rc.annihilate(q) * rc.annihilate(r)), name="E", three_body=True)],
    "p both free and summed": [rc.Positive(rc.gram(rc.number(p) - rc.PARTICLE_NUMBER / 2), name="D")],
    "gutzwiller": "gutzwiller",
    "lifting": "lifting",
}
ELECTRONS = 3


@cache
def invariant_state(group):
    """Columns F with F F^T a random real density matrix of fixed particle number that the group leaves unchanged."""
    space = group.space
    spatial = [scipy.linalg.logm(matrix.toarray().astype(complex)) for _, matrix in group.generators]
    spatial += [1j * charge.matrices[0].toarray() for charge in group.charges]
    spatial += [matrix.toarray() for matrix in group.rotation.matrices] if group.rotation else []
    exponents = [np.kron(matrix, np.eye(space.spins)) for matrix in spatial]
    spins = [np.diag([1j, -1j])] * group.sz + [np.array([[0, 1], [-1, 0]])] * group.spin
    exponents += [np.kron(np.eye(space.orbitals), matrix) for matrix in spins]

    states, a = fock.with_particles(space.modes, ELECTRONS), fock.annihilators(space.modes)
    pinchings = []
    for exponent in exponents:
        generator = sum(exponent[i, j] * (a[i].T @ a[j]) for i, j in zip(*np.nonzero(exponent), strict=True))
        angles, vectors = np.linalg.eigh(1j * generator.toarray()[np.ix_(states, states)])
        pinchings.append((vectors, abs(np.exp(1j * (angles[:, None] - angles)) - 1) < 1e-8))
    factor = np.random.default_rng(7).normal(size=(len(states), 2))
    density = factor @ factor.T
    for _, (vectors, same) in itertools.product(range(80), pinchings):
        density = vectors @ (same * (vectors.conj().T @ density @ vectors)) @ vectors.conj().T
    weights, vectors = np.linalg.eigh(density.real / np.trace(density.real))
    columns = np.zeros((2**space.modes, len(states)))
    columns[states] = vectors * np.sqrt(weights.clip(0))
    return columns[:, weights > 1e-15]


def coordinates(variables, state):
    """The variables that reproduce the state's moments in the user's basis."""
    basis = variables.bases.user
    a, rows, moments = fock.annihilators(basis.space.modes), [], []
    for rank in variables.densities:
        images = []
        for modes in mode_tuples(basis.space.modes, rank):
            image = state
            for mode in modes:
                image = a[mode] @ image
            images.append(image.ravel())
        left, right = np.triu_indices(len(images))
        keep = (basis.tuple_labels(rank)[left] == basis.tuple_labels(rank)[right]).all(axis=1) | (rank < 3)
        left, right = left[keep], right[keep]
        forms = Forms.of_moments(encode(basis.space, rank, left, right))
        found, missing = variables.express([forms], basis)
        rows.append(found.toarray()[~missing, 1:])
        moments.append(np.inner(images, images)[left, right][~missing])
    y = np.linalg.lstsq(np.vstack(rows), np.concatenate(moments), rcond=None)[0]
    np.testing.assert_allclose(np.vstack(rows) @ y, np.concatenate(moments), rtol=0, atol=1e-11)
    return y


def determinants(creators):
    """The states of ELECTRONS particles in the modes that `creators` create, as columns."""
    columns = []
    for modes in itertools.combinations(range(len(creators)), ELECTRONS):
        vector = np.eye(1, 2 ** len(creators))[0]
        for mode in modes:
            vector = creators[mode] @ vector
        columns.append(vector)
    return np.column_stack(columns)


@lru_cache(maxsize=2)
def density_in_modes(group, basis):
    """The group's invariant state, over the determinants of a basis's modes.

    An operator acts on those as it does on the user's determinants, so only the state has to be transformed.
    """
    modes = basis.space.modes
    creators = fock.creators(modes)
    plain = determinants(creators)[fock.with_particles(modes, ELECTRONS)]
    if basis.transformation:
        new_modes = basis.transformation.matrix.toarray().T
        creators = [sum(c * ladder for c, ladder in zip(mode, creators, strict=True)) for mode in new_modes]
    amplitudes = plain @ determinants(creators).conj().T @ invariant_state(group)
    return sp.kron(sp.eye_array(2**modes), amplitudes.conj() @ amplitudes.T, format="csr")


def explicit_rows(families, rows):
    """Each declared row as a flattened matrix from the states of ELECTRONS particles to Fock space."""
    space = rows.space
    states = fock.with_particles(space.modes, ELECTRONS)
    entries = [np.zeros((3, 0))]
    for family, table, start in zip(families, rows.tables, rows.starts, strict=False):
        for line in range(table.length):
            for weight, ladders in fock.products(family, space, {s: v[line] for s, v in table.columns.items()}):
                targets, signs = fock.on_states(ladders, space.modes, states)
                places = targets * len(states) + np.arange(len(states))
                entries.append(np.array([np.full(len(states), start + line), places, weight * signs])[:, signs != 0])
    row, place, value = np.hstack(entries)
    return sp.csr_array((value, (row.astype(int), place.astype(int))), (rows.starts[-1], 2**space.modes * len(states)))


def direct_blocks(condition, basis, group):
    """The blocks and the spectrum of the explicit matrix."""
    rows = gram_rows(condition.template, basis.space)
    explicit = [explicit_rows(families, rows) for families in condition.template.grams]
    whole = sum((images @ density_in_modes(group, basis) @ images.T).toarray() for images in explicit)
    reduced = [block for sector in reduce_rows(rows, basis) for block in sector]
    blocks = [(block.weight, block.combinations @ whole @ block.combinations.T) for block in reduced]
    instances = np.concatenate([np.arange(t.length) * rows.instances.length // t.length for t in rows.tables])
    within_instances = whole * (instances[:, None] == instances)
    return blocks, np.linalg.eigvalsh(rows.orthonormal @ within_instances @ rows.orthonormal.T)


# The usual conditions meet every group, and the others meet one group of each kind.
SOME_GROUPS = ("sz", "odd ring", "dense C3v", "sp atom")
ONLY_WITH = {
    "T2, which is a corner of T2'": ("sz", "odd ring"),
    "redundant rows": SOME_GROUPS,
    "three-body": SOME_GROUPS,
    "p both free and summed": SOME_GROUPS,
    # Lifting stays in the user's basis, where these groups act as the antiperiodic ring and the sp atom do.
    "lifting": GROUPS.keys() - {"even ring", "translation only", "spinless pd atom"},
}
CASES = [(group, names) for group in GROUPS for names in SETS if group in ONLY_WITH.get(names, GROUPS)]


@pytest.mark.parametrize(("symmetry", "names"), CASES)
@pytest.mark.slow_except(
    "*-two-index",
    "sz-*",
    "spin-*",
    "odd ring-three-*",
    "odd ring-gutzwiller",
    "spinless ladder-gutzwiller",
)
def test_blocks_equal_explicit_gram_matrices(symmetry, names):
    group = GROUPS[symmetry]
    system = rc.System(rc.PARTICLE_NUMBER, group.space.orbitals, ELECTRONS, spinless=group.space.spins == 1)
    if system.spinless and names == "gutzwiller":
        with pytest.raises(rc.InputError, match="spinless"):
            conditions = list(map(constraint_of, resolve(names, system)))
            assemble(choose_reduction(group, conditions), ELECTRONS, conditions)
        return
    conditions = [*resolve(SETS[names], system), rc.Annihilates(rc.PARTICLE_NUMBER - ELECTRONS, name="N")]
    conditions = list(map(constraint_of, conditions))
    reduction = choose_reduction(group, conditions)
    variables, program = assemble(reduction, ELECTRONS, conditions)
    state = invariant_state(reduction.group)
    y = coordinates(variables, state)
    np.testing.assert_allclose(program.equalities @ y, program.targets, rtol=0, atol=1e-10)

    generated = list(zip(program.blocks, program.unpack(program.constant + program.apply(y)), strict=True))
    for condition in conditions[:-1]:
        basis = reduction.bases.working if condition.template.is_orbital_covariant else reduction.bases.user
        expected, spectrum = direct_blocks(condition, basis, reduction.group)
        mine = [(block, value) for block, value in generated if block.group == condition.name]
        matrices = [value for block, value in mine if not block.diagonal]
        for value, direct in zip(matrices, (d for _, d in expected if len(d) > 1), strict=True):
            np.testing.assert_allclose(value, direct, rtol=0, atol=1e-10)
        # With their weights, the blocks have the spectrum of the whole matrix: nothing was lost.
        values = [np.repeat(v if b.diagonal else np.linalg.eigvalsh(v), int(b.weight)) for b, v in mine]
        np.testing.assert_allclose(np.sort(np.concatenate(values)), spectrum, rtol=0, atol=1e-10)

    probe = np.random.default_rng(0).normal(size=len(program.constant))
    assert program.adjoint(probe) @ y == pytest.approx(probe @ program.apply(y), abs=1e-11)
