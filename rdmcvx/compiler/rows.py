"""The rows of a condition as sparse vectors over monomials, to see what they span and how a symmetry acts on them.

No expectation value is taken here: this is linear algebra on the operators B that label a matrix <B_i+ B_j>. For P on
the modes 0 and 1, the four *declared* rows a_q a_p are 0, m, -m and 0 for the one monomial m = a_1 a_0. Their span has
the dimension 1, so P becomes a 1 x 1 matrix.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Space, mode_tuples, terms_of, words
from rdmcvx.algebra.evaluation import Table, all_values, evaluate
from rdmcvx.algebra.expansion import gather_numbered_terms
from rdmcvx.algebra.indices import Slot
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.templates import GramTemplate
from rdmcvx.algebra.terms import Shape, Term, normal_order
from rdmcvx.compiler.spans import Span, orthonormal_span
from rdmcvx.errors import warn
from rdmcvx.joins import EntryPairs, entry_pairs, locate, row_entries
from rdmcvx.linalg import PROJECTIONS, adjoint, is_signed_permutation, largest, largest_terms, pruned, without_rounding
from rdmcvx.symmetry import Action

# A span counts as closed if the images of its unit vectors leave it by less than this. The blocks that follow are
# still Gram matrices, so a wrong verdict cannot make a bound false.
_CLOSED = 1e-10


class Family(NamedTuple):
    """Rows that one expression gives: `grams[g]` is its terms in Gram matrix g, and its `symbols` number the rows."""

    grams: Sequence[Sequence[Term]]
    symbols: Sequence[Slot]


class MonomialRun(NamedTuple):
    """Adjacent columns of `Rows.matrix`: the normal-ordered monomials of one shape in one Gram matrix.

    Attributes:
        gram: The number of that Gram matrix.
        shape: That shape.
        keys: For each column, the following three numbers as one. They rise.
        instances: Its instance.
        creators: The number of its tuple of creators.
        annihilators: The number of its tuple of annihilators.
    """

    gram: int
    shape: Shape
    keys: np.ndarray
    instances: np.ndarray
    creators: np.ndarray
    annihilators: np.ndarray


class FamilyMembers(NamedTuple):
    """Those of some rows that belong to one family: their `positions` in that list, and their symbols' values."""

    positions: np.ndarray
    table: Table


class _Entries(NamedTuple):
    """Terms of the rows: row rows[n] has values[n] times the monomial with the key keys[n]."""

    rows: np.ndarray
    keys: np.ndarray
    values: np.ndarray


class RowSpace(ABC):
    """Some rows over their monomials, with what `sectors` and the tests of invariance ask of them.

    Attributes:
        matrix: The coefficients, with the shape (declared rows, monomials).
        column_instances: The instance that each column belongs to.
    """

    matrix: sp.csr_array
    column_instances: np.ndarray

    @cached_property
    def span(self) -> Span:
        """Orthonormal combinations of the monomials that span the rows. Symmetries are represented on these."""
        return orthonormal_span(self.matrix)

    @property
    def dimension(self) -> int:
        """The number of independent rows."""
        return self.span.vectors.shape[0]

    def represent(self, action: Action, tolerance: float = _CLOSED) -> sp.csr_array | None:
        """The matrix whose row n is the image of the span's vector n, in those vectors. None if they leave the span.

        An image can leave in two ways: by monomials that no row has, or by a combination of known ones.
        """
        if not self.dimension:
            return sp.csr_array((0, 0))
        vectors = self.span.vectors
        inside, outside = self.column_images(action)
        moved = action.on_coefficients(vectors)
        if largest(moved @ outside) > tolerance:
            return None
        images = moved @ inside
        matrix = pruned(images @ adjoint(vectors))
        return matrix if largest(images - matrix @ vectors) < tolerance else None

    @property
    @abstractmethod
    def orthonormal(self) -> sp.csr_array:
        """The span's vectors, as combinations of whatever the entries are evaluated between."""

    @property
    @abstractmethod
    def has_ladders(self) -> np.ndarray:
        """Which columns are not the constant."""

    @abstractmethod
    def changes(self, of_modes: np.ndarray) -> np.ndarray:
        """What each column adds to some whole numbers, which have the values `of_modes[p]` for a particle in mode p."""

    @abstractmethod
    def instance_values(self, instance: int) -> Sequence[tuple[str, str]]:
        """The names and the values of the fixed symbols in one instance."""

    @abstractmethod
    def column_images(self, action: Action) -> tuple[sp.csr_array, sp.csr_array]:
        """The image of each column's monomial: its part on the columns, and its part on monomials that no row has."""

    @abstractmethod
    def sketch(self, action: Action | None = None) -> np.ndarray:
        """Random projections of each declared row, or of its image, of the shape (declared rows, PROJECTIONS)."""


def warn_of_lost_rows(name: str, rows: RowSpace) -> None:
    if rows.span.lost:
        warn(
            f"the rows of {name} are so nearly dependent that {rows.span.lost} of their combinations cannot be "
            "resolved. Those are left out, so the energy may be too low: write the rows in a better basis"
        )


class Rows(RowSpace):
    """One declared row for each family and each value of its own and the fixed symbols.

    Each value of the fixed symbols is an *instance*, a matrix of its own. Monomials of different instances, or of
    different Gram matrices of a sum, count as different. A row of T2 thus has two monomials and the norm sqrt 2,
    which is why the blocks over orthonormal rows are half the declared matrix.

    Attributes:
        space: The modes.
        instances: The values of the fixed symbols, one line for each instance.
        tables: For each family, the values of the symbols in each of its rows.
        starts: The first row of each family, and then the number of rows.
        runs: What the columns stand for, from left to right.
    """

    def __init__(self, space: Space, families: Sequence[Family], fixed: Sequence[Slot] = ()) -> None:
        self.space = space
        self.instances = all_values(fixed, space)
        self.tables = [all_values([*fixed, *family.symbols], space) for family in families]
        self.starts = np.cumsum([0, *(table.length for table in self.tables)])
        self.runs: list[MonomialRun] = []

        count = self.starts[-1]
        entries = self._evaluate(families)
        columns = [sp.csr_array((count, 0))]
        for (gram, shape), listed in entries.items():
            rows, keys, values = (np.concatenate(field) for field in zip(*listed, strict=True))
            distinct, column = np.unique(keys, return_inverse=True)
            self.runs.append(self._run(gram, shape, distinct))
            columns.append(sp.csr_array((values, (rows, column)), shape=(count, len(distinct))))
        sizes = largest_terms(count, itertools.chain(*entries.values()))
        self.matrix = without_rounding(sp.hstack(columns, format="csr"), sizes)
        self.column_instances = np.concatenate([np.zeros(0, dtype=np.int64), *(run.instances for run in self.runs)])

    @property
    def over_monomials(self) -> bool:
        """Whether the declared rows are so nearly dependent that entries must be computed between their monomials."""
        return self.span.combinations is None

    @property
    def orthonormal(self) -> sp.csr_array:
        """The span's vectors as combinations of the declared rows or, if `over_monomials`, of the monomials."""
        return self.span.vectors if self.over_monomials else self.span.combinations

    def columns_of(self, run: MonomialRun) -> np.ndarray:
        """The columns of `matrix` that a run stands for."""
        earlier = itertools.takewhile(lambda other: other is not run, self.runs)
        return sum(len(other.keys) for other in earlier) + np.arange(len(run.keys))

    def operators(self, combinations: sp.csr_array, grams: int) -> list[Polynomials]:
        """Combinations like those of `orthonormal` as operators, for each of so many Gram matrices."""
        entries = (combinations if self.over_monomials else combinations @ self.matrix).tocoo()
        listed: list[list[Polynomials]] = [[] for _ in range(grams)]
        start = 0
        for run in self.runs:
            terms = np.flatnonzero((entries.col >= start) & (entries.col < start + len(run.keys)))
            columns = entries.col[terms] - start
            created = mode_tuples(self.space.modes, run.shape.creators)[run.creators[columns]]
            annihilated = mode_tuples(self.space.modes, run.shape.annihilators)[run.annihilators[columns]]
            monomials = np.hstack([words.ladders(created, True), words.ladders(annihilated[:, ::-1], False)])
            listed[run.gram].append(Polynomials(entries.row[terms].astype(np.int64), monomials, entries.data[terms]))
            start += len(run.keys)
        return [Polynomials.joined(runs) for runs in listed]

    def by_family(self, rows: np.ndarray) -> list[FamilyMembers]:
        """Some declared rows, sorted into their families."""
        family_of_row = np.searchsorted(self.starts, rows, side="right") - 1
        members = []
        for family, table in enumerate(self.tables):
            positions = np.flatnonzero(family_of_row == family)
            members.append(FamilyMembers(positions, table.take(rows[positions] - self.starts[family])))
        return members

    @property
    def has_ladders(self) -> np.ndarray:
        return np.repeat([any(run.shape) for run in self.runs], [len(run.keys) for run in self.runs]).astype(bool)

    def changes(self, of_modes: np.ndarray) -> np.ndarray:
        lengths = {length for run in self.runs for length in run.shape}
        of_tuples = {length: of_modes[mode_tuples(self.space.modes, length)].sum(axis=1) for length in lengths}
        return np.vstack(
            [
                of_tuples[run.shape.creators][run.creators] - of_tuples[run.shape.annihilators][run.annihilators]
                for run in self.runs
            ]
        )

    def instance_values(self, instance: int) -> Sequence[tuple[str, str]]:
        return [(slot.name, str(values[instance])) for slot, values in self.instances.columns.items()]

    def column_images(self, action: Action) -> tuple[sp.csr_array, sp.csr_array]:
        moved_instances = self._moved_instances(action)
        inside, outside = zip(*(self._run_images(run, action, moved_instances) for run in self.runs), strict=True)
        return sp.block_diag(inside, format="csr"), sp.block_diag(outside, format="csr")

    def sketch(self, action: Action | None = None) -> np.ndarray:
        """The image itself is never formed."""
        of_monomials = [_sketch_monomials(run, self.space, action) for run in self.runs]
        matrix = action.on_coefficients(self.matrix) if action else self.matrix
        return matrix @ np.vstack([np.zeros((0, PROJECTIONS)), *of_monomials])

    def _evaluate(self, families: Sequence[Family]) -> dict[tuple[int, Shape], list[_Entries]]:
        """The terms of all rows, by their Gram matrix and their shape."""
        entries = defaultdict(list)
        for family, table, start in zip(families, self.tables, self.starts[:-1], strict=True):
            rows_per_instance = table.length // self.instances.length
            for gram, terms in enumerate(family.grams):
                for term in normal_order(gather_numbered_terms(terms, self.space)):
                    found = evaluate(term, self.space, [table])
                    (lines,) = found.lines
                    keys = self._keys(term.shape, lines // rows_per_instance, found.creators, found.annihilators)
                    entries[gram, term.shape].append(_Entries(start + lines, keys, found.values))
        return entries

    def _keys(self, shape: Shape, instances: np.ndarray, creators: np.ndarray, annihilators: np.ndarray) -> np.ndarray:
        leading = instances * math.comb(self.space.modes, shape.creators) + creators
        return leading * math.comb(self.space.modes, shape.annihilators) + annihilators

    def _run(self, gram: int, shape: Shape, keys: np.ndarray) -> MonomialRun:
        leading, annihilators = np.divmod(keys, math.comb(self.space.modes, shape.annihilators))
        instances, creators = np.divmod(leading, math.comb(self.space.modes, shape.creators))
        return MonomialRun(gram, shape, keys, instances, creators, annihilators)

    def _moved_instances(self, action: Action) -> np.ndarray:
        """Where a permutation of the orbitals takes each instance. Any other action has to leave each in place."""
        if action.infinitesimal or not is_signed_permutation(action.matrix):
            return np.arange(self.instances.length)
        image_of_orbital = action.matrix.indices[:: self.space.spins] // self.space.spins
        moved = np.zeros(self.instances.length, dtype=np.int64)
        for slot, values in self.instances.columns.items():
            moved = moved * slot.extent(self.space) + (values if slot.is_spin else image_of_orbital[values])
        return moved

    def _run_images(
        self, run: MonomialRun, action: Action, moved_instances: np.ndarray
    ) -> tuple[sp.csr_array, sp.csr_array]:
        """The images of a run's monomials: the part within the run, and the part on monomials that no row has."""
        images = _monomial_images(run, action)
        keys = self._keys(run.shape, moved_instances[run.instances[images.source]], images.left, images.right)
        count = len(run.keys)
        column, is_known = locate(run.keys, keys)
        inside = sp.csr_array((images.value[is_known], (images.source[is_known], column[is_known])), (count, count))
        foreign, column = np.unique(keys[~is_known], return_inverse=True)
        outside = sp.csr_array((images.value[~is_known], (images.source[~is_known], column)), (count, len(foreign)))
        return inside, outside


def gram_rows(template: GramTemplate, space: Space) -> Rows:
    """The rows of a sum of Gram matrices."""
    families = [
        Family([terms_of(row) for row in family], symbols)
        for family, symbols in zip(template.aligned_families, template.symbols, strict=True)
    ]
    return Rows(space, families, template.fixed)


def _monomial_images(run: MonomialRun, action: Action) -> EntryPairs:
    """The terms of each monomial's image, with their creators on the `left` and their annihilators on the `right`."""
    on_creators = action.on_creators(run.shape.creators)
    on_annihilators = action.on_annihilators(run.shape.annihilators)
    if not action.infinitesimal:
        return entry_pairs(on_creators, run.creators, on_annihilators, run.annihilators)
    # [K, C A] = [K, C] A + C [K, A]
    first = row_entries(on_creators, run.creators)
    second = row_entries(on_annihilators, run.annihilators)
    return EntryPairs(
        source=np.concatenate([first.source, second.source]),
        left=np.concatenate([first.column, run.creators[second.source]]),
        right=np.concatenate([run.annihilators[first.source], second.column]),
        value=np.concatenate([first.value, second.value]),
    )


def _sketch_monomials(run: MonomialRun, space: Space, action: Action | None) -> np.ndarray:
    """Project the monomial C A on u[C] v[A], for random u and v. An action can then be applied to u and v instead."""
    generator = np.random.default_rng(run.shape)
    u = generator.normal(size=(math.comb(space.modes, run.shape.creators), PROJECTIONS))
    v = generator.normal(size=(math.comb(space.modes, run.shape.annihilators), PROJECTIONS))
    if action is None:
        return u[run.creators] * v[run.annihilators]
    moved_u = (action.on_creators(run.shape.creators) @ u)[run.creators]
    moved_v = (action.on_annihilators(run.shape.annihilators) @ v)[run.annihilators]
    if action.infinitesimal:
        return moved_u * v[run.annihilators] + u[run.creators] * moved_v
    return moved_u * moved_v
