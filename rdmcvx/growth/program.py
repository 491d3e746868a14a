"""The semidefinite program of one set of rows."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np
import scipy.sparse as sp

from rdmcvx.growth.means import Means
from rdmcvx.growth.moments import MomentTable
from rdmcvx.growth.rows import RowOrbits, charges
from rdmcvx.growth.sectors import IrrepBlock, Sector
from rdmcvx.growth.space import OperatorSpace, Terms
from rdmcvx.growth.task import Task
from rdmcvx.sdp.kernels.workers import Workers


class RowProgram:
    r"""$\min c \cdot y$ with $E y = b$ and $G y \ge 0$, such that the Gram matrix of the rows is positive semidefinite.

    The expectation value of 1 is a variable too, and the first equality fixes it.

    Args:
        rows: In the order of their keys. Their products must have all the words of the task, as `first_rows` do.
        task: What to minimise, and what is known of the state.
        workers: The threads, and the deadline.

    Attributes:
        sectors: One for each charge and spin, the largest first.
        table: The variables.
        cost: c.
        equalities: E, sparse.
        targets: b.
        inequalities: G, sparse.
    """

    def __init__(self, rows: RowOrbits, task: Task, workers: Workers) -> None:
        self.rows = rows
        self.task = task
        space = task.space
        self.sectors = _sectors(rows, space)
        batches = workers.map(lambda sector: sector.multiply(workers.check_time), self.sectors)
        self.table = MomentTable(list(chain(*batches)), space.alphabet, space.is_complex)
        waiting = iter(self.table.first_variables)
        firsts = {sector: [next(waiting) for _ in own] for sector, own in zip(self.sectors, batches, strict=True)}
        del batches
        workers.map(lambda sector: sector.finish(self.table, firsts[sector]), self.sectors)

        forms, are_known = task.means.forms(self.table)
        assert are_known.all(), "the first rows produce every word of the task"
        forms = sp.csr_array(forms.real)
        self.cost = forms[:1].toarray().ravel()
        self.equalities = forms[1 : 1 + len(task.equalities)]
        self.targets = np.array([equality.value for equality in task.equalities])
        self.inequalities = forms[1 + len(task.equalities) :]

    def blocks(self) -> list[tuple[Sector, IrrepBlock]]:
        return [(sector, block) for sector in self.sectors for block in sector.blocks]

    def expectations(self, operators: Sequence[Terms], y: np.ndarray) -> list[complex | None]:
        """The value of each operator at y, or None if the rows do not produce all its words."""
        forms, are_known = Means(operators, self.task.space).forms(self.table)
        values = np.real_if_close(forms @ y).tolist()
        return [value if is_known else None for value, is_known in zip(values, are_known, strict=True)]

    def matrices(self, y: np.ndarray) -> dict[str, np.ndarray]:
        """The blocks at y, by name."""
        matrices = [matrix for sector in self.sectors for matrix in sector.to_blocks(sector.forms @ y)]
        return {sector.name_of(block): matrix for (sector, block), matrix in zip(self.blocks(), matrices, strict=True)}


def _sectors(orbits: RowOrbits, space: OperatorSpace) -> list[Sector]:
    own_charges = charges(orbits.words, space)
    # Short words first, so that most batches of products are short.
    order = np.lexsort((orbits.keys, orbits.words.lengths(space.alphabet)))
    sectors = []
    for charge, spin in sorted(set(zip(own_charges.tolist(), orbits.spins.tolist(), strict=True))):
        members = order[(own_charges[order] == charge) & (orbits.spins[order] == spin)]
        sectors.append(Sector(charge, spin, orbits.take(members), space))
    return sorted(sectors, key=lambda sector: -sector.order)
