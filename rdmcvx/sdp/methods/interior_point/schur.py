"""The Schur matrix H[i, j] = sum over blocks of trace(A_i W A_j W), built from the sparsity of the A_i."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.methods.interior_point.cholesky import cholesky
from rdmcvx.sdp.methods.interior_point.square_root import triangular_factor
from rdmcvx.sdp.program import triangle

CHUNK_ENTRIES = 2**17
TILE = 256


@dataclass(frozen=True)
class _Chunk:
    """Variables start:stop of a block. The upper triangle of A_j is the rows `rows[j]`, stacked in `entries`."""

    start: int
    stop: int
    rows: np.ndarray
    entries: sp.csr_array
    readers: sp.csr_array


def _first_rows(matrix: sp.csr_array, count: int) -> sp.csr_array:
    """matrix[:count], sharing its memory."""
    view = sp.csr_array((count, matrix.shape[1]), dtype=matrix.dtype)
    end = matrix.indptr[count]
    view.data, view.indices, view.indptr = matrix.data[:end], matrix.indices[:end], matrix.indptr[: count + 1]
    return view


class _BlockTerm:
    """One block's share. W A_j W costs order^2 times the rows that A_j touches, and is read only where some A_i is."""

    def __init__(self, matrix: sp.csr_array, size: int) -> None:
        used = np.flatnonzero(np.diff(matrix.indptr))
        row, column, scale = (part[used] for part in triangle(size))
        self.upper, self.lower = row * size + column, column * size + row
        by_variable = sp.csr_array(matrix[used].T)
        variable = np.repeat(np.arange(matrix.shape[1]), np.diff(by_variable.indptr))
        heights = np.bincount(np.unique(variable * size + row[by_variable.indices]) // size, minlength=1)
        self.variables = np.argsort(heights, kind="stable")[np.count_nonzero(heights == 0) :]
        heights = heights[self.variables]
        readers = by_variable[self.variables]
        position = readers.indices
        halves = readers.data * np.where(row == column, 0.5, 1 / scale)[position]
        readers.data = readers.data * scale[position]
        local = np.repeat(np.arange(len(heights)), np.diff(readers.indptr))
        touched, line = np.unique(local * size + row[position], return_inverse=True)
        depth = line - (np.cumsum(heights) - heights)[local]
        self.chunks = []
        for start, stop in _chunks(heights, size):
            span, height = slice(readers.indptr[start], readers.indptr[stop]), int(heights[stop - 1])
            lines = (local[span] - start) * height + depth[span]
            rows = np.zeros((stop - start) * height, dtype=np.intp)
            rows[lines] = touched[line[span]] % size
            entries = sp.csr_array((halves[span], (lines, column[position[span]])), shape=(len(rows), size))
            self.chunks.append(_Chunk(start, stop, rows.reshape(-1, height), entries, _first_rows(readers, stop)))

    def add(self, scaling: np.ndarray, schur: np.ndarray, lock: threading.Lock, workers: Workers) -> None:
        """Add a matrix M to `schur` such that M + M^T is this block's share."""
        flat, size = schur.reshape(-1), len(scaling)
        for chunk in self.chunks:
            workers.check_time()
            count = chunk.stop - chunk.start
            right = (chunk.entries @ scaling).reshape(count, -1, size)
            products = (scaling[chunk.rows].transpose(0, 2, 1) @ right).reshape(count, -1)
            symmetric = products.take(self.upper, axis=1, mode="clip")
            symmetric += products.take(self.lower, axis=1, mode="clip")
            share = chunk.readers @ symmetric.T
            share[chunk.start :] *= 0.5
            where = self.variables[: chunk.stop, None] + len(schur) * self.variables[chunk.start : chunk.stop]
            with lock:
                np.add.at(flat, where.ravel(), share.ravel().astype(schur.dtype, copy=False))


def _chunks(heights: np.ndarray, size: int) -> Iterator[tuple[int, int]]:
    """Runs of variables that fit the cache, and are alike enough in height to be padded to the last."""
    start, most = 0, int(np.clip(CHUNK_ENTRIES // size**2, 2, 256))
    while start < len(heights):
        stop = min(start + most, int(np.searchsorted(heights, 2 * heights[start] + 8, side="right")))
        yield start, stop
        start = stop


class Schur:
    """Factorises H on the null space of the equalities, where some variables are expressed in the others."""

    def __init__(self, problem: ScaledProgram) -> None:
        self.problem, self.size = problem, problem.program.variables
        self._terms: list[tuple[int, int, _BlockTerm]] = []
        self._linear: list[tuple[int, sp.csr_array]] = []
        for batch in problem.cones.batches:
            length = batch.size * (batch.size + 1) // 2
            if batch.size == 1:
                self._linear.append((batch.index, problem.matrix[batch.where]))
                continue
            for number, start in enumerate(range(batch.where.start, batch.where.stop, length)):
                problem.cones.workers.check_time()
                self._terms.append(
                    (batch.index, number, _BlockTerm(problem.matrix[start : start + length], batch.size))
                )
        rows = problem.null_space.rows.toarray()
        self._basic, self._lift = np.zeros(0, dtype=int), rows
        if len(rows):
            self._basic = la.qr(rows, mode="r", pivoting=True)[1][: len(rows)]
            self._lift = -la.solve(rows[:, self._basic], rows)
            self._lift[:, self._basic] = 0.0
        self._factor = np.zeros((0, 0))
        self._shift = 0.0

    def _assemble(self, scalings: Sequence[np.ndarray]) -> np.ndarray:
        schur, lock = self._factor.T, threading.Lock()
        schur.fill(0.0)
        workers = self.problem.cones.workers
        workers.map(lambda term: term[2].add(scalings[term[0]][term[1]], schur, lock, workers), self._terms)
        for index, rows in self._linear:
            scaled = sp.csr_array(rows.multiply(scalings[index][:, 0] * np.sqrt(0.5)))
            dense = np.diff(scaled.indptr) > 0.03 * self.size
            if dense.any():
                part = scaled[dense].toarray().astype(schur.dtype)
                la.get_blas_funcs("gemm", [schur])(1.0, part, part, 1.0, schur.T, trans_a=True, overwrite_c=True)
            product = (scaled[~dense].T @ scaled[~dense]).tocoo()
            schur[product.row, product.col] += product.data
        for i in range(0, self.size, TILE):
            for j in range(i, self.size, TILE):
                schur[i : i + TILE, j : j + TILE] += schur[j : j + TILE, i : i + TILE].T
        return schur.T  # column-major, with the lower triangle filled

    def _restrict(self, schur: np.ndarray) -> None:
        """Substitute v[basic] = lift @ v, in place."""
        basic, lift = self._basic, self._lift.astype(schur.dtype)
        coupling = np.where(np.arange(self.size) >= basic[:, None], schur[:, basic].T, schur[basic])
        coupling += 0.5 * coupling[:, basic] @ lift
        la.get_blas_funcs("syr2k", [schur])(1.0, lift.T, coupling.T, 1.0, schur, lower=True, overwrite_c=True)
        schur[basic] = schur[:, basic] = 0.0
        schur[basic, basic] = 1.0

    def factorise(self, scalings: Sequence[np.ndarray], single: bool) -> bool:
        """Cholesky's factor for these W, as a preconditioner. In `single` precision it may fail, and says so."""
        dtype = np.float32 if single else np.float64
        if self._factor.shape != (self.size, self.size) or self._factor.dtype != dtype:
            self._factor = np.zeros((0, 0))
            self._factor, self._shift = (
                np.empty((self.size, self.size), dtype, order="F"),
                4 * float(np.finfo(dtype).eps),
            )
        while self._shift < 1e-2:
            schur = self._assemble(scalings)
            with self.problem.cones.workers.threaded_blas():
                if len(self._basic):
                    self._restrict(schur)
                diagonal = np.abs(schur.diagonal())
                np.fill_diagonal(schur, diagonal * (1 + self._shift) + self._shift**2 * (diagonal.max() or 1.0))
                failed = not cholesky(schur, self.problem.cones.workers)
            if not failed or single:
                return not failed
            self._shift *= 30
        raise np.linalg.LinAlgError("the Schur matrix is not positive definite")

    def factorise_square_root(self, factors: Sequence[np.ndarray]) -> None:
        """The same factor without forming H, from the R with W = R R^T."""
        self._factor = np.zeros((0, 0))
        with self.problem.cones.workers.threaded_blas():
            self._factor = triangular_factor(self.problem, factors, self._basic, self._lift)

    def solve(self, force: np.ndarray) -> np.ndarray:
        """The v of the null space with H v = force, as far as the factor is accurate."""
        size = float(np.abs(force).max()) or 1.0
        reduced = (force + force[self._basic] @ self._lift) / size
        reduced[self._basic] = 0.0
        triangular = la.get_blas_funcs("trsv", [self._factor])
        half = triangular(self._factor, reduced.astype(self._factor.dtype), lower=True)
        v = triangular(self._factor, half, lower=True, trans=1).astype(float) * size
        v[self._basic] = self._lift @ v
        return v
