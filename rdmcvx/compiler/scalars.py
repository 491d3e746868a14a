"""Expectation values as linear forms in the moments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rdmcvx.algebra import Auxiliary, LinearValue, Space, free_symbols, terms_of
from rdmcvx.algebra.evaluation import Table, all_values, evaluate
from rdmcvx.algebra.expansion import gather_numbered_terms
from rdmcvx.algebra.terms import Term, normal_order
from rdmcvx.compiler.moments import FormEntries, Forms, auxiliary_code, encode


def value_forms(value: LinearValue, space: Space, auxiliaries: Sequence[Auxiliary]) -> Forms:
    """One form in the user's modes for each value of the free indices. `auxiliaries` numbers the model's scalars."""
    table = all_values(free_symbols(value.operator), space)
    listed = list(averages(gather_numbered_terms(terms_of(value.operator), space), space, table))
    for scalar, weight in value.weights.items():
        codes = np.full(table.length, auxiliary_code(auxiliaries.index(scalar)))
        listed.append(FormEntries(np.arange(table.length), codes, np.full(table.length, weight * scalar.unit)))
    return Forms.summed(table.length, listed)


def averages(terms: Sequence[Term], space: Space, table: Table) -> Iterator[FormEntries]:
    """The expectation value of a sum of terms, as one form for each line of a table."""
    for term in normal_order(terms, expectation=True):
        found = evaluate(term, space, [table])
        (lines,) = found.lines
        yield FormEntries(lines, encode(space, term.rank, found.creators, found.annihilators), found.values)
