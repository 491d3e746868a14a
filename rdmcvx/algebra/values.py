"""Expectation values, auxiliary scalars, and the conditions that comparing them gives."""

from __future__ import annotations

from typing import NoReturn

from rdmcvx.algebra import printing
from rdmcvx.algebra.condition import Condition
from rdmcvx.algebra.constraints import Auxiliary, LinearValue, ScalarConstraint
from rdmcvx.algebra.operators import Operator, as_operator, coefficient, real_number
from rdmcvx.errors import InputError


class Value:
    """An expectation value plus multiples of auxiliary scalars. Comparing with >=, <= or == gives a condition."""

    __array_ufunc__ = None  # A NumPy number on the left then defers to the reflected methods.

    def __init__(self, linear: LinearValue) -> None:
        self._linear = linear

    def __add__(self, other: Value | complex) -> Value:
        return Value(self._linear.plus(linear_value(other)))

    __radd__ = __add__

    def __mul__(self, other: complex) -> Value:
        if isinstance(other, Value | Operator):
            raise InputError("conditions are linear: an expectation value can only be multiplied by a number")
        factor = real_number(other, "the factor of an auxiliary scalar") if self._linear.weights else coefficient(other)
        return Value(self._linear.scaled(factor))

    __rmul__ = __mul__

    def __neg__(self) -> Value:
        return self * -1

    def __sub__(self, other: Value | complex) -> Value:
        return self + -_as_value(other)

    def __rsub__(self, other: complex) -> Value:
        return -self + other

    def __truediv__(self, other: complex) -> Value:
        return self * (1 / coefficient(other))

    def __ge__(self, other: Value | complex) -> ScalarCondition:
        return ScalarCondition(self - other, is_equality=False)

    def __le__(self, other: Value | complex) -> ScalarCondition:
        return ScalarCondition(_as_value(other) - self, is_equality=False)

    def __eq__(self, other: Value | complex) -> ScalarCondition:  # type: ignore[override]
        return ScalarCondition(self - other, is_equality=True)

    def __gt__(self, other: object) -> NoReturn:
        raise InputError("a strict inequality cannot be imposed, and would give the same bound: write >= or <=")

    __lt__ = __gt__

    def __ne__(self, other: object) -> NoReturn:
        raise InputError("!= is not a convex condition: only >=, <= and == can be imposed")

    def __abs__(self) -> NoReturn:
        raise InputError("conditions are linear: write abs(x) <= c as the two conditions x <= c and x >= -c")

    def __pow__(self, power: object) -> NoReturn:
        raise InputError("conditions are linear: write x**2 <= y as Positive([[y, x], [x, 1]])")

    def __repr__(self) -> str:
        return self._linear.formula(printing.TEXT)


class ScalarCondition(Condition):
    """value >= 0, or value == 0."""

    def __init__(self, value: Value, is_equality: bool) -> None:
        super().__init__(ScalarConstraint(linear_value(value), is_equality))

    def __bool__(self) -> bool:
        raise InputError("a condition has no truth value: write a <= x <= b as two conditions")


def linear_value(value: Value | complex) -> LinearValue:
    """The plain data of a value or a number."""
    return _as_value(value)._linear  # noqa: SLF001


def _as_value(value: Value | complex) -> Value:
    if isinstance(value, Operator):
        raise InputError("an operator is not a number: take its expectation value with expect(...)")
    return value if isinstance(value, Value) else expect(value)


def expect(operator: Operator | complex) -> Value:
    r"""Take the expectation value $\langle A \rangle$ in the state that a model looks for.

    Values can be added, and multiplied by numbers. Comparing them with `>=`, `<=` or `==` gives a condition, which
    holds for all values of its free indices. If the value is complex, `==` fixes both of its parts, and an inequality
    limits its real part.

    Args:
        operator: $A$. Terms that change the number of particles have the value zero.

    Returns:
        The value.

    Raises:
        InputError: If `operator` is neither an operator nor a finite number.

    Example:
        >>> import rdmcvx as rc
        >>> (p,) = rc.indices("p")
        >>> rc.expect(rc.number(p)) <= 1
        1 - <a+(p) a(p)> >= 0
    """
    return Value(LinearValue(as_operator(operator)))


def auxiliary(name: str, lower: float, upper: float) -> Value:
    """Make a new scalar variable, which the solver may choose freely between two limits.

    Args:
        name: What printed formulas and messages call it. Two calls give two variables, whatever their names.
        lower: Its lower limit.
        upper: Its upper limit. Both must be finite, which keeps the lower bound on the energy finite.

    Returns:
        A value, to be combined and compared with those of `expect`.

    Raises:
        InputError: If a limit is not a finite real number, or `lower` is not below `upper`.

    Example:
        >>> import rdmcvx as rc
        >>> rc.expect(rc.number(0)) >= rc.auxiliary("x", 0, 1)
        <a+(0) a(0)> - x >= 0
    """
    scalar = Auxiliary(name, real_number(lower, "a limit"), real_number(upper, "a limit"))
    if scalar.lower >= scalar.upper:
        raise InputError(f"the lower limit of {name} must be below its upper limit")
    return Value(LinearValue(Operator(), {scalar: 1.0}))
