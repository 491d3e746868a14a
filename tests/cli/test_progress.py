import logging
import os
import signal
import sys
import threading
import time

import pytest

import rdmcvx as rc
from rdmcvx.cli import main
from rdmcvx.cli.screen import Screen

PATIENCE = 60  # seconds, after which a test that waits for the watcher fails


@pytest.fixture(autouse=True)
def quick_watcher(monkeypatch):
    monkeypatch.setattr("rdmcvx.cli.progress.TICK", 0.005)
    monkeypatch.setattr("rdmcvx.cli.progress.LEAST_GRACE", 1e6)  # It must never end the process that runs the tests.


def test_a_terminal_shows_the_iterations_and_then_erases_them(dimer, capsys, monkeypatch):
    shown = threading.Event()
    show_status = Screen.show_status
    solve = rc.Problem.solve

    def show_and_tell(screen, activity):
        show_status(screen, activity)
        if "bound" in activity:
            screen.say("a line [in brackets]")
            shown.set()

    def slow_solve(problem, callback):
        return solve(problem, callback=lambda step: callback(step) or not shown.wait(PATIENCE))

    monkeypatch.setattr(Screen, "show_status", show_and_tell)
    monkeypatch.setattr(rc.Problem, "solve", slow_solve)
    monkeypatch.setattr("rdmcvx.cli.progress.FIRST_STATUS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert main(["solve", dimer]) == 0
    output = capsys.readouterr()
    assert ", bound -" in output.err
    assert "a line [in brackets]\n" in output.err
    assert output.err.endswith("\x1b[2K")
    assert "\x1b" not in output.out


@pytest.mark.parametrize("handler", [signal.default_int_handler, signal.SIG_IGN], ids=["foreground", "background"])
def test_a_long_compilation_shows_progress_and_stops_at_the_total_limit(dimer, capsys, monkeypatch, handler):
    clock = [0]
    spoken = threading.Event()
    say = Screen.say

    def long_step(*_):
        logging.getLogger("rdmcvx.compiler").info("a long step")
        logging.getLogger("rdmcvx.compiler").debug("a detail")
        if handler is signal.SIG_IGN:
            os.kill(os.getpid(), signal.SIGINT)  # A real one is still ignored.
        clock[0] = 6
        assert spoken.wait(PATIENCE)
        clock[0] = 101
        for _ in range(100 * PATIENCE):
            time.sleep(0.01)
        pytest.fail("the step was not interrupted")

    monkeypatch.setattr("rdmcvx.model.relaxation.compile_conditions", long_step)
    monkeypatch.setattr(Screen, "seconds", property(lambda _: clock[0]))
    monkeypatch.setattr(Screen, "say", lambda screen, line: say(screen, line) or spoken.set())
    before = signal.signal(signal.SIGINT, handler)
    try:
        assert main(["solve", dimer, "--total-time-limit", "100"]) == 1
        assert signal.getsignal(signal.SIGINT) is handler
    finally:
        signal.signal(signal.SIGINT, before)
    output = capsys.readouterr()
    first, *_, last = output.err.splitlines()
    assert (output.out, first) == ("", "rdmcvx: 6 s: a long step")
    assert last == "rdmcvx: stopped at the total time limit of 100 s, during this step: a long step"


def test_the_total_limit_leaves_a_solve_its_result(run, dimer, monkeypatch):
    monkeypatch.setattr("rdmcvx.cli.progress.TICK", 1e6)
    data = run("solve", dimer, "--total-time-limit", "1e-6", "--json", status=1)
    assert data["status"] == "time_limit"
    assert data["lower_bound"] < -1
    assert "must be positive" in run("solve", dimer, "--total-time-limit", "0", status=2)
