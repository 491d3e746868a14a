"""Geometries and basis names, checked here because PySCF would evaluate parts of them or open them as files."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from rdmcvx.errors import InputError, require, unknown
from rdmcvx.systems.arrays import real_array

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
_SYMBOL = re.compile(r"(ghost[-_:]?|x[-_:])?([a-z]{1,2})\d*", re.ASCII | re.IGNORECASE)
_BASIS_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9+*(),_ -]*")
_GHOST = "GHOST-"
_UNITS = {"angstrom": "angstrom", "ang": "angstrom", "bohr": "bohr", "au": "bohr"}

Atoms = list[tuple[str, list[float]]]


def pyscf_module(name: str) -> Any:
    return require(f"pyscf.{name}", "pyscf", "a molecule or an atom")


def element_symbol(name: object) -> str:
    """The standard symbol for a symbol in any case, with or without a label's digits, or for an atomic number."""
    symbols = pyscf_module("data.elements").ELEMENTS
    text = str(name).strip()
    if re.fullmatch(r"[0-9]{1,3}", text) and 0 < int(text) < len(symbols):
        return symbols[int(text)]
    if not (match := _SYMBOL.fullmatch(text)) or match[2].capitalize() not in symbols[1:]:
        raise InputError(f"unknown element {name!r}: give a symbol such as 'Be', or an atomic number")
    return _GHOST * bool(match[1]) + match[2].capitalize()


def parse_atoms(atoms: Any) -> Atoms:
    """Symbols and positions from Cartesian lines, a Z-matrix, or a list of (symbol, (x, y, z))."""
    if isinstance(atoms, str):
        lines = re.split(r"[;\n]", re.sub(r"#.*", "", atoms))
        rows = [fields for line in lines if (fields := line.replace(",", " ").split())]
    elif isinstance(atoms, list | tuple):
        rows = [_fields(entry) for entry in atoms]
    else:
        rows = []
    if not rows:
        raise InputError(f"atoms must list at least one atom, as in 'N 0 0 0; N 0 0 1.1', not {atoms!r}")
    is_z_matrix = len(rows[0]) == 1
    numbers = []
    for at, row in enumerate(rows):
        expected = 2 * min(at, 3) if is_z_matrix else 3
        if len(row) != expected + 1 or not all(map(_NUMBER.fullmatch, row[1:])):
            form = f"{expected} plain numbers" + (" in a Z-matrix" if is_z_matrix else " (x y z)")
            raise InputError(f"atom {at + 1} must be a symbol and {form}, not {' '.join(row)!r}")
        numbers.append([float(field.lower().replace("d", "e")) for field in row[1:]])
        if max(map(abs, numbers[-1]), default=0) > 1e6:
            raise InputError(f"atom {at + 1} has a coordinate beyond 1e6, where integrals lose their accuracy")
    symbols = [element_symbol(row[0]) for row in rows]
    return list(zip(symbols, _from_z_matrix(numbers) if is_z_matrix else numbers, strict=True))


def _fields(entry: Any) -> list[str]:
    if isinstance(entry, str):
        return entry.replace(",", " ").split() or [entry]
    if not isinstance(entry, list | tuple) or not entry:
        raise InputError(f"an atom must be (symbol, (x, y, z)), not {entry!r}")
    return [str(entry[0]), *map(repr, real_array(f"the position of {entry[0]}", entry[1:]).ravel().tolist())]


def _from_z_matrix(rows: list[list[float]]) -> list[list[float]]:
    lines = []
    for at, row in enumerate(rows):
        references = row[::2]
        if len(set(references)) < len(references) or any(r not in range(1, at + 1) for r in references):
            raise InputError(f"atom {at + 1} of the Z-matrix must refer to different earlier atoms, counted from 1")
        if (at and row[1] <= 0) or (at > 1 and not 0 <= row[3] <= 180):
            raise InputError(f"atom {at + 1} of the Z-matrix needs a positive distance and an angle from 0 to 180")
        lines.append(" ".join(["H", *(f"{int(r)} {x!r}" for r, x in zip(references, row[1::2], strict=True))]))
    with np.errstate(all="ignore"):
        positions = [position for _, position in pyscf_module("gto").from_zmatrix("\n".join(lines))]
    return real_array("the Z-matrix's geometry", positions).tolist()


def load_basis(basis: Any, symbol: str) -> list[Any]:
    """The shells of one element. `basis` is a name, or maps elements to names or to shells in PySCF's list form."""
    element = symbol.removeprefix(_GHOST)
    if isinstance(basis, Mapping):
        by_element = {key if key == "default" else element_symbol(key): value for key, value in basis.items()}
        if (basis := by_element.get(element, by_element.get("default"))) is None:
            raise InputError(f"the basis has no entry for {element}")
        if isinstance(basis, list) and basis and all(map(_is_shell, basis)):
            return basis
    if not isinstance(basis, str) or not _BASIS_NAME.fullmatch(basis := basis.strip()):
        raise InputError(f"basis must be the name of a basis set, such as 'cc-pvdz', not {basis!r}")
    # PySCF prefers a file of that name, and ignores underscores otherwise.
    name = basis
    while os.path.lexists(name):
        name += "_"
    library = pyscf_module("gto").basis
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            shells = library.load(name, element)
        except (RuntimeError, LookupError, ValueError, OSError):
            shells = []
        if shells and symbol == element and _has_core_potential(library, name, element):
            raise InputError(
                f"the basis {basis!r} needs a core potential for {element}: run PySCF yourself and use from_mean_field"
            )
    if not shells:
        raise InputError(f"PySCF has no basis {basis!r} for {element}{_nearest_basis(library, basis)}")
    return shells


def _is_shell(shell: Any) -> bool:
    if not isinstance(shell, list) or len(shell) < 2 or not isinstance(shell[0], int) or not 0 <= shell[0] <= 6:
        return False
    rows = real_array("a shell of the basis", shell[1:])
    return bool(rows.ndim == 2 and rows.shape[1] > 1 and (rows[:, 0] > 0).all())


def _has_core_potential(library: Any, name: str, element: str) -> bool:
    if re.search("gth|ecp|bfd", name, re.IGNORECASE):
        return True
    if pyscf_module("gto").charge(element) <= 10:
        return False
    try:
        return bool(library.load_ecp(name, element))
    except (RuntimeError, LookupError, ValueError, OSError, TypeError):
        return False


def _nearest_basis(library: Any, name: str) -> str:
    import difflib

    key = re.sub("[-_ ]", "", name.lower())
    nearest = [] if key in library.ALIAS else difflib.get_close_matches(key, library.ALIAS, n=1)
    return f": did you mean {nearest[0]!r}?" if nearest else ""


def build_mol(atoms: Atoms, shells: dict[str, list[Any]], unit: str = "angstrom") -> Any:
    """A quiet, neutral PySCF molecule without symmetry."""
    if not isinstance(unit, str) or unit.lower() not in _UNITS:
        raise unknown("unit", unit, ["angstrom", "bohr"])
    positions = np.array([position for _, position in atoms])
    for at, position in enumerate(positions):
        if len(close := np.flatnonzero(np.linalg.norm(positions[:at] - position, axis=1) < 1e-3)):
            raise InputError(f"atoms {close[0] + 1} and {at + 1} are at the same place")
    mol = pyscf_module("gto").Mole(atom=atoms, basis=shells, unit=_UNITS[unit.lower()], spin=None, verbose=0)
    return mol.build(dump_input=False, parse_arg=False)
