"""Matrix conditions: sums of Gram matrices, and small matrices of expectation values."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rdmcvx.algebra.condition import Condition
from rdmcvx.algebra.constraints import GramConstraint, LinearValue, MatrixConstraint
from rdmcvx.algebra.indices import Index, Slot, symbols_of
from rdmcvx.algebra.operators import Operator, as_operator, free_symbols, real_number
from rdmcvx.algebra.templates import GramTemplate
from rdmcvx.algebra.values import Value, linear_value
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
        return GramSum(self._grams + _grams_of(other))

    __radd__ = __add__

    def __mul__(self, factor: float) -> GramSum:
        if real_number(factor) <= 0:
            raise InputError("a Gram matrix stays positive only under a positive factor")
        root = real_number(factor) ** 0.5
        return GramSum(tuple(row * root for row in families) for families in self._grams)

    __rmul__ = __mul__

    def __sub__(self, other: GramSum) -> GramSum:
        return self + other * -1


def gram(*families: Operator | float) -> GramSum:
    r"""Make the Gram matrix $M_{ij} = \langle B_i^\dagger B_j \rangle$, which every state makes positive semidefinite.

    Gram matrices can be added, and multiplied by positive numbers. In a sum, families are matched by position, and a
    missing one is zero. `Positive` turns the result into a condition.

    Args:
        *families: Operators. Each gives one row $B_i$ for each value of its free indices. Only the span of the rows
            counts, so they may be dependent and have any scales.

    Returns:
        The matrix, to be passed to `Positive`.

    Raises:
        InputError: If there is no family, or one is neither an operator nor a finite real number.

    Example:
        >>> import rdmcvx as rc
        >>> (p,) = rc.indices("p")
        >>> rc.Positive(rc.gram(rc.create(p)), name="q")
        q[p; p'] = delta(p,p') - <a+(p) a(p')>
        q >> 0
    """
    if not families:
        raise InputError("gram needs at least one operator")
    return GramSum([tuple(as_operator(family) for family in families)])


class Positive(Condition):
    r"""The condition $M \succeq 0$.

    Args:
        matrix: $M$: a `gram`, a sum of those, or a symmetric list of lists of values and numbers.
        name: It labels the condition's blocks and appears in messages.
        for_each: Indices of a Gram matrix that are held fixed, giving one matrix for each of their values.
        three_body: Whether three-body moments that survive normal ordering become variables. Without it, compiling
            the model refuses them and shows the term.

    Raises:
        InputError: If `matrix` has neither form, or a list of lists has free indices.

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
        matrix: GramSum | Sequence[Sequence[Value | float]],
        *,
        name: str = "",
        for_each: Index | Iterable[Index] = (),
        three_body: bool = False,
    ) -> None:
        fixed = symbols_of(for_each)
        if isinstance(matrix, GramSum):
            super().__init__(GramConstraint(_template(matrix, fixed), bool(three_body), name=name))
        else:
            super().__init__(MatrixConstraint(_checked_entries(matrix, fixed), name=name))


def _grams_of(matrix: GramSum) -> tuple[tuple[Operator, ...], ...]:
    return matrix._grams  # noqa: SLF001


def _template(matrix: GramSum, fixed: tuple[Slot, ...]) -> GramTemplate:
    grams = _grams_of(matrix)
    width = max(len(families) for families in grams)
    padded = tuple(families + (Operator(),) * (width - len(families)) for families in grams)
    return GramTemplate(padded, fixed)


def _checked_entries(
    matrix: Sequence[Sequence[Value | float]], fixed: tuple[Slot, ...]
) -> tuple[tuple[LinearValue, ...], ...]:
    if not _is_square(matrix):
        raise InputError("Positive takes gram(...), a sum of those, or a square list of lists of values")
    entries = tuple(tuple(linear_value(entry) for entry in row) for row in matrix)
    if fixed or any(free_symbols(entry.operator) for row in entries for entry in row):
        raise InputError("the entries of an explicit matrix cannot have free indices")
    return entries


def _is_square(matrix: object) -> bool:
    if not isinstance(matrix, Sequence) or not matrix:
        return False
    return all(isinstance(row, Sequence) and len(row) == len(matrix) for row in matrix)
