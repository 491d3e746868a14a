"""Text that users give for a geometry, a basis or a core potential: its numbers, and the files that it names.

PySCF evaluates what it cannot read as a number, so no such text reaches it unchecked.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from rdmcvx.systems.chemistry.pyscf_access import pyscf_module

# Fortran writes D for the exponent, and Mathematica *^.
_NUMBER = re.compile(r"(?P<mantissa>[+-]?(\d+\.?\d*|\.\d+))((e|d|\*\^)(?P<exponent>[+-]?\d+))?", re.ASCII | re.I)
_LIBRARY_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9+*(),'_ -]*")
_POPLE_NAME = re.compile(r"(6311?|321|431)\+{0,2}g(\*{1,2}|s{1,2})?(\([a-z0-9,]+\))?")
_MODIFIED = re.compile(r"(?P<prefix>unc[-_ ]?)?(?P<source>.*?)(?P<suffix>@(\d{1,3}[spdfghi])+)?", re.IGNORECASE)


class Reference(NamedTuple):
    """One line that names a basis or a potential, in parts: "unc-" or "", the name or file, and "@3s2p" or ""."""

    prefix: str
    source: str
    suffix: str


def plain_float(word: str) -> float | None:
    """The number that a word spells, if it does. Text copied from a paper has a minus sign of its own."""
    match = _NUMBER.fullmatch(word.replace("\N{MINUS SIGN}", "-"))
    return float(f"{match['mantissa']}e{match['exponent'] or 0}") if match else None


def library_key(name: str) -> str:
    """A name as PySCF's tables spell it."""
    return re.sub("[-_ ]", "", name.lower())


def is_in_library(name: str) -> bool:
    """Whether PySCF itself has a basis or a potential of this name. It may find others in the Basis Set Exchange."""
    tables = pyscf_module("gto").basis
    key = library_key(name)
    is_listed = any(key in table for table in (tables.ALIAS, tables.GTH_ALIAS, tables.PP_ALIAS))
    return is_listed or bool(_POPLE_NAME.fullmatch(key))


def library_spelling(name: str) -> str:
    """A spelling under which PySCF finds no file. It prefers a file to its library, and ignores underscores."""
    while os.path.isfile(name):
        name += "_"
    return name


def names_a_file(source: str, folder: str = "") -> bool:
    """Whether a one-line source is a file, present or not, rather than a name. A name that PySCF has is never one."""
    if not _LIBRARY_NAME.fullmatch(source):
        return True
    return os.path.isfile(os.path.join(folder, source)) and not is_in_library(source)


def parse_reference(line: str, folder: str = "") -> Reference:
    match = _MODIFIED.fullmatch(line)
    if not match or os.path.isfile(os.path.join(folder, line)):  # a file may be called uncontracted.nw
        return Reference("", line, "")
    return Reference(match["prefix"] or "", match["source"], match["suffix"] or "")


def with_basis_files(value: object, folder: str, located: Callable[[str], str]) -> object:
    """A value of `basis`, `ecp` or `pseudo`, with `located(name)` for each file that it names relative to a folder."""
    if isinstance(value, Mapping):
        return {key: with_basis_files(item, folder, located) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_basis_files(item, folder, located) if isinstance(item, str) else item for item in value]
    if not isinstance(value, str) or not value.strip() or "\n" in value.strip():
        return value
    prefix, source, suffix = parse_reference(value.strip(), folder)
    return prefix + located(source) + suffix if names_a_file(source, folder) else value
