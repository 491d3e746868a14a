r"""Products of creators coupled to multiplets of SU(2) and SO(3).

No table of Clebsch-Gordan coefficients is used. The top of a multiplet is whatever the raising operator annihilates,
and the lowering operator gives its other members. That covers spin, orbital angular momentum and repeated indices.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra.terms import Shape
from rdmcvx.joins import number_rows
from rdmcvx.linalg import component_eigh, identity, leading_columns, pruned, row_norms
from rdmcvx.symmetry.action import Action
from rdmcvx.symmetry.basis import ModeBasis

# J- J+ has the eigenvalues j (j + 1) - m (m + 1), which are 0 or at least 1. This range holds only the zeros.
_AROUND_ZERO = (-1, 0.5)


def highest_weights(raisings: Sequence[sp.csr_array], size: int) -> sp.csr_array:
    """Orthonormal rows v that span the solutions of v @ R = 0 for all raising operators R, of the order `size`."""
    if not raisings:
        return identity(size)
    return component_eigh(sum(matrix @ matrix.T for matrix in raisings), between=_AROUND_ZERO).vectors


class _States(NamedTuple):
    """Coupled states as rows over the tuples, with the `multiplet` and the `member` of each, as in `Multiplets`."""

    vectors: sp.csr_array
    multiplet: np.ndarray
    member: np.ndarray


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
        self.highest = highest_weights(list(raisings.values()), len(labels))
        top_labels = labels[leading_columns(self.highest)]
        self.count = len(top_labels)
        self.irrep = number_rows(top_labels)

        states = _States(self.highest, np.arange(self.count), self.irrep)
        for column, raising in raisings.items():
            states = _with_lowered_states(states, sp.csr_array(raising.T), twice_j=top_labels[:, column])
        self.states = sp.csr_array(states.vectors.T)
        self.multiplet = states.multiplet
        _, self.member = np.unique(states.member, return_inverse=True)
        self.dimension = np.bincount(self.multiplet, minlength=self.count)


def _raising_operators(basis: ModeBasis) -> list[tuple[int, Action]]:
    """Each with the position of its quantum number."""
    return [(column, number.raising) for column, number in enumerate(basis.quantum_numbers) if number.raising]


def _on_monomials(generator: Action, shape: Shape) -> sp.csr_array:
    """[K, C A] = [K, C] A + C [K, A] for all products of creators C and annihilators A."""
    return sp.kronsum(generator.on_annihilators(shape.annihilators), generator.on_creators(shape.creators), "csr")


def _with_lowered_states(tops: _States, lowering: sp.csr_array, twice_j: np.ndarray) -> _States:
    """Some states with m = j, followed by those with m = j - 1, and so on. `twice_j` is given for each multiplet."""
    steps_down = twice_j[tops.multiplet]
    layer_count = steps_down.max(initial=0) + 1
    layers = [_States(tops.vectors, tops.multiplet, tops.member * layer_count)]
    for step in range(1, layer_count):
        above = layers[-1]
        goes_on = np.flatnonzero(twice_j[above.multiplet] >= step)
        lowered = above.vectors[goes_on] @ lowering
        normalised = pruned(sp.diags_array(1 / row_norms(lowered)) @ lowered)
        layers.append(_States(normalised, above.multiplet[goes_on], above.member[goes_on] + 1))
    return _States(
        sp.vstack([layer.vectors for layer in layers], format="csr"),
        np.concatenate([layer.multiplet for layer in layers]),
        np.concatenate([layer.member for layer in layers]),
    )
