"""An exact rescaling of a program that comes with no natural scale, such as an SDPA file."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import row_norms
from rdmcvx.sdp.program import Program, triangle

SWEEPS = 60  # enough to undo 24 decades in a dense program; more would only chase entries that are noise
HARMLESS_FACTOR = 16.0  # a program that needs no larger factor than this is left as it is
FAINT_ROW = 1e-6  # a row this far below the largest of its block would be violated unnoticed


@dataclass(frozen=True)
class Equilibrated:
    """`program` has the optimum of the original, since all factors are powers of two.

    The original's y is `variables` * y, and its packed X is `entries` * X. Its multipliers are `equalities` * m.
    """

    program: Program
    variables: np.ndarray | float = 1.0
    entries: np.ndarray | float = 1.0
    equalities: np.ndarray | float = 1.0


def equilibrate(program: Program) -> Equilibrated:
    """Scale variables, equalities, and each block as Z -> D Z D, so that all non-zero data are of order one.

    A program with balls has its scale from them, so only its faint rows are lifted.
    """
    if program.balls or not program.variables:
        return _with_faint_rows_lifted(program)
    left, right = _rows_of_entries(program)
    row_factors, column_factors = _balance(program, left, right)
    # The constant and the targets are the last column. Its factor moves to the rows, so that y takes it up.
    constant_factor = column_factors[-1]
    variables = _power_of_two(column_factors[:-1] / constant_factor)
    roots = _power_of_two(row_factors * np.sqrt(constant_factor))
    factors = roots[left] * roots[right]
    entries = factors[: len(program.constant)]
    equalities = factors[len(program.constant) : -1]
    if np.abs(np.log(np.concatenate([variables, entries]))).max() <= np.log(HARMLESS_FACTOR):
        return Equilibrated(program)
    return _scaled(program, variables, entries, equalities)


def _with_faint_rows_lifted(program: Program) -> Equilibrated:
    lifted: list[tuple[slice, np.ndarray]] = []
    for block, where in zip(program.blocks, program.slices, strict=True):
        if block.diagonal or block.size < 2:
            continue
        rows, columns, _ = triangle(block.size)
        diagonal = where.start + np.flatnonzero(rows == columns)
        sizes = np.abs(program.constant[diagonal]) + row_norms(program.matrix[diagonal])
        if (faint := (sizes > 0) & (sizes < FAINT_ROW * sizes.max())).any():
            roots = _power_of_two(np.sqrt(sizes.max() / np.where(faint, sizes, sizes.max())))
            lifted.append((where, roots[rows] * roots[columns]))
    if not lifted:
        return Equilibrated(program)
    entries = np.ones(len(program.constant))
    for where, factors in lifted:
        entries[where] = factors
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


def _rows_of_entries(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of each packed entry, counted through all blocks. Equalities and the cost follow."""
    left = []
    right = []
    first = 0
    for block in program.blocks:
        rows, columns = (np.arange(block.size),) * 2 if block.diagonal else triangle(block.size)[:2]
        left.append(first + rows)
        right.append(first + columns)
        first += block.size
    others = first + np.arange(len(program.targets) + 1)
    return np.concatenate([*left, others]), np.concatenate([*right, others])


def _balance(program: Program, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sinkhorn's iteration: d and t for which d[left] d[right] t[column] * data has unit mean size in each line."""
    linear = sp.vstack([program.matrix, program.equalities, sp.csr_array(program.cost[None])])
    constants = np.concatenate([program.constant, program.targets, [0.0]])
    sizes = abs(sp.csr_array(sp.hstack([linear, sp.csr_array(constants[:, None])]), dtype=float))
    sizes.eliminate_zeros()

    def by_row(by_entry: np.ndarray) -> np.ndarray:
        return np.bincount(left, by_entry) + np.bincount(right, by_entry)

    def inverse_mean(total: np.ndarray, count: np.ndarray) -> np.ndarray:
        return np.divide(count, total, out=np.ones(len(total)), where=total > 0)

    row_counts = by_row(np.diff(sizes.indptr))
    column_counts = np.bincount(sizes.indices, minlength=sizes.shape[1])
    rows = np.ones(len(row_counts))
    columns = np.ones(sizes.shape[1])
    for _ in range(SWEEPS):
        rows *= np.sqrt(inverse_mean(by_row(rows[left] * rows[right] * (sizes @ columns)), row_counts))
        columns = inverse_mean(sizes.T @ (rows[left] * rows[right]), column_counts)
    return rows, columns


def _power_of_two(factors: np.ndarray) -> np.ndarray:
    return np.exp2(np.round(np.log2(factors)))
