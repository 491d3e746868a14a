"""Limits on the variables that a user added to a Program, without which a point proves little."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import sketch
from rdmcvx.sdp.program import Ball, Program, triangle

# Each round carries limits one constraint further. Atoms nest far less deeply than this.
_ROUNDS = 30
# A wider limit would turn the rounding error of the dual equation into a visible loss.
_WIDEST = 1e7


def without_idle_rows(program: Program, first: int) -> tuple[Program, np.ndarray]:
    """The program without the linear inequalities that a variable from `first` on can always satisfy.

    Such a variable has no cost, and growing it helps every inequality that it enters. The optimum stays the same,
    but those rows would leave no strictly positive dual point. Also returns which packed entries are kept.
    """
    linear = np.repeat([block.diagonal for block in program.blocks], [block.length for block in program.blocks])
    linear = linear.astype(bool)
    added = program.matrix[:, first:]
    tied = (abs(program.equalities[:, first:]).sum(axis=0) + abs(added[~linear]).sum(axis=0)) > 0
    kept = np.ones(len(linear), dtype=bool)
    while True:
        helps = (added[kept] > 0).sum(axis=0) > 0
        hurts = (added[kept] < 0).sum(axis=0) > 0
        idle = (helps != hurts) & ~tied
        if not idle.any():
            break
        kept &= abs(added) @ idle.astype(float) == 0
    blocks = [
        replace(block, size=int(kept[where].sum())) if block.diagonal else block
        for block, where in zip(program.blocks, program.slices, strict=True)
    ]
    filled = tuple(block for block in blocks if block.size)
    smaller = replace(program, blocks=filled, matrix=program.matrix[kept], constant=program.constant[kept])
    return smaller, kept


def implied_balls(program: Program, first: int) -> tuple[Ball, ...]:
    """Balls for the variables from `first` on, as far as the constraints and the program's own balls limit them.

    A row c + a . x >= 0 gives a[j] x[j] >= -c - max sum_(i != j) a[i] x[i], which is repeated while it finds more.
    """
    low = np.full(program.variables, -np.inf)
    high = np.full(program.variables, np.inf)
    for ball in program.balls:
        low[ball.start : ball.stop] = -ball.radius
        high[ball.start : ball.stop] = ball.radius
    rows, constant = _linear_consequences(program, first)
    for _ in range(_ROUNDS):
        unknown = np.isinf(low).sum() + np.isinf(high).sum()
        most = rows.data * np.where(rows.data > 0, high[rows.col], low[rows.col])
        is_open = np.isinf(most)
        most[is_open] = 0
        usable = (np.bincount(rows.row, is_open, len(constant))[rows.row] == is_open) & (rows.col >= first)
        # Sums of absolute values are looser, but no cancellation can spoil them.
        others = (abs(constant) + np.bincount(rows.row, abs(most), len(constant)))[rows.row]
        limit = -others / rows.data
        np.maximum.at(low, rows.col[usable & (rows.data > 0)], limit[usable & (rows.data > 0)])
        np.minimum.at(high, rows.col[usable & (rows.data < 0)], limit[usable & (rows.data < 0)])
        if np.isinf(low).sum() + np.isinf(high).sum() == unknown:
            break
    radii = 2 * np.maximum(abs(low), abs(high))  # doubled, to be safe from rounding
    radii[np.bincount(rows.col, minlength=program.variables) == 0] = 0  # a variable that enters nothing may be zero
    return tuple(Ball(at, at + 1, float(radii[at])) for at in range(first, len(radii)) if radii[at] < _WIDEST)


def _linear_consequences(program: Program, first: int) -> tuple[sp.coo_array, np.ndarray]:
    """Rows c + a . x >= 0 from the equalities, the inequalities, and Z_ii + Z_jj >= 2 |Z_ij| in each added matrix."""
    matrices = [program.equalities, -program.equalities]
    constants = [-program.targets, program.targets]
    for block, where in zip(program.blocks, program.slices, strict=True):
        matrix = program.matrix[where]
        if not matrix[:, first:].nnz:
            continue
        entries = sp.eye_array(block.length, format="csr")
        if block.diagonal:
            combinations = entries
        else:
            left, right, scale = triangle(block.size)
            diagonal = entries[left == right]
            sums = diagonal[left] + diagonal[right]
            twice = sp.diags_array(2 / scale)
            combinations = sp.vstack([sums + twice, sums - twice], format="csr")
        matrices.append(combinations @ matrix)
        constants.append(combinations @ program.constant[where])
    rows = sp.vstack(matrices, format="csr")
    constant = np.concatenate(constants)
    # u >= s and u >= -s limit u only together, so rows over the same variables are also summed.
    patterns = sketch(sp.csr_array(rows != 0, dtype=float))[:, 0]
    family = np.unique(patterns, return_inverse=True)[1]
    summing = sp.csr_array((np.ones(len(family)), (family, np.arange(len(family)))), shape=(len(family),) * 2)
    rows = sp.vstack([rows, summing @ rows], format="csr")
    rows.eliminate_zeros()
    return rows.tocoo(), np.concatenate([constant, summing @ constant])
