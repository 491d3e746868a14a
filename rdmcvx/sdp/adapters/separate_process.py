"""Compiled code that cannot be interrupted, run in a process that can be ended.

`multiprocessing` does not serve: it either forks a process that has threads, or runs the user's script again. The two
processes exchange pickles through the child's standard input and output.
"""

from __future__ import annotations

import math
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar, cast

from rdmcvx.sdp.kernels.workers import OutOfTime, Workers

Argument = TypeVar("Argument")
Value = TypeVar("Value")

_CHILD_SCRIPT = (
    f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__}; {__name__}.serve()"
)


@contextmanager
def in_process(
    workers: Workers, build: Callable[..., Callable[[Argument], Value]], *arguments: object
) -> Iterator[Callable[[Argument], Value]]:
    """A stand-in for the function `build(*arguments)`, which raises `OutOfTime` at the workers' deadline."""
    child = _Child(workers)
    try:
        child.ask(sys.path, (build, arguments))
        yield cast(Callable[[Argument], Value], child.ask)
    finally:
        child.end()


class _Child:
    """The parent's side. A thread does the talking, so that the caller can wait with a time limit."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._thread = ThreadPoolExecutor(1)
        command = [sys.executable, "-c", _CHILD_SCRIPT]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._process.stdin is not None and self._process.stdout is not None
        self._requests = self._process.stdin
        self._replies = self._process.stdout

    def ask(self, *messages: object) -> object:
        """Send messages, and return the one reply or raise it."""
        left = self._workers.seconds_left
        try:
            reply = self._thread.submit(self._exchange, messages).result(max(left, 0.0) if left < math.inf else None)
        except TimeoutError:
            raise OutOfTime from None
        except (EOFError, BrokenPipeError):
            raise MemoryError("the solver's process was ended, most likely for want of memory") from None
        if isinstance(reply, BaseException):
            raise reply
        return reply

    def end(self) -> None:
        self._process.kill()
        self._thread.shutdown()
        with suppress(OSError):  # What is still buffered has no reader.
            self._requests.close()
        self._replies.close()
        self._process.wait()

    def _exchange(self, messages: tuple[object, ...]) -> object:
        for message in messages:
            pickle.dump(message, self._requests)
        self._requests.flush()
        return pickle.load(self._replies)


def serve() -> None:
    """The child's side: build the function, and answer each message with its value or its exception."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Whatever a library prints must not mix with the replies.

    def reply(value: object) -> None:
        pickle.dump(value, replies)
        replies.flush()

    try:
        build, arguments = pickle.load(sys.stdin.buffer)
        function = build(*arguments)
        reply(None)
        while True:
            reply(function(pickle.load(sys.stdin.buffer)))
    except EOFError:
        return
    except (Exception, KeyboardInterrupt) as error:
        reply(error)
