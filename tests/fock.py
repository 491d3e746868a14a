"""Operators as explicit Jordan-Wigner matrices: an oracle that shares no algebra with the library."""

import itertools
from functools import cache, partial, reduce

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import terms_of, words


@cache
def annihilators(modes):
    lower, sign, one = np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1]), np.eye(2)
    strings = ([sign] * mode + [lower] + [one] * (modes - mode - 1) for mode in range(modes))
    return [sp.csr_array(reduce(partial(sp.kron, format="csr"), string)) for string in strings]


@cache
def creators(modes):
    return [sp.csr_array(matrix.T) for matrix in annihilators(modes)]


def with_particles(modes, count):
    """The Fock states that hold `count` particles."""
    return np.array([state for state in range(2**modes) if state.bit_count() == count])


def products(operator, space, values=None):
    """The operator written out, as pairs (weight, ladders). A ladder is (creates, mode), and the first acts first."""
    for term in terms_of(operator):
        arrays = []
        for entries, _ in term.factors:
            arrays.append(np.zeros(entries.shape))
            arrays[-1][entries.where] = entries.values
        for summed in itertools.product(*(range(slot.extent(space)) for slot in term.summed)):
            bound = (values or {}) | dict(zip(term.summed, summed, strict=True))
            weight = term.coefficient * all(_read(space, bound, a) == _read(space, bound, b) for a, b in term.deltas)
            for array, (_, axes) in zip(arrays, term.factors, strict=True):
                weight *= array[tuple(_read(space, bound, *axis) for axis in axes)]
            if weight:
                yield weight, [(creates, _read(space, bound, *slots)) for creates, *slots in reversed(term.ladders)]


def on_states(ladders, modes, states):
    """Where a product of ladders sends some Fock states, and with which signs (0 where it gives nothing)."""
    signs = np.ones(len(states))
    for creates, mode in ladders:
        targets, factors = _as_permutation(modes, creates, mode)
        signs = signs * factors[states]
        states = targets[states]
    return states, signs


@cache
def _as_permutation(modes, creates, mode):
    """A ladder has at most one entry in each column: its row, and its value."""
    ladder = (creators if creates else annihilators)(modes)[mode].tocoo()
    stored = ladder.data != 0
    targets = np.zeros(2**modes, dtype=int)
    targets[ladder.col[stored]] = ladder.row[stored]
    return targets, ladder.sum(axis=0)


def _read(space, bound, slot, spin=None):
    if spin is not None:
        return _read(space, bound, slot) * space.spins + _read(space, bound, spin)
    if slot.name:
        value = bound[slot.symbol]
    else:
        value = divmod(slot.number, space.spins)[slot.is_spin] if slot.of_mode else slot.number
    return 1 - value if slot.flipped else value


def matrix(operator, space, electrons=None):
    """The dense matrix on all of Fock space, or on the states with so many electrons."""
    states = np.arange(2**space.modes) if electrons is None else with_particles(space.modes, electrons)
    images = np.zeros((2**space.modes, len(states)))
    for weight, ladders in products(operator, space):
        targets, signs = on_states(ladders, space.modes, states)
        images[targets, np.arange(len(states))] += weight * signs
    return images[states]


def of_polynomials(polynomials, count, modes):
    """The sparse matrix on Fock space of each of some numbered operators."""
    states = np.arange(2**modes)
    entries = [[np.zeros((3, 0))] for _ in range(count)]
    for owner, monomial, value in zip(polynomials.owners, polynomials.monomials, polynomials.values, strict=True):
        ladders = zip(words.creates(monomial), words.modes_of(monomial), strict=True)
        targets, signs = on_states([(creates, mode) for creates, mode in ladders if mode >= 0][::-1], modes, states)
        entries[owner].append(np.array([targets, states, value * signs])[:, signs != 0])
    listed = [np.hstack(own) for own in entries]
    return [sp.csr_array((v, (row.astype(int), column.astype(int))), (2**modes,) * 2) for row, column, v in listed]


def sparse_matrix(operator, space):
    """The same as `matrix` on all of Fock space, but sparse."""
    states = np.arange(2**space.modes)
    total = sp.csr_array((len(states), len(states)))
    for weight, ladders in products(operator, space):
        targets, signs = on_states(ladders, space.modes, states)
        total += sp.csr_array((weight * signs, (targets, states)), total.shape)
    return total
