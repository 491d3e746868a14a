"""MRCC's fort.55, which has the records of an FCIDUMP under a header of bare numbers.

The header is the numbers of orbitals and electrons, an irrep for each orbital, and a line with a mark, usually 150000.
The spin is in another file, fort.56. The layout is that of the files which Psi4's interface to MRCC writes.
"""

from __future__ import annotations

import re

from rdmcvx.errors import InputError
from rdmcvx.formats.fcidump.namelist import Namelist

_START = re.compile(r"\s*\d{1,9}[ \t,]+\d{1,9}[ \t,]*\n", re.ASCII)
_WHOLE_NUMBERS = re.compile(r"[\s,]*(-?\d{1,9}([\s,]+|$))*", re.ASCII)


def has_mrcc_header(text: str) -> bool:
    return _START.match(text) is not None


def parse_mrcc_header(text: str) -> Namelist:
    """The header as the namelist that says the same."""
    lines = text.split("\n")
    first = next(number for number, line in enumerate(lines) if line.strip())
    norb, nelec = _words(lines[first])
    labels: list[str] = []
    place = first + 1
    while len(labels) < int(norb) and place < len(lines) and _WHOLE_NUMBERS.fullmatch(lines[place]):
        labels += _words(lines[place])
        place += 1
    if len(labels) != int(norb):
        raise InputError(f"line {place}: MRCC's fort.55 lists an irrep for each of {norb} orbitals, not {len(labels)}")
    while place < len(lines) and not lines[place].strip():
        place += 1
    if place < len(lines) and _is_mark(lines[place], place + 1):
        place += 1
    records = "\n".join(_without_orbital_order(lines[place:], int(norb)))
    values = {"NORB": [norb], "NELEC": [nelec], "ORBSYM": labels}
    return Namelist(values, {"NORB": first + 1, "NELEC": first + 1, "ORBSYM": first + 2}, records, place + 1)


def _words(line: str) -> list[str]:
    return line.replace(",", " ").split()


def _is_mark(line: str, number: int) -> bool:
    words = _words(line)
    if len(words) != 1 or not _WHOLE_NUMBERS.fullmatch(line):
        return False
    if int(words[0]) < 0:  # as DIRAC writes, before the table of its double group
        raise InputError(f"line {number}: the integrals are over spinors, and that layout is not read")
    return True


def _without_orbital_order(lines: list[str], orbitals: int) -> list[str]:
    """The records alone. After them may come the orbitals' original order, once or for each spin."""
    end = len(lines)
    while end and _WHOLE_NUMBERS.fullmatch(lines[end - 1]) and "0" not in _words(lines[end - 1]):
        end -= 1
    numbers = sorted(int(word) for line in lines[end:] for word in _words(line))
    once = list(range(1, orbitals + 1))
    return lines[:end] if numbers in (once, sorted(once * 2)) else lines
