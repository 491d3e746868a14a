"""The entries of very many small blocks, evaluated all at once.

Under seniority zero, G has a block of order 2 for each pair of orbitals, and T2 one of order 3 for each triple. A pass
through the template for each sector, as in `grams`, would spend nearly all its time in Python.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import GramConstraint
from rdmcvx.algebra.evaluation import Table, evaluate
from rdmcvx.algebra.templates import GramTemplate, column_symbol
from rdmcvx.compiler.moments import HIGHEST_RANK, FormEntries, Forms, check_rank
from rdmcvx.compiler.rows import Rows
from rdmcvx.compiler.scalars import found_entries
from rdmcvx.compiler.sectors import ReducedBlock, Sectors
from rdmcvx.joins import entry_pairs
from rdmcvx.sdp.program import Block, triangle
from rdmcvx.symmetry.basis import ModeBasis

# Blocks count as small if, weighted by their rows, they have at most this order. Evaluating them together repeats
# the work on declared rows that they share, which only larger blocks do much.
_SMALL_ORDER = 30
# This many packed entries are evaluated together, which bounds the memory for it.
_ENTRIES_AT_ONCE = 100_000


def are_small(sectors: Sectors, rows: Rows) -> bool:
    """Whether the blocks are best evaluated together. They are then not split by the elements that keep a sector."""
    return not rows.over_monomials and int(sectors.orders @ sectors.orders) <= _SMALL_ORDER * rows.dimension


def small_blocks(
    constraint: GramConstraint, rows: Rows, sectors: Sectors, basis: ModeBasis
) -> Iterator[tuple[Block, Forms]]:
    """One block for each sector, with its packed entries. Those of order 1 and one weight form a diagonal block."""
    name = constraint.name
    for order in np.unique(sectors.orders).tolist():
        chosen = np.flatnonzero(sectors.orders == order)
        length = order * (order + 1) // 2
        forms = _packed_entries(constraint, rows, sectors.combinations, sectors.first_rows[chosen], order, basis)
        weights = sectors.weights[chosen]
        if order == 1:
            for weight in np.unique(weights).tolist():
                scalars = forms.take(np.flatnonzero(weights == weight))
                yield Block(f"{name}[scalars x{weight}]", scalars.count, weight, diagonal=True, group=name), scalars
            continue
        for number, (sector, weight) in enumerate(zip(chosen.tolist(), weights.tolist(), strict=True)):
            block = Block(name + sectors.name(sector), order, weight, group=name)
            yield block, _consecutive(forms, number * length, (number + 1) * length)


def small_rows(sectors: Sectors) -> Iterator[ReducedBlock]:
    """The rows of each of the `small_blocks`."""
    is_scalar = sectors.orders == 1
    for weight in np.unique(sectors.weights[is_scalar]).tolist():
        rows = sectors.first_rows[is_scalar & (sectors.weights == weight)]
        yield ReducedBlock(f"[scalars x{weight}]", weight, sectors.combinations[rows])
    for sector in np.flatnonzero(~is_scalar).tolist():
        rows = sectors.first_rows[sector] + np.arange(sectors.orders[sector])
        yield ReducedBlock(sectors.name(sector), int(sectors.weights[sector]), sectors.combinations[rows])


def _packed_entries(
    constraint: GramConstraint,
    rows: Rows,
    combinations: sp.csr_array,
    first_rows: np.ndarray,
    order: int,
    basis: ModeBasis,
) -> Forms:
    """The blocks of one order, one after another. Each has the `combinations` of declared rows from its first on."""
    i, j, packing = triangle(order)
    left = (first_rows[:, None] + i).ravel()
    right = (first_rows[:, None] + j).ravel()
    listed = []
    for start in range(0, len(left), _ENTRIES_AT_ONCE):
        part = slice(start, start + _ENTRIES_AT_ONCE)
        pairs = entry_pairs(combinations.conj(copy=False), left[part], combinations, right[part])
        terms = [
            FormEntries(pairs.source[pair], codes, pairs.value[pair] * values)
            for pair, codes, values in _between_pairs(constraint.template, rows, pairs.left, pairs.right, basis)
        ]
        listed.append(Forms.collect(len(left[part]), terms))
    forms = Forms.stack(listed).scaled(np.tile(packing, len(first_rows))).trimmed()
    check_rank(
        constraint.name, forms.moment_ranks, HIGHEST_RANK if constraint.three_body else 2, constraint.template.terms
    )
    return forms


def _between_pairs(
    template: GramTemplate, rows: Rows, left: np.ndarray, right: np.ndarray, basis: ModeBasis
) -> Iterator[FormEntries]:
    """The entries of the Gram matrix between the declared rows left[n] and right[n], as one form for each n."""
    left_family = np.searchsorted(rows.starts, left, side="right") - 1
    right_family = np.searchsorted(rows.starts, right, side="right") - 1
    for (first, second), terms in template.entries.items():
        pairs = np.flatnonzero((left_family == first) & (right_family == second))
        row_side = rows.tables[first].take(left[pairs] - rows.starts[first])
        column_side = rows.tables[second].take(right[pairs] - rows.starts[second])
        primed = {column_symbol(slot): values for slot, values in column_side.columns.items()}
        table = Table(len(pairs), row_side.columns | primed)
        for term in terms:
            found = evaluate(term, rows.space, [table])
            yield found_entries(pairs[found.lines[0]], term.rank, found, basis)


def _consecutive(forms: Forms, start: int, stop: int) -> Forms:
    """`forms.take(slice(start, stop)).compact()`, in a time that does not grow with the number of all moments."""
    matrix = forms.matrix
    stored = slice(matrix.indptr[start], matrix.indptr[stop])
    used, columns = np.unique(matrix.indices[stored], return_inverse=True)
    pointers = matrix.indptr[start : stop + 1] - stored.start
    return Forms(sp.csr_array((matrix.data[stored], columns, pointers), (stop - start, len(used))), forms.codes[used])
