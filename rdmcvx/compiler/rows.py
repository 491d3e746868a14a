"""Lists of operators as sparse vectors, to see what they span and how a symmetry acts on them."""

from __future__ import annotations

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
from rdmcvx.linalg import component_eigh, distinct_rows, is_monomial, largest, pruned, row_norms
from rdmcvx.symmetry.action import Action
from rdmcvx.symmetry.coupling import leading_columns
from rdmcvx.symmetry.frames import Frame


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
        matrix = sp.hstack(columns, format="csr")
        self.matrix = pruned(matrix, 1e-14 * largest(matrix))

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
    def basis(self) -> sp.csr_array:
        """Combinations of the rows that are orthonormal and span them all."""
        distinct = distinct_rows(self.matrix, up_to_sign=True)
        scale = 1 / row_norms(self.matrix)[distinct]
        pick = sp.csr_array((scale, (np.arange(len(distinct)), distinct)), shape=(len(distinct), self.starts[-1]))
        unit = pick @ self.matrix
        eigenvalues, vectors = component_eigh(unit @ unit.T, between=(1e-10, np.inf))
        return sp.csr_array(sp.diags_array(eigenvalues**-0.5) @ vectors @ pick)

    @cached_property
    def vectors(self) -> sp.csr_array:
        return pruned(self.basis @ self.matrix)

    def represent(self, action: Action) -> sp.csr_array | None:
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
        if largest(self.vectors @ sp.block_diag(outside, format="csr")) > 1e-10:
            return None
        images = self.vectors @ sp.block_diag(inside, format="csr")
        matrix = pruned(images @ self.vectors.T)
        return matrix if largest(images - matrix @ self.vectors) < 1e-10 else None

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
