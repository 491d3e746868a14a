"""Fermion operators with symbolic indices."""

from __future__ import annotations

import cmath
import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NoReturn, SupportsComplex, TypeVar, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rdmcvx.algebra import printing
from rdmcvx.algebra.indices import Index, Slot, mode_slots, shift_text, slots_of, symbols_of, without_shift
from rdmcvx.algebra.terms import Entries, Factor, Ladder, Relation, RelationKind, Term, normal_order, unplaced
from rdmcvx.errors import InputError
from rdmcvx.linalg import real_if_possible

IndexT = TypeVar("IndexT", bound=Index | int)


class Unknown:
    """An operator that is not known yet, and multiplies by its own rules. See `expressions`."""


class Operator:
    """A linear combination of products of creators and annihilators.

    Build operators from `create`, `annihilate`, `number`, `Tensor` and `sum_over`, and combine them with `+`, `-`, `*`,
    `/` and `**`. Coefficients may be floats, complex numbers, fractions or SymPy numbers. `Operator()` is zero.

    Example:
        >>> import rdmcvx as rc
        >>> hop = rc.create(0) * rc.annihilate(2)
        >>> -2 * (hop + hop.dagger())
        -2 a+(0) a(2) - 2 a+(2) a(0)
    """

    __array_ufunc__ = None  # A NumPy number on the left then defers to the reflected methods.

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        self._terms = tuple(terms)

    def __add__(self, other: Operator | complex) -> Operator:
        return Operator(self._terms + terms_of(other))

    def __radd__(self, other: complex) -> Operator:
        return as_operator(other) + self

    def __sub__(self, other: Operator | complex) -> Operator:
        return self + -as_operator(other)

    def __rsub__(self, other: complex) -> Operator:
        return as_operator(other) - self

    def __neg__(self) -> Operator:
        return self * -1

    def __mul__(self, other: Operator | complex) -> Operator:
        if isinstance(other, Unknown):
            return NotImplemented
        return Operator(left.times(right) for left in self._terms for right in terms_of(other))

    def __rmul__(self, other: complex) -> Operator:
        return as_operator(other) * self

    def __truediv__(self, other: complex) -> Operator:
        return self * (1 / coefficient(other))

    def __pow__(self, power: int) -> Operator:
        if not isinstance(power, numbers.Integral) or power < 0:
            raise InputError(f"the power of an operator is a whole number from 0, not {power!r}")
        return math.prod([self] * power, start=as_operator(1))

    def __matmul__(self, other: object) -> NoReturn:
        raise InputError("operators are multiplied with *, not with @")

    def __ge__(self, other: object) -> NoReturn:
        raise InputError(
            "an operator cannot be compared: write expect(A) >= x or expect(A) <= x for its expectation value, "
            "or Positive(gram(B)) for <B+ B> >= 0"
        )

    __le__ = __gt__ = __lt__ = __rshift__ = __rlshift__ = __ge__

    def dagger(self) -> Operator:
        """Take the Hermitian conjugate.

        Returns:
            The operator with each product reversed, creators and annihilators exchanged, and its
            coefficients conjugated.
        """
        return Operator(term.dagger() for term in self._terms)

    def normal_ordered(self) -> Operator:
        r"""Move the creators to the left with $\{a_p, a^\dagger_q\} = \delta_{pq}$, and collect equal terms.

        Returns:
            The same operator in normal order.

        Example:
            >>> import rdmcvx as rc
            >>> p, q = rc.indices("p q")
            >>> (rc.annihilate(p) * rc.create(q)).normal_ordered()
            delta(p,q) - a+(q) a(p)
        """
        return Operator(normal_order(self._terms))

    def latex(self) -> str:
        """Write the operator in LaTeX.

        Returns:
            The formula, without dollar signs. A very long sum is cut short, and says how many terms are left.
        """
        return printing.operator(self._terms, printing.LATEX)

    def __repr__(self) -> str:
        return printing.operator(self._terms, printing.TEXT)

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"


def terms_of(operator: Operator | complex) -> tuple[Term, ...]:
    """The terms that an operator is the sum of, as they were written."""
    return as_operator(operator)._terms  # noqa: SLF001


def free_symbols(operator: Operator) -> list[Slot]:
    """The symbols of an operator that are not summed over, in order of appearance."""
    return list(dict.fromkeys(slot for term in terms_of(operator) for slot in term.free()))


def is_complex(operator: Operator) -> bool:
    """Whether an operator is written with a complex number."""
    return any(term.is_complex for term in terms_of(operator))


def coefficient(value: object) -> complex:
    """A finite number, as a float if it is real. Fractions and SymPy numbers are welcome."""
    try:
        number = None if isinstance(value, str) else complex(cast(SupportsComplex, value))
    except (TypeError, ValueError):
        number = None
    if number is None:
        raise InputError(f"expected an operator or a number, not {type(value).__name__} {value!r}")
    if not cmath.isfinite(number):
        raise InputError(f"the coefficient {value} is not finite")
    return number if number.imag else number.real


def real_number(value: object, what: str) -> float:
    """The same for a number that must be real. `what` names it in the message."""
    number = coefficient(value)
    if number.imag:
        raise InputError(f"{what} must be real, and {value} is complex")
    return number.real


def as_operator(value: Operator | complex) -> Operator:
    """An operator itself, or a number as that multiple of the identity."""
    if isinstance(value, Operator):
        return value
    number = coefficient(value)
    return Operator([Term(number)] if number else [])


def create(index: Index | int, spin: Index | int | None = None) -> Operator:
    r"""Make the creator $a^\dagger_p$ of a spin orbital, or $a^\dagger_{is}$ of an orbital and a spin.

    Args:
        index: Alone, a spin orbital: a symbol from `indices`, or the number `2 i + s`. With `spin`, a spatial orbital:
            a symbol from `orbital_indices`, or its number. Numbers count from 0. On a lattice, a symbol may be shifted
            by whole cells, as in `i + 1` or `i + (1, 0)`. Beyond an open edge the ladder is zero.
        spin: A symbol from `spin_indices`, its opposite, `UP` or `DOWN`.

    Returns:
        The creator.

    Raises:
        InputError: If a symbol is of the wrong kind, or a number is not a whole number from 0.

    Example:
        >>> import rdmcvx as rc
        >>> rc.create(3, rc.DOWN)
        a+(3,down)
    """
    (plain,), shifts = _through_shifts([index], RelationKind.LADDER_SHIFT)
    return Operator([shifts._replace(ladders=(Ladder(True, *mode_slots(plain, spin)),))])


def _through_shifts(indices: Sequence[IndexT], kind: RelationKind) -> tuple[list[IndexT | Index], Term]:
    """Each shifted index as a new symbol, and the term that sums over those and ties them to where they started."""
    plain: list[IndexT | Index] = []
    factors = {}
    for index in indices:
        start, shift = without_shift(index) if isinstance(index, Index) else (None, ())
        if start is None or not shift:
            plain.append(index)
            continue
        orbital, *spin = slots_of(start)
        reached = Slot(repr(index), is_spin=False)
        factors[reached] = Factor(
            unplaced(Relation(kind, shift), "shift" + shift_text(shift)), ((orbital,), (reached,))
        )
        plain.append(Index((reached, *spin)))
    return plain, Term(1.0, factors=tuple(factors.values()), summed=tuple(factors))


def annihilate(index: Index | int, spin: Index | int | None = None) -> Operator:
    """Make the annihilator $a_p$ or $a_{is}$, the Hermitian conjugate of `create`.

    Args:
        index: A spin orbital or, with `spin`, a spatial orbital, as for `create`.
        spin: The spin, as for `create`.

    Returns:
        The annihilator.

    Raises:
        InputError: If a symbol is of the wrong kind, or a number is not a whole number from 0.
    """
    return create(index, spin).dagger()


def number(index: Index | int, spin: Index | int | None = None) -> Operator:
    r"""Make the occupation $a^\dagger_p a_p$ of one spin orbital.

    Args:
        index: A spin orbital or, with `spin`, a spatial orbital, as for `create`.
        spin: The spin, as for `create`.

    Returns:
        The occupation number operator.

    Raises:
        InputError: If a symbol is of the wrong kind, or a number is not a whole number from 0.
    """
    return create(index, spin) * annihilate(index, spin)


def sum_over(symbols: Index | Iterable[Index], operator: Operator | complex) -> Operator:
    """Sum an operator over all values of some indices.

    Args:
        symbols: One symbolic index, or several.
        operator: The summand.

    Returns:
        The sum, in which those indices are no longer free.

    Raises:
        InputError: If one of `symbols` is not a symbolic index.

    Example:
        >>> import rdmcvx as rc
        >>> (p,) = rc.indices("p")
        >>> rc.sum_over(p, rc.number(p))
        sum(p) a+(p) a(p)
    """
    slots = symbols_of(symbols)
    # An inner sum over the same symbol is renamed, to keep it apart from this one.
    terms = [term.apart_from(slots) for term in terms_of(operator)]
    return Operator(term._replace(summed=term.summed + slots) for term in terms)


class Tensor:
    """An array of real or complex coefficients, to be indexed with symbols.

    An axis runs over whatever its index runs over: spin orbitals, orbitals or spins. Its length is checked when the
    operator meets a system.

    Args:
        array: The coefficients, dense or SciPy sparse. They are copied.
        name: What printed formulas and messages call the tensor.

    Raises:
        InputError: If the array holds anything but finite numbers.

    Example:
        >>> import rdmcvx as rc
        >>> p, q = rc.indices("p q")
        >>> h = rc.Tensor([[0, 1], [1, 0]], name="h")
        >>> rc.sum_over([p, q], h[p, q] * rc.create(p) * rc.annihilate(q))
        sum(p,q) h[p,q] a+(p) a(q)
    """

    def __init__(self, array: ArrayLike | sp.sparray, name: str = "c") -> None:
        # Only `sparse_tensor` passes entries that are ready.
        self._entries = array if isinstance(array, Entries) else _checked_entries(array, name)

    def __getitem__(self, key: Index | tuple[Index, ...]) -> Operator:
        """Take the element at some symbolic indices.

        Args:
            key: One symbolic index for each axis.

        Returns:
            The element, as a multiple of the identity operator.

        Raises:
            InputError: If the number of indices is wrong, or one is not symbolic.
        """
        axes = key if isinstance(key, tuple) else (key,)
        if len(axes) != len(self._entries.shape) or not all(isinstance(axis, Index) for axis in axes):
            raise InputError(f"the tensor {self._entries.name} takes {len(self._entries.shape)} symbolic indices")
        plain, shifts = _through_shifts(axes, RelationKind.SHIFT)
        factor = Factor(self._entries, tuple(slots_of(axis) for axis in plain))
        return Operator([shifts._replace(factors=(*shifts.factors, factor))])


def sparse_tensor(name: str, shape: tuple[int, ...], where: Sequence[np.ndarray], values: np.ndarray) -> Tensor:
    """A tensor of any number of axes from its non-zero elements, which are taken as they are, unchecked.

    Args:
        name: What printed formulas call it.
        shape: The lengths of its axes.
        where: For each axis, the indices of the elements.
        values: The elements.
    """
    return Tensor(Entries(name, shape, tuple(axis.astype(np.int32) for axis in where), values))


def patch_tensor(array: ArrayLike | sp.sparray, name: str, patch: tuple[int, ...]) -> Tensor:
    """A tensor over the box of an infinite lattice that has the sides `patch`. Without any, it is a plain tensor."""
    return Tensor(replace(_checked_entries(array, name), patch=patch))


def _checked_entries(array: ArrayLike | sp.sparray, name: str) -> Entries:
    is_sparse = sp.issparse(array)
    try:
        data = sp.coo_array(array) if is_sparse else np.asarray(array)
        stored = np.asarray(data.data if is_sparse else data)
        is_finite = np.isfinite(stored).all()
    except (TypeError, ValueError) as error:
        raise InputError(f"the tensor {name} is not an array of numbers") from error
    if not data.shape:
        raise InputError(f"the tensor {name} has no axes: multiply the operator by that number itself")
    if not is_finite:
        raise InputError(f"the tensor {name} has a value that is not finite")
    where = np.nonzero(data) if isinstance(data, np.ndarray) else data.coords
    values = real_if_possible(stored if is_sparse else stored[where])
    return Entries(
        name,
        data.shape,
        tuple(axis.astype(np.int32) for axis in where),
        values.astype(complex if np.iscomplexobj(values) else float),
    )
