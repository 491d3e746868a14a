"""The one rule by which a row agrees with a publication, and what makes a run fail."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from validation.independent import SHARE_OF_TOLERANCE
from validation.outcomes import Job, Outcomes
from validation.thesis_jobs import tolerance

AGREE = "agree"
DIFFER = "differ"
NOT_RUN = "not run"

# Put before a job, this names the same calculation by the independent model.
INDEPENDENT = "independent"


def energy(outcome: dict, *_: dict) -> float:
    return outcome["energy"]


@dataclass(frozen=True)
class Row:
    """A published number or statement, and how to compute ours.

    Attributes:
        table: The heading that the row is counted under.
        case: Its name there.
        published: The number as printed, or the statement.
        tier: The first tier that runs it.
        jobs: Its calculations.
        compute: Our value, from the outcomes of `jobs`.
        solver_error: The solver's tolerance, in the units of the value.
        holds: For a statement, whether our value makes it true.
        observables: What `compute` reads in the outcomes beside the energy.
    """

    table: str
    case: str
    published: str
    tier: str
    jobs: tuple[Job, ...]
    compute: Callable[..., float] = energy
    solver_error: float = 0.0
    holds: Callable[[float], bool] | None = None
    observables: tuple[str, ...] = ()

    @property
    def decimals(self) -> int:
        return len(self.published.partition(".")[2])


@dataclass(frozen=True)
class Finding:
    """A row's verdict, with our value if there is one and, for a published number, ours minus that."""

    verdict: str
    value: float | None = None
    difference: float | None = None


def judge(row: Row, outcomes: Outcomes) -> Finding:
    """A number agrees within half a unit of its last printed digit plus the solver's tolerance, a statement if true."""
    if any(job not in outcomes for job in row.jobs):
        return Finding(NOT_RUN)
    found = [outcomes[job] for job in row.jobs]
    if any(outcome["status"] != "optimal" for outcome in found):
        return Finding(DIFFER)
    value = row.compute(*found)
    if row.holds:
        return Finding(AGREE if row.holds(value) else DIFFER, value)
    difference = value - float(row.published)
    agrees = abs(difference) <= 0.5 * 10.0**-row.decimals + row.solver_error
    return Finding(AGREE if agrees else DIFFER, value, difference)


def count(rows: Iterable[Row], outcomes: Outcomes) -> dict[str, int]:
    verdicts = Counter(judge(row, outcomes).verdict for row in rows)
    return {verdict: verdicts[verdict] for verdict in (AGREE, DIFFER, NOT_RUN)}


def name(job: Job) -> str:
    return " ".join(map(str, job))


def _moves(row: Row, computed: Outcomes, recorded: Outcomes) -> Iterator[str]:
    for job in row.jobs:
        # At a minimum, the error of the energy goes as the square of an observable's.
        limits = {"energy": tolerance(job)} | dict.fromkeys(row.observables, sqrt(tolerance(job)))
        for quantity, limit in limits.items():
            moved = np.abs(np.subtract(computed[job][quantity], recorded[job][quantity])).max()
            if not moved <= limit:
                yield f"{quantity} of `{name(job)}` is {moved:.1e} from its record, and {limit:.1e} is allowed"


def _faults(row: Row, computed: Outcomes, recorded: Outcomes) -> Iterator[str]:
    now = judge(row, computed)
    before = judge(row, recorded)
    if now.verdict == NOT_RUN:
        return
    if now.value is None:
        yield "a calculation did not reach the status optimal"
    elif before.verdict == DIFFER:
        yield from _moves(row, computed, recorded)
        if row.holds and now.verdict == AGREE:
            yield "holds, but is recorded as differing"
    elif now.verdict == DIFFER:
        yield "no longer agrees" if before.verdict == AGREE else "differs, and has no record"


def independent_pairs(outcomes: Outcomes) -> list[tuple[Job, float, bool]]:
    """Each job that both programs have done, with our energy minus the independent one, and whether they agree."""
    pairs = []
    for job, ours in outcomes.items():
        theirs = outcomes.get((INDEPENDENT, *job))
        if theirs:
            difference = ours["energy"] - theirs["energy"]
            pairs.append((job, difference, abs(difference) <= (1 + SHARE_OF_TOLERANCE) * tolerance(job)))
    return pairs


def failures(rows: Iterable[Row], computed: Outcomes, recorded: Outcomes) -> list[str]:
    """Why a run fails. To differ from the publication exactly as recorded is no failure."""
    found = [f"{row.table}, {row.case}: {fault}" for row in rows for fault in _faults(row, computed, recorded)]
    for job, outcome in computed.items():
        if job[0] == INDEPENDENT and outcome["status"] != "optimal":
            found.append(f"`{name(job)}` ended as {outcome['status']}")
    for job, difference, agrees in independent_pairs(recorded | computed):
        if not agrees:
            found.append(f"`{name(job)}` is {difference:+.1e} from the independent model")
    return found
