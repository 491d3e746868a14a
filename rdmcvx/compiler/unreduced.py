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
    constraint_of,
    expand,
)
from rdmcvx.compiler.assembly import matrix_pieces
from rdmcvx.compiler.moments import AUXILIARY, Forms, auxiliary_numbers, decode, ranks
from rdmcvx.compiler.planning import Plan, plan
from rdmcvx.compiler.scalars import annihilation_forms, value_forms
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
    def scale(self) -> float:
        """The largest coefficient."""
        return largest(self.forms.matrix)

    def at(self, density_matrix: Callable[[int], np.ndarray]) -> np.ndarray:
        """The packed blocks with all auxiliary scalars at zero.

        Args:
            density_matrix: For a rank k, gives the symmetric k-RDM between the rows of `mode_tuples`.
        """
        codes = self.forms.codes
        moments = np.zeros(len(codes))
        for rank in set(ranks(codes).tolist()) - {AUXILIARY}:
            of_rank = ranks(codes) == rank
            moments[of_rank] = density_matrix(rank)[decode(self.space, rank, codes[of_rank])] if rank else 1
        return self.forms.matrix @ moments

    def auxiliary_columns(self) -> np.ndarray:
        """How the packed blocks depend on the auxiliary scalars, with the shape (entries, auxiliaries)."""
        columns = np.flatnonzero(ranks(self.forms.codes) == AUXILIARY)
        numbers = auxiliary_numbers(self.forms.codes[columns])
        return self.forms.matrix[:, columns] @ np.eye(len(self.auxiliaries))[numbers]

    def operator(self, dual: np.ndarray) -> Expansion:
        """An operator whose expectation value in real states is `dual @ at(...)` up to a constant.

        It is not Hermitian: of a moment and its conjugate, it has only one.
        """
        codes = self.forms.codes
        weights = dual @ self.forms.matrix
        parts = {}
        for rank in set(ranks(codes).tolist()) - {0, AUXILIARY}:
            present = (ranks(codes) == rank) & (weights != 0)
            size = math.comb(self.space.modes, rank)
            parts[rank] = sp.csr_array((weights[present], decode(self.space, rank, codes[present])), shape=(size, size))
        return Expansion(self.space, parts)


def unreduced_blocks(conditions: Sequence[Condition], space: Space) -> UnreducedBlocks:
    """The blocks of some conditions as they were written: matrices first, and then the scalar conditions."""
    constraints = [constraint_of(condition) for condition in conditions]
    reduction = plan(Group(space), constraints)
    listed = [(piece.block, piece.forms) for c in constraints for piece in matrix_pieces(c, reduction)]
    for constraint in constraints:
        for forms in _inequalities(constraint, reduction):
            listed.append((Block(constraint.name, forms.matrix.shape[0], diagonal=True), forms))
    blocks = tuple(block for block, _ in listed if block.size)
    return UnreducedBlocks(space, blocks, reduction.unknowns, Forms.stack([forms for _, forms in listed]))


def _inequalities(constraint: Constraint, reduction: Plan) -> Iterator[Forms]:
    """The forms that a scalar condition or an annihilator keeps from being negative."""
    space = reduction.group.space
    equalities = []
    if isinstance(constraint, ScalarConstraint):
        forms = value_forms(constraint.value, space, reduction.unknowns)
        if constraint.is_equality:
            equalities = [forms]
        else:
            yield forms
    elif isinstance(constraint, AnnihilatorConstraint):
        operator = expand(constraint.operator, space)
        products = annihilation_forms(operator, reduction.frames.user, highest_rank=2, invariant=False)
        equalities = [value_forms(LinearValue(constraint.operator), space, []), *products]
    for forms in equalities:
        yield forms
        yield Forms(-forms.matrix, forms.codes)
