"""Reproduce the tables and curves of B. Verstichel's thesis, and fail on a disagreement.

    python -m validation.reproduce [--tier quick|full] [--output FOLDER]

The folder gets report.md, curves.png, and outcomes.jsonl with a line for each finished calculation. With --resume, or
in the tiers full and all, a calculation that is there already is not repeated.
"""

import argparse
import json
import sys
import time
from collections import Counter
from itertools import groupby
from pathlib import Path

from validation import thesis_jobs
from validation.thesis_rows import TIERS, Job, Row, rows

AGREES, NOT_RUN, DISAGREES = "agrees", "not run", "DISAGREES"


def load(path: Path) -> dict[Job, dict]:
    outcomes = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue  # The line that a kill cut short.
        outcomes[tuple(record["job"])] = record["outcome"]
    return outcomes


def run(jobs: list[Job], outcomes: dict[Job, dict], path: Path) -> None:
    for job in jobs:
        if outcomes.get(job, {}).get("status") == "optimal":
            continue
        started = time.process_time()
        outcomes[job] = getattr(thesis_jobs, job[0])(*job[1:]) | {"seconds": round(time.process_time() - started, 1)}
        with path.open("a") as file:
            file.write("\n" + json.dumps({"job": job, "outcome": outcomes[job]}))
        print(*job, outcomes[job]["status"], f"{outcomes[job]['seconds']} s", file=sys.stderr, flush=True)


def judge(row: Row, outcomes: dict[Job, dict]) -> tuple[str, str, str]:
    """The computed value, its difference from the published one, and the verdict."""
    if any(job not in outcomes for job in row.jobs):
        return "", "", NOT_RUN
    found = [outcomes[job] for job in row.jobs]
    if unfinished := {outcome["status"] for outcome in found} - {"optimal"}:
        return ", ".join(unfinished), "", DISAGREES
    computed = row.compute(*found)
    if isinstance(computed, bool):
        return "yes" if computed else "no", "", AGREES if computed else DISAGREES
    difference = computed - float(row.published)
    verdict = AGREES
    if not row.allowed[0] <= difference <= row.allowed[1]:
        verdict = row.excuse if row.confirm and row.confirm(computed, *found) else DISAGREES
    return f"{computed:.{len(row.published.partition('.')[2]) + 2}f}", f"{difference:+.1e}", verdict


def report(outcomes: dict[Job, dict]) -> tuple[str, Counter]:
    tables, summary, total = [], ["| table | outcome |", "|---|---|"], Counter()
    for table, members in groupby(rows(), key=lambda row: row.table):
        judged = [(row, *judge(row, outcomes)) for row in members]
        counts = Counter(verdict for *_, verdict in judged)
        total += counts
        summary.append(f"| {table} | {', '.join(f'{count} {verdict}' for verdict, count in counts.items())} |")
        tables += ["", f"## {table}", "", "| case | published | computed | difference | verdict |", "|---" * 5 + "|"]
        tables += [f"| {row.case} | {row.published} | {' | '.join(cells)} |" for row, *cells in judged]
    return "\n".join(["# The thesis, reproduced", "", *summary, *tables, ""]), total


def draw_curves(outcomes: dict[Job, dict], path: Path) -> None:
    from matplotlib.figure import Figure

    cases = sorted({job[1:4] for job in outcomes if job[0] == "ring" and job[3] == 100 and 10 <= job[1] <= 20})
    if not cases:
        return
    figure = Figure(figsize=(10, 2.4 * len(cases)), layout="constrained")
    for axes, case in zip(figure.subplots(len(cases), 3, squeeze=False), cases, strict=True):
        for axis, curve in zip(axes, ("momentum", "charge", "spin"), strict=True):
            for job, outcome in outcomes.items():
                if job[:4] == ("ring", *case):
                    # The charge curve at k = 0 only counts the particles.
                    points = [(2 * n / case[0], value) for n, value in enumerate(outcome[curve])][curve == "charge" :]
                    axis.plot(*zip(*points, strict=True), marker=".", label=job[4])
            axis.set(xlabel=r"$k/\pi$", title="{}: L = {}, N = {}, U = {}".format(curve, *case))
        axes[0].legend(fontsize="small")
    figure.savefig(path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tier", choices=TIERS, default="quick", help="each includes those before it")
    parser.add_argument("--only", default="", help="run only the rows whose table or case has this text")
    parser.add_argument("--output", type=Path, default=Path("build/thesis"))
    parser.add_argument("--resume", action="store_true")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    path, depth = arguments.output / "outcomes.jsonl", TIERS.index(arguments.tier)
    outcomes = load(path) if arguments.resume or arguments.tier in ("full", "all") else {}
    chosen = [row for row in rows() if TIERS.index(row.tier) <= depth and arguments.only in f"{row.table} {row.case}"]
    if not chosen:
        parser.error(f"no row of the tier {arguments.tier} has {arguments.only!r}")
    run([job for row in sorted(chosen, key=lambda row: TIERS.index(row.tier)) for job in row.jobs], outcomes, path)

    text, total = report(outcomes)
    (arguments.output / "report.md").write_text(text)
    draw_curves(outcomes, arguments.output / "curves.png")
    print(text.partition("\n## ")[0])
    print(*(line for line in text.splitlines() if line.endswith(f"| {DISAGREES} |")), sep="\n", end="")
    print(f"\n{', '.join(f'{count} {verdict}' for verdict, count in total.items())}; see {arguments.output}/report.md")
    return int(total[DISAGREES] > 0)


if __name__ == "__main__":
    sys.exit(main())
