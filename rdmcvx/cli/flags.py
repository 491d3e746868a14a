"""The flags that the commands share, and what they mean."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

from rdmcvx.errors import InputError
from rdmcvx.formats import Problem, load_problem, problem_data
from rdmcvx.sdp import SOLVERS

MODEL_FLAGS = ("conditions", "spin", "spin_mode", "angular_momentum", "irrep", "symmetry")
SOLVER_FLAGS = ("solver", "tol", "time_limit", "max_iterations", "threads", "checkpoint")
# A range with more steps than this is taken for a slip of the finger.
_MOST_STEPS = 100_000


def add_run_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--total-time-limit", type=float, metavar="SECONDS", help="for the whole run, compiling too")


def add_file_flags(parser: ArgumentParser, file_is_optional: bool = False) -> None:
    """The problem's file, and how to read it."""
    parser.add_argument("file", nargs="?" if file_is_optional else None, help="a TOML problem or an FCIDUMP")
    parser.add_argument(
        "--permutations", type=int, choices=(4, 8), help="for an FCIDUMP: 8 for real orbitals, 4 for complex ones"
    )


def add_state_flags(parser: ArgumentParser, file_is_optional: bool = False) -> None:
    """The problem's file and its quantum numbers, with the run's flags."""
    add_file_flags(parser, file_is_optional)
    parser.add_argument("--spin", metavar="S|free", help="the total spin")
    parser.add_argument("--angular-momentum", type=int, metavar="L", help="of an atom, or about a molecule's axis")
    parser.add_argument("--irrep", metavar="NAME|NUMBER|free", help="the state's irrep of the point group")
    add_run_flags(parser)


def add_model_flags(parser: ArgumentParser, file_is_optional: bool = False) -> None:
    """The model's flags, with the state's."""
    add_state_flags(parser, file_is_optional)
    parser.add_argument("--conditions", metavar="P,Q,G", help="names from the catalogue")
    parser.add_argument("--spin-mode", metavar="MODE", help="ensemble or highest-weight")
    parser.add_argument("--symmetry", metavar="NAMES", help="auto, none, or a list such as spin,translation")


def add_solver_flags(parser: ArgumentParser, one_solver: bool = True) -> None:
    """The solver's flags, with the model's. Without `one_solver` there is no `--solver`."""
    add_model_flags(parser)
    if one_solver:
        parser.add_argument("--solver", metavar="NAME", help=", ".join(SOLVERS))
    parser.add_argument("--tol", type=float, metavar="X", help="the absolute error allowed in the energy (1e-6)")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve, after compiling")
    parser.add_argument("--max-iterations", type=int, metavar="N")
    parser.add_argument("--threads", type=int, metavar="N")


def given(options: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The values of those flags among `names` that the command has and the user gave."""
    values = {name: getattr(options, name) for name in names if getattr(options, name, None) is not None}
    if "checkpoint" in values:
        # Unlike a path in a problem file, this one is relative to the working directory.
        values["checkpoint"] = str(Path(values["checkpoint"]).absolute())
    return values


def problem_of(options: Namespace) -> Problem:
    """The problem in the file, with the flags in place of its own values."""
    problem = load_problem(options.file)
    values = given(options, ("permutations", *MODEL_FLAGS, *SOLVER_FLAGS))
    if "permutations" in values and "permutations" not in problem_data(problem).kind.keys:
        raise InputError(f"--permutations applies only to an FCIDUMP, and {options.file} names none")
    if values.get("spin") == "free":
        values.setdefault("spin_mode", "ensemble")  # The file's mode may need a total spin.
    return problem.with_values(**values)


def number_list(text: str) -> list[float]:
    """Numbers and ranges with commas between them. START:STOP:STEP includes both ends."""
    values = []
    for item in text.split(","):
        try:
            values += _number_or_range(item)
        except (ValueError, ArithmeticError):
            raise InputError(f"expected numbers such as 1,2,4 or a range START:STOP:STEP, not {item!r}") from None
    return values


def _number_or_range(text: str) -> list[float]:
    """Decimal arithmetic keeps the steps as they were typed: 0:1:0.1 has 0.3, and ends at 1."""
    start, stop, step = map(Decimal, text.split(":") if ":" in text else [text, text, "1"])
    steps = (stop - start) / step
    if not 0 <= steps <= _MOST_STEPS:
        raise ValueError(f"a range of {steps} steps")
    return [float(start + n * step) for n in range(int(steps) + 1)]
