"""What large proofs lose, and what they cost in CPU time. Run it with one thread.

    python -m validation.proofs [CASE...]

It fails if a proof loses more than ten tolerances, or misses its target for the bound or for the time of the check.
"""

import argparse
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import rdmcvx as rc
from validation.benchmark_cases import THREE_INDEX, atom, chain, ring, square


class Case(NamedTuple):
    """A model with its tolerance, the most `seconds` that verifying may take, and the least `bound` to be proved."""

    model: Callable[[], rc.Model]
    tol: float
    seconds: float
    bound: float = -math.inf


CASES = {
    "ring 20": Case(lambda: ring(20), 1e-6, 20),
    "4x4, U = 8, T1 T2'": Case(lambda: square(4, 8, THREE_INDEX), 1e-6, 20, bound=-8.7620),
    "H10, T1 T2'": Case(lambda: chain(10, THREE_INDEX), 1e-4, 60),
    "Be, cc-pVDZ": Case(lambda: atom("Be", "cc-pvdz"), 1e-6, 20),
}


def measure(name: str, path: Path) -> bool:
    """Print one row of the table, and say whether it meets its targets."""
    case = CASES[name]
    model = case.model()
    started = time.process_time()
    result = model.solve(tol=case.tol)
    solved = time.process_time()
    rc.write_proof(result, path)
    written = time.process_time()
    bound = rc.verify_proof(path, model).lower_bound
    checking = time.process_time() - written
    loss = result.lower_bound - bound
    is_met = loss <= 10 * case.tol and bound >= case.bound and checking <= case.seconds
    seconds = f"{solved - started:.1f} | {written - solved:.1f} | {checking:.1f}"
    row = f"| {name} | {case.tol:g} | {bound:.7f} | {loss:.0e} | {seconds} | {path.stat().st_size / 1e6:.1f} |"
    print(row if is_met else f"{row} MISSED", flush=True)
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"the beginning of one of: {'; '.join(CASES)}")
    beginnings = tuple(parser.parse_args().cases) or ("",)
    names = [name for name in CASES if name.startswith(beginnings)]
    if not names:
        parser.error("no case has that name")
    print("| problem | `tol` | proved | loss | solve, s | write, s | verify, s | MB |\n" + "|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        are_met = [measure(name, Path(folder, "case.proof")) for name in names]
    return int(not all(are_met))


if __name__ == "__main__":
    sys.exit(main())
