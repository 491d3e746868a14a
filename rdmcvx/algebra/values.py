"""Expectation values, auxiliary scalars, and the comparisons between them."""

from __future__ import annotations

from dataclasses import dataclass, field

from rdmcvx.algebra import printing
from rdmcvx.algebra.condition import Condition
from rdmcvx.algebra.operators import Operator, as_operator, real_number
from rdmcvx.algebra.terms import Term, normal_order
from rdmcvx.errors import InputError

# The solvers' tolerances are absolute, so they would hardly see a variable with smaller limits.
_TINY_RANGE = 1e-3


@dataclass(frozen=True, eq=False)
class Unknown:
    """An auxiliary variable of the problem. Finite limits keep the lower bound finite."""

    name: str
    lower: float
    upper: float

    @property
    def limit(self) -> float:
        return max(abs(self.lower), abs(self.upper))

    @property
    def unit(self) -> float:
        """What 1 in the Program's variable stands for. A scalar that spans a tiny range is measured by that range."""
        return self.limit if self.limit < _TINY_RANGE else 1.0


class Value:
    """An expectation value plus multiples of auxiliary scalars. Comparing with >=, <= or == gives a condition."""

    __array_ufunc__ = None  # A NumPy number on the left then defers to the reflected methods.

    def __init__(self, operator: Operator, unknowns: dict[Unknown, float] | None = None) -> None:
        self._operator, self._unknowns = operator, unknowns or {}

    def __add__(self, other: Value | float) -> Value:
        other = as_value(other)
        unknowns = {
            u: self._unknowns.get(u, 0.0) + other._unknowns.get(u, 0.0) for u in self._unknowns | other._unknowns
        }
        return Value(self._operator + other._operator, unknowns)

    __radd__ = __add__

    def __mul__(self, other: float) -> Value:
        if isinstance(other, Value | Operator):
            raise InputError("conditions are linear: an expectation value can only be multiplied by a number")
        factor = real_number(other)
        return Value(self._operator * factor, {u: factor * weight for u, weight in self._unknowns.items()})

    __rmul__ = __mul__

    def __neg__(self) -> Value:
        return self * -1

    def __sub__(self, other: Value | float) -> Value:
        return self + -as_value(other)

    def __rsub__(self, other: float) -> Value:
        return -self + other

    def __truediv__(self, other: float) -> Value:
        return self * (1 / real_number(other))

    def __ge__(self, other: Value | float) -> Comparison:
        return Comparison(self - other, equal=False)

    def __le__(self, other: Value | float) -> Comparison:
        return Comparison(as_value(other) - self, equal=False)

    def __eq__(self, other: Value | float) -> Comparison:  # type: ignore[override]
        return Comparison(self - other, equal=True)

    def __repr__(self) -> str:
        return self._formula(printing.TEXT)

    def _template(self) -> list[Term]:
        return normal_order(self._operator._terms, expectation=True)

    def _formula(self, style: printing.Style) -> str:
        parts = [(weight, style.name.format(u.name)) for u, weight in self._unknowns.items()]
        averages = printing.operator(self._template(), style, averaged=True)
        if averages != "0" or not parts:
            parts.insert(0, (1, averages))
        return printing.signed_sum(parts, style)


def as_value(value: Value | float) -> Value:
    if isinstance(value, Operator):
        raise InputError("an operator is not a number: take its expectation value with expect(...)")
    return value if isinstance(value, Value) else Value(as_operator(value))


def expect(operator: Operator | float) -> Value:
    """<operator>. A comparison that has free indices holds for all their values."""
    return Value(as_operator(operator))


def auxiliary(name: str, lower: float, upper: float) -> Value:
    """A new scalar variable, free between two finite limits."""
    unknown = Unknown(name, real_number(lower), real_number(upper))
    if unknown.lower >= unknown.upper:
        raise InputError(f"the lower limit of {name} must be below its upper limit")
    return Value(Operator(), {unknown: 1.0})


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Condition):
    """value >= 0, or value == 0."""

    _value: Value
    equal: bool = field(kw_only=True)

    def __bool__(self) -> bool:
        raise InputError("a condition has no truth value: write a <= x <= b as two conditions")

    def _lines(self, style: printing.Style) -> list[str]:
        return [f"{self._value._formula(style)} {'=' if self.equal else style.at_least} 0"]
