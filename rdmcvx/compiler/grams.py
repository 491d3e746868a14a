"""The entries of a Gram condition's blocks, as linear forms in the moments."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import GramConstraint, Space
from rdmcvx.algebra.evaluation import Table, evaluate, monomial_table
from rdmcvx.algebra.templates import GramTemplate, column_symbol
from rdmcvx.algebra.terms import Shape, Term, normal_order
from rdmcvx.compiler.moments import FormEntries, Forms, check_rank
from rdmcvx.compiler.rows import FamilyMembers, Rows
from rdmcvx.compiler.scalars import found_entries
from rdmcvx.compiler.sectors import ReducedBlock
from rdmcvx.joins import row_entries
from rdmcvx.linalg import largest
from rdmcvx.sdp.program import triangle
from rdmcvx.symmetry.basis import ModeBasis

# The basis of nearly dependent rows is accurate to 1e-8 or better. A larger coefficient is no rounding error.
MOST_RESIDUE = 1e-7


def sector_forms(
    constraint: GramConstraint, rows: Rows, blocks: Sequence[ReducedBlock], basis: ModeBasis
) -> Iterator[Forms]:
    """The packed entries of each block of one sector.

    The matrix M is evaluated only between the declared rows that the sector involves, its *support*. A block with the
    combinations C is then conj(C) M C^T. It is Hermitian, and its upper triangle is given.
    """
    template = constraint.template
    highest_rank = 3 if constraint.three_body else 2
    support = np.unique(np.concatenate([block.combinations.indices for block in blocks]))
    if rows.over_monomials:
        square = _between_monomials(template, rows, support, basis)
    else:
        square = _between_declared_rows(template, rows, support, basis)
    for block in blocks:
        forms = Forms(congruence(block.combinations[:, support], square.matrix), square.codes).trimmed()
        if rows.over_monomials:
            forms = _without_residue(forms, block.size, highest_rank)
        check_rank(constraint.name, forms.moment_ranks, highest_rank, template.terms)
        yield forms


def _between_declared_rows(template: GramTemplate, rows: Rows, support: np.ndarray, basis: ModeBasis) -> Forms:
    """The square matrix between some declared rows of one instance, flattened by rows."""
    families = rows.by_family(support)
    listed: list[FormEntries] = []
    for (left, right), terms in template.entries.items():
        row_side = families[left]
        column_side = _on_column_side(families[right])
        if row_side.table.length and column_side.table.length:
            listed += _square_entries(terms, row_side, column_side, len(support), basis)
    return Forms.collect(len(support) ** 2, listed)


def _on_column_side(members: FamilyMembers) -> FamilyMembers:
    columns = {column_symbol(slot): values for slot, values in members.table.columns.items()}
    return FamilyMembers(members.positions, Table(members.table.length, columns))


def _square_entries(
    terms: Sequence[Term], row_side: FamilyMembers, column_side: FamilyMembers, width: int, basis: ModeBasis
) -> Iterator[FormEntries]:
    """A normal-ordered entry, evaluated between some rows and some columns of a flattened matrix of order `width`."""
    for term in terms:
        found = evaluate(term, basis.space, [row_side.table, column_side.table])
        row_lines, column_lines = found.lines
        places = row_side.positions[row_lines] * width + column_side.positions[column_lines]
        yield found_entries(places, term.rank, found, basis)


def congruence(combinations: sp.csr_array, square: sp.csr_array) -> sp.csr_array:
    r"""The packed form of $\bar C M C^T$.

    Args:
        combinations: $C$, with the shape (size, width).
        square: $M$, with the shape (width * width, moments). Row `a * width + b` holds the form $M_{ab}$.
    """
    size, width = combinations.shape
    # (C M)[i, b] is the sum over a of C[i, a] M[a, b].
    i, b = np.divmod(np.arange(size * width), width)
    entry, a, values = row_entries(combinations, i)
    from_left = sp.csr_array((values.conj(), (entry, a * width + b[entry])), shape=(size * width, width**2))
    half = from_left @ square
    # (C M C^T)[i, j] is the sum over b of (C M)[i, b] C[j, b].
    i, j, packing = triangle(size)
    entry, b, values = row_entries(combinations, j)
    from_right = sp.csr_array((values * packing[entry], (entry, i[entry] * width + b)), shape=(len(i), size * width))
    return from_right @ half


# Entries between monomials. Nearly dependent rows need them, since their orthonormal combinations would cancel digits,
# and so do operator blocks.


class MonomialList(NamedTuple):
    """Monomials of one `shape`, by the numbers of their two tuples, and their `positions` in a square matrix."""

    shape: Shape
    creators: np.ndarray
    annihilators: np.ndarray
    positions: np.ndarray

    def symbolic(self, name: str, space: Space) -> tuple[Term, FamilyMembers]:
        """These monomials as one term, and the values of its symbols."""
        term, table = monomial_table(name, space, self.shape, self.creators, self.annihilators)
        return term, FamilyMembers(self.positions, table)


class Contracted(NamedTuple):
    """The `entries` of one term of a normal-ordered product, which has this many `contractions`."""

    entries: FormEntries
    contractions: int


def contracted_entries(
    left: MonomialList, right: MonomialList, conjugated: bool, width: int, basis: ModeBasis, most: float = math.inf
) -> Iterator[Contracted]:
    """<m+ m'> between two lists, term by term, in a flattened matrix of order `width`.

    If `conjugated`, the entry is <m' m+>. Terms with more than `most` contractions are left out.
    """
    row_term, row_side = left.symbolic("x", basis.space)
    column_term, column_side = right.symbolic("y", basis.space)
    product = row_term.times(column_term.dagger()) if conjugated else row_term.dagger().times(column_term)
    if conjugated and basis.is_complex:  # A real basis does not see the transposition.
        product = product.dagger()
    for term in normal_order([product], expectation=True, is_complex=basis.is_complex):
        contractions = (len(product.ladders) - len(term.ladders)) // 2
        if contractions <= most:
            (entries,) = _square_entries([term], row_side, column_side, width, basis)
            yield Contracted(entries, contractions)


def monomials_by_gram(rows: Rows, support: np.ndarray) -> dict[int, list[MonomialList]]:
    """Some of the monomials that the rows are made of, by their Gram matrix, with their positions in `support`."""
    by_gram = defaultdict(list)
    start = 0
    for run in rows.runs:
        stop = start + len(run.keys)
        positions = np.flatnonzero((support >= start) & (support < stop))
        if len(positions):
            columns = support[positions] - start
            by_gram[run.gram].append(
                MonomialList(run.shape, run.creators[columns], run.annihilators[columns], positions)
            )
        start = stop
    return by_gram


def _between_monomials(template: GramTemplate, rows: Rows, support: np.ndarray, basis: ModeBasis) -> Forms:
    """The square matrix between some monomials, flattened by rows. Those of different Gram matrices do not meet."""
    listed: list[FormEntries] = []
    for gram, lists in monomials_by_gram(rows, support).items():
        conjugated = template.aligned[gram].conjugated
        for left, right in itertools.product(lists, repeat=2):
            listed += [found.entries for found in contracted_entries(left, right, conjugated, len(support), basis)]
    return Forms.collect(len(support) ** 2, listed)


def _without_residue(forms: Forms, size: int, highest_rank: int) -> Forms:
    """A packed block without what rounding has left of the higher moments that cancel between its Gram matrices.

    No moment exceeds 1, which limits the norm of that residue. The limit is added to the diagonal, so every state
    that satisfied the block still does.
    """
    is_beyond = forms.ranks > highest_rank
    residue = forms.restricted(is_beyond).matrix
    if not 0 < largest(residue) < MOST_RESIDUE:
        return forms
    limit = float(np.linalg.norm(abs(residue).sum(axis=1)))
    i, j, _ = triangle(size)
    constant_codes = np.zeros(size, dtype=np.int64)
    shift = FormEntries(np.flatnonzero(i == j), constant_codes, np.full(size, limit))
    return Forms.collect(forms.count, [forms.restricted(~is_beyond).entries(), shift])
