"""The time and the memory that each solver will need.

A method's time is its iterations times the cost of one. The iterations depend on the digits that are asked for. One
costs a sum of *terms*, each a count of operations, times coefficients. `python -m validation.auto_choice --fit` fits
both to the times in validation/data/method_times.jsonl. The unit is a second of a core on which `eigh` of order 100
takes 0.85 ms. The bytes were read off the peaks of rings and molecules, and err on the high side.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.methods.low_rank.ranks import first_rank
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.program.operators import explicit_part, operators_of

_MOST_DIGITS = 16.0  # of a double


class Fit(NamedTuple):
    """A method takes `iterations` * `growth` ** digits iterations, each of `coefficients` . terms seconds."""

    iterations: float
    growth: float
    coefficients: tuple[float, ...]


FITS = {
    "interior-point": Fit(10.5, 1.05, (0.0021, 1.2e-07, 2.8e-12, 2.9e-09, 3.8e-12, 5.6e-09)),
    "boundary-point": Fit(289, 1.32, (0.00016, 5.6e-05, 3.8e-08, 3.4e-09, 8.5e-11)),
    "low-rank": Fit(49, 1.18, (0.012, 0.00035, 1.4e-07, 7.9e-07, 2.4e-09)),
}

# The work of other solvers, beside that of ours.
_SCS_SLOWNESS = 6  # beside the boundary point
_NEWTON_CG_SLOWNESS = 20  # likewise
_CLARABEL_SECONDS_PER_OPERATION = 1e-10
_CVXPY_SECONDS = 1

# Bytes.
_DOUBLE = 8
_BYTES_PER_NONZERO = 60  # these four hold the program and the certificate, whatever the solver
_BYTES_PER_ENTRY = 150
_BYTES_PER_VARIABLE = 200
_BYTES_PER_PAIR_OF_EQUALITIES = 16
_MATRIX_FREE_BYTES_PER_ENTRY = 350
_INTERIOR_POINT_BYTES_PER_DATUM = 100  # for each entry and each non-zero
_ELIMINATION_COPIES = 5  # of the equalities, as a dense matrix
_LOW_RANK_BYTES_PER_FACTOR_ENTRY = 2500  # at the first ranks, which grow some threefold
_LOW_RANK_BYTES_PER_DATUM = 150
_CVXPY_BYTES = 1e8
_SCS_BYTES_PER_DATUM = 600
_CLARABEL_BYTES_PER_PAIR_OF_ENTRIES = 80


class Estimate(NamedTuple):
    """Seconds on one core, to within a factor of a few, and bytes."""

    seconds: float
    memory: float


class _ThinSizes(NamedTuple):
    """What the low-rank method works with, at its first ranks.

    Attributes:
        stacks: The distinct dense products in a gradient.
        entries: Those of the stored blocks and of the cores.
        nonzeros: Those of their map.
        factor_entries: Those of R.
        multiplications: Those in the dense products Z R.
    """

    stacks: float
    entries: float
    nonzeros: float
    factor_entries: float
    multiplications: float


@dataclass(frozen=True)
class Sizes:
    """What the cost of a solve depends on. All but `thin` count operator blocks as if they were formed.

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
    thin: _ThinSizes

    @classmethod
    def of(cls, program: Program, tol: float) -> Sizes:
        explicit = explicit_part(program)
        operators = operators_of(program)
        orders = []
        block_nonzeros = []
        nonzeros = float(explicit.matrix.nnz)
        for block, where in zip(explicit.blocks, explicit.slices, strict=True):
            if not block.diagonal:
                orders.append(block.size)
                block_nonzeros.append(explicit.matrix.indptr[where.stop] - explicit.matrix.indptr[where.start])
        if operators:
            orders += [block.size for block in operators.blocks]
            block_nonzeros += operators.formed_nonzeros.tolist()
            nonzeros += float(operators.formed_nonzeros.sum())
        digits = math.log10((1 + float(np.linalg.norm(program.cost))) / tol)
        return cls(
            variables=float(program.variables),
            equalities=float(len(program.targets)),
            entries=float(sum(block.length for block in program.blocks)),
            nonzeros=nonzeros,
            orders=np.array(orders, dtype=float),
            block_nonzeros=np.array(block_nonzeros, dtype=float),
            digits=min(_MOST_DIGITS, max(1.0, digits)),
            thin=_thin_sizes(program),
        )

    def terms(self, method: str) -> list[float]:
        """The counts of operations in one iteration of one of the methods in `FITS`."""
        cubes = float((self.orders**3).sum())
        batches = float(len(set(self.orders.tolist())))
        if method == "boundary-point":
            return [1.0, batches, self.entries, self.nonzeros, cubes]
        if method == "low-rank":
            thin = self.thin
            return [1.0, thin.stacks, thin.entries + thin.nonzeros, thin.factor_entries, thin.multiplications]
        block_variables = np.minimum(self.variables, self.block_nonzeros)
        products = float(self.block_nonzeros @ self.orders**2)
        reading = float(block_variables @ (self.orders**2 + block_variables))
        factorisation = self.variables**2 * (self.variables + 6 * self.equalities)
        return [batches, self.entries + self.nonzeros, products, reading, factorisation, cubes]

    def iterations(self, method: str) -> float:
        return FITS[method].iterations * FITS[method].growth ** self.digits

    def seconds(self, method: str) -> float:
        return self.iterations(method) * float(np.dot(FITS[method].coefficients, self.terms(method)))

    def common_bytes(self, nonzeros: float, entries: float) -> float:
        return (
            _BYTES_PER_NONZERO * nonzeros
            + _BYTES_PER_ENTRY * entries
            + _BYTES_PER_VARIABLE * self.variables
            + _BYTES_PER_PAIR_OF_EQUALITIES * self.equalities**2
        )

    @property
    def formed_bytes(self) -> float:
        return self.common_bytes(self.nonzeros, self.entries)


def _thin_sizes(program: Program) -> _ThinSizes:
    explicit = explicit_part(program)
    operators = operators_of(program)
    stacks = len({1 if block.diagonal else block.size for block in explicit.blocks})
    entries = len(explicit.constant)
    nonzeros = explicit.matrix.nnz
    factor_entries = multiplications = 0.0
    for block in explicit.blocks:
        order = 1 if block.diagonal else block.size
        factor_entries += block.size * first_rank(order, is_operator=False)
        multiplications += block.size * first_rank(order, is_operator=False) * order
    if operators:
        stacks += len(operators.cores.stacks)
        entries += len(operators.constant)
        nonzeros += operators.matrix.nnz
        for block, products in zip(operators.blocks, operators.column_multiplications, strict=True):
            factor_entries += block.size * first_rank(block.size, is_operator=True)
            multiplications += products * first_rank(block.size, is_operator=True)
    return _ThinSizes(stacks, entries, nonzeros, factor_entries, multiplications)


def _boundary_point(sizes: Sizes) -> Estimate:
    memory = sizes.formed_bytes + _MATRIX_FREE_BYTES_PER_ENTRY * sizes.entries
    return Estimate(sizes.seconds("boundary-point"), memory)


def _low_rank(sizes: Sizes) -> Estimate:
    thin = sizes.thin
    memory = sizes.common_bytes(thin.nonzeros, thin.entries)
    memory += _LOW_RANK_BYTES_PER_DATUM * (thin.nonzeros + thin.entries)
    return Estimate(sizes.seconds("low-rank"), memory + _LOW_RANK_BYTES_PER_FACTOR_ENTRY * thin.factor_entries)


def _interior_point(sizes: Sizes) -> Estimate:
    dense_bytes = _DOUBLE * sizes.variables * (sizes.variables + _ELIMINATION_COPIES * sizes.equalities)
    memory = sizes.formed_bytes + _INTERIOR_POINT_BYTES_PER_DATUM * (sizes.entries + sizes.nonzeros) + dense_bytes
    return Estimate(sizes.seconds("interior-point"), memory)


def _newton_cg(sizes: Sizes) -> Estimate:
    seconds, memory = _boundary_point(sizes)
    return Estimate(_NEWTON_CG_SLOWNESS * seconds, memory)


def _scs(sizes: Sizes) -> Estimate:
    memory = sizes.formed_bytes + _SCS_BYTES_PER_DATUM * (sizes.nonzeros + sizes.entries)
    return Estimate(_CVXPY_SECONDS + _SCS_SLOWNESS * sizes.seconds("boundary-point"), _CVXPY_BYTES + memory)


def _clarabel(sizes: Sizes) -> Estimate:
    """It factorises a dense Hessian over the packed entries of each block."""
    lengths = sizes.orders * (sizes.orders + 1) / 2
    pairs = float((lengths**2).sum())
    operations = float((lengths**3).sum()) + sizes.variables * pairs + sizes.variables**3 / 3
    seconds = sizes.iterations("interior-point") * _CLARABEL_SECONDS_PER_OPERATION * operations
    memory = sizes.formed_bytes + _CLARABEL_BYTES_PER_PAIR_OF_ENTRIES * pairs + _DOUBLE * sizes.variables**2
    return Estimate(_CVXPY_SECONDS + seconds, _CVXPY_BYTES + memory)


_COST_MODELS: dict[str, Callable[[Sizes], Estimate]] = {
    "interior-point": _interior_point,
    "boundary-point": _boundary_point,
    "low-rank": _low_rank,
    "scs": _scs,
    "clarabel": _clarabel,
    "mosek": _interior_point,
}


def cost(sizes: Sizes, solver: str) -> Estimate:
    """What a solver will need. A method without a model of its own is taken to be a matrix-free interior point."""
    return _COST_MODELS.get(solver, _newton_cg)(sizes)
