"""Block-diagonal symmetric matrices as packed vectors, with blocks of equal order handled together."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

import numpy as np

from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program import Program, triangle

T = TypeVar("T")

# A piece of work and its temporaries stay in the cache. Threads get longer ones, to wait less for the interpreter.
PIECE_ENTRIES = 2**15
THREADED_PIECE_ENTRIES = 2**18


@cache
def _layout(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The packed position of each entry of a full matrix, and the full position of each packed entry."""
    rows, columns, _ = triangle(size)
    position = np.empty((size, size), dtype=np.intp)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return position.ravel(), rows * size + columns


@cache
def _factors(size: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """What packing multiplies each entry by, and its inverse."""
    return triangle(size)[2].astype(dtype), (1 / triangle(size)[2]).astype(dtype)


@dataclass(frozen=True)
class Batch:
    """`count` blocks of order `size`: at `where` in a packed vector, and at `spectrum` in a list of eigenvalues."""

    index: int
    size: int
    count: int
    where: slice
    spectrum: slice

    def spread(self, entries: np.ndarray) -> np.ndarray:
        """The stack of matrices with these packed entries."""
        entries = entries.reshape(self.count, -1) * _factors(self.size, entries.dtype)[1]
        return entries.take(_layout(self.size)[0], axis=1, mode="wrap").reshape(self.count, self.size, self.size)

    def gather_sum(self, stack: np.ndarray) -> np.ndarray:
        """The packed entries of M + M^T."""
        entries = (stack + transposed(stack)).reshape(self.count, -1).take(_layout(self.size)[1], axis=1, mode="wrap")
        entries *= _factors(self.size, entries.dtype)[0]
        return entries.ravel()

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        return self.spread(packed[self.where])

    def pack(self, stack: np.ndarray, packed: np.ndarray) -> None:
        entries = stack.reshape(self.count, -1).take(_layout(self.size)[1], axis=1, mode="wrap")
        np.multiply(entries, triangle(self.size)[2], out=packed[self.where].reshape(self.count, -1))


def eigh(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of a stack; linear inequalities skip LAPACK."""
    return (stack[:, 0], np.ones_like(stack)) if stack.shape[1] == 1 else np.linalg.eigh(stack)


def transposed(stack: np.ndarray) -> np.ndarray:
    return stack.transpose(0, 2, 1)


def positive_part(stack: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The nearest positive semidefinite matrices, built from the smaller side of the spectrum."""
    size = stack.shape[1]
    positive, negative = int((values > 0).any(axis=0).sum()), int((values < 0).any(axis=0).sum())
    if positive <= negative:
        side = vectors[:, :, size - positive :] * np.sqrt(np.maximum(values[:, None, size - positive :], 0))
        return side @ transposed(side)
    side = vectors[:, :, :negative] * np.sqrt(np.maximum(-values[:, None, :negative], 0))
    return stack + side @ transposed(side)


class Cones:
    """A program's blocks, sorted by order. A linear inequality is a block of order one.

    Entry i of a packed vector here is entry `order[i]` of the program's, and `owner` gives the program's block of
    each eigenvalue.
    """

    def __init__(self, program: Program, workers: Workers) -> None:
        self.workers = workers
        piece = PIECE_ENTRIES if workers.count == 1 else THREADED_PIECE_ENTRIES
        orders = [1 if block.diagonal else block.size for block in program.blocks]
        ranking = sorted(range(len(orders)), key=lambda b: -orders[b])
        positions = np.arange(len(program.constant))
        self.order = np.concatenate([positions[:0], *(positions[program.slices[b]] for b in ranking)])
        self.owner = np.repeat(np.array(ranking, dtype=int), [program.blocks[b].size for b in ranking])
        self.length, self.rank = len(self.order), len(self.owner)
        cuts = np.linspace(0, self.length, workers.pieces(self.length, piece) + 1).astype(int).tolist()
        self._parts = [slice(start, stop) for start, stop in zip(cuts, cuts[1:], strict=False)]
        self.batches: list[Batch] = []
        start = first = 0
        sizes, totals = np.unique(np.array(orders, dtype=int)[self.owner], return_counts=True)
        for size, total in zip(sizes[::-1].tolist(), totals[::-1].tolist(), strict=True):
            most = math.ceil(total // size / workers.pieces(total * size, piece))
            for done in range(0, total // size, most):
                count = min(most, total // size - done)
                stop, last = start + count * size * (size + 1) // 2, first + count * size
                self.batches.append(Batch(len(self.batches), size, count, slice(start, stop), slice(first, last)))
                start, first = stop, last

    @cached_property
    def ends(self) -> np.ndarray:
        """The row and the column of each packed entry, counted through all blocks."""
        parts = [np.zeros((2, 0), dtype=np.int32)]
        for batch in self.batches:
            corners = np.arange(batch.spectrum.start, batch.spectrum.stop, batch.size)[:, None]
            parts.append(np.array([(corners + side).ravel() for side in triangle(batch.size)[:2]], dtype=np.int32))
        return np.concatenate(parts, axis=1)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The packed positions of the diagonal."""
        return np.flatnonzero(self.ends[0] == self.ends[1])

    def embed(self, values: np.ndarray | float) -> np.ndarray:
        """The packed diagonal matrix with these entries."""
        packed = np.zeros(self.length)
        packed[self.diagonal] = values
        return packed

    def entries_of(self, rows: np.ndarray) -> np.ndarray:
        """Which packed entries lie in the principal submatrices of these rows, given as a mask."""
        return rows[self.ends[0]] & rows[self.ends[1]]

    def block_norms(self, eigenvalues: np.ndarray) -> np.ndarray:
        """For each eigenvalue, the largest modulus in its block."""
        norms = np.abs(eigenvalues)
        for batch in self.batches:
            by_block = norms[batch.spectrum].reshape(batch.count, batch.size)
            by_block[:] = by_block.max(axis=1, keepdims=True)
        return norms

    def each(self, function: Callable[[Batch], T]) -> list[T]:
        return self.workers.map(function, self.batches)

    def each_part(self, function: Callable[[slice], T]) -> list[T]:
        """Work on packed vectors entry by entry, in pieces that fit the cache."""
        return self.workers.map(function, self._parts)

    def build(self, function: Callable[[Batch], np.ndarray]) -> np.ndarray:
        """The packed vector of the stacks that `function` gives."""
        packed = np.empty(self.length)
        self.each(lambda batch: batch.pack(function(batch), packed))
        return packed

    def eigenvalues(self, packed: np.ndarray) -> np.ndarray:
        def spectrum(batch: Batch) -> np.ndarray:
            return packed[batch.where] if batch.size == 1 else np.linalg.eigvalsh(batch.unpack(packed)).ravel()

        return np.concatenate([np.zeros(0), *self.each(spectrum)])

    def project(self, packed: np.ndarray) -> np.ndarray:
        """The nearest point of the cone."""

        def nearest(batch: Batch) -> np.ndarray:
            stack = batch.unpack(packed)
            return np.maximum(stack, 0) if batch.size == 1 else positive_part(stack, *np.linalg.eigh(stack))

        return self.build(nearest)

    def congruence(self, factors: Sequence[np.ndarray], packed: np.ndarray) -> np.ndarray:
        """F M F^T, block by block."""
        return self.build(lambda b: factors[b.index] @ b.unpack(packed) @ transposed(factors[b.index]))
