"""What an annihilator says about a model that has only some three-body moments among its variables.

A model with three-body moments imposes <X K> = 0 for every X that keeps the product within three bodies. The moments
that its matrices do not mention are free, so they are eliminated: every combination of these equalities in which
they cancel is imposed. That rule does not refer to a basis, and so it gives one optimum under every symmetry.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rdmcvx.compiler.moments import Forms, ranks
from rdmcvx.compiler.variables import Density, Variables
from rdmcvx.errors import require_memory
from rdmcvx.linalg import NOISE, component_eigh, divided_rows, pruned, row_norms
from rdmcvx.sdp.program.affine import AffineSpace

# Free moments have cancelled in a combination of unit rows if this much is left of them.
_CANCELLED = 1e-12
# Null vectors of an overlap matrix are looked for among its eigenvalues below this.
_NULL_OVERLAP = 1e-10
# A combination says something about the variables if it is at least this large, and not rounding errors scaled up.
_SIGNIFICANT = 1e-7


def eliminated(listed: Sequence[Forms], variables: Variables) -> sp.csr_array:
    """Rows over the variables for the combinations of some forms, in the working frame, that need no other moment."""
    frame = variables.frames.working
    forms = Forms.stack(listed).canonical(frame, lowest_rank=3)
    triple = ranks(forms.codes) == 3
    lower = Forms(forms.matrix[:, np.flatnonzero(~triple)], forms.codes[~triple])
    known = variables.rows([lower], frame)[0]

    wider = Density(frame, 3, np.union1d(variables.three_body, forms.codes[triple]))
    free = wider.of_frame_forms(Forms(forms.matrix[:, np.flatnonzero(triple)], forms.codes[triple]))[0]
    if 3 in variables.densities:
        embedding = wider.embedding(variables.densities[3])
        named = pruned(free @ embedding)
        free = free - named @ embedding.T
        first = 1 + variables.widths[1] + variables.widths[2]
        known = known + named @ sp.eye_array(named.shape[1], known.shape[1], k=first)
    rows = pruned(_cancelling_combinations(pruned(free, _CANCELLED)) @ known)
    return rows[np.flatnonzero(row_norms(rows) > _SIGNIFICANT)]


def not_implied(rows: sp.csr_array, equalities: sp.csr_array) -> sp.csr_array:
    """The rows that do not follow from some equalities. Both have their constant in front, and unit norm."""
    space = AffineSpace(equalities[:, 1:], -equalities[:, [0]].toarray()[:, 0])
    points = np.random.default_rng(0).normal(size=(2, rows.shape[1] - 1))
    values = rows @ np.array([[1.0, *space.nearest(point)] for point in points]).T
    return rows[np.flatnonzero(abs(values).max(axis=1) > _SIGNIFICANT)]


def _cancelling_combinations(rows: sp.csr_array) -> sp.csr_array:
    """Unit vectors c that span the solutions of c @ rows = 0."""
    candidates = np.arange(rows.shape[0])
    # Most rows have a column to themselves, which nothing can cancel.
    while True:
        pattern = abs(rows[candidates]).sign()
        alone = pattern @ (pattern.sum(axis=0) == 1) > 0
        if not alone.any():
            break
        candidates = candidates[~alone]
    if not len(candidates):
        return sp.csr_array((0, rows.shape[0]))
    norms = row_norms(rows[candidates])
    pick = divided_rows(sp.eye_array(rows.shape[0], format="csr")[candidates], norms)
    unit = pick @ rows
    overlap = unit @ unit.T
    sizes = np.bincount(connected_components(overlap, directed=False)[1])
    require_memory(32 * float(sizes @ sizes), "eliminating the three-body moments that no matrix has")
    combinations = component_eigh(overlap, between=(-np.inf, _NULL_OVERLAP))[1] @ pick
    combinations = pruned(divided_rows(combinations, row_norms(combinations)), NOISE)
    return combinations[np.flatnonzero(row_norms(combinations @ rows) <= 10 * _CANCELLED)]
