"""Time the solvers against their targets, and beside SCS, Clarabel and SDPA on the same programs.

    python -m validation.benchmark [PART ...] [--full] [--only TEXT]

Each measurement runs in a fresh process on one thread, and the tables are printed in Markdown. Without --full the
problems that take minutes are left out. The exit status is 1 if a limit is exceeded. Fe2S2 is run only if the
environment variable FE2S2_FCIDUMP names its file.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import time
import timeit
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from validation.benchmark_cases import (
    CASSCF_TARGETS,
    EIGH_SECONDS,
    EXACT_ENERGIES,
    IRON_SULPHUR_VARIABLE,
    TARGETS,
    THREAD_TARGETS,
    THREE_INDEX_TARGETS,
    Target,
)
from validation.benchmark_worker import PEERS

IN_HOUSE = ("interior-point", "boundary-point")
# A problem, the energy error at which solvers are compared, and whether it takes minutes.
COMPARISONS = [
    ("ring 14", 1e-6, False),
    ("N2 STO-3G", 1e-5, False),
    ("H10 STO-3G", 1e-6, False),
    ("ring 30", 1e-4, False),
    ("ring 40", 1e-4, True),
    ("ring 50", 1e-4, True),
]


def measure(case: str, solver: str, tol: float, timeout: float | None = None, **options: int) -> dict | None:
    """The worker's answer, or None if it failed or took more than `timeout` CPU seconds."""
    threads = str(options.get("threads", 1))
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), threads)
    request = json.dumps({"case": case, "solver": solver, "tol": tol, "timeout": timeout, **options})
    command = [sys.executable, "-m", "validation.benchmark_worker", request]
    done = subprocess.run(
        command, env=os.environ | limits, cwd=Path(__file__).parents[1], capture_output=True, text=True
    )
    answers = [line.removeprefix("answer") for line in done.stdout.splitlines() if line.startswith("answer")]
    if not answers and done.returncode != -signal.SIGPROF:
        print(f"{solver} failed on {case}: {' '.join(done.stderr.splitlines()[-1:])}", file=sys.stderr)
    return json.loads(answers[0]) if answers else None


def eigh_seconds() -> float:
    """The CPU time of one eigendecomposition of order 100, by which machines are compared."""
    matrix = np.random.default_rng(0).normal(size=(100, 100))
    with threadpool_limits(1):
        return min(timeit.repeat(lambda: np.linalg.eigh(matrix), timer=time.process_time, number=20, repeat=5)) / 20


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def targets(arguments: argparse.Namespace) -> bool:
    """Whole runs with `auto`: imports, integrals, compilation and solving."""
    return against(TARGETS, arguments)


def casscf(arguments: argparse.Namespace) -> bool:
    """PySCF's CASSCF with `CASSolver`, from the orbitals of the mean field. The iterations are its macro-iterations."""
    return against(CASSCF_TARGETS, arguments)


def three_index(arguments: argparse.Namespace) -> bool:
    """Whole runs with T1 and T2', beside P, Q and G at the same tolerance and beside the exact energy."""
    eigh = eigh_seconds()
    columns = "problem", "variables", "tol", "energy", "error", "of P, Q, G", "MB", "CPU s", "P, Q, G", "ratio"
    table(f"Three-index conditions, with limits scaled to an eigh(100) of {1e3 * eigh:.2f} ms", *columns, "limit")
    all_met = True
    for target in selected(THREE_INDEX_TARGETS, arguments):
        found, limit, met = run_target(target, eigh)
        all_met &= met
        name = target.case.rsplit(", ", 1)[0]
        two_index = measure(name, "auto", target.tol)
        cells = ["-"] * 9
        if found and two_index:
            exact = EXACT_ENERGIES.get(name)
            errors = ["" if exact is None else f"{run['energy'] - exact:.2g}" for run in (found, two_index)]
            cells = [found["variables"], f"{target.tol:.0e}", f"{found['energy']:.5f}", *errors]
            cells += [f"{found['megabytes']:.0f}", f"{found['whole']:.1f}", f"{two_index['whole']:.1f}"]
            cells.append(f"{found['whole'] / two_index['whole']:.1f}")
        row(target.case, *cells, limit)
    return all_met


def selected(listed: list[Target], arguments: argparse.Namespace) -> list[Target]:
    wanted = [target for target in listed if (arguments.full or not target.slow) and arguments.only in target.case]
    return [target for target in wanted if "Fe2S2" not in target.case or IRON_SULPHUR_VARIABLE in os.environ]


def run_target(target: Target, eigh: float) -> tuple[dict | None, str, bool]:
    """The measurement, its limit as a cell of a table, and whether that is kept."""
    limit = target.seconds * eigh / EIGH_SECONDS
    found = measure(target.case, "auto", target.tol, timeout=10 + 1.2 * limit)
    met = bool(found and found["status"] == "optimal" and found["whole"] <= limit)
    met = met and found["megabytes"] <= target.megabytes
    return found, f"{limit:.1f}" + ("" if met else " EXCEEDED"), met


def against(listed: list[Target], arguments: argparse.Namespace) -> bool:
    """Print the table for some targets, and say whether all are met."""
    eigh = eigh_seconds()
    columns = "problem", "variables", "tol", "solver", "iterations", "energy", "MB", "CPU s", "limit"
    table(f"Whole runs, with limits scaled to an eigh(100) of {1e3 * eigh:.2f} ms", *columns)
    all_met = True
    for target in selected(listed, arguments):
        found, limit, met = run_target(target, eigh)
        all_met &= met
        cells = ["-"] * 7
        if found:
            cells = [found["variables"], f"{target.tol:.0e}", found["solver"], found["iterations"]]
            cells += [f"{found['energy']:.6f}", f"{found['megabytes']:.0f}", f"{found['whole']:.1f}"]
        row(target.case, *cells, limit)
    return all_met


def cheapest(case: str, solver: str, optimum: float, error: float, timeout: float) -> dict | None:
    """The run at the loosest setting of the solver's own tolerance whose energy is within `error` of the optimum."""
    loosest, factor = (30 * error, 10**0.5) if solver in IN_HOUSE else (1e-4, 10**0.5 if solver == "scs" else 10)
    tol = loosest
    while tol >= min(1e-10, error):
        found = measure(case, solver, tol, timeout)
        if found is None or abs(found["energy"] - optimum) <= error:
            return found
        tol /= factor
    return None


def peers(arguments: argparse.Namespace) -> bool:
    """Solver time at equal energy error. The optimum is a certified run at a twentieth of that error."""
    title = f"CPU seconds (and MB) to reach an energy error; a dash: not reached, or not in {arguments.timeout:g} s"
    table(title, "problem", "error", *IN_HOUSE, *PEERS)
    for case, error, slow in COMPARISONS:
        if (slow and not arguments.full) or arguments.only not in case:
            continue
        reference = measure(case, "auto", error / 20)
        if reference is None or reference["status"] != "optimal":
            return False
        runs = [cheapest(case, name, reference["energy"], error, arguments.timeout) for name in (*IN_HOUSE, *PEERS)]
        row(case, f"{error:.0e}", *(f"{run['solve']:.2f} ({run['megabytes']:.0f})" if run else "-" for run in runs))
    return True


def scaling(arguments: argparse.Namespace) -> bool:
    """Half-filled rings at U = 4, certified to 1e-5 for each site."""
    table("Growth with size: CPU seconds (and MB)", "sites", "variables", *IN_HOUSE)
    for sites in (10, 20, 30, 40, 50, 70) if arguments.full else (10, 20, 30):
        runs = [measure(f"ring {sites}", name, 1e-5 * sites, arguments.timeout) for name in IN_HOUSE]
        cells = (f"{r['solve']:.1f} ({r['megabytes']:.0f})" if r and r["status"] == "optimal" else "-" for r in runs)
        row(sites, next((run["variables"] for run in runs if run), "-"), *cells)
    return True


def iteration(arguments: argparse.Namespace) -> bool:
    """The mean cost of the first boundary-point iterations, set-up and certificates included."""
    case = "ring 100"
    count = 320
    one, two = (measure(case, "boundary-point", 1e-6, eigh=True, max_iterations=count, threads=n) for n in (1, 2))
    if one is None or two is None:
        return False
    ratio = one["solve"] / count / one["eigh"]
    speedup = one["wall"] / two["wall"]
    table(f"One boundary-point iteration on {case}", "quantity", "measured", "target")
    row("iteration", f"{1e3 * one['solve'] / count:.0f} ms", "")
    row("iteration / eigendecomposition of all blocks", f"{ratio:.2f}", "at most 1.3")
    row("speed of two threads / one, by wall time", f"{speedup:.2f}", "at least 1.6")
    return ratio <= 1.3 and speedup >= 1.6


def threads(arguments: argparse.Namespace) -> bool:
    """The same iterations on one thread and on two, with set-up and certificates. The machine must be idle."""
    table("Wall seconds in the solver", "problem", "solver", "iterations", "one thread", "two", "ratio", "least")
    all_met = True
    for case, solver, iterations, least in THREAD_TARGETS:
        if arguments.only not in case:
            continue
        one, two = (measure(case, solver, 1e-6, max_iterations=iterations, threads=count) for count in (1, 2))
        if one is None or two is None:
            return False
        ratio = one["wall"] / two["wall"]
        all_met &= ratio >= least
        limit = f"{least}" + ("" if ratio >= least else " MISSED")
        row(case, solver, iterations, f"{one['wall']:.1f}", f"{two['wall']:.1f}", f"{ratio:.2f}", limit)
    return all_met


def main() -> int:
    parts = {part.__name__: part for part in (targets, three_index, casscf, peers, scaling, iteration, threads)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--full", action="store_true", help="include the problems that take minutes")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the problems with this in the name")
    parser.add_argument("--timeout", type=float, default=120, help="CPU seconds for one run in peers and scaling")
    arguments = parser.parse_args()
    unknown = set(arguments.parts) - set(parts)
    if unknown:
        parser.error(f"unknown part {unknown.pop()!r}: choose from {', '.join(parts)}")
    outcomes = [parts[name](arguments) for name in arguments.parts or parts]
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
