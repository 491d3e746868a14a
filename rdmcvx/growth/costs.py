"""The time and memory that a set of rows will take, before it is compiled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rdmcvx.growth.rows import RowOrbits, sector_orders
from rdmcvx.growth.space import OperatorSpace

# At this order, diagonalising a block takes as long as all else that a step does with it.
_BALANCED_ORDER = 1000
# What the interpreter spends on a block, as a number of entries.
_OVERHEAD_ENTRIES = 3000
# The peak memory of a round and its certificate, for each entry of a full block of real numbers.
_BYTES_FOR_ENTRY = 240


def _block_orders(rows: RowOrbits, space: OperatorSpace) -> np.ndarray:
    """An irrep gets a share of a sector's rows that is proportional to its dimension."""
    shares = np.array([irrep.dimension for irrep in space.crystal.irreps]) / len(space.crystal.window.table)
    return np.outer(list(sector_orders(rows, space).values()), shares).ravel()


class Work(NamedTuple):
    """Numbers that are proportional to the time of a step: the part that grows with the rows, and the rest."""

    arithmetic: float
    overhead: float

    @property
    def total(self) -> float:
        return self.arithmetic + self.overhead


def work_of_step(rows: RowOrbits, space: OperatorSpace) -> Work:
    orders = _block_orders(rows, space)
    return Work(float((orders**2 * (1 + orders / _BALANCED_ORDER)).sum()), _OVERHEAD_ENTRIES * len(orders))


def bytes_needed(rows: RowOrbits, space: OperatorSpace) -> float:
    return float((_block_orders(rows, space) ** 2).sum()) * _BYTES_FOR_ENTRY * (2 if space.is_complex else 1)
