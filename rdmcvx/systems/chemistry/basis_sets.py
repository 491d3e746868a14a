"""The basis functions of one atom, from any of the forms that PySCF takes."""

from __future__ import annotations

import difflib
import numbers
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from rdmcvx.errors import InputError, warn
from rdmcvx.systems.arrays import real_array
from rdmcvx.systems.chemistry.atom_labels import Label, entry_for
from rdmcvx.systems.chemistry.basis_text import MOMENTUM_LETTERS, BasisText
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module
from rdmcvx.systems.chemistry.user_text import (
    is_in_library,
    library_key,
    library_spelling,
    names_a_file,
    parse_reference,
)
from rdmcvx.text_files import PathLike, read_text

# PySCF's list form: [l, [exponent, coefficient, ...], [exponent, coefficient, ...], ...].
Shell: TypeAlias = list
# A name, a file, a text or a list of those and of shells, for all atoms or in a table by label, element or "default".
Basis: TypeAlias = PathLike | Sequence[object] | Mapping[str, object]

# What PySCF's loaders raise for a name or an element that they lack.
LOOKUP_FAILURES = (RuntimeError, LookupError, ValueError, OSError, TypeError, AssertionError)


class AtomicBasis(NamedTuple):
    """An atom's shells, and where they came from: names in PySCF's library, and texts."""

    shells: list[Shell]
    sources: list[str | BasisText]


def load_basis(basis: object, label: Label, cart: bool = False) -> AtomicBasis:
    """What a `Basis` gives to an atom. Only a dummy may be left without shells."""
    value, is_own = entry_for(label, basis, "basis")
    if not label.element and not is_own:
        return AtomicBasis([], [])
    if value is None and isinstance(basis, Mapping):
        raise InputError(f"the basis has no entry for {label}")
    loaded = AtomicBasis([], [])
    for part in _parts(value):
        if isinstance(part, str | os.PathLike):
            shells, source = _from_string(str(part).strip(), label, is_own, cart)
            loaded.sources.append(source)
        else:
            shells = [_checked_shell(part)]
        loaded.shells.extend(shells)
    return loaded


def source_of(string: str, what: str) -> str | BasisText:
    """A name as it is, or else the text that a string is or that the file of this name holds."""
    if "\n" in string:
        return BasisText(string, f"the text of {what}")
    if names_a_file(string):
        path = os.path.expanduser(string)
        if not os.path.exists(path):
            raise InputError(f"{what} must be a name that PySCF knows or a file, and there is no file {string!r}")
        return BasisText(read_text(path), path)
    if os.path.isfile(string):
        warn(f"{string} is taken from PySCF's library: for the file of that name, write ./{string}")
    return string


def library_shells(name: str, element: str) -> list[Shell]:
    """The shells of a basis set that PySCF knows by name, or none."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return [_checked_shell(shell) for shell in pyscf_module("gto").basis.load(library_spelling(name), element)]
        except LOOKUP_FAILURES:
            return []


def suggestion(name: str) -> str:
    """The end of a message, with the nearest name that PySCF knows. It is empty if the name itself is known."""
    tables = pyscf_module("gto").basis
    known = [*tables.ALIAS, *tables.GTH_ALIAS, *tables.PP_ALIAS]
    nearest = [] if is_in_library(name) else difflib.get_close_matches(library_key(name), known, n=1)
    return f": did you mean {nearest[0]!r}?" if nearest else ""


def scaled_exponents(shells: list[Shell], factor: float) -> list[Shell]:
    """The shells with every exponent multiplied by `factor`."""
    return [[momentum, *([row[0] * factor, *row[1:]] for row in rows)] for momentum, *rows in shells]


def _parts(value: object) -> list[object]:
    """The strings and single shells that make up a basis. A list may hold those, and lists of shells."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and value.strip()):
        return [value]
    if not isinstance(value, list | tuple) or not value:
        raise InputError(f"basis must be the name of a basis set, such as 'cc-pvdz', a file or shells, not {value!r}")
    if isinstance(value[0], numbers.Real):
        return [value]
    return [part for item in value for part in _parts(item)]


def _from_string(string: str, label: Label, is_own: bool, cart: bool) -> tuple[list[Shell], str | BasisText]:
    prefix, body, suffix = parse_reference(string)
    source = source_of(body, "basis")
    if isinstance(source, BasisText):
        shells = [_checked_shell(shell) for shell in source.shells(label, is_own=is_own, cart=cart)]
    else:
        shells = library_shells(source, label.element)
    if not shells:
        raise InputError(f"PySCF has no basis {body!r} for {label.element or label}{suggestion(body)}")
    if suffix:
        shells = _truncated(shells, suffix, label)
    if prefix:
        shells = pyscf_module("gto").uncontract(shells)
    return shells, source


def _checked_shell(shell: object) -> Shell:
    """A shell as plain numbers. It loses any kappa, which only spinors have, and rows without weight."""
    momentum, *rows = shell if isinstance(shell, list | tuple) and shell else [None]
    if rows and isinstance(rows[0], numbers.Integral):
        del rows[0]
    is_momentum = isinstance(momentum, numbers.Integral) and momentum in range(len(MOMENTUM_LETTERS))
    primitives = real_array("a shell of the basis", rows) if is_momentum else np.zeros(0)
    if primitives.ndim != 2 or primitives.shape[1] < 2 or (primitives[:, 0] <= 0).any():
        raise InputError(
            f"a shell of the basis must be [l, [exponent, coefficient, ...], ...], with l from 0 to 6 and positive "
            f"exponents, not {shell!r}"
        )
    has_weight = primitives[:, 1:] != 0
    if not has_weight.any(axis=0).all():
        raise InputError(f"a function of the basis has only zero coefficients, in the shell {shell!r}")
    return [momentum, *primitives[has_weight.any(axis=1)].tolist()]


def _truncated(shells: list[Shell], scheme: str, label: Label) -> list[Shell]:
    """The first so many contracted functions of each l, for a scheme such as "@3s2p"."""
    kept = []
    for count, letter in re.findall(r"(\d+)(\w)", scheme):
        missing = int(count)
        for momentum, *rows in shells:
            if MOMENTUM_LETTERS[momentum] == letter.upper() and missing:
                taken = min(missing, len(rows[0]) - 1)
                kept.append([momentum, *(row[: 1 + taken] for row in rows)])
                missing -= taken
        if missing or scheme.lower().count(letter.lower()) > 1:
            raise InputError(f"{scheme} asks for more {letter} functions than the basis has for {label}, or asks twice")
    if not kept:
        raise InputError(f"{scheme} leaves {label} no basis functions")
    return kept
