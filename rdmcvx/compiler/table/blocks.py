"""The entries of a local matrix's blocks, as linear forms in the table's moments."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Operator
from rdmcvx.algebra.expressions import CONJUGATE_GRAM, GRAM, Expression, evaluated
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.compiler.grams import congruence
from rdmcvx.compiler.hermitian import real_block
from rdmcvx.compiler.moments import FormEntries, Forms
from rdmcvx.compiler.sectors import ReducedBlock, reduce_rows
from rdmcvx.compiler.sizes import check_table_sector
from rdmcvx.compiler.sources import BlockSource, Sources
from rdmcvx.compiler.table.instances import Representative
from rdmcvx.compiler.table.moments import MomentTable
from rdmcvx.compiler.table.rows import ListedRows
from rdmcvx.linalg import largest
from rdmcvx.sdp.program import Block
from rdmcvx.tolerances import ROUNDING

_log = logging.getLogger(__name__)

# This many pairs of monomials are multiplied together, which bounds the memory for it.
_PAIRS_AT_ONCE = 500_000


def instance_blocks(
    instance: Representative,
    entries: Sequence[Expression],
    known: Mapping[Operator, Polynomials],
    scale: float,
    table: MomentTable,
    sources: Sources | None = None,
) -> Iterator[tuple[Block, Forms]]:
    """The blocks of one matrix, with their packed entries over a `scale` that brings them to about 1.

    The rows of a block are `instance.rows.operators(combinations)`, for the `combinations` that `reduce_rows` gives.
    Those of Gram matrices are entered in `sources`, if that is given.
    """
    rows = instance.rows
    name = rows.names[0].condition
    sectors = list(reduce_rows(rows, instance.basis))
    supports = [np.unique(np.concatenate([block.combinations.indices for block in sector])) for sector in sectors]
    check_table_sector(
        name, [len(support) for support in supports], [_products(b) for sector in sectors for b in sector]
    )
    for number, (sector, support) in enumerate(zip(sectors, supports, strict=True), start=1):
        _log.info("%s: evaluating sector %d of %d", name, number, len(sectors))
        square = _between_monomials(rows, support, entries, known, table)
        for block in sector:
            if sources is not None and set(entries) <= {GRAM, CONJUGATE_GRAM}:
                conjugated = [entry == CONJUGATE_GRAM for entry in entries]
                source = BlockSource(block.size, rows.operators(block.combinations), conjugated, instance.basis)
                sources[name + block.name] = [source]
            packed = congruence(block.combinations[:, support], square.matrix) / scale
            forms = Forms(packed, square.codes).pruned(ROUNDING * max(1.0, largest(packed)))
            yield real_block(Block(name + block.name, block.size, block.weight * instance.images, group=name), forms)


def _products(block: ReducedBlock) -> float:
    """The pairs of monomials in the upper triangle of a block."""
    return block.combinations.nnz**2 / 2


def _between_monomials(
    rows: ListedRows,
    support: np.ndarray,
    entries: Sequence[Expression],
    known: Mapping[Operator, Polynomials],
    table: MomentTable,
) -> Forms:
    """The Hermitian matrix between some columns of the rows, flattened. Columns of different parts do not meet."""
    width = len(support)
    listed: list[FormEntries] = []
    for part, entry in enumerate(entries):
        positions = np.flatnonzero(rows.column_parts[support] == part)
        columns = Polynomials.of_monomials(rows.monomials[support[positions]], positions)
        # A Gram matrix is Hermitian by itself, so the pairs before the diagonal need no products of their own.
        is_hermitian = entry in (GRAM, CONJUGATE_GRAM)
        step = max(1, _PAIRS_AT_ONCE // width)
        for start in range(0, len(columns), step):
            batch = columns.take(slice(start, start + step))
            later = columns.take(slice(start, None)) if is_hermitian else columns
            terms = evaluated(entry, batch.owned_by((batch.owners - batch.owners[0]) * width), later, known)
            if is_hermitian:  # Those beyond the batch's own square count for their transposes too.
                terms = terms.scaled(np.where(terms.owners % width > batch.owners[-1], 2.0, 1.0))
            count = int(batch.owners[-1] - batch.owners[0] + 1) * width
            listed.append(table.forms(terms, count).entries(first=int(batch.owners[0]) * width))
    square = Forms.collect(width**2, listed)
    transposed = np.arange(width**2).reshape(width, width).T.ravel()
    return Forms(sp.csr_array(square.matrix + square.matrix[transposed].conj(copy=False)) / 2, square.codes)
