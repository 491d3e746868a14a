"""Symbolic operators written out as `Polynomials`, for those values of their free indices at which they have terms.

The free indices take part in the join of `evaluation`, so a sparse tensor keeps the other values from being listed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import words
from rdmcvx.algebra.evaluation import occurrences
from rdmcvx.algebra.expansion import Expansion, gather_numbered_terms, numbered_modes
from rdmcvx.algebra.indices import Slot, Space
from rdmcvx.algebra.operators import Operator, free_symbols, terms_of
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.terms import Term, normal_order
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.errors import InputError
from rdmcvx.joins import number_rows


class Listing(NamedTuple):
    """Rows, each of which has one operator for every Gram matrix of a sum. Those are its *parts*.

    Attributes:
        parts: For each part, its operators, owned by their rows.
        fixed_values: Of the shape (rows, fixed symbols): the values that those have in each row.
    """

    parts: list[Polynomials]
    fixed_values: np.ndarray

    @property
    def length(self) -> int:
        """The number of rows. Some may be zero."""
        return len(self.fixed_values)


class _NumberedTerms:
    """Terms without symbols, gathered from all families and normal-ordered together. A long list has thousands."""

    def __init__(self) -> None:
        self._owners: list[int] = []
        self._words: list[np.ndarray] = []
        self._values: list[float] = []

    def add(self, owner: int, term: Term, modes: list[int]) -> None:
        self._owners.append(owner)
        self._words.append(words.ladders(np.array([modes], dtype=int), [ladder.creates for ladder in term.ladders]))
        self._values.append(term.coefficient)

    def polynomials(self) -> Polynomials:
        owners = np.array(self._owners, dtype=np.int64)
        return Polynomials.of_words(owners, words.stacked(self._words), np.array(self._values))


def list_rows(families: Sequence[Sequence[Operator]], space: Space, fixed: Sequence[Slot] = ()) -> Listing:
    """The rows of some families, one family after another. A family without symbols always gives one row.

    Args:
        families: `families[f][g]` is part g of family f.
        space: The modes.
        fixed: Symbols that every family counts as having, as those of `for_each`.
    """
    if space.modes > words.MOST_MODES:
        raise InputError(f"local conditions take at most {words.MOST_MODES:,} spin orbitals, not {space.modes:,}")
    part_count = len(families[0]) if families else 1
    listed: list[list[Polynomials]] = [[] for _ in range(part_count)]
    numbered = [_NumberedTerms() for _ in range(part_count)]
    fixed_values = [np.zeros((0, len(fixed)), dtype=np.int64)]
    count = 0
    for family in families:
        own = sorted({slot for operator in family for slot in free_symbols(operator)} - set(fixed))
        symbols = [*fixed, *own]
        terms: list[Sequence[Term]] = [terms_of(operator) for operator in family]
        if not symbols:
            terms = [_set_aside(part, count, space, aside) for part, aside in zip(terms, numbered, strict=True)]
        parts, values = _list_family(terms, symbols, space)
        for part, found in zip(listed, parts, strict=True):
            part += [polynomials.owned_by(polynomials.owners + count) for polynomials in found]
        fixed_values.append(values[:, : len(fixed)])
        count += len(values)
    joined = [Polynomials.joined([*part, aside.polynomials()]) for part, aside in zip(listed, numbered, strict=True)]
    return Listing([part.collected() for part in joined], np.vstack(fixed_values))


def list_operators(operators: Sequence[Operator], space: Space) -> Polynomials:
    """One numbered operator for each of some symbolic ones and each value of its free indices."""
    (polynomials,) = list_rows([[operator] for operator in operators], space).parts
    return polynomials


def list_expansion(operator: Expansion) -> Polynomials:
    """The terms of an expansion, as the operator number 0."""
    listed = []
    for rank, part in operator.parts.items():
        entries = part.tocoo()
        tuples = mode_tuples(operator.space.modes, rank)
        monomials = np.hstack(
            [words.ladders(tuples[entries.row], True), words.ladders(tuples[entries.col, ::-1], False)]
        )
        listed.append(Polynomials(np.zeros(entries.nnz, dtype=np.int64), monomials, entries.data))
    return Polynomials.joined(listed)


def _set_aside(terms: Sequence[Term], row: int, space: Space, aside: _NumberedTerms) -> list[Term]:
    """The terms that need a join. The others go `aside`."""
    symbolic = []
    for term in terms:
        modes = numbered_modes(term, space)
        if modes is None:
            symbolic.append(term)
        else:
            aside.add(row, term, modes)
    return symbolic


def _list_family(
    parts: Sequence[Sequence[Term]], symbols: Sequence[Slot], space: Space
) -> tuple[list[list[Polynomials]], np.ndarray]:
    """The terms of each part, and the values of the symbols in each row, of the shape (rows, symbols).

    Normal ordering comes first, since whole sums cancel on the symbols, as in a commutator with the Hamiltonian.
    """
    found = [
        (part, term, occurrences(term, space, symbols))
        for part, terms in enumerate(parts)
        for term in normal_order(gather_numbered_terms(terms, space))
    ]
    listed: list[list[Polynomials]] = [[] for _ in parts]
    if not found:
        return listed, np.zeros((0 if symbols else 1, len(symbols)), dtype=np.int64)
    values = np.vstack([where.symbols for _, _, where in found])
    rows = number_rows(values)
    start = 0
    for part, term, where in found:
        products = words.ladders(where.modes, [ladder.creates for ladder in term.ladders])
        listed[part].append(Polynomials.of_words(rows[start : start + len(products)], products, where.values))
        start += len(products)
    _, first = np.unique(rows, return_index=True)
    return listed, values[first] if symbols else np.zeros((1, 0), dtype=np.int64)
