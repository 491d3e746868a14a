"""The terms of infinite lattices against finite ones, which the builders make in another way."""

import itertools
import math

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.algebra import expand
from rdmcvx.systems import data_of
from rdmcvx.systems.periodic import Ladder, LocalTerm, local_terms, periodic_form

INF = "infinite"
i, j = rc.orbital_indices("i j")
p, q = rc.indices("p q")
(s,) = rc.spin_indices("s")
TWO_BANDS = {"orbitals": [2], "U": [1, 2], "energies": [0, 0.5], "J": [[0, 1, 0, 0.3]], "V": [[0, 1, 1, 0.7]]}

# The builder, the shape with the infinite axes first, the other arguments, and the order of the group modulo Z^d.
LATTICES = {
    "chain": (rc.hubbard, [INF], {"U": 4, "t2": 0.3, "V": 1}, 2),
    "square": (rc.hubbard, [INF, INF], {"U": 4, "t2": 0.3, "V": 1}, 8),
    "ladder": (rc.hubbard, [INF, 2], {"U": 4, "t2": 0.3, "boundary": ["periodic", "open"]}, 4),
    "cylinder": (rc.hubbard, [INF, 4], {"U": 4}, 16),
    "twisted cylinder": (rc.hubbard, [INF, 3], {"U": 4, "twist": [0, 0.9]}, 6),
    "antiperiodic cylinder": (rc.spinless_tv, [INF, 3], {"V": 1, "boundary": ["periodic", "antiperiodic"]}, 4),
    "triangular": (rc.spinless_tv, [INF, INF], {"V": 1, "lattice": "triangular", "t2": 0.2}, 12),
    "honeycomb": (rc.spinless_tv, [INF, INF], {"V": 1, "lattice": "honeycomb", "t2": 0.2}, 12),
    "kagome": (rc.spinless_tv, [INF, INF], {"V": 1, "lattice": "kagome"}, 12),
    "two bands": (rc.hubbard_cell, [INF], {"hoppings": [[0, 0, 1, -1], [0, 1, 2, 0.5j]], **TWO_BANDS}, 1),
}


def on_ring(form, side, move=lambda cell, orbital: (cell, orbital)):
    """The sum of all translates on a torus whose cells are numbered in C order."""
    terms = []
    for origin, term in itertools.product(np.ndindex(*[side] * form.dimension), form.terms):
        product = term.coefficient
        for creates, cell, orbital, spin in term.ladders:
            cell, orbital = move(np.add(cell, origin).astype(int), orbital)
            number = np.ravel_multi_index(cell, [side] * len(cell), mode="wrap") if len(cell) else 0
            product = product * (rc.create if creates else rc.annihilate)(int(number * form.orbitals + orbital), spin)
        terms.append(product)
    return sum(terms, start=rc.Operator())


def is_zero(operator, system):
    return expand(operator, data_of(system).space).scale < 1e-14


@pytest.mark.parametrize("name", LATTICES)
def test_the_terms_tile_the_finite_lattice_and_the_operations_keep_them(name):
    builder, shape, arguments, order = LATTICES[name]
    form = periodic_form(data_of(builder(shape, density=0.5, **arguments)))
    finite = builder([5 if side == INF else side for side in shape], electrons=1, **arguments)
    assert is_zero(on_ring(form, 5) - finite.hamiltonian, finite)
    assert form.electrons == 0.5 * form.sites
    assert len(form.operations) == order - 1
    for rotation, orbital, shift in form.operations[-1:]:
        image = on_ring(form, 5, lambda cell, a: (rotation @ cell + shift[a], orbital[a]))  # noqa: B023
        assert is_zero(image - finite.hamiltonian, finite)


def test_a_finite_system_is_one_supercell():
    ring = rc.hubbard(4, electrons=3, U=4, V=1, twist=0.5)
    form = periodic_form(data_of(ring))
    assert (form.dimension, form.orbitals, form.sites, form.electrons) == (0, 4, 1, 3)
    assert is_zero(on_ring(form, 1) - ring.hamiltonian, ring)
    assert [operation.orbital.tolist() for operation in form.operations] == [[1, 2, 3, 0]]


def test_the_chemical_potential_is_among_the_terms_but_not_in_the_hamiltonian():
    chain = rc.hubbard(INF, chemical_potential=1.5, U=4)
    ring = rc.hubbard(3, electrons=1, U=4)
    for system in (chain, chain.with_hamiltonian(chain.hamiltonian)):
        form = periodic_form(data_of(system))
        assert form.electrons is None
        assert is_zero(on_ring(form, 3) - ring.hamiltonian + 1.5 * rc.PARTICLE_NUMBER, ring)


def test_a_sum_counts_for_each_site_and_numbers_run_along_the_infinite_axis():
    ladder = data_of(rc.spinless_tv([2, INF], density=0.5, V=1))

    def occupation(cell, orbital):
        return Ladder(True, (cell,), orbital, 0), Ladder(False, (cell,), orbital, 0)

    assert local_terms(ladder, rc.PARTICLE_NUMBER + 2) == ((2, ()), (0.5, occupation(0, 0)), (0.5, occupation(0, 1)))
    hop = LocalTerm(-1, (Ladder(True, (0,), 1, 0), Ladder(False, (2,), 0, 0)))
    assert local_terms(ladder, rc.annihilate(6) * rc.create(3)) == (hop,)


@pytest.mark.parametrize("filling", [{"density": 1}, {"electrons": 4}], ids=["infinite", "finite"])
def test_a_hamiltonian_in_the_language_is_that_of_the_builder(filling):
    shape = [INF, INF] if "density" in filling else [3, 4]
    built = rc.hubbard(shape, U=4, t2=0.5, **filling)
    diagonals = sum(rc.sum_over(p, rc.create(p) * rc.annihilate(p + step)) for step in [(1, 1), (1, -1)])
    hops = rc.sum_over([i, j, s], rc.neighbours(i, j) * rc.create(i, s) * rc.annihilate(j, s))
    doubles = rc.sum_over(i, rc.number(i, rc.UP) * rc.number(i, rc.DOWN))
    own = rc.hubbard(shape, U=0, **filling).with_hamiltonian(4 * doubles - hops - (diagonals + diagonals.dagger()) / 2)
    assert periodic_form(data_of(own)).terms == periodic_form(data_of(built)).terms


def test_a_hamiltonian_keeps_only_its_own_symmetries():
    along_diagonal = rc.sum_over(p, rc.number(p) * rc.number(p + (1, 1)))  # noqa: RUF005
    square = rc.spinless_tv([INF, INF], density=0.5, V=1)
    kept = periodic_form(data_of(square.with_hamiltonian(square.hamiltonian + along_diagonal))).operations
    assert sorted(each.rotation.tolist() for each in kept) == [[[-1, 0], [0, -1]], [[0, -1], [-1, 0]], [[0, 1], [1, 0]]]
    torus = rc.spinless_tv([3, 3], electrons=3, V=1)
    model = rc.Model(torus.with_hamiltonian(torus.hamiltonian + along_diagonal), "P")
    assert "order 36" in model.inspect().group


def test_a_tensor_runs_over_one_cell_and_a_constant_counts_for_each_site():
    arguments = {"orbitals": [1, 1], "density": 1}
    built = rc.hubbard_cell(INF, hoppings=[[0, 1, 0, -1], [1, 0, 1, -0.5]], energies=[2, 3], **arguments)
    across = rc.sum_over([i, j, s], rc.Tensor([[0, 0], [-0.5, 0]])[i, j] * rc.create(i, s) * rc.annihilate(j + 1, s))
    own = built.with_hamiltonian(rc.one_body([[2, -1], [-1, 3]]) + across + across.dagger() + 5 + rc.sum_over(i, 1))
    assert periodic_form(data_of(own)).terms == ((12, ()), *periodic_form(data_of(built)).terms)


CHAIN = rc.hubbard(INF, density=1, U=4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rc.hubbard(INF, U=4), "needs either density .* or chemical_potential, and neither"),
        (lambda: rc.hubbard(INF, U=4, density=1, chemical_potential=0), "both are given"),
        (lambda: rc.hubbard([INF, 2], U=4, electrons=4), "no number of electrons: give density"),
        (lambda: rc.hubbard(4, U=4, density=1), 'density needs a lattice with "infinite"'),
        (lambda: rc.hubbard(4, U=4, electrons=4, chemical_potential=1), "chemical_potential needs a lattice"),
        (lambda: rc.hubbard(4, U=4), "needs electrons"),
        (lambda: rc.hubbard(INF, U=4, density=2.1), "from 0 to 2"),
        (lambda: rc.spinless_tv(INF, V=4, density=-0.1), "from 0 to 1"),
        (lambda: rc.hubbard(INF, U=4, density="1"), "density must be a finite real number"),
        (lambda: rc.hubbard(INF, U=4, chemical_potential=math.nan), "chemical_potential must be a finite"),
        (lambda: rc.hubbard([math.inf], U=4, density=1), 'is written "infinite"'),
        (lambda: rc.hubbard(INF, U=4, density=1, twist=0.5), "that axis is open, infinite"),
        (lambda: rc.hubbard([INF, 2], U=4, density=1, boundary=INF), "unknown boundary"),
        (lambda: rc.hubbard(INF, U=4, density=1, lattice="kagome"), "has 2 axes"),
        (lambda: CHAIN.with_electrons(2), "a number of electrons has no meaning"),
        (lambda: CHAIN.with_symmetry(rc.Symmetry([[0]])), "a declared symmetry has no meaning"),
        (lambda: CHAIN.with_hamiltonian(rc.number(0)), "must be the same in every cell"),
        (lambda: CHAIN.with_hamiltonian(rc.SPIN_SQUARED), "infinite range"),
        (lambda: CHAIN.with_hamiltonian(rc.sum_over([i, j], rc.number(i, rc.UP))), "the sum over j is infinite"),
        (lambda: CHAIN.with_hamiltonian(rc.number(p)), "free indices"),
        (lambda: CHAIN.with_hamiltonian(rc.sum_over(p, rc.create(p) * rc.annihilate(p + 1))), "not Hermitian"),
        (lambda: CHAIN.with_hamiltonian(rc.sum_over(p, rc.create(p) + rc.annihilate(p))), "number of particles"),
        (lambda: CHAIN.with_hamiltonian(rc.sum_over(p, rc.number(p) * rc.number(p + 1) * rc.number(p + 2))), "3-body"),
        (lambda: CHAIN.with_hamiltonian(rc.sum_over(p, rc.number(p - (1, 0)))), "each of the 1 axes"),
        (lambda: CHAIN.with_hamiltonian(rc.sum_over(p, rc.number(p + 10**6))), "extends too far"),
        (lambda: CHAIN.with_hamiltonian(rc.one_body(np.eye(4))), "runs over the orbitals of one cell"),
        (lambda: rc.pairing([0, 1], electrons=2, g=1).with_hamiltonian(rc.PARTICLE_NUMBER), "needs a lattice"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(rc.InputError, match=message):
        build()
