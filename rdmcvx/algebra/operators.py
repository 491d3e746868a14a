"""Fermion operators with symbolic indices."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import printing
from rdmcvx.algebra.indices import Index, Slot, mode_slots
from rdmcvx.algebra.terms import Entries, Factor, Ladder, Term, normal_order
from rdmcvx.errors import InputError


class Operator:
    """A real linear combination of products of creators and annihilators. Combine with +, -, *, / and **."""

    __array_ufunc__ = None  # A NumPy number on the left then defers to the reflected methods.

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        self._terms = tuple(terms)

    def __add__(self, other: Operator | float) -> Operator:
        return Operator(self._terms + as_operator(other)._terms)

    def __radd__(self, other: float) -> Operator:
        return as_operator(other) + self

    def __sub__(self, other: Operator | float) -> Operator:
        return self + -as_operator(other)

    def __rsub__(self, other: float) -> Operator:
        return as_operator(other) - self

    def __neg__(self) -> Operator:
        return self * -1

    def __mul__(self, other: Operator | float) -> Operator:
        return Operator(left.times(right) for left in self._terms for right in as_operator(other)._terms)

    def __rmul__(self, other: float) -> Operator:
        return as_operator(other) * self

    def __truediv__(self, other: float) -> Operator:
        return self * (1 / real_number(other))

    def __pow__(self, power: int) -> Operator:
        if not isinstance(power, numbers.Integral) or power < 0:
            raise InputError(f"the power of an operator is a whole number from 0, not {power!r}")
        return math.prod([self] * power, start=as_operator(1))

    def dagger(self) -> Operator:
        """The Hermitian conjugate."""
        return Operator(term.dagger() for term in self._terms)

    def normal_ordered(self) -> Operator:
        """The same operator with creators to the left and equal terms collected."""
        return Operator(normal_order(self._terms))

    def latex(self) -> str:
        return printing.operator(self._terms, printing.LATEX)

    def __repr__(self) -> str:
        return printing.operator(self._terms, printing.TEXT)

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"

    def _free(self) -> list[Slot]:
        return list(dict.fromkeys(slot for term in self._terms for slot in term.free()))


def real_number(value: Any) -> float:
    """A coefficient as a float. Fractions and SymPy numbers are welcome, complex and non-finite ones are not."""
    try:
        number = complex(value) if not isinstance(value, str) else None
    except (TypeError, ValueError):
        number = None
    if number is None:
        raise InputError(f"expected an operator or a number, not {type(value).__name__} {value!r}")
    if number.imag:
        raise InputError(f"the coefficient {value} is complex: only real operators are supported")
    if not math.isfinite(number.real):
        raise InputError(f"the coefficient {value} is not finite")
    return number.real


def as_operator(value: Operator | float) -> Operator:
    if isinstance(value, Operator):
        return value
    number = real_number(value)
    return Operator([Term(number)] if number else [])


def create(index: Index | int, spin: Index | int | None = None) -> Operator:
    """a+ for a spin orbital, `create(p)`, or for an orbital and a spin, `create(i, s)`. Numbers count from 0."""
    return Operator([Term(1.0, (Ladder(True, *mode_slots(index, spin)),))])


def annihilate(index: Index | int, spin: Index | int | None = None) -> Operator:
    """The Hermitian conjugate of `create`."""
    return create(index, spin).dagger()


def number(index: Index | int, spin: Index | int | None = None) -> Operator:
    """a+ a for one spin orbital, given as for `create`."""
    return create(index, spin) * annihilate(index, spin)


def index_slots(symbols: Index | Iterable[Index]) -> tuple[Slot, ...]:
    listed = list(symbols) if isinstance(symbols, Iterable) else [symbols]
    if not all(isinstance(index, Index) for index in listed):
        raise InputError(f"expected symbolic indices, not {symbols!r}")
    return tuple(dict.fromkeys(slot.symbol for index in listed for slot in index._slots))


def sum_over(symbols: Index | Iterable[Index], operator: Operator | float) -> Operator:
    """The sum of `operator` over all values of the indices: `sum_over(p, number(p))` counts the particles."""
    slots = index_slots(symbols)
    # An inner sum over the same symbol is renamed, to keep it apart from this one.
    terms = [term.apart_from(slots) for term in as_operator(operator)._terms]
    return Operator(term._replace(summed=term.summed + slots) for term in terms)


class Tensor:
    """A real array, dense or SciPy sparse, to be indexed with symbols: `Tensor(h)[p, q] * create(p) * annihilate(q)`.

    An axis runs over whatever its index runs over: spin orbitals, orbitals or spins.
    """

    def __init__(self, array: Any, name: str = "c") -> None:
        try:
            data: Any = sp.coo_array(array) if sp.issparse(array) else np.asarray(array)
            values: Any = data.data if sp.issparse(array) else data
            finite = np.isfinite(values).all()
        except (TypeError, ValueError) as error:
            raise InputError(f"the tensor {name} is not an array of numbers") from error
        if not finite:
            raise InputError(f"the tensor {name} has a value that is not finite")
        if np.iscomplexobj(values) and values.imag.any():
            raise InputError(f"the tensor {name} is complex: only real operators are supported")
        where = data.coords if sp.issparse(array) else np.nonzero(data)
        values = values if sp.issparse(array) else data[where]
        self._entries = Entries(name, data.shape, tuple(w.astype(np.int32) for w in where), values.real.astype(float))

    def __getitem__(self, key: Index | tuple[Index, ...]) -> Operator:
        axes = key if isinstance(key, tuple) else (key,)
        if len(axes) != len(self._entries.shape) or not all(isinstance(axis, Index) for axis in axes):
            raise InputError(f"the tensor {self._entries.name} takes {len(self._entries.shape)} symbolic indices")
        return Operator([Term(1.0, factors=(Factor(self._entries, tuple(axis._slots for axis in axes)),))])
