"""Estimates of time and memory, and the choice that `auto` makes from them."""

from __future__ import annotations

import math

import numpy as np

from rdmcvx.errors import memory_limit, unknown
from rdmcvx.sdp.program import Program

SOLVERS = (
    "auto",
    "scs",
    "clarabel",
    "mosek",
    "interior-point",
    "boundary-point",
    "primal-dual-cg",
    "potential-reduction",
)
TRIAL_SHARE = 0.3
FLOPS = 4e10  # one core's matrix products; only ratios of the estimates matter for the choice


def _digits(program: Program, tol: float) -> float:
    return min(16.0, max(1.0, math.log10((1 + float(np.linalg.norm(program.cost))) / tol)))


def _first_order_iterations(program: Program, tol: float) -> float:
    return 100 * 2 ** _digits(program, tol)


def estimate(program: Program, solver: str = "auto", tol: float = 1e-6) -> tuple[float, float]:
    """Seconds on one core, to within a factor of a few, and bytes."""
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    if solver == "auto":
        solver = choose(program, tol)[0]
    variables, equalities = float(program.variables), float(len(program.targets))
    matrices = [(b.size, where) for b, where in zip(program.blocks, program.slices, strict=True) if not b.diagonal]
    orders = np.array([size for size, _ in matrices], dtype=float)
    entries = np.array([program.matrix.indptr[w.stop] - program.matrix.indptr[w.start] for _, w in matrices], float)
    length, nonzeros = float(len(program.constant)), float(program.matrix.nnz)
    digits = _digits(program, tol)
    eigen = float((6e-8 * orders**2 + 2.5e-10 * orders**3).sum())
    product = 3e-4 + 0.1 * eigen + 4e-9 * nonzeros + 3e-8 * length
    common = 60 * nonzeros + 150 * length + 200 * variables + 16 * equalities**2
    first_order = _first_order_iterations(program, tol)
    if solver == "boundary-point":
        return first_order * product, common + 350 * length
    if solver == "scs":
        return 1 + 2 * first_order * (eigen + product), 1e8 + common + 600 * (nonzeros + length)
    if solver in ("primal-dual-cg", "potential-reduction"):
        return 20 * first_order * product, common + 350 * length
    iterations = 6 + 1.6 * digits
    if solver == "clarabel":  # it factorises the packed blocks' own Hessians
        packed = orders * (orders + 1) / 2
        work = float((packed**3).sum() + variables * (packed**2).sum()) + variables**3 / 3
        return 1 + iterations * 4 * work / FLOPS, 1e8 + common + 80 * float((packed**2).sum()) + 8 * variables**2
    touched = np.minimum(variables, entries)
    assembly = float((2 * entries * orders**2 / FLOPS + 1.5e-9 * touched * (orders**2 + touched)).sum())
    factorisation = variables**2 * (variables / 3 + 2 * equalities) / FLOPS
    memory = common + 100 * (length + nonzeros) + 8 * variables * (variables + 5 * equalities)
    return iterations * (assembly + factorisation + 8 * eigen + 30 * product), memory


def plan(program: Program, tol: float, time_limit: float | None = None) -> tuple[str, str, int | None]:
    """The solver, why, and after how many boundary-point iterations the interior point takes over, if it can.

    The interior point's time is predictable and the boundary point's is not, so the latter gets a share of the former.
    """
    (direct, memory), (free, _) = (estimate(program, name, tol) for name in ("interior-point", "boundary-point"))
    if memory > 0.7 * memory_limit():
        return "boundary-point", f"interior-point would need about {memory / 1e9:,.1f} GB of memory", None
    if time_limit is not None and direct > max(10, 2 * time_limit):  # Its early iterates give poor bounds.
        return "boundary-point", f"interior-point would need about {direct:,.0f} s, far beyond the time limit", None
    times = f"{direct:,.1f} s against {free:,.1f} s for boundary-point"
    if free > TRIAL_SHARE * direct or direct < 10:
        return "interior-point", f"interior-point is the surer method, at an estimated {times}", None
    trial = math.ceil(_first_order_iterations(program, tol) * TRIAL_SHARE * direct / free)
    return "boundary-point", f"interior-point would be slower, at an estimated {times}", trial


def choose(program: Program, tol: float = 1e-6) -> tuple[str, str]:
    """The solver that `auto` starts with, and one sentence on why."""
    return plan(program, tol)[:2]
