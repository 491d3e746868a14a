"""The real irreducible representations of a small group, from its multiplication table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rdmcvx.linalg import clusters
from rdmcvx.tolerances import COINCIDENT


class Irrep(NamedTuple):
    """A representation by orthogonal matrices that no real subspace reduces.

    Attributes:
        matrices: Shape (elements, dimension, dimension).
        copies: How often the real regular representation holds it: its dimension, or less if it is reducible over C.
    """

    matrices: np.ndarray
    copies: int

    @property
    def dimension(self) -> int:
        return self.matrices.shape[1]


def real_irreps(table: np.ndarray) -> list[Irrep]:
    """One irrep of each kind, for the group in which `table[g, h]` is the product g h.

    Multiplying from the right commutes with multiplying from the left. So the eigenspaces of a generic symmetric
    combination of the former are the irreducible subspaces of the latter.
    """
    order = len(table)
    generic = np.zeros((order, order))
    generic[table, np.arange(order)[:, None]] = np.random.default_rng(0).standard_normal(order)
    values, vectors = np.linalg.eigh(generic + generic.T)
    labels = clusters(values)
    irreps: list[Irrep] = []
    for label in range(labels.max() + 1):
        basis = standard_basis(vectors[:, labels == label])
        matrices = np.einsum("ghs,ht->gst", basis[table], basis)
        _count_copy(irreps, matrices)
    return sorted(irreps, key=lambda irrep: (irrep.dimension, (-_character(irrep.matrices).round(6)).tolist()))


def standard_basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns that depend only on the span of the given ones, and so not on the machine.

    They are fixed generic vectors, projected on that span and orthonormalised in their order.
    """
    generic = np.random.default_rng(0).standard_normal(columns.shape)
    rotation, triangle = np.linalg.qr(columns.T @ generic)
    return columns @ (rotation * np.sign(triangle.diagonal()))


def _count_copy(irreps: list[Irrep], matrices: np.ndarray) -> None:
    for number, known in enumerate(irreps):
        if np.abs(_character(known.matrices) - _character(matrices)).max() < COINCIDENT:
            irreps[number] = known._replace(copies=known.copies + 1)
            return
    irreps.append(Irrep(matrices, 1))


def _character(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("gss->g", matrices)
