r"""How the products of `thin` are cut into pieces: a *share* for each thread, and within it a *panel* for each rank.

A *copy* is a core with one spectator of one block. The copies are listed by core, and each share gets a range of them
that takes about the same time. So a share has a range of the cores to itself, but for the first and the last.

Within a share, the blocks of one rank form a panel. Their $R$ lie one below the other, so one sparse product spreads
all columns at once, and reads each entry of $L$ only once. Ranks with too little work for that are pooled in a panel
whose $R$ is one long column.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.sdp.kernels.cones import transposed
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program.cores import Cores, CoreStack, Incidence

# A rank gets a panel of its own from this many multiplications in its sparse product.
_OWN_PANEL = 30_000
# Times, in multiplications of a dense product: of an entry of L for each column, and of an entry of a core in the maps.
_SPARSE_TIME = 30
_MAP_TIME = 50
# Below this time, handing the products to threads costs more than it saves.
_THREADED_TIME = 20_000_000


class Bundle(NamedTuple):
    """Some `blocks` of one `order` that are handled as one array. The rows of `incidence` count through them all."""

    blocks: int
    order: int
    incidence: Incidence


class Copies:
    """The copies of the cores in some bundles, in the order of the cores.

    Attributes:
        cores: The layout of the packed cores.
        bundles: The blocks.
        core: That of each copy.
        bundle: Likewise.
        nonzeros: The entries of the L of each copy.
        of_entries: For each bundle, the copy of each entry of its incidence.
        full_lengths: For each core, its entries as a full matrix. Of a rectangle, only F counts.
        full_starts: Where each core begins among the full cores, and then their length.
    """

    def __init__(self, cores: Cores, bundles: Sequence[Bundle]) -> None:
        self.cores = cores
        self.bundles = bundles
        found = [np.unique(bundle.incidence.copies(), return_index=True, return_inverse=True) for bundle in bundles]
        counts = [len(first) for _, first, _ in found]
        core = np.concatenate([b.incidence.core[first] for b, (_, first, _) in zip(bundles, found, strict=True)])
        by_core = np.argsort(core, kind="stable")
        number = np.argsort(by_core)
        self.core = core[by_core]
        self.bundle = np.repeat(np.arange(len(bundles)), counts)[by_core]
        earlier = np.cumsum(counts) - counts
        self.of_entries = [number[start + copy] for start, (_, _, copy) in zip(earlier, found, strict=True)]
        self.nonzeros = np.bincount(np.concatenate(self.of_entries), minlength=len(core))
        self.full_lengths = cores.rows * np.where(cores.columns > 0, cores.columns, cores.rows)
        self.full_starts = np.concatenate([[0], np.cumsum(self.full_lengths)])


class StackPlace(NamedTuple):
    """Some `members` among the cores of a `stack` that lie at `in_full` in a share's full cores.

    Their U is at `in_spread` in a panel's flat spread matrix, and has `width` columns.
    """

    stack: CoreStack
    members: slice | np.ndarray
    width: int
    in_spread: slice
    in_full: slice

    def spread(self, whole: np.ndarray) -> np.ndarray:
        """Their U, with the shape (members, order, width)."""
        return whole[self.in_spread].reshape(-1, self.stack.order, self.width)

    def matrices(self, full: np.ndarray) -> np.ndarray:
        """A view of the cores at `in_full`, or of their F."""
        return full[self.in_full].reshape(-1, self.stack.rows, self.stack.columns or self.stack.rows)


class Panel:
    """Some copies, whose R are taken together as a matrix of `columns` columns.

    Args:
        copies: All copies.
        chosen: The numbers of these, rising. The ranks of their bundles are multiples of `columns`.
        ranks: That of each bundle.
        columns: The width of the panel.
        first_core: That of the share.

    Attributes:
        entries: For each of its bundles, where R lies in the vector of all.
        places: Where each stack lies.
        matrix: The L, which takes the panel's R to its spread matrix.
    """

    def __init__(self, copies: Copies, chosen: np.ndarray, ranks: np.ndarray, columns: int, first_core: int) -> None:
        self.columns = columns
        numbers = np.unique(copies.bundle[chosen])
        sizes = ranks * [bundle.blocks * bundle.order for bundle in copies.bundles]
        ends = np.cumsum(sizes)
        self.entries = [slice(int(ends[number] - sizes[number]), int(ends[number])) for number in numbers]

        # A copy takes rank / columns slots in each row of its core's U, and a slot is one row of the spread matrix.
        core = copies.core[chosen]
        slots = ranks[copies.bundle[chosen]] // columns
        slots_of_core = np.bincount(core, slots, copies.cores.count).astype(np.int64)
        self.places, first_slot, slots_in_row = _stack_places(copies, slots_of_core, columns, first_core)
        slot_of_copy = np.full(len(copies.core), -1)
        earlier_in_core = (np.cumsum(slots) - slots) - (np.cumsum(slots_of_core) - slots_of_core)[core]
        slot_of_copy[chosen] = first_slot[core] + earlier_in_core

        targets = []
        sources = []
        values = []
        height = 0
        for number in numbers:
            incidence = copies.bundles[number].incidence
            slot = slot_of_copy[copies.of_entries[number]]
            is_here = slot >= 0
            repeats = np.arange(ranks[number] // columns)
            target = (slot + incidence.position * slots_in_row[incidence.core])[is_here]
            targets.append(np.add.outer(target, repeats).ravel())
            sources.append(np.add.outer(height + incidence.row[is_here] * len(repeats), repeats).ravel())
            values.append(np.repeat(incidence.value[is_here], len(repeats)))
            height += sizes[number] // columns
        shape = (self.places[-1].in_spread.stop // columns, height)
        # Short indices make the products faster.
        index_type = np.int32 if max(shape) <= np.iinfo(np.int32).max else np.int64
        indices = (np.concatenate(targets).astype(index_type), np.concatenate(sources).astype(index_type))
        self.matrix = sp.csr_array((np.concatenate(values), indices), shape=shape)
        self._transpose = self.matrix.T

    def rows_of(self, vector: np.ndarray) -> np.ndarray:
        """The panel's R, from the vector of all."""
        parts = [vector[entries] for entries in self.entries]
        return (np.concatenate(parts) if len(parts) > 1 else parts[0]).reshape(-1, self.columns)

    def spread(self, factor: np.ndarray) -> np.ndarray:
        """All its U, flattened, in the precision of `factor`."""
        matrix = self._single[0] if factor.dtype == np.float32 else self.matrix
        return (matrix @ self.rows_of(factor)).ravel()

    def add_product(self, full: np.ndarray, spread: np.ndarray, total: np.ndarray) -> None:
        """Add its part of Z R to the vector of all, given the share's full cores."""
        image = np.empty_like(spread)
        for place in self.places:
            cores = place.matrices(full)[place.members]
            source = place.spread(spread)
            target = place.spread(image)
            if place.stack.columns:
                top = place.stack.rows
                np.matmul(cores, source[:, top:], out=target[:, :top])
                np.matmul(transposed(cores), source[:, :top], out=target[:, top:])
            else:
                np.matmul(cores, source, out=target)
        transpose = self._single[1] if spread.dtype == np.float32 else self._transpose
        gathered = (transpose @ image.reshape(-1, self.columns)).ravel()
        start = 0
        for entries in self.entries:
            stop = start + entries.stop - entries.start
            total[entries] += gathered[start:stop]
            start = stop

    def add_outer(self, left: np.ndarray, right: np.ndarray, full: np.ndarray) -> None:
        """Add U V^T to the share's full cores."""
        for place in self.places:
            top = place.stack.rows
            column_side = place.spread(right)[:, top if place.stack.columns else 0 :]
            place.matrices(full)[place.members] += place.spread(left)[:, :top] @ transposed(column_side)

    @cached_property
    def _single(self) -> tuple[sp.csr_array, sp.csc_array]:
        """The matrix and its transpose in single precision."""
        matrix = self.matrix
        single = sp.csr_array((matrix.data.astype(np.float32), matrix.indices, matrix.indptr), shape=matrix.shape)
        return single, single.T


class Share(NamedTuple):
    """One thread's `panels`. Their cores lie at `in_packed` and `in_full` among all."""

    panels: list[Panel]
    in_packed: slice
    in_full: slice

    def spread(self, factor: np.ndarray) -> list[np.ndarray]:
        return [panel.spread(factor) for panel in self.panels]

    def times(self, full: np.ndarray, spread: list[np.ndarray], size: int) -> np.ndarray:
        """Its part of Z R, as a vector of this `size`."""
        total = np.zeros(size, dtype=full.dtype)
        for panel, part in zip(self.panels, spread, strict=True):
            panel.add_product(full, part, total)
        return total

    def outer(self, left: list[np.ndarray], right: list[np.ndarray]) -> np.ndarray:
        full = np.zeros(self.in_full.stop - self.in_full.start, dtype=left[0].dtype)
        for panel, left_part, right_part in zip(self.panels, left, right, strict=True):
            panel.add_outer(left_part, right_part, full)
        return full


def shares_for(copies: Copies, ranks: np.ndarray, workers: Workers) -> list[Share]:
    """The shares of the copies that have columns, for these ranks of the bundles."""
    present = np.flatnonzero(ranks[copies.bundle])
    if not len(present):
        return []
    core = copies.core[present]
    rank = ranks[copies.bundle[present]]
    sparse_work = rank * copies.nonzeros[present]
    for_maps = _MAP_TIME / np.bincount(core)[core]
    times = np.cumsum((rank + for_maps) * copies.full_lengths[core] + _SPARSE_TIME * sparse_work)
    count = workers.count if times[-1] >= _THREADED_TIME else 1
    cuts = np.searchsorted(times, times[-1] * np.arange(1, count) / count)

    def share(part: np.ndarray) -> Share:
        first, last = core[part[[0, -1]]].tolist()
        has_own_panel = np.bincount(rank[part], sparse_work[part]) >= _OWN_PANEL
        columns = np.where(has_own_panel[rank[part]], rank[part], 1)
        panels = [Panel(copies, present[part[columns == n]], ranks, n, first) for n in np.unique(columns).tolist()]
        in_packed = slice(*copies.cores.starts[[first, last + 1]].tolist())
        return Share(panels, in_packed, slice(*copies.full_starts[[first, last + 1]].tolist()))

    return workers.map(share, [part for part in np.split(np.arange(len(present)), cuts) if len(part)])


def single_panel(copies: Copies, ranks: np.ndarray) -> Panel:
    """All copies in one panel of one column, on all the full cores."""
    return Panel(copies, np.flatnonzero(ranks[copies.bundle]), ranks, columns=1, first_core=0)


def _stack_places(
    copies: Copies, slots_of_core: np.ndarray, columns: int, first_core: int
) -> tuple[list[StackPlace], np.ndarray, np.ndarray]:
    """The places of a panel, and for each core its first slot and the slots in a row of its U.

    The cores of a stack are multiplied together, so each is padded to the widest.
    """
    places = []
    first_slot = np.zeros_like(slots_of_core)
    slots_in_row = np.zeros_like(slots_of_core)
    start = slots_so_far = 0
    for stack in copies.cores.stacks:
        used = start + np.flatnonzero(slots_of_core[start : start + stack.cores])
        start += stack.cores
        if not len(used):
            continue
        slots = slots_in_row[used] = int(slots_of_core[used].max())
        first_slot[used] = slots_so_far + np.arange(len(used)) * stack.order * slots
        end = slots_so_far + len(used) * stack.order * slots
        in_full = copies.full_starts[[used[0], used[-1] + 1]] - copies.full_starts[first_core]
        members = slice(None) if used[-1] - used[0] < len(used) else used - used[0]
        in_spread = slice(slots_so_far * columns, end * columns)
        places.append(StackPlace(stack, members, slots * columns, in_spread, slice(*in_full.tolist())))
        slots_so_far = end
    return places, first_slot, slots_in_row
