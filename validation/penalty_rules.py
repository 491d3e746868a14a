"""Show how the boundary point's iterations depend on each constant of its rules, or search for better values.

    python -m validation.penalty_rules [--only NAME ...] [--cases small|large] [--fit]

Each constant in turn is halved and doubled. The table gives the geometric mean, over the cases, of the iterations
relative to those with the present values; "same" says that no case changed. Iterations do not depend on the machine's
speed, but a Newton step counts as one, and the cost of an iteration is not seen, so confirm a change with
`python -m validation.benchmark`. With --fit, a change that saves at least 5% is kept, and the constants are gone
through again until none does.
"""

import argparse
import math
import statistics
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple
from unittest import mock

import rdmcvx as rc
from rdmcvx.sdp.methods import METHODS, BoundaryPoint
from rdmcvx.sdp.methods.boundary_point import balancing, penalty, splitting
from validation import benchmark_cases

# A run that has not finished by then counts as twice this.
MOST_ITERATIONS = 20_000
LEAST_SAVING = 0.05


class Case(NamedTuple):
    build: Callable[[], rc.Model]
    tol: float


CASES = {
    "small": {
        "ring 10": Case(benchmark_cases.CASES["ring 10"], 1e-5),
        "ring 6, N=5, U=50": Case(lambda: benchmark_cases.ring(6, 5, 50), 1e-5),
        "H4 STO-3G": Case(lambda: rc.Model(rc.molecule("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", "sto-3g")), 1e-6),
    },
    "large": {
        name: Case(benchmark_cases.CASES[name], tol)
        for name, tol in [
            ("ring 30", 1e-4),
            ("ring 20, N=12, U=50", 1e-4),
            ("4x4, U=8", 1e-5),
            ("N2 STO-3G", 1e-6),
            ("H10 STO-3G", 1e-6),
            ("ring 10, N=9, U=50, lifting", 1e-4),
        ]
    },
}


class Constant(NamedTuple):
    module: ModuleType
    name: str

    @property
    def value(self) -> float:
        return getattr(self.module, self.name)

    def set(self, value: float) -> None:
        setattr(self.module, self.name, value)

    def neighbours(self) -> tuple[float, float]:
        """Half and twice the value. The relaxation must stay below 2, so its distance from that is varied."""
        if self.name == "RELAXATION":
            return 2 - 2 * (2 - self.value), 2 - (2 - self.value) / 2
        lower = max(1, self.value // 2) if isinstance(self.value, int) else self.value / 2
        return lower, 2 * self.value


def constants() -> list[Constant]:
    """The public numbers at the top of the three modules."""
    found = []
    for module in (penalty, splitting, balancing):
        for name, value in vars(module).items():
            if isinstance(value, int | float) and not name.startswith("_") and name != "TINY":
                found.append(Constant(module, name))
    return found


def iterations(programs: list[tuple[rc.Program, float]]) -> list[int]:
    """Those of the boundary point as `auto` runs it, with row balancing."""
    counts = []
    with mock.patch.dict(METHODS, {"boundary-point": BoundaryPoint(may_balance=True)}):
        for program, tol in programs:
            solution = rc.solve_program(program, "boundary-point", tol=tol, max_iterations=MOST_ITERATIONS)
            counts.append(solution.iterations if solution.status == "optimal" else 2 * MOST_ITERATIONS)
    return counts


def vary(chosen: list[Constant], programs: list[tuple[rc.Program, float]], keep_better: bool) -> bool:
    """Print a line for each constant. Returns whether any was changed."""
    present = iterations(programs)
    print("iterations with the present values:", *present)
    changed = False
    for constant in chosen:
        line = f"{constant.name:<26}{constant.value:<8g}"
        best_value = constant.value
        best_counts = present
        best_ratio = 1 - LEAST_SAVING if keep_better else -math.inf
        for value in constant.neighbours():
            with mock.patch.object(constant.module, constant.name, value):
                counts = iterations(programs)
            ratio = statistics.geometric_mean(counts) / statistics.geometric_mean(present)
            line += f"{value:>10g}: " + ("same" if counts == present else f"{ratio:.2f}")
            if ratio <= best_ratio:
                best_value = value
                best_counts = counts
                best_ratio = ratio
        if best_value != constant.value:
            constant.set(best_value)
            present = best_counts
            changed = True
            line += f"   now {best_value:g}"
        print(line, flush=True)
    return changed


def main(arguments: list[str] | None = None) -> None:
    known = {constant.name: constant for constant in constants()}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=known, default=list(known), metavar="NAME")
    parser.add_argument("--cases", choices=CASES, default="small")
    parser.add_argument("--fit", action="store_true")
    options = parser.parse_args(arguments)
    print("cases:", "; ".join(CASES[options.cases]))
    programs = [(case.build().program, case.tol) for case in CASES[options.cases].values()]
    chosen = [known[name] for name in options.only]
    while vary(chosen, programs, keep_better=options.fit):
        print()


if __name__ == "__main__":
    main()
