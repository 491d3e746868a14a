r"""Null vectors that positivity forces on the blocks (facial reduction).

Take matrices $W_k \succeq 0$ and weights $a_k > 0$. If $\sum_k a_k \operatorname{tr}(W_k Z) = 0$ wherever the
equalities hold, then no term can be positive, so $Z W_k = 0$ at every feasible point. The $W_k$ come from a short list
of projectors, and a linear program finds the weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import component_eigh, identity, pruned, row_norms
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.sdp.program.conic import Block, Program, packed_positions, triangle

# The search diagonalises a dense matrix of this order at most.
_MOST_CANDIDATES = 2000
# A linear program over so few combinations is quick in any case.
_NARROW_SPAN = 100

# Tolerances of the search. They only decide what is proposed.
_ZERO_ENTRY = 1e-11  # of a block at the centre, where it is the error of solving the equalities
_NULL_EIGENVALUE = 1e-9  # of such a block, which sums many of those errors
_LEAST_SCALE = 1e-3  # a trace that hardly depends on y is not scaled up, since its errors would be too
_VANISHING_SQUARE = 1e-11  # the squared size of a combination of traces that may be identically zero
_ZERO_COMPONENT = 1e-8  # of such a combination; the linear program resolves no less
_USED_WEIGHT = 1e-4  # well above the linear program's own tolerance
_FULL_WEIGHT = 0.01  # the linear program gains nothing from a larger weight
_LARGEST_COEFFICIENT = 100  # keeps the linear program bounded
# The weights are kept small and alike, or the rounding of a heavy trace would hide that a light one is not zero.
_COST_OF_WEIGHT = 1e-5

# The tolerance of the proof. Traces that sum to d leave entries of sqrt(d) beside them, so d must be mere rounding.
_ZERO_SUM = 1e-13
_CHECKED_POINTS = 4


class _Candidate(NamedTuple):
    """A projector W in one block.

    Attributes:
        where: The block's place in a packed vector.
        trace: One row over the packed block, which gives tr(W Z).
        products: Rows over the packed block that vanish together exactly when Z W = 0.
        within: The combinations of those rows that are the entries of W Z W.
    """

    where: slice
    trace: sp.csr_array
    products: sp.csr_array
    within: sp.csr_array


class _Traces(NamedTuple):
    """The candidates' traces as functions of y: forms @ y + constants. That is `rows` @ Z."""

    forms: sp.csr_array
    constants: np.ndarray
    rows: sp.csr_array

    def take(self, candidates: np.ndarray) -> _Traces:
        return _Traces(self.forms[candidates], self.constants[candidates], self.rows[candidates])


class Face(NamedTuple):
    """A packed W >= 0, the `witness`, with W . Z = 0 on the equalities. So the `forced` rows over Z vanish.

    The entries of Z between vectors in the range of W are `within` @ `forced`.
    """

    witness: np.ndarray
    forced: sp.csr_array
    within: sp.csr_array


def forced_entries(program: Program, space: AffineSpace, centre: list[np.ndarray], generic: np.ndarray) -> Face | None:
    """Combinations of packed entries that are zero at every feasible point.

    Args:
        program: The program.
        space: The solutions of its equalities.
        centre: The blocks at the centre of that space, with the null vectors that the equalities force lifted.
        generic: A random point of that space.

    Returns:
        One row over the packed entries for each combination, with the reason. None if none are found.
    """
    if sum(block.size if block.diagonal else 1 for block in program.blocks) > _MOST_CANDIDATES:
        return None
    candidates = []
    for block, where, value in zip(program.blocks, program.slices, centre, strict=True):
        candidates += _candidates(block, where, value)
    traces = _traces(program, candidates)
    vanishing, others = _vanishing_combinations(traces, space)
    if not vanishing.size:
        return None
    # Both matrices are dense, and the time of the linear program grows steeply with their number of columns.
    is_narrow = vanishing.shape[1] <= max(others.shape[1], _NARROW_SPAN)
    weights = _widest_in_span(vanishing) if is_narrow else _widest_orthogonal_to(others)
    used = np.flatnonzero(weights > _USED_WEIGHT)
    if not len(used):
        return None
    # The linear program has loose tolerances, so its answer is only a suggestion, and the proof is checked anew.
    if not _sum_vanishes(traces.take(used), weights[used], space, generic):
        return None
    forced = sp.vstack([_placed(candidates[n].products, candidates[n].where, program) for n in used], format="csr")
    within = sp.block_diag([candidates[n].within for n in used], format="csr")
    return Face(weights[used] @ traces.rows[used], forced, within)


def _candidates(block: Block, where: slice, centre: np.ndarray) -> list[_Candidate]:
    """Each linear inequality; or the whole block, and its null space at the centre."""
    if block.diagonal:
        inequalities, one = identity(block.size), identity(1)
        unit_rows = [inequalities[[n]] for n in range(block.size)]
        return [_Candidate(where, row, row, one) for row in unit_rows]
    entries = identity(block.length)
    whole = _Candidate(where, sp.csr_array(block.identity()[None]), products=entries, within=entries)
    _, null_vectors = component_eigh(pruned(centre, _ZERO_ENTRY), between=(-_NULL_EIGENVALUE, _NULL_EIGENVALUE))
    if null_vectors.shape[0] in (0, block.size):
        return [whole]
    projector = (null_vectors.T @ null_vectors).toarray()
    unpacking = sp.diags_array(1 / triangle(block.size).scale, format="csr")[packed_positions(block.size).ravel()]
    products = sp.kron(null_vectors, identity(block.size), format="csr") @ unpacking
    within = sp.kron(identity(null_vectors.shape[0]), null_vectors, format="csr")
    return [whole, _Candidate(where, sp.csr_array(block.pack(projector)[None]), products, within)]


def _placed(rows: sp.csr_array, where: slice, program: Program) -> sp.csr_array:
    """Rows over one packed block, as rows over all packed entries."""
    shape = rows.shape[0], len(program.constant)
    return sp.csr_array((rows.data, rows.indices + np.int64(where.start), rows.indptr), shape=shape)


def _traces(program: Program, candidates: list[_Candidate]) -> _Traces:
    """The traces, scaled to forms of unit norm."""
    rows = sp.vstack([_placed(candidate.trace, candidate.where, program) for candidate in candidates], format="csr")
    forms = rows @ program.matrix
    scale = np.maximum(row_norms(forms), _LEAST_SCALE)
    scaling = sp.diags_array(1 / scale)
    return _Traces(sp.csr_array(scaling @ forms), (rows @ program.constant) / scale, sp.csr_array(scaling @ rows))


def _vanishing_combinations(traces: _Traces, space: AffineSpace) -> tuple[np.ndarray, np.ndarray]:
    """As columns, the combinations of traces that are constant on the space and zero at its centre, and the rest."""
    at_centre = traces.forms @ space.centre + traces.constants
    squares, combinations = np.linalg.eigh(space.remainder_gram(traces.forms) + np.outer(at_centre, at_centre))
    vanishes = squares < _VANISHING_SQUARE
    return combinations[:, vanishes], combinations[:, ~vanishes]


def _widest_in_span(span: np.ndarray) -> np.ndarray:
    """A non-negative vector span @ x with as many positive entries as possible.

    The linear program maximises sum(t) over x and t, with 0 <= t <= min(span @ x, `_FULL_WEIGHT`).
    """
    from scipy.optimize import linprog

    count, width = span.shape
    cleaned = pruned(span, _ZERO_COMPONENT)
    solved = linprog(
        np.concatenate([_COST_OF_WEIGHT * cleaned.sum(axis=0), -np.ones(count)]),
        A_ub=sp.hstack([-cleaned, identity(count)]),
        b_ub=np.zeros(count),
        bounds=[(-_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT)] * width + [(0, _FULL_WEIGHT)] * count,
    )
    return span @ solved.x[:width] if solved.success else np.zeros(count)


def _widest_orthogonal_to(others: np.ndarray) -> np.ndarray:
    """The same among the vectors that are orthogonal to some columns, as t + s with s >= 0."""
    from scipy.optimize import linprog

    count, width = others.shape
    cleaned = pruned(others.T, _ZERO_COMPONENT)
    solved = linprog(
        _COST_OF_WEIGHT - np.repeat([1, 0], count),
        A_eq=sp.hstack([cleaned, cleaned]),
        b_eq=np.zeros(width),
        bounds=[(0, _FULL_WEIGHT)] * count + [(0, _LARGEST_COEFFICIENT)] * count,
    )
    return solved.x.reshape(2, count).sum(axis=0) if solved.success else np.zeros(count)


def _sum_vanishes(traces: _Traces, weights: np.ndarray, space: AffineSpace, generic: np.ndarray) -> bool:
    """Whether the weighted sum of the traces is zero at several unrelated points of the space."""
    phases = np.arange(len(generic))
    points = np.array([space.nearest(generic * np.cos(n * phases)) for n in range(_CHECKED_POINTS)])
    sums = weights @ (traces.forms @ points.T + traces.constants[:, None])
    return bool(abs(sums).max() <= _ZERO_SUM * weights.sum())
