"""The low-rank method on operator blocks, against the interior point and SCS on stored ones.

    python -m validation.large_blocks [--random 100] [--first 0] [--only TEXT]

The named cases are those on which the dual's rank is in doubt: open shells, stretched bonds, large U and nearly exact
relaxations. Two more restrict the state to an irrep or to seniority zero. With --random, the seeded models of
`validation.crosscheck` take their place, each with three-index conditions. The low-rank method treats each as it would
a large program: every block is an operator, and it uses its margin. The other solvers get stored blocks, so the two
sides share neither the compiled map nor the iteration. The exit status is 1 after a false bound, a wrong `optimal` or a
crash. Stopping short of the tolerance is honest, so it is only reported.
"""

import argparse
import math
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from unittest import mock

import numpy as np

import rdmcvx as rc
from rdmcvx.compiler import operators, small_blocks
from rdmcvx.sdp.methods.low_rank import iteration
from validation.benchmark import row, table
from validation.benchmark_cases import PQG, THREE_INDEX, WATER, chain, ring
from validation.crosscheck import random_model

TOL = 1e-5
MOST_ITERATIONS = 600
# An eigenvalue of X counts towards its rank from this share of the largest.
RANK_SHARE = 1e-4


def molecule(atoms: str, **options: object) -> rc.Model:
    return rc.Model(rc.molecule(atoms, "sto-3g"), [*PQG, *THREE_INDEX], **options)


CASES: dict[str, Callable[[], rc.Model]] = {
    "H6": lambda: chain(6, THREE_INDEX),
    "H6 at 3 angstrom": lambda: chain(6, THREE_INDEX, spacing=3),
    "H6 triplet, highest weight": lambda: rc.Model(
        chain(6).system, [*PQG, *THREE_INDEX], spin=1, spin_mode="highest-weight"
    ),
    "OH": lambda: molecule("O 0 0 0; H 0 0 0.97", spin=0.5),
    "CH2 triplet": lambda: molecule("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", spin=1),
    "water, nearly exact": lambda: molecule(WATER),
    "ring 6, N=3, exact": lambda: ring(6, 3, 8, THREE_INDEX),
    "ring 6, N=5, U=1000": lambda: ring(6, 5, 1000, ("T1", "T2")),
    "ring 8, U=0.1": lambda: ring(8, 6, 0.1, THREE_INDEX),
    "ring 8, U=-8": lambda: ring(8, 6, -8, THREE_INDEX),
    "ring 10, N=9, U=50": lambda: ring(10, 9, 50, ("T1", "T2")),
    "3x3, U=8": lambda: rc.Model(rc.hubbard([3, 3], electrons=8, U=8), [*PQG, "T2'"]),
    "pairing 6": lambda: rc.Model(rc.pairing(6, electrons=6, g=0.5), [*PQG, *THREE_INDEX]),
    "H6, irrep A1u": lambda: chain(6, THREE_INDEX, irrep="A1u"),
    "H6 at 2 angstrom, seniority zero": lambda: chain(6, (*THREE_INDEX, "seniority-zero"), spacing=2),
}


def solved(build: Callable[[], rc.Model], solver: str, tol: float, **settings: float) -> rc.Result:
    least_order = 2 if solver == "low-rank" else math.inf
    with (
        mock.patch.multiple(operators, LEAST_ORDER=least_order, LEAST_SAVING=0),
        mock.patch.object(small_blocks, "_SMALL_ORDER", 0),
        mock.patch.object(iteration, "LEAST_MARGIN_VARIABLES", 0),
    ):
        return build().solve(solver, tol=tol, **settings)


def faults(result: rc.Result, others: list[rc.Result], tol: float, exact: float = math.inf) -> list[str]:
    """What is false about the low-rank result, given the results of other solvers at a tenth of its tolerance."""
    found = [f"it says {result.status}"] if result.status in ("infeasible", "unbounded") else []
    if result.lower_bound > exact + 1e-4 * tol:
        found.append(f"its bound is {result.lower_bound - exact:.1e} above the exact energy")
    for other in others:
        if other.status == "optimal" and result.lower_bound > other.energy + 0.1 * tol:
            found.append(f"its bound is {result.lower_bound - other.energy:.1e} above the optimum of {other.solver}")
        if result.status == "optimal" and result.energy < other.lower_bound - tol:
            found.append(
                f"its optimal energy is {other.lower_bound - result.energy:.1e} below the bound of {other.solver}"
            )
    return found


def three_index_rank(result: rc.Result) -> int:
    spectra = [np.linalg.eigvalsh(dual) for name, dual in result.duals.items() if name[0] == "T" and dual.ndim == 2]
    eigenvalues = np.concatenate(spectra)
    return int((eigenvalues > RANK_SHARE * eigenvalues.max()).sum())


def named_cases(only: str) -> int:
    table(f"To {TOL:g}", "model", "rank", "status", "iterations", "CPU s", "energy", "less interior-point", "less SCS")
    failures = 0
    for name, build in CASES.items():
        if only not in name:
            continue
        began = time.process_time()
        result = solved(build, "low-rank", TOL, max_iterations=MOST_ITERATIONS)
        seconds = time.process_time() - began
        others = [solved(build, "interior-point", TOL / 10), solved(build, "scs", TOL / 10, max_iterations=1500)]
        differences = [
            f"{result.energy - o.energy:.0e}" + ("" if o.status == "optimal" else " (stopped)") for o in others
        ]
        cells = result.status, result.iterations, f"{seconds:.1f}", f"{result.energy:.6f}"
        row(name, three_index_rank(others[0]), *cells, *differences)
        for fault in faults(result, others, TOL):
            print(f"FAULT in {name}: {fault}")
            failures += 1
    return failures


def random_cases(first: int, count: int) -> int:
    statuses = Counter()
    failures = 0
    for number in range(first, first + count):
        model, scale = random_model(number)
        extra = [("T1", "T2'"), ("T2",), ("T1", "T2")][number % 3]
        options = {"spin": model.spin, "spin_mode": model.spin_mode, "symmetry": model.symmetry}

        def build(system: rc.System = model.system, extra: tuple = extra, options: dict = options) -> rc.Model:
            return rc.Model(system, [*PQG, *extra], **options)

        tol = TOL * scale
        result = solved(build, "low-rank", tol, max_iterations=MOST_ITERATIONS // 3)
        others = [solved(build, solver, tol / 10) for solver in ("interior-point", "clarabel")]
        statuses[str(result.status)] += 1
        for fault in faults(result, others, tol, rc.ground_state(model.system, spin=model.spin).energy):
            print(f"FAULT in case {number}: {fault}", flush=True)
            failures += 1
        if result.status != "optimal":
            print(f"case {number} stopped short: {result.status}", file=sys.stderr, flush=True)
    print(f"{count} cases, {failures} faults: {dict(statuses)}")
    return failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--random", type=int, metavar="CASES")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--only", default="", metavar="TEXT")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # those on default spins
    failures = random_cases(arguments.first, arguments.random) if arguments.random else named_cases(arguments.only)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
