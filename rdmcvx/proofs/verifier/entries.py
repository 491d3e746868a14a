"""The header and the arrays of a file, with every entry checked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.proofs.verifier.squares import Squares
from rdmcvx.proofs.verifier.strings import GAP, IMAGINARY, LONGEST_WORD, require
from rdmcvx.proofs.verifier.symmetry import FARTHEST_CELL, Generator, Group, Hints

FORMAT = "rdmcvx proof"
VERSION = 1
# What a restriction says of its operator K: that K |state> = 0, that Re <K> = 0, or that Re <K> >= 0.
KINDS = ANNIHILATES, VANISHES, IS_NOT_NEGATIVE = ("annihilates", "vanishes", "is not negative")
# The numbers of the operators that multipliers belong to. The file's own restrictions follow.
NUMBER, SZ, SPIN, RAISING, LOWERING, FIRST_RESTRICTION = range(6)

_MOST_MODES = 20_000
# With no larger entries, the determinant of a rotation is exact enough in floats.
_LARGEST_ROTATION = 100


class Terms(NamedTuple):
    """Numbered operators: operator `owners[n]` has the term `values[n]` times `words[n]`."""

    words: np.ndarray
    values: np.ndarray
    owners: np.ndarray

    def by_owner(self) -> dict[int, np.ndarray]:
        """The numbers of each operator's terms."""
        order = np.argsort(self.owners, kind="stable")
        owners, starts = np.unique(self.owners[order], return_index=True)
        return dict(zip(owners.tolist(), np.split(order, starts[1:]), strict=False))


class Proof:
    """The entries of a file, under the names that docs/proofs.md explains. Its words have the letters of `group`."""

    def __init__(self, header: object, arrays: Mapping[str, np.ndarray], hints: Hints) -> None:
        require(_entry(header, "format", str) == FORMAT, "it is no proof")
        version = _entry(header, "version", int)
        require(version == VERSION, f"it has version {version} of the format, and this verifier knows {VERSION}")
        for name, array in arrays.items():
            require(array.dtype.str in ("|i1", "<i2", "<i4", "<f8"), f"{name!r} is not an array of plain numbers")
            require(np.isfinite(array).all(), f"{name!r} holds a number that is not finite")
        self.arrays = arrays
        self.description: str = _entry(header, "description", str)
        self.lower_bound = _number(header, "lower_bound")
        self.orbitals = int(_whole(header, "orbitals", (), 1, _MOST_MODES))
        self.spins = int(_whole(header, "spins", (), 1, 2))
        self.sites = int(_whole(header, "sites", (), 1, _MOST_MODES))
        self.dimension = int(_whole(header, "dimension", (), 0, 3))
        self.modes = self.orbitals * self.spins
        self.electrons = _number_or_none(header, "electrons")
        self.spin = _number_or_none(header, "spin")
        self.sz = _number_or_none(header, "sz")
        listed = _entry(header, "restrictions", list)
        self.restrictions = [(_entry(item, "name", str), _entry(item, "kind", str)) for item in listed]
        require(all(kind in KINDS for _, kind in self.restrictions), "a restriction is of an unknown kind")
        generators = [self._generator(item) for item in _entry(header, "symmetries", list)]
        self.group = Group(self.modes, self._places(), generators, hints)
        self.hamiltonian = self._terms("hamiltonian", 1)
        self.restricted = self._terms("restrictions", len(self.restrictions))
        self.multipliers = self._terms("multipliers", FIRST_RESTRICTION + len(self.restrictions))
        self.emptying = self._terms("emptying", 1)
        self.commuted = self._terms("commuted", 1)
        self.squares = [self._squares(f"squares/{n}", item) for n, item in enumerate(_entry(header, "squares", list))]

    def _places(self) -> np.ndarray:
        places = self._integers("places", (None, 1 + self.dimension), -FARTHEST_CELL, _MOST_MODES)
        require(len(places) <= _MOST_MODES, "it has too many places")
        require(len(np.unique(places, axis=0)) == len(places), "its places repeat")
        first_cell = np.pad(np.arange(self.modes)[:, None], [(0, 0), (0, self.dimension)])
        require(np.array_equal(places[: self.modes], first_cell), "its places do not begin with the modes of cell 0")
        require(np.isin(places[:, 0], first_cell[:, 0]).all(), "one of its places is on an unknown mode")
        return places.astype(np.int64)

    def _generator(self, item: object) -> Generator:
        """A bijection of all modes of all cells, which maps translations to translations."""
        modes = _whole(item, "modes", (self.modes,), 0, self.modes - 1)
        signs = _whole(item, "signs", (self.modes,), -1, 1)
        rotation = _whole(item, "rotation", (self.dimension, self.dimension), -_LARGEST_ROTATION, _LARGEST_ROTATION)
        is_invertible = round(abs(np.linalg.det(rotation))) == 1 and len(set(modes)) == self.modes and signs.all()
        require(is_invertible, "one of its symmetries cannot be inverted")
        shifts = _whole(item, "shifts", (self.modes, self.dimension), -FARTHEST_CELL, FARTHEST_CELL)
        stagger = _whole(item, "stagger", (self.dimension,), 0, 1)
        flags = [_entry(item, key, bool) for key in ("exchanges", "conjugates")]
        return Generator(modes, signs, rotation, shifts, stagger, *flags)

    def _squares(self, name: str, item: object) -> Squares:
        words = self._words(f"{name}/words")
        modes = np.sort(words, axis=1) >> 2
        require(not ((modes[:, 1:] == modes[:, :-1]) & (modes[:, 1:] != GAP >> 2)).any(), f"{name} repeats a mode")
        mirrored = self._integers(f"{name}/mirrored", (len(words),), 0, 1) == 1
        dense = [self._array(f"factors/{n}", (None, None)) for n in _whole(item, "factors", (-1,), 0, 2**31)]
        require(len(words) and dense and all(part.size for part in dense), f"{name} is empty")
        width = sum(map(len, dense))
        values = self._array(f"{name}/values", (None,)).astype(float)
        rows = self._integers(f"{name}/rows", values.shape, 0, len(words) - 1)
        columns = self._integers(f"{name}/columns", values.shape, 0, width - 1)
        sparse = sp.coo_array((values, (rows, columns)), shape=(len(words), width))
        return Squares(words, mirrored, sparse, dense, int(_whole(item, "limbs", (), 1, 3)))

    def _terms(self, name: str, count: int) -> Terms:
        words = self._words(f"{name}/words")
        values = self._array(f"{name}/values", (len(words),))
        return Terms(words, values.astype(float), self._integers(f"{name}/owners", (len(words),), 0, count - 1))

    def _words(self, name: str) -> np.ndarray:
        """In a file, a letter is 4 * place + kind. The gap is 0, and i is -1."""
        letters = self._integers(name, (None, None), -1, 4 * len(self.group.first_letters) - 1).astype(np.int32)
        require(letters.shape[1] <= LONGEST_WORD, f"{name} is too large")
        require(((letters & 3 != 0) | (letters == 0)).all(), f"{name} has an unknown letter")
        on_modes = self.group.first_letters[letters >> 2] + (letters & 3)
        return np.where(letters > 0, on_modes, np.where(letters == 0, GAP, IMAGINARY)).astype(np.int32)

    def _integers(self, name: str, shape: tuple[int | None, ...], lowest: int, highest: int) -> np.ndarray:
        array = self._array(name, shape)
        is_in_range = not array.size or lowest <= int(array.min()) <= int(array.max()) <= highest
        require(array.dtype.kind == "i" and is_in_range, f"{name} must hold whole numbers from {lowest} to {highest}")
        return array

    def _array(self, name: str, shape: tuple[int | None, ...]) -> np.ndarray:
        """A length of None may be any."""
        require(name in self.arrays, f"it lacks {name}")
        array = self.arrays[name]
        fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
        require(fits, f"{name} has the wrong shape")
        return array


def _entry(table: Any, key: str, kind: Any) -> Any:
    require(isinstance(table, dict) and key in table and isinstance(table[key], kind), f"its header has no valid {key}")
    return table[key]


def _number(table: object, key: str) -> float:
    value = _entry(table, key, int | float)
    require(type(value) is not bool and abs(value) < 1e300 and float(value) == value, f"its header has no valid {key}")
    return float(value)


def _number_or_none(table: object, key: str) -> float | None:
    return None if _entry(table, key, object) is None else _number(table, key)


def _whole(table: object, key: str, shape: tuple[int, ...], lowest: int, highest: int) -> np.ndarray:
    """An entry that is a whole number or a flat list of them, as an array. A length of -1 may be any."""
    numbers = _entry(table, key, list) if shape else [_entry(table, key, int)]
    are_valid = all(type(number) is int and lowest <= number <= highest for number in numbers)
    require(are_valid and math.prod(shape) in (-1, len(numbers)), f"its header has no valid {key}")
    return np.array(numbers, dtype=np.int64).reshape(shape)
