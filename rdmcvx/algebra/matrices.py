"""Matrix conditions: sums of Gram matrices, and small matrices of expectation values."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

from rdmcvx.algebra import printing
from rdmcvx.algebra.condition import Condition
from rdmcvx.algebra.indices import Index, Slot
from rdmcvx.algebra.operators import Operator, as_operator, index_slots, real_number
from rdmcvx.algebra.terms import Term, normal_order
from rdmcvx.algebra.values import Value, as_value
from rdmcvx.errors import InputError


class GramSum:
    """A sum of Gram matrices over the same rows, each with a positive factor."""

    __array_ufunc__ = None  # A NumPy number on the left then defers to the reflected methods.

    def __init__(self, grams: Iterable[tuple[Operator, ...]]) -> None:
        self._grams = tuple(grams)

    def __add__(self, other: GramSum) -> GramSum:
        if isinstance(other, int) and other == 0:  # So that sum() works.
            return self
        if not isinstance(other, GramSum):
            raise InputError(f"only a Gram matrix can be added to a Gram matrix, not {other!r}")
        return GramSum(self._grams + other._grams)

    __radd__ = __add__

    def __mul__(self, factor: float) -> GramSum:
        if real_number(factor) <= 0:
            raise InputError("a Gram matrix stays positive only under a positive factor")
        return GramSum(tuple(row * real_number(factor) ** 0.5 for row in rows) for rows in self._grams)

    __rmul__ = __mul__

    def __sub__(self, other: GramSum) -> GramSum:
        return self + other * -1


def gram(*families: Operator | float) -> GramSum:
    """The matrix <B_i^dagger B_j>, with a row B_i for each family and each value of its free indices.

    In a sum of Gram matrices, families are matched by position, and a missing one is zero.
    """
    if not families:
        raise InputError("gram needs at least one operator")
    return GramSum([tuple(as_operator(family) for family in families)])


def column_symbol(slot: Slot) -> Slot:
    """The name of a row's symbol when the row stands on the column side."""
    return slot._replace(name=slot.name + "'")


class Positive(Condition):
    """The condition that a sum of Gram matrices, or a square list of lists of values, is positive semidefinite.

    `for_each` lists indices that are held fixed, giving one matrix for each of their values. Three-body moments that
    survive normal ordering are an error, unless `three_body` asks for them as variables.
    """

    _grams: tuple[tuple[Operator, ...], ...] = ()
    _entries: tuple[tuple[Value, ...], ...] = ()

    def __init__(
        self,
        matrix: GramSum | Sequence[Sequence[Value | float]],
        *,
        name: str = "",
        for_each: Index | Iterable[Index] = (),
        three_body: bool = False,
    ) -> None:
        super().__init__(name=name)
        self._fixed, self._three_body = index_slots(for_each), three_body
        if isinstance(matrix, GramSum):
            width = max(map(len, matrix._grams))
            self._grams = tuple(rows + (Operator(),) * (width - len(rows)) for rows in matrix._grams)
            return
        if not isinstance(matrix, Sequence) or not matrix or any(_length(row) != len(matrix) for row in matrix):
            raise InputError("Positive takes gram(...), a sum of those, or a square list of lists of values")
        self._entries = tuple(tuple(as_value(entry) for entry in row) for row in matrix)
        if self._fixed or any(entry._operator._free() for row in self._entries for entry in row):
            raise InputError("the entries of an explicit matrix cannot have free indices")

    @cached_property
    def _symbols(self) -> list[list[Slot]]:
        """For each family, the symbols that number its rows."""
        return [
            sorted({slot for row in family for slot in row._free()} - set(self._fixed))
            for family in zip(*self._grams, strict=True)
        ]

    @cached_property
    def _templates(self) -> dict[tuple[int, int], list[Term]]:
        """The normal-ordered entry between each two families. Symbols on the column side are primed."""

        def primed(row: Operator) -> Operator:
            return Operator(t.substitute(lambda s: s if s in self._fixed else column_symbol(s)) for t in row._terms)

        return {
            (left, right): normal_order(
                (term for rows in self._grams for term in (rows[left].dagger() * primed(rows[right]))._terms),
                expectation=True,
            )
            for left, right in itertools.product(range(len(self._symbols)), repeat=2)
        }

    @cached_property
    def _aligned(self) -> list[tuple[Operator, ...]]:
        """The Gram matrices' rows, conjugated where that makes them transform like those of the first.

        A real Gram matrix equals its transpose, so gram(B.dagger()) has the symmetry of gram(B).
        """
        aligned: list[tuple[Operator, ...]] = []
        reference: Counter[tuple[int, Slot]] = Counter()
        for rows in self._grams:
            if sum(reference[key] * charge for key, charge in _charges(rows).items()) < 0:
                rows = tuple(row.dagger() for row in rows)
            reference.update(_charges(rows))
            aligned.append(rows)
        return aligned

    def _is_covariant(self, spin: bool) -> bool:
        """Whether the condition reads the same in every orbital basis (or, with `spin`, every spin basis)."""
        if not self._grams or any(slot.is_spin == spin for slot in self._fixed):
            return False
        for family in zip(*self._aligned, strict=True):
            patterns = {_free_pattern(term, spin) for row in family for term in row._terms}
            if None in patterns or len(patterns) > 1:
                return False
        return True

    def _lines(self, style: printing.Style) -> list[str]:
        name = style.name.format(self.name or "M")
        if self._entries:
            entries = {
                f"{i},{j}": self._entries[i][j]._formula(style)
                for i, j in itertools.combinations_with_replacement(range(len(self._entries)), 2)
            }
        else:
            entries = {
                self._position(left, right, style): printing.operator(terms, style, averaged=True)
                for (left, right), terms in self._templates.items()
                if left <= right
            }
        each = f" {style.name.format(' for each ')} {printing.slots(self._fixed, style)}" if self._fixed else ""
        lines = [f"{style.element.format(name, where)} = {formula}" for where, formula in entries.items()]
        return [*lines, " ".join(f"{name} {style.positive}{each}".split())]

    def _position(self, left: int, right: int, style: printing.Style) -> str:
        row = printing.slots(self._symbols[left], style)
        column = printing.slots([column_symbol(slot) for slot in self._symbols[right]], style)
        return f"{row or left}; {column or right}"


def _length(row: object) -> int:
    return len(row) if isinstance(row, Sequence) else -1


def _charges(rows: tuple[Operator, ...]) -> Counter[tuple[int, Slot]]:
    """For each family and free symbol, the creators minus the annihilators that carry it."""
    charges: Counter[tuple[int, Slot]] = Counter()
    for family, row in enumerate(rows):
        for term in row._terms:
            for creates, *slots in term.ladders:
                for slot in slots:
                    if slot.name and slot.symbol not in term.summed:
                        charges[family, slot.symbol] += 1 if creates != slot.flipped else -1
    return charges


def _free_pattern(term: Term, spin: bool) -> frozenset[tuple[Slot, bool]] | None:
    """Which free symbols create and which annihilate. None unless the term is a tensor under changes of basis."""
    uses = [(slot, creates) for creates, *slots in term.ladders for slot in slots if slot.is_spin == spin]
    if sum(slot.is_spin == spin for slot in term.slots()) != len(uses) or len(set(uses)) != len(uses):
        return None
    for slot, creates in uses:
        if not slot.name or slot.flipped or ((slot, not creates) in uses) != (slot in term.summed):
            return None
    return frozenset(use for use in uses if use[0] not in term.summed)
