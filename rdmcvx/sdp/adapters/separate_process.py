"""Compiled code that cannot be interrupted, run in a process that can be ended.

`multiprocessing` does not serve: it either forks a process that has threads, or runs the user's script again.
"""

from __future__ import annotations

import math
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from rdmcvx.sdp.kernels.workers import OutOfTime, Workers

_SERVE = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {0}; {0}.serve()"


@contextmanager
def in_process(workers: Workers, build: Callable[..., Callable], *arguments: object) -> Iterator[Callable]:
    """A stand-in for the function `build(*arguments)`, which raises `OutOfTime` at the workers' deadline."""
    command = [sys.executable, "-c", _SERVE.format(__name__)]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child,
        ThreadPoolExecutor(1) as pool,
    ):

        def exchange(messages: tuple[object, ...]) -> Any:
            assert child.stdin is not None and child.stdout is not None
            for message in messages:
                pickle.dump(message, child.stdin)
            child.stdin.flush()
            return pickle.load(child.stdout)

        def ask(*messages: object) -> Any:
            left = workers.seconds_left
            try:
                reply = pool.submit(exchange, messages).result(max(left, 0.0) if left < math.inf else None)
            except TimeoutError:
                raise OutOfTime from None
            except (EOFError, BrokenPipeError):
                raise MemoryError("the solver's process was ended, most likely for want of memory") from None
            if isinstance(reply, BaseException):
                raise reply
            return reply

        try:
            ask(sys.path, (build, arguments))
            yield ask
        finally:
            child.kill()
            pool.shutdown()
            assert child.stdin is not None
            child.stdin.raw.close()  # type: ignore[attr-defined]  # What is still buffered has no reader.


def serve() -> None:
    """The child's side: build the function, and answer each message with its value or its exception."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not mix with the replies.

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
