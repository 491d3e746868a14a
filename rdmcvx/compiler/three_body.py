"""What an annihilator says about a model that has only some three-body moments among its variables.

A model with three-body moments imposes <X K> = 0 for every X that keeps the product within three bodies. The moments
that its matrices do not mention are otherwise *unconstrained*, so they are eliminated: every combination of these
equalities in which they cancel is imposed. That rule does not refer to a basis, and so it gives one optimum under every
symmetry. For the lifting conditions it gives the contraction of the thesis's 2.5DM to the 2-RDM.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rdmcvx.compiler.images import canonical
from rdmcvx.compiler.moments import Forms
from rdmcvx.compiler.spans import BYTES_PER_DENSE_ENTRY
from rdmcvx.compiler.variables import InvariantDensity, Variables, coefficients_of, constants_of
from rdmcvx.errors import require_memory
from rdmcvx.linalg import component_eigh, divided_rows, identity, pruned, row_norms, unit_rows
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.tolerances import BASIS_NOISE, NULL_OVERLAP

# Unconstrained moments have cancelled in a combination of unit rows if this much is left of them.
_CANCELLED = 10 * BASIS_NOISE
# A combination says something about the variables if it is at least this large, and not rounding errors scaled up.
_SIGNIFICANT = 1e-7
# A row that vanishes at this many random solutions of some equalities follows from them.
_TEST_POINTS = 2


def eliminate_unconstrained_moments(listed: Sequence[Forms], variables: Variables) -> sp.csr_array:
    """Program rows for the combinations of some forms, in the working basis, that need no moment but the variables.

    Each form is split as (a program row) + (a vector over the unconstrained three-body coordinates).
    """
    basis = variables.bases.working
    forms = canonical(Forms.stack(listed), basis, lowest_rank=3)
    is_three_body = forms.ranks == 3
    known = variables.express([forms.restricted(~is_three_body)], basis).matrix

    wider = InvariantDensity(basis, 3, np.union1d(variables.three_body, forms.codes[is_three_body]))
    unconstrained = wider.express(forms.restricted(is_three_body)).matrix
    if 3 in variables.densities:
        embedding = wider.embedding(variables.densities[3])
        among_variables = pruned(unconstrained @ embedding)
        unconstrained = unconstrained - among_variables @ embedding.T
        first_column = 1 + variables.of_rank(3).start
        known = known + among_variables @ sp.eye_array(among_variables.shape[1], known.shape[1], k=first_column)
    rows = pruned(_cancelling_combinations(pruned(unconstrained, BASIS_NOISE)) @ known)
    return rows[np.flatnonzero(row_norms(rows) > _SIGNIFICANT)]


def not_implied(rows: sp.csr_array, equalities: sp.csr_array) -> sp.csr_array:
    """The program rows that do not vanish wherever some others do. All have unit norm."""
    solutions = AffineSpace(coefficients_of(equalities), -constants_of(equalities))
    points = np.random.default_rng(0).normal(size=(_TEST_POINTS, rows.shape[1] - 1))
    values = rows @ np.array([[1.0, *solutions.nearest(point)] for point in points]).T
    return rows[np.flatnonzero(abs(values).max(axis=1) > _SIGNIFICANT)]


def _cancelling_combinations(rows: sp.csr_array) -> sp.csr_array:
    """Unit vectors c that span the solutions of c @ rows = 0."""
    candidates = _rows_that_may_cancel(rows)
    if not len(candidates):
        return sp.csr_array((0, rows.shape[0]))
    selection = divided_rows(identity(rows.shape[0])[candidates], row_norms(rows[candidates]))
    unit = selection @ rows
    overlap = unit @ unit.T
    _, component = connected_components(overlap, directed=False)
    sizes = np.bincount(component)
    require_memory(
        BYTES_PER_DENSE_ENTRY * float(sizes @ sizes), "eliminating the three-body moments that no matrix has"
    )
    null_vectors = component_eigh(overlap, between=(-np.inf, NULL_OVERLAP)).vectors
    combinations = pruned(unit_rows(null_vectors @ selection))
    return combinations[np.flatnonzero(row_norms(combinations @ rows) <= _CANCELLED)]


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
