"""The commands that work on one problem."""

from __future__ import annotations

import os
import time
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from rdmcvx.cli import flags
from rdmcvx.cli.command import Command, ExitStatus
from rdmcvx.cli.progress import progress
from rdmcvx.cli.screen import Screen
from rdmcvx.conditions import names_seniority_zero
from rdmcvx.errors import InputError, warn
from rdmcvx.exact import ground_state, note_of
from rdmcvx.formats import (
    Problem,
    check_writable,
    problem_data,
    read_sdpa,
    read_sdpa_solution,
    save_result,
    write_fcidump,
    write_sdpa,
)
from rdmcvx.model import Result
from rdmcvx.model.summary import summary_layout
from rdmcvx.proofs import check_provable, verify_proof, write_proof
from rdmcvx.properties import natural_occupations, spin_squared
from rdmcvx.sdp import NO_OPTIMUM, Settings, Solution, Status
from rdmcvx.studies import solve_program
from rdmcvx.systems import System, data_of, spatial_numbers, with_irreps


def json_fields(found: Result | Solution) -> dict[str, object]:
    """What `--json` prints of any solve."""
    fields: dict[str, object] = {
        "energy": found.energy,
        "lower_bound": found.lower_bound,
        "status": found.status,
        "solver": found.solver,
        "iterations": found.iterations,
        "seconds": found.seconds,
        "primal_residual": found.primal_residual,
        "dual_residual": found.dual_residual,
        "choice": found.choice,
    }
    if isinstance(found, Result):
        fields["conflict"] = found.conflict
        fields["note"] = found.note
    return fields


def solve(options: Namespace, screen: Screen) -> ExitStatus:
    """Minimise the energy of a problem, an FCIDUMP or an SDPA file."""
    found = _solve_sdpa(options, screen) if _is_sdpa(options.file) else _solve_problem(options, screen)
    return ExitStatus.SOLVED if found.status == Status.OPTIMAL else ExitStatus.UNSOLVED


def _solve_flags(parser: ArgumentParser) -> None:
    flags.add_solver_flags(parser)
    parser.add_argument("--checkpoint", metavar="FILE", help="save the run there, and resume from it")
    parser.add_argument("-o", "--output", metavar="FILE.h5", help="save the result")
    parser.add_argument("--proof", metavar="FILE", help="write a proof of the bound, which verify checks")
    parser.add_argument("--solution", metavar="FILE", help="certify what CSDP or SDPA found for the exported problem")


def _is_sdpa(name: str) -> bool:
    return name.lower().removesuffix(".gz").endswith(".dat-s")


def _solve_problem(options: Namespace, screen: Screen) -> Result:
    problem = flags.problem_of(options)
    if options.output:
        check_writable(options.output)
    with progress(options, screen) as callback:
        if options.proof is not None:
            _check_proof_is_apart(options, problem_data(problem).solver.get("checkpoint"))
            check_provable(problem.model, options.proof)
        if options.solution:
            tol = problem_data(problem).solver.get("tol", Settings().tol)
            result = read_sdpa_solution(problem.model, options.solution, tol=tol)
        else:
            result = problem.solve(callback=callback)
    fields = json_fields(result) | {"timings": result.timings}
    lines = [repr(result)]
    try:
        if options.proof is not None and result.status not in NO_OPTIMUM:
            # The proof is not cut short, or a run that the total time limit has stopped could never have one.
            with progress(Namespace(total_time_limit=None), screen, "writing the proof"):
                fields["proved_bound"] = write_proof(result, options.proof).lower_bound
            lines.append(f"proved {fields['proved_bound']!r} in {options.proof}")
        elif options.proof is not None:
            warn(f"the model is {result.status}, so no proof is written")
    finally:  # The result is not lost with its proof.
        screen.answer(fields, lines, options.json)
        if options.output:
            save_result(result, options.output)
    return result


def _check_proof_is_apart(options: Namespace, checkpoint: str | None) -> None:
    others = {"problem": options.file, "result": options.output, "checkpoint": checkpoint, "solution": options.solution}
    for name, path in others.items():
        if path and os.path.realpath(path) == os.path.realpath(options.proof):
            raise InputError(f"the proof would replace the {name} {path}: give it another file")


def _solve_sdpa(options: Namespace, screen: Screen) -> Solution:
    misplaced = list(flags.given(options, (*flags.MODEL_FLAGS, "permutations", "output", "solution", "proof")))
    if misplaced:
        raise InputError(f"--{misplaced[0].replace('_', '-')} does not apply to an SDPA file, which has no model")
    settings = flags.given(options, flags.SOLVER_FLAGS)
    with progress(options, screen, "reading") as callback:
        solution = solve_program(read_sdpa(options.file), **settings, callback=callback)
    fields = json_fields(solution)
    hidden = ("energy", "lower_bound") if solution.status == Status.INFEASIBLE else ()
    lines = [f"{name:<16} {value}" for name, value in fields.items() if value != "" and name not in hidden]
    screen.answer(fields, lines, options.json)
    return solution


def exact(options: Namespace, screen: Screen) -> ExitStatus:
    """Find the lowest state by exact diagonalisation."""
    problem = flags.problem_of(options)
    started = time.perf_counter()
    with progress(options, screen, "diagonalising"):
        model = problem_data(problem).model_options()
        quantum_numbers = {key: model.get(key) for key in ("spin", "angular_momentum", "irrep", "quantum_numbers")}
        state = ground_state(problem.system, **quantum_numbers)
        if names_seniority_zero(model.get("conditions")):
            warn("exact does not impose seniority zero, so its energy may lie below the bound that solve gives")

    occupations = natural_occupations(state).tolist()
    fields = {
        "energy": state.energy,
        "seconds": time.perf_counter() - started,
        "natural_occupations": occupations,
        "note": note_of(state),
    }
    # abs() keeps a rounding error from printing as -0.000000.
    lines = [repr(state), "natural occupations " + " ".join(f"{abs(value):.6f}" for value in occupations)]
    if not state.system.spinless:
        total_spin_squared = spin_squared(state)
        fields["spin_squared"] = total_spin_squared
        lines.append(f"<S^2> {abs(total_spin_squared):.6f}")
    if options.rdm:
        for name, rdm in {"rdm1": state.rdm1(), "rdm2": state.rdm2()}.items():
            fields[name] = rdm.real.tolist()
            if rdm.dtype.kind == "c":
                fields[f"{name}_imag"] = rdm.imag.tolist()
    screen.answer(fields, lines, options.json)
    return ExitStatus.SOLVED


def _exact_flags(parser: ArgumentParser) -> None:
    flags.add_state_flags(parser)
    parser.add_argument("--rdm", action="store_true", help="with --json, include the spin-summed 1- and 2-RDM")


def inspect(options: Namespace, screen: Screen) -> ExitStatus:
    """Show the variables, blocks, symmetry and estimated memory, without solving."""
    with progress(options, screen):
        problem = flags.problem_of(options)
        if problem_data(problem).optimises_orbitals:  # That would solve, and change no size.
            problem = problem.with_values(optimise_orbitals=False)
        summary = problem.model.inspect()
    screen.answer(asdict(summary), summary_layout(summary), options.json)
    return ExitStatus.SOLVED


def export(options: Namespace, screen: Screen) -> ExitStatus:
    """Write the model in the SDPA sparse format (OUTPUT.dat-s), or else its system as an FCIDUMP."""
    problem = flags.problem_of(options)
    check_writable(options.output)
    with progress(options, screen):
        if _is_sdpa(options.output):
            write_sdpa(problem.model, options.output)
        else:
            write_fcidump(_with_chosen_irrep(problem), options.output)
    screen.answer({"output": options.output}, [f"wrote {options.output}"], options.json)
    return ExitStatus.SOLVED


def _with_chosen_irrep(problem: Problem) -> System:
    """The problem's system, with the model's irrep as its own."""
    chosen = problem_data(problem).model.get("irrep")
    if chosen is None:
        return problem.system
    data = data_of(problem.system)
    return with_irreps(problem.system, data.point_group, spatial_numbers(data, data.spin, chosen, None).irrep)


def _export_flags(parser: ArgumentParser) -> None:
    flags.add_model_flags(parser)
    parser.add_argument("output")


def verify(options: Namespace, screen: Screen) -> ExitStatus:
    """Check a proof in exact arithmetic, and say what it proves. With a problem, check that it is about that."""
    misplaced = list(flags.given(options, (*flags.MODEL_FLAGS, "permutations")))
    if misplaced and options.file is None:
        raise InputError(f"--{misplaced[0].replace('_', '-')} applies to a problem, so name its file after the proof")
    with progress(options, screen, "checking the proof"):
        statement = verify_proof(options.proof, None if options.file is None else flags.problem_of(options))
    screen.answer(asdict(statement), str(statement).splitlines(), options.json)
    return ExitStatus.SOLVED


def _verify_flags(parser: ArgumentParser) -> None:
    parser.add_argument("proof", help="a file that solve --proof wrote")
    flags.add_model_flags(parser, file_is_optional=True)


COMMANDS = (
    Command(solve, _solve_flags),
    Command(verify, _verify_flags),
    Command(exact, _exact_flags),
    Command(inspect, flags.add_model_flags),
    Command(export, _export_flags),
)
