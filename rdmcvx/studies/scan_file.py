"""The CSV file of a scan: one row for each point."""

from __future__ import annotations

import csv
import dataclasses
import hashlib
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Auxiliary, Condition, Operator, constraint_of, terms_of
from rdmcvx.errors import InputError, finite_number, unknown
from rdmcvx.formats import PathLike, ProblemData, chemistry_files, read_text, replacing
from rdmcvx.sdp import Settings, Status

FORMAT_VERSION = 1
# The first column is named after the key that is scanned, and these follow it.
COLUMNS = ("energy", "lower_bound", "status", "solver", "iterations", "seconds", "message", "problem", "format_version")
_NUMBERS_OF_A_SOLVE = ("energy", "lower_bound", "iterations", "seconds")
_DIGEST_LENGTH = 12
# A digest begins with a letter, which keeps a spreadsheet from reading a number. It also says what the energies are.
_OF_WHOLE_SYSTEM = "p"
_FOR_EACH_SITE = "s"

# The status of a point whose solve raised an exception. Such a row has a message, and no numbers.
ERROR = "error"
# A scan that is resumed does not solve a point with one of these statuses again.
FINISHED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
_STATUSES = (*FINISHED, *(status for status in Status if status not in FINISHED), ERROR)

# A row by column name. An empty cell is "".
Row: TypeAlias = dict[str, Any]


class ScanTable(NamedTuple):
    """What a scan's file holds."""

    key: str
    rows: list[Row]


def new_row(key: str, value: float, cells: Row, problem: str) -> Row:
    """The whole row of a point, from those of its cells that the solve gives."""
    empty = dict.fromkeys(COLUMNS, "")
    return {key: value, **empty, **cells, "problem": problem, "format_version": FORMAT_VERSION}


def problem_digest(problem: ProblemData, key: str, *, as_printed: bool = False) -> str:
    """A name for what determines the energies, apart from the key. Released files hold it, so it must not change.

    Release 0.1 knew the objects of `with_values` only `as_printed`, which hides the entries of a tensor, for example.
    """
    system = problem.system | {key: None}
    if "path" in system:
        system["path"] = read_text(problem.path("path", system["path"]))
    content = [system, problem.model, problem.solver.get("tol", Settings().tol)]
    content += [read_text(path) for path in chemistry_files(problem)]
    if not as_printed:
        content += _unprinted([system, problem.model])
    digest = hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()
    is_infinite = "density" in system or "chemical_potential" in system
    return (_FOR_EACH_SITE if is_infinite else _OF_WHOLE_SYSTEM) + digest[:_DIGEST_LENGTH]


def _unprinted(value: Any) -> Iterator[object]:
    """What the arrays and conditions within a value hold, but may not print. A problem file has nothing of the kind."""
    if isinstance(value, np.ndarray):
        if value.size:
            yield value.tolist()
    elif sp.issparse(value):
        yield [part.tolist() for part in sp.find(value)]
    elif isinstance(value, Auxiliary):
        yield [value.lower, value.upper]
    elif isinstance(value, Condition):
        yield constraint_of(value).whole_orbit
        yield from _unprinted(constraint_of(value))
    elif isinstance(value, Operator):
        yield from _unprinted(terms_of(value))
    elif dataclasses.is_dataclass(value):
        yield from _unprinted([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, Mapping):
        yield from _unprinted(sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _unprinted(item)


def stopped_early(row: Row) -> bool:
    """Whether a point has a lower bound, but no energy to rely on. With the conditions "auto", every point does."""
    return row["status"] not in (*FINISHED, ERROR)


def is_for_each_site(row: Row) -> bool:
    """Whether the energies of a row are those of an infinite lattice."""
    return bool(row["problem"].startswith(_FOR_EACH_SITE))


def problem_cell(digest: str, start: float | None) -> str:
    """The column `problem`: the digest and, if orbitals are followed, the value at which they were chosen."""
    return digest if start is None else f"{digest}@{start!r}"


def parse_problem_cell(cell: str) -> tuple[str, float | None]:
    digest, mark, start = cell.partition("@")
    return digest, finite_number("the value after @", _parse_number("the value after @", start)) if mark else None


def plain_number(value: float) -> float:
    """A whole number as an int, so that it is written without a decimal point and can count electrons."""
    return int(value) if value.is_integer() else value


def write_scan(path: PathLike, key: str, rows: Iterable[Row]) -> None:
    """Replace the file by a complete one, sorted by the key."""
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, [key, *COLUMNS])
        writer.writeheader()
        writer.writerows(sorted(rows, key=lambda row: row[key]))


def read_scan(path: PathLike) -> ScanTable:
    """Read a scan's file, also after a spreadsheet has changed its separator or the order of its columns."""
    lines = _read_cells(path)
    header = [cell.lower() if cell.lower() in COLUMNS else cell for cell in lines[0]] if lines else []
    names = [name for name in header if name]
    keys = [name for name in names if name not in COLUMNS]
    if len(keys) != 1 or sorted(names) != sorted([*keys, *COLUMNS]):
        raise InputError(f"{path} is not a scan's file: its first line must be one key and {','.join(COLUMNS)}")
    (key,) = keys

    rows = []
    for number, cells in enumerate(lines[1:], start=2):
        if not any(cells):
            continue
        try:
            rows.append(_parse_row(header, cells, key))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return ScanTable(key, rows)


def _read_cells(path: PathLike) -> list[list[str]]:
    text = read_text(path).lstrip("\n")
    first_line, _, _ = text.partition("\n")
    separator = max(",;\t", key=first_line.count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [[cell.strip() for cell in line] for line in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not a scan's file: {error}") from None


def _parse_row(header: list[str], cells: list[str], key: str) -> Row:
    if len(cells) != len(header) or any(cell and not name for name, cell in zip(header, cells, strict=True)):
        raise InputError("the cells do not match the first line")
    row: Row = {name: cell for name, cell in zip(header, cells, strict=True) if name}
    if row["format_version"] != str(FORMAT_VERSION):
        raise InputError(f"the format version is {row['format_version']!r}, and this release reads {FORMAT_VERSION}")
    if row["status"] not in _STATUSES:
        raise unknown("status", row["status"], _STATUSES)

    parse_problem_cell(row["problem"])
    row["format_version"] = FORMAT_VERSION
    row[key] = _parse_number(key, row[key])
    finite_number(key, row[key])
    if row["status"] != ERROR:
        for name in _NUMBERS_OF_A_SOLVE:
            row[name] = _parse_number(name, row[name])
    if row["status"] == Status.OPTIMAL:
        finite_number("energy", row["energy"])
    return row


def _parse_number(name: str, cell: str) -> float:
    try:
        return plain_number(float(cell))
    except ValueError:
        raise InputError(f"{name} must be a number with a decimal point, not {cell!r}") from None
