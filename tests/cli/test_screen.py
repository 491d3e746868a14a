import json
import logging
import re
import sys

import pytest

import rdmcvx as rc
from rdmcvx.cli import main


@pytest.mark.parametrize(("flags", "levels"), [([], set()), (["--verbose"], {"INFO"}), (["-vv"], {"INFO", "DEBUG"})])
def test_the_log_goes_to_standard_error_at_the_level_asked_for(dimer, tmp_path, capsys, flags, levels):
    log = logging.getLogger("rdmcvx")
    before = log.level, list(log.handlers)
    assert main(["scan", dimer, "U=1,2", "-o", str(tmp_path / "scan.csv"), "--json", *flags]) == 0
    output = capsys.readouterr()
    assert set(re.findall(r"^ *[\d.]+ s (\w+) +rdmcvx\.", output.err, re.MULTILINE)) == levels
    assert len(json.loads(output.out)["points"]) == 2
    assert (log.level, log.handlers) == before


def test_the_library_is_silent_unless_asked():
    assert [type(handler) for handler in logging.getLogger("rdmcvx").handlers] == [logging.NullHandler]


def test_a_piped_table_is_plain_and_a_terminal_gets_the_same_words_ruled(run, dimer, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("FORCE_COLOR", "1")
    piped = run("inspect", dimer, "--symmetry", "none")
    assert piped == f"{rc.load_problem(dimer).with_values(symmetry='none').model.inspect()}\n"
    # Four spin orbitals make six pairs.
    assert "condition    blocks  largest      entries\nP                 1        6           21\n" in piped

    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    drawn = run("inspect", dimer, "--symmetry", "none")
    assert "\u2500" in drawn
    assert re.sub("\x1b\\[[0-9;]*m|\u2500", "", drawn).split() == piped.split()
