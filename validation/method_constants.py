"""Show how a first-order method's iterations depend on each constant of its rules, or search for better values.

    python -m validation.method_constants [--method low-rank] [--only NAME ...] [--cases small|large] [--fit]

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
from rdmcvx.sdp.kernels import lowest
from rdmcvx.sdp.methods import METHODS, BoundaryPoint
from rdmcvx.sdp.methods.boundary_point import balancing, penalty, splitting
from rdmcvx.sdp.methods.low_rank import iteration, margin, metric, polish, quasi_newton, ranks
from validation import benchmark_cases

LEAST_SAVING = 0.05
NOT_FOR_SPEED = ("TINY", "CHANCE_OF_OVERSIGHT")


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
# The low-rank method is tuned for three-index conditions.
LOW_RANK_CASES = {
    "small": {
        "H8": Case(lambda: benchmark_cases.chain(8, benchmark_cases.THREE_INDEX), 1e-5),
        "ring 14, N=10, U=8": Case(lambda: benchmark_cases.ring(14, 10, 8, benchmark_cases.THREE_INDEX), 1e-5),
    },
    "large": {
        "H8 at 2 angstrom": Case(lambda: benchmark_cases.chain(8, benchmark_cases.THREE_INDEX, spacing=2), 1e-5),
        "H14": Case(lambda: benchmark_cases.chain(14, benchmark_cases.THREE_INDEX), 1e-4),
        "ring 20, N=12, U=50": Case(benchmark_cases.CASES["ring 20, N=12, U=50, T1 T2"], 1e-4),
    },
}


class Tuning(NamedTuple):
    """The `modules` that hold a method's constants, its `cases`, and the iterations at which a run is given up."""

    modules: tuple[ModuleType, ...]
    cases: dict[str, dict[str, Case]]
    most_iterations: int


TUNINGS = {
    "boundary-point": Tuning((penalty, splitting, balancing), CASES, 20_000),
    "low-rank": Tuning((iteration, ranks, metric, margin, polish, quasi_newton, lowest), LOW_RANK_CASES, 400),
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
        """Half and twice the value. One that must stay below a limit has its distance from that varied."""
        limit = {"RELAXATION": 2, "MOMENTUM": 1}.get(self.name)
        if limit:
            return limit - 2 * (limit - self.value), limit - (limit - self.value) / 2
        lower = max(1, self.value // 2) if isinstance(self.value, int) else self.value / 2
        return lower, 2 * self.value


def constants(method: str) -> list[Constant]:
    """The public numbers at the top of a method's modules."""
    found = []
    for module in TUNINGS[method].modules:
        for name, value in vars(module).items():
            if isinstance(value, int | float) and not name.startswith("_") and name not in NOT_FOR_SPEED:
                found.append(Constant(module, name))
    return found


def iterations(method: str, programs: list[tuple[rc.Program, float]]) -> list[int]:
    """The boundary point runs with row balancing, as under `auto`. A run that is given up counts twice."""
    most = TUNINGS[method].most_iterations
    counts = []
    with mock.patch.dict(METHODS, {"boundary-point": BoundaryPoint(may_balance=True)}):
        for program, tol in programs:
            solution = rc.solve_program(program, method, tol=tol, max_iterations=most)
            counts.append(solution.iterations if solution.status == "optimal" else 2 * most)
    return counts


def vary(method: str, chosen: list[Constant], programs: list[tuple[rc.Program, float]], keep_better: bool) -> bool:
    """Print a line for each constant. Returns whether any was changed."""
    present = iterations(method, programs)
    print("iterations with the present values:", *present)
    changed = False
    for constant in chosen:
        line = f"{constant.name:<26}{constant.value:<8g}"
        best_value = constant.value
        best_counts = present
        best_ratio = 1 - LEAST_SAVING if keep_better else -math.inf
        for value in constant.neighbours():
            with mock.patch.object(constant.module, constant.name, value):
                counts = iterations(method, programs)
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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--method", choices=TUNINGS, default="boundary-point")
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--cases", choices=CASES, default="small")
    parser.add_argument("--fit", action="store_true")
    options = parser.parse_args(arguments)
    known = {constant.name: constant for constant in constants(options.method)}
    if not set(options.only or ()) <= set(known):
        parser.error(f"--only takes names from {', '.join(known)}")
    cases = TUNINGS[options.method].cases[options.cases]
    print("cases:", "; ".join(cases))
    programs = [(case.build().program, case.tol) for case in cases.values()]
    chosen = [known[name] for name in options.only or known]
    while vary(options.method, chosen, programs, keep_better=options.fit):
        print()


if __name__ == "__main__":
    main()
