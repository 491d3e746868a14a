"""Outcomes of calculations, each stamped with the code that made it, and the files that hold them.

A file has one line of JSON for each calculation: its `job`, its `outcome`, the digest of its `code`, and the `commit`.
"""

import hashlib
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[1]
DATA = ROOT / "validation" / "data"
LIBRARIES = ("numpy", "scipy", "pyscf")
UNCOMMITTED = "uncommitted"

# The name of a calculation, and its arguments.
Job = tuple
# Each outcome has at least an "energy", a "status", and the "code" and "commit" of its stamp.
Outcomes = dict[Job, dict]


@dataclass(frozen=True)
class Stamp:
    """The digest of some code, and the commit that holds that code, or UNCOMMITTED."""

    code: str
    commit: str


def stamp(*sources: Path) -> Stamp:
    """The stamp of these Python files and folders, with the versions of the numerical libraries."""
    digest = hashlib.sha256(repr([version(library) for library in LIBRARIES]).encode())
    for source in sources:
        for path in sorted(source.rglob("*.py")) if source.is_dir() else [source]:
            digest.update(repr((path.relative_to(source.parent).as_posix(), path.read_bytes())).encode())
    return Stamp(digest.hexdigest()[:16], _commit(sources))


def _commit(sources: tuple[Path, ...]) -> str:
    def git(*arguments: str | Path) -> str:
        command = ["git", "-C", sources[0].parent, *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        git("ls-files", "--error-unmatch", *sources)
        return UNCOMMITTED if git("status", "--porcelain", *sources) else git("rev-parse", "--short=7", "HEAD")
    except (OSError, subprocess.CalledProcessError):
        return UNCOMMITTED


def _line(job: Job, outcome: dict) -> str:
    numbers = {name: value for name, value in outcome.items() if name not in ("commit", "code")}
    return json.dumps({"job": job, "commit": outcome["commit"], "code": outcome["code"], "outcome": numbers})


def _parse(line: str) -> tuple[Job, dict]:
    entry = json.loads(line)
    return tuple(entry["job"]), entry["outcome"] | {"commit": entry["commit"], "code": entry["code"]}


def read_record(path: Path) -> Outcomes:
    """Committed outcomes. A damaged line is an error, since it would let its row go unchecked."""
    return dict(map(_parse, path.read_text().splitlines()))


def read_log(path: Path) -> list[tuple[Job, dict]]:
    """What runs appended to `path`, without lines that a kill cut short or that have no stamp."""
    entries = []
    for line in path.read_text().splitlines():
        try:
            entries.append(_parse(line))
        except (json.JSONDecodeError, KeyError):
            continue
    return entries


def resume(path: Path, stamp_of: Callable[[Job], Stamp]) -> Outcomes:
    """The optimal outcomes in the log `path` that today's code made."""
    return {
        job: outcome | {"commit": stamp_of(job).commit}
        for job, outcome in (read_log(path) if path.exists() else [])
        if outcome["code"] == stamp_of(job).code and outcome["status"] == "optimal"
    }


def run(jobs: Iterable[Job], calculate: Callable[[Job], dict], stamp_of: Callable[[Job], Stamp], log: Path) -> Outcomes:
    """Calculates each job, and appends its outcome to `log` at once."""
    outcomes = {}
    for job in jobs:
        started = time.process_time()
        outcome = calculate(job) | vars(stamp_of(job))
        outcome["seconds"] = round(time.process_time() - started, 1)
        with log.open("a") as file:
            # The newline comes first, to end a line that a kill cut short.
            file.write("\n" + _line(job, outcome))
        print(*job, outcome["status"], f"{outcome['seconds']} s", file=sys.stderr, flush=True)
        outcomes[job] = outcome
    return outcomes


def write_whole(path: Path, text: str) -> None:
    """Replaces the file in one step, so that a kill leaves the old or the new one."""
    partial = path.with_name(path.name + ".partial")
    partial.write_text(text)
    partial.replace(path)


def record(path: Path, outcomes: Outcomes) -> Outcomes:
    """Puts the optimal `outcomes` into the record at `path`, and returns the whole record."""
    if any(outcome["commit"] == UNCOMMITTED for outcome in outcomes.values()):
        raise SystemExit("Nothing was recorded: commit the code first, so that each outcome can name its commit.")
    whole = read_record(path) | {job: outcome for job, outcome in outcomes.items() if outcome["status"] == "optimal"}
    write_whole(path, "".join(sorted(_line(job, outcome) + "\n" for job, outcome in whole.items())))
    return whole
