"""What a command shows while it works, and the limit on its whole run."""

from __future__ import annotations

import _thread
import contextlib
import logging
import math
import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator

from rdmcvx.cli.command import ExitStatus
from rdmcvx.cli.screen import Screen, following_log
from rdmcvx.errors import InputError
from rdmcvx.sdp import Iteration, overall_limit

TICK = 0.1  # seconds between two looks at the clock
FIRST_STATUS = 0.5  # on a terminal, seconds before the status line appears: a quicker command does not load Rich
FIRST_LINE = 5.0  # without a terminal, a compilation that takes this long starts to write lines
PAUSE_BETWEEN_LINES = 0.25  # as a share of the time so far, so that a long run does not fill its log file
GRACE = 0.08  # the share of the limit that a solve gets to stop by itself, and any other work to notice an interrupt
LEAST_GRACE = 2.0

# A message from these loggers does not say whether a solver is running: they speak both during and between solves.
_NEUTRAL_LOGGERS = ("rdmcvx.sdp.program", "rdmcvx.model", "rdmcvx.analysis", "rdmcvx.studies")


class OutOfTotalTime(Exception):
    """The limit on the whole run passed before there was a result."""


@contextlib.contextmanager
def progress(
    options: Namespace, screen: Screen, first_activity: str = "building the model"
) -> Iterator[Callable[[Iteration], None]]:
    """Show progress and keep to `--total-time-limit`. Whatever a library prints meanwhile goes to standard error.

    Yields:
        A callback for a solver, which shows its iterations.

    Raises:
        OutOfTotalTime: If the limit passes during a step that has no result to give.
    """
    limit = math.inf if options.total_time_limit is None else options.total_time_limit
    if not limit > 0:
        raise InputError(f"--total-time-limit must be positive, not {limit:g}")
    activity = _Activity(first_activity)
    watcher = _Watcher(screen, activity, limit)
    try:
        with (
            following_log(activity),
            contextlib.redirect_stdout(sys.stderr),
            overall_limit(limit - screen.seconds),
            watcher.able_to_interrupt(),
            watcher.running(),
        ):
            yield activity.follow_iteration
    except KeyboardInterrupt:
        if watcher.timeout_message:
            raise OutOfTotalTime(watcher.timeout_message) from None
        raise


class _Activity(logging.Handler):
    """What the library is doing, as its log and a solver's callback tell it.

    Attributes:
        description: The last thing that was said.
        is_solving: Whether a solver is running. It keeps to the time limit by itself, and gives a result.
    """

    def __init__(self, description: str) -> None:
        super().__init__(logging.INFO)
        self.description = description
        self.is_solving = False

    def emit(self, record: logging.LogRecord) -> None:
        self.description = record.getMessage()
        if not record.name.startswith(_NEUTRAL_LOGGERS):
            self.is_solving = record.name.startswith("rdmcvx.sdp")

    def follow_iteration(self, step: Iteration) -> None:
        self.description = f"iteration {step.iteration}, energy {step.energy:.7f}, bound {step.lower_bound:.7f}"


class _Watcher:
    """Shows the activity from a second thread, and interrupts the main thread when time is up.

    Attributes:
        timeout_message: Empty until the main thread has been interrupted.
    """

    def __init__(self, screen: Screen, activity: _Activity, limit: float) -> None:
        self.timeout_message = ""
        self._screen = screen
        self._activity = activity
        self._limit = limit
        self._on_terminal = sys.stderr.isatty()
        self._next_line = FIRST_LINE
        self._done = threading.Event()

    @contextlib.contextmanager
    def able_to_interrupt(self) -> Iterator[None]:
        """A job in the background ignores SIGINT, and so would ignore the watcher. Let it heed that one interrupt."""
        is_ignored = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
        may_set_handler = threading.current_thread() is threading.main_thread()
        if not (is_ignored and may_set_handler and math.isfinite(self._limit)):
            yield
            return
        signal.signal(signal.SIGINT, self._interrupt_if_time_is_up)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)

    def _interrupt_if_time_is_up(self, *_: object) -> None:
        if self.timeout_message:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._keep_watch, daemon=True)
        try:
            thread.start()
            yield
        finally:
            self._done.set()
            thread.join()
            self._screen.erase_status()

    def _keep_watch(self) -> None:
        while not self._done.wait(TICK):
            self._show_activity()
            self._enforce_limit()

    def _show_activity(self) -> None:
        seconds = self._screen.seconds
        if self._on_terminal:
            if seconds > FIRST_STATUS:
                self._screen.show_status(self._activity.description)
        elif seconds > self._next_line and not self._activity.is_solving:
            self._next_line = seconds + max(FIRST_LINE, PAUSE_BETWEEN_LINES * seconds)
            self._screen.say(f"rdmcvx: {seconds:.0f} s: {self._activity.description}")

    def _enforce_limit(self) -> None:
        overtime = self._screen.seconds - self._limit
        grace = max(GRACE * self._limit, LEAST_GRACE)
        is_solving = self._activity.is_solving
        if not self.timeout_message:
            if overtime > (grace if is_solving else 0):
                step = self._activity.description
                self.timeout_message = f"stopped at the total time limit of {self._limit:g} s, during this step: {step}"
                _thread.interrupt_main()
        elif overtime > grace and not is_solving:
            # Compiled code does not see interrupts. Files are only ever replaced whole, so none is harmed.
            self._screen.erase_status()
            self._screen.say(f"rdmcvx: {self.timeout_message}")
            os._exit(ExitStatus.UNSOLVED)
