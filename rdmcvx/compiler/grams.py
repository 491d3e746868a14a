"""The entries of a Gram condition's blocks as linear forms in the moments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Positive, Space, printing
from rdmcvx.algebra.evaluation import Table, evaluate
from rdmcvx.algebra.matrices import column_symbol
from rdmcvx.algebra.terms import Term
from rdmcvx.algebra.tuples import row_entries
from rdmcvx.compiler.moments import Forms, encode, ranks
from rdmcvx.compiler.rows import Rows
from rdmcvx.compiler.sectors import Part
from rdmcvx.errors import InputError
from rdmcvx.program import triangle


def declared_rows(condition: Positive, space: Space) -> Rows:
    families = [[row._terms for row in family] for family in zip(*condition._aligned, strict=True)]
    return Rows(space, families, condition._symbols, condition._fixed)


def block_forms(condition: Positive, rows: Rows, parts: list[Part]) -> Iterator[Forms]:
    """The packed entries of the blocks of one sector."""
    support = np.unique(np.concatenate([part.rows.indices for part in parts]))
    whole = _declared_entries(condition, rows, support)
    for part in parts:
        combinations = part.rows[:, support]
        forms = Forms(_congruence(combinations, whole.matrix), whole.codes).trimmed()
        check_rank(
            condition.name, forms, condition._three_body, [t for ts in condition._templates.values() for t in ts]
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


def _declared_entries(condition: Positive, rows: Rows, support: np.ndarray) -> Forms:
    """The square matrix between some declared rows of one copy, flattened by rows."""
    families = rows.split(support)
    pieces = []
    for (left, right), terms in condition._templates.items():
        (row_at, row_table), (column_at, table) = families[left], families[right]
        column_table = Table(table.length, {column_symbol(slot): values for slot, values in table.columns.items()})
        for term in terms if len(row_at) and len(column_at) else []:
            (i, j), creators, annihilators, values = evaluate(term, rows.space, [row_table, column_table])
            codes = encode(rows.space, term.shape[0], creators, annihilators)
            pieces.append((row_at[i] * len(support) + column_at[j], codes, values))
    return Forms.collect(len(support) ** 2, pieces)
