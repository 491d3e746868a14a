"""Symbolic indices, and the space of modes that they run over."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rdmcvx.errors import InputError

UP = 0
"""The spin with Sz = +1/2."""
DOWN = 1
"""The spin with Sz = -1/2."""


class Space(NamedTuple):
    """Spatial orbitals times spin states (2, or 1 if spinless). A mode's number is orbital * spins + spin."""

    orbitals: int
    spins: int = 2

    @property
    def modes(self) -> int:
        return self.orbitals * self.spins


class Slot(NamedTuple):
    """The orbital or the spin of one mode. With a name it is a symbol, and without one it is fixed.

    Attributes:
        name: The symbol's name, or "" for a fixed slot.
        is_spin: Whether the slot holds a spin, not a spatial orbital.
        of_mode: Whether it is one of the two halves of a spin-orbital index.
        flipped: Whether it stands for the opposite of its spin.
        number: The value of a fixed slot. With `of_mode`, it is the number of the whole mode.
    """

    name: str
    is_spin: bool
    of_mode: bool = False
    flipped: bool = False
    number: int = -1

    @property
    def symbol(self) -> Slot:
        """The slot without its spin flip."""
        return self._replace(flipped=False) if self.flipped else self

    def flip(self) -> Slot:
        """The slot of the opposite spin."""
        if self.name or self.of_mode:
            return self._replace(flipped=not self.flipped)
        return self._replace(number=1 - self.number)

    def other_half(self) -> Slot:
        """The spin slot that goes with the orbital slot of a spin-orbital index, or the reverse."""
        return self._replace(is_spin=not self.is_spin)

    def extent(self, space: Space) -> int:
        """The number of values that the slot runs over."""
        return space.spins if self.is_spin else space.orbitals


def mode_symbol(name: str) -> tuple[Slot, Slot]:
    """The orbital and the spin slot of a symbol that runs over spin orbitals."""
    return Slot(name, is_spin=False, of_mode=True), Slot(name, is_spin=True, of_mode=True)


def count_values(symbols: Iterable[Slot], space: Space) -> int:
    """The number of combinations of values that some symbols have."""
    return math.prod(slot.extent(space) for slot in symbols)


@dataclass(frozen=True, repr=False)
class Index:
    """A symbol that runs over spin orbitals, spatial orbitals or spins.

    For a spin, `-s` is the opposite one. For the others, `i + 1` or `i + (1, 0)` lies so many cells further on.
    """

    _slots: tuple[Slot, ...]
    _shift: tuple[int, ...] = ()

    __array_ufunc__ = None  # A NumPy number on the left then defers to the reflected methods.

    def __neg__(self) -> Index:
        if len(self._slots) != 1 or not self._slots[0].is_spin:
            raise InputError(f"only a spin index has an opposite, and {self} is not one")
        return Index((self._slots[0].flip(),))

    def __add__(self, cells: int | Iterable[int]) -> Index:
        if self._slots[0].is_spin:
            raise InputError(f"a spin index cannot be shifted: the opposite of {self} is -{self}")
        shift = _checked_shift(cells)
        if self._shift and len(shift) != len(self._shift):
            raise InputError(f"the shifts of {self} and {cells} have different numbers of axes")
        return Index(self._slots, tuple(np.add(shift, self._shift or 0).tolist()))

    __radd__ = __add__

    def __sub__(self, cells: int | Iterable[int]) -> Index:
        return self + [-step for step in _checked_shift(cells)]

    def __mod__(self, length: int) -> Index:
        raise InputError(f"an index wraps around a periodic lattice by itself: write {self} without % {length}")

    def __repr__(self) -> str:
        slot = self._slots[0]
        return f"-{slot.name}" if slot.flipped else slot.name + shift_text(self._shift)


def slots_of(index: Index) -> tuple[Slot, ...]:
    """The one slot of an orbital or spin index, or the two of a spin-orbital index."""
    plain, shift = without_shift(index)
    if shift:
        raise InputError(f"{index} is shifted, but only {plain} itself can stand here")
    return index._slots  # noqa: SLF001


def without_shift(index: Index) -> tuple[Index, tuple[int, ...]]:
    """An index as it was before any shift, and that shift."""
    return Index(index._slots), index._shift  # noqa: SLF001


def shift_text(shift: tuple[int, ...]) -> str:
    """For example +1, or +(1,0)."""
    if len(shift) > 1:
        return f"+({','.join(map(str, shift))})"
    return f"{shift[0]:+d}" if shift else ""


def orbital_slot(index: Index | int) -> Slot:
    """The slot of an orbital's index or number, or the orbital half of a spin-orbital index."""
    if isinstance(index, Index) and len(slots_of(index)) == 2:
        return slots_of(index)[0]
    return _single_slot(index, is_spin=False)


def indices(names: str) -> tuple[Index, ...]:
    """Make symbols that run over spin orbitals.

    Args:
        names: Their names, separated by spaces or commas. Symbols of one kind with one name are the same symbol.

    Returns:
        One index for each name. A single name also gives a tuple.

    Raises:
        InputError: If there is no name, or one is not a Python identifier.

    Example:
        >>> import rdmcvx as rc
        >>> p, q = rc.indices("p q")
        >>> rc.create(p) * rc.annihilate(q)
        a+(p) a(q)
    """
    return tuple(Index(mode_symbol(name)) for name in _split(names))


def orbital_indices(names: str) -> tuple[Index, ...]:
    """Make symbols that run over spatial orbitals or lattice sites.

    Args:
        names: Their names, separated by spaces or commas.

    Returns:
        One index for each name. A single name also gives a tuple.

    Raises:
        InputError: If there is no name, or one is not a Python identifier.

    Example:
        >>> import rdmcvx as rc
        >>> (i,) = rc.orbital_indices("i")
        >>> rc.create(i, rc.UP)
        a+(i,up)
    """
    return tuple(Index((Slot(name, is_spin=False),)) for name in _split(names))


def spin_indices(names: str) -> tuple[Index, ...]:
    """Make symbols that run over the spins `UP` and `DOWN`. For such an index, `-s` is the opposite spin.

    Args:
        names: Their names, separated by spaces or commas.

    Returns:
        One index for each name. A single name also gives a tuple.

    Raises:
        InputError: If there is no name, or one is not a Python identifier.

    Example:
        >>> import rdmcvx as rc
        >>> (s,) = rc.spin_indices("s")
        >>> rc.create(0, s) * rc.annihilate(0, -s)
        a+(0,s) a(0,-s)
    """
    return tuple(Index((Slot(name, is_spin=True),)) for name in _split(names))


def symbols_of(symbols: Index | Iterable[Index]) -> tuple[Slot, ...]:
    """The distinct symbols of the indices that a user lists, without their spin flips."""
    listed = list(symbols) if isinstance(symbols, Iterable) else [symbols]
    if not all(isinstance(index, Index) for index in listed):
        raise InputError(f"expected symbolic indices, not {symbols!r}")
    return tuple(dict.fromkeys(slot.symbol for index in listed for slot in slots_of(index)))


def mode_slots(first: Index | int, spin: Index | int | None) -> tuple[Slot, Slot]:
    """The orbital and spin slots of a spin-orbital index, or of an orbital and a spin."""
    if spin is not None:
        return _single_slot(first, is_spin=False), _single_slot(spin, is_spin=True)
    if not isinstance(first, Index):
        orbital = Slot("", is_spin=False, of_mode=True, number=_number(first))
        return orbital, orbital.other_half()
    slots = slots_of(first)
    if len(slots) != 2:
        raise InputError(f"{first} is not a spin-orbital index: give an orbital and a spin, as in create(i, s)")
    return slots[0], slots[1]


def _split(names: str) -> list[str]:
    words = names.replace(",", " ").split() if isinstance(names, str) else []
    if not words or not all(word.isidentifier() for word in words):
        raise InputError(f"index names are words with spaces between them, such as 'p q r', not {names!r}")
    return words


def _single_slot(index: Index | int, is_spin: bool) -> Slot:
    if not isinstance(index, Index):
        number = _number(index)
        if is_spin and number > DOWN:
            raise InputError(f"a spin is UP (0) or DOWN (1), not {index}")
        return Slot("", is_spin, number=number)
    slots = slots_of(index)
    if len(slots) != 1 or slots[0].is_spin != is_spin:
        raise InputError(f"{index} must come from {'spin_indices' if is_spin else 'orbital_indices'} here")
    return slots[0]


def _checked_shift(cells: object) -> tuple[int, ...]:
    steps: list[Any] = list(cells) if isinstance(cells, Iterable) else [cells]
    if not steps or not all(isinstance(step, numbers.Integral) for step in steps):
        raise InputError(
            f"an index is shifted by a whole number for each axis, as in i + 1 or i + (1, 0), not {cells!r}"
        )
    return tuple(int(step) for step in steps)


def _number(value: object) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 0:
        raise InputError(f"an index is a symbol or a whole number from 0, not {value!r}")
    return int(value)
