"""Estimates of time and memory, and the choice that `auto` makes from them.

The formulas count operations and arrays. Their coefficients were adjusted by trial until they matched timings of rings
and molecules to within a factor of a few, on a core where `eigh` of order 100 takes 0.85 ms; no regression stands
behind them. Only ratios of the times matter for the choice, apart from `_QUICK_SECONDS` and a time limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdmcvx.errors import memory_limit, unknown
from rdmcvx.sdp.methods import METHODS
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.program.operators import explicit_part, operators_of

LOW_RANK = "low-rank"
EXTERNAL_SOLVERS = ("scs", "clarabel", "mosek")
SOLVERS = ("auto", *EXTERNAL_SOLVERS, *METHODS)

# The rules of the choice.
_MEMORY_SHARE = 0.7  # of the machine's memory, that the interior point may need
_QUICK_SECONDS = 10  # an interior point that takes less is not worth replacing
_BEYOND_TIME_LIMIT = 2  # at this multiple of the time limit it would stop early, when its bounds are still poor
_TRIAL_SHARE = 0.3  # of the interior point's time, that the boundary point gets

# Iterations, for each of the digits that are asked of the energy.
_MOST_DIGITS = 16.0  # of a double
_FIRST_ORDER_ITERATIONS = 100  # doubled with each digit
_INTERIOR_POINT_ITERATIONS = 6
_INTERIOR_POINT_ITERATIONS_PER_DIGIT = 1.6

# Seconds.
_FLOPS = 4e10  # of one core's matrix products
_EIGH_PER_SQUARE = 6e-8  # of the order
_EIGH_PER_CUBE = 2.5e-10
_PASS_OVERHEAD = 3e-4  # one pass through the map and the blocks, as in a boundary-point iteration
_PASS_SHARE_OF_EIGH = 0.1  # most reuse an eigendecomposition
_PASS_PER_NONZERO = 4e-9
_PASS_PER_ENTRY = 3e-8
_SCHUR_PER_ENTRY_READ = 1.5e-9
_CVXPY_SECONDS = 1

# The work of other solvers, in those units.
_SCS_ITERATIONS = 2  # for each of the boundary point's
_NEWTON_CG_PASSES = 20  # likewise
_INTERIOR_POINT_EIGHS = 8  # in each iteration
_INTERIOR_POINT_PASSES = 30  # likewise
_CLARABEL_SLOWNESS = 4  # beside dense matrix products

# Bytes.
_DOUBLE = 8
_BYTES_PER_NONZERO = 60  # these four hold the program and the certificate, whatever the solver
_BYTES_PER_ENTRY = 150
_BYTES_PER_VARIABLE = 200
_BYTES_PER_PAIR_OF_EQUALITIES = 16
_MATRIX_FREE_BYTES_PER_ENTRY = 350
_INTERIOR_POINT_BYTES_PER_DATUM = 100  # for each entry and each non-zero
_ELIMINATION_COPIES = 5  # of the equalities, as a dense matrix
_CVXPY_BYTES = 1e8
_SCS_BYTES_PER_DATUM = 600
_CLARABEL_BYTES_PER_PAIR_OF_ENTRIES = 80


class Estimate(NamedTuple):
    """Seconds on one core, to within a factor of a few, and bytes."""

    seconds: float
    memory: float


class Choice(NamedTuple):
    """The solver to start with, why, and after how many iterations the interior point takes over, if it can."""

    solver: str
    reason: str = ""
    trial_iterations: int | None = None


@dataclass(frozen=True)
class _Sizes:
    """What the cost of a solve depends on.

    Attributes:
        entries: The length of a packed vector.
        nonzeros: Those of the map.
        orders: The order of each block that is a matrix.
        block_nonzeros: The non-zeros of the map in each of those.
        digits: How many digits of the energy are asked for.
    """

    variables: float
    equalities: float
    entries: float
    nonzeros: float
    orders: np.ndarray
    block_nonzeros: np.ndarray
    digits: float

    @classmethod
    def of(cls, program: Program, tol: float) -> _Sizes:
        explicit = explicit_part(program)
        operators = operators_of(program)
        orders = []
        block_nonzeros = []
        for block, where in zip(explicit.blocks, explicit.slices, strict=True):
            if not block.diagonal:
                orders.append(block.size)
                block_nonzeros.append(explicit.matrix.indptr[where.stop] - explicit.matrix.indptr[where.start])
        if operators:
            orders += [block.size for block in operators.blocks]
            block_nonzeros += operators.formed_nonzeros.tolist()
        digits = math.log10((1 + float(np.linalg.norm(program.cost))) / tol)
        return cls(
            variables=float(program.variables),
            equalities=float(len(program.targets)),
            entries=float(sum(block.length for block in program.blocks)),
            nonzeros=float(explicit.matrix.nnz + (operators.formed_nonzeros.sum() if operators else 0)),
            orders=np.array(orders, dtype=float),
            block_nonzeros=np.array(block_nonzeros, dtype=float),
            digits=min(_MOST_DIGITS, max(1.0, digits)),
        )

    @property
    def first_order_iterations(self) -> float:
        return _FIRST_ORDER_ITERATIONS * 2**self.digits

    @property
    def interior_point_iterations(self) -> float:
        return _INTERIOR_POINT_ITERATIONS + _INTERIOR_POINT_ITERATIONS_PER_DIGIT * self.digits

    @property
    def eigh_seconds(self) -> float:
        """One eigendecomposition of all blocks."""
        return float((_EIGH_PER_SQUARE * self.orders**2 + _EIGH_PER_CUBE * self.orders**3).sum())

    @property
    def pass_seconds(self) -> float:
        return (
            _PASS_OVERHEAD
            + _PASS_SHARE_OF_EIGH * self.eigh_seconds
            + _PASS_PER_NONZERO * self.nonzeros
            + _PASS_PER_ENTRY * self.entries
        )

    @property
    def common_bytes(self) -> float:
        return (
            _BYTES_PER_NONZERO * self.nonzeros
            + _BYTES_PER_ENTRY * self.entries
            + _BYTES_PER_VARIABLE * self.variables
            + _BYTES_PER_PAIR_OF_EQUALITIES * self.equalities**2
        )


def _boundary_point(sizes: _Sizes) -> Estimate:
    memory = sizes.common_bytes + _MATRIX_FREE_BYTES_PER_ENTRY * sizes.entries
    return Estimate(sizes.first_order_iterations * sizes.pass_seconds, memory)


def _low_rank(sizes: _Sizes) -> Estimate:
    rows = float(sizes.orders.sum())
    seconds = 400 * sizes.digits * (1e-3 + 1e-6 * rows + 1e-6 * sizes.variables)
    return Estimate(seconds, 2e4 * rows + 4e3 * sizes.variables)


def _newton_cg(sizes: _Sizes) -> Estimate:
    seconds = _NEWTON_CG_PASSES * sizes.first_order_iterations * sizes.pass_seconds
    return Estimate(seconds, _boundary_point(sizes).memory)


def _interior_point(sizes: _Sizes) -> Estimate:
    variables = sizes.variables
    block_variables = np.minimum(variables, sizes.block_nonzeros)
    products = 2 * sizes.block_nonzeros * sizes.orders**2 / _FLOPS
    reading = _SCHUR_PER_ENTRY_READ * block_variables * (sizes.orders**2 + block_variables)
    assembly = float((products + reading).sum())
    factorisation = variables**2 * (variables / 3 + 2 * sizes.equalities) / _FLOPS
    eigenvalues = _INTERIOR_POINT_EIGHS * sizes.eigh_seconds
    iteration = assembly + factorisation + eigenvalues + _INTERIOR_POINT_PASSES * sizes.pass_seconds
    dense_bytes = _DOUBLE * variables * (variables + _ELIMINATION_COPIES * sizes.equalities)
    memory = sizes.common_bytes + _INTERIOR_POINT_BYTES_PER_DATUM * (sizes.entries + sizes.nonzeros) + dense_bytes
    return Estimate(sizes.interior_point_iterations * iteration, memory)


def _scs(sizes: _Sizes) -> Estimate:
    seconds = _SCS_ITERATIONS * sizes.first_order_iterations * (sizes.eigh_seconds + sizes.pass_seconds)
    memory = sizes.common_bytes + _SCS_BYTES_PER_DATUM * (sizes.nonzeros + sizes.entries)
    return Estimate(_CVXPY_SECONDS + seconds, _CVXPY_BYTES + memory)


def _clarabel(sizes: _Sizes) -> Estimate:
    """It factorises a dense Hessian over the packed entries of each block."""
    lengths = sizes.orders * (sizes.orders + 1) / 2
    pairs = float((lengths**2).sum())
    operations = float((lengths**3).sum()) + sizes.variables * pairs + sizes.variables**3 / 3
    seconds = sizes.interior_point_iterations * _CLARABEL_SLOWNESS * operations / _FLOPS
    memory = sizes.common_bytes + _CLARABEL_BYTES_PER_PAIR_OF_ENTRIES * pairs + _DOUBLE * sizes.variables**2
    return Estimate(_CVXPY_SECONDS + seconds, _CVXPY_BYTES + memory)


# A method that is not listed here is taken to be a matrix-free interior-point method.
_COST_MODELS: dict[str, Callable[[_Sizes], Estimate]] = {
    "interior-point": _interior_point,
    "boundary-point": _boundary_point,
    LOW_RANK: _low_rank,
    "scs": _scs,
    "clarabel": _clarabel,
    "mosek": _interior_point,
}


def estimate(program: Program, solver: str = "auto", tol: float = 1e-6) -> Estimate:
    """The time and memory that a solver from `SOLVERS` will need."""
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    if solver == "auto":
        solver = choose(program, tol).solver
    return _COST_MODELS.get(solver, _newton_cg)(_Sizes.of(program, tol))


def choose(program: Program, tol: float = 1e-6, time_limit: float | None = None) -> Choice:
    """What `auto` does.

    The interior point's time is predictable and the boundary point's is not, so the latter gets a share of the former.
    """
    sizes = _Sizes.of(program, tol)
    interior = _interior_point(sizes)
    boundary = _boundary_point(sizes)
    if operators_of(program):
        low_rank = _low_rank(sizes)
        if interior.memory > _MEMORY_SHARE * memory_limit():
            return Choice(LOW_RANK, f"interior-point would need about {interior.memory / 1e9:,.1f} GB of memory")
        times = f"{interior.seconds:,.1f} s against {low_rank.seconds:,.1f} s for low-rank"
        if interior.seconds < low_rank.seconds:
            return Choice("interior-point", f"interior-point is the surer method, at an estimated {times}")
        trial = math.ceil(20 * sizes.digits * interior.seconds / low_rank.seconds)
        return Choice(LOW_RANK, f"interior-point would be slower, at an estimated {times}", trial)
    if interior.memory > _MEMORY_SHARE * memory_limit():
        return Choice("boundary-point", f"interior-point would need about {interior.memory / 1e9:,.1f} GB of memory")
    if time_limit is not None and interior.seconds > max(_QUICK_SECONDS, _BEYOND_TIME_LIMIT * time_limit):
        reason = f"interior-point would need about {interior.seconds:,.0f} s, far beyond the time limit"
        return Choice("boundary-point", reason)
    times = f"{interior.seconds:,.1f} s against {boundary.seconds:,.1f} s for boundary-point"
    if boundary.seconds > _TRIAL_SHARE * interior.seconds or interior.seconds < _QUICK_SECONDS:
        return Choice("interior-point", f"interior-point is the surer method, at an estimated {times}")
    trial = math.ceil(sizes.first_order_iterations * _TRIAL_SHARE * interior.seconds / boundary.seconds)
    return Choice("boundary-point", f"interior-point would be slower, at an estimated {times}", trial)
