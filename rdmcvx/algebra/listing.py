"""Symbolic operators written out as `Polynomials`, for those values of their free indices at which they have terms.

The free indices take part in the join of `evaluation`, so a sparse tensor keeps the other values from being listed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import words
from rdmcvx.algebra.evaluation import occurrences
from rdmcvx.algebra.expansion import Expansion, gather_numbered_terms, numbered_modes
from rdmcvx.algebra.indices import Slot, Space, count_values
from rdmcvx.algebra.operators import Operator, free_symbols, terms_of
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.terms import Term, normal_order
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.errors import InputError
from rdmcvx.joins import number_rows

# Up to this many products of one term are normal-ordered faster as numbers than the term is on its symbols.
_FEW_OCCURRENCES = 5000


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
    """Terms without symbols, which need no join. A long list has thousands of them."""

    def __init__(self) -> None:
        self._owners: list[int] = []
        self._words: list[np.ndarray] = []
        self._values: list[complex] = []

    def add(self, owner: int, term: Term, modes: list[int]) -> None:
        self._owners.append(owner)
        self._words.append(words.ladders(np.array([modes], dtype=int), [ladder.creates for ladder in term.ladders]))
        self._values.append(term.coefficient)

    def polynomials(self) -> Polynomials:
        owners = np.array(self._owners, dtype=np.int64)
        return Polynomials(owners, words.stacked(self._words), np.array(self._values))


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
    return Listing([part.normal_ordered().collected() for part in joined], np.vstack(fixed_values))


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


def _cheapest_form(terms: list[Term], symbols: Sequence[Slot], space: Space) -> list[Term]:
    """Long sums are normal-ordered on their symbols, where most of a commutator with the Hamiltonian cancels.

    The longest terms then come first, so that a family which cannot fit is refused at once.
    """

    def most_occurrences(term: Term) -> float:
        axes = [axis for factor in term.factors for axis in factor.axes]
        in_tensors = {slot.symbol for axis in axes for slot in axis}
        elements = math.prod(len(factor.entries.values) for factor in term.factors)
        return elements * count_values({*symbols, *term.summed} - in_tensors, space)

    if all(most_occurrences(term) <= _FEW_OCCURRENCES for term in terms):
        return terms
    return sorted(normal_order(terms), key=lambda term: -len(term.ladders))


def _list_family(
    parts: Sequence[Sequence[Term]], symbols: Sequence[Slot], space: Space
) -> tuple[list[list[Polynomials]], np.ndarray]:
    """The terms of each part, not yet in normal order, and the values of the symbols with the shape (rows, symbols)."""
    found = [
        (part, term, occurrences(term, space, symbols))
        for part, terms in enumerate(parts)
        for term in _cheapest_form(gather_numbered_terms(terms, space), symbols, space)
    ]
    listed: list[list[Polynomials]] = [[] for _ in parts]
    if not found:
        return listed, np.zeros((0 if symbols else 1, len(symbols)), dtype=np.int64)
    values = np.vstack([where.symbols for _, _, where in found])
    rows = number_rows(values)
    ends = np.cumsum([len(where.values) for _, _, where in found])
    for (part, term, where), owners in zip(found, np.split(rows, ends[:-1]), strict=True):
        products = words.ladders(where.modes, [ladder.creates for ladder in term.ladders])
        listed[part].append(Polynomials(owners, products, where.values))
    _, first = np.unique(rows, return_index=True)
    return listed, values[first] if symbols else np.zeros((1, 0), dtype=np.int64)
