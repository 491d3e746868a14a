"""The rows of a Gram matrix, split into the blocks that symmetry leaves distinct.

This is the thesis's "Symmetry adaptation of the 2DM", done numerically for any rows and any group. It yields
combinations of rows only, and computes no entry of the matrix.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rdmcvx.compiler.rows import RowSpace
from rdmcvx.joins import number_rows
from rdmcvx.linalg import adjoint, clusters, component_eigh, identity, leading_columns, pruned
from rdmcvx.symmetry.basis import ModeBasis, NumberKind
from rdmcvx.symmetry.coupling import highest_weights, multiplet_dimensions

# A generic element connects two eigenspaces of one irrep by about 1. Between irreps it leaves the eigenvectors' errors,
# which are large where two eigenvalues are close.
_CONNECTED = 1e-7


class ReducedBlock(NamedTuple):
    """One block of a Gram matrix.

    Attributes:
        name: Its quantum numbers, such as "[S=1,k=3]".
        weight: The number of equal blocks that it stands for.
        combinations: Its rows, as combinations of the declared rows or of the monomials: see `RowSpace.orthonormal`.
    """

    name: str
    weight: int
    combinations: sp.csr_array

    @property
    def size(self) -> int:
        return self.combinations.shape[0]


def reduce_rows(rows: RowSpace, basis: ModeBasis) -> Iterator[list[ReducedBlock]]:
    r"""Split a Gram matrix into the blocks that symmetry leaves.

    In an invariant state, Schur's lemma gives $M = \bigoplus_\lambda M_\lambda \otimes 1_{d_\lambda}$ over the irreps
    $\lambda$ of the rows, so $M \succeq 0$ exactly when every $M_\lambda \succeq 0$. A symmetry is used only if it
    is seen to map the span of the rows onto itself.

    Args:
        rows: The operators that label the matrix.
        basis: The modes that the rows are written in, with the symmetry in those modes.

    Yields:
        The blocks of one sector at a time. They are made of the same declared rows, so they share their entries.
    """
    if rows.dimension:
        yield from Sectors(rows, basis).blocks()


class Sectors:
    """The inequivalent sectors of some rows, of which there must be at least one: the first of each orbit.

    Attributes:
        combinations: The top row of each multiplet, as in `ReducedBlock`, sorted by sector.
        first_rows: Where each inequivalent sector begins among those.
        orders: The number of rows that it has.
        weights: The number of equal blocks that it stands for.
    """

    def __init__(self, rows: RowSpace, basis: ModeBasis) -> None:
        self._rows = rows
        self._basis = basis
        self._multiplets = multiplets = _highest_weight_rows(rows, _conserved_labels(rows, basis), basis)
        self._elements = _represented_elements(rows, multiplets, basis)
        self.combinations = sp.csr_array(multiplets.vectors @ rows.orthonormal)

        sectors = np.arange(len(multiplets.starts) - 1)
        orbits = np.sort(np.column_stack([sectors, *(element.targets for element in self._elements)]), axis=1)
        firsts = np.flatnonzero(orbits[:, 0] == sectors)
        orbit_lengths = 1 + np.count_nonzero(np.diff(orbits[firsts], axis=1), axis=1)
        self.first_rows = multiplets.starts[firsts]
        self.orders = np.diff(multiplets.starts)[firsts]
        self.weights = orbit_lengths * multiplets.dimensions[self.first_rows]

    def name(self, number: int) -> str:
        """The quantum numbers of one inequivalent sector."""
        return _sector_name(self._multiplets, self.first_rows[number], self._rows, self._basis)

    def blocks(self) -> Iterator[list[ReducedBlock]]:
        """The blocks of one sector at a time."""
        for number, first in enumerate(self.first_rows):
            members = slice(first, first + self.orders[number])
            sector = self._multiplets.sector[first]
            stabiliser = [
                e.matrix[members, members] for e in self._elements if e.targets[sector] == sector and e.is_linear
            ]
            whole = ReducedBlock(self.name(number), int(self.weights[number]), self.combinations[members])
            yield _split_by_stabiliser(whole, stabiliser)


# Step 1: quantum numbers. <B+ B'> vanishes unless B and B' change them by the same amounts.


class _Labels(NamedTuple):
    """What each of some rows does to a state.

    Attributes:
        quantum_numbers: Of the shape (rows, quantum numbers): how much it changes each. 0 for one that is not definite.
        particles: How much it changes the particle number. All 0 if that is not definite.
        instance: The instance that it belongs to.
        is_definite: For each quantum number, whether all rows change it by definite amounts.
    """

    quantum_numbers: np.ndarray
    particles: np.ndarray
    instance: np.ndarray
    is_definite: np.ndarray

    def take(self, rows: np.ndarray) -> _Labels:
        return _Labels(self.quantum_numbers[rows], self.particles[rows], self.instance[rows], self.is_definite)

    def sectors(self) -> np.ndarray:
        """A number for each row, which rows with equal labels share."""
        return number_rows(np.column_stack([self.quantum_numbers, self.particles, self.instance]))


def _conserved_labels(rows: RowSpace, basis: ModeBasis) -> _Labels:
    """The labels of the span's vectors. A label is definite if all monomials of each vector agree on it."""
    of_monomials = _monomial_labels(rows, basis)
    vectors = rows.span.vectors
    leading = of_monomials.take(leading_columns(vectors))
    entries = vectors.tocoo()

    is_definite = (of_monomials.quantum_numbers[entries.col] == leading.quantum_numbers[entries.row]).all(axis=0)
    is_finite = np.array([number.modulus > 0 for number in basis.quantum_numbers], dtype=bool)
    if not is_definite[is_finite].all():
        is_definite &= ~is_finite  # The rest of the finite group mixes these, so it is all or none.
    particles = leading.particles
    if not np.array_equal(of_monomials.particles[entries.col], particles[entries.row]):
        particles = np.zeros_like(particles)
    return _Labels(np.where(is_definite, leading.quantum_numbers, 0), particles, leading.instance, is_definite)


def _monomial_labels(rows: RowSpace, basis: ModeBasis) -> _Labels:
    with_particles = np.column_stack([basis.tuple_labels(1), np.ones(basis.space.modes, dtype=np.int64)])
    changes = rows.changes(with_particles)
    all_definite = np.ones(len(basis.quantum_numbers), dtype=bool)
    return _Labels(basis.wrap(changes[:, :-1]), changes[:, -1], rows.column_instances, all_definite)


# Step 2: SU(2) and SO(3). All 2j + 1 members of a multiplet give the same block, so the one with m = j is enough.


@dataclass(frozen=True, eq=False)
class _Multiplets:
    """The top row of each multiplet, sorted by sector.

    Attributes:
        vectors: Of the shape (multiplets, dimension of the span): those rows, in the span's vectors.
        labels: Their labels.
        sector: The number of the sector of each.
        coupled: The positions of the quantum numbers whose multiplets were used. Their labels are 2j.
        dimensions: The number of rows in each multiplet.
    """

    vectors: sp.csr_array
    labels: _Labels
    sector: np.ndarray
    coupled: list[int]
    dimensions: np.ndarray

    @cached_property
    def starts(self) -> np.ndarray:
        """The first multiplet of each sector, and then the number of multiplets."""
        return np.searchsorted(self.sector, np.arange(self.sector[-1] + 2))

    @cached_property
    def mixes_particle_changes(self) -> bool:
        """Whether sectors differ in what they do to the particle number."""
        return bool(np.ptp(self.labels.particles) > 0)


def _highest_weight_rows(rows: RowSpace, labels: _Labels, basis: ModeBasis) -> _Multiplets:
    """The combinations of rows that commute with the raising operators."""
    raisings = _raising_matrices(rows, labels, basis)
    sector_of_row = labels.sectors()
    vectors = highest_weights(list(raisings.values()), sector_of_row)
    dimensions = multiplet_dimensions(vectors, list(raisings.values()), sector_of_row)
    top_labels = labels.take(leading_columns(vectors))
    _, sector = np.unique(sector_of_row[leading_columns(vectors)], return_inverse=True)
    order = np.argsort(sector, kind="stable")
    return _Multiplets(vectors[order], top_labels.take(order), sector[order], list(raisings), dimensions[order])


def _raising_matrices(rows: RowSpace, labels: _Labels, basis: ModeBasis) -> dict[int, sp.csr_array]:
    """The raising operators that leave the span in whole multiplets, by the position of their quantum number."""
    matrices = {}
    for column, number in enumerate(basis.quantum_numbers):
        if not (number.raising and labels.is_definite[column]):
            continue
        # A span that is closed upwards is closed downwards too if its projections are symmetric about zero.
        projections = labels.quantum_numbers[:, column]
        if np.array_equal(np.sort(projections), np.sort(-projections)):
            matrix = rows.represent(number.raising)
            if matrix is not None:
                matrices[column] = matrix
    return matrices


# Step 3: the finite group. Sectors that it maps onto each other, such as the momenta k and -k, give the same block.


class _Element(NamedTuple):
    """An element of the finite group as a `matrix` on the multiplets. It sends sector n to sector `targets[n]`.

    Unless it `is_linear`, the two blocks are complex conjugates, which are positive together.
    """

    matrix: sp.csr_array
    targets: np.ndarray
    is_linear: bool


def _represented_elements(rows: RowSpace, multiplets: _Multiplets, basis: ModeBasis) -> list[_Element]:
    """The elements that keep the span. None are used if one of them tears a sector apart."""
    sector = multiplets.sector
    elements = []
    for action in basis.elements:
        on_span = rows.represent(action)
        if on_span is None:
            continue
        matrix = pruned(action.on_coefficients(multiplets.vectors) @ on_span @ adjoint(multiplets.vectors))
        targets = sector[leading_columns(matrix)][multiplets.starts[:-1]]
        entries = matrix.tocoo()
        if not np.array_equal(sector[entries.col], targets[sector[entries.row]]):
            return []
        elements.append(_Element(matrix, targets, not action.antiunitary))
    return elements


def _sector_name(multiplets: _Multiplets, first: int, rows: RowSpace, basis: ModeBasis) -> str:
    """For example [S=1,k=3], from the sector's `first` multiplet. Values of one kind are joined, as in k=0:2."""
    labels = multiplets.labels
    values: dict[str, list[str]] = defaultdict(list)
    for column in np.flatnonzero(labels.is_definite):
        number = basis.quantum_numbers[column]
        value = labels.quantum_numbers[first, column]
        if number.kind is NumberKind.STATE:
            values[number.kind].append(str(multiplets.sector[first]))
        elif column in multiplets.coupled:
            values[number.kind].append(f"{value / 2:g}")
        else:
            values[f"2{number.kind}z" if number.raising else number.kind].append(f"{value:g}")
    if multiplets.mixes_particle_changes:
        values["N"] = [f"{labels.particles[first]:+d}"]
    for symbol, value in rows.instance_values(labels.instance[first]):
        values[symbol].append(value)
    text = ",".join(f"{symbol}={':'.join(listed)}" for symbol, listed in values.items())
    return f"[{text}]" if text else ""


# Step 4: the irreps of the elements that leave a sector in place, such as the parity at k = 0.


class _IrrepRows(NamedTuple):
    """The orthonormal `vectors` that transform as one chosen row of an irrep of this `dimension`."""

    dimension: int
    vectors: sp.csr_array


def _split_by_stabiliser(whole: ReducedBlock, stabiliser: list[sp.csr_array]) -> list[ReducedBlock]:
    """`stabiliser` has the elements that map a sector onto itself, as matrices on its rows."""
    irreps = _irrep_rows(stabiliser, whole.size)
    blocks = []
    for number, irrep in enumerate(irreps):
        name = f"{whole.name}#{number}" if len(irreps) > 1 else whole.name
        combinations = pruned(irrep.vectors @ whole.combinations, noise=0.0)
        blocks.append(ReducedBlock(name, whole.weight * irrep.dimension, combinations))
    return blocks


def _irrep_rows(elements: Sequence[sp.csr_array], size: int) -> list[_IrrepRows]:
    r"""One row of each irrep of a group of matrices of the order `size`. No character table is needed.

    A generic Hermitian combination of the elements has the form $\bigoplus_\lambda 1 \otimes A_\lambda$, so each of its
    eigenspaces is one row of one irrep. Two eigenspaces belong to one irrep if a second generic combination connects
    them.
    """
    if not elements or size == 1:
        return [_IrrepRows(1, identity(size))]
    first_weights, second_weights = np.random.default_rng(1).normal(size=(2, len(elements)))
    if any(map(np.iscomplexobj, elements)):
        first_weights = first_weights * np.exp(1j * np.random.default_rng(2).uniform(0, 2 * np.pi, len(elements)))
    first = _combination(elements, first_weights)
    eigenvalues, vectors = component_eigh(first + adjoint(first))
    eigenspace = clusters(eigenvalues)

    links = pruned(vectors @ _combination(elements, second_weights) @ adjoint(vectors), _CONNECTED).tocoo()
    count = eigenspace.max() + 1
    graph = sp.csr_array((np.ones(links.nnz), (eigenspace[links.row], eigenspace[links.col])), shape=(count, count))
    _, irrep = connected_components(graph, directed=False)
    _, representatives, dimensions = np.unique(irrep, return_index=True, return_counts=True)
    return [
        _IrrepRows(int(dimension), vectors[np.flatnonzero(eigenspace == representative)])
        for representative, dimension in zip(representatives, dimensions, strict=True)
    ]


def _combination(elements: Sequence[sp.csr_array], weights: np.ndarray) -> sp.csr_array:
    """A weighted sum, scaled so that its eigenvalues are about 1 whatever the order of the group."""
    return sum(weight * element for weight, element in zip(weights, elements, strict=True)) / len(elements) ** 0.5
