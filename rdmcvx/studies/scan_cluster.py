"""Solving the points of a scan on a Dask cluster, which may have no workers yet, or go away."""

from __future__ import annotations

import contextlib
import logging
import queue
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rdmcvx import sdp
from rdmcvx.errors import InputError, require, warn
from rdmcvx.studies.scan_points import Point, SolvedPoint, failure, solve_point

if TYPE_CHECKING:
    from distributed import Client, Future

_SECONDS_TO_CONNECT = 10
# How often a scan that gets no results asks the scheduler how it is.
_SECONDS_BETWEEN_CHECKS = 1.0
# A scheduler that is connected but silent for this long is given up. A busy one answers within seconds.
_SECONDS_TO_ANSWER = 60


def solve_on_cluster(points: Sequence[Point], scheduler: str) -> Iterator[SolvedPoint]:
    """Send all points to the workers of a Dask scheduler, and give each as it is finished."""
    if not points:
        return
    distributed = require("distributed", "cluster", "a scan on a cluster")
    try:
        client = distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with _without_connection_log(), client:
        yield from _Submitted(client, scheduler, points).results()


@contextlib.contextmanager
def _without_connection_log() -> Iterator[None]:
    """Dask logs a lost connection as several tracebacks, and the scan has one message for it."""
    loggers = [logging.getLogger(name) for name in ("distributed.client", "distributed.batched")]

    def is_other_news(record: logging.LogRecord) -> bool:
        return not record.exc_info and "reconnect" not in record.getMessage().lower()

    for logger in loggers:
        logger.addFilter(is_other_news)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_other_news)


class _Submitted:
    """The points that are with the scheduler."""

    def __init__(self, client: Client, address: str, points: Sequence[Point]) -> None:
        self._client = client
        self._address = address
        self._points = points
        self._left = len(points)
        self._finished: queue.Queue[tuple[Future, float]] = queue.Queue()
        self._has_workers = True

    def results(self) -> Iterator[SolvedPoint]:
        self._check_workers()
        for point in self._points:
            self._submit(point)
        while self._left and sdp.seconds_left() > 0:
            try:
                future, value = self._finished.get(timeout=_SECONDS_BETWEEN_CHECKS)
            except queue.Empty:
                self._check_workers()
                continue
            solved = self._fetch(future, value)
            if solved:
                self._left -= 1
                yield solved

    def _submit(self, point: Point) -> None:
        try:
            future = self._client.submit(solve_point, point, pure=False)
        except Exception:
            if self._client.status != "running":
                raise self._lost() from None
            raise
        future.add_done_callback(lambda done: self._finished.put((done, point.value)))

    def _fetch(self, future: Future, value: float) -> SolvedPoint | None:
        """A future's point, or None if it must be asked for again, since its worker was lost before handing it over."""
        try:
            return future.result(timeout=_SECONDS_TO_CONNECT)
        except Exception as error:
            if future.status == "error":  # The point killed every worker that tried it.
                return failure(value, error)
            if future.status == "cancelled":
                raise self._lost() from None
            self._check_workers()
            if not isinstance(error, TimeoutError):
                return failure(value, error)
        time.sleep(_SECONDS_BETWEEN_CHECKS)
        self._finished.put((future, value))
        return None

    def _check_workers(self) -> None:
        """Say so when there are none, once each time that begins."""
        if self._client.status != "running":
            raise self._lost()
        try:
            has_workers = bool(self._client.nthreads(callback_timeout=_SECONDS_TO_ANSWER))
        except (OSError, RuntimeError, AttributeError):  # The last is from a client that has closed meanwhile.
            raise self._lost() from None
        if self._has_workers and not has_workers:
            warn(
                f"waiting for workers: the Dask scheduler at {self._address} has none, and {self._left} points are to "
                f"be solved. Start one with: dask worker {self._address} --nthreads 1"
            )
        self._has_workers = has_workers

    def _lost(self) -> InputError:
        return InputError(
            f"lost the Dask scheduler at {self._address}, with {self._left} of {len(self._points)} points unsolved. "
            "The finished ones are saved: run the scan again to resume"
        )
