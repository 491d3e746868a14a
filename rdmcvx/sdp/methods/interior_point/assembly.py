r"""The Schur matrix, built from the sparsity of the map.

$$H_{ij} = \sum_\text{blocks} \operatorname{tr}(A_i W A_j W),$$

where $A_j$ is the symmetric matrix that variable $j$ adds to a block, and $W$ is the block's Nesterov-Todd scaling.
A dense $W A_j W$ would cost $n^3$ for a block of order $n$. Three things save most of that.

1. Write $A_j = U_j + U_j^T$, with $U_j$ upper triangular. Only a few rows $I$ of $U_j$ are not zero; their number is
   the variable's *height*. Then $W U_j W = W_{:,I} (U_j W)_{I,:}$ costs $n^2$ times the height.
2. That product is read only at the entries where some $A_i$ is not zero.
3. $H$ is symmetric, so each pair $i, j$ is computed once. All terms add to a matrix $M$ with $H = M + M^T$.

Variables are sorted by height and taken in chunks, so that each product is one call of BLAS on a stack.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.methods.interior_point.tiny_blocks import add_tiny_blocks, is_tiny
from rdmcvx.sdp.program import triangle

# The products W U W of one chunk fit the cache with this many entries. A chunk has between these numbers of variables.
_CHUNK_ENTRIES = 2**17
_SHORTEST_CHUNK = 2
_LONGEST_CHUNK = 256
# A chunk is padded to its greatest height, which may be this multiple of its least, plus this many rows.
_PADDING_FACTOR = 2
_PADDING_ROWS = 8
# A linear inequality with more than this share of the variables is multiplied as a dense row.
_DENSE_ROW = 0.03
# M + M^T is summed in tiles of this order, which fit the cache.
_TILE = 256


@dataclass(frozen=True)
class _Chunk:
    """The variables start:stop of a block, in its sorted order.

    Attributes:
        rows: For each variable its rows I, padded with row 0, with shape (variables, height).
        upper: Those rows of each U_j, padded with zeros and stacked, with shape (variables * height, n).
        traces: The block's `traces` of the variables up to `stop`.
    """

    start: int
    stop: int
    rows: np.ndarray
    upper: sp.csr_array
    traces: sp.csr_array


class _UpperEntries(NamedTuple):
    """The non-zero entries of all U_j of a block, sorted by variable. Each field has one number for each entry."""

    variable: np.ndarray
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


class _MatrixTerm:
    """One block's share of H.

    Args:
        matrix: The block's part of the map, with shape (packed entries, variables).
        size: Its order n.
    """

    def __init__(self, matrix: sp.csr_array, size: int) -> None:
        used = np.flatnonzero(np.diff(matrix.indptr))
        row, column, scale = (by_entry[used] for by_entry in triangle(size))
        # Where the used entries, and their mirror images, lie in a flattened matrix.
        self._above = row * size + column
        self._below = column * size + row

        by_variable = sp.csr_array(matrix[used].T)
        heights = _heights(by_variable, row, size)
        self._variables = np.argsort(heights, kind="stable")[np.count_nonzero(heights == 0) :]
        heights = heights[self._variables]
        packed = by_variable[self._variables]

        entry = packed.indices
        halved = np.where(row == column, 0.5, 1 / scale)
        upper = _UpperEntries(_line_of_each_entry(packed), row[entry], column[entry], packed.data * halved[entry])
        # Line i of this matrix takes the used entries of a symmetric S to tr(A_i S).
        traces = sp.csr_array((packed.data * scale[entry], entry, packed.indptr), shape=packed.shape)
        self._chunks = [_chunk(upper, traces, start, stop, size) for start, stop in _chunk_ranges(heights, size)]

    def add_to(self, half: np.ndarray, scaling: np.ndarray, lock: threading.Lock, workers: Workers) -> None:
        """Add this block's share to the row-major M, for the scaling W of shape (n, n)."""
        flat = half.reshape(-1)
        for chunk in self._chunks:
            workers.check_time()
            share = self._share(chunk, scaling)
            positions = self._variables[: chunk.stop, None] + len(half) * self._variables[chunk.start : chunk.stop]
            with lock:
                np.add.at(flat, positions.ravel(), share.ravel().astype(half.dtype, copy=False))

    def _share(self, chunk: _Chunk, scaling: np.ndarray) -> np.ndarray:
        """tr(A_i W A_j W) for j in the chunk and every i up to its end, with shape (stop, stop - start)."""
        count = chunk.stop - chunk.start
        left = scaling[chunk.rows].transpose(0, 2, 1)  # (count, n, height)
        right = (chunk.upper @ scaling).reshape(count, -1, len(scaling))  # (count, height, n)
        products = (left @ right).reshape(count, -1)  # W U_j W, flattened
        # The mode "clip" only spares NumPy its check of the indices.
        symmetric = products.take(self._above, axis=1, mode="clip")
        symmetric += products.take(self._below, axis=1, mode="clip")
        share = chunk.traces @ symmetric.T
        share[chunk.start :] *= 0.5  # Within the chunk, both i, j and j, i occur.
        return share


def _line_of_each_entry(matrix: sp.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _heights(by_variable: sp.csr_array, row_of_entry: np.ndarray, size: int) -> np.ndarray:
    """The number of non-zero rows of each U_j, up to the last variable that has any."""
    pairs = np.unique(_line_of_each_entry(by_variable) * size + row_of_entry[by_variable.indices])
    return np.bincount(pairs // size, minlength=1)


def _chunk_ranges(heights: np.ndarray, size: int) -> Iterator[tuple[int, int]]:
    """Runs of variables that fit the cache, and are alike enough in their sorted heights to be padded to the last."""
    longest = int(np.clip(_CHUNK_ENTRIES // size**2, _SHORTEST_CHUNK, _LONGEST_CHUNK))
    start = 0
    while start < len(heights):
        greatest_height = _PADDING_FACTOR * heights[start] + _PADDING_ROWS
        stop = min(start + longest, int(np.searchsorted(heights, greatest_height, side="right")))
        yield start, stop
        start = stop


def _chunk(upper: _UpperEntries, traces: sp.csr_array, start: int, stop: int, size: int) -> _Chunk:
    """Stack the non-zero rows of the U_j of the variables start:stop."""
    entries = slice(traces.indptr[start], traces.indptr[stop])
    variable = upper.variable[entries] - start
    # Number the distinct pairs (variable, row) in order, and then the rows of each variable from zero.
    _, pair = np.unique(variable * size + upper.row[entries], return_inverse=True)
    first_pair = np.minimum.reduceat(pair, traces.indptr[start:stop] - entries.start)
    place = pair - first_pair[variable]
    height = int(place.max()) + 1

    rows = np.zeros((stop - start, height), dtype=np.intp)
    rows[variable, place] = upper.row[entries]
    positions = variable * height + place, upper.column[entries]
    stacked = sp.csr_array((upper.value[entries], positions), shape=(rows.size, size))
    return _Chunk(start, stop, rows, stacked, _first_lines(traces, stop))


def _first_lines(matrix: sp.csr_array, count: int) -> sp.csr_array:
    """matrix[:count], sharing its memory."""
    view = sp.csr_array((count, matrix.shape[1]), dtype=matrix.dtype)
    end = matrix.indptr[count]
    view.data = matrix.data[:end]
    view.indices = matrix.indices[:end]
    view.indptr = matrix.indptr[: count + 1]
    return view


class _PlacedTerm(NamedTuple):
    """The term of block `number` in the batch `batch`."""

    batch: int
    number: int
    term: _MatrixTerm


class SchurAssembly:
    """Analyses the sparsity of a program once, and then builds H for any scalings."""

    def __init__(self, scaled: ScaledProgram) -> None:
        self._workers = scaled.cones.workers
        self._terms: list[_PlacedTerm] = []
        self._inequalities: dict[int, sp.csr_array] = {}
        self._tiny: dict[int, sp.csr_array] = {}
        for batch in scaled.cones.batches:
            if batch.size == 1:
                self._inequalities[batch.index] = scaled.matrix[batch.entries]
                continue
            if is_tiny(batch, scaled.matrix):
                self._tiny[batch.index] = scaled.matrix[batch.entries]
                continue
            for number, entries in enumerate(batch.block_entries()):
                self._workers.check_time()
                self._terms.append(_PlacedTerm(batch.index, number, _MatrixTerm(scaled.matrix[entries], batch.size)))

    def assemble(self, scalings: Sequence[np.ndarray], out: np.ndarray) -> None:
        """Write the lower triangle of H into a column-major matrix, for one stack of W for each batch."""
        half = out.T
        half.fill(0.0)
        lock = threading.Lock()

        def add(placed: _PlacedTerm) -> None:
            placed.term.add_to(half, scalings[placed.batch][placed.number], lock, self._workers)

        self._workers.map(add, self._terms)
        for batch, rows in self._inequalities.items():
            _add_inequalities(half, rows, scalings[batch])
        for batch, rows in self._tiny.items():
            add_tiny_blocks(half, rows, scalings[batch])
        _add_transpose(half)


def _add_inequalities(half: np.ndarray, rows: sp.csr_array, scalings: np.ndarray) -> None:
    """Add w^2 a a^T / 2 to M for each row a, with its scaling w from a stack of shape (rows, 1, 1)."""
    weighted = sp.csr_array(rows.multiply(scalings[:, 0] * np.sqrt(0.5)))
    is_dense = np.diff(weighted.indptr) > _DENSE_ROW * len(half)
    if is_dense.any():
        dense = weighted[is_dense].toarray().astype(half.dtype)
        add_product = la.get_blas_funcs("gemm", [half])
        add_product(1.0, dense, dense, 1.0, half.T, trans_a=True, overwrite_c=True)
    sparse = weighted[~is_dense]
    product = (sparse.T @ sparse).tocoo()
    half[product.row, product.col] += product.data


def _add_transpose(matrix: np.ndarray) -> None:
    """Overwrite the upper triangle of M by that of M + M^T."""
    tiles = [slice(start, start + _TILE) for start in range(0, len(matrix), _TILE)]
    for number, rows in enumerate(tiles):
        for columns in tiles[number:]:
            matrix[rows, columns] += matrix[columns, rows].T
