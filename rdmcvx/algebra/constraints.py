"""What a condition imposes, as plain data. These records are all that the compiler knows of conditions."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeAlias

from rdmcvx.algebra import expressions, printing
from rdmcvx.algebra.expressions import Expression
from rdmcvx.algebra.indices import Slot, indices
from rdmcvx.algebra.operators import Operator, annihilate, as_operator, create, is_complex, terms_of
from rdmcvx.algebra.sites import domain_of, has_relations
from rdmcvx.algebra.templates import GramTemplate, column_symbol
from rdmcvx.algebra.terms import Term, normal_order

# The solvers' tolerances are absolute, so they would hardly see a variable with smaller limits.
_TINY_RANGE = 1e-3
# The derived map has a line for each pair of families. A list of more rows than this prints as that list.
_MOST_PRINTED_FAMILIES = 4

OperatorChange: TypeAlias = Callable[[Operator], Operator]


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """A scalar variable beside the moments. Finite limits keep the lower bound finite."""

    name: str
    lower: float
    upper: float

    @property
    def limit(self) -> float:
        """The largest absolute value that it can take."""
        return max(abs(self.lower), abs(self.upper))

    @property
    def unit(self) -> float:
        """What 1 in the Program's variable stands for. A scalar that spans a tiny range is measured by that range."""
        return self.limit if self.limit < _TINY_RANGE else 1.0


@dataclass(frozen=True, eq=False)
class LinearValue:
    """<operator> plus the sum of weights[x] * x over some auxiliary scalars x."""

    operator: Operator
    weights: dict[Auxiliary, float] = field(default_factory=dict)

    def plus(self, other: LinearValue) -> LinearValue:
        weights = {x: self.weights.get(x, 0.0) + other.weights.get(x, 0.0) for x in self.weights | other.weights}
        return LinearValue(self.operator + other.operator, weights)

    def scaled(self, factor: complex) -> LinearValue:
        """The factor must be real if there are auxiliary scalars."""
        return LinearValue(self.operator * factor, {x: factor.real * weight for x, weight in self.weights.items()})

    def unit_weights(self, auxiliaries: Sequence[Auxiliary]) -> list[float]:
        """Its coefficient of the Program's variable for each of some auxiliary scalars."""
        return [self.weights.get(x, 0.0) * x.unit for x in auxiliaries]

    def with_operator(self, change: OperatorChange) -> LinearValue:
        return LinearValue(change(self.operator), self.weights)

    def template(self) -> list[Term]:
        """The normal-ordered terms of the expectation value."""
        return normal_order(terms_of(self.operator), expectation=True)

    def formula(self, style: printing.Style) -> str:
        parts = [(weight, style.name.format(x.name)) for x, weight in self.weights.items()]
        averages = printing.operator(self.template(), style, averaged=True)
        if averages != "0" or not parts:
            parts.insert(0, (1, averages))
        return printing.signed_sum(parts, style)


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraint(ABC):
    """What all kinds of constraint share. Records are compared by identity.

    Attributes:
        name: It labels the blocks, and appears in messages.
        whole_orbit: Whether the images under the Hamiltonian's symmetries are imposed too.
        in_closed_family: Whether those images are imposed anyway, as other members of the family that this one
            belongs to. Listing them would only repeat those members.
    """

    name: str = ""
    whole_orbit: bool = False
    in_closed_family: bool = False

    @abstractmethod
    def lines(self, style: printing.Style) -> list[str]:
        """The derived map, as lines of text or LaTeX."""

    @abstractmethod
    def with_operators(self, change: OperatorChange) -> Self:
        """The record with each of its `operators` changed."""

    @property
    def operators(self) -> list[Operator]:
        """All operators that the user wrote."""
        return [value.operator for value in self.values]

    @property
    def values(self) -> list[LinearValue]:
        """The values that the constraint is written in, if it is a scalar one or an explicit matrix."""
        return []

    @property
    def is_complex(self) -> bool:
        """Whether it is written with a complex number. It then need not hold for the real part of a state."""
        return any(map(is_complex, self.operators))

    @property
    def auxiliaries(self) -> list[Auxiliary]:
        """The auxiliary scalars that it involves, in order of appearance."""
        return list(dict.fromkeys(x for value in self.values for x in value.weights))


@dataclass(frozen=True, eq=False)
class GramConstraint(Constraint):
    """A sum of Gram matrices is positive semidefinite.

    Attributes:
        template: The matrices.
        three_body: Whether its three-body moments become variables, as part of a 3-RDM.
        any_degree: Whether it is a local condition, which makes variables of just those moments that it has.
    """

    template: GramTemplate
    three_body: bool = False
    any_degree: bool = False

    @property
    def operators(self) -> list[Operator]:
        return [row for families in self.template.grams for row in families]

    def with_operators(self, change: OperatorChange) -> Self:
        grams = tuple(tuple(map(change, families)) for families in self.template.grams)
        return replace(self, template=replace(self.template, grams=grams))

    def lines(self, style: printing.Style) -> list[str]:
        if self.any_degree and len(self.template.families) > _MOST_PRINTED_FAMILIES:
            return _expression_lines(self.name, expressions.GRAM, self.template.grams, self.template.fixed, style)
        entries = {
            self._position(left, right, style): printing.operator(terms, style, averaged=True)
            for (left, right), terms in self.template.entries.items()
            if left <= right
        }
        return _matrix_lines(self.name, entries, style, _for_each(self.template.fixed, style))

    def _position(self, left: int, right: int, style: printing.Style) -> str:
        symbols = self.template.symbols
        row = printing.slots(symbols[left], style)
        column = printing.slots([column_symbol(slot) for slot in symbols[right]], style)
        return f"{self._label(left, row)}; {self._label(right, column)}"

    def _label(self, family: int, indices: str) -> str:
        """The indices of a family's rows, after its number where they would not tell it from another."""
        symbols = self.template.symbols
        if not indices:
            return str(family)
        return f"{family}:{indices}" if symbols.count(symbols[family]) > 1 else indices


@dataclass(frozen=True, eq=False)
class BilinearConstraint(Constraint):
    """The Hermitian part of the matrix <entry(A, B)> is positive semidefinite, where A and B run over some rows.

    Attributes:
        entry: An expression that is linear in both.
        families: Each gives a row for each value of its free indices.
        fixed: The symbols of `for_each`.
    """

    entry: Expression
    families: tuple[Operator, ...]
    fixed: tuple[Slot, ...]

    @property
    def operators(self) -> list[Operator]:
        return [*self.families, *expressions.known_operators(self.entry)]

    @property
    def is_complex(self) -> bool:
        return super().is_complex or expressions.has_complex_factor(self.entry)

    def with_operators(self, change: OperatorChange) -> Self:
        entry = expressions.with_operators(self.entry, change)
        return replace(self, entry=entry, families=tuple(map(change, self.families)))

    def lines(self, style: printing.Style) -> list[str]:
        return _expression_lines(self.name, self.entry, [self.families], self.fixed, style)


@dataclass(frozen=True, eq=False)
class StabilityConstraint(BilinearConstraint):
    """The ground-state condition. A model puts its Hamiltonian in the entry, as the only known operator.

    Attributes:
        restrict: Whether to keep the combinations of rows that stay within the class of states, or to refuse others.
        conserved: The operators that define that class, each with a name. A row stays within it if it commutes with
            them and with their conjugates.
    """

    restrict: bool
    conserved: tuple[tuple[str, Operator], ...] = ()


@dataclass(frozen=True, eq=False)
class MatrixConstraint(Constraint):
    """A square matrix of values without free indices is positive semidefinite."""

    entries: tuple[tuple[LinearValue, ...], ...]

    @property
    def values(self) -> list[LinearValue]:
        """The entries, row by row."""
        return [entry for row in self.entries for entry in row]

    def with_operators(self, change: OperatorChange) -> Self:
        return replace(self, entries=tuple(tuple(value.with_operator(change) for value in row) for row in self.entries))

    def lines(self, style: printing.Style) -> list[str]:
        upper_triangle = itertools.combinations_with_replacement(range(len(self.entries)), 2)
        entries = {f"{i},{j}": self.entries[i][j].formula(style) for i, j in upper_triangle}
        return _matrix_lines(self.name, entries, style)


@dataclass(frozen=True, eq=False)
class ScalarConstraint(Constraint):
    """value >= 0, or value == 0, for all values of its free indices."""

    value: LinearValue
    is_equality: bool

    @property
    def values(self) -> list[LinearValue]:
        return [self.value]

    def with_operators(self, change: OperatorChange) -> Self:
        return replace(self, value=self.value.with_operator(change))

    def lines(self, style: printing.Style) -> list[str]:
        relation = "=" if self.is_equality else style.at_least
        return [f"{self.value.formula(style)} {relation} 0"]


@dataclass(frozen=True, eq=False)
class AnnihilatorConstraint(Constraint):
    """operator |state> = 0, for all values of its free indices."""

    operator: Operator

    @property
    def operators(self) -> list[Operator]:
        return [self.operator]

    @property
    def family(self) -> Operator:
        """The operator, made zero for the values of its free indices that its relations leave out."""
        return domain_of(self.operator) * self.operator if has_relations(self.operator) else self.operator

    def with_operators(self, change: OperatorChange) -> Self:
        return replace(self, operator=change(self.operator))

    def lines(self, style: printing.Style) -> list[str]:
        product = f"X ({printing.operator(terms_of(self.operator), style)})"
        return [f"{style.average.format(product)} = 0 {style.name.format(' for all X')}"]


@dataclass(frozen=True, eq=False)
class StationarityConstraint(Constraint):
    """<[hamiltonian, X]> = 0 for the monomials X of at most this `degree`. A model supplies the Hamiltonian."""

    degree: int | None
    hamiltonian: Operator = field(default_factory=Operator)

    @property
    def operators(self) -> list[Operator]:
        return []

    @cached_property
    def commutators(self) -> list[LinearValue]:
        """[H, X] for each rank of X, with X on free indices. Without a degree, that is only one body."""
        values = []
        for rank in range(1, (self.degree or 2) // 2 + 1):
            created = indices(" ".join(f"p{n or ''}" for n in range(rank)))
            annihilated = indices(" ".join(f"q{n or ''}" for n in range(rank)))
            monomial = math.prod([*map(create, created), *map(annihilate, annihilated)], start=as_operator(1))
            values.append(LinearValue(self.hamiltonian * monomial - monomial * self.hamiltonian))
        return values

    def with_operators(self, change: OperatorChange) -> Self:
        return self

    def lines(self, style: printing.Style) -> list[str]:
        monomials = f" for all X of degree up to {self.degree}" if self.degree else " for all X"
        return [f"{style.average.format('[H, X]')} = 0 {style.name.format(monomials)}"]


def _for_each(fixed: Sequence[Slot], style: printing.Style) -> str:
    return f" {style.name.format(' for each ')} {printing.slots(fixed, style)}" if fixed else ""


def _expression_lines(
    name: str, entry: Expression, summands: Sequence[Sequence[Operator]], fixed: Sequence[Slot], style: printing.Style
) -> list[str]:
    """The entry between two rows, and a line for the rows of each matrix of a sum."""
    formula = style.average.format(expressions.formula(entry, style))
    definition, positivity = _matrix_lines(name, {"A; B": formula}, style, _for_each(fixed, style))
    rows = ["; ".join(printing.operator(terms_of(row), style) for row in families) for families in summands]
    plus = style.name.format("plus the same for ")
    return [definition, *(f"{plus if number else ''}A, B: {listed}" for number, listed in enumerate(rows)), positivity]


def _matrix_lines(name: str, entries: dict[str, str], style: printing.Style, remark: str = "") -> list[str]:
    """A line for each entry, given by its position, and one that says that the matrix is positive."""
    matrix = style.name.format(name or "M")
    lines = [f"{style.element.format(matrix, position)} = {formula}" for position, formula in entries.items()]
    return [*lines, " ".join(f"{matrix} {style.positive}{remark}".split())]
