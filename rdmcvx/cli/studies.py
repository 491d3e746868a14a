"""The commands that solve many times, and the one that draws what they found."""

from __future__ import annotations

import importlib
import runpy
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from rdmcvx.analysis.fractional import energy_curve
from rdmcvx.cli import common
from rdmcvx.cli.progress import progress
from rdmcvx.errors import InputError
from rdmcvx.formats import problem_data
from rdmcvx.studies import comparison, plots, scanning


def compare(options: Namespace) -> int:
    """Run several solvers on one problem, and fail if they disagree."""
    problem, solvers = common.problem_of(options), [_solver(name.strip()) for name in options.solvers.split(",")]
    settings = {
        key: value
        for key, value in problem_data(problem).solver_options().items()
        if key not in ("solver", "checkpoint")
    }
    with progress(options) as callback:
        outcome = comparison.compare(problem.model, solvers, callback=callback, **settings)
    rows = [
        common.numbers_of(result)
        | {"seconds": result.timings["solve"], "rdm2_difference": difference, "memory": memory}
        for result, difference, memory in zip(outcome.results, outcome.differences, outcome.memory, strict=True)
    ]
    common.report(options, {"results": rows, "disagreements": outcome.disagreements}, outcome)
    return int(bool(outcome.disagreements) or all(result.status != "optimal" for result in outcome.results))


def _solver(name: str) -> str | Callable:
    """A name, or FILE.py:FUNCTION or MODULE:FUNCTION. Only the command line can name code, never a problem file."""
    if ":" not in name:
        return name
    source, _, function = name.rpartition(":")
    try:
        found = (runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))).get(
            function
        )
    except (ImportError, OSError, ValueError, SyntaxError) as error:
        raise InputError(f"cannot load the solver {name}: {error}") from error
    if not callable(found):
        raise InputError(f"{source} has no function {function!r}")
    return found


def _compare_flags(parser: ArgumentParser) -> None:
    common.add_solver_flags(parser, one_solver=False)
    default = ",".join(comparison.DEFAULT_SOLVERS)
    parser.add_argument("--solvers", default=default, metavar="A,B", help=f"names, or FILE.py:FUNCTION ({default})")


def scan(options: Namespace) -> int:
    """Solve at many values of U, electrons, r, Z or another key, and write a CSV file that can be resumed."""
    key, equals, listed = options.values.partition("=")
    if not equals:
        raise InputError(f"expected a key and its values, such as U=0:8:0.5, not {options.values!r}")
    values, key = common.number_list(listed), key.strip()
    output = options.output or f"{Path(options.file).stem}-{key}.csv"

    def announce(row: scanning.Point) -> None:
        erase = "\r\033[K" * sys.stderr.isatty()
        energy = "" if row["status"] == "infeasible" else row["energy"]
        print(f"{erase}{key} = {row[key]}: {row['status']} {row['message'] or energy}", file=sys.stderr, flush=True)

    problem = common.problem_of(options)
    with progress(options):
        rows = scanning.scan(problem, key, values, output, scheduler=options.scheduler, callback=announce)
    solved, wanted = sum(row["status"] == "optimal" for row in rows), len(set(values))
    common.report(options, {"output": output, "points": rows}, f"{solved} of {wanted} points are optimal; see {output}")
    return int(solved < wanted)


def _scan_flags(parser: ArgumentParser) -> None:
    common.add_solver_flags(parser)
    parser.add_argument("values", metavar="KEY=VALUES", help="such as U=0:8:0.5 or electrons=4,6,8")
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="by default PROBLEM-KEY.csv")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def curve(options: Namespace) -> int:
    """Print the energy at fractional electron numbers, for the true ensemble and for a continuous N."""
    problem, numbers = common.problem_of(options), common.number_list(options.electrons)
    settings = {key: value for key, value in problem_data(problem).solver_options().items() if key in ("solver", "tol")}
    with progress(options, "solving"):
        continuous = energy_curve(problem.model, numbers, ensemble=False, **settings).tolist()
        ensemble = energy_curve(problem.model, numbers, **settings).tolist()
    lines = [f"{n:g},{a:.9f},{b:.9f}" for n, a, b in zip(numbers, ensemble, continuous, strict=True)]
    data = {"electrons": numbers, "ensemble": ensemble, "continuous": continuous}
    common.report(options, data, "\n".join([",".join(data), *lines]))
    return 0


def _curve_flags(parser: ArgumentParser) -> None:
    parser.add_argument("file", help="a TOML problem or an FCIDUMP")
    parser.add_argument("electrons", help="such as 6:8:0.25")
    parser.add_argument("--conditions", metavar="P,Q,G")
    parser.add_argument("--solver", metavar="NAME")
    parser.add_argument("--tol", type=float, metavar="X")
    common.add_run_flags(parser)


def plot(options: Namespace) -> int:
    """Draw scans, or the convergence or correlation functions of saved results."""
    output = options.output or Path(options.files[0]).with_suffix(".pdf").name
    plots.plot(options.files, output, options.kind, options.labels)
    print(f"wrote {output}")
    return 0


def _plot_flags(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="CSV files of scans, or results from solve --output")
    parser.add_argument("--kind", help=f"{', '.join(plots.KINDS)}; by default the first that fits the file")
    parser.add_argument("--labels", nargs="+", metavar="LABEL", help="one for each file")
    parser.add_argument("-o", "--output", metavar="PICTURE", help="a .pdf, .png, .svg or .eps file")


COMMANDS = {compare: _compare_flags, scan: _scan_flags, curve: _curve_flags, plot: _plot_flags}
