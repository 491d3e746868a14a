"""The commands that work on one problem."""

from __future__ import annotations

import time
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from rdmcvx.analysis.properties import natural_occupations, spin_squared
from rdmcvx.cli import common
from rdmcvx.cli.progress import progress
from rdmcvx.errors import InputError
from rdmcvx.exact import ground_state, note_of
from rdmcvx.formats import problem_data
from rdmcvx.formats.fcidump import write_fcidump
from rdmcvx.formats.files import check_writable
from rdmcvx.formats.results import save_result
from rdmcvx.formats.sdpa import read_sdpa, read_sdpa_solution, write_sdpa
from rdmcvx.studies.comparison import solve_program


def solve(options: Namespace) -> int:
    """Minimise the energy of a problem, an FCIDUMP or an SDPA file."""
    if _is_sdpa(options.file):
        return _solve_sdpa(options)
    problem = common.problem_of(options)
    if options.output:
        check_writable(options.output)
    with progress(options) as callback:
        if options.solution:
            result = read_sdpa_solution(
                problem.model, options.solution, tol=problem_data(problem).solver_options().get("tol", 1e-6)
            )
        else:
            result = problem.solve(callback=callback)
    common.report(options, common.numbers_of(result) | {"timings": result.timings}, result)
    if options.output:
        save_result(result, options.output)
    return int(result.status != "optimal")


def _is_sdpa(name: str) -> bool:
    return name.lower().removesuffix(".gz").endswith(".dat-s")


def _solve_sdpa(options: Namespace) -> int:
    for flag in common.given(options, (*common.MODEL_FLAGS, "output", "solution")):
        raise InputError(f"--{flag.replace('_', '-')} does not apply to an SDPA file, which has no model")
    with progress(options, "reading") as callback:
        solution = solve_program(
            read_sdpa(options.file), **common.given(options, common.SOLVER_FLAGS), callback=callback
        )
    numbers = common.numbers_of(solution)
    hidden = ("energy", "lower_bound") if solution.status == "infeasible" else ()
    lines = [f"{name:<16} {value}" for name, value in numbers.items() if value != "" and name not in hidden]
    common.report(options, numbers, "\n".join(lines))
    return int(solution.status != "optimal")


def _solve_flags(parser: ArgumentParser) -> None:
    common.add_solver_flags(parser)
    parser.add_argument("--checkpoint", metavar="FILE", help="save the run there, and resume from it")
    parser.add_argument("-o", "--output", metavar="FILE.h5", help="save the result")
    parser.add_argument("--solution", metavar="FILE", help="certify what CSDP or SDPA found for the exported problem")


def exact(options: Namespace) -> int:
    """Find the lowest state by exact diagonalisation."""
    problem, started = common.problem_of(options), time.perf_counter()
    with progress(options, "diagonalising"):
        model = problem_data(problem).model_options()
        state = ground_state(problem.system, spin=model["spin"], angular_momentum=model.get("angular_momentum"))
    occupations = natural_occupations(state).tolist()
    data = {"energy": state.energy, "seconds": time.perf_counter() - started, "natural_occupations": occupations}
    data["note"] = note_of(state)
    lines = [repr(state), "natural occupations " + " ".join(f"{abs(value):.6f}" for value in occupations)]
    if not state.system.spinless:
        data["spin_squared"] = square = spin_squared(state)
        lines.append(f"<S^2> {abs(square):.6f}")
    if options.rdm:
        data |= {"rdm1": state.rdm1().tolist(), "rdm2": state.rdm2().tolist()}
    common.report(options, data, "\n".join(lines))
    return 0


def _exact_flags(parser: ArgumentParser) -> None:
    common.add_state_flags(parser)
    parser.add_argument("--rdm", action="store_true", help="with --json, include the spin-summed 1- and 2-RDM")


def inspect(options: Namespace) -> int:
    """Show the variables, blocks, symmetry and estimated memory, without solving."""
    with progress(options):
        summary = common.problem_of(options).model.inspect()
    common.report(options, asdict(summary), summary)
    return 0


def export(options: Namespace) -> int:
    """Write the model in the SDPA sparse format (OUTPUT.dat-s), or else its system as an FCIDUMP."""
    problem = common.problem_of(options)
    check_writable(options.output)
    with progress(options):
        if _is_sdpa(options.output):
            write_sdpa(problem.model, options.output)
        else:
            write_fcidump(problem.system, options.output)
    common.report(options, {"output": options.output}, f"wrote {options.output}")
    return 0


def _export_flags(parser: ArgumentParser) -> None:
    common.add_model_flags(parser)
    parser.add_argument("output")


COMMANDS = {solve: _solve_flags, exact: _exact_flags, inspect: common.add_model_flags, export: _export_flags}
