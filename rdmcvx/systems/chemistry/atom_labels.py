"""The names of atoms, and the tables that give something for each atom. Both follow PySCF's rules."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from rdmcvx.errors import InputError, warn
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module

_MARK = r"[0-9@^_:.*'~$%&+-]"
_NAMED = rf"(?P<before>{_MARK}*)(?P<element>[a-z]{{1,2}})(?P<after>{_MARK}*)"
_PLAIN = re.compile(_NAMED, re.ASCII | re.IGNORECASE)
_GHOST = re.compile(rf"(?P<ghost>ghost|x)[-_:.@]?{_NAMED}", re.ASCII | re.IGNORECASE)
_DUMMY = re.compile(rf"(?P<ghost>ghost|x)(?P<after>{_MARK}*)", re.ASCII | re.IGNORECASE)


class Label(NamedTuple):
    """An atom's name in its standard spelling.

    Attributes:
        ghost: "GHOST-" or "X-" for an atom that has basis functions but no nucleus or electrons, and otherwise "".
        element: The element's symbol, or "" for a dummy, which is a ghost of no element.
        name: The element with whatever tells this atom from others, as in "H1" or "H@2".
    """

    ghost: str
    element: str
    name: str

    def __str__(self) -> str:
        return self.ghost + self.name if self.element else self.ghost.removesuffix("-") + self.name


class Entry(NamedTuple):
    """What a table gives to an atom, and whether that was written for it rather than for all atoms."""

    value: object
    is_own: bool


def atom_label(name: object) -> Label:
    """The label for an atomic number, or for a symbol in any case, with or without marks."""
    symbols = pyscf_module("data.elements").ELEMENTS  # by atomic number, from the dummy X at 0
    text = str(name).strip()
    if re.fullmatch(r"[0-9]{1,3}", text) and int(text) < len(symbols):
        text = symbols[int(text)]
    dummy = _DUMMY.fullmatch(text)
    if dummy:
        return Label(dummy["ghost"].upper() + "-", "", dummy["after"])
    for pattern in (_PLAIN, _GHOST):
        match = pattern.fullmatch(text)
        if match and match["element"].capitalize() in symbols[1:]:
            _refuse_misleading_marks(text)
            ghost = match["ghost"].upper() + "-" if pattern is _GHOST else ""
            element = match["element"].capitalize()
            return Label(ghost, element, match["before"] + element + match["after"])
    raise InputError(
        f"unknown element {name!r}: give a symbol such as 'Be', a labelled one such as 'H1' or 'ghost-H', or an atomic "
        "number"
    )


def nuclear_charge(element: str) -> int:
    return int(pyscf_module("gto").charge(element))


def entry_for(label: Label, table: object, argument: str) -> Entry:
    """An atom's part of an argument, which is one value for all atoms or a table by label, element or "default"."""
    if not isinstance(table, Mapping):
        return Entry(table, is_own=False)
    entries = _by_label(table, argument)
    if str(label) in entries:
        return Entry(entries[str(label)], is_own=True)
    fallbacks = [label.name, label.element] if label.element else [label.ghost.removesuffix("-")]
    found = [key for key in fallbacks if key in entries]
    if "default" in entries:
        if found:
            warn(f"as in PySCF, {label} takes the default of {argument}, not its entry for {found[0]}")
        return Entry(entries["default"], is_own=False)
    return Entry(entries[found[0]], is_own=True) if found else Entry(None, is_own=False)


def warn_of_unused_entries(table: object, labels: Collection[Label], argument: str) -> None:
    """Name the entries that look meant for one of these atoms, but fit none. Other elements' entries are harmless."""
    if not isinstance(table, Mapping):
        return
    used = {key for label in labels for key in (str(label), label.name, label.element)}
    elements = {label.element for label in labels if label.element}
    for key in _by_label(table, argument):
        if key != "default" and key not in used and atom_label(key).element in elements:
            warn(f"no atom is labelled {key}, so that entry of {argument} is not used")


def _by_label(table: Mapping[object, object], argument: str) -> dict[str, object]:
    entries = {}
    for key, value in table.items():
        standard = "default" if key == "default" else str(atom_label(key))
        if standard in entries:
            raise InputError(f"{argument} has two entries for {standard}")
        entries[standard] = value
    return entries


def _refuse_misleading_marks(text: str) -> None:
    """PySCF takes these for labels of an ordinary, neutral atom."""
    if text.startswith("@") or text.endswith(":"):
        raise InputError(f"{text!r} is a ghost atom in some programs and a real one in PySCF: write 'ghost-H' or 'H'")
    if text.endswith(("+", "-")):
        raise InputError(f"{text!r} looks like an ion: write the element, and give the molecule's charge")
