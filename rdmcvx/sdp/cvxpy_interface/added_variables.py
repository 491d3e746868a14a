r"""Limits on the variables that a user added to a Program, without which a point proves little.

They come from propagating intervals. An inequality $c + a \cdot x \ge 0$ gives

$$a_j x_j \ge -c - \sum_{i \ne j} \max a_i x_i,$$

which limits $x_j$ on one side once all the other terms are limited from above. The variables that stay unlimited are
left to the certificate's `free_variables`.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import sketch
from rdmcvx.sdp.program import Ball, Block, Program, triangle

# Each round carries limits one constraint further. Atoms nest far less deeply than this.
_ROUNDS = 30
# A wider limit would turn the rounding error of the dual equation into a visible loss.
_WIDEST = 1e7


def implied_balls(program: Program, first: int) -> tuple[Ball, ...]:
    """Balls for the variables from `first` on, as far as the constraints and the program's own balls limit them."""
    low = np.full(program.variables, -np.inf)
    high = np.full(program.variables, np.inf)
    for ball in program.balls:
        low[ball.start : ball.stop] = -ball.radius
        high[ball.start : ball.stop] = ball.radius
    rows, constant = _with_sums(*_linear_consequences(program, first))
    for _ in range(_ROUNDS):
        missing = np.count_nonzero(np.isinf([low, high]))
        _tighten(low, high, rows, constant, first)
        if np.count_nonzero(np.isinf([low, high])) == missing:
            break
    radii = 2 * np.maximum(abs(low), abs(high))  # Doubled, to be safe from rounding.
    radii[np.bincount(rows.col, minlength=program.variables) == 0] = 0  # A variable that enters nothing may be zero.
    return tuple(Ball(at, at + 1, float(radii[at])) for at in range(first, len(radii)) if radii[at] < _WIDEST)


def _tighten(low: np.ndarray, high: np.ndarray, rows: sp.coo_array, constant: np.ndarray, first: int) -> None:
    """One round of propagation, in place. Each array below has one number for each term a[j] x[j] of each row."""
    is_positive = rows.data > 0
    greatest = rows.data * np.where(is_positive, high[rows.col], low[rows.col])
    is_unlimited = np.isinf(greatest)
    unlimited_in_row = np.bincount(rows.row[is_unlimited], minlength=len(constant))[rows.row]
    others_are_limited = unlimited_in_row == np.where(is_unlimited, 1, 0)
    usable = others_are_limited & (rows.col >= first)
    # Summing the moduli of all limited terms is looser than need be, but no cancellation can spoil it.
    moduli = np.where(is_unlimited, 0.0, abs(greatest))
    others = (abs(constant) + np.bincount(rows.row, moduli, len(constant)))[rows.row]
    limits = -others / rows.data
    np.maximum.at(low, rows.col[usable & is_positive], limits[usable & is_positive])
    np.minimum.at(high, rows.col[usable & ~is_positive], limits[usable & ~is_positive])


def _linear_consequences(program: Program, first: int) -> tuple[sp.csr_array, np.ndarray]:
    """Rows a and constants c with c + a . x >= 0, from the equalities and the blocks that hold an added variable."""
    matrices = [program.equalities, -program.equalities]
    constants = [-program.targets, program.targets]
    for block, where in zip(program.blocks, program.slices, strict=True):
        matrix = program.matrix[where]
        if matrix[:, first:].nnz:
            combinations = _non_negative_combinations(block)
            matrices.append(combinations @ matrix)
            constants.append(combinations @ program.constant[where])
    return sp.vstack(matrices, format="csr"), np.concatenate(constants)


def _non_negative_combinations(block: Block) -> sp.csr_array:
    """As rows over the packed block: each entry of a diagonal one, and Z_ii + Z_jj +- 2 Z_ij of a matrix."""
    entries = sp.eye_array(block.length, format="csr")
    if block.diagonal:
        return entries
    rows, columns, scale = triangle(block.size)
    diagonal = entries[rows == columns]
    sums = diagonal[rows] + diagonal[columns]
    twice = sp.diags_array(2 / scale)
    return sp.vstack([sums + twice, sums - twice], format="csr")


def _with_sums(rows: sp.csr_array, constant: np.ndarray) -> tuple[sp.coo_array, np.ndarray]:
    """Also the sums of the rows that hold the same variables: u >= s and u >= -s limit u only together."""
    count = len(constant)
    _, pattern = np.unique(sketch(sp.csr_array(rows != 0, dtype=float))[:, 0], return_inverse=True)
    summing = sp.csr_array((np.ones(count), (pattern, np.arange(count))), shape=(count, count))
    rows = sp.vstack([rows, summing @ rows], format="csr")
    rows.eliminate_zeros()
    return rows.tocoo(), np.concatenate([constant, summing @ constant])
