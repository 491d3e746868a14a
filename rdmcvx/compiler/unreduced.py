"""Conditions as blocks over the moments themselves, to test given density matrices that may have no symmetry."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    Auxiliary,
    Condition,
    Constraint,
    Expansion,
    LinearValue,
    ScalarConstraint,
    Space,
    StationarityConstraint,
    constraint_of,
)
from rdmcvx.compiler.annihilators import Annihilator, annihilation_forms
from rdmcvx.compiler.blocks import written_blocks
from rdmcvx.compiler.moments import AUXILIARY, Forms, auxiliary_numbers, decode, is_imaginary, part_factors
from rdmcvx.compiler.reduction import Reduction, choose_reduction
from rdmcvx.compiler.scalars import imposed_forms, value_forms
from rdmcvx.compiler.table.evaluation import StatedForms
from rdmcvx.linalg import largest
from rdmcvx.sdp.program import Block
from rdmcvx.symmetry import Group


@dataclass(frozen=True, eq=False)
class UnreducedBlocks:
    """Blocks that are all positive exactly when some conditions hold. An equality gives two blocks of opposite sign.

    The packed blocks, one after another, are `at(density_matrix) + auxiliary_columns() @ x`, where x holds the
    `auxiliaries`, each in its own `unit`.
    """

    space: Space
    blocks: tuple[Block, ...]
    auxiliaries: list[Auxiliary]
    forms: Forms

    @property
    def is_complex(self) -> bool:
        """Whether the imaginary part of a state matters."""
        return bool(is_imaginary(self.forms.codes).any())

    @property
    def scale(self) -> float:
        """The largest coefficient."""
        return largest(self.forms.matrix)

    def at(self, density_matrix: Callable[[int], np.ndarray]) -> np.ndarray:
        """The packed blocks with all auxiliary scalars at zero.

        Args:
            density_matrix: For a rank k, gives the Hermitian k-RDM between the rows of `mode_tuples`.
        """
        codes = self.forms.codes
        moments = np.where(self.forms.ranks == 0, 1.0, 0.0)
        for rank in self.forms.moment_ranks:
            of_rank = self.forms.ranks == rank
            elements = density_matrix(rank)[decode(self.space, rank, codes[of_rank])]
            moments[of_rank] = (part_factors(codes[of_rank]) * elements).real
        return self.forms.matrix @ moments

    def auxiliary_columns(self) -> np.ndarray:
        """How the packed blocks depend on the auxiliary scalars, with the shape (entries, auxiliaries)."""
        columns = np.flatnonzero(self.forms.ranks == AUXILIARY)
        numbers = auxiliary_numbers(self.forms.codes[columns])
        return self.forms.matrix[:, columns] @ np.eye(len(self.auxiliaries))[numbers]

    def operator(self, dual: np.ndarray) -> Expansion:
        """An operator, the real part of whose expectation value is `dual @ at(...)` up to a constant.

        It is not Hermitian: of a moment and its conjugate, it has only one.
        """
        codes = self.forms.codes
        weights = (dual @ self.forms.matrix) * part_factors(codes)
        parts = {}
        for rank in self.forms.moment_ranks:
            present = (self.forms.ranks == rank) & (weights != 0)
            size = math.comb(self.space.modes, rank)
            parts[rank] = sp.csr_array((weights[present], decode(self.space, rank, codes[present])), shape=(size, size))
        return Expansion(self.space, parts)


def unreduced_blocks(conditions: Sequence[Condition], space: Space, is_complex: bool = False) -> UnreducedBlocks:
    """The blocks of some conditions as they were written: matrices first, and then the scalar conditions.

    They are for complex states if `is_complex` says so, or if a condition is complex.
    """
    constraints = [constraint_of(condition) for condition in conditions]
    implying = [c for c in constraints if isinstance(c, AnnihilatorConstraint | StationarityConstraint)]
    is_real = not (is_complex or any(constraint.is_complex for constraint in constraints))
    reduction = choose_reduction(Group(space, is_real=is_real), [c for c in constraints if c not in implying])
    complete = reduction.routes.complete
    listed = [(block, forms) for c in complete for block, forms, _ in written_blocks(c, reduction)]
    scalars = [(c, forms) for c in [*complete, *implying] for forms in _scalar_forms(c, reduction)]
    if reduction.routes.listed:
        stated = StatedForms(reduction, most_bodies=math.inf, as_written=True)
        listed += [(block, stated.table.in_complete_codes(forms)) for block, forms, _ in stated.blocks]
        scalars += [(constraint, stated.table.in_complete_codes(forms)) for constraint, forms in stated.scalars]
    for constraint, forms in scalars:
        is_inequality = isinstance(constraint, ScalarConstraint) and not constraint.is_equality
        for sign in (1,) if is_inequality else (1, -1):
            listed.append((Block(constraint.name, forms.count, diagonal=True), Forms(sign * forms.matrix, forms.codes)))
    blocks = tuple(block for block, _ in listed if block.size)
    return UnreducedBlocks(space, blocks, reduction.auxiliaries, Forms.stack([forms for _, forms in listed]))


def _scalar_forms(constraint: Constraint, reduction: Reduction) -> Iterator[Forms]:
    """The forms that a scalar condition, an annihilator or stationarity makes zero, or keeps from being negative."""
    space = reduction.space
    basis = reduction.bases.user
    if isinstance(constraint, ScalarConstraint):
        yield imposed_forms(constraint, value_forms(constraint.value, basis, reduction.auxiliaries))
    elif isinstance(constraint, StationarityConstraint):
        yield from (value_forms(value, basis, []).parts() for value in constraint.commutators)
    elif isinstance(constraint, AnnihilatorConstraint):
        annihilator = Annihilator.of(constraint.family, space)
        yield value_forms(LinearValue(constraint.family), basis, []).parts()
        yield from annihilation_forms(annihilator, basis, max(2, annihilator.least_rank), invariant=False)
