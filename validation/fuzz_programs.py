"""Solve seeded random programs whose optimum is known exactly, and fail on a false bound or status.

    python -m validation.fuzz_programs --cases 3000

The data are whole numbers times powers of two, so the optimum is a fraction, and each bound is compared with it
without any tolerance. Many programs have no interior, no attained optimum, or scales that span 24 decades.
"""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

import rdmcvx as rc
from rdmcvx.sdp.program import Ball, Block

SOLVERS = ("interior-point",) * 5 + ("boundary-point", "primal-dual-cg", "potential-reduction", "scs", "clarabel")
SOLVERS += ("low-rank",)
ITERATIONS = {"low-rank": 40, "boundary-point": 600, "scs": 2000}


@dataclass(frozen=True)
class Case:
    """minimise cost . y subject to data[0] + sum y[k] data[k + 1] >= 0 in each block, and equalities @ (1, y) = 0.

    The optimum is +inf for an infeasible program and -inf for an unbounded one. `reach` limits |y| at the optimum.
    """

    cost: np.ndarray
    blocks: list[np.ndarray]
    equalities: np.ndarray
    optimum: Fraction | float
    reach: float = math.inf

    def program(self) -> rc.Program:
        blocks = tuple(Block(f"block {n}", data.shape[1]) for n, data in enumerate(self.blocks))
        packed = np.vstack([np.array([b.pack(m) for m in data]).T for b, data in zip(blocks, self.blocks, strict=True)])
        balls = (Ball(0, len(self.cost), self.reach),) if self.reach < math.inf else ()
        equalities = sp.csr_array(self.equalities[:, 1:]), -self.equalities[:, 0]
        return rc.Program(self.cost, 0.0, blocks, sp.csr_array(packed[:, 1:]), packed[:, 0], *equalities, balls)


def whole(random: np.random.Generator, *shape: int) -> np.ndarray:
    return random.integers(-3, 4, shape) * (random.random(shape) < 0.7) * 1.0


def unimodular(random: np.random.Generator, size: int) -> np.ndarray:
    """A matrix of whole numbers whose inverse has whole numbers too."""
    lower, upper = (np.tril(random.integers(-1, 2, (size, size)), -1) + np.eye(size) for _ in range(2))
    return lower @ upper.T


def symmetric(random: np.random.Generator, count: int, size: int) -> np.ndarray:
    upper = np.triu(whole(random, count, size, size))
    return upper + np.triu(upper, 1).transpose(0, 2, 1)


def planted(random: np.random.Generator) -> Case:
    """A complementary pair Z, X is drawn first. Nothing makes either side strictly feasible."""
    variables = int(random.integers(1, 7))
    y = whole(random, variables)
    rows = whole(random, int(random.integers(0, min(3, variables))), variables)
    cost = rows.T @ whole(random, len(rows))
    blocks = []
    for size in random.integers(1, 5, random.integers(1, 5)):
        side = random.choice(3, size, p=[0.55, 0.35, 0.1])
        slack, dual = (np.diag(random.integers(1, 5, size) * (side == which)) for which in (0, 1))
        linear = symmetric(random, variables, size)
        cost = cost + np.einsum("kij,ij->k", linear, dual)
        blocks.append(np.concatenate([[slack - np.tensordot(y, linear, 1)], linear]))
    return Case(cost, blocks, np.column_stack([-rows @ y, rows]), Fraction(cost @ y))


def limited(random: np.random.Generator) -> Case:
    """With a ball, as a compiled model has. `planted` draws entries of y from -3 to 3."""
    case = planted(random)
    return replace(case, reach=4 * math.sqrt(len(case.cost)))


def _small(cost: list[float], entries: dict[tuple[int, int, int], float], optimum: float) -> Case:
    """One block, from its upper entries (matrix, row, column)."""
    size = 1 + max(column for _, _, column in entries)
    data = np.zeros((len(cost) + 1, size, size))
    for (matrix, row, column), value in entries.items():
        data[matrix, row, column] = data[matrix, column, row] = value
    return Case(np.array(cost), [data], np.zeros((0, len(cost) + 1)), Fraction(optimum) if optimum < 1e99 else optimum)


def _beside(one: Case, other: Case) -> Case:
    """Two programs with no variable in common, as one."""
    before = len(one.cost)
    after = len(other.cost)

    def widened(data: np.ndarray, place: int, count: int) -> np.ndarray:
        return np.insert(data, [place] * count, 0.0, axis=0)

    blocks = [widened(data, before + 1, after) for data in one.blocks]
    blocks += [widened(data, 1, before) for data in other.blocks]
    equalities = [widened(one.equalities.T, before + 1, after).T, widened(other.equalities.T, 1, before).T]
    optimum = math.inf if math.inf in (one.optimum, other.optimum) else one.optimum + other.optimum
    return Case(np.concatenate([one.cost, other.cost]), blocks, np.vstack(equalities), optimum)


def unattained(random: np.random.Generator) -> Case:
    """y1 y2 >= k^2, so y1 falls towards zero."""
    case = _small([1.0, 0.0], {(0, 0, 1): float(10 ** random.integers(0, 5)), (1, 0, 0): 1, (2, 1, 1): 1}, 0)
    return _beside(case, planted(random)) if random.random() < 0.5 else case


def duality_gap(random: np.random.Generator) -> Case:
    """A zero on the diagonal forces y1 = 0, but an infinitesimal violation admits y1 = -k."""
    entries = {(1, 0, 1): 1.0, (2, 1, 1): 1.0, (1, 2, 2): 1.0, (0, 2, 2): float(random.integers(1, 9))}
    return _small([1.0, 0.0], entries, 0)


def far_away(random: np.random.Generator) -> Case:
    """A chain y[k] >= factor * y[k + 1] that ends at 1. It looks unbounded, or with the other sign infeasible."""
    length = int(random.integers(2, 5))
    factor = float(10 ** random.integers(1, 5))
    sign = random.choice([-1.0, 1.0])
    entries = {(0, length - 1, length - 1): -sign}
    entries |= {(k + 1, k, k): sign for k in range(length)}
    entries |= {(k + 2, k, k): -sign * factor for k in range(length - 1)}
    return _small([sign] + [0.0] * (length - 1), entries, sign * factor ** (length - 1))


def nearly_dependent(random: np.random.Generator) -> Case:
    """Two equalities at a tiny angle, which fix y2 = 1 where the block would admit -1."""
    angle = 2.0 ** -float(random.integers(10, 36))
    case = _small([0.0, 1.0], {(0, 0, 0): 1, (2, 0, 0): 1, (0, 1, 1): 9, (1, 1, 1): 1, (0, 2, 2): 9, (1, 2, 2): -1}, 1)
    return replace(case, equalities=np.array([[-2, 1, 1], [-2 - angle, 1, 1 + angle]]))


def infeasible(random: np.random.Generator) -> Case:
    """A cut one unit below the optimum."""
    case = planted(random)
    cut = np.concatenate([[float(case.optimum) - 1], -case.cost])[:, None, None]
    return replace(case, blocks=[*case.blocks, cut], optimum=math.inf)


def unbounded(random: np.random.Generator) -> Case:
    """One more variable, which lowers the cost and no block. Beside an infeasible part it is no more than a ray."""
    case = planted(random)
    rises = [np.diag(random.integers(0, 3, data.shape[1])) for data in case.blocks]
    blocks = [np.concatenate([data, [rise]]) for data, rise in zip(case.blocks, rises, strict=True)]
    case = Case(np.append(case.cost, -1.0), blocks, np.pad(case.equalities, ((0, 0), (0, 1))), -math.inf)
    return _beside(case, infeasible(random)) if random.random() < 0.25 else case


KINDS: tuple[Callable[[np.random.Generator], Case], ...] = (
    planted,
    planted,
    limited,
    unattained,
    duality_gap,
    far_away,
    nearly_dependent,
    infeasible,
    unbounded,
)


def disguised(case: Case, random: np.random.Generator) -> Case:
    """The same optimum up to a known factor, after a change of each basis, of the variables and of all scales."""
    variables = len(case.cost)
    octaves = int(random.choice([0, 0, 8, 40]))

    def scales(count: int, share: float = 1.0) -> np.ndarray:
        return 2.0 ** np.round(share * random.uniform(-octaves, octaves, count))

    change = np.eye(variables + 1)
    if case.reach == math.inf:
        mixing = unimodular(random, variables) if random.random() < 0.4 else np.eye(variables)
        change[1:, 1:] = mixing * scales(variables)
    blocks = []
    for data in case.blocks:
        size = data.shape[1]
        basis = unimodular(random, size) if random.random() < 0.5 else np.eye(size)
        rows = scales(size, 0.5)
        blocks.append(np.tensordot(change.T, basis @ data @ basis.T, 1) * np.outer(rows, rows))
    factor = scales(1)[0]
    equalities = scales(len(case.equalities))[:, None] * (case.equalities @ change)
    optimum = case.optimum * Fraction(factor)
    return Case(factor * case.cost @ change[1:, 1:], blocks, equalities, optimum, case.reach)


def run(seed: int) -> tuple[str, str, str]:
    """The kind of this case, its status, and what is false about its solution, if anything."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    plain = kind(random)
    case = disguised(plain, random)
    solver = str(random.choice(SOLVERS))
    finite = math.isfinite(case.optimum)
    size = float(abs(case.optimum)) if finite else 0.0
    tol = 1e-5 * (size or float(np.abs(case.cost).max() / (np.abs(plain.cost).max() or 1.0)) or 1.0)
    limit = int(random.integers(1, 9)) if random.random() < 0.15 else ITERATIONS.get(solver, 60)
    found = rc.solve_program(case.program(), solver, tol=tol, max_iterations=limit)

    bounds = [found.lower_bound, *(row.lower_bound for row in found.history)]
    fault = ""
    if any(math.isnan(bound) or bound > case.optimum for bound in bounds):  # Python compares these exactly.
        fault = f"the bound {max(bounds)!r}"
    elif found.status == "optimal" and not (finite and abs(Fraction(found.energy) - case.optimum) <= tol):
        fault = f"optimal at {found.energy!r}"
    elif {"infeasible": math.inf, "unbounded": -math.inf}.get(found.status, case.optimum) != case.optimum:
        fault = found.status
    return (
        kind.__name__,
        found.status,
        fault and f"seed {seed}, {solver}: {fault}, but {float(case.optimum)!r} is right",
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    statuses: dict[str, Counter] = {}
    faults = 0
    for seed in range(arguments.first, arguments.first + arguments.cases):
        kind, status, fault = run(seed)
        statuses.setdefault(kind, Counter())[str(status)] += 1
        if fault:
            faults += 1
            print(f"{kind}, {fault}", flush=True)
    for kind, counts in statuses.items():
        print(f"{kind:<18}", ", ".join(f"{count} {status}" for status, count in counts.most_common()))
    print(f"{faults} false bounds or statuses in {arguments.cases} cases")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
