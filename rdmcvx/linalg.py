"""Sparse linear algebra for matrices that fall into many small connected components."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rdmcvx.tolerances import BASIS_NOISE, COINCIDENT, NOISE, ROUNDING

# The number of random projections that stand in for a row. With three, different rows never meet in practice.
PROJECTIONS = 3
# Unit rows are equal if their projections agree to this many decimals, which leaves room for a few changes of basis.
_EQUAL_DECIMALS = 11
# The square of a number between this and its inverse is still a normal double.
_SAFE_TO_SQUARE = 1e150


ArrayT = TypeVar("ArrayT", np.ndarray, sp.csr_array)


class Eigenpairs(NamedTuple):
    """Eigenvalues, and the orthonormal eigenvectors as the rows v of a sparse matrix, with v @ M = value * v."""

    values: np.ndarray
    vectors: sp.csr_array


def pruned(matrix: sp.sparray | np.ndarray, noise: float = NOISE) -> sp.csr_array:
    """A copy of the matrix without entries of at most `noise`, which are rounding errors."""
    # Both give the same matrix. The first builds it once and the second twice, which small models notice.
    result = matrix.copy() if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix, copy=True)
    is_small = abs(result.data) <= noise
    if is_small.any():
        result.data[is_small] = 0
        result.eliminate_zeros()
    return result


def largest(matrix: sp.sparray) -> float:
    """The largest absolute entry."""
    return float(abs(sp.csr_array(matrix).data).max(initial=0.0))


def identity(size: int) -> sp.csr_array:
    return sp.eye_array(size, format="csr")


def adjoint(matrix: sp.sparray) -> sp.sparray:
    """The conjugate transpose. That of a real matrix shares its memory."""
    return matrix.conj(copy=False).T


def real_if_possible(array: ArrayT) -> ArrayT:
    """A dense or sparse array with a real type, unless it has an imaginary part."""
    if not np.iscomplexobj(array) or np.imag(array.data if sp.issparse(array) else array).any():
        return array
    return array.real.copy()


def real_if_close(value: complex, scale: float) -> float | complex:
    """A float, unless the imaginary part is more than the rounding error of terms of the total size `scale`."""
    return complex(value) if abs(value.imag) > BASIS_NOISE * scale else float(value.real)


def real_form(matrix: sp.sparray) -> sp.csr_array:
    """[[A, -B], [B, A]] for the matrix A + i B: what it does to the real and imaginary parts of a vector."""
    return pruned(sp.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]], format="csr"), 0.0)


def real_points(points: np.ndarray) -> np.ndarray:
    """Rows of coordinates, with each complex one as two."""
    return np.hstack([points.real, points.imag]) if np.iscomplexobj(points) else points


def is_signed_permutation(matrix: sp.csr_array) -> bool:
    """Whether a unitary matrix only permutes the axes and changes their signs: each row has one, real, entry."""
    return bool(matrix.nnz == matrix.shape[0]) and not np.iscomplexobj(matrix)


def leading_columns(rows: sp.csr_array) -> np.ndarray:
    """For each row, a column in which it is not zero. No row may be empty."""
    return rows.indices[rows.indptr[:-1]]


def component_eigh(matrix: sp.sparray, between: tuple[float, float] = (-np.inf, np.inf)) -> Eigenpairs:
    """Diagonalise a Hermitian matrix one connected component at a time, so that the eigenvectors stay sparse.

    Args:
        matrix: A matrix whose graph has only small components. Those of one size go to LAPACK as one stack.
        between: Only eigenvalues strictly between these two are returned.

    Returns:
        The eigenpairs, ordered by the size of their component, then by the component, and then by eigenvalue.
    """
    entries = pruned(matrix).tocoo()
    if not entries.shape[0]:
        return Eigenpairs(np.zeros(0), sp.csr_array((0, 0)))
    components = _Components(entries)
    found = [components.eigenpairs(width, between) for width in np.unique(components.sizes)]
    values = np.concatenate([pairs.values for pairs in found])
    return Eigenpairs(values, pruned(sp.vstack([pairs.vectors for pairs in found])))


class _Components:
    """The connected components of a symmetric matrix.

    Index i lies in `component[i]`, at the position `place[i]`. Component c has the `sizes[c]` indices that begin at
    `order[starts[c]]`.
    """

    def __init__(self, entries: sp.coo_array) -> None:
        self.entries = entries
        _, self.component = connected_components(abs(entries) if np.iscomplexobj(entries) else entries, directed=False)
        self.sizes = np.bincount(self.component)
        self.order = np.argsort(self.component, kind="stable")
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.place = np.empty(len(self.order), dtype=np.int64)
        self.place[self.order] = np.arange(len(self.order)) - self.starts[self.component[self.order]]
        self._width_at_entry = self.sizes[self.component[entries.row]]

    def eigenpairs(self, width: int, between: tuple[float, float]) -> Eigenpairs:
        """The eigenpairs of all components of one size."""
        members = np.flatnonzero(self.sizes == width)
        spectra, bases = np.linalg.eigh(self._dense_stack(members, width))
        member, which = np.nonzero((spectra > between[0]) & (spectra < between[1]))
        support = self.order[self.starts[members[member], None] + np.arange(width)]
        pointers = np.arange(len(member) + 1) * width
        shape = (len(member), len(self.order))
        vectors = sp.csr_array((bases[member, :, which].ravel().conj(), support.ravel(), pointers), shape)
        return Eigenpairs(spectra[member, which], vectors)

    def _dense_stack(self, members: np.ndarray, width: int) -> np.ndarray:
        """Some components as an array of the shape (members, width, width)."""
        inside = self._width_at_entry == width
        rows = self.entries.row[inside]
        columns = self.entries.col[inside]
        member = np.searchsorted(members, self.component[rows])
        stack = np.zeros((len(members), width, width), dtype=np.result_type(self.entries.dtype, float))
        stack[member, self.place[rows], self.place[columns]] = self.entries.data[inside]
        return stack


def clusters(values: np.ndarray, gap: float = COINCIDENT) -> np.ndarray:
    """Number the values from 0, in rising order, so that those within `gap` of each other share a number."""
    order = np.argsort(values)
    numbers = np.zeros(len(values), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(values[order]) > gap)
    return numbers


def random_directions(size: int) -> np.ndarray:
    """Fixed generic vectors, as the columns of an array of the shape (size, PROJECTIONS)."""
    return np.random.default_rng(0).normal(size=(size, PROJECTIONS))


def sketch(rows: sp.csr_array) -> np.ndarray:
    """Random projections of each row: equal rows get equal points, and different rows almost surely do not."""
    return rows @ random_directions(rows.shape[1])


def row_norms(rows: sp.csr_array) -> np.ndarray:
    """The Euclidean norm of each row, also where the squares of its entries would overflow or underflow."""
    if np.iscomplexobj(rows):
        rows = abs(rows)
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
    """Each row over its norm. Zero rows stay."""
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
    nonzero = np.flatnonzero(norms > 0)
    points = sketch(rows)[nonzero] / norms[nonzero, None]
    if up_to_sign:
        points *= np.exp(-1j * np.angle(points[:, :1])) if np.iscomplexobj(points) else np.sign(points[:, :1])
    points = np.round(real_points(points), _EQUAL_DECIMALS)
    order = np.lexsort(points.T)
    is_first = np.ones(len(order), dtype=bool)
    is_first[1:] = (np.diff(points[order], axis=0) != 0).any(axis=1)
    return nonzero[np.sort(order[is_first])]
