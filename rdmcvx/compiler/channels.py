r"""The two-index matrices that a three-index Gram matrix repeats.

In $\langle m^\dagger m' \rangle$, normal ordering contracts the creators of the monomial $m$ with those of $m'$. Single
out one contraction, on the mode $s$, and write $\partial_s m$ for $m$ without its $a^\dagger_s$. Wick's theorem becomes

$$\langle m^\dagger m' \rangle = \langle {:} m^\dagger m' {:} \rangle + \sum_s M(\partial_s m, \partial_s m'), \qquad
M(u, u') = \sum_k \frac{\langle u^\dagger u' \rangle_k}{k + 1},$$

where $\langle \cdot \rangle_k$ is the part with $k$ contractions. The weight shares a term among its $k + 1$
contractions. For a conjugated Gram matrix $\langle m\, m'^\dagger \rangle$, annihilators take the place of creators.

The monomials $u$ of one Gram matrix form its *channel*, and $s$ is the *spectator*. For T2 the channels are those of P
and G. The matrix $M$ has the model's symmetry, so it falls into one *core* for each irrep.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import mode_tuples
from rdmcvx.algebra.terms import Shape
from rdmcvx.algebra.tuples import number_tuples
from rdmcvx.compiler.grams import MonomialList, congruence, contracted_entries
from rdmcvx.compiler.moments import Forms
from rdmcvx.compiler.rows import MonomialRun, Rows
from rdmcvx.joins import number_rows, row_entries
from rdmcvx.linalg import adjoint, component_eigh, largest, leading_columns, pruned
from rdmcvx.sdp.program.cores import CoreStack, Incidence
from rdmcvx.symmetry.basis import ModeBasis
from rdmcvx.symmetry.coupling import Multiplets

# Copies of a core that differ only by a Clebsch-Gordan factor have a Gram matrix with eigenvalues below this share.
_DEPENDENT_COPIES = 1e-13


class Channel:
    """The channel of one Gram matrix of a condition.

    Args:
        rows: The condition's rows.
        gram: The number of the Gram matrix.
        conjugated: Whether its entries are <m' m+>.
        basis: The modes, with their symmetry.

    Attributes:
        stacks: The shapes of the cores. Cores of one order and one multiplet structure are numbered together.
    """

    def __init__(self, rows: Rows, gram: int, conjugated: bool, basis: ModeBasis) -> None:
        self._basis = basis
        self._space = basis.space
        self._conjugated = conjugated
        runs = [run for run in rows.runs if run.gram == gram and contractible(run.shape, conjugated)]
        self._shapes = [self._shortened(run.shape) for run in runs]
        self._starts = np.cumsum([0, *(self._count(shape) for shape in self._shapes)])
        self._derivative = self._derivative_matrix(rows, runs)
        self._multiplets = Multiplets.of_monomials(basis, self._shapes)
        self._number_cores()

    def core_forms(self) -> Iterator[Forms]:
        """The packed entries of each core. By the Wigner-Eckart theorem, the tops of the multiplets give them."""
        for core in range(sum(stack.cores for stack in self.stacks)):
            tops = self._multiplets.highest[np.flatnonzero(self._core == core)]
            support = np.unique(tops.indices)
            listed = []
            for left, right in itertools.product(self._monomials(support), repeat=2):
                for found in contracted_entries(left, right, self._conjugated, len(support), self._basis):
                    listed.append(found.entries._replace(values=found.entries.values / (found.contractions + 1)))
            square = Forms.collect(len(support) ** 2, listed)
            yield Forms(congruence(tops[:, support], square.matrix), square.codes).trimmed()

    def incidence(self, block_rows: sp.csr_array) -> Incidence:
        """The matrices L that take a block's rows, given over the condition's monomials, to the copies of the cores."""
        size = block_rows.shape[0]
        multiplets = self._multiplets
        derivatives = (block_rows @ self._derivative).tocoo()
        monomial, mode = np.divmod(derivatives.col.astype(np.int64), self._space.modes)
        source, state, coupling = row_entries(multiplets.states, monomial)
        # There is a copy of a core for each spectator and each member of the core's multiplets.
        copies, copy = np.unique(multiplets.member[state] * self._space.modes + mode[source], return_inverse=True)
        places, place = np.unique(multiplets.multiplet[state] * size + derivatives.row[source], return_inverse=True)
        values = coupling * derivatives.data[source]
        merged = _independent_rows(pruned(sp.csr_array((values, (copy, place)), shape=(len(copies), len(places)))))

        multiplet, row = np.divmod(places, size)
        core_of_copy = self._core[multiplet[leading_columns(merged)]]
        entries = merged.tocoo()
        return Incidence(
            core=core_of_copy[entries.row],
            spectator=_occurrences(core_of_copy)[entries.row],
            position=self._position[multiplet[entries.col]],
            row=row[entries.col],
            value=entries.data,
        )

    def _number_cores(self) -> None:
        """Give each multiplet its core and its position there."""
        multiplets = self._multiplets
        _, first, orders = np.unique(multiplets.irrep, return_index=True, return_counts=True)
        stack_of_irrep = number_rows(np.column_stack([multiplets.dimension[first], orders]))
        by_stack = np.argsort(stack_of_irrep, kind="stable")
        self._core = np.argsort(by_stack)[multiplets.irrep]
        self._position = _occurrences(multiplets.irrep)
        _, example, counts = np.unique(stack_of_irrep, return_index=True, return_counts=True)
        self.stacks = [CoreStack(int(count), int(order)) for count, order in zip(counts, orders[example], strict=True)]

    def _derivative_matrix(self, rows: Rows, runs: Sequence[MonomialRun]) -> sp.csr_array:
        """Row m holds the signs of its derivatives, in the columns u * modes + s."""
        modes = self._space.modes
        sources = []
        targets = []
        signs = []
        for run, shape, start in zip(runs, self._shapes, self._starts, strict=False):
            count = contractible(run.shape, self._conjugated)
            tuples = mode_tuples(modes, count)[run.annihilators if self._conjugated else run.creators]
            for place in range(count):
                rest, _ = number_tuples(list(np.delete(tuples, place, axis=1).T), len(tuples))
                creators = run.creators if self._conjugated else rest
                annihilators = rest if self._conjugated else run.annihilators
                monomial = start + creators * math.comb(modes, shape.annihilators) + annihilators
                sources.append(rows.columns_of(run))
                targets.append(monomial * modes + tuples[:, place])
                # The ladder passes `place` others on its way to the end of the product.
                signs.append(np.full(len(tuples), (-1.0) ** place))
        places = (np.concatenate(sources), np.concatenate(targets))
        return sp.csr_array((np.concatenate(signs), places), shape=(rows.matrix.shape[1], self._starts[-1] * modes))

    def _monomials(self, numbers: np.ndarray) -> list[MonomialList]:
        """Some monomials of the channel, sorted by shape."""
        listed = []
        for shape, start, stop in zip(self._shapes, self._starts, self._starts[1:], strict=False):
            positions = np.flatnonzero((numbers >= start) & (numbers < stop))
            if len(positions):
                choices = math.comb(self._space.modes, shape.annihilators)
                creators, annihilators = np.divmod(numbers[positions] - start, choices)
                listed.append(MonomialList(shape, creators, annihilators, positions))
        return listed

    def _shortened(self, shape: Shape) -> Shape:
        if self._conjugated:
            return Shape(shape.creators, shape.annihilators - 1)
        return Shape(shape.creators - 1, shape.annihilators)

    def _count(self, shape: Shape) -> int:
        return math.comb(self._space.modes, shape.creators) * math.comb(self._space.modes, shape.annihilators)


def contractible(shape: Shape, conjugated: bool) -> int:
    """How many ladders of a monomial can be contracted in its Gram matrix."""
    return shape.annihilators if conjugated else shape.creators


def _independent_rows(copies: sp.csr_array) -> sp.csr_array:
    """Orthogonal combinations of the rows, without those that vanish. The sum over copies is the same with these."""
    if not copies.nnz:
        return copies[:0]
    gram = copies @ adjoint(copies)
    rotation = component_eigh(gram, between=(_DEPENDENT_COPIES * largest(gram), np.inf)).vectors
    return pruned(rotation @ copies)


def _occurrences(labels: np.ndarray) -> np.ndarray:
    """For each entry, how many before it are equal to it."""
    order = np.argsort(labels, kind="stable")
    counts = np.empty(len(labels), dtype=np.int64)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts
