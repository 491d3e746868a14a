"""The lines of SDPA's and CSDP's files, and the sparse matrices that they list."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError
from rdmcvx.sdp import Block
from rdmcvx.text_files import quoted

_PUNCTUATION = re.compile("[,(){}]")
_COMMENT_MARKS = ('"', "*")


class Line(NamedTuple):
    """The words of a line, with its number in the file."""

    number: int
    words: list[str]

    def error(self, message: str) -> InputError:
        return InputError(f"line {self.number}: {message}")

    def numbers(self) -> list[float]:
        """All the words, which must be finite numbers. Fortran's exponent D is read too."""
        try:
            values = [float(word.lower().replace("d", "e")) for word in self.words]
        except ValueError:
            values = [math.nan]
        if not all(map(math.isfinite, values)):
            raise self.error(f"expected finite numbers, not {quoted(' '.join(self.words))}")
        return values

    def leading_integers(self, count: int) -> list[int]:
        """The first numbers of a header line. The rest of it is a comment, such as "=mdim"."""
        before_comment, _, _ = " ".join(self.words).partition("=")
        values = Line(self.number, before_comment.split()[:count]).numbers()
        if len(values) != count or any(value % 1 for value in values):
            raise self.error(f"expected {count} whole numbers")
        return [int(value) for value in values]


def split_lines(text: str) -> list[Line]:
    """The lines that are neither blank nor comments. Commas and brackets count as spaces."""
    lines = []
    for number, line in enumerate(_PUNCTUATION.sub(" ", text).split("\n"), start=1):
        words = line.split()
        if words and not words[0].startswith(_COMMENT_MARKS):
            lines.append(Line(number, words))
    return lines


def packed_matrices(lines: list[Line], blocks: Sequence[Block], count: int) -> sp.csr_array:
    """Lines of matrix, block, row, column and value, as one packed column for each of the matrices 0 to count - 1."""
    starts = np.cumsum([0, *(block.length for block in blocks)])
    entries: dict[tuple[int, int], float] = {}
    for line in lines:
        entry = _checked_entry(line, blocks, count)
        place = starts[entry.block] + _place_in_block(blocks[entry.block], entry.row, entry.column)
        value = entry.value if entry.row == entry.column else entry.value * math.sqrt(2)
        if entries.setdefault((place, entry.matrix), value) != value:
            raise line.error("this entry was given before, with another value")
    places, matrices = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    return sp.csr_array((np.array(list(entries.values())), (places, matrices)), shape=(starts[-1], count))


class _Entry(NamedTuple):
    """An entry of an upper triangle. All indices count from 0."""

    matrix: int
    block: int
    row: int
    column: int
    value: float


def _checked_entry(line: Line, blocks: Sequence[Block], count: int) -> _Entry:
    *indices, value = line.numbers()
    if len(indices) != 4 or any(index % 1 for index in indices):
        raise line.error("expected a matrix, a block, a row, a column and a value")
    matrix, number, i, j = map(int, indices)
    entry = _Entry(matrix, number - 1, min(i, j) - 1, max(i, j) - 1, value)
    if 0 <= entry.matrix < count and 0 <= entry.block < len(blocks):
        block = blocks[entry.block]
        if entry.row >= 0 and entry.column < block.size and (i == j or not block.diagonal):
            return entry
    raise line.error("an index is out of range")


def _place_in_block(block: Block, row: int, column: int) -> int:
    """A packed matrix is its upper triangle, by rows."""
    if block.diagonal:
        return row
    return row * block.size - row * (row + 1) // 2 + column
