"""Everything that a command prints. Its answer goes to standard output, and all else to standard error."""

from __future__ import annotations

import contextlib
import json
import logging
import math
import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from rdmcvx.model.layout import Layout, Table, plain_text

if TYPE_CHECKING:
    from rdmcvx.cli.terminal import StatusLine


class Screen:
    """The two output streams of one command, and its clock."""

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self._status_line: StatusLine | None = None

    @property
    def seconds(self) -> float:
        """The time since the command began."""
        return time.perf_counter() - self._began

    def answer(self, data: Mapping[str, object], layout: Layout, as_json: bool) -> None:
        """Print the command's answer: `data` as JSON, or else `layout`. Only a terminal gets more than plain text."""
        if as_json:
            print(json.dumps(_without_infinities(data), allow_nan=False))
        elif sys.stdout.isatty() and any(isinstance(item, Table) for item in layout):
            from rdmcvx.cli.terminal import print_layout

            print_layout(layout)
        else:
            encoding = sys.stdout.encoding or "utf-8"  # It may lack a letter of a name that came from a file.
            print(plain_text(layout).encode(encoding, "backslashreplace").decode(encoding))

    def say(self, line: str) -> None:
        """Write a line on standard error, above the status line if there is one."""
        status_line = self._status_line  # Another thread may take it away.
        if status_line is None:
            print(line, file=sys.stderr, flush=True)
        else:
            status_line.print_above(line)

    def show_status(self, activity: str) -> None:
        """Rewrite the status line. Standard error must be a terminal."""
        if self._status_line is None:
            from rdmcvx.cli.terminal import StatusLine

            self._status_line = StatusLine()
        self._status_line.show(self.seconds, activity)

    def erase_status(self) -> None:
        if self._status_line is not None:
            self._status_line.erase()
            self._status_line = None

    @contextlib.contextmanager
    def showing_warnings(self) -> Iterator[None]:
        """Give each warning one line, without its place in the source."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # Those between libraries are not the user's concern.
            warnings.showwarning = lambda message, *_, **__: self.say(f"rdmcvx: warning: {message}")
            yield

    def showing_log(self, verbosity: int) -> contextlib.AbstractContextManager[None]:
        """Show the library's log: nothing at verbosity 0, its steps at 1, and their details from 2."""
        if verbosity == 0:
            return contextlib.nullcontext()
        return following_log(_LogPrinter(self, logging.INFO if verbosity == 1 else logging.DEBUG))


class _LogPrinter(logging.Handler):
    def __init__(self, screen: Screen, level: int) -> None:
        super().__init__(level)
        self._screen = screen

    def emit(self, record: logging.LogRecord) -> None:
        self._screen.say(f"{self._screen.seconds:8.2f} s {record.levelname:<5} {record.name}: {record.getMessage()}")


@contextlib.contextmanager
def following_log(handler: logging.Handler) -> Iterator[None]:
    """Send the library's log to a handler, down to that handler's level."""
    log = logging.getLogger("rdmcvx")
    level_before = log.level
    log.setLevel(min(log.getEffectiveLevel(), handler.level))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level_before)


def _without_infinities(data: object) -> object:
    """JSON has neither infinity nor NaN, so those become null."""
    if isinstance(data, Mapping):
        return {key: _without_infinities(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_without_infinities(value) for value in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None
    return data
