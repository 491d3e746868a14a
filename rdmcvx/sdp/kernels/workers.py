"""The threads of one run, and its deadline."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from threadpoolctl import ThreadpoolController

from rdmcvx.sdp.program import Program

T = TypeVar("T")
Item = TypeVar("Item")

# Below these sizes, handing work to threads costs more than it saves.
THREADED_LENGTH = 50_000
THREADED_VARIABLES = 2000
THREADED_NONZEROS = 100_000


class OutOfTime(Exception):
    """The deadline passed in the middle of an iteration."""


class Workers:
    """`count` threads, the caller's included. All work passes through `map`, so that is where time runs out."""

    def __init__(self, count: int = 1, blas_threads: int = 1) -> None:
        self.count, self.blas_threads = count, blas_threads
        self.deadline = math.inf
        self._last_look = time.perf_counter()
        self._longest_pause = 0.0
        self._pool = ThreadPoolExecutor(count - 1) if count > 1 else None

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def check_time(self) -> None:
        """Raise `OutOfTime` if this look at the clock is likely to be nearer to the deadline than the next."""
        now = time.perf_counter()
        self._longest_pause = max(self._longest_pause, now - self._last_look)
        self._last_look = now
        if now + self._longest_pause / 2 > self.deadline:
            raise OutOfTime

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """Work in this context raises `OutOfTime` after `deadline`, a reading of `time.perf_counter`."""
        self.deadline = deadline
        self._last_look = time.perf_counter()
        self._longest_pause = 0.0
        try:
            yield
        finally:
            self.deadline = math.inf

    def pieces(self, size: int, most: int) -> int:
        """Into how many pieces of about `most` or less to cut `size`, so that each thread gets as many."""
        return 1 if 4 * size <= most else self.count * math.ceil(size / (most * self.count))

    def map(self, function: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
        results: list[Any] = [None] * len(items)
        waiting = deque(enumerate(items))

        def work() -> None:
            while waiting:
                self.check_time()
                try:
                    index, item = waiting.popleft()
                except IndexError:  # another thread took the last
                    return
                results[index] = function(item)

        helpers = [self._pool.submit(work) for _ in range(min(self.count, len(items)) - 1)] if self._pool else []
        try:
            work()
        finally:
            waiting.clear()
        for helper in helpers:
            helper.result()
        return results

    def product(self, matrix: sp.csr_array) -> Callable[[np.ndarray], np.ndarray]:
        """vector -> matrix @ vector, with the rows shared out."""

        def multiply_whole(vector: np.ndarray) -> np.ndarray:
            self.check_time()
            return matrix @ vector

        if self.count == 1 or matrix.nnz < THREADED_NONZEROS:
            return multiply_whole
        cuts = [0, *np.searchsorted(matrix.indptr, np.linspace(0, matrix.nnz, self.count + 1)[1:-1]), matrix.shape[0]]
        parts = [(slice(start, stop), matrix[start:stop]) for start, stop in zip(cuts, cuts[1:], strict=False)]

        def multiply(vector: np.ndarray) -> np.ndarray:
            image = np.empty(matrix.shape[0])
            self.map(lambda part: np.copyto(image[part[0]], part[1] @ vector), parts)
            return image

        return multiply

    @contextmanager
    def threaded_blas(self) -> Iterator[None]:
        """Give the threads back to BLAS, for one large factorisation or a solver that is not ours."""
        with _blas().limit(limits=self.blas_threads):
            yield

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def workers_for(program: Program, threads: int | None) -> Iterator[Workers]:
    """Threads over blocks, with BLAS held to one. Their default number is BLAS's own, which obeys the environment."""
    count = threads or max((library["num_threads"] for library in _blas().info()), default=1)
    long = len(program.constant) > THREADED_LENGTH
    workers = Workers(count if long else 1, count if long or program.variables > THREADED_VARIABLES else 1)
    try:
        with _blas().limit(limits=1):
            yield workers
    finally:
        workers.close()
