"""From a command line to an exit status."""

from __future__ import annotations

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from rdmcvx.cli import single, studies
from rdmcvx.cli.command import ExitStatus
from rdmcvx.cli.progress import OutOfTotalTime
from rdmcvx.cli.screen import Screen
from rdmcvx.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the one in `sys.argv`, and give its exit status."""
    if arguments is None:
        # The process is ours, and what is imported lasts until its end. Python then need not search that as it exits.
        gc.freeze()
    screen = Screen()
    with screen.showing_warnings():
        try:
            options = _parser().parse_args(arguments)
            with screen.showing_log(options.verbose):
                status = options.run(options, screen)
        except InputError as error:
            screen.say(f"rdmcvx: {error}")
            status = ExitStatus.BAD_INPUT
        except OutOfTotalTime as error:
            screen.say(f"rdmcvx: {error}")
            status = ExitStatus.UNSOLVED
        except MemoryError:
            screen.say("rdmcvx: out of memory: use fewer orbitals or conditions, or a matrix-free solver")
            status = ExitStatus.BAD_INPUT
        except KeyboardInterrupt:
            screen.say("rdmcvx: interrupted")
            status = ExitStatus.UNSOLVED
        except BrokenPipeError:
            # The reader has gone. Python flushes standard output once more as it exits, which must not fail again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            status = ExitStatus.UNSOLVED
    return int(status)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="rdmcvx", description="The variational two-particle density matrix method.")
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for run, add_flags in (*single.COMMANDS, *studies.COMMANDS):
        subparser = subparsers.add_parser(run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False)
        add_flags(subparser)
        subparser.add_argument("-v", "--verbose", action="count", default=0, help="log each step; twice for details")
        subparser.set_defaults(run=run)
    return parser


class _Parser(argparse.ArgumentParser):
    """A wrong flag gets one line, like any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _PrintVersion(argparse.Action):
    """Unlike argparse's own action, it looks the version up only when asked, which keeps start-up quick."""

    def __call__(self, *_: object, **__: object) -> NoReturn:
        from importlib.metadata import version

        print(f"rdmcvx {version('rdmcvx')}")
        sys.exit(0)
