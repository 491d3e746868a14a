"""The one exception for bad input, the checks that every layer raises it from, and warnings."""

from __future__ import annotations

import difflib
import importlib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

# The similarity, from 0 to 1, at which a name is suggested. It is below difflib's default because our names are short.
_SIMILAR_SPELLING = 0.5
# A container's memory limit, under versions 2 and 1 of Linux's control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# The packages whose frames a warning skips. The last two stand between ours, in cached properties and context managers.
_NOT_THE_USERS = ("rdmcvx", "functools", "contextlib")

_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


class InputError(ValueError):
    """The problem cannot be run as stated. The message names the cause.

    Example:
        >>> import rdmcvx as rc
        >>> try:
        ...     rc.hubbard(2, electrons=5, U=4)
        ... except rc.InputError as error:
        ...     print(error)
        5 electrons do not fit in 2 orbitals, which hold 4
    """


def warn(message: str) -> None:
    """Issue a warning that points at the user's own line: the nearest caller outside this package."""
    collected = _collected.get()
    if collected is not None:
        collected.append(message)
        return
    frame = sys._getframe()  # noqa: SLF001
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Within this context `warn` only adds to a list. Unlike `warnings.catch_warnings`, it is safe among threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name outside `known`, with the nearest spelling. `kind` says what is named, such as "solver"."""
    spellings = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), spellings, n=1, cutoff=_SIMILAR_SPELLING)
    hint = f"did you mean {spellings[nearest[0]]!r}? " if nearest else ""
    return InputError(f"unknown {kind} {name!r}: {hint}Choose from {', '.join(spellings.values())}")


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra brings it.

    Args:
        module: The module's full name.
        extra: The extra of rdmcvx that installs it.
        purpose: What needs it, as the subject of a sentence.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.split('.')[0]}, which is not installed: "
            f"run pip install '.[{extra}]' in the rdmcvx checkout"
        ) from error


def whole_number(name: str, value: object, least: int = 0) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    number = finite_number(name, value)
    if number != int(number) or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(number)


def finite_number(name: str, value: object) -> float:
    """`value` as a float, if it is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, not {value!r}")
    return float(value)


def memory_limit() -> float:
    """Bytes that this process may use: the least of the machine's, the container's and the process's limit."""
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        import resource  # Windows has neither

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        if address_space != resource.RLIM_INFINITY:
            limits.append(address_space)
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):  # no container, or no limit
            continue
    return min(limits)


def require_memory(needed: float, what: str, advice: str = "") -> None:
    """Refuse work that needs more bytes than there are.

    Args:
        needed: The estimated bytes.
        what: The work, as the subject of a sentence.
        advice: What the user can do instead.
    """
    limit = memory_limit()
    if needed > limit:
        message = f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {limit / 1e9:,.1f} GB is available"
        raise InputError(f"{message}: {advice}" if advice else message)
