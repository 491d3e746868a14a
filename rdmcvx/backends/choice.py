"""Estimates of time and memory, and the choice that `auto` makes from them."""

from __future__ import annotations

import math

import numpy as np

from rdmcvx.errors import memory_limit, unknown
from rdmcvx.program import Program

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
FLOPS = 4e10  # one core's matrix products; only ratios of the estimates matter for the choice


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
    digits = max(1.0, math.log10((1 + float(np.linalg.norm(program.cost))) / tol))
    eigen = float((6e-8 * orders**2 + 2.5e-10 * orders**3).sum())
    product = 3e-4 + 0.1 * eigen + 4e-9 * nonzeros + 3e-8 * length
    common = 60 * nonzeros + 150 * length + 200 * variables + 16 * equalities**2
    first_order = 100 * 2**digits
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


def choose(program: Program, tol: float = 1e-6) -> tuple[str, str]:
    """The solver for this program, and one sentence on why."""
    (direct, memory), (free, _) = (estimate(program, name, tol) for name in ("interior-point", "boundary-point"))
    if memory > 0.7 * memory_limit():
        return "boundary-point", f"interior-point would need about {memory / 1e9:,.1f} GB of memory"
    times = f"about {direct:.2g} s against {free:.2g} s for boundary-point"
    # The interior point's time is predictable, and the boundary point's is not.
    if direct <= 3 * free or direct < 2:
        return "interior-point", f"interior-point is the surer method, and is estimated at {times}"
    return "boundary-point", f"interior-point would be slower, {times}"
