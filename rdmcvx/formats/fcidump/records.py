"""The records of an FCIDUMP: lines of a value, perhaps with an imaginary part, and four orbital numbers."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.systems import FORBIDDEN_INTEGRAL_NOISE
from rdmcvx.text_files import quoted

# The groups are the mantissa, the exponent, and the exponent without its letter, which Fortran drops at three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d+)|([+-]\d{3}))?", re.ASCII | re.IGNORECASE)
_INDEX = r"[\s,]+\+?(\d{1,9})"
_RECORD = re.compile(rf"\s*{_NUMBER.pattern}{_INDEX}{_INDEX}{_INDEX}{_INDEX}[\s,]*", re.ASCII | re.IGNORECASE)
# Two columns, or Fortran's (real, imaginary).
_COMPLEX_RECORD = re.compile(
    rf"\s*\(?\s*{_NUMBER.pattern}[\s,]+{_NUMBER.pattern}(?:\s*\))?{_INDEX}{_INDEX}{_INDEX}{_INDEX}[\s,]*",
    re.ASCII | re.IGNORECASE,
)
# Fortran fills a field with stars if the number does not fit.
_NOT_FINITE = re.compile(r"[\s(]*[+-]?(nan|inf|\*\*)", re.IGNORECASE)


class Records(NamedTuple):
    """Records in the order of the file.

    Attributes:
        values: Of shape (records,). They are complex if some imaginary part is more than noise.
        indices: Of shape (records, 4), counted from 1. Those that a record does not use are 0, and come last.
        lines: The line of each.
        imaginary: The size of the imaginary part that was dropped from each value.
    """

    values: np.ndarray
    indices: np.ndarray
    lines: np.ndarray
    imaginary: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> Records:
        return Records(self.values[chosen], self.indices[chosen], self.lines[chosen], self.imaginary[chosen])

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
    imaginary = []
    indices: list[int] = []
    lines = []
    for number, line in enumerate(text.split("\n"), first_line):
        match = _RECORD.fullmatch(line) or _COMPLEX_RECORD.fullmatch(line) or _untidy_record(line, number)
        if match:
            groups = match.groups()
            values.append(_value(*groups[:3]))
            imaginary.append(_value(*groups[3:6]) if match.re is _COMPLEX_RECORD else 0.0)
            indices.extend(map(int, groups[-4:]))
            lines.append(number)
    if not values:
        raise InputError("there are no integrals after the header")
    table = np.array(indices, dtype=np.int64).reshape(-1, 4)
    records = Records(np.array(values), table, np.array(lines), np.array(imaginary))
    _check(records)
    if abs(records.imaginary).max() <= FORBIDDEN_INTEGRAL_NOISE:
        return records._replace(imaginary=abs(records.imaginary))
    return records._replace(values=records.values + 1j * records.imaginary, imaginary=np.zeros(len(lines)))


def _value(mantissa: str, exponent: str | None, bare_exponent: str | None) -> float:
    return float(f"{mantissa}e{exponent or bare_exponent or 0}")


def _untidy_record(line: str, number: int) -> re.Match[str] | None:
    """The record on a line with a comment or odd spaces, or None if the line holds nothing else."""
    line = re.split("[!#]", line, maxsplit=1)[0].replace("\N{NO-BREAK SPACE}", " ")
    if not line.strip(" \t,\f"):
        return None
    match = _RECORD.fullmatch(line) or _COMPLEX_RECORD.fullmatch(line)
    if match:
        return match
    if _NOT_FINITE.match(line):
        raise InputError(f"line {number}: the value is not finite")
    raise InputError(f"line {number}: expected a value and four orbital numbers, not {quoted(line.strip())}")


def _check(records: Records) -> None:
    overflowed = ~(np.isfinite(records.values) & np.isfinite(records.imaginary))
    if overflowed.any():
        raise InputError(f"line {records.lines[overflowed][0]}: the value is not finite")
    used = records.indices > 0
    follows_a_zero = (used[:, 1:] & ~used[:, :-1]).any(axis=1)
    malformed = follows_a_zero | (used.sum(axis=1) == 3)
    if malformed.any():
        raise InputError(f"line {records.lines[malformed][0]}: an index is 0: they count from 1")
