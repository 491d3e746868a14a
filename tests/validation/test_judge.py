"""The judging itself: what agrees, and that no change can pass unnoticed."""

import pytest

from validation import casscf, thesis_rows
from validation.judge import AGREE, DIFFER, INDEPENDENT, NOT_RUN, count, failures, judge

ROWS = thesis_rows.rows()


def find(table, case, published=""):
    (row,) = (row for row in ROWS if row.table.startswith(table) and row.case == case and published in row.published)
    return row


NEON = find("Ne, cc-pVDZ", "Z = 13")
PRINTED = -239.97194
OPTIMUM = -239.97197624


def found(row, energy, status="optimal", **more):
    return {job: {"energy": energy, "status": status, **more} for job in row.jobs}


@pytest.mark.parametrize(
    ("offset", "verdict"), [(5.9e-6, AGREE), (-5.9e-6, AGREE), (6.1e-6, DIFFER), (-6.1e-6, DIFFER), (-1e-4, DIFFER)]
)
def test_the_rule_is_the_printed_digits_plus_the_tolerance_on_both_sides(offset, verdict):
    assert judge(NEON, found(NEON, PRINTED + offset)).verdict == verdict


def test_zeros_that_the_thesis_leaves_out_count_as_digits():
    row = find("Si, cc-pVTZ", "Z = 18")
    assert judge(row, found(row, -521.58)).verdict == AGREE
    assert judge(row, found(row, -521.58001)).verdict == DIFFER


def test_there_are_three_counts():
    other = find("Ne, cc-pVDZ", "Z = 20")
    outcomes = found(NEON, PRINTED) | found(other, 0.0)
    assert count(ROWS, outcomes) == {AGREE: 1, DIFFER: 1, NOT_RUN: len(ROWS) - 2}


@pytest.mark.parametrize(
    ("computed", "recorded", "fault"),
    [
        (PRINTED, None, None),
        (PRINTED + 4e-6, PRINTED, None),
        (OPTIMUM - 0.9e-6, OPTIMUM, None),
        (OPTIMUM - 1.1e-6, OPTIMUM, "from its record"),
        (OPTIMUM - 1e-4, OPTIMUM, "from its record"),  # An over-relaxed model.
        (OPTIMUM + 1.1e-6, OPTIMUM, "from its record"),
        (PRINTED, OPTIMUM, "from its record"),
        (float("nan"), OPTIMUM, "from its record"),
        (OPTIMUM, PRINTED, "no longer agrees"),
        (OPTIMUM, None, "has no record"),
    ],
)
def test_what_fails_a_run(computed, recorded, fault):
    said = failures(ROWS, found(NEON, computed), found(NEON, recorded) if recorded else {})
    assert [fault in line for line in said] == ([True] if fault else [])


def test_a_right_number_without_the_status_optimal_fails():
    computed = found(NEON, PRINTED, status="inaccurate")
    assert judge(NEON, computed).verdict == DIFFER
    assert "optimal" in failures(ROWS, computed, found(NEON, PRINTED))[0]


@pytest.mark.parametrize(("offset", "fails"), [(1e-6, False), (1.2e-6, True), (-1.2e-6, True)])
def test_the_independent_model_fails_even_a_recorded_value(offset, fails):
    ours = found(NEON, OPTIMUM)
    theirs = {(INDEPENDENT, *NEON.jobs[0]): {"energy": OPTIMUM + offset, "status": "optimal"}}
    assert bool(failures(ROWS, ours, ours | theirs)) == fails
    assert bool(failures(ROWS, theirs, ours)) == fails


def test_a_peak_elsewhere_than_at_twice_the_fermi_momentum_differs_and_is_held():
    row = find("Momentum", "spin curve, L = 20, N = 12, U = 100", "2 kF")

    def peak_at(n):
        return found(row, -12.0, spin=[0.2 + 0.1 * (k == n) for k in range(11)])

    assert [n for n in range(11) if judge(row, peak_at(n)).verdict == AGREE] == [6]
    assert failures([row], peak_at(7), peak_at(7)) == []
    assert failures([row], peak_at(8), peak_at(7))
    assert failures([row], peak_at(6), peak_at(7))
    assert failures([row], peak_at(7), peak_at(6))


def test_curves_of_two_rings_are_compared_at_equal_momenta():
    row = find("Momentum", "momentum curve, L = 20, N = 12, U = 100", "L = 50")
    outcomes = {
        job: {"status": "optimal", "momentum": [n / job[1] for n in range(job[1] // 2 + 1)]} for job in row.jobs
    }
    assert judge(row, outcomes).value == pytest.approx(0)
    outcomes[row.jobs[1]]["momentum"][5] += 0.02
    assert judge(row, outcomes).verdict == DIFFER


def test_casscf_differs_within_the_published_gap_and_is_held():
    recorded = found(casscf.ROW, -109.091067)
    assert judge(casscf.ROW, recorded).verdict == DIFFER
    for job in casscf.JOBS:
        assert failures([casscf.ROW], recorded | {job: {"energy": -109.091077, "status": "optimal"}}, recorded)
