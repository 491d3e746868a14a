"""Runs, resumption and recording, on a copy of the record and the pages."""

import shutil
import subprocess

import pytest

from validation import outcomes, report, reproduce, thesis_jobs
from validation.outcomes import Stamp

JOB = ("atom", "Ne", "cc-pVDZ", 13, "ensemble", 1e-6)
OPTIMUM = -239.97197624


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the row of JOB with a given energy and code, and gives the exit code and whether it was calculated."""
    (tmp_path / "docs").mkdir()
    for page in ("README.md", "docs/validation.md"):
        shutil.copy(outcomes.ROOT / page, tmp_path / page)
    (tmp_path / "record.jsonl").touch()
    monkeypatch.setattr(reproduce, "RECORD", tmp_path / "record.jsonl")
    monkeypatch.setattr(outcomes, "ROOT", tmp_path)
    monkeypatch.setattr(report, "ROOT", tmp_path)
    monkeypatch.setattr(report, "draw_curves", lambda *_: None)

    def run(energy, *options, code="first", commit="abcdef0", status="optimal"):
        calls = []
        monkeypatch.setattr(outcomes, "stamp", lambda *_: Stamp(code, commit))
        monkeypatch.setattr(thesis_jobs, "atom", lambda *job: calls.append(job) or {"energy": energy, "status": status})
        return reproduce.main(["--only", "Ne, cc-pVDZ Z = 13", "--output", str(tmp_path), *options]), bool(calls)

    return run


def test_a_differing_row_passes_only_at_its_record(run, tmp_path, capsys):
    assert run(OPTIMUM) == (1, True)
    assert run(OPTIMUM, "--record") == (0, True)
    assert "accepted: Ne, cc-pVDZ, Z = 13: differs" in capsys.readouterr().out
    assert outcomes.read_record(reproduce.RECORD)[JOB]["commit"] == "abcdef0"
    assert "**0 agree, 1 differ, " in (tmp_path / "README.md").read_text()
    assert run(OPTIMUM) == (0, True)
    assert run(OPTIMUM - 1e-5) == (1, True)
    line = "| Z = 13 | -239.97194 | -239.9719862 | -4.6e-05 | differ | -239.9719762 | -3.6e-05 | differ | abcdef0 |"
    assert line in (tmp_path / "report.md").read_text()


def test_only_the_same_code_is_resumed(run, tmp_path):
    run(OPTIMUM, "--record")
    with (tmp_path / "outcomes.jsonl").open("a") as log:
        log.write('\n{"job": ["atom", "Ne"], "outcome": {}}\n{"job": ["at')
    assert run(OPTIMUM - 1e-5, "--resume") == (0, False)
    assert run(OPTIMUM - 1e-5, "--resume", code="second") == (1, True)
    assert run(OPTIMUM, "--resume", code="second") == (1, False)


def test_unfinished_or_uncommitted_work_is_not_recorded(run, tmp_path):
    assert run(OPTIMUM, "--record", status="inaccurate") == (1, True)
    with pytest.raises(SystemExit):
        run(OPTIMUM, "--record", commit=outcomes.UNCOMMITTED)
    run(OPTIMUM, commit=outcomes.UNCOMMITTED)
    with pytest.raises(SystemExit, match="commit the code first"):
        run(OPTIMUM, "--record-from", str(tmp_path / "outcomes.jsonl"))
    assert outcomes.read_record(reproduce.RECORD) == {}


def test_outcomes_from_elsewhere_keep_their_commit(run, tmp_path):
    run(OPTIMUM, commit="1234567")
    assert run(0.0, "--record-from", str(tmp_path / "outcomes.jsonl")) == (0, False)
    assert outcomes.read_record(reproduce.RECORD)[JOB]["commit"] == "1234567"
    assert "| Z = 13 | -239.97194 |  |  | not run | -239.9719762 |" in (tmp_path / "report.md").read_text()


def test_the_stamp_follows_the_source(tmp_path):
    def git(*arguments):
        command = ["git", "-C", tmp_path, "-c", "user.name=test", "-c", "user.email=test@example.org", *arguments]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    module = tmp_path / "package/inner/module.py"
    module.parent.mkdir(parents=True)
    module.write_text("x = 1")
    git("init")
    git("add", ".")
    git("commit", "--no-gpg-sign", "-m", "Start")
    before = outcomes.stamp(tmp_path / "package")
    assert before.commit == git("rev-parse", "HEAD")[:7]
    module.write_text("x = 2")
    after = outcomes.stamp(tmp_path / "package")
    assert after.code != before.code
    assert after.commit == outcomes.UNCOMMITTED
