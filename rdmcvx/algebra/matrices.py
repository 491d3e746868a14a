"""Matrix conditions: sums of Gram matrices, other bilinear forms, and small matrices of expectation values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NoReturn, TypeAlias

import numpy as np

from rdmcvx.algebra.condition import Condition
from rdmcvx.algebra.constraints import BilinearConstraint, GramConstraint, LinearValue, MatrixConstraint
from rdmcvx.algebra.expressions import Expression, Operand, recorded
from rdmcvx.algebra.indices import Index, Slot, symbols_of
from rdmcvx.algebra.operators import Operator, as_operator, free_symbols, real_number
from rdmcvx.algebra.sites import has_relations
from rdmcvx.algebra.templates import GramTemplate
from rdmcvx.algebra.values import Value, linear_value
from rdmcvx.errors import InputError

# One family of rows, or a list of families.
Rows: TypeAlias = Operator | complex | Iterable[Operator | complex]


class RowMatrix:
    """A matrix whose rows and columns are labelled by operators. `matrix >> 0` is `Positive(matrix)`."""

    __array_ufunc__ = None  # A NumPy number on the left then defers to the reflected methods.

    def __rshift__(self, zero: float) -> Positive:
        if not isinstance(zero, int | float) or zero != 0:
            raise InputError(f"such a matrix can only be compared with 0, as in gram(B) >> 0, not with {zero!r}")
        return Positive(self)

    __rlshift__ = __ge__ = __rshift__

    def __gt__(self, other: object) -> NoReturn:
        raise InputError("such a matrix can only be made positive semidefinite: write gram(B) >> 0, or use Positive")

    __lt__ = __le__ = __lshift__ = __rrshift__ = __gt__


class GramSum(RowMatrix):
    """A sum of Gram matrices over the same rows, each with a positive factor. `from_list` if some came as a list."""

    def __init__(self, grams: Iterable[tuple[Operator, ...]], from_list: bool) -> None:
        self.grams = tuple(grams)
        self.from_list = from_list

    def __add__(self, other: GramSum) -> GramSum:
        if isinstance(other, int) and other == 0:  # So that sum() works.
            return self
        if not isinstance(other, GramSum):
            raise InputError(f"only a Gram matrix can be added to a Gram matrix, not {other!r}")
        return GramSum(self.grams + other.grams, self.from_list or other.from_list)

    __radd__ = __add__

    def __mul__(self, factor: float) -> GramSum:
        number = real_number(factor, "the factor of a Gram matrix")
        if number <= 0:
            raise InputError("a Gram matrix stays positive only under a positive factor: bilinear takes any sign")
        root = number**0.5
        return GramSum((tuple(row * root for row in families) for families in self.grams), self.from_list)

    __rmul__ = __mul__

    def __sub__(self, other: GramSum) -> GramSum:
        return self + other * -1


class BilinearMatrix(RowMatrix):
    """The matrix of an `entry` between the rows of some `families`."""

    def __init__(self, entry: Expression, families: tuple[Operator, ...]) -> None:
        self.entry = entry
        self.families = families

    def __add__(self, other: object) -> NoReturn:
        raise InputError("a bilinear cannot be added or scaled: do that within its function")

    __radd__ = __sub__ = __mul__ = __rmul__ = __add__


def gram(*families: Rows) -> GramSum:
    r"""Make the Gram matrix $M_{ij} = \langle B_i^\dagger B_j \rangle$, which every state makes positive semidefinite.

    Gram matrices can be added, and multiplied by positive numbers. In a sum, families are matched by position, and a
    missing one is zero. A matrix whose rows are conjugates of the earlier ones counts as its transpose, which matters
    only in a complex state. `Positive` turns the result into a condition.

    Args:
        *families: Operators, or lists of them. Each operator gives one row $B_i$ for each value of its free indices.
            Only the span of the rows counts, so they may be dependent and have any scales. A list makes the
            condition local, as `any_degree` of `Positive` does.

    Returns:
        The matrix, to be passed to `Positive`.

    Raises:
        InputError: If there is no family, or one is neither an operator nor a finite number.

    Example:
        >>> import rdmcvx as rc
        >>> (p,) = rc.indices("p")
        >>> rc.Positive(rc.gram(rc.create(p)), name="q")
        q[p; p'] = delta(p,p') - <a+(p) a(p')>
        q >> 0
    """
    return GramSum([listed_rows(families, "gram")], any(isinstance(family, Iterable) for family in families))


def bilinear(entry: Callable[[Operand, Operand], Operand], *families: Rows) -> BilinearMatrix:
    r"""Make the Hermitian part of the matrix $M_{ij} = \langle f(B_i, B_j) \rangle$, for any bilinear form $f$.

    `Positive` turns it into a condition. Unlike a Gram matrix it need not be positive in every state, so the bound
    covers only the states in which it is. It may have moments of any degree.

    Args:
        entry: $f$: a function of two rows, which is called once. It may multiply them by each other, by numbers and
            by operators without free indices, add the results, and use `commutator` and `anticommutator`. Each term
            must have both rows, and `.dagger()` on one of them.
        *families: The rows, as for `gram`.

    Returns:
        The matrix, to be passed to `Positive`.

    Raises:
        InputError: If `entry` is not of that form, or there is no row.

    Example:
        >>> import rdmcvx as rc
        >>> p, q, r = rc.indices("p q r")
        >>> rows = rc.create(p) * rc.create(q) * rc.annihilate(r)
        >>> rc.Positive(rc.bilinear(lambda A, B: rc.anticommutator(A.dagger(), B), rows), name="T2")
        T2[A; B] = <{A+, B}>
        A, B: a+(p) a+(q) a(r)
        T2 >> 0
    """
    return BilinearMatrix(recorded(entry), listed_rows(families, "bilinear"))


def listed_rows(given: Sequence[Rows], function: str) -> tuple[Operator, ...]:
    """The families among a function's arguments, with those in lists written out."""
    families: list[Operator | complex] = []
    for item in given:
        families += item if isinstance(item, Iterable) and not isinstance(item, str) else [item]  # type: ignore[list-item]
    if not families:
        raise InputError(f"{function} needs at least one operator")
    if any(isinstance(family, list | tuple) for family in families):
        raise InputError(f"{function} takes one flat list of rows: for several matrices, make a list of conditions")
    return tuple(as_operator(family) for family in families)


class Positive(Condition):
    r"""The condition $M \succeq 0$.

    Args:
        matrix: $M$: a `gram`, a sum of those, a `bilinear`, or a Hermitian list of lists of values and numbers.
        name: It labels the condition's blocks and appears in messages.
        for_each: Indices of the rows that are held fixed, giving one matrix for each of their values.
        three_body: Whether three-body moments that survive normal ordering become variables. Without it, compiling
            the model refuses them and shows the term.
        any_degree: Whether the condition is local: whatever moments it has become variables, and no others. That
            needs no saying if its rows come as a list, or use a shifted index, `near`, `neighbours` or `among`.

    Raises:
        InputError: If `matrix` has none of these forms, or a list of lists has free indices.

    Example:
        The three-body moments of these two Gram matrices cancel, which gives the condition T2:

        >>> import rdmcvx as rc
        >>> p, q, r = rc.indices("p q r")
        >>> B = rc.create(p) * rc.create(q) * rc.annihilate(r)
        >>> t2 = rc.Positive(rc.gram(B) + rc.gram(B.dagger()), name="T2")

        A matrix of values can state a convex inequality, here $x^2 \le \langle n_0 \rangle$:

        >>> x = rc.auxiliary("x", 0, 1)
        >>> rc.Positive([[rc.expect(rc.number(0)), x], [x, 1]])
        M[0,0] = <a+(0) a(0)>
        M[0,1] = x
        M[1,1] = 1
        M >> 0
    """

    def __init__(
        self,
        matrix: RowMatrix | Sequence[Sequence[Value | float]],
        *,
        name: str = "",
        for_each: Index | Iterable[Index] = (),
        three_body: bool = False,
        any_degree: bool = False,
    ) -> None:
        fixed = symbols_of(for_each)
        if isinstance(matrix, GramSum):
            is_local = (
                any_degree or matrix.from_list or any(has_relations(row) for rows in matrix.grams for row in rows)
            )
            super().__init__(GramConstraint(_template(matrix, fixed), bool(three_body), bool(is_local), name=name))
        elif isinstance(matrix, BilinearMatrix):
            super().__init__(BilinearConstraint(matrix.entry, matrix.families, fixed, name=name))
        else:
            super().__init__(MatrixConstraint(_checked_entries(matrix, fixed), name=name))


def _template(matrix: GramSum, fixed: tuple[Slot, ...]) -> GramTemplate:
    grams = matrix.grams
    width = max(len(families) for families in grams)
    padded = tuple(families + (Operator(),) * (width - len(families)) for families in grams)
    return GramTemplate(padded, fixed)


def _checked_entries(given: object, fixed: tuple[Slot, ...]) -> tuple[tuple[LinearValue, ...], ...]:
    matrix = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(matrix, Sequence) or not _is_square(matrix):
        raise InputError("Positive takes gram(...), a sum of those, bilinear(...), or a square list of lists of values")
    entries = tuple(tuple(linear_value(entry) for entry in row) for row in matrix)
    if fixed or any(free_symbols(entry.operator) for row in entries for entry in row):
        raise InputError("the entries of an explicit matrix cannot have free indices")
    return entries


def _is_square(matrix: Sequence[object]) -> bool:
    return bool(matrix) and all(isinstance(row, Sequence) and len(row) == len(matrix) for row in matrix)
