"""The committed outcomes, and the pages that quote them."""

import re

import pytest

from validation import casscf, judge, outcomes, report, reproduce, thesis_rows

ROWS = thesis_rows.rows()
RECORDED = outcomes.read_record(reproduce.RECORD)


@pytest.mark.parametrize("page", ["README.md", "docs/validation.md"])
def test_the_pages_give_the_counts_of_the_record(page):
    assert (outcomes.ROOT / page).read_text() == report.with_passages(page, report.passages(ROWS, RECORDED)[page])


def test_the_page_gives_the_recorded_casscf_energies():
    assert casscf.energies(outcomes.read_record(casscf.RECORD)) in (outcomes.ROOT / "docs/validation.md").read_text()


def test_each_outcome_is_optimal_belongs_to_a_row_and_names_its_commit():
    assert set(RECORDED) <= {job for row in ROWS for job in (*row.jobs, *thesis_rows.independent_jobs(row))}
    assert {outcome["status"] for outcome in RECORDED.values()} == {"optimal"}
    assert all(re.fullmatch("[0-9a-f]{7,}", outcome["commit"]) for outcome in RECORDED.values())


def test_the_independent_model_confirms_the_record():
    assert judge.independent_pairs(RECORDED)
    assert judge.failures(ROWS, {}, RECORDED) == []


@pytest.mark.parametrize(
    ("job", "optimum", "uncertainty"),
    [
        (("atom", "Ne", "cc-pVDZ", 13, "ensemble", 1e-6), -239.97197624, 1e-8),
        (("atom", "Ne", "cc-pVDZ", 20, "ensemble", 1e-6), -638.42987632, 1e-8),
        (("ring", 6, 5, 1000, "P,Q,G,T1,T2", "free", 1e-4), -2.03127787, 1e-5),
        (("ring", 10, 9, 50, "P,Q,G", "free", 1e-4), -4.88583858, 2e-7),
    ],
)
def test_the_independent_model_reproduces_a_third_program(job, optimum, uncertainty):
    """The optima are from the separate implementation behind tests/reference."""
    assert abs(RECORDED[judge.INDEPENDENT, *job]["energy"] - optimum) <= uncertainty + job[-1] / 10
