"""Geometries in the forms that PySCF takes. They are parsed here because PySCF would evaluate parts of them."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from rdmcvx.errors import InputError, finite_number, unknown
from rdmcvx.systems.arrays import real_array
from rdmcvx.systems.chemistry.atom_labels import Label, atom_label
from rdmcvx.systems.chemistry.geometry_text import fields, names_a_geometry_file, text_rows
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module
from rdmcvx.systems.chemistry.user_text import plain_float
from rdmcvx.text_files import quoted, read_text

# PySCF takes any other word, such as "nm" or "a.u.", for angstrom.
_ANGSTROM = ("angstrom", "angstroms", "ang", "angs", "a", "å", "ångström")
_BOHR = ("bohr", "bohrs", "b", "au")
# Both are in the user's unit. Further out, differences of coordinates have lost the digits that integrals need.
_LARGEST_COORDINATE = 1e6
# No two nuclei are this close, except by a repeated line.
_SAME_PLACE = 1e-3


class Atom(NamedTuple):
    """An atom's name, and its x, y and z."""

    label: Label
    position: list[float]


def parse_atoms(atoms: object, unit: object = "angstrom") -> list[Atom]:
    """The atoms of a text, of a file, or of a list of lines or of (symbol, (x, y, z))."""
    in_bohr = checked_unit(unit) in ("bohr", 1.0)
    if isinstance(atoms, os.PathLike) or (isinstance(atoms, str) and names_a_geometry_file(atoms)):
        path = os.path.expanduser(str(atoms).strip())
        text = read_text(path)
        try:
            return _atoms(text_rows(text, in_bohr))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    if isinstance(atoms, str):
        return _atoms(text_rows(atoms, in_bohr))
    if isinstance(atoms, Iterable) and not isinstance(atoms, Mapping):
        return _atoms([row for row in map(_listed_row, atoms) if row])
    advice = ": for a PySCF object use from_mean_field" if type(atoms).__module__.startswith("pyscf") else ""
    raise InputError(f"atoms must be a geometry, a file or a list of atoms, not {type(atoms).__name__}{advice}")


def checked_unit(unit: object) -> str | float:
    """A unit of length as PySCF knows it: a name, or the length of a bohr in that unit."""
    if isinstance(unit, numbers.Real) and finite_number("unit", unit) > 0:
        return float(unit)
    name = unit.strip().lower() if isinstance(unit, str) else None
    if name not in _ANGSTROM + _BOHR:
        raise unknown("unit", unit, ["angstrom", "bohr"])
    return "bohr" if name in _BOHR else "angstrom"


def check_separated(atoms: list[Atom]) -> None:
    """Refuse two atoms at one place. A dummy may be anywhere."""
    places = [number for number, atom in enumerate(atoms) if atom.label.element]
    positions = np.array([atoms[number].position for number in places])
    for later, position in enumerate(positions):
        distances = np.linalg.norm(positions[:later] - position, axis=1)
        close = np.flatnonzero(distances < _SAME_PLACE)
        if len(close):
            raise InputError(f"atoms {places[close[0]] + 1} and {places[later] + 1} are at the same place")


def _atoms(rows: list[list[str]]) -> list[Atom]:
    if not rows:
        raise InputError("atoms must list at least one atom, as in 'N 0 0 0; N 0 0 1.1'")
    if len(rows[0]) == 2 and all(plain_float(word) is not None for word in rows[0]):
        raise InputError(
            f"the geometry begins with {' '.join(rows[0])!r}: remove a charge and multiplicity, and give them as "
            "charge and spin, which is S"
        )
    is_z_matrix = len(rows[0]) == 1
    first_label = _first_label(rows[0])
    values = [_numbers(row, earlier, is_z_matrix) for earlier, row in enumerate(rows)]
    labels = [first_label, *(atom_label(row[0]) for row in rows[1:])]
    positions = _from_z_matrix(values) if is_z_matrix else values
    atoms = [Atom(label, position) for label, position in zip(labels, positions, strict=True)]
    check_separated(atoms)
    return atoms


def _first_label(row: list[str]) -> Label:
    """If not even this is an atom, the text may be in a format of some other program."""
    try:
        return atom_label(row[0])
    except InputError as error:
        raise InputError(f"{error}. A geometry is Cartesian lines, a Z-matrix, or an xyz, mol or sdf file") from None


def _listed_row(entry: object) -> list[str]:
    if isinstance(entry, str):
        return fields(entry)
    if not isinstance(entry, list | tuple | np.ndarray) or not len(entry):
        raise InputError(f"an atom must be (symbol, (x, y, z)), not {entry!r}")
    symbol, *position = entry
    if len(position) == 1 and isinstance(position[0], list | tuple | np.ndarray):
        position = list(position[0])
    if not any(isinstance(coordinate, str) for coordinate in position):
        position = real_array(f"the position of {symbol}", position).ravel().tolist()
    return [str(word).strip() for word in (symbol, *position)]


def _numbers(row: list[str], earlier: int, is_z_matrix: bool) -> list[float]:
    """The numbers of an atom that follows `earlier` others. In a Z-matrix it refers to up to three of those."""
    values = [value for value in map(plain_float, row[1:]) if value is not None]
    expected = 2 * min(earlier, 3) if is_z_matrix else 3
    if not len(values) == len(row) - 1 == expected:
        form = "in a Z-matrix" if is_z_matrix else "(x y z)"
        raise InputError(
            f"atom {earlier + 1} must be a symbol and {expected} plain numbers {form}, not {quoted(' '.join(row))}"
        )
    if any(abs(value) > _LARGEST_COORDINATE for value in values):
        raise InputError(f"atom {earlier + 1} has a coordinate beyond 1e6, where integrals lose their accuracy")
    return values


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
