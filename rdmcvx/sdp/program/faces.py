"""Null vectors that positivity forces on the blocks (facial reduction).

If a sum of traces tr(W Z) with W >= 0 is zero wherever the equalities hold, then Z W = 0 at every feasible point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import component_eigh, identity, pruned, row_norms
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.sdp.program.conic import Block, Program, triangle

_MOST_CANDIDATES = 2000
# Traces that sum to d, not to 0, leave entries of sqrt(d) beside them. So the sum must vanish but for rounding.
_ZERO_SUM = 1e-13
# The weights are kept small and alike, or the rounding of a heavy trace would hide that a light one is not zero.
_COST_OF_WEIGHT = 1e-5


class _Candidate(NamedTuple):
    """A projector W in one block, as the packed W, and the map from the packed block to entries of Z W."""

    where: slice
    packed: sp.csr_array
    products: sp.csr_array


def forced_entries(
    program: Program, space: AffineSpace, centre: list[np.ndarray], generic: np.ndarray
) -> sp.csr_array | None:
    """Combinations of packed entries that are zero at every feasible point, or None if none are found.

    The candidates for W are the null space of each block at the centre of the equalities, and the rest of the block.
    `centre` holds the blocks there, with the null vectors of the equalities lifted; `generic` is a random solution.
    """
    if sum(block.size if block.diagonal else 1 for block in program.blocks) > _MOST_CANDIDATES:
        return None
    candidates = [
        candidate
        for block, where, value in zip(program.blocks, program.slices, centre, strict=True)
        for candidate in _candidates(block, where, value)
    ]
    length = len(program.constant)
    projectors = sp.vstack([_placed(c.packed, c.where, length) for c in candidates], format="csr")
    forms, constants = projectors @ program.matrix, projectors @ program.constant
    scale = np.maximum(row_norms(forms), 1e-3)
    forms, constants = sp.csr_array(sp.diags_array(1 / scale) @ forms), constants / scale
    at_centre = forms @ space.centre + constants
    eigenvalues, vectors = np.linalg.eigh(space.variation(forms) + np.outer(at_centre, at_centre))
    vanishing = vectors[:, eigenvalues < 1e-11]
    if not vanishing.size:
        return None
    weights = _widest_non_negative(vanishing)
    # The linear program has loose tolerances, so its answer only suggests the support, and the proof is checked anew.
    support = np.flatnonzero(weights > 1e-4)
    checks = np.array([space.nearest(generic * np.cos(n * np.arange(len(generic)))) for n in range(4)])
    sums = weights[support] @ (forms[support] @ checks.T + constants[support, None])
    if not len(support) or abs(sums).max() > _ZERO_SUM * weights[support].sum():
        return None
    return sp.vstack([_placed(candidates[n].products, candidates[n].where, length) for n in support], format="csr")


def _candidates(block: Block, where: slice, centre: np.ndarray) -> list[_Candidate]:
    if block.diagonal:
        return [_Candidate(where, row, row) for row in (identity(block.size)[[n]] for n in range(block.size))]
    whole = _Candidate(where, sp.csr_array(block.identity()[None]), identity(block.length))
    null = component_eigh(pruned(centre, 1e-11), between=(-1e-9, 1e-9))[1]
    if null.shape[0] in (0, block.size):
        return [whole]
    rows, columns, scale = triangle(block.size)
    position = np.empty((block.size, block.size), dtype=np.int64)
    position[rows, columns] = position[columns, rows] = np.arange(block.length)
    unpack = sp.diags_array(1 / scale, format="csr")[position.ravel()]
    packed = sp.csr_array(block.pack((null.T @ null).toarray())[None])
    return [whole, _Candidate(where, packed, sp.kron(null, identity(block.size), format="csr") @ unpack)]


def _placed(rows: sp.csr_array, where: slice, length: int) -> sp.csr_array:
    return sp.csr_array((rows.data, rows.indices + np.int64(where.start), rows.indptr), shape=(rows.shape[0], length))


def _widest_non_negative(span: np.ndarray) -> np.ndarray:
    """A non-negative vector in the span of some columns with as many positive entries as possible."""
    from scipy.optimize import linprog

    count, width = span.shape
    cleaned = pruned(span, 1e-8)
    solved = linprog(
        np.concatenate([_COST_OF_WEIGHT * cleaned.sum(axis=0), -np.ones(count)]),
        A_ub=sp.hstack([-cleaned, identity(count)]),
        b_ub=np.zeros(count),
        bounds=[(-100, 100)] * width + [(0, 0.01)] * count,
    )
    return span @ solved.x[:width] if solved.success else np.zeros(count)
