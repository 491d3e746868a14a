"""Explicit matrices on Fock space, and random complex input. Nothing here uses the code under test."""

import functools
import itertools

import numpy as np

from tests.fock import annihilators


class Fock:
    """The Jordan-Wigner matrices of a few modes."""

    def __init__(self, modes):
        self.a = np.array([matrix.toarray() for matrix in annihilators(modes)])
        self.c = self.a.transpose(0, 2, 1)
        self.counts = np.diag(np.einsum("pij,pjk->ik", self.c, self.a))

    def hamiltonian(self, h, eri):
        """From integrals over the modes, in chemists' notation."""
        hops = self.c[:, None] @ self.a
        products = (hops @ np.tensordot(eri, hops, 2)).sum(axis=(0, 1))
        return np.tensordot(h - np.einsum("pqqs->ps", eri) / 2, hops, 2) + products / 2

    def lowest(self, matrix, particles):
        inside = np.flatnonzero(self.counts == particles)
        values, vectors = np.linalg.eigh(matrix[np.ix_(inside, inside)])
        state = np.zeros(len(matrix), dtype=complex)
        state[inside] = vectors[:, 0]
        return values[0], state

    def moments(self, state, rank):
        """Between rising tuples, in the order of their last mode."""
        tuples = sorted(itertools.combinations(range(len(self.a)), rank), key=lambda modes: modes[::-1])
        lost = np.array([functools.reduce(lambda vector, p: self.a[p] @ vector, modes, state) for modes in tuples])
        return lost.conj() @ lost.T

    def rdms(self, state):
        """In PySCF's convention."""
        one = self.a @ state
        two = np.einsum("sij,qj->qsi", self.a, one)
        return np.einsum("qi,pi->pq", one.conj(), one), np.einsum("pri,qsi->pqrs", two.conj(), two)


fock = Fock(6)


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def integrals(size, seed=0):
    """A random complex h and (ij|kl) for so many orbitals."""
    h, eri = noise(seed, size, size), noise(seed + 1, *[size] * 4) / 8
    eri = eri + eri.transpose(2, 3, 0, 1)
    return h + h.conj().T, eri + eri.transpose(1, 0, 3, 2).conj()
