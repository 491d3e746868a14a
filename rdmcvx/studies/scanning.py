"""One problem at many values of a key, written to CSV as it goes."""

from __future__ import annotations

import csv
import hashlib
import io
import json
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from rdmcvx.errors import InputError, finite_number, require, unknown
from rdmcvx.formats import problem_data
from rdmcvx.formats.files import PathLike, check_writable, read_text, replacing
from rdmcvx.formats.problem import Problem
from rdmcvx.model.model import Model
from rdmcvx.sdp.control.deadline import seconds_left

FORMAT_VERSION = 1
_COLUMNS = (
    "energy",
    "lower_bound",
    "status",
    "solver",
    "iterations",
    "seconds",
    "message",
    "problem",
    "format_version",
)
_FINISHED = ("optimal", "infeasible", "unbounded")
_UNFINISHED = ("inaccurate", "time_limit", "iteration_limit", "interrupted", "error")

Point = dict[str, Any]

# Each worker keeps its last result, to reuse its constraints and start from it.
_worker = threading.local()


def scan(
    problem: Problem,
    key: str,
    values: Iterable[float],
    output: PathLike,
    *,
    scheduler: str | None = None,
    callback: Callable[[Point], object] | None = None,
) -> list[Point]:
    """Solve at each value of a [system] key, and return the rows of `output` for those values.

    Points that the file has finished already are not solved again. A point that fails gets the status "error" and a
    message. `scheduler` is the address of a Dask scheduler. `callback` gets each new row.
    """
    numbers = list(dict.fromkeys(_plain(finite_number(key, value)) for value in values))
    if not numbers:
        raise InputError("a scan needs at least one value")
    if key not in problem_data(first := problem.with_values(**{key: numbers[0]})).system:
        raise InputError(f"a scan varies a key of [system], such as U, electrons, r or Z, and not {key!r}")
    if "checkpoint" in problem_data(problem).solver:
        raise InputError("a scan resumes from its CSV file, and cannot use a checkpoint")
    path, digest, rows = check_writable(output), _digest(first, key), {}
    if path.exists() and path.stat().st_size:
        stored_key, stored = read_scan(path)
        if stored_key != key or any(row["problem"] != digest for row in stored):
            raise InputError(f"{output} holds a scan of another problem or tolerance: remove it or name another file")
        rows = {row[key]: row for row in stored}
    waiting = [value for value in numbers if rows.get(value, {}).get("status") not in _FINISHED]
    tasks = [(first.with_values(**{key: value}), digest) for value in waiting]
    try:
        for at, outcome in _on_cluster(tasks, scheduler) if scheduler else enumerate(map(_solve_point, tasks)):
            stamp = {"problem": digest, "format_version": FORMAT_VERSION}
            rows[waiting[at]] = {key: waiting[at], **dict.fromkeys(_COLUMNS, ""), **outcome, **stamp}
            _write(path, key, rows)
            if callback:
                callback(rows[waiting[at]])
            if outcome["status"] == "interrupted" or seconds_left() <= 0:
                break
    finally:
        vars(_worker).clear()
    return [rows[value] for value in numbers if value in rows]


def read_scan(path: PathLike) -> tuple[str, list[Point]]:
    """The key and the rows of a scan's file, also after a spreadsheet has changed its separator."""
    text = read_text(path).lstrip("\n")
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        table = [
            [cell.strip() for cell in row]
            for row in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        ]
    except csv.Error as error:
        raise InputError(f"{path} is not a scan's file: {error}") from None
    header = [cell.lower() if cell.lower() in _COLUMNS else cell for cell in table[0]] if table else []
    keys = [name for name in header if name and name not in _COLUMNS]
    if len(keys) != 1 or sorted(filter(None, header)) != sorted([*keys, *_COLUMNS]):
        raise InputError(f"{path} is not a scan's file: its first line must be one key and {','.join(_COLUMNS)}")
    rows = []
    for line, cells in enumerate(table[1:], start=2):
        try:
            rows += [_point(header, cells, keys[0])] if any(cells) else []
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return keys[0], rows


def _point(header: list[str], cells: list[str], key: str) -> Point:
    if len(cells) != len(header) or any(cell for name, cell in zip(header, cells, strict=True) if not name):
        raise InputError("the cells do not match the first line")
    row: Point = {name: cell for name, cell in zip(header, cells, strict=True) if name}
    if row["format_version"] != str(FORMAT_VERSION):
        raise InputError(f"the format version is {row['format_version']!r}, and this release reads {FORMAT_VERSION}")
    if row["status"] not in (*_FINISHED, *_UNFINISHED):
        raise unknown("status", row["status"], (*_FINISHED, *_UNFINISHED))
    for name in (
        key,
        "format_version",
        *["energy", "lower_bound", "iterations", "seconds"] * (row["status"] != "error"),
    ):
        try:
            row[name] = _plain(float(row[name]))
        except ValueError:
            raise InputError(f"{name} must be a number with a decimal point, not {row[name]!r}") from None
        if name == key or (name == "energy" and row["status"] == "optimal"):
            finite_number(name, row[name])
    return row


def _plain(value: float) -> float:
    return int(value) if value.is_integer() else value


def _digest(problem: Problem, key: str) -> str:
    """What determines the energies, apart from the key. The letter keeps spreadsheets from reading a number."""
    system = problem_data(problem).system | {key: None}
    if "path" in system:
        system["path"] = read_text(problem_data(problem).path("path", system["path"]))
    content = [system, problem_data(problem).model, problem_data(problem).solver.get("tol", 1e-6)]
    return "p" + hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:12]


def _write(path: Path, key: str, rows: dict[float, Point]) -> None:
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, [key, *_COLUMNS])
        writer.writeheader()
        writer.writerows(rows[value] for value in sorted(rows))


def _solve_point(task: tuple[Problem, str]) -> Point:
    problem, digest = task
    last = getattr(_worker, "result", None) if getattr(_worker, "digest", None) == digest else None
    try:
        system = problem.with_values().system  # A copy, so that the list of tasks does not keep every system.
        model = last.model.with_system(system) if last else Model(system, **problem_data(problem).model_options())
        result = model.solve(**problem_data(problem).solver_options(), start=last)
    except Exception as error:  # One point's failure must not end the scan.
        return _failure(error)
    _worker.digest, _worker.result = digest, result
    names = ("energy", "lower_bound", "status", "solver", "iterations")
    return {name: getattr(result, name) for name in names} | {"seconds": round(result.seconds, 3)}


def _failure(error: BaseException) -> Point:
    cause = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return {"status": "error", "message": " ".join(f"{cause}{error}".split())}


def _on_cluster(tasks: list[tuple[Problem, str]], scheduler: str) -> Iterator[tuple[int, Point]]:
    distributed = require("distributed", "cluster", "a scan on a cluster")
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        places = {client.submit(_solve_point, task, pure=False): at for at, task in enumerate(tasks)}
        for future in distributed.as_completed(places, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # The point killed every worker that tried it, or was cancelled.
                outcome = _failure(error)
            yield places[future], outcome
