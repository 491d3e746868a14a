"""What a command is, and how it can end."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from rdmcvx.cli.screen import Screen


class ExitStatus(IntEnum):
    SOLVED = 0
    UNSOLVED = 1  # stopped early, infeasible, or in disagreement
    BAD_INPUT = 2


class Command(NamedTuple):
    """The command has the name of `run`, and its docstring as the help."""

    run: Callable[[Namespace, Screen], ExitStatus]
    add_flags: Callable[[ArgumentParser], None]
