"""Operators as explicit Jordan-Wigner matrices: an oracle that shares no algebra with the library."""

import itertools
from functools import cache, reduce

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import terms_of


@cache
def annihilators(modes):
    lower, sign, one = np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1]), np.eye(2)
    strings = ([sign] * mode + [lower] + [one] * (modes - mode - 1) for mode in range(modes))
    return [sp.csr_array(reduce(sp.kron, string)) for string in strings]


@cache
def creators(modes):
    return [sp.csr_array(matrix.T) for matrix in annihilators(modes)]


def with_particles(modes, count):
    """The Fock states that hold `count` particles."""
    return np.array([state for state in range(2**modes) if state.bit_count() == count])


def apply(operator, space, vectors, values=None):
    """operator @ vectors, with `values` for its free symbols."""
    total = np.zeros(vectors.shape)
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
                image = vectors
                for creates, orbital, spin in reversed(term.ladders):
                    ladders = creators(space.modes) if creates else annihilators(space.modes)
                    image = ladders[_read(space, bound, orbital, spin)] @ image
                total += weight * image
    return total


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
    return apply(operator, space, np.eye(2**space.modes)[:, states])[states]
