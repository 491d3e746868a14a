"""Products of creators coupled to multiplets. The coupling coefficients come from the raising operators."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import component_eigh, identity, pruned, row_norms
from rdmcvx.symmetry.frames import Frame


def highest_weights(raisings: Sequence[sp.csr_array], size: int) -> sp.csr_array:
    """Orthonormal rows v with v @ R = 0 for each raising operator R."""
    if not raisings:
        return identity(size)
    # The other eigenvalues, j(j + 1) - m(m + 1), are at least 1.
    return component_eigh(sum(matrix @ matrix.T for matrix in raisings), between=(-1, 0.5))[1]


def leading_columns(rows: sp.csr_array) -> np.ndarray:
    """A column in which each row is not zero."""
    return rows.indices[rows.indptr[:-1]]


def number_rows(table: np.ndarray) -> np.ndarray:
    """Number the rows of an integer table from 0 so that equal rows share a number."""
    numbers = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        shifted = column - column.min(initial=0)
        numbers = np.unique(numbers * (shifted.max(initial=0) + 1) + shifted, return_inverse=True)[1]
    return numbers


class Multiplets:
    """The k-particle states of a frame, grouped into multiplets of its angular momenta.

    An invariant k-particle matrix is sum y[i, j] sum_m |i m><j m| over multiplets i, j of one `irrep`.
    `states[A, n]` is the weight of the tuple A in state n, which belongs to `multiplet[n]`; states share a `member`
    number when they share their irrep and m.
    """

    def __init__(self, frame: Frame, rank: int) -> None:
        labels = frame.tuple_labels(rank)
        self.highest = highest_weights([raising.on_creators(rank) for raising in frame.raisings], len(labels))
        weights = labels[leading_columns(self.highest)]
        self.count, self.irrep = len(weights), number_rows(weights)

        states, self.multiplet, self.member = self.highest, np.arange(self.count), self.irrep
        for column, label in enumerate(frame.labels):
            if label.raising is None:
                continue
            lowering = sp.csr_array(label.raising.on_creators(rank).T)
            steps = weights[self.multiplet, column]
            layer, origin = states, np.arange(len(steps))
            layers = [(layer, origin, 0)]
            for step in range(1, steps.max(initial=0) + 1):
                alive = np.flatnonzero(steps[origin] >= step)
                layer, origin = layer[alive] @ lowering, origin[alive]
                layer = pruned(sp.diags_array(1 / row_norms(layer)) @ layer)
                layers.append((layer, origin, step))
            states = sp.vstack([layer for layer, _, _ in layers], format="csr")
            self.multiplet = np.concatenate([self.multiplet[origin] for _, origin, _ in layers])
            self.member = np.concatenate([self.member[origin] * len(layers) + step for _, origin, step in layers])
        self.member = np.unique(self.member, return_inverse=True)[1]
        self.states = sp.csr_array(states.T)
        self.dimension = np.bincount(self.multiplet, minlength=self.count)
