"""Block-diagonal symmetric matrices as packed vectors, with blocks of equal order handled together.

Three layouts occur. A *packed* vector has an entry for each element of each block's upper triangle. A vector *by row*
has one for each row of each block, as the eigenvalues do. A *stack* holds the blocks of one batch as full matrices,
with shape (count, size, size).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program import Program, packed_positions, triangle

Value = TypeVar("Value")

# A chunk of work and its temporaries stay in the cache. Threads get longer ones, to wait less for the interpreter.
CHUNK_ENTRIES = 2**15
THREADED_CHUNK_ENTRIES = 2**18


class _Layout(NamedTuple):
    """Index arrays between a packed matrix and the flattened full one."""

    packed_of_full: np.ndarray
    full_of_packed: np.ndarray


@cache
def _layout(size: int) -> _Layout:
    rows, columns, _ = triangle(size)
    return _Layout(packed_positions(size).ravel(), rows * size + columns)


@cache
def _packing_factors(size: int, dtype: np.dtype) -> np.ndarray:
    return triangle(size).scale.astype(dtype)


@cache
def _unpacking_factors(size: int, dtype: np.dtype) -> np.ndarray:
    return (1 / triangle(size).scale).astype(dtype)


@dataclass(frozen=True)
class Batch:
    """`count` blocks of order `size`, which lie at `entries` in a packed vector and at `rows` in a vector by row."""

    index: int
    size: int
    count: int
    entries: slice
    rows: slice

    def block_entries(self) -> list[slice]:
        """Where each block lies in a packed vector."""
        length = self.size * (self.size + 1) // 2
        return [slice(start, start + length) for start in range(self.entries.start, self.entries.stop, length)]

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        """This batch's stack from a whole packed vector."""
        return self.stack_of(packed[self.entries])

    def pack(self, stack: np.ndarray, packed: np.ndarray) -> None:
        """Write a stack into its place in a whole packed vector."""
        place = packed[self.entries].reshape(self.count, -1)
        np.multiply(self._upper_triangles(stack), triangle(self.size).scale, out=place)

    def stack_of(self, entries: np.ndarray) -> np.ndarray:
        """The stack from this batch's packed entries alone, in their precision."""
        entries = entries.reshape(self.count, -1) * _unpacking_factors(self.size, entries.dtype)
        # The mode "wrap" only spares NumPy its check of the indices.
        full = entries.take(_layout(self.size).packed_of_full, axis=1, mode="wrap")
        return full.reshape(self.count, self.size, self.size)

    def symmetrised_entries(self, stack: np.ndarray) -> np.ndarray:
        """This batch's packed entries of M + M^T, in the precision of M."""
        entries = self._upper_triangles(stack + transposed(stack))
        entries *= _packing_factors(self.size, entries.dtype)
        return entries.ravel()

    def _upper_triangles(self, stack: np.ndarray) -> np.ndarray:
        return stack.reshape(self.count, -1).take(_layout(self.size).full_of_packed, axis=1, mode="wrap")


def eigh(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of a stack. Linear inequalities skip LAPACK."""
    return (stack[:, 0], np.ones_like(stack)) if stack.shape[1] == 1 else np.linalg.eigh(stack)


def transposed(stack: np.ndarray) -> np.ndarray:
    return stack.transpose(0, 2, 1)


def inertia(values: np.ndarray) -> tuple[int, int]:
    """The most positive and the most negative eigenvalues that any block has, for sorted values (count, size)."""
    return int((values > 0).any(axis=0).sum()), int((values < 0).any(axis=0).sum())


def positive_part(stack: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The nearest positive semidefinite matrices, built from the smaller side of the spectrum."""
    positive, negative = inertia(values)
    if positive <= negative:
        first = stack.shape[1] - positive
        root = vectors[:, :, first:] * np.sqrt(np.maximum(values[:, None, first:], 0))
        return root @ transposed(root)
    root = vectors[:, :, :negative] * np.sqrt(np.maximum(-values[:, None, :negative], 0))
    return stack + root @ transposed(root)


class Cones:
    """A program's blocks, sorted from the largest order to the smallest. A linear inequality is a block of order one.

    Attributes:
        workers: The threads that work on them.
        permutation: Packed entry i here is the program's entry `permutation[i]`.
        block_of_row: For each row, the number of the program's block.
        length: The number of packed entries.
        total_order: The number of rows.
        batches: The blocks, in units of work.
        serial_batches: The batches that a single thread would have.
    """

    def __init__(self, program: Program, workers: Workers) -> None:
        self.workers = workers
        orders = [1 if block.diagonal else block.size for block in program.blocks]
        by_order = sorted(range(len(orders)), key=lambda number: -orders[number])
        positions = np.arange(len(program.constant))
        self.permutation = np.concatenate([positions[:0], *(positions[program.slices[n]] for n in by_order)])
        self.block_of_row = np.repeat(np.array(by_order, dtype=int), [program.blocks[n].size for n in by_order])
        self.length = len(self.permutation)
        self.total_order = len(self.block_of_row)

        chunk_size = CHUNK_ENTRIES if workers.count == 1 else THREADED_CHUNK_ENTRIES
        order_of_row = np.array(orders, dtype=int)[self.block_of_row]
        self.batches = _batches(order_of_row, workers, chunk_size)
        self.serial_batches = _batches(order_of_row, Workers(), CHUNK_ENTRIES)
        cuts = np.linspace(0, self.length, workers.chunk_count(self.length, chunk_size) + 1).astype(int).tolist()
        self._chunks = [slice(start, stop) for start, stop in pairwise(cuts)]

    @cached_property
    def row_of_entry(self) -> np.ndarray:
        """The row of each packed entry, counted through all blocks."""
        return self._through_all_blocks(lambda size: triangle(size).rows)

    @cached_property
    def column_of_entry(self) -> np.ndarray:
        """The column of each packed entry, counted through all blocks."""
        return self._through_all_blocks(lambda size: triangle(size).columns)

    def _through_all_blocks(self, within_block: Callable[[int], np.ndarray]) -> np.ndarray:
        parts = [np.zeros(0, dtype=np.int32)]
        for batch in self.batches:
            first_rows = np.arange(batch.rows.start, batch.rows.stop, batch.size)
            parts.append((first_rows[:, None] + within_block(batch.size)).ravel().astype(np.int32))
        return np.concatenate(parts)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The packed position of each row's diagonal entry."""
        return np.flatnonzero(self.row_of_entry == self.column_of_entry)

    def diagonal_matrix(self, values: np.ndarray | float) -> np.ndarray:
        """The packed matrix with this diagonal."""
        packed = np.zeros(self.length)
        packed[self.diagonal] = values
        return packed

    def outer(self, by_row: np.ndarray) -> np.ndarray:
        """d[i] d[j] for each packed entry (i, j). Multiplying a packed Z by it gives D Z D."""
        return by_row[self.row_of_entry] * by_row[self.column_of_entry]

    def entries_of(self, rows: np.ndarray) -> np.ndarray:
        """Which packed entries lie in the principal submatrices of these rows. Both are masks."""
        return rows[self.row_of_entry] & rows[self.column_of_entry]

    def block_norms(self, eigenvalues: np.ndarray) -> np.ndarray:
        """For each eigenvalue, the largest modulus in its block."""
        norms = np.abs(eigenvalues)
        for batch in self.batches:
            by_block = norms[batch.rows].reshape(batch.count, batch.size)
            by_block[:] = by_block.max(axis=1, keepdims=True)
        return norms

    def each_batch(self, function: Callable[[Batch], Value]) -> list[Value]:
        return self.workers.map(function, self.batches)

    def each_chunk(self, function: Callable[[slice], Value]) -> list[Value]:
        """Work on packed vectors entry by entry, in chunks that fit the cache."""
        return self.workers.map(function, self._chunks)

    def packed_from(self, stack_of: Callable[[Batch], np.ndarray]) -> np.ndarray:
        """The packed vector of the stacks that a function gives."""
        packed = np.empty(self.length)
        self.each_batch(lambda batch: batch.pack(stack_of(batch), packed))
        return packed

    def eigenvalues(self, packed: np.ndarray) -> np.ndarray:
        """The eigenvalues of all blocks, as a vector by row."""

        def spectrum(batch: Batch) -> np.ndarray:
            return packed[batch.entries] if batch.size == 1 else np.linalg.eigvalsh(batch.unpack(packed)).ravel()

        return np.concatenate([np.zeros(0), *self.each_batch(spectrum)])

    def project(self, packed: np.ndarray) -> np.ndarray:
        """The positive part, which is the nearest point of the cone."""

        def nearest(batch: Batch) -> np.ndarray:
            stack = batch.unpack(packed)
            return np.maximum(stack, 0) if batch.size == 1 else positive_part(stack, *np.linalg.eigh(stack))

        return self.packed_from(nearest)

    def congruence(self, factors: Sequence[np.ndarray], packed: np.ndarray) -> np.ndarray:
        """F M F^T, for one stack of factors F for each batch."""

        def product(batch: Batch) -> np.ndarray:
            factor = factors[batch.index]
            return factor @ batch.unpack(packed) @ transposed(factor)

        return self.packed_from(product)


def _batches(order_of_row: np.ndarray, workers: Workers, chunk_size: int) -> list[Batch]:
    """The blocks of each order, cut into equal batches of about `chunk_size` matrix elements or one block."""
    batches: list[Batch] = []
    entries = rows = slice(0, 0)
    sizes, row_counts = np.unique(order_of_row, return_counts=True)
    for size, row_count in zip(sizes[::-1].tolist(), row_counts[::-1].tolist(), strict=True):
        blocks = row_count // size
        per_batch = math.ceil(blocks / workers.chunk_count(blocks * size**2, chunk_size))
        for done in range(0, blocks, per_batch):
            count = min(per_batch, blocks - done)
            entries = slice(entries.stop, entries.stop + count * size * (size + 1) // 2)
            rows = slice(rows.stop, rows.stop + count * size)
            batches.append(Batch(len(batches), size, count, entries, rows))
    return batches
