"""Conditions and a symmetry group to a Program."""

from __future__ import annotations

import logging
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Annihilates, Condition, Positive
from rdmcvx.algebra.expansion import Expansion
from rdmcvx.algebra.values import Comparison
from rdmcvx.compiler.charges import objective_charge
from rdmcvx.compiler.grams import block_forms, check_rank, declared_rows
from rdmcvx.compiler.linear_rows import comparison_rows, distinct_unit_rows, equality_rows, limit_rows
from rdmcvx.compiler.moments import AUXILIARY, Forms, ranks
from rdmcvx.compiler.orbits import Spectra
from rdmcvx.compiler.planning import BYTES_PER_ENTRY, TOO_LARGE, Plan, plan, values_of
from rdmcvx.compiler.scalars import value_forms
from rdmcvx.compiler.sectors import sectors
from rdmcvx.compiler.variables import Variables
from rdmcvx.errors import InputError, require_memory
from rdmcvx.linalg import largest, row_maxima
from rdmcvx.sdp.program import Ball, Block, Program, triangle
from rdmcvx.sdp.program.presolve import Presolved, presolve
from rdmcvx.symmetry.frames import Frame
from rdmcvx.symmetry.group import Group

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


@dataclass(frozen=True, eq=False)
class Compiled:
    """The constraints of a model, ready for any Hamiltonian that has their symmetry."""

    plan: Plan
    variables: Variables
    presolved: Presolved
    electrons: float

    def row(self, operator: Expansion) -> tuple[np.ndarray, float]:
        """<operator> as coefficients of the Program's variables and a constant."""
        dense = np.zeros(1 + self.variables.count)
        for rank, part in operator.parts.items():
            unit = largest(part) or 1.0
            forms = Forms.of_operator(Expansion(operator.space, {rank: part / unit}))
            rows, missing = self.variables.rows([forms], self.plan.frames.user, noise=0.0)
            if missing.any():
                raise InputError(f"the operator has {rank}-body terms that are not among the model's moments")
            dense += unit * rows.toarray()[0]
        return dense[1:][self.presolved.free], float(dense[0] + dense[1:] @ self.presolved.fixed)

    def program(self, objective: Expansion, neglected: float = 0.0) -> Program:
        """The Program that minimises <objective>. `neglected` limits what was dropped from the objective before."""
        charge = objective_charge(objective, self.plan.group, self.electrons)
        cost, offset = self.row(objective)
        return replace(self.presolved.program, cost=cost, offset=offset, neglected=neglected + charge)

    def with_orbits(self, inequalities: Sequence[Comparison]) -> Compiled:
        """More inequalities, each with its orbit. Rows that continue a block keep a warm start valid."""
        program, presolved = self.presolved.program, self.presolved
        whole = sp.hstack([sp.csr_array(program.constant[:, None]), program.matrix], format="csr")
        blocks = {
            block.name: (block, whole[where]) for block, where in zip(program.blocks, program.slices, strict=True)
        }
        for inequality in inequalities:
            name = inequality.name
            rows = distinct_unit_rows(comparison_rows(inequality, self.plan, self.variables), up_to_sign=False)
            constants = rows @ np.concatenate([[1.0], presolved.fixed])
            rows = sp.hstack([sp.csr_array(constants[:, None]), rows[:, 1 + presolved.free]], format="csr")
            rows = sp.vstack([blocks[name][1], rows], format="csr") if name in blocks else rows
            if rows.shape[0]:
                blocks[name] = Block(name, rows.shape[0], diagonal=True, group=name), rows
        whole = sp.vstack([whole[:0], *(rows for _, rows in blocks.values())], format="csr")
        listed = tuple(block for block, _ in blocks.values())
        program = replace(program, blocks=listed, matrix=whole[:, 1:], constant=whole[:, [0]].toarray()[:, 0])
        return replace(self, presolved=replace(presolved, program=program))

    def point(self, y: np.ndarray) -> np.ndarray:
        """The constant 1 and all variables, those that presolving fixed included."""
        return np.concatenate([[1.0], self.presolved.restore(y)])


def compile_conditions(
    group: Group, electrons: float, conditions: Sequence[Condition], whole: Group | None = None
) -> Compiled:
    """Compile conditions that have distinct names. `group` may reduce them, and orbits are taken under `whole`."""
    _log.info("finding the symmetry-adapted basis")
    chosen = plan(group, conditions, whole)
    variables, program = assemble(chosen, electrons, conditions)
    _log.info("presolving %d variables and %d equalities", program.variables, len(program.targets))
    return Compiled(chosen, variables, presolve(program), electrons)


def assemble(chosen: Plan, electrons: float, conditions: Sequence[Condition]) -> tuple[Variables, Program]:
    """The Program without a cost, before presolving."""
    frames = chosen.frames
    pieces = [piece for condition in conditions for piece in _imposed_pieces(condition, chosen)]
    three_body = [p.forms.codes[ranks(p.forms.codes) == 3] for p in pieces if p.frame is frames.working]
    named = np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *three_body]))
    _log.info("finding the invariant variables")
    variables = Variables(frames, electrons, named, len(chosen.unknowns))

    blocks = list(_in_variables(pieces, variables, conditions))
    blocks = _merge_scalars(_without_equal_images(blocks, {c.name for c in conditions if chosen.orbit(c)}))
    equalities: list[Annihilates | Comparison] = []
    inequalities: dict[str, list[sp.csr_array]] = defaultdict(list)
    for condition in conditions:
        if isinstance(condition, Comparison) and not condition.equal:
            inequalities[condition.name].append(comparison_rows(condition, chosen, variables))
        elif isinstance(condition, Annihilates | Comparison):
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


def _imposed_pieces(condition: Condition, chosen: Plan) -> Iterator[_Piece]:
    """The blocks of a matrix condition at a scale of about 1, each followed by its images."""
    for block, forms, frame in matrix_pieces(condition, chosen):
        if isinstance(condition, Positive) and condition._entries:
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


def matrix_pieces(condition: Condition, chosen: Plan) -> Iterator[_Piece]:
    """The blocks of a matrix condition as it was written."""
    if not isinstance(condition, Positive):
        return
    space, name = chosen.group.space, condition.name
    if size := len(condition._entries):
        left, right, scale = triangle(size)
        forms = Forms.stack([value_forms(entry, space, chosen.unknowns) for entry in values_of(condition)])
        upper, lower = forms.matrix[left * size + right], forms.matrix[right * size + left]
        balance = sp.diags_array(_balance(upper, size))
        if largest(balance @ (upper - lower)) > _ASYMMETRY * largest(balance @ upper):
            raise InputError(f"the matrix of the condition {name} is not symmetric")
        packed = Forms(sp.csr_array(sp.diags_array(scale) @ upper), forms.codes)
        yield _Piece(Block(name, size, group=name), packed, chosen.frames.user)
        return
    frame = chosen.frames.working if condition._is_covariant(spin=False) else chosen.frames.user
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
    pieces: list[_Piece], variables: Variables, conditions: Sequence[Condition]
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
            (condition,) = (c for c in conditions if c.name == batch[0].block.group and isinstance(c, Positive))
            template = [term for value in values_of(condition) for term in value._template()]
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
