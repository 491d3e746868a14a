"""The entries of a Gram condition's blocks as linear forms in the moments."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    GramConstraint,
    Space,
    printing,
    terms_of,
)
from rdmcvx.algebra.evaluation import Table, evaluate, monomial_table
from rdmcvx.algebra.templates import column_symbol
from rdmcvx.algebra.terms import Term, normal_order
from rdmcvx.algebra.tuples import row_entries
from rdmcvx.compiler.moments import Forms, encode, ranks
from rdmcvx.compiler.rows import Rows
from rdmcvx.compiler.sectors import Part
from rdmcvx.errors import InputError
from rdmcvx.linalg import largest
from rdmcvx.sdp.program import triangle

# The basis of nearly dependent rows is accurate to 1e-8 or better. A larger coefficient is no rounding error.
_MOST_RESIDUE = 1e-7


def declared_rows(condition: GramConstraint, space: Space) -> Rows:
    families = [[terms_of(row) for row in family] for family in condition.template.aligned_families]
    return Rows(space, families, condition.template.symbols, condition.template.fixed)


def block_forms(condition: GramConstraint, rows: Rows, parts: list[Part]) -> Iterator[Forms]:
    """The packed entries of the blocks of one sector."""
    support = np.unique(np.concatenate([part.rows.indices for part in parts]))
    over_monomials = rows.span.combinations is None
    whole = (_monomial_entries if over_monomials else _declared_entries)(condition, rows, support)
    for part in parts:
        combinations = part.rows[:, support]
        forms = Forms(_congruence(combinations, whole.matrix), whole.codes).trimmed()
        if over_monomials:
            forms = _without_residue(forms, part.rows.shape[0], 2 + condition.three_body)
        check_rank(
            condition.name, forms, condition.three_body, [t for ts in condition.template.entries.values() for t in ts]
        )
        yield forms


def _congruence(combinations: sp.csr_array, square: sp.csr_array) -> sp.csr_array:
    """C M C^T, packed, for a matrix M whose flattened entries are the rows of `square`."""
    size, width = combinations.shape
    rows, columns = np.divmod(np.arange(size * width), width)
    at, source, values = row_entries(combinations, rows)
    half = sp.csr_array((values, (at, source * width + columns[at])), shape=(size * width, width**2)) @ square
    rows, columns, scale = triangle(size)
    at, source, values = row_entries(combinations, columns)
    return sp.csr_array((values * scale[at], (at, rows[at] * width + source)), shape=(len(rows), size * width)) @ half


def check_rank(name: str, forms: Forms, three_body: bool, template: list[Term]) -> None:
    """Refuse moments that the model has no variables for, and show the term that they come from."""
    present = set(ranks(forms.codes).tolist())
    for term in sorted(template, key=lambda term: -term.shape[0]):
        if (rank := term.shape[0]) > 2 + three_body and rank in present:
            advice = (
                "add the Gram matrix of the conjugate rows to cancel it, or pass three_body=True to Positive"
                if rank == 3
                else "only moments of up to three bodies can be variables"
            )
            shown = printing.operator([term], printing.TEXT, averaged=True)
            raise InputError(f"the {rank}-body moment {shown} survives in the condition {name}: {advice}")


def _declared_entries(condition: GramConstraint, rows: Rows, support: np.ndarray) -> Forms:
    """The square matrix between some declared rows of one copy, flattened by rows."""
    families = rows.split(support)
    pieces = []
    for (left, right), terms in condition.template.entries.items():
        (row_at, row_table), (column_at, table) = families[left], families[right]
        column_table = Table(table.length, {column_symbol(slot): values for slot, values in table.columns.items()})
        for term in terms if len(row_at) and len(column_at) else []:
            (i, j), creators, annihilators, values = evaluate(term, rows.space, [row_table, column_table])
            codes = encode(rows.space, term.shape[0], creators, annihilators)
            pieces.append((row_at[i] * len(support) + column_at[j], codes, values))
    return Forms.collect(len(support) ** 2, pieces)


def _monomial_entries(condition: GramConstraint, rows: Rows, support: np.ndarray) -> Forms:
    """The square matrix <m_i+ m_j> between some of the monomials that the rows are made of, flattened by rows.

    Monomials of different Gram matrices do not meet. Where the rows were conjugated, the entry is <m_i m_j+>.
    """
    runs = defaultdict(list)
    start = 0
    for (gram, _), (shape, _, creators, annihilators) in zip(rows.keys, rows.columns(), strict=True):
        at = np.flatnonzero((support >= start) & (support < start + len(creators)))
        mine = support[at] - start
        start += len(creators)
        if len(at):
            runs[gram].append((at, shape, creators[mine], annihilators[mine]))
    pieces = []
    for gram, listed in runs.items():
        conjugated = condition.template.aligned[gram].conjugated
        for (row_at, *row), (column_at, *column) in itertools.product(listed, repeat=2):
            left, row_table = monomial_table("x", rows.space, *row)
            right, column_table = monomial_table("y", rows.space, *column)
            product = left.times(right.dagger()) if conjugated else left.dagger().times(right)
            for term in normal_order([product], expectation=True):
                (i, j), creators, annihilators, values = evaluate(term, rows.space, [row_table, column_table])
                codes = encode(rows.space, term.shape[0], creators, annihilators)
                pieces.append((row_at[i] * len(support) + column_at[j], codes, values))
    return Forms.collect(len(support) ** 2, pieces)


def _without_residue(forms: Forms, size: int, highest_rank: int) -> Forms:
    """A packed block without what rounding has left of the higher moments that cancel between its Gram matrices.

    No moment exceeds 1, which limits the norm of that residue. The limit is added to the diagonal, so every state
    that satisfied the block still does.
    """
    beyond = ranks(forms.codes) > highest_rank
    residue = forms.matrix[:, np.flatnonzero(beyond)]
    if not 0 < largest(residue) < _MOST_RESIDUE:
        return forms
    limit = float(np.linalg.norm(abs(residue).sum(axis=1)))
    diagonal = np.flatnonzero(np.equal(*triangle(size)[:2]))
    kept = forms.matrix[:, np.flatnonzero(~beyond)].tocoo()
    shift = (diagonal, np.zeros(size, dtype=np.int64), np.full(size, limit))
    return Forms.collect(kept.shape[0], [(kept.row, forms.codes[~beyond][kept.col], kept.data), shift])
