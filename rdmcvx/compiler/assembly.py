"""The blocks, inequalities and equalities of all constraints, put together as one Program."""

from __future__ import annotations

import logging
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Constraint, ScalarConstraint
from rdmcvx.compiler.blocks import MomentBlock, imposed_blocks
from rdmcvx.compiler.linear import (
    auxiliary_limits,
    distinct_unit_rows,
    equality_rows,
    missing_moments,
    scalar_rows,
    unit_form_rows,
)
from rdmcvx.compiler.moments import Forms
from rdmcvx.compiler.operators import MomentOperators
from rdmcvx.compiler.orbits import Spectra
from rdmcvx.compiler.reduction import Reduction
from rdmcvx.compiler.sources import Sources
from rdmcvx.compiler.table.coordinates import TableCoordinates
from rdmcvx.compiler.table.evaluation import TableForms, table_forms
from rdmcvx.compiler.table.implied import implied_rows
from rdmcvx.compiler.variables import Variables, coefficients_of, constants_of
from rdmcvx.sdp.program import Ball, Block, Program
from rdmcvx.sdp.program.operators import OperatorProgram, Operators

_log = logging.getLogger(__name__)

# Blocks are rewritten in the variables in batches of about this many numbers, which bounds the memory for it.
_BATCH = 1_000_000


class ProgramBlock(NamedTuple):
    """A `block`, with its packed entries as program `rows`."""

    block: Block
    rows: sp.csr_array


def assemble(reduction: Reduction, electrons: float, constraints: Sequence[Constraint]) -> tuple[Variables, Program]:
    """The variables, and the Program without a cost and before presolving.

    The matrices come first, since they decide which moments beyond two bodies become variables.
    """
    complete = reduction.routes.complete
    imposed = [part for constraint in complete for part in imposed_blocks(constraint, reduction)]
    large = [part for part in imposed if isinstance(part, MomentOperators)]
    waiting = deque(part for part in imposed if isinstance(part, MomentBlock))
    del imposed  # Each block's memory is freed when it leaves the queue.
    three_body = _three_body_codes(waiting, reduction)
    local = table_forms(reduction, math.ceil(electrons), shared_rank=3 if len(three_body) else 2)
    waiting += local.blocks
    local.blocks.clear()
    variables = _variables(reduction, electrons, three_body, local.coordinates)

    blocks = list(_in_variables(waiting, variables))
    blocks = _without_equal_images(blocks, complete, reduction)
    blocks = _with_scalars_gathered(blocks, reduction.sources)
    blocks += _inequality_blocks(complete, local, reduction, variables)

    _log.info("writing the equalities")
    equalities = equality_rows(complete, reduction, variables)
    if variables.listed:
        equalities = sp.vstack([equalities, _table_equalities(local, reduction, variables)], format="csr")
    program = _program(blocks, equalities, variables.count, tuple(_norm_limits(variables, electrons, reduction)))
    if not large:
        return variables, program
    operators = Operators.joined([part.in_variables(variables) for part in large])
    return variables, OperatorProgram(program, operators, [constraint.name for constraint in constraints])


def stacked_rows(blocks: Iterable[ProgramBlock], variable_count: int) -> sp.csr_array:
    """The program rows of some blocks, one after another."""
    return sp.vstack([sp.csr_array((0, 1 + variable_count)), *(rows for _, rows in blocks)], format="csr")


def inequality_block(name: str, rows: sp.csr_array) -> ProgramBlock:
    """The block that keeps some program rows from being negative."""
    return ProgramBlock(Block(name, rows.shape[0], diagonal=True, group=name), rows)


def _variables(
    reduction: Reduction, electrons: float, three_body: np.ndarray, of_table: TableCoordinates | None
) -> Variables:
    """If the complete route has `three_body` moments, those of the table join them."""
    _log.info("finding the invariant variables")
    if len(three_body) and of_table:
        three_body = np.union1d(three_body, of_table.complete_codes(rank=3))
    auxiliaries = len(reduction.auxiliaries)
    return Variables(reduction.bases, electrons, three_body, auxiliaries, of_table, reduction.routes.has_densities)


def _program(
    blocks: Sequence[ProgramBlock], equalities: sp.csr_array, variable_count: int, balls: tuple[Ball, ...]
) -> Program:
    """The Program, without a cost, in which the program rows `equalities` vanish."""
    entries = stacked_rows(blocks, variable_count)
    return Program(
        cost=np.zeros(variable_count),
        offset=0.0,
        blocks=tuple(block for block, _ in blocks),
        matrix=coefficients_of(entries),
        constant=constants_of(entries),
        equalities=coefficients_of(equalities),
        targets=-constants_of(equalities),
        balls=balls,
    )


def _three_body_codes(blocks: Iterable[MomentBlock], reduction: Reduction) -> np.ndarray:
    """The three-body moments of the working basis that some blocks have."""
    codes = [forms.codes[forms.ranks == 3] for _, forms, basis in blocks if basis is reduction.bases.working]
    return np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *codes]))


def _in_variables(waiting: deque[MomentBlock], variables: Variables) -> Iterator[ProgramBlock]:
    """Each block over the variables. `waiting` is emptied on the way, to free its memory."""
    while waiting:
        batch = _next_batch(waiting)
        name = batch[0].block.group
        _log.info("%s: writing its blocks in the variables, %d left", name, len(waiting))
        listed = [member.forms for member in batch]
        rows, missing = variables.express(listed, batch[0].basis)
        if missing.any():
            raise missing_moments(name, Forms.stack(listed))
        start = 0
        for member in batch:
            stop = start + member.block.length
            yield ProgramBlock(member.block, rows[start:stop])
            start = stop


def _next_batch(waiting: deque[MomentBlock]) -> list[MomentBlock]:
    """Take the next few blocks of one condition. They share many moments, which are then coupled only once."""
    first = waiting.popleft()
    batch = [first]
    coefficients = first.forms.matrix.nnz
    while waiting and waiting[0].block.group == first.block.group and coefficients < _BATCH:
        batch.append(waiting.popleft())
        coefficients += batch[-1].forms.matrix.nnz
    return batch


def _table_equalities(local: TableForms, reduction: Reduction, variables: Variables) -> sp.csr_array:
    """The equalities on the table's moments: those that were stated, those that are implied, and the shared ones."""
    listed = [
        unit_form_rows(forms, reduction, variables) for constraint, forms in local.scalars if constraint.is_equality
    ]
    if local.implied:
        listed.append(implied_rows(local.implied, variables))
    listed.append(variables.shared_equalities())
    return distinct_unit_rows(sp.vstack(listed, format="csr"), up_to_sign=True)


def _without_equal_images(
    blocks: list[ProgramBlock], constraints: Sequence[Constraint], reduction: Reduction
) -> list[ProgramBlock]:
    """Of the listed images of a condition, keep one of each set that the symmetry in use makes equal."""
    spectra = {constraint.name: Spectra() for constraint in constraints if not reduction.orbit(constraint).is_trivial}
    if not spectra or not blocks:
        return blocks
    point = np.random.default_rng(0).normal(size=blocks[0].rows.shape[1])
    return [
        ProgramBlock(block, rows)
        for block, rows in blocks
        if block.group not in spectra or spectra[block.group].is_new(block, rows @ point)
    ]


def _with_scalars_gathered(blocks: list[ProgramBlock], sources: Sources | None) -> list[ProgramBlock]:
    """Gather the 1 x 1 blocks of one condition and weight, which are linear inequalities, in one diagonal block."""
    gathered = [member for member in blocks if member.block.size > 1]
    scalars = defaultdict(list)
    for member in blocks:
        if member.block.size == 1:
            scalars[member.block.group, member.block.weight].append(member)
    for (name, weight), listed in scalars.items():
        block = Block(f"{name}[scalars x{weight:g}]", len(listed), weight, diagonal=True, group=name)
        gathered.append(ProgramBlock(block, sp.vstack([rows for _, rows in listed], format="csr")))
        if sources:
            sources[block.name] = [source for scalar, _ in listed for source in sources.get(scalar.name, [])]
    return gathered


def _inequality_blocks(
    constraints: Sequence[Constraint], local: TableForms, reduction: Reduction, variables: Variables
) -> Iterator[ProgramBlock]:
    """One diagonal block for the inequalities of each name, and one for the limits of the auxiliary scalars."""
    limits = [limit for scalar in reduction.auxiliaries for limit in auxiliary_limits(scalar)]
    by_name = defaultdict(list)
    for constraint in [*constraints, *limits]:
        if isinstance(constraint, ScalarConstraint) and not constraint.is_equality:
            by_name[constraint.name].append(scalar_rows(constraint, reduction, variables))
    for constraint, forms in local.scalars:
        if not constraint.is_equality:
            by_name[constraint.name].append(unit_form_rows(forms, reduction, variables))
    for name, listed in by_name.items():
        rows = distinct_unit_rows(sp.vstack(listed, format="csr"), up_to_sign=False)
        if rows.shape[0]:
            yield inequality_block(name, rows)


def _norm_limits(variables: Variables, electrons: float, reduction: Reduction) -> Iterator[Ball]:
    """Limits on the variables, whose norm is the Frobenius norm of a density matrix, and so at most its trace.

    The trace is C(N, k). The limit leaves room for models that keep only the holes' matrix positive, or count a
    three-body moment once for each of its orbitals.
    """
    modes = reduction.space.modes
    particles_or_holes = math.ceil(max(electrons, modes - electrons))
    for rank in variables.densities:
        positions = variables.of_rank(rank)
        yield Ball(positions.start, positions.stop, float(rank * math.comb(particles_or_holes, rank) + modes))
    if variables.listed:
        yield from variables.listed.norm_limits(variables.first_listed, variables.of_table.start)
    for position, scalar in zip(variables.of_auxiliaries, reduction.auxiliaries, strict=True):
        yield Ball(position, position + 1, scalar.limit / scalar.unit)
