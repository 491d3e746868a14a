"""Time `auto` against each method on varied models, and fit the cost models that it chooses by.

    python -m validation.auto_choice [--measure] [--fit] [--only TEXT]

Without a flag, `auto` is run on each case, and compared with the best of the recorded times. Both include compiling.
The exit status is 1 if it takes more than twice as long on any. Record the times on the same machine first: --measure
runs each method and rewrites validation/data/method_times.jsonl. A method is stopped once it is clearly not the best.
--fit prints `FITS` for rdmcvx/sdp/costs.py from that record. Times are CPU seconds on one thread.
"""

import argparse
import json
import math
import signal
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

import rdmcvx as rc
from rdmcvx import sdp
from rdmcvx.compiler.operators import LEAST_ORDER
from rdmcvx.model import relaxation_of
from rdmcvx.sdp.costs import FITS, Sizes, cost
from rdmcvx.sdp.methods import METHODS, BoundaryPoint
from validation.benchmark import eigh_seconds, row, table
from validation.benchmark_cases import CASES, EIGH_SECONDS, THREE_INDEX, WATER, chain, ring, square

RECORD = Path(__file__).parent / "data" / "method_times.jsonl"
MOST_RATIO = 2.0
# A method is stopped at this multiple of the best time so far, and not started if its estimate is the second multiple.
CLEARLY_SLOWER = 1.5
HOPELESS = 12
LONGEST = 60.0


class Case(NamedTuple):
    name: str
    build: Callable[[], rc.Model]
    tolerances: tuple[float, ...]


MODELS = [
    Case("ring 10", lambda: ring(10), (1e-6,)),
    Case("ring 20", lambda: ring(20), (1e-3, 1e-7)),
    Case("ring 30", lambda: ring(30), (1e-3, 1e-6)),
    Case("ring 26, N=20, U=50", lambda: ring(26, 20, 50), (1e-4,)),
    Case("ring 40", lambda: ring(40), (1e-3,)),
    Case("6x6, U=8", lambda: square(6, 8), (1e-4,)),
    Case("8x8, U=4", lambda: square(8, 4), (1e-2,)),
    Case("N2 STO-3G", CASES["N2 STO-3G"], (1e-6,)),
    Case("H10", lambda: chain(10), (1e-4, 1e-8)),
    Case("H10 triplet, no point group", lambda: chain(10, spin=1, symmetry="spin"), (1e-8,)),
    Case("H10 triplet, highest weight", lambda: chain(10, spin=1, spin_mode="highest-weight", symmetry="sz"), (1e-8,)),
    Case("H12 at 2 angstrom", lambda: chain(12, spacing=2), (1e-6,)),
    Case("H14", lambda: chain(14), (1e-8,)),
    Case("H18", lambda: chain(18), (1e-4,)),
    Case("water 6-31G", lambda: rc.Model(rc.molecule(WATER, "6-31g")), (1e-6,)),
    Case("Ne cc-pVTZ", CASES["Ne cc-pVTZ"], (1e-5,)),
    Case("N2 cc-pVDZ, frozen core", CASES["N2 cc-pVDZ, frozen core"], (1e-3,)),
    Case("pairing 40, DOCI", lambda: rc.Model(rc.pairing(range(40), electrons=40, g=0.4), "P,Q,G,DOCI"), (1e-5,)),
    Case("ring 8, lifting", lambda: ring(8, extra=("lifting",)), (1e-5,)),
    Case("ring 10, T1 T2'", lambda: ring(10, extra=THREE_INDEX), (1e-6,)),
    Case("ring 14, N=10, U=8, T1 T2'", lambda: ring(14, 10, 8, THREE_INDEX), (1e-3, 1e-7)),
    Case("ring 14, N=12, U=50, T1 T2'", lambda: ring(14, 12, 50, THREE_INDEX), (1e-5,)),
    Case("ring 22, T1 T2'", lambda: ring(22, extra=THREE_INDEX), (1e-3,)),
    Case("4x4, U=8, T1 T2'", lambda: square(4, 8, THREE_INDEX), (1e-6,)),
    Case("H6, T1 T2'", lambda: chain(6, THREE_INDEX), (1e-7,)),
    Case("H8, T1 T2'", lambda: chain(8, THREE_INDEX), (1e-5,)),
    Case("H8 at 2 angstrom, T1 T2'", lambda: chain(8, THREE_INDEX, spacing=2), (1e-6,)),
    Case("H8 triplet, T1 T2'", lambda: chain(8, THREE_INDEX, spin=1), (1e-5,)),
    Case("H10, T1 T2'", lambda: chain(10, THREE_INDEX), (1e-4,)),
    Case("N2 STO-3G, T1 T2'", lambda: CASES["N2 STO-3G"]().with_conditions(THREE_INDEX), (1e-6,)),
]


def compiled(case: Case) -> tuple[rc.Program, float]:
    """The program, and the seconds that compiling took."""
    model = case.build()
    began = time.process_time()
    return relaxation_of(model).folded_program, time.process_time() - began


def timed(program: rc.Program, solver: str, tol: float, most_seconds: float) -> dict:
    """One solve, interrupted after `most_seconds` of CPU time. Blocks that an earlier solve formed are formed anew."""
    vars(program).pop("formed", None)
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    began = time.process_time()
    found = {"status": "interrupted", "iterations": 0, "solver": solver}
    try:
        signal.setitimer(signal.ITIMER_PROF, most_seconds)
        solution = sdp.solve(program, solver, sdp.Settings(tol=tol, threads=1))
        signal.setitimer(signal.ITIMER_PROF, 0)
        found = {"status": str(solution.status), "iterations": solution.iterations, "solver": solution.solver}
    except KeyboardInterrupt:  # It came before the first iteration.
        pass
    return found | {"seconds": round(time.process_time() - began, 3)}


def measure(cases: list[Case]) -> None:
    """The boundary point runs as `auto` runs it, with row balancing."""
    names = {case.name for case in cases}
    records = [record for record in read_record() if record["case"] not in names]
    for case in cases:
        program, _ = compiled(case)
        for tol in case.tolerances:
            sizes = Sizes.of(program, tol)
            eigh = eigh_seconds()
            best = math.inf
            for method in sorted(FITS, key=sizes.seconds):
                if cost(sizes, method).seconds > HOPELESS * best:
                    continue
                with mock.patch.dict(METHODS, {"boundary-point": BoundaryPoint(may_balance=True)}):
                    found = timed(program, method, tol, min(LONGEST, CLEARLY_SLOWER * best))
                if found["status"] == "optimal":
                    best = min(best, found["seconds"])
                described = {"digits": round(sizes.digits, 2), "terms": sizes.terms(method), "eigh": round(eigh, 6)}
                described["largest"] = int(sizes.orders.max())
                records.append({"case": case.name, "tol": tol, **found, **described})
                print(case.name, tol, found, flush=True)
        RECORD.write_text("".join(json.dumps(record) + "\n" for record in records))


def read_record() -> list[dict]:
    return [json.loads(line) for line in RECORD.read_text().splitlines()] if RECORD.exists() else []


def fit() -> None:
    """Least squares in relative terms. A run that was stopped late counts as needing twice its iterations."""
    for method in FITS:
        runs = [record for record in read_record() if record["solver"] == method and record["iterations"] >= 3]
        seconds = np.array([run["seconds"] / run["iterations"] * EIGH_SECONDS / run["eigh"] for run in runs])
        terms = np.array([run["terms"] for run in runs]) / seconds[:, None]
        scale = terms.max(axis=0)
        coefficients = nnls(terms / scale, np.ones(len(runs)))[0] / scale

        finished = [run["iterations"] for run in runs if run["status"] == "optimal"]
        telling = [run for run in runs if run["status"] == "optimal" or run["iterations"] > np.median(finished)]
        # `auto` never gives the low-rank method the small stored blocks on which it is slow.
        telling = [run for run in telling if method != "low-rank" or run["largest"] >= LEAST_ORDER]
        counts = [run["iterations"] * (1 if run["status"] == "optimal" else 2) for run in telling]
        slope, intercept = np.polyfit([run["digits"] for run in telling], np.log(counts), 1)
        listed = ", ".join(f"{coefficient:.2g}" for coefficient in coefficients)
        print(f'    "{method}": Fit({math.exp(intercept):.3g}, {math.exp(slope):.3g}, ({listed})),')


def compare(cases: list[Case]) -> bool:
    table("`auto` beside the best method", "model", "tol", "best", "CPU s", "`auto` ended with", "CPU s", "ratio")
    records = read_record()
    ratios = []
    for case in cases:
        program, compiling = compiled(case)
        for tol in case.tolerances:
            runs = [run for run in records if (run["case"], run["tol"], run["status"]) == (case.name, tol, "optimal")]
            best = min(runs, key=lambda run: run["seconds"])
            found = timed(program, "auto", tol, 2 * LONGEST)
            seconds = found["seconds"] + compiling if found["status"] == "optimal" else math.inf
            least = best["seconds"] + compiling
            ratios.append(seconds / least)
            row(
                case.name,
                f"{tol:.0e}",
                best["solver"],
                f"{least:.1f}",
                found["solver"],
                f"{seconds:.1f}",
                f"{ratios[-1]:.2f}",
            )
    print(f"\n{len(ratios)} cases; the median ratio is {np.median(ratios):.2f}, and the largest {max(ratios):.2f}")
    return max(ratios) <= MOST_RATIO


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--measure", action="store_true")
    parser.add_argument("--fit", action="store_true")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the models with this in the name")
    arguments = parser.parse_args()
    cases = [case for case in MODELS if arguments.only in case.name]
    warnings.simplefilter("ignore")  # those on default spins and degenerate shells
    with threadpool_limits(1):
        if arguments.measure:
            measure(cases)
        if arguments.fit:
            fit()
        return 0 if arguments.measure or arguments.fit or compare(cases) else 1


if __name__ == "__main__":
    sys.exit(main())
