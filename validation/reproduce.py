"""Compare with the tables and curves of B. Verstichel's thesis, and count the rows that agree, differ and are not run.

    python -m validation.reproduce [--tier quick|full|all] [--independent] [--record] [--output FOLDER]

The exit code is 1 if a row departs from the record in validation/data, or an energy from the independent model's.
The folder gets report.md, curves.png, and outcomes.jsonl with a line for each finished calculation.
"""

import argparse
import sys
from pathlib import Path

import rdmcvx
from validation import independent, judge, outcomes, report, thesis_jobs
from validation.judge import INDEPENDENT, Row
from validation.outcomes import Job, Outcomes
from validation.thesis_rows import TIERS, independent_jobs, rows

RECORD = outcomes.DATA / "thesis_outcomes.jsonl"


def calculate(job: Job) -> dict:
    if job[0] == INDEPENDENT:
        return getattr(independent, job[1])(*job[2:])
    return getattr(thesis_jobs, job[0])(*job[1:])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tier", choices=TIERS, default="quick", help="each includes those before it")
    parser.add_argument("--only", default="", help="run only the rows whose table or case has this text")
    parser.add_argument("--independent", action="store_true", help="run the independent model instead of rdmcvx")
    parser.add_argument("--output", type=Path, default=Path("build/thesis"))
    parser.add_argument("--resume", action="store_true", help="reuse outcomes of the same code; full and all always do")
    accept = parser.add_mutually_exclusive_group()
    accept.add_argument("--record", action="store_true", help="accept the outcomes, and rewrite the counts in the docs")
    accept.add_argument("--record-from", type=Path, metavar="FILE", help="run nothing, and accept an outcomes.jsonl")
    return parser


def _run(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> Outcomes:
    tiers = TIERS[: TIERS.index(arguments.tier) + 1]
    chosen = [
        row for tier in tiers for row in rows() if row.tier == tier and arguments.only in f"{row.table} {row.case}"
    ]
    jobs = [job for row in chosen for job in (independent_jobs(row) if arguments.independent else row.jobs)]
    if not jobs:
        reach = " within the independent model's reach" if arguments.independent else ""
        parser.error(f"no row of the tier {arguments.tier}{reach} has {arguments.only!r}")
    ours = outcomes.stamp(Path(rdmcvx.__file__).parent, Path(thesis_jobs.__file__))
    theirs = outcomes.stamp(Path(independent.__file__).parent)

    def stamp_of(job: Job) -> outcomes.Stamp:
        return theirs if job[0] == INDEPENDENT else ours

    if arguments.record and stamp_of(jobs[0]).commit == outcomes.UNCOMMITTED:
        parser.error("--record names the commit of each outcome, so commit the code first")
    log = arguments.output / "outcomes.jsonl"
    done = outcomes.resume(log, stamp_of) if arguments.resume or "full" in tiers else {}
    return done | outcomes.run([job for job in dict.fromkeys(jobs) if job not in done], calculate, stamp_of, log)


def _take_in(parser: argparse.ArgumentParser, path: Path) -> Outcomes:
    found = dict(outcomes.read_log(path)) if path.is_file() else {}
    if not found:
        parser.error(f"{path} has no stamped outcomes")
    known = {job for row in rows() for job in (*row.jobs, *independent_jobs(row))}
    unknown = [job for job in found if job not in known]
    if unknown:
        parser.error(f"no row uses the calculation `{judge.name(unknown[0])}` of {path}")
    return found


def _record(all_rows: list[Row], computed: Outcomes) -> None:
    changes = judge.failures(all_rows, computed, outcomes.read_record(RECORD))
    recorded = outcomes.record(RECORD, computed)
    for page, texts in report.passages(all_rows, recorded).items():
        outcomes.write_whole(outcomes.ROOT / page, report.with_passages(page, texts))
    remaining = judge.failures(all_rows, computed, recorded)
    for change in changes:
        if change not in remaining:
            print(f"accepted: {change}")


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    arguments.output.mkdir(parents=True, exist_ok=True)
    all_rows = rows()
    computed = _take_in(parser, arguments.record_from) if arguments.record_from else _run(parser, arguments)
    if arguments.record or arguments.record_from:
        _record(all_rows, computed)
    recorded = outcomes.read_record(RECORD)
    failures = judge.failures(all_rows, computed, recorded)
    if arguments.record_from:
        computed = {}  # They are recorded now, and this run made none of them.

    (arguments.output / "report.md").write_text(report.report(all_rows, computed, recorded, failures))
    report.draw_curves(computed, arguments.output / "curves.png")
    print(report.summary(all_rows, computed, recorded))
    print(
        f"\nAgainst the independent model, with the record: {report.independent_counts(all_rows, recorded | computed)}"
    )
    for failure in failures:
        print(f"FAILED: {failure}")
    print(f"{len(failures)} failures; see {arguments.output / 'report.md'}")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
