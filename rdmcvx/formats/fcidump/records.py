"""The records of an FCIDUMP: lines of a value and four orbital numbers."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.text_files import quoted

# The groups are the mantissa, the exponent, and the exponent without its letter, which Fortran drops at three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d+)|([+-]\d{3}))?", re.ASCII | re.IGNORECASE)
_INDEX = r"[\s,]+\+?(\d{1,9})"
_RECORD = re.compile(rf"\s*{_NUMBER.pattern}{_INDEX}{_INDEX}{_INDEX}{_INDEX}[\s,]*", re.ASCII | re.IGNORECASE)
# Fortran fills a field with stars if the number does not fit.
_NOT_FINITE = re.compile(r"\s*[+-]?(nan|inf|\*\*)", re.IGNORECASE)


class Records(NamedTuple):
    """Records in the order of the file.

    Attributes:
        values: Of shape (records,).
        indices: Of shape (records, 4), counted from 1. Those that a record does not use are 0, and come last.
        lines: The line of each.
    """

    values: np.ndarray
    indices: np.ndarray
    lines: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> Records:
        return Records(self.values[chosen], self.indices[chosen], self.lines[chosen])

    def constants(self) -> Records:
        """The core energy, and the zeros that end the sections of an unrestricted file."""
        return self._with_indices(0)

    def one_electron(self) -> Records:
        return self._with_indices(2)

    def two_electron(self) -> Records:
        return self._with_indices(4)

    def integral_count(self) -> int:
        """How many records are integrals. Those with a single index are orbital energies, which are not needed."""
        return int(np.count_nonzero(self.indices[:, 1]))

    def _with_indices(self, count: int) -> Records:
        return self.take(np.count_nonzero(self.indices, axis=1) == count)


def parse_records(text: str, first_line: int) -> Records:
    """The records in the text after the header, which begins on `first_line` of the file."""
    values = []
    indices: list[int] = []
    lines = []
    for number, line in enumerate(text.split("\n"), first_line):
        match = _RECORD.fullmatch(line) or _untidy_record(line, number)
        if match:
            mantissa, exponent, bare_exponent, *orbitals = match.groups()
            values.append(float(f"{mantissa}e{exponent or bare_exponent or 0}"))
            indices.extend(map(int, orbitals))
            lines.append(number)
    if not values:
        raise InputError("there are no integrals after the header")
    records = Records(np.array(values), np.array(indices, dtype=np.int64).reshape(-1, 4), np.array(lines))
    _check(records)
    return records


def _untidy_record(line: str, number: int) -> re.Match[str] | None:
    """The record on a line with a comment or odd spaces, or None if the line holds nothing else."""
    line = re.split("[!#]", line, maxsplit=1)[0].replace("\N{NO-BREAK SPACE}", " ")
    if not line.strip(" \t,\f"):
        return None
    match = _RECORD.fullmatch(line)
    if not match:
        raise InputError(f"line {number}: {_fault(line)}")
    return match


def _fault(line: str) -> str:
    """Why a line is not a record."""
    fields = line.split()
    has_imaginary_column = len(fields) == 6 and "." in fields[1] and _NUMBER.fullmatch(fields[1])
    if line.lstrip().startswith("(") or has_imaginary_column:
        return "the integrals are complex, and only real Hamiltonians are supported"
    if _NOT_FINITE.match(line):
        return "the value is not finite"
    return f"expected a value and four orbital numbers, not {quoted(line.strip())}"


def _check(records: Records) -> None:
    overflowed = ~np.isfinite(records.values)
    if overflowed.any():
        raise InputError(f"line {records.lines[overflowed][0]}: the value is not finite")
    used = records.indices > 0
    follows_a_zero = (used[:, 1:] & ~used[:, :-1]).any(axis=1)
    malformed = follows_a_zero | (used.sum(axis=1) == 3)
    if malformed.any():
        raise InputError(f"line {records.lines[malformed][0]}: an index is 0: they count from 1")
