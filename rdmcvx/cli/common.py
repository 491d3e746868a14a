"""The flags, progress line and output that the commands share."""

from __future__ import annotations

import json
import math
from argparse import ArgumentParser, Namespace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from rdmcvx.errors import InputError
from rdmcvx.formats.problem import Problem, load_problem
from rdmcvx.sdp import SOLVERS

MODEL_FLAGS = ("conditions", "spin", "spin_mode", "angular_momentum", "symmetry")
SOLVER_FLAGS = ("solver", "tol", "time_limit", "max_iterations", "threads", "checkpoint")
_REPORTED = (
    "energy",
    "lower_bound",
    "status",
    "solver",
    "iterations",
    "seconds",
    "primal_residual",
    "dual_residual",
    "choice",
)
_MOST_VALUES = 100_000


def add_state_flags(parser: ArgumentParser) -> None:
    parser.add_argument("file", help="a TOML problem or an FCIDUMP")
    parser.add_argument("--spin", metavar="S|free", help="the total spin")
    parser.add_argument("--angular-momentum", type=int, metavar="L", help="the total L of an atom")
    add_run_flags(parser)


def add_run_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--total-time-limit", type=float, metavar="SECONDS", help="for the whole run, compiling too")


def add_model_flags(parser: ArgumentParser) -> None:
    add_state_flags(parser)
    parser.add_argument("--conditions", metavar="P,Q,G", help="names from the catalogue")
    parser.add_argument("--spin-mode", metavar="MODE", help="ensemble or highest-weight")
    parser.add_argument("--symmetry", metavar="NAMES", help="auto, none, or a list such as spin,translation")


def add_solver_flags(parser: ArgumentParser, one_solver: bool = True) -> None:
    add_model_flags(parser)
    if one_solver:
        parser.add_argument("--solver", metavar="NAME", help=", ".join(SOLVERS))
    parser.add_argument("--tol", type=float, metavar="X", help="the absolute error allowed in the energy (1e-6)")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve, after compiling")
    parser.add_argument("--max-iterations", type=int, metavar="N")
    parser.add_argument("--threads", type=int, metavar="N")


def given(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """The flags that were given. A checkpoint named here is relative to the working directory, not to the problem."""
    values = {name: value for name in names if (value := getattr(options, name, None)) is not None}
    return values | ({"checkpoint": str(Path(values["checkpoint"]).absolute())} if "checkpoint" in values else {})


def problem_of(options: Namespace) -> Problem:
    values = given(options, MODEL_FLAGS + SOLVER_FLAGS)
    if values.get("spin") == "free":
        values.setdefault("spin_mode", "ensemble")
    return load_problem(options.file).with_values(**values)


def number_list(text: str) -> list[float]:
    """Numbers with commas between them. START:STOP:STEP includes both ends."""
    values: list[Decimal] = []
    for item in text.split(","):
        try:
            parts = [Decimal(part) for part in item.split(":")]
            start, stop, step = parts if len(parts) > 1 else (parts[0], parts[0], Decimal(1))
            if not 0 <= (steps := (stop - start) / step) <= _MOST_VALUES:
                raise ValueError
        except (InvalidOperation, ValueError, ArithmeticError):
            raise InputError(f"expected numbers such as 1,2,4 or a range START:STOP:STEP, not {item!r}") from None
        values += [start + n * step for n in range(int(steps) + 1)]
    return [float(value) for value in values]


def numbers_of(result: object) -> dict[str, Any]:
    remarks = {name: getattr(result, name) for name in ("conflict", "note") if hasattr(result, name)}
    return {name: getattr(result, name) for name in _REPORTED} | remarks


def report(options: Namespace, data: dict[str, Any], text: object) -> None:
    print(json.dumps(_finite(data), allow_nan=False) if options.json else text)


def _finite(data: Any) -> Any:
    """JSON has no infinity, so that becomes null."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
