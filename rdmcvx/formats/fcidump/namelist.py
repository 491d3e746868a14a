"""The Fortran namelist at the head of an FCIDUMP."""

from __future__ import annotations

import re
from typing import NamedTuple

from rdmcvx.errors import InputError

_START = re.compile(r"(?:\s|[!#].*)*[&$] *(?!END)[A-Z]\w*(?!\w*\s*=)", re.IGNORECASE)
_TOKEN = re.compile(
    r"""(?P<skip>[\s,;]+|[!\#].*)
      | (?P<end>/|[&$]\ *(?:END)?)
      | (?P<key>[A-Z]\w*)\s*(?:\(\s*(?P<first>\d{1,6})\s*(?::\s*\d*\s*)?\))?\s*=
      | (?P<value>'[^'\n]*'|"[^"\n]*"|[^\s,;/&$!=]+)""",
    re.IGNORECASE | re.VERBOSE,
)
_MOST_VALUES = 100_000


class Namelist(NamedTuple):
    """Values and line numbers by upper-case key. `rest` is the text after the namelist, from line `rest_line`."""

    values: dict[str, list[str]]
    lines: dict[str, int]
    rest: str
    rest_line: int

    def integers(self, key: str) -> list[int]:
        for value in self.values.get(key, []):
            if not re.fullmatch(r"[+-]?\d{1,18}(\.0*)?", value, re.ASCII):
                raise InputError(f"line {self.lines[key]}: {key} takes whole numbers, not {value!r}")
        return [int(value.partition(".")[0]) for value in self.values.get(key, [])]

    def integer(self, key: str, default: int | None = None) -> int:
        if key not in self.values:
            if default is None:
                raise InputError(f"the header has no {key}")
            return default
        if len(found := self.integers(key)) != 1:
            raise InputError(f"line {self.lines[key]}: {key} takes one number, not {len(found)}")
        return found[0]

    def flag(self, key: str) -> bool:
        word = "".join(self.values.get(key, ["F"])).upper().lstrip(".")
        if not re.fullmatch(r"T(RUE)?\.?|F(ALSE)?\.?|\d", word):
            raise InputError(f"line {self.lines[key]}: {key} must be true or false, not {word!r}")
        return word[0] not in "F0"


def has_namelist(text: str) -> bool:
    return _START.match(text) is not None


def parse_namelist(text: str) -> Namelist:
    if not (start := _START.match(text)):
        raise InputError("an FCIDUMP starts with a header such as &FCI NORB=..., and this file does not")
    cells: dict[str, dict[int, str]] = {}
    lines: dict[str, int] = {}
    at, line, key, place = start.end(), text.count("\n", 0, start.end()) + 1, "", 0
    while (token := _TOKEN.match(text, at)) and not token["end"]:
        if token["key"]:
            key, place = token["key"].upper(), int(token["first"] or 1)
            lines.setdefault(key, line)
            cells.setdefault(key, {})
        elif word := token["value"]:
            repeated = re.fullmatch(r"(\d{1,9})\*(.+)", word, re.ASCII)
            count, word = (int(repeated[1]), repeated[2]) if repeated else (1, word)
            if not key or place + count > _MOST_VALUES:
                break
            for cell in range(place, place + count):
                if cells[key].setdefault(cell, word) != word:
                    raise InputError(f"line {line}: {key} is given twice, with different values")
            place += count
        at, line = token.end(), line + token[0].count("\n")
    if not token or not token["end"]:
        raise InputError(f"line {line}: the header is broken here, or was never closed with &END or /")
    values = {name: [word for _, word in sorted(given.items())] for name, given in cells.items()}
    return Namelist(values, lines, text[token.end() :], line)
