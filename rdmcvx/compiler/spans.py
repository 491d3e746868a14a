"""An orthonormal basis for the span of some sparse rows, however they are scaled and however nearly dependent.

And the opposite: the combinations of some rows that cancel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rdmcvx.errors import require_memory
from rdmcvx.linalg import (
    adjoint,
    component_eigh,
    distinct_rows,
    divided_rows,
    identity,
    pruned,
    random_directions,
    row_norms,
    unit_rows,
)
from rdmcvx.tolerances import BASIS_NOISE, NOISE, NULL_OVERLAP

# An eigenvalue of the overlap matrix below this would cost a block more than four digits.
_WEAK_OVERLAP = 1e-4
# A unit row that is this near to the span of the others is dependent, as it is for `distinct_rows`.
_DEPENDENT = 1e-11
# Products of two rows must neither overflow nor underflow.
_WIDEST_SCALE = 1e100
# A direction with the singular value s is known to 1e-16 / s. Below this s, that is too rough to impose.
_RESOLVED = 1e-8
# A combination of unit rows has cancelled if this much is left of it.
_CANCELLED = 10 * BASIS_NOISE
# What a combination keeps of rows of about unit size is real from this size on, and no rounding error scaled up.
SIGNIFICANT = 1e-7
# A dense decomposition holds about four arrays of doubles of the matrix's size.
_BYTES_PER_DENSE_ENTRY = 32


class Span(NamedTuple):
    """The span of some rows.

    Attributes:
        vectors: An orthonormal basis of it, with the shape (dimension, columns).
        combinations: The matrix with combinations @ rows = vectors, or None if such sums would lose too many digits.
        lost: The number of directions that the rows seem to have, but too faintly to resolve.
    """

    vectors: sp.csr_array
    combinations: sp.csr_array | None
    lost: int = 0


def orthonormal_span(rows: sp.csr_array) -> Span:
    r"""The span of the rows $R$ of a matrix.

    If the overlap matrix is $R R^\dagger = V^\dagger \Lambda V$, the rows of $\Lambda^{-1/2} V R$ are orthonormal.
    That is quick, but squares the condition number, so singular vectors take over where it is inaccurate.
    """
    distinct = distinct_rows(rows, up_to_sign=True)
    norms = row_norms(rows)[distinct]
    if norms.max(initial=1.0) > _WIDEST_SCALE or norms.min(initial=1.0) < 1 / _WIDEST_SCALE:
        return _singular_span(unit_rows(rows[distinct]))
    selection = sp.csr_array((1 / norms, (np.arange(len(distinct)), distinct)), shape=(len(distinct), rows.shape[0]))
    unit = selection @ rows
    eigenvalues, eigenvectors = component_eigh(unit @ adjoint(unit), between=(NULL_OVERLAP, np.inf))
    combinations = sp.csr_array(sp.diags_array(eigenvalues**-0.5) @ eigenvectors @ selection)
    vectors = pruned(combinations @ rows)
    if eigenvalues.min(initial=1.0) < _WEAK_OVERLAP or _distance(unit, vectors) > _DEPENDENT:
        return _singular_span(unit)
    return Span(vectors, combinations)


def _distance(rows: sp.csr_array, vectors: sp.csr_array) -> float:
    """About the largest distance of a row from the span of orthonormal vectors, seen along random directions."""
    directions = random_directions(rows.shape[1])
    outside = directions - adjoint(vectors) @ (vectors @ directions)
    return float(abs(rows @ outside).max(initial=0.0))


def _singular_span(rows: sp.csr_array) -> Span:
    """The span of unit rows, for one set of rows that share columns at a time."""
    pattern = sp.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape)
    _, component = connected_components(pattern @ pattern.T, directed=False)
    order = np.argsort(component, kind="stable")
    ends = np.cumsum(np.bincount(component))
    spans = [_dense_span(rows[members]) for members in np.split(order, ends[:-1])]
    vectors = sp.vstack([span.vectors for span in spans], format="csr")
    return Span(vectors, None, sum(span.lost for span in spans))


def _dense_span(rows: sp.csr_array) -> Span:
    count, width = rows.shape
    columns = np.unique(rows.indices)
    require_memory(_BYTES_PER_DENSE_ENTRY * count * len(columns), f"sorting {count} nearly dependent rows")
    _, singular, right = np.linalg.svd(rows[:, columns].toarray(), full_matrices=False)
    apparent_rank = int(np.count_nonzero(singular > NOISE * singular[0]))
    # Rows that span all their columns have an exact basis, whatever their condition number.
    basis = np.eye(len(columns)) if apparent_rank == len(columns) else right[singular > _RESOLVED]
    local = pruned(basis)
    vectors = sp.csr_array((local.data, columns[local.indices], local.indptr), (len(basis), width))
    return Span(vectors, None, apparent_rank - len(basis))


def cancelling_combinations(rows: sp.csr_array) -> sp.csr_array:
    """Unit vectors c that span the solutions of c @ rows = 0."""
    candidates = _rows_that_may_cancel(rows)
    if not len(candidates):
        return sp.csr_array((0, rows.shape[0]))
    selection = divided_rows(identity(rows.shape[0])[candidates], row_norms(rows[candidates]))
    unit = selection @ rows
    overlap = unit @ adjoint(unit)
    _, component = connected_components(abs(overlap), directed=False)
    sizes = np.bincount(component)
    require_memory(_BYTES_PER_DENSE_ENTRY * float(sizes @ sizes), "finding the combinations of rows that cancel")
    null_vectors = component_eigh(overlap, between=(-np.inf, NULL_OVERLAP)).vectors
    combinations = pruned(unit_rows(null_vectors @ selection))
    return combinations[np.flatnonzero(row_norms(combinations @ rows) <= _CANCELLED)]


def eliminated(known: sp.csr_array, unknown: sp.csr_array) -> sp.csr_array:
    """What the equations [known, unknown] = 0 say without their unknown part: the combinations in which it cancels."""
    rows = pruned(cancelling_combinations(unknown) @ known)
    return rows[np.flatnonzero(row_norms(rows) > SIGNIFICANT)]


def _rows_that_may_cancel(rows: sp.csr_array) -> np.ndarray:
    """Most rows have a column to themselves, which nothing can cancel. Without them, others may have one too."""
    candidates = np.arange(rows.shape[0])
    while True:
        pattern = abs(rows[candidates]).sign()
        is_lone_column = pattern.sum(axis=0) == 1
        has_lone_column = pattern @ is_lone_column > 0
        if not has_lone_column.any():
            return candidates
        candidates = candidates[~has_lone_column]
