"""The operators that label the blocks of Gram matrices. Only a proof needs them, so they are kept only on request."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.symmetry import Action
from rdmcvx.symmetry.basis import ModeBasis


class BlockSource(NamedTuple):
    r"""Rows of a block. Entry (i, j) sums $\langle B_i^\dagger B_j \rangle$ over some parts.

    A block of twice as many rows is the real form of that matrix.

    Attributes:
        size: The number of rows.
        parts: For each Gram matrix of a sum, its operators $B$, owned by their rows.
        conjugated: For each part, whether it gives $\langle B_j B_i^\dagger \rangle$ instead.
        basis: The modes of the operators.
        actions: For an image under unused symmetry, what was done to the rows, in order. None stands for a mean over
            rotations.
    """

    size: int
    parts: Sequence[Polynomials]
    conjugated: Sequence[bool]
    basis: ModeBasis
    actions: tuple[Action | None, ...] = ()


# By the name of a block. The entries of a diagonal block may come from several sources, one after another.
Sources: TypeAlias = dict[str, list[BlockSource]]
