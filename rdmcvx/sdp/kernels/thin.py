r"""Products of all blocks with thin matrices, and the adjoint of $R R^T$, without forming any block.

With $Z = \sum L_{cs}^T M_c L_{cs}$ (`program.cores`), let $U_c$ hold the matrices $L_{cs} R$ of all spectators $s$ and
of all blocks side by side. Then

$$Z R = \sum L_{cs}^T (M_c U_c)_s, \qquad \operatorname{tr}(R^T Z R) = \sum_c M_c \cdot U_c U_c^T.$$

So either costs one sparse product that *spreads* $R$ into $U$, and one dense product for each core. A stored block is
the special case of a core with a single copy and $L = 1$.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.sdp.kernels.cones import Cones, transposed
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program import packed_positions, triangle
from rdmcvx.sdp.program.cores import Cores, CoreStack, Incidence
from rdmcvx.sdp.program.operators import Operators

# The multiplications in a dense product from which it is worth sharing among threads.
_THREADED_PRODUCT = 2_000_000


class Bundle(NamedTuple):
    """Some `blocks` of one `order` that are handled as one array. The rows of `incidence` count through them all."""

    blocks: int
    order: int
    incidence: Incidence


class BlockOperators:
    """Blocks as operators. A vector *by row* has an entry for each row of each block of each bundle.

    Attributes:
        cores: The layout of the packed cores.
        bundles: The blocks.
        workers: The threads.
        orders: The order of each block.
        bundle_rows: Where each bundle lies in a vector by row.
    """

    def __init__(self, cores: Cores, bundles: Sequence[Bundle], workers: Workers) -> None:
        self.cores = cores
        self.bundles = tuple(bundles)
        self.workers = workers
        self.orders = np.repeat([bundle.order for bundle in bundles], [bundle.blocks for bundle in bundles])
        ends = np.cumsum([0, *(bundle.blocks * bundle.order for bundle in bundles)]).tolist()
        self.bundle_rows = [slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]
        self._first_rows = np.cumsum(self.orders) - self.orders
        self._packed_of_full, self._full_of_packed, self._packing = _packing_indices(cores)

    @classmethod
    def of(cls, cones: Cones | None, operators: Operators | None, workers: Workers) -> BlockOperators:
        """The stored blocks of some cones, followed by some operator blocks. The packed cores are in that order too."""
        stacks: list[CoreStack] = []
        bundles = []
        earlier_cores = 0
        for batch in cones.batches if cones else ():
            rows = np.arange(batch.count * batch.size)
            member, position = np.divmod(rows, batch.size)
            unit = Incidence(earlier_cores + member, np.zeros_like(rows), position, rows, np.ones(len(rows)))
            stacks.append(CoreStack(batch.count, batch.size))
            bundles.append(Bundle(batch.count, batch.size, unit))
            earlier_cores += batch.count
        if operators:
            stacks += operators.cores.stacks
            for block, incidence in zip(operators.blocks, operators.incidences, strict=True):
                bundles.append(Bundle(1, block.size, incidence.after(earlier_cores)))
        return cls(Cores(stacks), bundles, workers)

    @cached_property
    def single_columns(self) -> ThinMatrices:
        """Thin matrices with one column, which are vectors by row."""
        return ThinMatrices(self, [1] * len(self.bundles))

    def unpacked(self, packed: np.ndarray) -> np.ndarray:
        """The cores as full matrices, flattened one after another. Of a rectangle, only F is there."""
        # The mode "wrap" only spares NumPy its check of the indices.
        return (packed / self._packing).take(self._packed_of_full, mode="wrap")

    def packed(self, full: np.ndarray) -> np.ndarray:
        """The inverse of `unpacked`."""
        return full.take(self._full_of_packed, mode="wrap") * self._packing

    def unpacked_rows(self, matrix: sp.csr_array) -> sp.csr_array:
        """A map into the packed cores, as one into the full cores."""
        return sp.csr_array(sp.diags_array(1 / self._packing) @ matrix)[self._packed_of_full]

    def upper_entries(self, full: np.ndarray) -> np.ndarray:
        """As `packed`, without the factors."""
        return full.take(self._full_of_packed, mode="wrap")

    def diagonal(self, packed: np.ndarray) -> np.ndarray:
        """The diagonals of the blocks, by row."""
        return self._diagonal_map @ packed

    def block_sums(self, by_row: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_row, self._first_rows)

    def on_rows(self, by_block: np.ndarray) -> np.ndarray:
        """Each block's number, repeated for its rows."""
        return np.repeat(by_block, self.orders, axis=0)

    @cached_property
    def _diagonal_map(self) -> sp.csr_array:
        maps = [self.cores.entry_map(b.incidence, b.blocks * b.order, diagonal_only=True) for b in self.bundles]
        return sp.vstack(maps, format="csr")


class StackPlace(NamedTuple):
    """Where a `stack` lies in a spread matrix and among the full cores. Its U has `width` columns."""

    stack: CoreStack
    width: int
    in_spread: slice
    in_full: slice

    def spread(self, whole: np.ndarray) -> np.ndarray:
        """Its U, with the shape (cores, order, width)."""
        return whole[self.in_spread].reshape(self.stack.cores, self.stack.order, self.width)

    def matrices(self, full: np.ndarray) -> np.ndarray:
        """Its cores, or their F."""
        return full[self.in_full].reshape(self.stack.cores, self.stack.rows, -1)


class _Task(NamedTuple):
    """One thread's share of a stack's dense products: some of its `cores`, or some `rows` of them."""

    place: StackPlace
    cores: slice
    rows: slice


class ThinMatrices:
    """One matrix R of a few columns for each block, all held in one vector.

    Args:
        operators: The blocks.
        ranks: For each bundle, the number of columns.

    Attributes:
        size: The length of that vector.
        row_of_entry: For each of its entries, the place in a vector by row.
        spreading: The matrix that takes it to all the U, flattened.
        places: Where each stack lies in those.
    """

    def __init__(self, operators: BlockOperators, ranks: Sequence[int]) -> None:
        self.operators = operators
        self.ranks = list(ranks)
        self._shapes = [(b.blocks, b.order, rank) for b, rank in zip(operators.bundles, ranks, strict=True)]
        self._starts = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        self.size = self._starts[-1]
        rank_of_row = np.repeat(ranks, [blocks * order for blocks, order, _ in self._shapes])
        self.row_of_entry = np.repeat(np.arange(len(rank_of_row)), rank_of_row)

        first_columns, widths = self._columns_in_cores()
        self.places = _stack_places(operators.cores, widths)
        self.spreading = self._spreading_matrix(first_columns)
        self.spread = operators.workers.product(self.spreading)
        self._gather = operators.workers.product(sp.csr_array(self.spreading.T))
        self._tasks = [task for place in self.places for task in _tasks(place, operators.workers.count)]

    @property
    def multiplications(self) -> int:
        """Those in the dense products of `times`."""
        return sum((place.in_full.stop - place.in_full.start) * place.width for place in self.places)

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """For each bundle, a view of its R with the shape (blocks, order, rank)."""
        listed = zip(self._starts, self._starts[1:], self._shapes, strict=False)
        return [vector[start:stop].reshape(shape) for start, stop, shape in listed]

    def times(self, full: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Z R, for the full cores of Z and the spread form of R."""
        image = np.empty_like(spread)

        def multiply(task: _Task) -> None:
            place = task.place
            cores = place.matrices(full)[task.cores]
            source = place.spread(spread)[task.cores]
            target = place.spread(image)[task.cores]
            if place.stack.columns:
                top = place.stack.rows
                np.matmul(cores, source[:, top:], out=target[:, :top])
                np.matmul(transposed(cores), source[:, :top], out=target[:, top:])
            else:
                np.matmul(cores[:, task.rows], source, out=target[:, task.rows])

        self._run(multiply)
        return self._gather(image)

    def outer(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The full cores U V^T of two spread matrices. With U = V, their packed form is the adjoint of R R^T."""
        full = np.empty(self.places[-1].in_full.stop)

        def multiply(task: _Task) -> None:
            place = task.place
            top = place.stack.rows
            row_side = place.spread(left)[task.cores, :top]
            column_side = place.spread(right)[task.cores, top if place.stack.columns else 0 :]
            target = place.matrices(full)[task.cores]
            np.matmul(row_side[:, task.rows], transposed(column_side), out=target[:, task.rows])

        self._run(multiply)
        return full

    def _run(self, work: Callable[[_Task], None]) -> None:
        workers = self.operators.workers
        if workers.count > 1 and self.multiplications >= _THREADED_PRODUCT:
            workers.map(work, self._tasks)
        else:
            for task in self._tasks:
                work(task)

    def _columns_in_cores(self) -> tuple[list[np.ndarray], np.ndarray]:
        """For each bundle its first column in the U of each core, and the columns that each core has in all."""
        widths = np.zeros(self.operators.cores.count, dtype=np.int64)
        first_columns = []
        for bundle, rank in zip(self.operators.bundles, self.ranks, strict=True):
            spectators = np.zeros_like(widths)
            np.maximum.at(spectators, bundle.incidence.core, bundle.incidence.spectator + 1)
            first_columns.append(widths)
            widths = widths + spectators * rank
        return first_columns, widths

    def _spreading_matrix(self, first_columns: list[np.ndarray]) -> sp.csr_array:
        cores = self.operators.cores
        width_of_core = np.repeat([place.width for place in self.places], [stack.cores for stack in cores.stacks])
        lengths = (cores.rows + cores.columns) * width_of_core
        start_of_core = np.cumsum(lengths) - lengths
        targets = []
        sources = []
        values = []
        for bundle, rank, start, first in zip(
            self.operators.bundles, self.ranks, self._starts, first_columns, strict=False
        ):
            core, spectator, position, row, value = bundle.incidence
            target = start_of_core[core] + position * width_of_core[core] + first[core] + spectator * rank
            targets.append(np.add.outer(target, np.arange(rank)).ravel())
            sources.append(np.add.outer(start + row * rank, np.arange(rank)).ravel())
            values.append(np.repeat(value, rank))
        # Short indices make the products faster.
        index_type = np.int32 if lengths.sum() <= np.iinfo(np.int32).max else np.int64
        places = (np.concatenate(targets).astype(index_type), np.concatenate(sources).astype(index_type))
        return sp.csr_array((np.concatenate(values), places), shape=(lengths.sum(), self.size))


def _stack_places(cores: Cores, widths: np.ndarray) -> list[StackPlace]:
    """The cores of a stack are multiplied together, so each is padded to the widest."""
    places = []
    first_core = spread_end = full_end = 0
    for stack in cores.stacks:
        width = int(widths[first_core : first_core + stack.cores].max())
        in_spread = slice(spread_end, spread_end + stack.cores * stack.order * width)
        in_full = slice(full_end, full_end + stack.cores * stack.rows * (stack.columns or stack.rows))
        places.append(StackPlace(stack, width, in_spread, in_full))
        first_core += stack.cores
        spread_end = in_spread.stop
        full_end = in_full.stop
    return places


def _tasks(place: StackPlace, threads: int) -> list[_Task]:
    everything = slice(None)
    stack = place.stack
    if threads == 1 or (place.in_full.stop - place.in_full.start) * place.width < _THREADED_PRODUCT:
        return [_Task(place, everything, everything)]
    if stack.cores >= threads or stack.columns:
        return [_Task(place, cores, everything) for cores in _equal_ranges(stack.cores, threads)]
    return [_Task(place, everything, rows) for rows in _equal_ranges(stack.rows, threads)]


def _equal_ranges(length: int, count: int) -> list[slice]:
    step = math.ceil(length / count)
    return [slice(start, start + step) for start in range(0, length, step)]


def _packing_indices(cores: Cores) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The packed place of each full entry, the full place of each packed entry, and the factor of the latter."""
    packed_of_full = []
    full_of_packed = []
    packing = []
    packed_end = full_end = 0
    for stack in cores.stacks:
        if stack.columns:
            to_packed = to_full = np.arange(stack.core_length)
            factors = np.full(stack.core_length, np.sqrt(2.0))
        else:
            rows, columns, factors = triangle(stack.rows)
            to_packed = packed_positions(stack.rows).ravel()
            to_full = rows * stack.rows + columns
        members = np.arange(stack.cores)
        packed_of_full.append(np.add.outer(packed_end + members * len(to_full), to_packed).ravel())
        full_of_packed.append(np.add.outer(full_end + members * len(to_packed), to_full).ravel())
        packing.append(np.tile(factors, stack.cores))
        packed_end += stack.cores * len(to_full)
        full_end += stack.cores * len(to_packed)
    return np.concatenate(packed_of_full), np.concatenate(full_of_packed), np.concatenate(packing)
