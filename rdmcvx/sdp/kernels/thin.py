r"""Products of all blocks with thin matrices, and the adjoint of $R R^T$, without forming any block.

With $Z = \sum L_{cs}^T M_c L_{cs}$ (`program.cores`), let $U_c$ hold the matrices $L_{cs} R$ of all spectators $s$ and
of all blocks side by side. Then

$$Z R = \sum L_{cs}^T (M_c U_c)_s, \qquad \operatorname{tr}(R^T Z R) = \sum_c M_c \cdot U_c U_c^T.$$

So either costs one sparse product that *spreads* $R$ into $U$, and one dense product for each core. A stored block is
the special case of a core with a single copy and $L = 1$. `panels` cuts this work into pieces.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.sdp.kernels.cones import Cones
from rdmcvx.sdp.kernels.panels import Bundle, Copies, Share, shares_for
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program import packed_positions, triangle
from rdmcvx.sdp.program.cores import Cores, CoreStack, Incidence
from rdmcvx.sdp.program.operators import Operators

# A spread matrix: for each share, the flattened U of each panel.
Spread = list[list[np.ndarray]]


class BlockOperators:
    """Blocks as operators. A vector *by row* has an entry for each row of each block of each bundle.

    Attributes:
        cores: The layout of the packed cores.
        bundles: The blocks.
        copies: The copies of the cores in those.
        workers: The threads.
        orders: The order of each block.
        bundle_rows: Where each bundle lies in a vector by row.
    """

    def __init__(self, cores: Cores, bundles: Sequence[Bundle], workers: Workers) -> None:
        self.cores = cores
        self.bundles = tuple(bundles)
        self.copies = Copies(cores, self.bundles)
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
        for batch in cones.serial_batches if cones else ():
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

    def share_map(self, share: Share, matrix: sp.csr_array, constant: np.ndarray, precision: type) -> ShareMap:
        """The part that a share needs of the map v -> constant + matrix @ v into the packed cores."""
        rows = share.in_packed
        packing = self._packing[rows]
        by_variable = sp.csc_array(matrix[rows])
        entry = by_variable.indices
        scaled = (by_variable.data / packing[entry]).astype(precision)
        in_full = (self._full_of_packed[rows] - share.in_full.start)[entry].astype(by_variable.indptr.dtype)
        adjoint = ((by_variable.data * packing[entry]).astype(precision), in_full, by_variable.indptr)
        return ShareMap(
            to_entries=sp.csc_array((scaled, entry, by_variable.indptr), shape=by_variable.shape),
            constant=(constant[rows] / packing).astype(precision),
            entry_of_full=self._packed_of_full[share.in_full] - rows.start,
            adjoint=sp.csr_array(adjoint, shape=(matrix.shape[1], share.in_full.stop - share.in_full.start)),
        )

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


class ShareMap(NamedTuple):
    """The map from v to the full cores of one share, with the factors of the packing taken in.

    Attributes:
        to_entries: Takes v to the entries of the upper triangles.
        constant: Those at v = 0.
        entry_of_full: Which of them each entry of the full cores is.
        adjoint: Takes full cores back to the variables.
    """

    to_entries: sp.csc_array
    constant: np.ndarray
    entry_of_full: np.ndarray
    adjoint: sp.csr_array

    def full(self, v: np.ndarray, with_constant: bool) -> np.ndarray:
        entries = self.to_entries @ v
        if with_constant:
            entries += self.constant
        return entries.take(self.entry_of_full, mode="wrap")


class ThinMatrices:
    """One matrix R of a few columns for each block, all held in one vector.

    Args:
        operators: The blocks.
        ranks: For each bundle, the number of columns.

    Attributes:
        size: The length of that vector.
        shares: Each thread's part of the products.
        multiplications: Those in the dense products of `times`.
    """

    def __init__(self, operators: BlockOperators, ranks: Sequence[int]) -> None:
        self.operators = operators
        self.ranks = list(ranks)
        self._shapes = [(b.blocks, b.order, rank) for b, rank in zip(operators.bundles, ranks, strict=True)]
        self._starts = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        self.size = self._starts[-1]
        copies = operators.copies
        rank_of_bundle = np.array(ranks, dtype=np.int64)
        self.shares = shares_for(copies, rank_of_bundle, operators.workers)
        self.multiplications = int(copies.full_lengths[copies.core] @ rank_of_bundle[copies.bundle])

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """For each bundle, a view of its R with the shape (blocks, order, rank)."""
        listed = zip(self._starts, self._starts[1:], self._shapes, strict=False)
        return [vector[start:stop].reshape(shape) for start, stop, shape in listed]

    def on_entries(self, by_row: np.ndarray) -> np.ndarray:
        """Each row's number, repeated for its entries."""
        return np.repeat(by_row, np.repeat(self.ranks, [blocks * order for blocks, order, _ in self._shapes]))

    def spread(self, factor: np.ndarray) -> Spread:
        """All the U of R."""
        return self.operators.workers.map(lambda share: share.spread(factor), self.shares)

    def times(self, full: np.ndarray, spread: Spread) -> np.ndarray:
        """Z R, for the full cores of Z and the spread form of R."""

        return self.sum_of_images(lambda n: self.shares[n].times(full[self.shares[n].in_full], spread[n], self.size))

    def sum_of_images(self, image_of: Callable[[int], np.ndarray]) -> np.ndarray:
        """Z R, from a function that gives the part of the share with some number."""
        total, *others = self.operators.workers.map(image_of, range(len(self.shares))) or [np.zeros(self.size)]
        for image in others:
            total += image
        return total

    def outer(self, left: Spread, right: Spread) -> np.ndarray:
        """The full cores U V^T of two spread matrices. With U = V, their packed form is the adjoint of R R^T."""
        parts = self.operators.workers.map(lambda n: self.shares[n].outer(left[n], right[n]), range(len(self.shares)))
        full = np.zeros(self.operators.copies.full_starts[-1])
        for share, part in zip(self.shares, parts, strict=True):
            full[share.in_full] += part
        return full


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
