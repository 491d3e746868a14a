"""What a condition imposes, as plain data. These records are all that the compiler knows of conditions."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from rdmcvx.algebra import printing
from rdmcvx.algebra.operators import Operator, terms_of
from rdmcvx.algebra.templates import GramTemplate, column_symbol
from rdmcvx.algebra.terms import Term, normal_order

# The solvers' tolerances are absolute, so they would hardly see a variable with smaller limits.
_TINY_RANGE = 1e-3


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

    def scaled(self, factor: float) -> LinearValue:
        return LinearValue(self.operator * factor, {x: factor * weight for x, weight in self.weights.items()})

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

    @property
    def values(self) -> list[LinearValue]:
        """The values that the constraint is written in, if it is a scalar one or an explicit matrix."""
        return []

    @property
    def auxiliaries(self) -> list[Auxiliary]:
        """The auxiliary scalars that it involves, in order of appearance."""
        return list(dict.fromkeys(x for value in self.values for x in value.weights))


@dataclass(frozen=True, eq=False)
class GramConstraint(Constraint):
    """A sum of Gram matrices is positive semidefinite. With `three_body`, its three-body moments become variables."""

    template: GramTemplate
    three_body: bool = False

    def lines(self, style: printing.Style) -> list[str]:
        entries = {
            self._position(left, right, style): printing.operator(terms, style, averaged=True)
            for (left, right), terms in self.template.entries.items()
            if left <= right
        }
        fixed = self.template.fixed
        for_each = f" {style.name.format(' for each ')} {printing.slots(fixed, style)}" if fixed else ""
        return _matrix_lines(self.name, entries, style, for_each)

    def _position(self, left: int, right: int, style: printing.Style) -> str:
        symbols = self.template.symbols
        row = printing.slots(symbols[left], style)
        column = printing.slots([column_symbol(slot) for slot in symbols[right]], style)
        return f"{row or left}; {column or right}"


@dataclass(frozen=True, eq=False)
class MatrixConstraint(Constraint):
    """A square matrix of values without free indices is positive semidefinite."""

    entries: tuple[tuple[LinearValue, ...], ...]

    @property
    def values(self) -> list[LinearValue]:
        """The entries, row by row."""
        return [entry for row in self.entries for entry in row]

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

    def lines(self, style: printing.Style) -> list[str]:
        relation = "=" if self.is_equality else style.at_least
        return [f"{self.value.formula(style)} {relation} 0"]


@dataclass(frozen=True, eq=False)
class AnnihilatorConstraint(Constraint):
    """operator |state> = 0."""

    operator: Operator

    def lines(self, style: printing.Style) -> list[str]:
        product = f"X ({printing.operator(terms_of(self.operator), style)})"
        return [f"{style.average.format(product)} = 0 {style.name.format(' for all X')}"]


def _matrix_lines(name: str, entries: dict[str, str], style: printing.Style, remark: str = "") -> list[str]:
    """A line for each entry, given by its position, and one that says that the matrix is positive."""
    matrix = style.name.format(name or "M")
    lines = [f"{style.element.format(matrix, position)} = {formula}" for position, formula in entries.items()]
    return [*lines, " ".join(f"{matrix} {style.positive}{remark}".split())]
