"""A program without equalities or an offset, neither of which the SDPA format has."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.errors import InputError, require_memory
from rdmcvx.linalg import identity, pruned
from rdmcvx.sdp import Block, Program
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.tolerances import NOISE

# The dense equalities are held about four times over while they are factored.
_BYTES_PER_COEFFICIENT = 32
# The columns are scaled by factors from 1 to this, which keeps the choice of pivots from depending on rounding.
_TIE_BREAKING_SCALE = 1.1
# The last variable's two limits.
_OFFSET_BLOCK = Block("offset", 2, diagonal=True)


class Eliminated(NamedTuple):
    """A program with the same optimum as the original. Its last variable and block carry the original's offset.

    Attributes:
        program: The program in the variables x.
        origin: A point y of the original that meets its equalities.
        basis: The directions that keep them, so that y = origin + basis @ x[:-1].
    """

    program: Program
    origin: np.ndarray
    basis: sp.csr_array

    def original_point(self, x: np.ndarray) -> np.ndarray:
        return self.origin + self.basis @ x[:-1]

    def original_dual(self, packed: np.ndarray) -> np.ndarray:
        return packed[: -_OFFSET_BLOCK.length]


def eliminated(program: Program) -> Eliminated:
    """Solve the equalities for some variables, and drop those that then appear nowhere."""
    origin, basis = _solutions(program)
    matrix = pruned(program.matrix @ basis)
    cost = basis.T @ program.cost
    in_a_block = np.bincount(matrix.indices, minlength=len(cost)) > 0
    used = np.flatnonzero(in_a_block | (abs(cost) > NOISE))

    # The offset is the cost of one more variable. That lies between 1 and 2, or 0 and 1, so its cost drives it to 1.
    offset = program.offset + float(program.cost @ origin)
    limits = [-1.0, 2.0] if offset >= 0 else [0.0, 1.0]
    reduced = Program(
        cost=np.append(cost[used], offset),
        offset=0.0,
        blocks=(*program.blocks, _OFFSET_BLOCK),
        matrix=sp.block_diag([matrix[:, used], sp.csr_array([[1.0], [-1.0]])], format="csr"),
        constant=np.append(program.constant + program.apply(origin), limits),
        equalities=sp.csr_array((0, len(used) + 1)),
        targets=np.zeros(0),
    )
    return Eliminated(reduced, origin, basis[:, used])


def _solutions(program: Program) -> tuple[np.ndarray, sp.csr_array]:
    """All solutions of the equalities, as origin + basis @ (the free variables)."""
    space = AffineSpace(program.equalities, program.targets)
    if len(space.contradictions):
        raise InputError("the model's equalities contradict each other, so there is nothing to export")
    origin = np.zeros(program.variables)
    unit = identity(program.variables)
    count = len(space.targets)
    if not count:
        return origin, unit
    require_memory(_BYTES_PER_COEFFICIENT * count * program.variables, "eliminating the equalities")
    rows = space.rows.toarray()
    _, order = scipy.linalg.qr(rows * np.linspace(1, _TIE_BREAKING_SCALE, program.variables), mode="r", pivoting=True)
    pivots = order[:count]
    free = np.sort(order[count:])
    solved = np.linalg.solve(rows[:, pivots], np.column_stack([space.targets, -rows[:, free]]))
    origin[pivots] = solved[:, 0]
    return origin, sp.csr_array(unit[:, free] + unit[:, pivots] @ pruned(solved[:, 1:]))
