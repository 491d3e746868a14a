"""The rdmcvx command. Exit status: 0 solved, 1 stopped early, infeasible or in disagreement, 2 bad input."""

from __future__ import annotations

import argparse
import os
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from rdmcvx.cli import single, studies
from rdmcvx.cli.progress import OutOfTotalTime
from rdmcvx.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, *_: Any) -> None:  # type: ignore[override]
        from importlib.metadata import version

        print(f"rdmcvx {version('rdmcvx')}")
        sys.exit(0)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="rdmcvx", description="The variational two-particle density matrix method.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in (single, studies):
        for run, add_arguments in module.COMMANDS.items():
            command = commands.add_parser(run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False)
            add_arguments(command)
            command.set_defaults(run=run)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # those between libraries are not the user's concern
        warnings.showwarning = lambda message, *_, **__: print(f"rdmcvx: warning: {message}", file=sys.stderr)
        try:
            options = parser.parse_args(arguments, argparse.Namespace(began=time.perf_counter()))
            return options.run(options)
        except InputError as error:
            print(f"rdmcvx: {error}", file=sys.stderr)
            return 2
        except OutOfTotalTime as error:
            print(f"rdmcvx: {error}", file=sys.stderr)
            return 1
        except MemoryError:
            print("rdmcvx: out of memory: use fewer orbitals or conditions, or boundary-point", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("rdmcvx: interrupted", file=sys.stderr)
            return 1
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
