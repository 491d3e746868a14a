"""The Fortran namelist at the head of an FCIDUMP."""

from __future__ import annotations

import re
from typing import NamedTuple

from rdmcvx.errors import InputError

# Any comments, then & or $ with the namelist's name.
_START = re.compile(r"(?:\s|[!#].*)*[&$] *(?!END)[A-Z]\w*(?!\w*\s*=)", re.IGNORECASE)
# A key may say where in its list the values begin, as in ORBSYM(3)= or ORBSYM(3:5)=.
_TOKEN = re.compile(
    r"""(?P<skip>[\s,;]+|[!\#].*)
      | (?P<end>/|[&$]\ *(?:END)?)
      | (?P<key>[A-Z]\w*)\s*(?:\(\s*(?P<first>\d{1,6})\s*(?::\s*\d*\s*)?\))?\s*=
      | (?P<value>'[^'\n]*'|"[^"\n]*"|[^\s,;/&$!=]+)""",
    re.IGNORECASE | re.VERBOSE,
)
# Some programs close the namelist in two ways, as in /&END, so that every reader finds the one that it knows.
_FURTHER_ENDS = re.compile(r"(?:[\s,]*(?:/|[&$] *END\b|[&$]|END\b))*", re.IGNORECASE)
_REPEATED = re.compile(r"(?P<count>\d{1,9})\*(?P<value>.+)", re.ASCII)
_WHOLE_NUMBER = re.compile(r"[+-]?\d{1,18}(\.0*)?", re.ASCII)
_LOGICAL = re.compile(r"T(RUE)?\.?|F(ALSE)?\.?|\d")
# Far more than one for each orbital. It keeps a repeat count from filling the memory.
_MOST_VALUES = 100_000


class Namelist(NamedTuple):
    """A parsed header. Keys are in upper case.

    Attributes:
        values: The words that each key was given.
        lines: The line on which each key first stands.
        rest: The text after the namelist.
        rest_line: The line on which that begins.
    """

    values: dict[str, list[str]]
    lines: dict[str, int]
    rest: str
    rest_line: int

    def error(self, key: str, message: str) -> InputError:
        """An error that names the line of a key."""
        return InputError(f"line {self.lines[key]}: {message}")

    def integers(self, key: str) -> list[int]:
        """The numbers of a key, or none if it is missing."""
        words = self.values.get(key, [])
        for word in words:
            if not _WHOLE_NUMBER.fullmatch(word):
                raise self.error(key, f"{key} takes whole numbers, not {word!r}")
        return [int(word.partition(".")[0]) for word in words]

    def integer(self, key: str, default: int | None = None) -> int:
        """The one number of a key. Without a default, the key is required."""
        if key not in self.values:
            if default is None:
                raise InputError(f"the header has no {key}")
            return default
        numbers = self.integers(key)
        if len(numbers) != 1:
            raise self.error(key, f"{key} takes one number, not {len(numbers)}")
        return numbers[0]

    def flag(self, key: str) -> bool:
        """A Fortran logical such as .TRUE., or a digit. A missing key is false."""
        word = "".join(self.values.get(key, ["F"])).upper().lstrip(".")
        if not _LOGICAL.fullmatch(word):
            raise self.error(key, f"{key} must be true or false, not {word!r}")
        return not word.startswith(("F", "0"))


def has_namelist(text: str) -> bool:
    return _START.match(text) is not None


def parse_namelist(text: str) -> Namelist:
    """The namelist with which the text begins."""
    start = _START.match(text)
    if not start:
        raise InputError("an FCIDUMP starts with a header such as &FCI NORB=..., and this file does not")
    assignments = _Assignments()
    line = text.count("\n", 0, start.end()) + 1
    token = _TOKEN.match(text, start.end())
    while token and not token["end"]:
        if token["key"]:
            assignments.begin(token["key"].upper(), int(token["first"] or 1), line)
        elif token["value"]:
            assignments.add(token["value"], line)
        line += token[0].count("\n")
        token = _TOKEN.match(text, token.end())
    if not token:
        raise _broken(line)
    further_ends = _FURTHER_ENDS.match(text, token.end())
    end = further_ends.end() if further_ends else token.end()
    return Namelist(assignments.values(), assignments.lines, text[end:], line + text.count("\n", token.end(), end))


class _Assignments:
    """The words of each key by their place in its list, as they are read."""

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}
        self._words: dict[str, dict[int, str]] = {}
        self._key = ""
        self._place = 0

    def begin(self, key: str, place: int, line: int) -> None:
        self._key = key
        self._place = place
        self.lines.setdefault(key, line)
        self._words.setdefault(key, {})

    def add(self, word: str, line: int) -> None:
        """Append a word to the current key, or several if it has a repeat count, as 3*1 has."""
        count = 1
        repeated = _REPEATED.fullmatch(word)
        if repeated:
            count = int(repeated["count"])
            word = repeated["value"]
        if not self._key or self._place + count > _MOST_VALUES:
            raise _broken(line)
        for place in range(self._place, self._place + count):
            if self._words[self._key].setdefault(place, word) != word:
                raise InputError(f"line {line}: {self._key} is given twice, with different values")
        self._place += count

    def values(self) -> dict[str, list[str]]:
        return {key: [words[place] for place in sorted(words)] for key, words in self._words.items()}


def _broken(line: int) -> InputError:
    return InputError(f"line {line}: the header is broken here, or was never closed with &END or /")
