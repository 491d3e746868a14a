"""Symbolic indices, and the space of modes that they run over."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import NamedTuple

from rdmcvx.errors import InputError

UP, DOWN = 0, 1


class Space(NamedTuple):
    """Spatial orbitals times spin states (2, or 1 if spinless). A mode's number is orbital * spins + spin."""

    orbitals: int
    spins: int = 2

    @property
    def modes(self) -> int:
        return self.orbitals * self.spins


class Slot(NamedTuple):
    """The orbital or the spin of one mode: a symbol if it has a name, else the fixed `number`.

    `of_mode` marks the two halves of a spin-orbital index, whose `number` is then the mode's.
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
        if self.name or self.of_mode:
            return self._replace(flipped=not self.flipped)
        return self._replace(number=1 - self.number)

    def extent(self, space: Space) -> int:
        return space.spins if self.is_spin else space.orbitals


@dataclass(frozen=True, repr=False)
class Index:
    """A symbol that runs over spin orbitals, spatial orbitals or spins. For a spin, `-s` is the opposite one."""

    _slots: tuple[Slot, ...]

    def __neg__(self) -> Index:
        if len(self._slots) != 1 or not self._slots[0].is_spin:
            raise InputError(f"only a spin index has an opposite, and {self} is not one")
        return Index((self._slots[0].flip(),))

    def __repr__(self) -> str:
        return "-" * self._slots[0].flipped + self._slots[0].name


def indices(names: str) -> tuple[Index, ...]:
    """Indices over spin orbitals: `p, q = indices("p q")`."""
    return tuple(Index((Slot(name, False, True), Slot(name, True, True))) for name in _split(names))


def orbital_indices(names: str) -> tuple[Index, ...]:
    """Indices over spatial orbitals or lattice sites."""
    return tuple(Index((Slot(name, False),)) for name in _split(names))


def spin_indices(names: str) -> tuple[Index, ...]:
    """Indices over the spins UP and DOWN."""
    return tuple(Index((Slot(name, True),)) for name in _split(names))


def _split(names: str) -> list[str]:
    words = names.replace(",", " ").split() if isinstance(names, str) else []
    if not words or not all(word.isidentifier() for word in words):
        raise InputError(f"index names are words with spaces between them, such as 'p q r', not {names!r}")
    return words


def mode_slots(first: Index | int, spin: Index | int | None) -> tuple[Slot, Slot]:
    """The orbital and spin slots of a spin-orbital index, or of an orbital and a spin."""
    if spin is not None:
        return _half(first, is_spin=False), _half(spin, is_spin=True)
    if not isinstance(first, Index):
        number = _number(first)
        return Slot("", False, True, number=number), Slot("", True, True, number=number)
    if len(first._slots) != 2:
        raise InputError(f"{first} is not a spin-orbital index: give an orbital and a spin, as in create(i, s)")
    return first._slots[0], first._slots[1]


def _half(index: Index | int, is_spin: bool) -> Slot:
    if not isinstance(index, Index):
        if _number(index) > DOWN and is_spin:
            raise InputError(f"a spin is UP (0) or DOWN (1), not {index}")
        return Slot("", is_spin, number=int(index))
    if len(index._slots) != 1 or index._slots[0].is_spin != is_spin:
        raise InputError(f"{index} must come from {'spin_indices' if is_spin else 'orbital_indices'} here")
    return index._slots[0]


def _number(value: object) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 0:
        raise InputError(f"an index is a symbol or a whole number from 0, not {value!r}")
    return int(value)
