"""What stops a run from outside its loop: the deadline, Ctrl-C, a numerical breakdown, or the callback."""

from __future__ import annotations

import numpy as np

from rdmcvx.sdp.control.records import Iteration, Settings
from rdmcvx.sdp.kernels.workers import OutOfTime
from rdmcvx.sdp.status import Status

# After any of these, a run still returns its best point.
STOPS = (OutOfTime, KeyboardInterrupt, np.linalg.LinAlgError)


def status_after(stop: BaseException) -> Status:
    """The status of a run that one of `STOPS` has ended."""
    if isinstance(stop, OutOfTime):
        return Status.TIME_LIMIT
    return Status.INTERRUPTED if isinstance(stop, KeyboardInterrupt) else Status.INACCURATE


def callback_asks_to_stop(settings: Settings, row: Iteration) -> bool:
    """Show a row to the callback, if there is one. Only True stops a run, and no other answer."""
    answer = settings.callback(row) if settings.callback else None
    return isinstance(answer, bool | np.bool_) and bool(answer)
