"""A matrix condition as blocks whose entries are linear forms in the moments."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import Constraint, GramConstraint, MatrixConstraint
from rdmcvx.compiler.grams import sector_forms
from rdmcvx.compiler.hermitian import real_block
from rdmcvx.compiler.moments import Forms
from rdmcvx.compiler.operators import MomentOperators, as_operators
from rdmcvx.compiler.reduction import Reduction
from rdmcvx.compiler.rows import Rows, gram_rows, warn_of_lost_rows
from rdmcvx.compiler.scalars import value_forms
from rdmcvx.compiler.sectors import ReducedBlock, Sectors
from rdmcvx.compiler.sizes import check_block_sizes
from rdmcvx.compiler.small_blocks import are_small, small_blocks, small_rows
from rdmcvx.compiler.sources import BlockSource, Sources
from rdmcvx.errors import InputError
from rdmcvx.linalg import largest, row_maxima
from rdmcvx.sdp.program import Block, triangle
from rdmcvx.symmetry.basis import ModeBasis

_log = logging.getLogger(__name__)

# Two entries of a matrix of values that differ by this share of its size are equal but for rounding.
_ASYMMETRY = 1e-12
# A row of a matrix of values that is within this factor of size 1 is left as it was written.
_ORDINARY_FACTOR = 30.0


class MomentBlock(NamedTuple):
    """A `block`, with its packed entries as `forms` in the moments of a `basis`."""

    block: Block
    forms: Forms
    basis: ModeBasis


def imposed_blocks(constraint: Constraint, reduction: Reduction) -> Iterator[MomentBlock | MomentOperators]:
    """The blocks that a model imposes for a constraint: at a scale of about 1, and each followed by its images.

    The large blocks of a three-index condition come as operators.
    """
    if isinstance(constraint, GramConstraint) and reduction.orbit(constraint).is_trivial:
        yield from _operators_and_blocks(constraint, reduction)
        return
    for block, forms, basis in written_blocks(constraint, reduction):
        if isinstance(constraint, MatrixConstraint):
            forms = balanced(forms, block.size)
        itself, *images = reduction.orbit(constraint).of_block(block, forms, basis)
        yield MomentBlock(block, itself.forms, basis)
        for number, image in enumerate(images, start=1):
            name = f"{block.name} image {number}"
            if reduction.sources and block.name in reduction.sources:
                reduction.sources[name] = [own._replace(actions=image.actions) for own in reduction.sources[block.name]]
            yield MomentBlock(replace(block, name=name), image.forms, basis)


def written_blocks(constraint: Constraint, reduction: Reduction) -> Iterator[MomentBlock]:
    """The blocks of a constraint as it was written. Scalar constraints and annihilators have none."""
    if isinstance(constraint, GramConstraint):
        yield from _gram_blocks(constraint, _reduced_rows(constraint, reduction))
    elif isinstance(constraint, MatrixConstraint):
        yield _matrix_block(constraint, reduction)


class _ReducedRows(NamedTuple):
    """The `rows` of a Gram matrix in a `basis`, and the blocks of each of its `sectors`, unless all are `small`."""

    rows: Rows
    basis: ModeBasis
    sectors: list[list[ReducedBlock]]
    small: Sectors | None = None


def _reduced_rows(constraint: GramConstraint, reduction: Reduction) -> _ReducedRows:
    name = constraint.name
    # A covariant condition reads the same in the working modes, where symmetry splits it furthest.
    template = constraint.template
    working = reduction.bases.working
    is_covariant = template.is_mode_covariant if working.mixes_spins else template.is_orbital_covariant
    basis = working if is_covariant and not reduction.orbit(constraint).moves_orbitals else reduction.bases.user
    _log.info("%s: sorting its rows by symmetry", name)
    rows = gram_rows(constraint.template, basis.space)
    warn_of_lost_rows(name, rows)
    if not rows.dimension:
        return _ReducedRows(rows, basis, [])
    sectors = Sectors(rows, reduction.orbit(constraint).shared_symmetry(basis))
    _log.debug("%s: %d independent rows give %d sectors", name, rows.dimension, len(sectors.orders))
    if reduction.of_state and reduction.orbit(constraint).is_trivial and are_small(sectors, rows):
        reduced = _ReducedRows(rows, basis, [], small=sectors)
    else:
        reduced = _ReducedRows(rows, basis, list(sectors.blocks()))
    if reduction.sources is not None:
        reduction.sources.update(_sources(constraint, reduced))
    return reduced


def _sources(constraint: GramConstraint, reduced: _ReducedRows) -> Sources:
    conjugated = [gram.conjugated for gram in constraint.template.aligned]
    blocks = small_rows(reduced.small) if reduced.small else (block for sector in reduced.sectors for block in sector)
    sources = {}
    for block in blocks:
        parts = reduced.rows.operators(block.combinations, len(conjugated))
        sources[constraint.name + block.name] = [BlockSource(block.size, parts, conjugated, reduced.basis)]
    return sources


def _operators_and_blocks(constraint: GramConstraint, reduction: Reduction) -> Iterator[MomentBlock | MomentOperators]:
    """The matrices as operators, if that pays. Blocks of order 1 are linear inequalities, and are always stored."""
    reduced = _reduced_rows(constraint, reduction)
    matrices = [block for sector in reduced.sectors for block in sector if block.size > 1]
    operators = as_operators(constraint, reduced.rows, matrices, reduced.basis)
    if operators:
        yield operators
        scalars = [[block] for sector in reduced.sectors for block in sector if block.size == 1]
        reduced = reduced._replace(sectors=scalars)
    yield from _gram_blocks(constraint, reduced)


def _gram_blocks(constraint: GramConstraint, reduced: _ReducedRows) -> Iterator[MomentBlock]:
    name = constraint.name
    if reduced.small:
        _log.info("%s: evaluating its %d small blocks", name, len(reduced.small.orders))
        for small in small_blocks(constraint, reduced.rows, reduced.small, reduced.basis):
            yield MomentBlock(*real_block(*small), reduced.basis)
    doubling = 2 if reduced.basis.is_complex else 1
    check_block_sizes(name, [doubling * block.size for sector in reduced.sectors for block in sector])
    for number, sector in enumerate(reduced.sectors, start=1):
        _log.info("%s: evaluating sector %d of %d", name, number, len(reduced.sectors))
        for block, forms in zip(sector, sector_forms(constraint, reduced.rows, sector, reduced.basis), strict=True):
            hermitian = Block(name + block.name, block.size, block.weight, group=name)
            yield MomentBlock(*real_block(hermitian, forms), reduced.basis)


def _matrix_block(constraint: MatrixConstraint, reduction: Reduction) -> MomentBlock:
    basis = reduction.bases.user
    square = Forms.stack([value_forms(entry, basis, reduction.auxiliaries) for entry in constraint.values])
    block = Block(constraint.name, len(constraint.entries), group=constraint.name)
    return MomentBlock(*real_block(block, packed_matrix(constraint, square)), basis)


def balanced(packed: Forms, size: int) -> Forms:
    """A packed matrix of values with its rows and columns scaled to about 1."""
    return packed.scaled(_balancing_factors(packed, size))


def packed_matrix(constraint: MatrixConstraint, square: Forms) -> Forms:
    """The packed form of a matrix of values, from its entries row by row. It must be Hermitian."""
    name = constraint.name
    size = len(constraint.entries)
    i, j, packing = triangle(size)
    upper = square.take(i * size + j)
    lower = square.take(j * size + i)
    factors = _balancing_factors(upper, size)
    asymmetry = Forms(upper.matrix - lower.matrix.conj(copy=False), square.codes)
    if largest(asymmetry.scaled(factors).matrix) > _ASYMMETRY * largest(upper.scaled(factors).matrix):
        if np.iscomplexobj(square.matrix):
            raise InputError(
                f"the matrix of the condition {name} is not Hermitian in a complex state: opposite <A>, write "
                "expect(A.dagger())"
            )
        raise InputError(f"the matrix of the condition {name} is not symmetric")
    return upper.scaled(packing)


def _balancing_factors(packed: Forms, size: int) -> np.ndarray:
    """The factors d_i d_j for the packed entries of a matrix M of values. D M D is positive exactly when M is.

    d_i brings the coefficients of M_ii to about 1. Where M_ii is zero, it does that for the rest of the row.
    """
    sizes = Block("", size).unpack(row_maxima(packed.matrix))
    diagonal = sizes.diagonal()
    factors = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    for row in np.flatnonzero(diagonal == 0):
        beside_scaled_rows = (sizes[row] * factors).max()
        beside_unscaled_rows = sizes[row].max() ** 0.5
        factors[row] = 1 / (beside_scaled_rows or beside_unscaled_rows or 1.0)
    factors[(factors < _ORDINARY_FACTOR) & (factors > 1 / _ORDINARY_FACTOR)] = 1.0
    i, j, _ = triangle(size)
    return factors[i] * factors[j]
