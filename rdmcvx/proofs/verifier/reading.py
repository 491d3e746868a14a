"""A proof file, with every entry checked. It is a ZIP archive of one JSON header and some arrays of plain numbers."""

from __future__ import annotations

import io
import json
import math
import os
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.proofs.verifier.squares import Squares
from rdmcvx.proofs.verifier.strings import GAP, IMAGINARY, LONGEST_WORD, Refusal, require
from rdmcvx.proofs.verifier.symmetry import FARTHEST_CELL, Generator, Group

FORMAT = "rdmcvx proof"
VERSION = 1
HEADER = "header.json"
# What a restriction says of its operator K: that K |state> = 0, that Re <K> = 0, or that Re <K> >= 0.
KINDS = ("annihilates", "vanishes", "is not negative")

# Limits on the size, so that a file cannot ask for all of a machine's memory or time.
_MOST_BYTES = 2**31
_MOST_HEADER_BYTES = 2**24
_MOST_MEMBERS = 200_000
_FREE_BYTES = 2**26
_HIGHEST_COMPRESSION = 100
_MOST_MODES = 20_000
_MOST_GENERATORS = 64
_MOST_TERMS = 20_000_000
_MOST_COEFFICIENTS = 250_000_000
_MOST_PAIRS = 2e10
_MOST_MULTIPLICATIONS = 5e13


class Terms(NamedTuple):
    """Numbered operators: operator `owners[n]` has the term `values[n]` times `words[n]`."""

    words: np.ndarray
    values: np.ndarray
    owners: np.ndarray

    def by_owner(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        order = np.argsort(self.owners, kind="stable")
        owners, starts = np.unique(self.owners[order], return_index=True)
        members = zip(owners.tolist(), np.split(order, starts[1:]), strict=False)
        return {owner: (self.words[terms], self.values[terms]) for owner, terms in members}


class Proof:
    """The entries of a file, under the names that docs/proofs.md explains. Its words have the letters of `group`."""

    def __init__(self, header: Any, arrays: Mapping[str, np.ndarray]) -> None:
        self.arrays = arrays
        require(_entry(header, "format", str) == FORMAT, "it is no proof")
        version = _entry(header, "version", int)
        require(version == VERSION, f"it has version {version} of the format, and this verifier knows {VERSION}")
        self.description: str = _entry(header, "description", str)
        self.lower_bound: float = _number(header, "lower_bound")
        self.orbitals = int(_whole(header, "orbitals", (), 1, _MOST_MODES))
        self.spins = int(_whole(header, "spins", (), 1, 2))
        self.sites = int(_whole(header, "sites", (), 1, _MOST_MODES))
        self.dimension = int(_whole(header, "dimension", (), 0, 3))
        self.modes = self.orbitals * self.spins
        self.electrons, self.spin, self.sz = (
            None if _entry(header, key, object) is None else _number(header, key) for key in ("electrons", "spin", "sz")
        )
        listed = _entry(header, "restrictions", list)
        self.restrictions = [(_entry(item, "name", str), _entry(item, "kind", str)) for item in listed]
        require(all(kind in KINDS for _, kind in self.restrictions), "a restriction is of an unknown kind")

        places = self._integers("places", (None, 1 + self.dimension), -FARTHEST_CELL, _MOST_MODES).astype(np.int64)
        require(len(places) <= _MOST_MODES and len(np.unique(places, axis=0)) == len(places), "its places repeat")
        first_cell = np.pad(np.arange(self.modes)[:, None], [(0, 0), (0, self.dimension)])
        require(np.array_equal(places[: self.modes], first_cell), "its places do not begin with the modes of cell 0")
        require(np.isin(places[:, 0], first_cell[:, 0]).all(), "one of its places is on an unknown mode")
        symmetries = _entry(header, "symmetries", list)
        require(len(symmetries) <= _MOST_GENERATORS, "it has too many symmetries")
        self.group = Group(self.modes, places, [self._generator(item) for item in symmetries])

        self.hamiltonian = self._terms("hamiltonian", 1)
        self.restricted = self._terms("restrictions", len(self.restrictions))
        self.multipliers = self._terms("multipliers", len(self.restrictions) + 5)
        self.emptying = self._terms("emptying", 1)
        self.commuted = self._terms("commuted", 1)
        self.squares = [self._squares(n, item) for n, item in enumerate(_entry(header, "squares", list))]
        sizes = [(len(squares.words), squares.rank) for squares in self.squares]
        require(all(count * rank <= _MOST_COEFFICIENTS for count, rank in sizes), "its squares are too large")
        require(sum(count**2 for count, _ in sizes) <= _MOST_PAIRS, "its squares have too many strings")
        require(sum(count**2 * rank for count, rank in sizes) <= _MOST_MULTIPLICATIONS, "it has too many squares")

    def _generator(self, item: Any) -> Generator:
        """A bijection of all modes of all cells, which maps translations to translations."""
        modes = _whole(item, "modes", (self.modes,), 0, self.modes - 1)
        signs = _whole(item, "signs", (self.modes,), -1, 1)
        rotation = _whole(item, "rotation", (self.dimension, self.dimension), -100, 100)
        is_invertible = round(abs(np.linalg.det(rotation))) == 1 and len(set(modes)) == self.modes and signs.all()
        require(is_invertible, "one of its symmetries cannot be inverted")
        shifts = _whole(item, "shifts", (self.modes, self.dimension), -FARTHEST_CELL, FARTHEST_CELL)
        stagger = _whole(item, "stagger", (self.dimension,), 0, 1)
        flags = [_entry(item, key, bool) for key in ("exchanges", "conjugates")]
        return Generator(modes, signs, rotation, shifts, stagger, *flags)

    def _squares(self, number: int, item: Any) -> Squares:
        name = f"squares/{number}"
        words = self._words(f"{name}/words")
        modes = np.sort(words, axis=1) >> 2
        require(not ((modes[:, 1:] == modes[:, :-1]) & (modes[:, 1:] != GAP >> 2)).any(), f"{name} repeats a mode")
        mirrored = self._integers(f"{name}/mirrored", (len(words),), 0, 1) == 1
        dense = [self._floats(f"factors/{n}", (None, None)) for n in _whole(item, "factors", (-1,), 0, _MOST_MEMBERS)]
        require(len(words) and dense and all(part.size for part in dense), f"{name} is empty")
        ends = np.cumsum([len(part) for part in dense])
        values = self._floats(f"{name}/values", (None,)).astype(float)
        rows = self._integers(f"{name}/rows", values.shape, 0, len(words) - 1)
        columns = self._integers(f"{name}/columns", values.shape, 0, ends[-1] - 1)
        sparse = sp.csc_array((values, (rows, columns)), shape=(len(words), ends[-1]))
        factors = [(sparse[:, end - len(part) : end].tocsr(), part) for end, part in zip(ends, dense, strict=True)]
        return Squares(words, mirrored, factors, int(_whole(item, "limbs", (), 1, 3)))

    def _terms(self, name: str, count: int) -> Terms:
        words = self._words(f"{name}/words")
        # A word gives a term for each choice among its factors (1 +- z) / 2.
        require(len(words) * 2 ** max(words.shape[1] // 2 - 2, 0) <= _MOST_TERMS, f"{name} has too many terms")
        values = self._floats(f"{name}/values", (len(words),))
        return Terms(words, values.astype(float), self._integers(f"{name}/owners", (len(words),), 0, count - 1))

    def _words(self, name: str) -> np.ndarray:
        """In a file, a letter is 4 * place + kind. The gap is 0, and i is -1."""
        letters = self._integers(name, (None, None), -1, 4 * len(self.group.first_letters) - 1).astype(np.int32)
        require(letters.shape[1] <= LONGEST_WORD and len(letters) <= _MOST_TERMS, f"{name} is too large")
        require(((letters & 3 != 0) | (letters == 0)).all(), f"{name} has an unknown letter")
        on_modes = self.group.first_letters[letters >> 2] + (letters & 3)
        return np.where(letters > 0, on_modes, np.where(letters == 0, GAP, IMAGINARY)).astype(np.int32)

    def _integers(self, name: str, shape: tuple[int | None, ...], lowest: int, highest: int) -> np.ndarray:
        array = self._floats(name, shape)
        is_in_range = not array.size or lowest <= int(array.min()) <= int(array.max()) <= highest
        require(array.dtype.kind == "i" and is_in_range, f"{name} must hold whole numbers from {lowest} to {highest}")
        return array

    def _floats(self, name: str, shape: tuple[int | None, ...]) -> np.ndarray:
        require(name in self.arrays, f"it lacks {name}")
        array = self.arrays[name]
        fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
        require(fits, f"{name} has the wrong shape")
        require(np.isfinite(array).all(), f"{name} holds a number that is not finite")
        return array


def read(path: str | os.PathLike[str]) -> Proof:
    try:
        require(os.path.isfile(path) or not os.path.exists(path), "it is not a file")
        size = os.path.getsize(path)
    except OSError as error:
        raise Refusal(f"it cannot be read: {error.strerror}") from error
    require(size <= _MOST_BYTES, "it is too large")
    try:
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings(action="ignore"):
            members = {member.filename: member for member in archive.infolist()}
            most = min(_MOST_BYTES, _FREE_BYTES + _HIGHEST_COMPRESSION * size)
            require(sum(member.file_size for member in members.values()) <= most, "it unpacks to too many bytes")
            require(len(archive.infolist()) == len(members) <= _MOST_MEMBERS, "it has too many or repeated members")
            methods = {member.compress_type for member in members.values()}
            require(methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}, "it is packed in an unknown way")
            require(HEADER in members and members[HEADER].file_size <= _MOST_HEADER_BYTES, "it is no proof")
            contents = {name: archive.open(member).read(member.file_size) for name, member in members.items()}
            header = json.loads(contents.pop(HEADER))
            arrays = {name.removesuffix(".npy"): _array(name, data) for name, data in contents.items()}
    except Refusal:
        raise
    except Exception as error:  # Damaged bytes make the three parsers raise errors of many kinds.
        raise Refusal(f"it is damaged, or no proof ({type(error).__name__})") from error
    return Proof(header, arrays)


def _array(name: str, data: bytes) -> np.ndarray:
    """An array in NumPy's format. Only its header is parsed, so nothing is unpickled and no shape is believed."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    require(dtype.str in ("|i1", "<i2", "<i4", "<f8") and not by_columns, f"{name!r} is not an array of plain numbers")
    require(max(shape, default=0) <= _MOST_COEFFICIENTS, f"{name!r} is too large")
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)


def _entry(table: Any, key: str, kind: Any) -> Any:
    require(isinstance(table, dict) and key in table and isinstance(table[key], kind), f"its header has no valid {key}")
    return table[key]


def _number(table: Any, key: str) -> float:
    value = _entry(table, key, int | float)
    require(abs(value) < 1e300 and float(value) == value and math.isfinite(value), f"its header has no valid {key}")
    return float(value)


def _whole(table: Any, key: str, shape: tuple[int, ...], lowest: int, highest: int) -> np.ndarray:
    """An entry that is a whole number or a flat list of them, as an array. A length of -1 may be any."""
    numbers = _entry(table, key, list) if shape else [_entry(table, key, int)]
    are_valid = all(type(number) is int and lowest <= number <= highest for number in numbers)
    require(are_valid and math.prod(shape) in (-1, len(numbers)), f"its header has no valid {key}")
    return np.array(numbers, dtype=np.int64).reshape(shape)
