"""Sparse linear algebra for matrices that fall into many small connected components."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rdmcvx.tolerances import NOISE, ROUNDING

_SAFE_TO_SQUARE = 1e150


def pruned(matrix: sp.sparray | np.ndarray, noise: float = NOISE) -> sp.csr_array:
    """The matrix without entries that are rounding errors."""
    result = sp.csr_array(matrix, copy=True)
    if (small := abs(result.data) <= noise).any():
        result.data[small] = 0
        result.eliminate_zeros()
    return result


def largest(matrix: sp.sparray) -> float:
    """The largest absolute entry."""
    return float(abs(sp.csr_array(matrix).data).max(initial=0.0))


def identity(size: int) -> sp.csr_array:
    return sp.eye_array(size, format="csr")


def is_monomial(matrix: sp.csr_array) -> bool:
    """Whether an invertible matrix is a permutation with factors."""
    return bool(matrix.nnz == matrix.shape[0])


def component_eigh(
    matrix: sp.sparray, between: tuple[float, float] = (-np.inf, np.inf)
) -> tuple[np.ndarray, sp.csr_array]:
    """Eigenvalues of a real symmetric matrix within a range, and eigenvectors as rows, each inside one component."""
    entries = pruned(matrix).tocoo()
    size = entries.shape[0]
    if not size:
        return np.zeros(0), sp.csr_array((0, 0))
    _, component = connected_components(entries, directed=False)
    sizes = np.bincount(component)
    order = np.argsort(component, kind="stable")
    starts = np.cumsum(sizes) - sizes
    place = np.empty(size, dtype=np.int64)
    place[order] = np.arange(size) - starts[component[order]]
    entry_sizes = sizes[component[entries.row]]

    values, vectors = [], []
    for width in np.unique(sizes):
        members = np.flatnonzero(sizes == width)
        mine = entry_sizes == width
        rows, columns = entries.row[mine], entries.col[mine]
        stack = np.zeros((len(members), width, width))
        stack[np.searchsorted(members, component[rows]), place[rows], place[columns]] = entries.data[mine]
        spectrum, basis = np.linalg.eigh(stack)
        member, which = np.nonzero((spectrum > between[0]) & (spectrum < between[1]))
        support = order[starts[members[member], None] + np.arange(width)]
        pointers = np.arange(len(member) + 1) * width
        values.append(spectrum[member, which])
        vectors.append(sp.csr_array((basis[member, :, which].ravel(), support.ravel(), pointers), (len(member), size)))
    return np.concatenate(values), pruned(sp.vstack(vectors))


def clusters(values: np.ndarray, gap: float = 1e-8) -> np.ndarray:
    """Number the values from 0 so that equal ones share a number."""
    order = np.argsort(values)
    numbers = np.zeros(len(values), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(values[order]) > gap)
    return numbers


def sketch(rows: sp.csr_array) -> np.ndarray:
    """Three random projections of each row: equal rows get equal points, and different rows almost surely do not."""
    return rows @ np.random.default_rng(0).normal(size=(rows.shape[1], 3))


def row_norms(rows: sp.csr_array) -> np.ndarray:
    """The Euclidean norm of each row, also where the squares of its entries would overflow or underflow."""
    sizes = abs(sp.csr_array(rows).data)
    if sizes.max(initial=1.0) < _SAFE_TO_SQUARE and sizes.min(initial=1.0, where=sizes > 0) > 1 / _SAFE_TO_SQUARE:
        return np.sqrt(rows.multiply(rows).sum(axis=1))
    units = row_maxima(rows)
    scaled = divided_rows(rows, units)
    return units * np.sqrt(scaled.multiply(scaled).sum(axis=1))


def row_maxima(rows: sp.csr_array) -> np.ndarray:
    """The largest absolute entry of each row."""
    return abs(rows).max(axis=1).toarray().ravel() if rows.nnz else np.zeros(rows.shape[0])


def divided_rows(rows: sp.csr_array, divisors: np.ndarray) -> sp.csr_array:
    """Each row over its divisor. Where that is zero, the row stays as it is."""
    result = sp.csr_array(rows, copy=True)
    result.data = result.data / np.repeat(np.where(divisors > 0, divisors, 1.0), np.diff(result.indptr))
    return result


def unit_rows(rows: sp.csr_array) -> sp.csr_array:
    return divided_rows(rows, row_norms(rows))


def largest_terms(count: int, terms: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> np.ndarray:
    """For each of `count` rows, the largest of its terms, which are listed as arrays of (row, column, value)."""
    sizes = np.zeros(count)
    for rows, _, values in terms:
        np.maximum.at(sizes, rows, abs(values))
    return sizes


def without_rounding(rows: sp.csr_array, sizes: np.ndarray) -> sp.csr_array:
    """The rows without entries that are rounding errors beside the size of their own row, whatever the others' are."""
    result = sp.csr_array(rows, copy=True)
    result.data[abs(result.data) <= ROUNDING * np.repeat(sizes, np.diff(result.indptr))] = 0
    result.eliminate_zeros()
    return result


def distinct_rows(rows: sp.csr_array, up_to_sign: bool) -> np.ndarray:
    """The first of each set of non-zero rows that are positive multiples (or any multiples) of each other."""
    norms = row_norms(rows)
    alive = np.flatnonzero(norms > 0)
    points = sketch(rows)[alive] / norms[alive, None]
    if up_to_sign:
        points *= np.sign(points[:, :1])
    points = np.round(points, 11)
    order = np.lexsort(points.T)
    first = np.ones(len(order), dtype=bool)
    first[1:] = (np.diff(points[order], axis=0) != 0).any(axis=1)
    return alive[np.sort(order[first])]
