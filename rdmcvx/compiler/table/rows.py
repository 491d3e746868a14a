"""Rows as sparse vectors over just the monomials that they have. It is `compiler/rows.py` for any degree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import words
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.compiler.rows import RowSpace
from rdmcvx.linalg import PROJECTIONS, leading_columns
from rdmcvx.symmetry import Action


class InstanceName(NamedTuple):
    """The `condition` that an instance belongs to, and the `values` that tell it from that condition's others."""

    condition: str = ""
    values: tuple[tuple[str, str], ...] = ()


class ListedRows(RowSpace):
    """The rows of some matrices, each of which is an instance. Actions must permute the modes, or be infinitesimal.

    Args:
        parts: For each summand of the matrices, its operators, owned by their rows.
        row_instances: The instance of each row.
        names: The name of each instance.

    Attributes:
        monomials: The monomial of each column. One counts again for each part and each instance that has it.
        column_parts: The part of each column.
    """

    def __init__(self, parts: Sequence[Polynomials], row_instances: np.ndarray, names: Sequence[InstanceName]) -> None:
        self.parts = list(parts)
        self.row_instances = row_instances
        self.names = list(names)
        terms = Polynomials.joined(parts)
        part = np.repeat(np.arange(len(parts)), [len(operators) for operators in parts])
        instance = row_instances[terms.owners]
        first, column = self._numbered(instance, part, terms.monomials)
        self.monomials = terms.monomials[first]
        self.column_parts = part[first]
        self.column_instances = instance[first]
        self.matrix = sp.csr_array((terms.values, (terms.owners, column)), shape=(len(row_instances), len(first)))

    @classmethod
    def of_operators(cls, operators: Polynomials, count: int) -> ListedRows:
        """So many numbered operators, as one instance."""
        return cls([operators], np.zeros(count, dtype=np.int64), [InstanceName()])

    @classmethod
    def joined(cls, listed: Sequence[ListedRows]) -> ListedRows:
        """The instances of all, one after another."""
        if len(listed) == 1:
            return listed[0]
        first_rows = np.cumsum([0, *(len(rows.row_instances) for rows in listed[:-1])])
        first_instances = np.cumsum([0, *(len(rows.names) for rows in listed[:-1])])
        parts = [
            Polynomials.joined([own.owned_by(own.owners + first) for own, first in zip(part, first_rows, strict=True)])
            for part in zip(*(rows.parts for rows in listed), strict=True)
        ]
        instances = [rows.row_instances + first for rows, first in zip(listed, first_instances, strict=True)]
        return cls(parts, np.concatenate(instances), [name for rows in listed for name in rows.names])

    @property
    def orthonormal(self) -> sp.csr_array:
        """The span's vectors, over the monomials."""
        return self.span.vectors

    @property
    def has_ladders(self) -> np.ndarray:
        return words.degrees(self.monomials) > 0

    def changes(self, of_modes: np.ndarray) -> np.ndarray:
        return words.changes(self.monomials, of_modes)

    def instance_values(self, instance: int) -> Sequence[tuple[str, str]]:
        return self.names[instance].values

    def operators(self, combinations: sp.csr_array) -> list[Polynomials]:
        """Combinations of the columns, such as the rows of a block, as operators in the user's modes, for each part."""
        entries = combinations.tocoo()
        terms = Polynomials(entries.row.astype(np.int64), self.monomials[entries.col], entries.data)
        return [terms.take(self.column_parts[entries.col] == part) for part in range(len(self.parts))]

    def recombined(self, combinations: sp.csr_array) -> ListedRows:
        """The same instances with other rows: combinations of the columns, each within one instance and not zero."""
        return ListedRows(
            self.operators(combinations), self.column_instances[leading_columns(combinations)], self.names
        )

    def take(self, instances: np.ndarray) -> ListedRows:
        """Some instances, given in rising order."""
        is_taken = np.isin(self.row_instances, instances)
        new_numbers = np.cumsum(is_taken) - 1
        parts = [operators.take(is_taken[operators.owners]) for operators in self.parts]
        return ListedRows(
            [operators.owned_by(new_numbers[operators.owners]) for operators in parts],
            np.searchsorted(instances, self.row_instances[is_taken]),
            [self.names[instance] for instance in instances],
        )

    def moved(self, action: Action) -> ListedRows:
        """The image under a permutation."""
        parts = [operators.conjugate() if action.antiunitary else operators for operators in self.parts]
        return ListedRows([operators.permuted(action.matrix) for operators in parts], self.row_instances, self.names)

    def sketch(self, action: Action | None = None) -> np.ndarray:
        return (action.on_coefficients(self.matrix) if action else self.matrix) @ self._generic_values(action)

    def span_sketches(self, action: Action | None = None) -> np.ndarray:
        """For each instance, or its image under a permutation, a point that only equal spans share.

        It holds the squared norms of the projections of some generic vectors on the span.
        """
        vectors = action.on_coefficients(self.span.vectors) if action else self.span.vectors
        projections = vectors @ self._generic_values(action)
        if np.iscomplexobj(self.matrix):  # Real vectors could not tell a span from its conjugate.
            projections = projections + 1j * np.roll(projections, 1, axis=1)
        points = np.zeros((len(self.names), PROJECTIONS))
        np.add.at(points, self.column_instances[leading_columns(vectors)], abs(projections) ** 2)
        return points

    def column_images(self, action: Action) -> tuple[sp.csr_array, sp.csr_array]:
        """Each instance is taken to stay in place."""
        count = len(self.monomials)
        images = self._images(action)
        source = np.concatenate([np.arange(count), images.owners])
        monomials = words.stacked([self.monomials, images.monomials])
        first, number = self._numbered(self.column_instances[source], self.column_parts[source], monomials)
        everywhere = sp.csc_array((images.values, (images.owners, number[count:])), shape=(count, len(first)))
        return everywhere[:, number[:count]].tocsr(), everywhere[:, np.flatnonzero(first >= count)].tocsr()

    def _images(self, action: Action) -> Polynomials:
        """The image of each column's monomial."""
        columns = Polynomials.of_monomials(self.monomials)
        return columns.varied(action.matrix) if action.infinitesimal else columns.permuted(action.matrix)

    def _generic_values(self, action: Action | None) -> np.ndarray:
        """What each column, or its image, is worth if all monomials have fixed pseudo-random values."""
        terms = self._images(action) if action else Polynomials.of_monomials(self.monomials)
        of_terms = terms.values[:, None] * words.generic_values(terms.monomials, self.column_parts[terms.owners])
        values = np.zeros((len(self.monomials), PROJECTIONS))
        np.add.at(values, terms.owners, of_terms)
        return values

    def _numbered(self, instance: np.ndarray, part: np.ndarray, monomials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first of each set of equal triples, and the number of each triple's set."""
        different, monomial = words.distinct(monomials)
        keys = (instance * len(self.parts) + part) * len(different) + monomial
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        return first, numbers
