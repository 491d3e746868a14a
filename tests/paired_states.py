"""Seniority-zero energies by routes that share nothing with the library."""

import itertools

import numpy as np


def random_integrals(orbitals, seed=0):
    """h and (ij|kl) without any symmetry but that of real orbitals."""
    random = np.random.default_rng(seed)
    h = random.normal(size=(orbitals, orbitals))
    factors = random.normal(size=(2 * orbitals, orbitals, orbitals)) / orbitals
    factors += factors.transpose(0, 2, 1)
    return (h + h.T) / 4, np.einsum("xij,xkl->ijkl", factors, factors)


def pair_integrals(h, eri):
    """The energy of a pair, the repulsion of two pairs, and the amplitude with which a pair hops."""
    coulomb = np.einsum("iijj->ij", eri)
    exchange = np.einsum("ijij->ij", eri)
    apart = 1 - np.eye(len(h))
    return 2 * h.diagonal() + coulomb.diagonal(), (4 * coulomb - 2 * exchange) * apart, exchange * apart


def doci_energy(h, eri, electrons):
    """The lowest eigenvalue among the determinants of doubly occupied orbitals."""
    alone, repulsion, hopping = pair_integrals(h, eri)
    determinants = list(itertools.combinations(range(len(h)), electrons // 2))
    matrix = np.zeros((len(determinants),) * 2)
    for (row, left), (column, right) in itertools.product(enumerate(determinants), repeat=2):
        moved = tuple(set(left) ^ set(right))
        if not moved:
            matrix[row, row] = alone[list(left)].sum() + repulsion[np.ix_(left, left)].sum() / 2
        elif len(moved) == 2:
            matrix[row, column] = hopping[moved]
    return np.linalg.eigvalsh(matrix)[0]
