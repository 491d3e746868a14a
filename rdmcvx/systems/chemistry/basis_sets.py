"""Basis sets, and the PySCF molecule that they make with a geometry.

Names are checked here because PySCF would evaluate parts of them or open them as files.
"""

from __future__ import annotations

import difflib
import os
import re
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

from rdmcvx.errors import InputError
from rdmcvx.systems.arrays import real_array
from rdmcvx.systems.chemistry.geometry import GHOST_PREFIX, Atom, check_separated, checked_unit, element_symbol
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module

if TYPE_CHECKING:
    from pyscf.gto import Mole

# PySCF's list form: [l, [exponent, coefficient, ...], [exponent, coefficient, ...], ...].
Shell: TypeAlias = list
# A name, or for each element (or "default") a name or its shells.
Basis: TypeAlias = str | Mapping[str, str | list[Shell]]

_BASIS_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9+*(),_ -]*")
_HIGHEST_ANGULAR_MOMENTUM = 6
# Up to neon, only the families whose names say so have core potentials.
_CORE_POTENTIAL_FAMILIES = re.compile("gth|ecp|bfd", re.IGNORECASE)
_NEON = 10
# What PySCF's loaders raise for a name or an element that they lack.
_LOOKUP_FAILURES = (RuntimeError, LookupError, ValueError, OSError)


def build_mol(atoms: list[Atom], shells: dict[str, list[Shell]], unit: object = "angstrom") -> Mole:
    """A quiet, neutral PySCF molecule without symmetry. `shells` has an entry for each symbol."""
    length_unit = checked_unit(unit)
    check_separated(atoms)
    listed = [(atom.symbol, atom.position) for atom in atoms]
    mol = pyscf_module("gto").Mole(atom=listed, basis=shells, unit=length_unit, spin=None, verbose=0)
    return mol.build(dump_input=False, parse_arg=False)


def load_basis(basis: object, symbol: str) -> list[Shell]:
    """The shells that a `Basis` gives to the atoms with this symbol."""
    if isinstance(basis, Mapping):
        basis = _entry(basis, symbol.removeprefix(GHOST_PREFIX))
        if isinstance(basis, list) and basis and all(map(_is_shell, basis)):
            return basis
    if isinstance(basis, str):
        basis = basis.strip()
    if not isinstance(basis, str) or not _BASIS_NAME.fullmatch(basis):
        raise InputError(f"basis must be the name of a basis set, such as 'cc-pvdz', not {basis!r}")
    return _library_shells(basis, symbol)


def scaled_exponents(shells: list[Shell], factor: float) -> list[Shell]:
    """The shells with every exponent multiplied by `factor`."""

    def scaled(item: object) -> object:
        if not isinstance(item, list | tuple):  # the shell's quantum numbers
            return item
        exponent, *coefficients = item
        return [exponent * factor, *coefficients]

    return [[scaled(item) for item in shell] for shell in shells]


def _entry(basis: Mapping[object, object], element: str) -> object:
    by_element = {key if key == "default" else element_symbol(key): value for key, value in basis.items()}
    entry = by_element.get(element, by_element.get("default"))
    if entry is None:
        raise InputError(f"the basis has no entry for {element}")
    return entry


def _is_shell(shell: object) -> bool:
    if not isinstance(shell, list) or len(shell) < 2:
        return False
    momentum, *rows = shell
    if not isinstance(momentum, int) or not 0 <= momentum <= _HIGHEST_ANGULAR_MOMENTUM:
        return False
    primitives = real_array("a shell of the basis", rows)
    if primitives.ndim != 2 or primitives.shape[1] < 2:
        return False
    exponents = primitives[:, 0]
    return bool((exponents > 0).all())


def _library_shells(name: str, symbol: str) -> list[Shell]:
    """The shells of a basis set that PySCF knows by name."""
    element = symbol.removeprefix(GHOST_PREFIX)
    # PySCF prefers a file of that name, and ignores underscores otherwise.
    key = name
    while os.path.lexists(key):
        key += "_"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            shells = pyscf_module("gto").basis.load(key, element)
        except _LOOKUP_FAILURES:
            shells = []
        if not shells:
            raise InputError(f"PySCF has no basis {name!r} for {element}{_suggestion(name)}")
        if symbol == element and _has_core_potential(key, element):  # a ghost has no core to replace
            raise InputError(
                f"the basis {name!r} needs a core potential for {element}: run PySCF yourself and use from_mean_field"
            )
    return shells


def _has_core_potential(name: str, element: str) -> bool:
    if _CORE_POTENTIAL_FAMILIES.search(name):
        return True
    gto = pyscf_module("gto")
    if gto.charge(element) <= _NEON:
        return False
    try:
        return bool(gto.basis.load_ecp(name, element))
    except (*_LOOKUP_FAILURES, TypeError):
        return False


def _suggestion(name: str) -> str:
    """The end of a message, with the nearest name that PySCF knows. It is empty if the name itself is known."""
    known = pyscf_module("gto").basis.ALIAS
    key = re.sub("[-_ ]", "", name.lower())
    nearest = [] if key in known else difflib.get_close_matches(key, known, n=1)
    return f": did you mean {nearest[0]!r}?" if nearest else ""
