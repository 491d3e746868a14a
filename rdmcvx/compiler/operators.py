r"""Large three-index blocks as operators: copies of the cores of their `channels`, and a border.

What Wick's theorem leaves beside the channels is the part $\langle {:} m^\dagger m' {:} \rangle$ without contractions.
Between two monomials of degree three that is a three-body moment, and those cancel between the Gram matrices of the
condition. The rest involves a monomial of lower degree, of which a block has few. It is the thin *border* $F$ of

$$Z = \sum_{c, s} L_{cs}^T M_c L_{cs} + F G + (F G)^T,$$

where $G$ holds the coefficients of those monomials in the rows. For T2' it couples the rows $a^\dagger a a$ to $a$.
"""

from __future__ import annotations

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import GramConstraint
from rdmcvx.compiler.channels import Channel, contractible
from rdmcvx.compiler.grams import MonomialList, contracted_entries, monomials_by_gram
from rdmcvx.compiler.hermitian import real_core, real_incidence, real_stack
from rdmcvx.compiler.moments import FormEntries, Forms
from rdmcvx.compiler.rows import Rows
from rdmcvx.compiler.sectors import ReducedBlock
from rdmcvx.compiler.sizes import ROW_DEGREE, has_operator_form
from rdmcvx.compiler.variables import Variables, coefficients_of, constants_of
from rdmcvx.joins import row_entries
from rdmcvx.linalg import pruned
from rdmcvx.sdp.program import Block
from rdmcvx.sdp.program.cores import Cores, CoreStack, Incidence
from rdmcvx.sdp.program.operators import Operators
from rdmcvx.symmetry.basis import ModeBasis

_log = logging.getLogger(__name__)

# A condition whose blocks are all below this order is stored: the interior point then wins, and it needs them so.
LEAST_ORDER = 128
# So is one whose blocks have fewer than this many times the entries of its cores, as with a few local rows.
LEAST_SAVING = 3


@dataclass(frozen=True, eq=False)
class MomentOperators:
    """The operator blocks of one condition, with the packed entries of their cores as `forms` in a `basis`."""

    blocks: list[Block]
    incidences: list[Incidence]
    stacks: list[CoreStack]
    forms: list[Forms]
    basis: ModeBasis

    def in_real_form(self) -> MomentOperators:
        """Hermitian blocks as real ones. The real form of a product is the product of the real forms."""
        cores = Cores(self.stacks)
        shapes = [stack for stack in self.stacks for _ in range(stack.cores)]
        return MomentOperators(
            [replace(block, size=2 * block.size) for block in self.blocks],
            [
                real_incidence(incidence, block.size, cores.rows, cores.columns)
                for block, incidence in zip(self.blocks, self.incidences, strict=True)
            ],
            [real_stack(stack) for stack in self.stacks],
            [real_core(shape, forms) for shape, forms in zip(shapes, self.forms, strict=True)],
            self.basis,
        )

    def in_variables(self, variables: Variables) -> Operators:
        _log.info("%s: writing its cores in the variables", self.blocks[0].group)
        rows = variables.express(self.forms, self.basis).matrix
        cores = Cores(self.stacks)
        return Operators(tuple(self.blocks), tuple(self.incidences), cores, coefficients_of(rows), constants_of(rows))


class _Border(NamedTuple):
    """The packed entries of F as `forms`, and the `coefficients` G."""

    forms: Forms
    coefficients: sp.coo_array

    @property
    def stack(self) -> CoreStack:
        return CoreStack(cores=1, rows=self.coefficients.shape[1], columns=self.coefficients.shape[0])

    def incidence(self, core: int) -> Incidence:
        """The rows of F are those of the block, and its columns are reached through G."""
        both = sp.vstack([sp.eye_array(self.stack.rows), self.coefficients], format="coo")
        return Incidence.of_copies(core, np.zeros(both.nnz, dtype=np.int64), both.row, both)


def as_operators(
    constraint: GramConstraint, rows: Rows, blocks: Sequence[ReducedBlock], basis: ModeBasis
) -> MomentOperators | None:
    """Some blocks of a condition as operators, or None if they have no such form or are better stored."""
    is_large = any(block.size * (2 if basis.is_complex else 1) >= LEAST_ORDER for block in blocks)
    # Combinations of nearly dependent rows would leave three-body moments that do not quite cancel.
    if not is_large or not has_operator_form(constraint.template) or rows.over_monomials:
        return None
    conjugated = [gram.conjugated for gram in constraint.template.aligned]
    with_channel = {run.gram for run in rows.runs if contractible(run.shape, conjugated[run.gram])}
    channels = [Channel(rows, gram, conjugated[gram], basis) for gram in sorted(with_channel)]
    stacks = [stack for channel in channels for stack in channel.stacks]
    if sum(block.size**2 / 2 for block in blocks) < LEAST_SAVING * Cores(stacks).starts[-1]:
        return None

    name = constraint.name
    _log.info("%s: evaluating its cores", name)
    forms = [core for channel in channels for core in channel.core_forms()]
    first_cores = np.cumsum([0, *(sum(stack.cores for stack in channel.stacks) for channel in channels)])
    incidences = []
    core_count = int(first_cores[-1])
    for number, block in enumerate(blocks, start=1):
        _log.info("%s: coupling block %d of %d to the cores", name, number, len(blocks))
        block_rows = pruned(block.combinations @ rows.matrix)
        parts = [c.incidence(block_rows).after(first) for c, first in zip(channels, first_cores, strict=False)]
        border = _border(block_rows, rows, conjugated, basis)
        if border:
            parts.append(border.incidence(core_count))
            forms.append(border.forms)
            _extend(stacks, border.stack)
            core_count += 1
        incidences.append(Incidence.joined(parts))
    listed = [Block(name + block.name, block.size, block.weight, group=name) for block in blocks]
    operators = MomentOperators(listed, incidences, stacks, forms, basis)
    return operators.in_real_form() if basis.is_complex else operators


def _extend(stacks: list[CoreStack], single: CoreStack) -> None:
    """Add one core, to the last stack if it has that shape."""
    if stacks and stacks[-1]._replace(cores=1) == single:
        stacks[-1] = single._replace(cores=stacks[-1].cores + 1)
    else:
        stacks.append(single)


def _border(block_rows: sp.csr_array, rows: Rows, conjugated: list[bool], basis: ModeBasis) -> _Border | None:
    """The border of a block whose rows are given over the monomials. None if these all have degree three."""
    support = np.unique(block_rows.indices)
    by_gram = monomials_by_gram(rows, support)
    short = [members.positions for listed in by_gram.values() for members in listed if _is_short(members)]
    if not short:
        return None
    short_positions = np.sort(np.concatenate(short))
    rows_of_monomial = sp.csr_array(block_rows[:, support].T)

    listed = []
    for gram, lists in by_gram.items():
        for left, right in itertools.product(lists, filter(_is_short, lists)):
            # F G and its transpose each count a pair of short monomials. The packing of F has the factor sqrt 2.
            factor = np.sqrt(2.0) * (0.5 if _is_short(left) else 1.0)
            for found in contracted_entries(left, right, conjugated[gram], len(support), basis, most=0):
                monomial, short_monomial = np.divmod(found.entries.forms, len(support))
                source, row, coefficient = row_entries(rows_of_monomial, monomial)
                entry = row * len(short_positions) + np.searchsorted(short_positions, short_monomial[source])
                values = factor * coefficient.conj() * found.entries.values[source]
                listed.append(FormEntries(entry, found.entries.codes[source], values))
    forms = Forms.collect(block_rows.shape[0] * len(short_positions), listed).trimmed()
    return _Border(forms, rows_of_monomial[short_positions].tocoo())


def _is_short(monomials: MonomialList) -> bool:
    return sum(monomials.shape) < ROW_DEGREE
