"""Lists of operators as sparse vectors, to see what they span and how a symmetry acts on them."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Space
from rdmcvx.algebra.evaluation import Table, all_values, evaluate
from rdmcvx.algebra.expansion import gather_numbered_terms
from rdmcvx.algebra.indices import Slot
from rdmcvx.algebra.terms import Term, normal_order
from rdmcvx.algebra.tuples import locate, row_entries
from rdmcvx.compiler.spans import Span, orthonormal_span
from rdmcvx.linalg import is_monomial, largest, largest_terms, pruned, without_rounding
from rdmcvx.symmetry.action import Action
from rdmcvx.symmetry.coupling import leading_columns
from rdmcvx.symmetry.frames import Frame

# A span counts as closed if the images of its unit vectors leave it by less than this. The blocks that follow are
# still Gram matrices, so a wrong verdict cannot make a bound false.
_CLOSED = 1e-10


class Rows:
    """One row for each family of operators and each value of its free and fixed symbols.

    families[f][g] holds the terms of family f in the Gram matrix g. A column of `matrix` is one normal-ordered
    monomial in one Gram matrix at one value of the fixed symbols, which is its *copy*.
    """

    def __init__(
        self,
        space: Space,
        families: Sequence[Sequence[Sequence[Term]]],
        symbols: Sequence[Sequence[Slot]],
        fixed: Sequence[Slot] = (),
    ) -> None:
        self.space, self.fixed = space, list(fixed)
        self.copies = all_values(fixed, space)
        self.tables = [all_values([*fixed, *free], space) for free in symbols]
        self.starts = np.cumsum([0, *(table.length for table in self.tables)])
        pieces = defaultdict(list)
        for family, table, start in zip(families, self.tables, self.starts, strict=False):
            for gram, terms in enumerate(family):
                for term in normal_order(gather_numbered_terms(terms, space)):
                    (lines,), creators, annihilators, values = evaluate(term, space, [table])
                    copy = lines // (table.length // self.copies.length)
                    keys = self._keys(term.shape, copy, creators, annihilators)
                    pieces[gram, term.shape].append((lines + start, keys, values))
        self.keys: dict[tuple[int, tuple[int, int]], np.ndarray] = {}
        columns = [sp.csr_array((self.starts[-1], 0))]
        for part, listed in pieces.items():
            rows, keys, values = (np.concatenate(column) for column in zip(*listed, strict=True))
            self.keys[part], at = np.unique(keys, return_inverse=True)
            columns.append(sp.csr_array((values, (rows, at)), shape=(self.starts[-1], len(self.keys[part]))))
        sizes = largest_terms(self.starts[-1], itertools.chain(*pieces.values()))
        self.matrix = without_rounding(sp.hstack(columns, format="csr"), sizes)

    def _keys(self, shape: tuple[int, int], copy: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (copy * math.comb(self.space.modes, shape[0]) + left) * math.comb(self.space.modes, shape[1]) + right

    def columns(self) -> Iterator[tuple[tuple[int, int], np.ndarray, np.ndarray, np.ndarray]]:
        """The columns in runs of one shape: (shape, copy, creators, annihilators)."""
        for (_, shape), keys in self.keys.items():
            rest, annihilators = np.divmod(keys, math.comb(self.space.modes, shape[1]))
            yield shape, *np.divmod(rest, math.comb(self.space.modes, shape[0])), annihilators

    def split(self, rows: np.ndarray) -> list[tuple[np.ndarray, Table]]:
        """For each family, where its members lie in `rows`, and the values of their symbols."""
        families = np.searchsorted(self.starts, rows, side="right") - 1
        places = [np.flatnonzero(families == family) for family in range(len(self.tables))]
        return [(at, t.take(rows[at] - start)) for at, t, start in zip(places, self.tables, self.starts, strict=False)]

    @cached_property
    def span(self) -> Span:
        return orthonormal_span(self.matrix)

    @property
    def vectors(self) -> sp.csr_array:
        """Orthonormal combinations of the monomials that span the rows."""
        return self.span.vectors

    @property
    def basis(self) -> sp.csr_array:
        """The vectors as combinations of the rows or, if those are nearly dependent, of the monomials."""
        return self.vectors if self.span.combinations is None else self.span.combinations

    def represent(self, action: Action, tolerance: float = _CLOSED) -> sp.csr_array | None:
        """The matrix whose row n is the image of basis row n. None if the images leave the span."""
        if not self.vectors.shape[0]:
            return sp.csr_array((0, 0))
        copies = self._moved_copies(action)
        inside, outside = [], []
        for keys, (shape, copy, left, right) in zip(self.keys.values(), self.columns(), strict=True):
            source, new_left, new_right, values = _images(action, shape, left, right)
            new_keys = self._keys(shape, copies[copy[source]], new_left, new_right)
            at, found = locate(keys, new_keys)
            inside.append(sp.csr_array((values[found], (source[found], at[found])), shape=(len(keys), len(keys))))
            strangers, at = np.unique(new_keys[~found], return_inverse=True)
            outside.append(sp.csr_array((values[~found], (source[~found], at)), shape=(len(keys), len(strangers))))
        if largest(self.vectors @ sp.block_diag(outside, format="csr")) > tolerance:
            return None
        images = self.vectors @ sp.block_diag(inside, format="csr")
        matrix = pruned(images @ self.vectors.T)
        return matrix if largest(images - matrix @ self.vectors) < tolerance else None

    def _moved_copies(self, action: Action) -> np.ndarray:
        """Where a permutation of the orbitals takes each copy."""
        if action.infinitesimal or not is_monomial(action.matrix):
            return np.arange(self.copies.length)
        orbitals = action.matrix.indices[:: self.space.spins] // self.space.spins
        moved = np.zeros(self.copies.length, dtype=np.int64)
        for slot, values in self.copies.columns.items():
            moved = moved * slot.extent(self.space) + (values if slot.is_spin else orbitals[values])
        return moved

    def labels(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """For each basis row the frame's labels, its change of particle number and its copy; and which are sharp."""
        tables = [np.zeros((0, len(frame.labels) + 2), dtype=np.int64)]
        for (creators, annihilators), copy, left, right in self.columns():
            change = frame.wrap(frame.tuple_labels(creators)[left] - frame.tuple_labels(annihilators)[right])
            tables.append(np.column_stack([change, np.full(len(copy), creators - annihilators), copy]))
        table = np.vstack(tables)
        leading = table[leading_columns(self.vectors)]
        entries = self.vectors.tocoo()
        return leading, (table[entries.col] == leading[entries.row]).all(axis=0)

    def sketch(self, action: Action | None = None) -> np.ndarray:
        """Three random projections of each row, or of its image, without forming that."""
        tables = [np.zeros((0, 3))]
        for shape, _, left, right in self.columns():
            generator = np.random.default_rng(shape)
            u, v = (generator.normal(size=(math.comb(self.space.modes, rank), 3)) for rank in shape)
            if action is None:
                tables.append(u[left] * v[right])
                continue
            new_u, new_v = (action.on_creators(shape[0]) @ u)[left], (action.on_annihilators(shape[1]) @ v)[right]
            tables.append(new_u * v[right] + u[left] * new_v if action.infinitesimal else new_u * new_v)
        return self.matrix @ np.vstack(tables)


def _images(action: Action, shape: tuple[int, int], left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
    """The images of monomials as (source, creators, annihilators, coefficient)."""
    source, new_left, values = row_entries(action.on_creators(shape[0]), left)
    if action.infinitesimal:
        first = (source, new_left, right[source], values)
        source, new_right, values = row_entries(action.on_annihilators(shape[1]), right)
        return tuple(map(np.concatenate, zip(first, (source, left[source], new_right, values), strict=True)))
    line, new_right, factors = row_entries(action.on_annihilators(shape[1]), right[source])
    return source[line], new_left[line], new_right, values[line] * factors
