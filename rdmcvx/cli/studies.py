"""The commands that solve many times, and the one that draws what they found."""

from __future__ import annotations

import importlib
import runpy
from argparse import ArgumentParser, Namespace
from pathlib import Path

from rdmcvx.analysis import energy_curve
from rdmcvx.cli import flags
from rdmcvx.cli.command import Command, ExitStatus
from rdmcvx.cli.progress import progress
from rdmcvx.cli.screen import Screen
from rdmcvx.cli.single import json_fields
from rdmcvx.errors import InputError
from rdmcvx.formats import problem_data
from rdmcvx.sdp import Status, UserSolver
from rdmcvx.studies import comparison, plots, scanning
from rdmcvx.studies.scan_file import Row, stopped_early


def compare(options: Namespace, screen: Screen) -> ExitStatus:
    """Run several solvers on one problem, and fail if they disagree."""
    problem = flags.problem_of(options)
    solvers = [_solver(name.strip()) for name in options.solvers.split(",")]
    in_file = problem_data(problem).solver_options()
    settings = {key: value for key, value in in_file.items() if key not in ("solver", "checkpoint")}
    with progress(options, screen) as callback:
        found = comparison.compare(problem.model, solvers, callback=callback, **settings)

    rows = [
        json_fields(result) | {"seconds": result.timings["solve"], "rdm2_difference": difference, "memory": memory}
        for result, difference, memory in zip(found.results, found.differences, found.memory, strict=True)
    ]
    fields = {"results": rows, "disagreements": found.disagreements}
    screen.answer(fields, comparison.comparison_layout(found), options.json)
    any_is_optimal = any(result.status == Status.OPTIMAL for result in found.results)
    return ExitStatus.SOLVED if any_is_optimal and not found.disagreements else ExitStatus.UNSOLVED


def _compare_flags(parser: ArgumentParser) -> None:
    flags.add_solver_flags(parser, one_solver=False)
    default = ",".join(comparison.DEFAULT_SOLVERS)
    parser.add_argument("--solvers", default=default, metavar="A,B", help=f"names, or FILE.py:FUNCTION ({default})")


def _solver(name: str) -> str | UserSolver:
    """A name, or FILE.py:FUNCTION or MODULE:FUNCTION. Only the command line can name code, never a problem file."""
    if ":" not in name:
        return name
    source, _, function_name = name.rpartition(":")
    try:
        if source.endswith(".py"):
            function = runpy.run_path(source).get(function_name)
        else:
            function = getattr(importlib.import_module(source), function_name, None)
    except (ImportError, OSError, ValueError, SyntaxError) as error:
        raise InputError(f"cannot load the solver {name}: {error}") from error
    if not callable(function):
        raise InputError(f"{source} has no function {function_name!r}")
    return function


def scan(options: Namespace, screen: Screen) -> ExitStatus:
    """Solve at many values of U, electrons, r, Z or another key, and write a CSV file that can be resumed."""
    key, values = _key_and_values(options.values)
    output = options.output or f"{Path(options.file).stem}-{key}.csv"
    problem = flags.problem_of(options)

    def announce(row: Row) -> None:
        energy = "" if row["status"] == Status.INFEASIBLE else row["energy"]
        outcome = f"with the lower bound {row['lower_bound']}" if stopped_early(row) else row["message"] or energy
        screen.say(f"{key} = {row[key]}: {row['status']} {outcome}")

    with progress(options, screen):
        rows = scanning.scan(problem, key, values, output, scheduler=options.scheduler, callback=announce)
    optimal = [row["status"] for row in rows].count(Status.OPTIMAL)
    wanted = len(set(values))
    bounded = sum(map(stopped_early, rows))
    others = f", and {bounded} stopped with a lower bound" if bounded else ""
    verdict = f"{optimal} of {wanted} points are optimal{others}; see {output}"
    screen.answer({"output": output, "points": rows}, [verdict], options.json)
    return ExitStatus.SOLVED if optimal == wanted else ExitStatus.UNSOLVED


def _scan_flags(parser: ArgumentParser) -> None:
    flags.add_solver_flags(parser)
    parser.add_argument("values", metavar="KEY=VALUES", help="such as U=0:8:0.5 or electrons=4,6,8")
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="by default PROBLEM-KEY.csv")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _key_and_values(text: str) -> tuple[str, list[float]]:
    key, equals_sign, values = text.partition("=")
    if not equals_sign:
        raise InputError(f"expected a key and its values, such as U=0:8:0.5, not {text!r}")
    return key.strip(), flags.number_list(values)


def curve(options: Namespace, screen: Screen) -> ExitStatus:
    """Print the energy at fractional electron numbers, for the true ensemble and for a continuous N."""
    problem = flags.problem_of(options)
    electrons = flags.number_list(options.electrons)
    in_file = problem_data(problem).solver_options()
    settings = {key: value for key, value in in_file.items() if key in ("solver", "tol")}
    with progress(options, screen, "solving"):
        continuous = energy_curve(problem.model, electrons, ensemble=False, **settings).tolist()
        ensemble = energy_curve(problem.model, electrons, **settings).tolist()

    columns = {"electrons": electrons, "ensemble": ensemble, "continuous": continuous}
    csv_lines = [",".join(columns)]
    for count, of_ensemble, of_continuous in zip(electrons, ensemble, continuous, strict=True):
        csv_lines.append(f"{count:g},{of_ensemble:.9f},{of_continuous:.9f}")
    screen.answer(columns, csv_lines, options.json)
    return ExitStatus.SOLVED


def _curve_flags(parser: ArgumentParser) -> None:
    flags.add_file_flags(parser)
    parser.add_argument("electrons", help="such as 6:8:0.25")
    parser.add_argument("--conditions", metavar="P,Q,G")
    parser.add_argument("--solver", metavar="NAME")
    parser.add_argument("--tol", type=float, metavar="X")
    flags.add_run_flags(parser)


def plot(options: Namespace, screen: Screen) -> ExitStatus:
    """Draw scans, or the convergence or correlation functions of saved results."""
    output = options.output or Path(options.files[0]).with_suffix(".pdf").name
    plots.plot(options.files, output, options.kind, options.labels)
    screen.answer({"output": output}, [f"wrote {output}"], as_json=False)
    return ExitStatus.SOLVED


def _plot_flags(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="CSV files of scans, or results from solve --output")
    parser.add_argument("--kind", help=f"{', '.join(plots.KINDS)}; by default the first that fits the file")
    parser.add_argument("--labels", nargs="+", metavar="LABEL", help="one for each file")
    parser.add_argument("-o", "--output", metavar="PICTURE", help="a .pdf, .png, .svg or .eps file")


COMMANDS = (
    Command(compare, _compare_flags),
    Command(scan, _scan_flags),
    Command(curve, _curve_flags),
    Command(plot, _plot_flags),
)
