r"""The metric $H$ of the proximal steps.

Let $B$ take a change of $v$ to the change of $Z R$. Along the boundary of the cone, the curvature of the problem is
$B^T Z^{-1} B$. With the diagonal $D$ of $Z$ in place of $Z$,

$$H = 4\, B^T D^{-1} B$$

makes the penalty term of the Lagrangian $\tau$ times a projector. Then one $\tau$ suits all directions, and the
minimisation stays well conditioned. This choice is what makes the method converge in thousands of steps.

The *sparse* metric keeps only what $H$ does to each entry of a core by itself, which is a weighted overlap. It misses
soft directions by a factor of about 50 in molecules, and by far more at a large U in the basis of momenta. The *exact*
metric is a dense matrix over the variables, for programs that have few of them.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from rdmcvx.sdp.kernels.factorised import factorised_overlap
from rdmcvx.sdp.kernels.linear import Map, NullSpace, typical_entry
from rdmcvx.sdp.kernels.panels import Panel, StackPlace, single_panel
from rdmcvx.sdp.kernels.thin import ThinMatrices
from rdmcvx.sdp.methods.low_rank.lagrangian import AllBlocks

# Each entry of a core weighs at least this share of the mean, which limits the step where X vanishes.
LEAST_WEIGHT = 1e-2
# The exact metric gets this share of the diagonal of the sparse one, for the same reason.
_RIDGE = 1e-5
# B is made dense in bands of about this many numbers.
_BAND_ENTRIES = 4_000_000


def sparse_metric(every: AllBlocks, layout: ThinMatrices, factor: np.ndarray, scaling: np.ndarray) -> Map:
    """The product with H^-1 on the null space, for the sparse H. `scaling` is D^-1, by row."""
    weights = _entry_weights(every, layout, factor, scaling)
    diagonal = every.core_map.column_squares(weights)
    null_space = every.scaled.null_space
    inverse = factorised_overlap(every.matrix, np.sqrt(weights), diagonal, null_space)
    return inverse or NullSpace(null_space.rows, np.where(diagonal > 0, diagonal, typical_entry(diagonal))).solve


def exact_metric(every: AllBlocks, layout: ThinMatrices, factor: np.ndarray, scaling: np.ndarray) -> Map:
    """The same for the exact H."""
    workers = every.blocks.workers
    variables = every.scaled.variables
    diagonal = every.core_map.column_squares(_entry_weights(every, layout, factor, scaling))
    metric = np.asfortranarray(np.diag(_RIDGE * np.where(diagonal > 0, diagonal, typical_entry(diagonal))))
    panel = single_panel(every.blocks.copies, np.array(layout.ranks))
    to_full = every.blocks.unpacked_rows(every.matrix)
    in_spread = _core_products(panel, panel.spread(factor), to_full.shape[0]) @ to_full
    roots = panel.rows_of(layout.on_entries(2 * np.sqrt(scaling))).ravel()
    gather = sp.csr_array(sp.diags_array(roots) @ panel.matrix.T)[np.flatnonzero(panel.rows_of(factor))]
    band = max(1, _BAND_ENTRIES // variables)
    with workers.threaded_blas():
        for start in range(0, gather.shape[0], band):
            workers.check_time()
            rows = (gather[start : start + band] @ in_spread).toarray()
            metric = la.blas.dsyrk(1.0, rows.T, 1.0, metric, overwrite_c=True)
        inverse = _inverse_on_null_space(metric, every.scaled.null_space.rows)
    return lambda residual: every.scaled.project(la.blas.dsymv(1.0, inverse, residual))


def _entry_weights(every: AllBlocks, layout: ThinMatrices, factor: np.ndarray, scaling: np.ndarray) -> np.ndarray:
    """For each packed entry (a, b) of a core, the sum over its copies of 2 (X_aa / D_b + X_bb / D_a)."""
    by_entry = layout.on_entries(scaling)
    dual_side = [[part**2 for part in share] for share in layout.spread(factor)]
    slack_side = every.blocks.workers.map(
        lambda share: [(panel.matrix.power(2) @ panel.rows_of(by_entry)).ravel() for panel in share.panels],
        layout.shares,
    )
    both_ways = layout.outer(dual_side, slack_side) + layout.outer(slack_side, dual_side)
    weights = 2 * layout.operators.upper_entries(both_ways)
    mean = float(weights @ every.line_squares) / (float(every.line_squares.sum()) or 1.0)
    return weights + LEAST_WEIGHT * max(mean, every.least_weight)


def _core_products(panel: Panel, spread: np.ndarray, full_length: int) -> sp.csr_array:
    """The matrix that takes the full cores M to the spread matrix M U."""
    targets, sources, values = zip(*(_stack_products(place, spread) for place in panel.places), strict=True)
    shape = (len(spread), full_length)
    return sp.csr_array((np.concatenate(values), (np.concatenate(targets), np.concatenate(sources))), shape=shape)


def _stack_products(place: StackPlace, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of that matrix for one stack: (M U)[a, w] has the term M[a, b] U[b, w]."""
    stack = place.stack
    source = place.spread(spread)
    target = np.arange(place.in_spread.start, place.in_spread.stop).reshape(source.shape)
    entry = np.arange(place.in_full.start, place.in_full.stop).reshape(-1, stack.rows, stack.columns or stack.rows)
    entry = entry[place.members]
    top = slice(0, stack.rows)
    bottom = slice(stack.rows, None)
    # A rectangle F acts from the bottom to the top, and its transpose the other way.
    halves = [(top, entry, bottom), (bottom, entry.transpose(0, 2, 1), top)] if stack.columns else [(top, entry, top)]
    parts = []
    for result, matrix, operand in halves:
        core, b, w = np.nonzero(source[:, operand])
        values = np.repeat(source[:, operand][core, b, w], matrix.shape[1])
        parts.append((target[:, result][core, :, w].ravel(), matrix[core, :, b].ravel(), values))
    rows, columns, values = (np.concatenate(field) for field in zip(*parts, strict=True))
    return rows, columns, values


def _inverse_on_null_space(metric: np.ndarray, equalities: sp.csr_array) -> np.ndarray:
    """The upper triangle of H^-1 - H^-1 E^T (E H^-1 E^T)^-1 E H^-1, from that of H."""
    root = la.cholesky(metric, overwrite_a=True, check_finite=False)
    constrained = la.solve_triangular(root, equalities.T.toarray(), trans="T", check_finite=False)
    removed = la.solve_triangular(root, np.linalg.qr(constrained)[0], check_finite=False)
    inverse, _ = la.lapack.dpotri(root, overwrite_c=True)
    return la.blas.dsyrk(-1.0, removed, 1.0, inverse, overwrite_c=True) if equalities.shape[0] else inverse
