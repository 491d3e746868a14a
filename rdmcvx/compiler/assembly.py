"""Conditions and a symmetry group to a Program."""

from __future__ import annotations

import logging
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    Constraint,
    GramConstraint,
    MatrixConstraint,
    ScalarConstraint,
)
from rdmcvx.compiler.grams import block_forms, check_rank, declared_rows
from rdmcvx.compiler.linear_rows import comparison_rows, distinct_unit_rows, equality_rows, limit_rows
from rdmcvx.compiler.moments import AUXILIARY, Forms, ranks
from rdmcvx.compiler.orbits import Spectra
from rdmcvx.compiler.planning import BYTES_PER_ENTRY, TOO_LARGE, Plan
from rdmcvx.compiler.scalars import value_forms
from rdmcvx.compiler.sectors import sectors
from rdmcvx.compiler.variables import Variables
from rdmcvx.errors import InputError, require_memory
from rdmcvx.linalg import largest, row_maxima
from rdmcvx.sdp.program import Ball, Block, Program, triangle
from rdmcvx.symmetry.frames import Frame

_log = logging.getLogger(__name__)

# Blocks are rewritten in the variables in batches of about this many numbers, which bounds the memory for it.
_BATCH = 1_000_000
# Two entries of a matrix of values that differ by this share of its size are equal but for rounding.
_ASYMMETRY = 1e-12
# A row of a matrix of values that is within this factor of size 1 is left as it was written.
_ORDINARY_FACTOR = 30.0


class _Piece(NamedTuple):
    """The packed entries of a block, in the moments of a frame."""

    block: Block
    forms: Forms
    frame: Frame


def assemble(chosen: Plan, electrons: float, conditions: Sequence[Constraint]) -> tuple[Variables, Program]:
    """The Program without a cost, before presolving."""
    frames = chosen.frames
    pieces = [piece for condition in conditions for piece in _imposed_pieces(condition, chosen)]
    three_body = [p.forms.codes[ranks(p.forms.codes) == 3] for p in pieces if p.frame is frames.working]
    named = np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *three_body]))
    _log.info("finding the invariant variables")
    variables = Variables(frames, electrons, named, len(chosen.unknowns))

    blocks = list(_in_variables(pieces, variables, conditions))
    blocks = _merge_scalars(_without_equal_images(blocks, {c.name for c in conditions if chosen.orbit(c)}))
    equalities: list[AnnihilatorConstraint | ScalarConstraint] = []
    inequalities: dict[str, list[sp.csr_array]] = defaultdict(list)
    for condition in conditions:
        if isinstance(condition, ScalarConstraint) and not condition.is_equality:
            inequalities[condition.name].append(comparison_rows(condition, chosen, variables))
        elif isinstance(condition, AnnihilatorConstraint | ScalarConstraint):
            equalities.append(condition)
    for unknown in chosen.unknowns:
        inequalities["auxiliary limits"] += limit_rows(unknown, chosen, variables)
    for name, listed in inequalities.items():
        if (rows := distinct_unit_rows(sp.vstack(listed, format="csr"), up_to_sign=False)).shape[0]:
            blocks.append((Block(name, rows.shape[0], diagonal=True, group=name), rows))

    _log.info("writing the equalities")
    tied = equality_rows(equalities, chosen, variables)
    matrix = sp.vstack([tied[:0], *(rows for _, rows in blocks)], format="csr")
    return variables, Program(
        cost=np.zeros(variables.count),
        offset=0.0,
        blocks=tuple(block for block, _ in blocks),
        matrix=matrix[:, 1:],
        constant=matrix[:, [0]].toarray()[:, 0],
        equalities=tied[:, 1:],
        targets=-tied[:, [0]].toarray()[:, 0],
        balls=tuple(_balls(variables, electrons, chosen)),
    )


def _imposed_pieces(condition: Constraint, chosen: Plan) -> Iterator[_Piece]:
    """The blocks of a matrix condition at a scale of about 1, each followed by its images."""
    for block, forms, frame in matrix_pieces(condition, chosen):
        if isinstance(condition, MatrixConstraint):
            forms = Forms(sp.csr_array(sp.diags_array(_balance(forms.matrix, block.size)) @ forms.matrix), forms.codes)
        for number, image in enumerate(chosen.orbit(condition).of_block(block, forms)):
            yield _Piece(replace(block, name=f"{block.name} image {number}") if number else block, image, frame)


def _balance(packed: sp.csr_array, size: int) -> np.ndarray:
    """The factors d_i d_j for the packed entries of a matrix M of values. D M D is positive exactly when M is.

    d_i brings the coefficients of M_ii to about 1. Where M_ii is zero, it does that for the rest of the row.
    """
    left, right, _ = triangle(size)
    sizes = Block("", size).unpack(row_maxima(packed))
    diagonal = sizes.diagonal()
    factors = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    for row in np.flatnonzero(diagonal == 0):
        factors[row] = 1 / ((sizes[row] * factors).max() or sizes[row].max() ** 0.5 or 1.0)
    factors[(factors < _ORDINARY_FACTOR) & (factors > 1 / _ORDINARY_FACTOR)] = 1.0
    return factors[left] * factors[right]


def matrix_pieces(condition: Constraint, chosen: Plan) -> Iterator[_Piece]:
    """The blocks of a matrix condition as it was written."""
    if not isinstance(condition, GramConstraint | MatrixConstraint):
        return
    space, name = chosen.group.space, condition.name
    if isinstance(condition, MatrixConstraint):
        size = len(condition.entries)
        left, right, scale = triangle(size)
        forms = Forms.stack([value_forms(entry, space, chosen.unknowns) for entry in condition.values])
        upper, lower = forms.matrix[left * size + right], forms.matrix[right * size + left]
        balance = sp.diags_array(_balance(upper, size))
        if largest(balance @ (upper - lower)) > _ASYMMETRY * largest(balance @ upper):
            raise InputError(f"the matrix of the condition {name} is not symmetric")
        packed = Forms(sp.csr_array(sp.diags_array(scale) @ upper), forms.codes)
        yield _Piece(Block(name, size, group=name), packed, chosen.frames.user)
        return
    frame = chosen.frames.working if condition.template.is_orbital_covariant else chosen.frames.user
    _log.info("%s: sorting its rows by symmetry", name)
    rows = declared_rows(condition, space)
    if rows.span.lost:
        warnings.warn(
            f"the rows of {name} are so nearly dependent that {rows.span.lost} of their combinations cannot be "
            "resolved. Those are left out, so the energy may be too low: write the rows in a better basis",
            stacklevel=2,
        )
    listed = list(sectors(rows, chosen.orbit(condition).splitting(frame)))
    entries = sum(part.rows.shape[0] ** 2 / 2 for parts in listed for part in parts)
    require_memory(BYTES_PER_ENTRY * entries, f"the condition {name}", TOO_LARGE)
    for number, parts in enumerate(listed, start=1):
        _log.info("%s: evaluating sector %d of %d", name, number, len(listed))
        for part, forms in zip(parts, block_forms(condition, rows, parts), strict=True):
            yield _Piece(Block(name + part.name, part.rows.shape[0], part.weight, group=name), forms, frame)


def _in_variables(
    pieces: list[_Piece], variables: Variables, conditions: Sequence[Constraint]
) -> Iterator[tuple[Block, sp.csr_array]]:
    """The rows of each block. Empties `pieces` as it goes, to free their memory."""
    while pieces:
        batch = [pieces.pop(0)]
        filled = batch[0].forms.matrix.nnz
        while pieces and pieces[0].block.group == batch[0].block.group and filled < _BATCH:
            batch.append(pieces.pop(0))
            filled += batch[-1].forms.matrix.nnz
        _log.info("%s: writing its blocks in the variables, %d left", batch[0].block.group, len(pieces))
        rows, missing = variables.rows([piece.forms for piece in batch], batch[0].frame)
        if missing.any():
            (condition,) = (
                c
                for c in conditions
                if c.name == batch[0].block.group and isinstance(c, GramConstraint | MatrixConstraint)
            )
            template = [term for value in condition.values for term in value.template()]
            check_rank(condition.name, Forms.stack([piece.forms for piece in batch]), False, template)
            raise InputError(f"the condition {condition.name} needs moments that are not among the variables")
        start = 0
        for block, _, _ in batch:
            yield block, rows[start : start + block.length]
            start += block.length


def _without_equal_images(
    blocks: list[tuple[Block, sp.csr_array]], orbits: set[str]
) -> list[tuple[Block, sp.csr_array]]:
    """Of the blocks of the conditions named in `orbits`, keep one of those that the symmetry in use makes equal."""
    if not orbits or not blocks:
        return blocks
    point = np.random.default_rng(0).normal(size=blocks[0][1].shape[1])
    spectra = {name: Spectra() for name in orbits}
    return [(b, rows) for b, rows in blocks if b.group not in orbits or spectra[b.group].is_new(b, rows @ point)]


def _merge_scalars(blocks: list[tuple[Block, sp.csr_array]]) -> list[tuple[Block, sp.csr_array]]:
    """Gather the 1 x 1 blocks of one condition and weight, which are linear inequalities."""
    scalars = defaultdict(list)
    for block, rows in blocks:
        if block.size == 1:
            scalars[block.group, block.weight].append(rows)
    return [(block, rows) for block, rows in blocks if block.size > 1] + [
        (Block(f"{group}[scalars x{weight:g}]", len(listed), weight, True, group), sp.vstack(listed, format="csr"))
        for (group, weight), listed in scalars.items()
    ]


def _balls(variables: Variables, electrons: float, chosen: Plan) -> Iterator[Ball]:
    """Limits on the variables, whose norm is the Frobenius norm of a density matrix, and so at most its trace.

    The trace is C(N, k). The limit leaves room for models that keep only the holes' matrix positive, or count a
    three-body moment once for each of its orbitals.
    """
    start, modes = 0, chosen.group.space.modes
    for rank, width in variables.widths.items():
        if rank == AUXILIARY:
            for at, unknown in enumerate(chosen.unknowns, start):
                yield Ball(at, at + 1, unknown.limit / unknown.unit)
        else:
            bodies = math.ceil(max(electrons, modes - electrons))
            yield Ball(start, start + width, float(rank * math.comb(bodies, rank) + modes))
        start += width
