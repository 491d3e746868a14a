"""What a command shows while it works, and the limit on its whole run."""

from __future__ import annotations

import _thread
import contextlib
import logging
import math
import os
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator

from rdmcvx.errors import InputError
from rdmcvx.sdp import Iteration
from rdmcvx.sdp.control.deadline import overall_limit

TICK = 0.1  # seconds between two looks at the clock
FIRST_LINE = 5.0  # without a terminal, a compilation that takes this long starts to write lines
GRACE = 0.08  # the share of the limit that a solve gets to stop by itself, and any other work to notice an interrupt
LEAST_GRACE = 2.0


class OutOfTotalTime(Exception):
    """The limit on the whole run passed before there was a result."""


class _Watch(logging.Handler):
    """Follows the library's log, shows its last message, and interrupts the main thread when time is up."""

    def __init__(self, activity: str, began: float, limit: float) -> None:
        super().__init__(logging.INFO)
        self.activity = activity
        self.solving = False
        self.expired_during = ""
        self.done = threading.Event()
        self._began = began
        self._limit = limit
        self._terminal = sys.stderr.isatty()
        self._next_line = FIRST_LINE

    def emit(self, record: logging.LogRecord) -> None:
        self.activity = record.getMessage()
        self.solving = record.name.startswith("rdmcvx.sdp")

    def iteration(self, step: Iteration) -> None:
        self.activity = f"iteration {step.iteration}, energy {step.energy:.7f}, bound {step.lower_bound:.7f}"

    @property
    def message(self) -> str:
        return f"stopped at the total time limit of {self._limit:g} s, during this step: {self.expired_during}"

    def keep_watch(self) -> None:
        grace = max(GRACE * self._limit, LEAST_GRACE)
        while not self.done.wait(TICK):
            elapsed = time.perf_counter() - self._began
            self._show(elapsed)
            if not self.expired_during and elapsed > self._limit + grace * self.solving:
                self.expired_during = self.activity
                _thread.interrupt_main()
            elif self.expired_during and not self.solving and elapsed > self._limit + grace:
                # Compiled code does not see interrupts. Files are only ever replaced whole, so none is harmed.
                self.clear()
                print(f"rdmcvx: {self.message}", file=sys.stderr, flush=True)
                os._exit(1)

    def _show(self, elapsed: float) -> None:
        if self._terminal:
            print(f"\r\033[K{elapsed:.0f} s: {self.activity}", end="", file=sys.stderr, flush=True)
        elif elapsed > self._next_line and not self.solving:
            self._next_line = elapsed + max(FIRST_LINE, elapsed / 4)
            print(f"rdmcvx: {elapsed:.0f} s: {self.activity}", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._terminal:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(options: Namespace, first: str = "building the model") -> Iterator[Callable[[Iteration], None]]:
    """Show progress and keep to `--total-time-limit`. Gives a solver's callback.

    Whatever a library prints meanwhile goes to standard error.
    """
    limit = math.inf if options.total_time_limit is None else options.total_time_limit
    if not limit > 0:
        raise InputError(f"--total-time-limit must be positive, not {limit:g}")
    watch = _Watch(first, options.began, limit)
    watcher = threading.Thread(target=watch.keep_watch, daemon=True)
    log = logging.getLogger("rdmcvx")
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(watch)
    try:
        try:
            with contextlib.redirect_stdout(sys.stderr), overall_limit(options.began + limit - time.perf_counter()):
                watcher.start()
                yield watch.iteration
        finally:
            watch.done.set()
            log.removeHandler(watch)
            log.setLevel(level)
            watcher.join()
            watch.clear()
    except KeyboardInterrupt:
        if watch.expired_during:
            raise OutOfTotalTime(watch.message) from None
        raise
