"""The blocks of a set of rows against matrices in Fock space, for a thermal state of a small lattice."""

import itertools
from functools import reduce

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import rdmcvx as rc
from rdmcvx.growth import task_for
from rdmcvx.growth.certificate import judge
from rdmcvx.growth.irreps import standard_basis
from rdmcvx.growth.negative_part import NegativePart
from rdmcvx.growth.program import RowProgram
from rdmcvx.growth.scaled import ScaledRowProgram, Scaling
from rdmcvx.growth.selection import Selection
from rdmcvx.growth.spin import multiplets
from rdmcvx.growth.splitting import Splitting
from rdmcvx.sdp.kernels.single_precision import single_eigh
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.systems import data_of
from rdmcvx.systems.periodic import periodic_form

TRIANGLE = rc.hubbard(3, electrons=3, U=3)
SYSTEMS = {
    "square": rc.hubbard(4, electrons=4, U=3),
    "flux": rc.hubbard(3, electrons=3, U=3, twist=0.7),
    "spinless": rc.spinless_tv(6, electrons=3, V=1.5),
    "field": TRIANGLE.with_hamiltonian(TRIANGLE.hamiltonian + 0.4 * rc.SPIN_Z),
}


class FockSpace:
    """Operators as matrices, by the Jordan-Wigner transformation."""

    def __init__(self, task):
        self.alphabet = task.space.alphabet
        self.sites = task.space.crystal.orbitals
        modes = self.alphabet.annihilators
        self.parity = reduce(np.matmul, [np.eye(len(a)) - 2 * a.T @ a for a in modes])
        self.one = sp.eye_array(len(self.parity) ** self.sites, format="csr")
        self.known = {}
        self.hamiltonian = sum(self.term(term) for term in task.space.on_sites(task.terms))
        number = sum(self.on(site, a.T @ a, False) for site in range(self.sites) for a in modes)
        self.state = scipy.linalg.expm(-0.6 * (self.hamiltonian - 1.1 * number).toarray())
        self.state /= np.trace(self.state)

    def on(self, site, matrix, is_odd):
        key = (site, matrix.tobytes(), is_odd)
        if key not in self.known:
            one = np.eye(len(matrix))
            factors = [self.parity if is_odd else one] * site + [matrix] + [one] * (self.sites - site - 1)
            self.known[key] = sp.csr_array(reduce(np.kron, factors))
        return self.known[key]

    def term(self, term):
        product = term.coefficient * self.one
        for ladder in term.ladders:
            mode = self.alphabet.annihilators[ladder.spin]
            product = product @ self.on(ladder.orbital, mode.T if ladder.creates else mode, True)
        return product

    def coupled(self, letters, sites, spin):
        """The highest component of each coupling of a word, as dense matrices."""
        choices = [
            [self.on(site, matrix, self.alphabet.is_odd[letter]) for matrix in self.alphabet.components[letter]]
            for letter, site in zip(letters, sites, strict=True)
            if letter != self.alphabet.identity
        ]
        legs = tuple(int(leg) for leg in self.alphabet.spin[letters] if leg)
        products = [reduce(lambda a, b: a @ b, factors, self.one) for factors in itertools.product(*choices)]
        return [sum(x * each for x, each in zip(row, products, strict=True)) for row in multiplets(legs, spin)[:, 0]]

    def mean(self, operator):
        return operator.multiply(self.state.T).sum()

    def variables(self, table):
        words = zip(table.words.letters.T, table.words.sites.T, strict=True)
        values = np.array([self.mean(singlet) for word in words for singlet in self.coupled(*word, 0)])
        return np.concatenate([values.real, values.imag]) if table.is_complex else values.real


def grown_program(system):
    """A program with rows of up to four letters and random weights, and its system as matrices."""
    task = task_for(periodic_form(data_of(system)))
    selection = Selection(task)
    random = np.random.default_rng(5)
    for _ in range(2):
        selection.learn(random.random(selection.rows.size) ** 4, np.ones(selection.rows.size))
        selection.accept(selection.choice(selection.proposal(), 1.3))
    return RowProgram(selection.rows, task, Workers()), FockSpace(task)


@pytest.fixture(scope="module", params=SYSTEMS)
def case(request):
    program, fock = grown_program(SYSTEMS[request.param])
    return program, fock, fock.variables(program.table)


def test_blocks_have_the_spectrum_of_the_explicit_gram_matrix(case):
    program, fock, y = case
    root = scipy.linalg.sqrtm(fock.state)
    images = program.task.space.crystal.window.images
    assert max(sector.orbits.words.lengths(fock.alphabet).max() for sector in program.sectors) >= 3
    for sector in program.sectors:
        words = sector.orbits.words
        rows = [
            sp.csr_array(row @ root * (abs(row @ root) > 1e-14)).reshape(1, -1)
            for letters, sites in zip(words.letters.T, words.sites.T, strict=True)
            for image in images
            for row in fock.coupled(letters, image[sites], sector.spin)
        ]
        vectors = sp.vstack(rows, format="csr")
        expected = np.linalg.eigvalsh((vectors.conj() @ vectors.T).toarray())
        found = []
        for block, matrix in zip(sector.blocks, sector.to_blocks(sector.forms @ y), strict=True):
            found += [*np.linalg.eigvalsh(matrix) / block.factor] * block.irrep.copies
        found += [0.0] * (len(expected) - len(found))
        assert np.sort(found) == pytest.approx(expected, abs=1e-9)


def test_the_cost_and_other_means_are_those_of_the_state(case):
    program, fock, y = case
    task = program.task
    assert program.cost @ y == pytest.approx(fock.mean(fock.hamiltonian))
    operators = [[term] for term in task.terms] + [equality.terms for equality in task.equalities]
    expected = [sum(fock.mean(fock.term(term)) for term in task.space.on_sites(terms)) for terms in operators]
    assert program.expectations(operators, y) == pytest.approx(expected)
    assert (np.abs(y) <= program.table.limits + 1e-12).all()


def test_the_adjoint_and_the_least_squares_belong_to_the_map(case):
    program, _, _ = case
    rows = ScaledRowProgram(program, Workers(), Scaling(program.rows.weights, 0.2), np.float64, box_share=0.1)
    random = np.random.default_rng(2)
    first, second = random.normal(size=(2, program.table.variables))
    assert np.vdot(rows.apply(first), rows.apply(second)).real == pytest.approx(
        first @ rows.adjoint(rows.apply(second))
    )
    free = rows.obeying_equalities(first) - rows.obeying_equalities(np.zeros_like(first))
    solved = rows.solve_normal(rows.adjoint(rows.apply(free)), steps=500, reduction=1e-12)
    assert rows.apply(solved) == pytest.approx(rows.apply(free), abs=1e-7)


def test_the_dual_avoids_a_row_with_a_toll_until_that_is_lifted():
    task = task_for(periodic_form(data_of(rc.hubbard("infinite", density=1, U=4))))
    program = RowProgram(Selection(task).rows, task, Workers())

    def solved(splitting):
        for _ in range(200):
            splitting.step()
        return splitting

    free = solved(Splitting(program, Workers()))
    weights, _ = free.weights()
    heaviest = weights.argmax()
    tolled = solved(Splitting(program, Workers(), tolls=1.0 * (weights == weights[heaviest])))
    assert tolled.weights()[0][heaviest] < 0.2 * weights[heaviest]
    assert program.cost @ tolled.y < program.cost @ free.y
    assert program.cost @ solved(tolled.settled()).y == pytest.approx(program.cost @ free.y, abs=1e-3)


@pytest.mark.parametrize("name", SYSTEMS)
def test_any_factors_give_a_bound(name):
    system = SYSTEMS[name]
    task = task_for(periodic_form(data_of(system)))
    program = RowProgram(Selection(task).rows, task, Workers())
    exact = rc.ground_state(system, spin="free").energy
    random = np.random.default_rng(3)
    for size in (0.0, 0.03, 1.0, np.nan):
        factors = {sector.name_of(b): size * random.normal(size=(b.order, 2)) for sector, b in program.blocks()}
        assert judge(program, factors, np.zeros(0)).lower_bound <= exact


@pytest.mark.parametrize(("order", "dtype"), [(5, np.float32), (70, np.float32), (70, np.complex64)])
def test_single_precision_eigenvectors_rebuild_their_matrix(order, dtype):
    random = np.random.default_rng(order)
    half = random.normal(size=(order, order)) + (
        1j * random.normal(size=(order, order)) if dtype == np.complex64 else 0
    )
    matrix = (half + half.conj().T).astype(dtype)
    values, vectors = single_eigh(matrix)
    assert values == pytest.approx(np.linalg.eigvalsh(half + half.conj().T), abs=1e-4)
    assert (vectors * values) @ vectors.conj().T == pytest.approx(matrix, abs=1e-4)


@pytest.mark.parametrize("phase", [1, 1j])
def test_the_negative_part_is_followed_to_first_order(phase):
    random = np.random.default_rng(0)
    halves = random.normal(size=(2, 160, 160)) + phase * random.normal(size=(2, 160, 160))
    matrix, change = (halves + halves.conj().transpose(0, 2, 1)).astype(np.result_type(np.float32, phase))
    follower = NegativePart()
    follower(matrix)
    before = follower(matrix)
    moved = matrix + change / 300
    values, vectors = np.linalg.eigh(moved)
    exact = (vectors * np.maximum(-values, 0)) @ vectors.conj().T
    assert np.linalg.norm(follower(moved) - exact) < 0.01 * np.linalg.norm(before - exact)


def test_a_standard_basis_depends_on_the_span_alone():
    random = np.random.default_rng(1)
    columns = np.linalg.qr(random.normal(size=(7, 3)))[0]
    turned = columns @ np.linalg.qr(random.normal(size=(3, 3)))[0]
    basis = standard_basis(columns)
    assert standard_basis(turned) == pytest.approx(basis)
    assert basis @ basis.T == pytest.approx(columns @ columns.T)
