"""The report of a run, its figure, and the counts that README.md and docs/validation.md take from the record."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from validation.judge import DIFFER, INDEPENDENT, Row, count, independent_pairs, judge, name
from validation.outcomes import ROOT, Outcomes
from validation.thesis_rows import HARTREE_FOCK, independent_jobs


def table(heads: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return f"| {' | '.join(map(str, cells))} |"

    return "\n".join([line(heads), "|---" * len(heads) + "|", *map(line, lines)])


def counts(rows: list[Row], outcomes: Outcomes) -> str:
    return ", ".join(f"{number} {verdict}" for verdict, number in count(rows, outcomes).items())


def _by_table(rows: list[Row]) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {}
    for row in rows:
        tables.setdefault(row.table, []).append(row)
    return tables


def _cells(row: Row, outcomes: Outcomes) -> tuple[str, str, str]:
    """Our value, its difference from the published one, and the verdict."""
    finding = judge(row, outcomes)
    if finding.value is None:
        return "", "", finding.verdict
    if finding.difference is None:
        return f"{finding.value:.3g}", "", finding.verdict
    return f"{finding.value:.{row.decimals + 2}f}", f"{finding.difference:+.1e}", finding.verdict


def _commits(jobs: Iterable[tuple], outcomes: Outcomes) -> str:
    return ", ".join(sorted({outcomes[job]["commit"] for job in jobs if job in outcomes}))


def summary(rows: list[Row], computed: Outcomes, recorded: Outcomes) -> str:
    """The three counts of each table and of all, for this run and for the record."""
    tables = _by_table(rows) | {"all": rows}
    lines = [(title, counts(members, computed), counts(members, recorded)) for title, members in tables.items()]
    return table(("table", "this run", "recorded"), lines)


def independent_counts(rows: list[Row], outcomes: Outcomes) -> str:
    """The three counts for the calculations that the independent model can repeat."""
    wanted = {job for row in rows for job in independent_jobs(row)}
    verdicts = [agrees for job, _, agrees in independent_pairs(outcomes) if (INDEPENDENT, *job) in wanted]
    return f"{sum(verdicts)} agree, {len(verdicts) - sum(verdicts)} differ, {len(wanted) - len(verdicts)} not run"


def _calculations(rows: list[Row], computed: Outcomes, recorded: Outcomes) -> str:
    latest = recorded | computed
    pairs = {
        job: (f"{difference:+.1e}", "agree" if agrees else "differ")
        for job, difference, agrees in independent_pairs(latest)
    }

    def cells(job: tuple) -> tuple[str, str]:
        if job not in latest:
            return "", ""
        source = "this run" if job in computed else f"recorded at {recorded[job]['commit']}"
        status = "" if latest[job]["status"] == "optimal" else f" ({latest[job]['status']})"
        return f"{latest[job]['energy']:.8f}{status}", source

    jobs = dict.fromkeys(job for row in rows for job in row.jobs)
    lines = [(name(job), *cells(job), *cells((INDEPENDENT, *job)), *pairs.get(job, ("", ""))) for job in jobs]
    return table(("calculation", "energy", "from", "independent", "from", "difference", "verdict"), lines)


def report(rows: list[Row], computed: Outcomes, recorded: Outcomes, failures: list[str]) -> str:
    parts = ["# The thesis, reproduced", summary(rows, computed, recorded)]
    parts += ["## Failures", "\n".join(f"- {failure}" for failure in failures) or "None."]
    heads = ("case", "published", "this run", "difference", "verdict", "recorded", "difference", "verdict", "commit")
    for title, members in _by_table(rows).items():
        lines = [
            (row.case, row.published, *_cells(row, computed), *_cells(row, recorded), _commits(row.jobs, recorded))
            for row in members
        ]
        parts += [f"## {title}", table(heads, lines)]
    parts += ["## Calculations, beside the independent model", _calculations(rows, computed, recorded)]
    return "\n\n".join(parts) + "\n"


def _range_of_differences(rows: list[Row], recorded: Outcomes) -> str:
    findings = [judge(row, recorded) for row in rows]
    sizes = sorted(found.difference for found in findings if found.verdict == DIFFER and found.difference is not None)
    return " to ".join(dict.fromkeys(f"{size:+.1e}" for size in sizes[:1] + sizes[-1:]))


def passages(rows: list[Row], recorded: Outcomes) -> dict[str, dict[str, str]]:
    """For each page, the passages that the record determines."""
    v2dm = [row for row in rows if row.table != HARTREE_FOCK]
    hartree_fock = [row for row in rows if row.table == HARTREE_FOCK]
    tables = [
        (
            title,
            *count(members, recorded).values(),
            _range_of_differences(members, recorded),
            _commits((job for row in members for job in row.jobs), recorded),
        )
        for title, members in _by_table(rows).items()
    ]
    tables.append(("all", *count(rows, recorded).values(), "", ""))
    statements = [(row.case, row.published, *_cells(row, recorded)[::2]) for row in rows if row.holds]
    supported = {job for job, _, agrees in independent_pairs(recorded) if agrees}
    differing = [row for row in rows if judge(row, recorded).verdict == DIFFER]
    backed = [row for row in differing if not row.holds and row.jobs[0] in supported]
    return {
        "README.md": {
            "counts": f"Of {len(rows)} numbers and statements from the thesis, **{counts(rows, recorded)}** "
            "([validation](docs/validation.md)).\n"
            f"{len(hartree_fock)} of them are Hartree-Fock energies, which test only the integrals; "
            f"the rest count {counts(v2dm, recorded)}."
        },
        "docs/validation.md": {
            "counts": table(
                ("table", "agree", "differ", "not run", "ours - published, where they differ", "commit"), tables
            ),
            "statements": table(("case", "statement (what is measured)", "ours", "verdict"), statements),
            "independent": f"Recorded calculations against that model: **{independent_counts(rows, recorded)}**.\n"
            f"It confirms our energy in {len(backed)} of the {len(differing)} rows that differ from the thesis.",
        },
    }


def with_passages(page: str, texts: dict[str, str]) -> str:
    """The text of a page, with each of `texts` put between the marks <!-- NAME --> and <!-- end -->."""
    content = (ROOT / page).read_text()
    for mark, text in texts.items():
        found = re.search(rf"<!-- {mark} -->(.*?)<!-- end -->", content, re.DOTALL)
        if not found:
            raise SystemExit(f"{page} has no passage from <!-- {mark} --> to <!-- end -->")
        content = f"{content[: found.start(1)]}\n\n{text}\n\n{content[found.end(1) :]}"
    return content


def draw_curves(outcomes: Outcomes, path: Path) -> None:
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
