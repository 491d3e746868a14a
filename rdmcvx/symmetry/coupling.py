r"""Products of creators coupled to multiplets of SU(2) and SO(3).

No table of Clebsch-Gordan coefficients is used. The top of a multiplet is whatever the raising operator annihilates,
and the lowering operator gives its other members. That covers spin, orbital angular momentum and repeated indices.

A raising operator may be a sum of several that commute, such as those of each orbital's own spin. Its terms then change
the quantum numbers in different ways, so they are told apart by the sector that they lead to.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra.terms import Shape
from rdmcvx.joins import number_rows
from rdmcvx.linalg import adjoint, component_eigh, divided_rows, identity, leading_columns, pruned, row_norms
from rdmcvx.symmetry.action import Action
from rdmcvx.symmetry.basis import ModeBasis

# J- J+ has the eigenvalues j (j + 1) - m (m + 1), which are 0 or at least 1. This range holds only the zeros.
_AROUND_ZERO = (-1, 0.5)
# For the same reason, a lowered state vanishes or has a norm of at least 1.
_LEAST_LOWERED_NORM = 0.5


def highest_weights(raisings: Sequence[sp.csr_array], sector: np.ndarray) -> sp.csr_array:
    """Orthonormal rows v, each within one `sector`, that span the solutions of v @ R = 0 for all raising operators."""
    if not raisings:
        return identity(len(sector))
    products = sp.coo_array(sum(matrix @ adjoint(matrix) for matrix in raisings))
    products.data[sector[products.row] != sector[products.col]] = 0
    return component_eigh(products, between=_AROUND_ZERO).vectors


def multiplet_dimensions(tops: sp.csr_array, raisings: Sequence[sp.csr_array], sector: np.ndarray) -> np.ndarray:
    """The product of 2 j + 1 over all angular momenta, for some highest weights. J- gives each the squared norm 2 j."""
    dimensions = np.ones(tops.shape[0], dtype=np.int64)
    for raising in raisings:
        lowered, top = _split_by_sector(tops @ adjoint(raising), np.arange(len(dimensions)), sector)
        np.multiply.at(dimensions, top, np.rint(row_norms(lowered) ** 2).astype(np.int64) + 1)
    return dimensions


class _States(NamedTuple):
    """Coupled states as rows over the tuples, with the `multiplet` of each."""

    vectors: sp.csr_array
    multiplet: np.ndarray


class Multiplets:
    r"""Products of ladders, coupled to multiplets $|i m\rangle$ of all the angular momenta of a basis.

    By the Wigner-Eckart theorem, an invariant matrix between them is $\sum_{ij} y_{ij} \sum_m |i m\rangle\langle j m|$,
    where the multiplets $i$ and $j$ have one irrep. Without SU(2) and SO(3), each tuple is a multiplet by itself.

    Attributes:
        count: The number of multiplets.
        highest: Of the shape (count, tuples): the top state of each multiplet.
        irrep: For each multiplet, a number that those with the same quantum numbers share.
        dimension: For each multiplet, the number of its states.
        states: Of the shape (tuples, states): the coupling coefficients. The matrix is orthogonal.
        multiplet: For each state, the multiplet that it belongs to.
        member: For each state, a number that those with the same irrep and the same $m$ share.
    """

    @classmethod
    def of_particles(cls, basis: ModeBasis, rank: int) -> Multiplets:
        """The states of `rank` particles, which are the tuples of creators."""
        raisings = {column: raising.on_creators(rank) for column, raising in _raising_operators(basis)}
        return cls(basis.tuple_labels(rank), raisings)

    @classmethod
    def of_monomials(cls, basis: ModeBasis, shapes: Sequence[Shape]) -> Multiplets:
        """All monomials of some shapes, one shape after another. Within each, the annihilators count fastest."""
        labels = []
        for creators, annihilators in shapes:
            changes = basis.tuple_labels(creators)[:, None] - basis.tuple_labels(annihilators)
            changes = basis.wrap(changes.reshape(changes.shape[0] * changes.shape[1], -1))
            labels.append(np.column_stack([changes, np.full(len(changes), creators - annihilators)]))
        raisings = {
            column: pruned(sp.block_diag([_on_monomials(raising, shape) for shape in shapes]))
            for column, raising in _raising_operators(basis)
        }
        return cls(np.vstack(labels), raisings)

    def __init__(self, labels: np.ndarray, raisings: dict[int, sp.csr_array]) -> None:
        """`labels` has the quantum numbers of each tuple, and `raisings` an operator for some of its columns."""
        sector = number_rows(labels)
        self.highest = highest_weights(list(raisings.values()), sector)
        _, self.irrep = np.unique(sector[leading_columns(self.highest)], return_inverse=True)
        self.count = len(self.irrep)

        states = _States(self.highest, np.arange(self.count))
        for raising in raisings.values():
            states = _with_lowered_states(states, sp.csr_array(raising.T), sector)
        self.states = sp.csr_array(states.vectors.T)
        self.multiplet = states.multiplet
        sector_of_state = sector[leading_columns(states.vectors)]
        self.member = number_rows(np.column_stack([self.irrep[self.multiplet], -sector_of_state]))
        self.dimension = np.bincount(self.multiplet, minlength=self.count)


def _raising_operators(basis: ModeBasis) -> list[tuple[int, Action]]:
    """Each with the position of its quantum number."""
    return [(column, number.raising) for column, number in enumerate(basis.quantum_numbers) if number.raising]


def _on_monomials(generator: Action, shape: Shape) -> sp.csr_array:
    """[K, C A] = [K, C] A + C [K, A] for all products of creators C and annihilators A."""
    return sp.kronsum(generator.on_annihilators(shape.annihilators), generator.on_creators(shape.creators), "csr")


def _with_lowered_states(tops: _States, lowering: sp.csr_array, sector: np.ndarray) -> _States:
    """Some states with m = j, followed by those with m = j - 1, and so on."""
    layers = [tops]
    while len(layers[-1].multiplet):
        lowered, multiplet = _split_by_sector(layers[-1].vectors @ lowering, layers[-1].multiplet, sector)
        norms = row_norms(lowered)
        goes_on = np.flatnonzero(norms > _LEAST_LOWERED_NORM)
        layers.append(_States(pruned(divided_rows(lowered, norms)[goes_on]), multiplet[goes_on]))
    vectors = sp.vstack([layer.vectors for layer in layers], format="csr")
    return _States(vectors, np.concatenate([layer.multiplet for layer in layers]))


def _split_by_sector(vectors: sp.sparray, multiplet: np.ndarray, sector: np.ndarray) -> _States:
    """The parts of some states in each sector. A multiplet has one state in a sector, so its parts there are added."""
    entries = vectors.tocoo()
    keys, part = np.unique(multiplet[entries.row] * len(sector) + sector[entries.col], return_inverse=True)
    parts = sp.csr_array((entries.data, (part, entries.col)), shape=(len(keys), len(sector)))
    return _States(parts, keys // max(len(sector), 1))
