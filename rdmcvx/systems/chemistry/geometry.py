"""Elements and geometries. They are parsed here because PySCF would evaluate parts of them or open them as files."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from rdmcvx.errors import InputError, unknown
from rdmcvx.systems.arrays import real_array
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module

# How PySCF marks an atom that has basis functions, but no nucleus or electrons.
GHOST_PREFIX = "GHOST-"

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
_SYMBOL = re.compile(r"(?P<ghost>ghost[-_:]?|x[-_:])?(?P<element>[a-z]{1,2})\d*", re.ASCII | re.IGNORECASE)
_UNITS = {"angstrom": "angstrom", "ang": "angstrom", "bohr": "bohr", "au": "bohr"}
# Both are in the user's unit. Further out, differences of coordinates have lost the digits that integrals need.
_LARGEST_COORDINATE = 1e6
# No two nuclei are this close, except by a repeated line.
_SAME_PLACE = 1e-3


class Atom(NamedTuple):
    """An element's standard symbol, with `GHOST_PREFIX` for a ghost, and its x, y and z."""

    symbol: str
    position: list[float]


def element_symbol(name: object) -> str:
    """The standard symbol for a symbol in any case, with or without a label's digits, or for an atomic number."""
    symbols = pyscf_module("data.elements").ELEMENTS  # by atomic number, from a dummy at 0
    text = str(name).strip()
    if re.fullmatch(r"[0-9]{1,3}", text) and 0 < int(text) < len(symbols):
        return symbols[int(text)]
    match = _SYMBOL.fullmatch(text)
    if not match or match["element"].capitalize() not in symbols[1:]:
        raise InputError(f"unknown element {name!r}: give a symbol such as 'Be', or an atomic number")
    symbol = match["element"].capitalize()
    return GHOST_PREFIX + symbol if match["ghost"] else symbol


def parse_atoms(atoms: object) -> list[Atom]:
    """The atoms of Cartesian lines, a Z-matrix, or a list of (symbol, (x, y, z))."""
    rows = _rows(atoms)
    if not rows:
        raise InputError(f"atoms must list at least one atom, as in 'N 0 0 0; N 0 0 1.1', not {atoms!r}")
    is_z_matrix = len(rows[0]) == 1
    numbers = [_numbers(row, earlier, is_z_matrix) for earlier, row in enumerate(rows)]
    symbols = [element_symbol(row[0]) for row in rows]
    positions = _from_z_matrix(numbers) if is_z_matrix else numbers
    return [Atom(symbol, position) for symbol, position in zip(symbols, positions, strict=True)]


def checked_unit(unit: object) -> str:
    """The name of a unit of length as PySCF knows it."""
    if not isinstance(unit, str) or unit.lower() not in _UNITS:
        raise unknown("unit", unit, ["angstrom", "bohr"])
    return _UNITS[unit.lower()]


def check_separated(atoms: list[Atom]) -> None:
    """Refuse two atoms at one place."""
    positions = np.array([atom.position for atom in atoms])
    for later, position in enumerate(positions):
        distances = np.linalg.norm(positions[:later] - position, axis=1)
        close = np.flatnonzero(distances < _SAME_PLACE)
        if len(close):
            raise InputError(f"atoms {close[0] + 1} and {later + 1} are at the same place")


def _rows(atoms: object) -> list[list[str]]:
    """For each atom, its symbol and its numbers as text."""
    if isinstance(atoms, str):
        without_comments = re.sub(r"#.*", "", atoms)
        rows = map(_fields, re.split(r"[;\n]", without_comments))
        return [row for row in rows if row]
    if isinstance(atoms, list | tuple):
        return [_listed_row(entry) for entry in atoms]
    return []


def _fields(line: str) -> list[str]:
    return line.replace(",", " ").split()


def _listed_row(entry: object) -> list[str]:
    if isinstance(entry, str):
        return _fields(entry) or [entry]
    if not isinstance(entry, list | tuple) or not entry:
        raise InputError(f"an atom must be (symbol, (x, y, z)), not {entry!r}")
    symbol, *position = entry
    coordinates = real_array(f"the position of {symbol}", position).ravel().tolist()
    return [str(symbol), *map(repr, coordinates)]


def _numbers(row: list[str], earlier: int, is_z_matrix: bool) -> list[float]:
    """The numbers of an atom that follows `earlier` others. In a Z-matrix it refers to up to three of those."""
    fields = row[1:]
    expected = 2 * min(earlier, 3) if is_z_matrix else 3
    if len(fields) != expected or not all(map(_NUMBER.fullmatch, fields)):
        form = "in a Z-matrix" if is_z_matrix else "(x y z)"
        raise InputError(
            f"atom {earlier + 1} must be a symbol and {expected} plain numbers {form}, not {' '.join(row)!r}"
        )
    numbers = [float(field.lower().replace("d", "e")) for field in fields]
    if any(abs(number) > _LARGEST_COORDINATE for number in numbers):
        raise InputError(f"atom {earlier + 1} has a coordinate beyond 1e6, where integrals lose their accuracy")
    return numbers


def _from_z_matrix(rows: list[list[float]]) -> list[list[float]]:
    lines = [_z_matrix_line(row, earlier) for earlier, row in enumerate(rows)]
    with np.errstate(all="ignore"):  # a degenerate geometry is refused below, as not finite
        positions = [position for _, position in pyscf_module("gto").from_zmatrix("\n".join(lines))]
    return real_array("the Z-matrix's geometry", positions).tolist()


def _z_matrix_line(row: list[float], earlier: int) -> str:
    """A checked row as text that is safe for PySCF to evaluate. The element does not affect the position."""
    references = row[::2]
    measures = row[1::2]  # a distance, an angle and a dihedral angle, as far as the row goes
    if len(set(references)) < len(references) or any(other not in range(1, earlier + 1) for other in references):
        raise InputError(f"atom {earlier + 1} of the Z-matrix must refer to different earlier atoms, counted from 1")
    bad_distance = len(measures) > 0 and measures[0] <= 0
    bad_angle = len(measures) > 1 and not 0 <= measures[1] <= 180
    if bad_distance or bad_angle:
        raise InputError(f"atom {earlier + 1} of the Z-matrix needs a positive distance and an angle from 0 to 180")
    fields = [f"{int(other)} {measure!r}" for other, measure in zip(references, measures, strict=True)]
    return " ".join(["H", *fields])
