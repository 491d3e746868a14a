r"""Blocks that are too large to store, given as operators.

A block of order $n^3$ whose entries are linear in $n^4$ variables repeats itself. It is a sum of copies of a few
small symmetric matrices $M_c$, the *cores*:

$$Z = \sum_{c, s} L_{cs}^T M_c L_{cs}.$$

The *spectator* $s$ numbers the copies of one core. The sparse matrices $L_{cs}$ do not depend on the variables, and
only the cores do. So a product $Z V$ takes one dense product for each core, and $Z$ itself is never needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import require_memory
from rdmcvx.joins import matching_pairs, ragged
from rdmcvx.linalg import pruned
from rdmcvx.sdp.program.conic import Block

# Forming a block holds it densely, and the sparse products that it is made from.
_BYTES_PER_FORMED_ENTRY = 16


class CoreStack(NamedTuple):
    r"""Some `cores` of one shape.

    With `columns` = 0, a core is any symmetric matrix of order `rows`, packed as a `Block` is. Otherwise it is
    $\begin{pmatrix} 0 & F \\ F^T & 0 \end{pmatrix}$ with $F$ of the shape (rows, columns). It is packed as
    $\sqrt 2 F$, by rows.
    """

    cores: int
    rows: int
    columns: int = 0

    @property
    def order(self) -> int:
        return self.rows + self.columns

    @property
    def core_length(self) -> int:
        """The number of packed entries of one core."""
        return self.rows * self.columns or self.rows * (self.rows + 1) // 2


class Incidence(NamedTuple):
    """The non-zero entries of the L of one block: L[core, spectator][position, row] = value, as five arrays."""

    core: np.ndarray
    spectator: np.ndarray
    position: np.ndarray
    row: np.ndarray
    value: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Incidence]) -> Incidence:
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    @classmethod
    def of_copies(cls, core: int, spectator: np.ndarray, position: np.ndarray, matrix: sp.coo_array) -> Incidence:
        """Entries of a single core, whose rows and values are the columns and the data of `matrix`."""
        return cls(np.full(matrix.nnz, core), spectator, position, matrix.col, matrix.data)

    def after(self, earlier_cores: int) -> Incidence:
        """The same entries, when some other cores have been put in front."""
        return self._replace(core=self.core + earlier_cores)

    def copies(self) -> np.ndarray:
        """For each entry, a number that those with the same core and spectator share."""
        return self.core.astype(np.int64) * (self.spectator.max(initial=0) + 1) + self.spectator


class Cores:
    """Where the entries of all cores lie in one packed vector.

    Attributes:
        stacks: The shapes. Cores are numbered through all stacks.
        count: The number of cores.
        rows: For each core, that of its stack.
        columns: Likewise.
        starts: The first packed entry of each core, and then the length of the vector.
    """

    def __init__(self, stacks: Sequence[CoreStack]) -> None:
        self.stacks = tuple(stacks)
        counts = np.array([stack.cores for stack in stacks], dtype=np.int64)
        self.count = int(counts.sum())
        self.rows = np.repeat([stack.rows for stack in stacks], counts).astype(np.int64)
        self.columns = np.repeat([stack.columns for stack in stacks], counts).astype(np.int64)
        lengths = np.repeat([stack.core_length for stack in stacks], counts).astype(np.int64)
        self.starts = np.concatenate([[0], np.cumsum(lengths)])

    def packed_entry(self, core: np.ndarray, p: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The index and the factor with which M_core[p, q] is factor * packed[index], for entries that are stored."""
        low = np.minimum(p, q).astype(np.int64)
        high = np.maximum(p, q)
        rows = self.rows[core]
        columns = self.columns[core]
        in_triangle = low * rows - low * (low + 1) // 2 + high
        in_rectangle = low * columns + high - rows
        index = self.starts[core] + np.where(columns > 0, in_rectangle, in_triangle)
        return index, np.where(p == q, 1.0, np.sqrt(0.5))

    def entry_map(self, incidence: Incidence, order: int, diagonal_only: bool = False) -> sp.csr_array:
        """The matrix that takes the packed cores to the packed block, or to its diagonal."""
        within = incidence.copies() * order + incidence.row if diagonal_only else incidence.copies()
        is_column = incidence.position >= self.rows[incidence.core]
        is_rectangle = self.columns[incidence.core] > 0
        # In a rectangle, rows meet only columns.
        a, b = matching_pairs(2 * within + is_column, 2 * within + (is_column ^ is_rectangle))
        is_upper = incidence.row[a] <= incidence.row[b]
        a = a[is_upper]
        b = b[is_upper]
        index, factor = self.packed_entry(incidence.core[a], incidence.position[a], incidence.position[b])
        values = incidence.value[a] * incidence.value[b] * factor
        i = incidence.row[a].astype(np.int64)
        j = incidence.row[b]
        if diagonal_only:
            return sp.csr_array((values, (i, index)), shape=(order, self.starts[-1]))
        lines = i * order - i * (i + 1) // 2 + j
        values *= np.where(i == j, 1.0, np.sqrt(2.0))
        return sp.csr_array((values, (lines, index)), shape=(order * (order + 1) // 2, self.starts[-1]))

    def core_matrix(self, core: int, packed: np.ndarray) -> sp.csr_array:
        """One core as a sparse symmetric matrix."""
        entries = packed[self.starts[core] : self.starts[core + 1]]
        if not self.columns[core]:
            return sp.csr_array(Block("", int(self.rows[core])).unpack(entries))
        border = sp.csr_array(entries.reshape(self.rows[core], -1) * np.sqrt(0.5))
        return sp.block_array([[None, border], [border.T, None]], format="csr")


@dataclass(frozen=True, eq=False)
class OperatorValue:
    """One operator block at one point: `packed` holds the entries of the `cores` there."""

    block: Block
    cores: Cores
    incidence: Incidence
    packed: np.ndarray

    def sparse(self, matrices: dict[int, sp.csr_array] | None = None) -> sp.csr_array:
        """The block as a sparse matrix. Blocks of one point may share the dictionary of its cores' `matrices`."""
        matrices = {} if matrices is None else matrices
        incidence = self.incidence
        _, first, copy = np.unique(incidence.copies(), return_index=True, return_inverse=True)
        core_of_copy = incidence.core[first].tolist()
        for core in set(core_of_copy) - matrices.keys():
            matrices[core] = self.cores.core_matrix(core, self.packed)
        middle = _block_diagonal([matrices[core] for core in core_of_copy])
        orders = (self.cores.rows + self.cores.columns)[core_of_copy]
        lines = (np.cumsum(orders) - orders)[copy] + incidence.position
        outer = sp.csr_array((incidence.value, (lines, incidence.row)), shape=(orders.sum(), self.block.size))
        return pruned(outer.T @ (middle @ outer))

    def dense(self) -> np.ndarray:
        """The block as an array. Raises `InputError` if that cannot fit."""
        require_room_for(self.block)
        return self.sparse().toarray()


def require_room_for(block: Block) -> None:
    """Refuse to form a block that cannot fit in memory."""
    what = f"forming the block {block.name} of order {block.size:,}"
    require_memory(_BYTES_PER_FORMED_ENTRY * block.size**2, what, "the density matrices and observables do not need it")


def _block_diagonal(matrices: Sequence[sp.csr_array]) -> sp.csr_array:
    """As `scipy.sparse.block_diag`, which takes too long over thousands of small matrices."""
    orders = np.array([matrix.shape[0] for matrix in matrices])
    nonzeros = np.array([matrix.nnz for matrix in matrices])
    matrix_of_entry, _ = ragged(nonzeros)
    columns = np.concatenate([matrix.indices for matrix in matrices]) + (np.cumsum(orders) - orders)[matrix_of_entry]
    row_lengths = np.concatenate([np.diff(matrix.indptr) for matrix in matrices])
    pointers = np.concatenate([[0], np.cumsum(row_lengths)])
    data = np.concatenate([matrix.data for matrix in matrices])
    return sp.csr_array((data, columns, pointers), shape=(orders.sum(), orders.sum()))
