"""An exact rescaling of a program that comes with no natural scale, such as an SDPA file."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import row_norms
from rdmcvx.sdp.program import Program, triangle

# Enough to undo 24 decades in a dense program. More would only chase entries that are noise.
_SWEEPS = 60
# A program that needs no larger factor than this is left as it is.
_HARMLESS_FACTOR = 16.0
# A row this far below the largest of its block would be violated unnoticed.
_FAINT_ROW = 1e-6


@dataclass(frozen=True)
class Equilibrated:
    """A program with exactly the optimum of the original, since all factors are powers of two.

    Attributes:
        program: The rescaled program.
        variables: The original's y is these factors times this program's.
        entries: The same for the packed X.
        equalities: The same for the multipliers.
    """

    program: Program
    variables: np.ndarray | float = 1.0
    entries: np.ndarray | float = 1.0
    equalities: np.ndarray | float = 1.0


def equilibrate(program: Program) -> Equilibrated:
    """Scale variables, equalities, and each block as Z -> D Z D, so that all non-zero data are of order one.

    A program with balls has its scale from them, so only its faint rows are scaled up.
    """
    if program.balls or not program.variables:
        return _with_faint_rows_scaled(program)
    left, right = _rows_and_columns(program)
    row_factors, column_factors = _sinkhorn(_absolute_data(program), left, right)
    # The constant and the targets are the last column. Its factor moves to the rows, so that y takes it up.
    constant_factor = column_factors[-1]
    variables = _power_of_two(column_factors[:-1] / constant_factor)
    roots = _power_of_two(row_factors * np.sqrt(constant_factor))
    factors = roots[left] * roots[right]
    entries = factors[: len(program.constant)]
    equalities = factors[len(program.constant) : -1]
    if np.abs(np.log(np.concatenate([variables, entries]))).max() <= np.log(_HARMLESS_FACTOR):
        return Equilibrated(program)
    return _scaled(program, variables, entries, equalities)


def _with_faint_rows_scaled(program: Program) -> Equilibrated:
    entries = np.ones(len(program.constant))
    diagonal = np.flatnonzero(np.concatenate([np.zeros(0), *(block.identity() for block in program.blocks)]))
    entry_sizes = np.abs(program.constant, dtype=float)
    entry_sizes[diagonal] += row_norms(program.matrix[diagonal])
    for block, where in zip(program.blocks, program.slices, strict=True):
        if block.diagonal or block.size < 2:
            continue
        rows, columns, _ = triangle(block.size)
        sizes = entry_sizes[where][rows == columns]
        faint = (sizes > 0) & (sizes < _FAINT_ROW * sizes.max())
        if faint.any():
            roots = _power_of_two(np.sqrt(sizes.max() / np.where(faint, sizes, sizes.max())))
            entries[where] = roots[rows] * roots[columns]
    if (entries == 1).all():
        return Equilibrated(program)
    return _scaled(program, np.ones(program.variables), entries, np.ones(len(program.targets)))


def _scaled(program: Program, variables: np.ndarray, entries: np.ndarray, equalities: np.ndarray) -> Equilibrated:
    columns = sp.diags_array(variables)
    scaled = replace(
        program,
        cost=program.cost * variables,
        matrix=sp.csr_array(sp.diags_array(entries) @ program.matrix @ columns),
        constant=entries * program.constant,
        equalities=sp.csr_array(sp.diags_array(equalities) @ program.equalities @ columns),
        targets=equalities * program.targets,
    )
    return Equilibrated(scaled, variables, entries, equalities)


def _absolute_data(program: Program) -> sp.csr_array:
    """The moduli of [[A, C], [E, b], [c, 0]]: one line for each packed entry, each equality, and the cost."""
    linear = sp.vstack([program.matrix, program.equalities, sp.csr_array(program.cost[None])])
    constants = np.concatenate([program.constant, program.targets, [0.0]])
    sizes = abs(sp.csr_array(sp.hstack([linear, sp.csr_array(constants[:, None])]), dtype=float))
    sizes.eliminate_zeros()
    return sizes


def _rows_and_columns(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """For each of those lines, its row and column counted through all blocks. An equality is a block of order one."""
    left = []
    right = []
    first = 0
    for block in program.blocks:
        if block.diagonal:
            rows = columns = np.arange(block.size)
        else:
            rows, columns, _ = triangle(block.size)
        left.append(first + rows)
        right.append(first + columns)
        first += block.size
    others = first + np.arange(len(program.targets) + 1)
    return np.concatenate([*left, others]), np.concatenate([*right, others])


def _sinkhorn(sizes: sp.csr_array, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sinkhorn's iteration: d and t for which d[left[k]] d[right[k]] sizes[k, j] t[j] has unit mean.

    The mean is over the non-zero data of each row of each block, and over those of each column j.
    """

    def by_row(by_line: np.ndarray) -> np.ndarray:
        return np.bincount(left, by_line) + np.bincount(right, by_line)

    def inverse_mean(total: np.ndarray, count: np.ndarray) -> np.ndarray:
        return np.divide(count, total, out=np.ones(len(total)), where=total > 0)

    row_counts = by_row(np.diff(sizes.indptr))
    column_counts = np.bincount(sizes.indices, minlength=sizes.shape[1])
    rows = np.ones(len(row_counts))
    columns = np.ones(sizes.shape[1])
    for _ in range(_SWEEPS):
        row_totals = by_row(rows[left] * rows[right] * (sizes @ columns))
        rows *= np.sqrt(inverse_mean(row_totals, row_counts))
        column_totals = sizes.T @ (rows[left] * rows[right])
        columns = inverse_mean(column_totals, column_counts)
    return rows, columns


def _power_of_two(factors: np.ndarray) -> np.ndarray:
    return np.exp2(np.round(np.log2(factors)))
