"""An orthonormal basis for the span of some sparse rows, however they are scaled and however nearly dependent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rdmcvx.errors import require_memory
from rdmcvx.linalg import NOISE, component_eigh, distinct_rows, pruned, row_norms, unit_rows

# The overlap matrix of unit rows squares their condition number. Its eigenvalues below the first limit may be
# rounding errors, and those below the second would cost a block more than four digits.
_NULL_OVERLAP = 1e-10
_WEAK_OVERLAP = 1e-4
# A unit row that is this near to the span of the others is dependent, as it is for `distinct_rows`.
_DEPENDENT = 1e-11
# Products of two rows must neither overflow nor underflow.
_WIDEST_SCALE = 1e100
# A direction with the singular value s is known to 1e-16 / s. Below this s, that is too rough to impose.
_RESOLVED = 1e-8


class Span(NamedTuple):
    """Orthonormal `vectors` with the span of the rows.

    `combinations` @ rows = vectors, or None if such sums would lose too many digits. `lost` counts the directions
    that the rows seem to have, but too faintly to resolve.
    """

    vectors: sp.csr_array
    combinations: sp.csr_array | None
    lost: int = 0


def orthonormal_span(rows: sp.csr_array) -> Span:
    """The span, from the rows' overlap matrix where that is accurate, and else from their singular vectors."""
    distinct = distinct_rows(rows, up_to_sign=True)
    norms = row_norms(rows)[distinct]
    if norms.max(initial=1.0) > _WIDEST_SCALE or norms.min(initial=1.0) < 1 / _WIDEST_SCALE:
        return _singular_span(unit_rows(rows[distinct]))
    pick = sp.csr_array((1 / norms, (np.arange(len(distinct)), distinct)), shape=(len(distinct), rows.shape[0]))
    unit = pick @ rows
    eigenvalues, eigenvectors = component_eigh(unit @ unit.T, between=(_NULL_OVERLAP, np.inf))
    combinations = sp.csr_array(sp.diags_array(eigenvalues**-0.5) @ eigenvectors @ pick)
    vectors = pruned(combinations @ rows)
    if eigenvalues.min(initial=1.0) < _WEAK_OVERLAP or _distance(unit, vectors) > _DEPENDENT:
        return _singular_span(unit)
    return Span(vectors, combinations)


def _distance(rows: sp.csr_array, vectors: sp.csr_array) -> float:
    """About the largest distance of a row from the span of orthonormal vectors, seen along random directions."""
    probes = np.random.default_rng(0).normal(size=(rows.shape[1], 3))
    outside = probes - vectors.T @ (vectors @ probes)
    return float(abs(rows @ outside).max(initial=0.0))


def _singular_span(rows: sp.csr_array) -> Span:
    """The span of unit rows, for one set of rows that share columns at a time."""
    pattern = sp.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape)
    component = connected_components(pattern @ pattern.T, directed=False)[1]
    order = np.argsort(component, kind="stable")
    found = []
    lost = 0
    for members in np.split(order, np.cumsum(np.bincount(component))[:-1]):
        mine = rows[members]
        columns = np.unique(mine.indices)
        require_memory(32 * len(members) * len(columns), f"sorting {len(members)} nearly dependent rows")
        _, singular, right = np.linalg.svd(mine[:, columns].toarray(), full_matrices=False)
        present = np.count_nonzero(singular > NOISE * singular[0])
        # Rows that span all their columns have an exact basis, whatever their condition number.
        basis = np.eye(len(columns)) if present == len(columns) else right[singular > _RESOLVED]
        lost += int(present) - len(basis)
        local = pruned(basis)
        found.append(sp.csr_array((local.data, columns[local.indices], local.indptr), (len(basis), rows.shape[1])))
    return Span(sp.vstack(found, format="csr"), None, lost)
