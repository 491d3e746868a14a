r"""Hermitian matrices as real ones, so that no solver meets a complex number.

$A + i B$ is positive exactly when $\begin{pmatrix} A & -B \\ B & A \end{pmatrix}$ is, which has each of its eigenvalues
twice. That *real form* is the real part of the Gram matrix of the rows $R$ and $i R$.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.compiler.moments import Forms
from rdmcvx.linalg import largest
from rdmcvx.sdp.program import Block, triangle
from rdmcvx.sdp.program.conic import packed_positions
from rdmcvx.sdp.program.cores import CoreStack, Incidence
from rdmcvx.tolerances import ROUNDING


def real_block(block: Block, packed: Forms) -> tuple[Block, Forms]:
    """A Hermitian block, given by its upper triangle, in its real form. One that is real keeps its order."""
    if not np.iscomplexobj(packed.matrix):
        return block, packed
    if block.diagonal or block.size == 1 or largest(packed.matrix.imag) <= ROUNDING * largest(packed.matrix):
        return block, packed.real
    return replace(block, size=2 * block.size), real_core(CoreStack(1, block.size), packed)


def real_core(shape: CoreStack, packed: Forms) -> Forms:
    """The packed real form of a Hermitian core, or of the rectangle F in a core that has one."""
    if shape.columns:
        i, j = np.indices((2 * shape.rows, 2 * shape.columns)).reshape(2, -1)
        row_half, row = np.divmod(i, shape.rows)
        column_half, column = np.divmod(j, shape.columns)
        source = row * shape.columns + column
        signs = row_half - column_half
    else:
        i, j, _ = triangle(2 * shape.rows)
        row_half, row = np.divmod(i, shape.rows)
        column_half, column = np.divmod(j, shape.rows)
        source = packed_positions(shape.rows)[row, column]
        signs = np.sign(row - column)
    factors = np.where(row_half == column_half, 1.0, -1j * signs)
    selection = sp.csr_array((factors, (np.arange(len(source)), source)), shape=(len(source), packed.count))
    return Forms(selection @ packed.matrix, packed.codes).real


def real_stack(stack: CoreStack) -> CoreStack:
    return CoreStack(stack.cores, 2 * stack.rows, 2 * stack.columns)


def real_incidence(incidence: Incidence, size: int, rows: np.ndarray, columns: np.ndarray) -> Incidence:
    """The real forms of the matrices L of a block of order `size`. Each core had so many `rows` and `columns`."""
    of_rows = rows[incidence.core]
    is_column = incidence.position >= of_rows
    first = np.where(is_column, incidence.position + of_rows, incidence.position)
    second = first + np.where(is_column, columns[incidence.core], of_rows)
    real = incidence.value.real
    imaginary = incidence.value.imag
    quarters = [(first, 0, real), (second, size, real), (first, size, -imaginary), (second, 0, imaginary)]
    whole = Incidence.joined(
        [incidence._replace(position=at, row=incidence.row + shift, value=value) for at, shift, value in quarters]
    )
    return Incidence(*(field[whole.value != 0] for field in whole))
