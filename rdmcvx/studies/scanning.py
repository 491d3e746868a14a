"""One problem at many values of a key, written to CSV as it goes."""

from __future__ import annotations

import logging
import numbers
from collections.abc import Callable, Iterable
from functools import partial

from rdmcvx import sdp
from rdmcvx.errors import InputError, finite_number, warn
from rdmcvx.formats import PathLike, Problem, check_writable, molecule_at, problem_data
from rdmcvx.studies.scan_cluster import solve_on_cluster
from rdmcvx.studies.scan_file import (
    FINISHED,
    Row,
    new_row,
    parse_problem_cell,
    plain_number,
    problem_cell,
    problem_digest,
    read_scan,
    stopped_early,
    write_scan,
)
from rdmcvx.studies.scan_points import Point, forget_last_solve, solve_point
from rdmcvx.systems import starting_value

_log = logging.getLogger(__name__)

_ACTIVE_SPACE_KEYS = ("frozen_core", "active_orbitals", "active_electrons")


def scan(
    problem: Problem,
    key: str,
    values: Iterable[float],
    output: PathLike,
    *,
    scheduler: str | None = None,
    callback: Callable[[Row], object] | None = None,
) -> list[Row]:
    """Solve a problem at many values of one key. Each point starts from the last.

    The file is complete after every point. Points that it has finished already are not solved again. One that
    stops early twice keeps the row with the higher bound. A point that fails gets the status "error" and a message,
    and the scan goes on.

    A scan of a molecule over "r" chooses the mean field's state and the active space at the problem's own `r`, and
    follows both from there.

    Args:
        problem: A problem from `load_problem`. Its `with_values(conditions=...)` takes conditions of your own.
        key: A numeric key of its table [system], such as "U", "electrons", "r" or "Z".
        values: The values of that key.
        output: The CSV file to write, or to resume.
        scheduler: The address of a Dask scheduler to send the points to. By default they are solved here.
        callback: Called with the file's row for each point, once that is solved.

    Returns:
        The file's rows for these values, in their order, as dictionaries by column name. After Ctrl-C, the points that
        had not started are missing.

    Raises:
        InputError: If the key is not one of [system], the file holds another scan, or no scheduler answers or it is
            lost.

    Warns:
        UserWarning: Once for each different warning, `note` or `conflict` of the points solved, since the file has none
            of them. Also when the scan waits because the scheduler has no workers.

    Example:
        >>> import pathlib, tempfile
        >>> import rdmcvx as rc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "dimer.toml")
        ...     _ = path.write_text("system = {kind = 'hubbard', shape = [2], electrons = 2, U = 0}")
        ...     rows = rc.scan(rc.load_problem(path), "U", [0, 3], path.with_suffix(".csv"))
        >>> [(row["U"], round(row["energy"], 4)) for row in rows]
        [(0, -2.0), (3, -1.0)]
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"a scan takes a problem from load_problem, not {type(problem).__name__}: "
            "problem.with_values(conditions=...) gives it conditions of your own"
        )
    distinct = _distinct_values(key, values)
    first_point = problem.with_values(**{key: distinct[0]})
    digest = _checked_digest(first_point, key)
    rows = _stored_rows(output, key, digest, problem_digest(problem_data(first_point), key, as_printed=True))
    waiting = [value for value in distinct if value not in rows or rows[value]["status"] not in FINISHED]
    _log.info("scanning %s: %d of %d points to solve", key, len(waiting), len(distinct))

    start = _start_of_orbitals(problem, distinct, rows) if key == "r" and waiting else None
    points = [Point(value, problem.with_values(**{key: value}), digest, start) for value in waiting]
    remarks_given = {""}
    try:
        for solved in solve_on_cluster(points, scheduler) if scheduler else map(solve_point, points):
            row = new_row(key, solved.value, solved.cells, problem_cell(digest, start))
            rows[solved.value] = _better_row(row, rows.get(solved.value))
            write_scan(output, key, rows.values())
            if callback:
                callback(rows[solved.value])
            for remark in solved.remarks:
                if remark not in remarks_given:
                    remarks_given.add(remark)
                    warn(f"{remark} (first at {key} = {solved.value}; the CSV file does not record this)")
            if row["status"] == sdp.Status.INTERRUPTED or sdp.seconds_left() <= 0:
                break
    finally:
        forget_last_solve()
    return [rows[value] for value in distinct if value in rows]


def _better_row(new: Row, stored: Row | None) -> Row:
    """The row to keep. A short run must not replace the bound of a long one."""
    if stored and stopped_early(stored) and stopped_early(new) and stored["lower_bound"] > new["lower_bound"]:
        return stored
    return new


def _distinct_values(key: str, values: Iterable[float]) -> list[float]:
    checked = [plain_number(finite_number(key, value)) for value in values]
    if not checked:
        raise InputError("a scan needs at least one value")
    return list(dict.fromkeys(checked))


def _checked_digest(first_point: Problem, key: str) -> str:
    """The digest of a problem that can be scanned over the key."""
    data = problem_data(first_point)
    if key not in data.system:
        raise InputError(f"a scan varies a key of [system], such as U, electrons, r or Z, and not {key!r}")
    if "checkpoint" in data.solver:
        raise InputError("a scan resumes from its CSV file, and cannot use a checkpoint")
    return problem_digest(data, key)


def _start_of_orbitals(problem: Problem, values: list[float], stored: dict[float, Row]) -> float | None:
    """The r from which a molecule's orbitals are followed, or None if its energy does not depend on them."""
    data = problem_data(problem)
    has_active_space = any(data.system.get(key) is not None for key in _ACTIVE_SPACE_KEYS)
    orbitals = data.system.get("orbitals", "hartree-fock")
    if not has_active_space or not isinstance(orbitals, str) or orbitals == "lowdin":
        return None
    starts = [parse_problem_cell(row["problem"])[1] for row in stored.values() if row["status"] in FINISHED]
    if None in starts:
        warn(
            "the file has points from a release that chose the active space anew at each, so they may not lie on the "
            "same curve as the new ones: remove the file to solve them again"
        )
    for start in starts:
        if start is not None:
            return start
    own = data.system.get("r")
    preferred = float(own) if isinstance(own, numbers.Real) else None
    return float(starting_value(partial(molecule_at, data), preferred, values))


def _stored_rows(output: PathLike, key: str, digest: str, digest_as_printed: str) -> dict[float, Row]:
    """The rows that an earlier run of this scan has left, by their value of the key."""
    path = check_writable(output)
    if not path.exists() or path.stat().st_size == 0:
        return {}
    stored = read_scan(path)
    other_digests = {parse_problem_cell(row["problem"])[0] for row in stored.rows} - {digest}
    if stored.key != key or other_digests - {digest_as_printed}:
        raise InputError(f"{output} holds a scan of another problem or tolerance: remove it or name another file")
    if other_digests:
        warn(
            f"{output} has points that do not record the problem's arrays, orbits or limits of auxiliary scalars: "
            "remove the file if those have changed"
        )
    return {row[key]: row for row in stored.rows}
