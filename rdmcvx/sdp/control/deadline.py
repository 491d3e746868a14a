"""The clock of one run, and a limit on everything within a context, which each solve obeys beside its own."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def overall_limit(seconds: float) -> Iterator[None]:
    """Within this context no solve runs beyond `seconds` from now. Of nested limits the earliest holds."""
    token = _deadline.set(min(_deadline.get(), time.perf_counter() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """The time until the overall limit, which is infinite outside any."""
    return _deadline.get() - time.perf_counter()


@dataclass
class Clock:
    """The wall time of one run.

    Attributes:
        began: The reading of `time.perf_counter` when this call began.
        limit: The seconds that this call may take, which may be infinite.
        earlier_seconds: The time of the calls whose checkpoint this one resumes.
    """

    began: float
    limit: float
    earlier_seconds: float = 0.0

    @property
    def seconds(self) -> float:
        """The time so far, that of earlier calls included."""
        return self.earlier_seconds + time.perf_counter() - self.began

    @property
    def remaining(self) -> float:
        return self.limit - (time.perf_counter() - self.began)

    def deadline(self, overtime: float = 0.0) -> float:
        """The reading of `time.perf_counter` at the limit, extended by the share `overtime` of it."""
        return self.began + self.limit * (1 + overtime)
