"""The threads of one run, and its deadline."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from threadpoolctl import ThreadpoolController

from rdmcvx.sdp.kernels.linear import Map
from rdmcvx.sdp.program import Program

Item = TypeVar("Item")
Value = TypeVar("Value")

# Below these sizes, handing work to threads costs more than it saves.
THREADED_LENGTH = 50_000
THREADED_VARIABLES = 2000
THREADED_NONZEROS = 100_000
# Work of at most this share of a chunk is not divided among the threads.
_UNDIVIDED_SHARE = 0.25


class OutOfTime(Exception):
    """The deadline passed in the middle of an iteration."""


class Workers:
    """Threads that share the blocks among them. All work passes through here, so this is where time runs out.

    Args:
        count: The number of threads, the caller's included.
        blas_threads: The number that BLAS gets within `threaded_blas`.
    """

    def __init__(self, count: int = 1, blas_threads: int = 1) -> None:
        self.count = count
        self.blas_threads = blas_threads
        self._deadline = math.inf
        self._last_check = time.perf_counter()
        self._longest_pause = 0.0
        self._pool = ThreadPoolExecutor(count - 1) if count > 1 else None

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def check_time(self) -> None:
        """Raise `OutOfTime` if this look at the clock is likely to be nearer to the deadline than the next."""
        now = time.perf_counter()
        self._longest_pause = max(self._longest_pause, now - self._last_check)
        self._last_check = now
        if now + self._longest_pause / 2 > self._deadline:
            raise OutOfTime

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """Work in this context raises `OutOfTime` after `deadline`, a reading of `time.perf_counter`."""
        self._deadline = deadline
        self._last_check = time.perf_counter()
        self._longest_pause = 0.0
        try:
            yield
        finally:
            self._deadline = math.inf

    def chunk_count(self, size: int, chunk_size: int) -> int:
        """Into how many chunks of about `chunk_size` or less to cut `size`, so that each thread gets as many."""
        if size <= _UNDIVIDED_SHARE * chunk_size:
            return 1
        return self.count * math.ceil(size / (chunk_size * self.count))

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """The function's value on each item. Each thread takes the next item when it is free."""
        values: dict[int, Value] = {}
        waiting = deque(enumerate(items))

        def work() -> None:
            while waiting:
                self.check_time()
                try:
                    index, item = waiting.popleft()
                except IndexError:  # Another thread took the last.
                    return
                values[index] = function(item)

        futures = [self._pool.submit(work) for _ in range(min(self.count, len(items)) - 1)] if self._pool else []
        try:
            work()
        finally:
            waiting.clear()
        for future in futures:
            future.result()
        return [values[index] for index in range(len(items))]

    def product(self, matrix: sp.csr_array) -> Map:
        """The map vector -> matrix @ vector, with the rows shared among the threads."""

        def multiply_whole(vector: np.ndarray) -> np.ndarray:
            self.check_time()
            return matrix @ vector

        if self.count == 1 or matrix.nnz < THREADED_NONZEROS:
            return multiply_whole
        equal_shares = np.linspace(0, matrix.nnz, self.count + 1)[1:-1]
        cuts = [0, *np.searchsorted(matrix.indptr, equal_shares), matrix.shape[0]]
        ranges = [slice(start, stop) for start, stop in pairwise(cuts)]
        bands = [matrix[rows] for rows in ranges]

        def multiply_bands(vector: np.ndarray) -> np.ndarray:
            image = np.empty(matrix.shape[0])
            self.map(lambda n: np.copyto(image[ranges[n]], bands[n] @ vector), range(len(bands)))
            return image

        return multiply_bands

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


def workers_for(program: Program, threads: int | None) -> AbstractContextManager[Workers]:
    """The `workers_with` as many of the threads as a program can keep busy."""
    large_blocks = sum(block.length for block in program.blocks) > THREADED_LENGTH
    many_variables = program.variables > THREADED_VARIABLES
    return workers_with(threads, for_blocks=large_blocks, for_blas=large_blocks or many_variables)


@contextmanager
def workers_with(threads: int | None, for_blocks: bool = True, for_blas: bool = True) -> Iterator[Workers]:
    """Threads over blocks, with BLAS held to one. Their default number is BLAS's own, which obeys the environment."""
    allowed = threads or max((library["num_threads"] for library in _blas().info()), default=1)
    workers = Workers(count=allowed if for_blocks else 1, blas_threads=allowed if for_blas else 1)
    try:
        with _blas().limit(limits=1):
            yield workers
    finally:
        workers.close()
