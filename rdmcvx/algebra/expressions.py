"""The entry of a matrix as an expression in two unknown rows, such as A+ [H, B].

A user's function is called once, on two `Operand`s, and what it does to them is recorded as a tree. The compiler
evaluates that tree for all pairs of rows together.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

from rdmcvx.algebra import printing
from rdmcvx.algebra.operators import Operator, Unknown, as_operator, coefficient, free_symbols, terms_of
from rdmcvx.algebra.polynomials import Polynomials, bracket, product
from rdmcvx.errors import InputError


@dataclass(frozen=True, order=True)
class Row:
    """The row's operator, or the column's if it `is_column`."""

    is_column: bool
    daggered: bool = False


@dataclass(frozen=True)
class Known:
    """An operator that is the same in every entry. It prints as its `name`, if it has one."""

    operator: Operator
    name: str = ""


@dataclass(frozen=True)
class Product:
    """left right + sign right left: a product for the sign 0, a commutator for -1 and an anticommutator for 1."""

    left: Expression
    right: Expression
    sign: int = 0


@dataclass(frozen=True)
class Sum:
    """Pairs of a number and an expression."""

    terms: tuple[tuple[complex, Expression], ...]


Expression: TypeAlias = Row | Known | Product | Sum

GRAM = Product(Row(is_column=False, daggered=True), Row(is_column=True))
"""A+ B."""
CONJUGATE_GRAM = Product(Row(is_column=True), Row(is_column=False, daggered=True))
"""B A+: the transpose of the Gram matrix of the conjugate rows."""


class Operand(Unknown):
    """What the function of a `bilinear` gets for a row. It multiplies, adds and conjugates as an operator does."""

    __array_ufunc__ = None  # A NumPy number on the left then defers to the reflected methods.

    def __init__(self, expression: Expression) -> None:
        self.expression = expression

    def __mul__(self, other: Operand | Operator | complex) -> Operand:
        if isinstance(other, Operand | Operator):
            return Operand(Product(self.expression, _expression_of(other)))
        return Operand(Sum(((coefficient(other), self.expression),)))

    def __rmul__(self, other: Operator | complex) -> Operand:
        return Operand(Product(_expression_of(other), self.expression)) if isinstance(other, Operator) else self * other

    def __add__(self, other: Operand | Operator | complex) -> Operand:
        if isinstance(other, int) and other == 0:  # So that sum() works.
            return self
        return Operand(Sum(((1.0, self.expression), (1.0, _expression_of(other)))))

    __radd__ = __add__

    def __sub__(self, other: Operand) -> Operand:
        return self + other * -1

    def __neg__(self) -> Operand:
        return self * -1

    def __truediv__(self, other: complex) -> Operand:
        return self * (1 / coefficient(other))

    def dagger(self) -> Operand:
        return Operand(_dagger(self.expression))


OperatorT = TypeVar("OperatorT", Operator, Operand)


def commutator(first: OperatorT | Operator, second: OperatorT) -> OperatorT:
    """Make the commutator $[A, B] = A B - B A$.

    Args:
        first: $A$: an operator or, within the function of a `bilinear`, an expression in the rows.
        second: $B$, likewise.

    Returns:
        The commutator.

    Raises:
        InputError: If one of them is neither an operator nor a finite number.

    Example:
        >>> import rdmcvx as rc
        >>> rc.commutator(rc.number(0), rc.create(0)).normal_ordered()
        a+(0)
    """
    return _bracket(first, second, sign=-1)


def anticommutator(first: OperatorT | Operator, second: OperatorT) -> OperatorT:
    r"""Make the anticommutator $\{A, B\} = A B + B A$.

    Args:
        first: $A$: an operator or, within the function of a `bilinear`, an expression in the rows.
        second: $B$, likewise.

    Returns:
        The anticommutator.

    Raises:
        InputError: If one of them is neither an operator nor a finite number.

    Example:
        >>> import rdmcvx as rc
        >>> p, q = rc.indices("p q")
        >>> rc.anticommutator(rc.annihilate(p), rc.create(q)).normal_ordered()
        delta(p,q)
    """
    return _bracket(first, second, sign=1)


def recorded(function: Callable[[Operand, Operand], Operand]) -> Expression:
    """What a function makes of a row and a column, checked to be linear in both."""
    if not callable(function):
        raise InputError("bilinear takes a function of two rows first, such as lambda A, B: A.dagger() * B")
    result = function(Operand(Row(is_column=False)), Operand(Row(is_column=True)))
    uses = _row_uses(result.expression) if isinstance(result, Operand) else {()}
    if not all([row.is_column for row in rows] == [False, True] for rows in uses):
        raise InputError("each term that the function of a bilinear returns must have each of its two arguments once")
    if any(row.daggered == column.daggered for row, column in uses):
        raise InputError("each term of a bilinear needs .dagger() on exactly one of the two rows, as in A.dagger() * B")
    for operator in known_operators(result.expression):
        if free_symbols(operator):
            raise InputError(
                f"only the rows of a bilinear can have free indices, but {operator} has some: use sum_over"
            )
        if not all(term.conserves_number for term in terms_of(operator)):
            raise InputError(f"only the rows of a bilinear can change the number of particles, but {operator} does")
    return result.expression


def known_operators(expression: Expression) -> list[Operator]:
    match expression:
        case Known(operator):
            return [operator]
        case Product(left, right):
            return known_operators(left) + known_operators(right)
        case Sum(terms):
            return [operator for _, term in terms for operator in known_operators(term)]
    return []


def has_row(expression: Expression) -> bool:
    """Whether each term has a row, or the column."""
    return all(_row_uses(expression))


def has_complex_factor(expression: Expression) -> bool:
    match expression:
        case Product(left, right):
            return has_complex_factor(left) or has_complex_factor(right)
        case Sum(terms):
            return any(factor.imag or has_complex_factor(term) for factor, term in terms)
    return False


def sesquilinear(expression: Expression) -> Expression:
    """The expression with each term that conjugates the column transposed, so that all are linear in the column.

    A real state sees no difference. In a complex one, only this form lets A+ B + A B+ cancel its highest moments.
    """
    rows_daggered = {uses[0].daggered for uses in _row_uses(expression) if len(uses) == 2}
    if False not in rows_daggered:
        return expression
    if True not in rows_daggered:
        return _transposed(expression)
    if isinstance(expression, Product):
        return Product(sesquilinear(expression.left), sesquilinear(expression.right), expression.sign)
    assert isinstance(expression, Sum)
    return Sum(tuple((factor, sesquilinear(term)) for factor, term in expression.terms))


def _transposed(expression: Expression) -> Expression:
    match expression:
        case Row(is_column, daggered):
            return Row(not is_column, daggered)
        case Product(left, right, sign):
            return Product(_transposed(left), _transposed(right), sign)
        case Sum(terms):
            return Sum(tuple((factor, _transposed(term)) for factor, term in terms))
    return expression


def with_operators(expression: Expression, change: Callable[[Operator], Operator]) -> Expression:
    """The expression with each known operator changed."""
    match expression:
        case Known(operator, name):
            return Known(change(operator), name)
        case Product(left, right, sign):
            return Product(with_operators(left, change), with_operators(right, change), sign)
        case Sum(terms):
            return Sum(tuple((factor, with_operators(term, change)) for factor, term in terms))
    return expression


def evaluated(
    expression: Expression, rows: Polynomials, columns: Polynomials, known: Mapping[Operator, Polynomials]
) -> Polynomials:
    """The expression for each pair of a row and a column, which owns it by the sum of their numbers. Not collected."""
    match expression:
        case Row(is_column, daggered):
            operators = columns if is_column else rows
            return operators.dagger() if daggered else operators
        case Known(operator):
            return known[operator]
        case Product(left, right, sign):
            first, second = (evaluated(factor, rows, columns, known).collected() for factor in (left, right))
            return bracket(first, second, sign) if sign else product(first, second)
        case Sum(terms):
            return Polynomials.joined([evaluated(term, rows, columns, known).scaled(factor) for factor, term in terms])


def scale_of(expression: Expression, known: Mapping[Operator, Polynomials]) -> float:
    """About the largest coefficient that the expression has between monomials, unless its terms cancel."""
    match expression:
        case Known(operator):
            return known[operator].scale or float(abs(known[operator].values).sum())
        case Product(left, right):
            return scale_of(left, known) * scale_of(right, known)
        case Sum(terms):
            return max(abs(factor) * scale_of(term, known) for factor, term in terms)
    return 1.0


def formula(expression: Expression, style: printing.Style) -> str:
    """The expression in the row A and the column B."""
    match expression:
        case Row(is_column, daggered):
            letter = "B" if is_column else "A"
            return style.dagger.format(letter) if daggered else letter
        case Known(operator, name):
            return name or f"({printing.operator(terms_of(operator), style)})"
        case Product(left, right, sign):
            pattern = {0: "{} {}", -1: "[{}, {}]", 1: style.anticommutator}[sign]
            return pattern.format(formula(left, style), formula(right, style))
        case Sum(terms):
            return f"({printing.signed_sum([(factor, formula(term, style)) for factor, term in terms], style)})"


def _bracket(first: OperatorT | Operator, second: OperatorT, sign: int) -> OperatorT:
    if isinstance(first, Operand) or isinstance(second, Operand):
        return Operand(Product(_expression_of(first), _expression_of(second), sign))  # type: ignore[return-value]
    return as_operator(first) * second + sign * (as_operator(second) * first)


def _expression_of(value: Operand | Operator | complex) -> Expression:
    return value.expression if isinstance(value, Operand) else Known(as_operator(value))


def _dagger(expression: Expression) -> Expression:
    match expression:
        case Row(_, daggered):
            return replace(expression, daggered=not daggered)
        case Known(operator):
            return Known(operator.dagger())
        case Product(left, right, sign):
            return Product(_dagger(right), _dagger(left), sign)
        case Sum(terms):
            return Sum(tuple((factor.conjugate(), _dagger(term)) for factor, term in terms))


def _row_uses(expression: Expression) -> set[tuple[Row, ...]]:
    """For each term of the expanded expression, the rows that it has."""
    match expression:
        case Row():
            return {(expression,)}
        case Product(left, right):
            pairs = itertools.product(_row_uses(left), _row_uses(right))
            return {tuple(sorted(first + second)) for first, second in pairs}
        case Sum(terms):
            return {rows for _, term in terms for rows in _row_uses(term)}
    return {()}
