"""A Program with the same optimum that has independent equalities and, where that can be arranged, an interior.

One round takes these steps:

1. Remove the variables that an equality fixes by itself.
2. Drop dependent equalities, and replace a nearly dependent constraint by what it adds (`remainders`).
3. Drop the blocks that the equalities make positive, and lift the null vectors that they force on the others.
4. Look for null vectors that positivity forces (`faces`). Those become equalities, and another round follows.

What the equalities force is read off at two random solutions of them: an affine function that vanishes there vanishes
everywhere, with probability one.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import distinct_rows, pruned, row_norms
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.sdp.program.conic import Ball, Block, Program
from rdmcvx.sdp.program.faces import Face, forced_entries
from rdmcvx.sdp.program.remainders import with_distinct_equalities, with_distinct_inequalities
from rdmcvx.sdp.tolerances import NO_REMAINDER
from rdmcvx.tolerances import ROUNDING

_log = logging.getLogger(__name__)

# More equalities than this cost more to factorise than an interior is worth.
_MOST_FORCED_EQUALITIES = 8000
# A block with all its eigenvalues above this has an interior point.
_INTERIOR = 1e-9
# An entry that positivity forces to zero is a new equality if a random solution of the old ones misses it by this.
_NEW_EQUALITY = 1e-8
# Fixing a variable divides by its coefficient, which must not blow up the rounding error of the target.
_SMALLEST_PIVOT = 1e-6
# The singular value, relative to a block's entries, of a null vector. Lifting one only ever relaxes the block.
_NULL_VECTOR = 1e-11


@dataclass(frozen=True, eq=False)
class Presolved:
    """A smaller program, and the way back to the original variables.

    Attributes:
        program: The smaller program.
        free: For each of its variables, the number of the original one. Here the word only means "not fixed".
        fixed: The values of all original variables, with zero for those in `free`.
    """

    program: Program
    free: np.ndarray
    fixed: np.ndarray

    def restore(self, y: np.ndarray) -> np.ndarray:
        """The original variables at a point of the smaller program."""
        full = self.fixed.copy()
        full[self.free] = y
        return full


@dataclass
class Record:
    """What presolve did to the blocks, for whoever needs a dual point of the original program.

    Attributes:
        entries: The packed entries of the original program that are left.
        faces: Each that was imposed, in order, with the `entries` that its vectors are over.
    """

    entries: np.ndarray
    faces: list[tuple[Face, np.ndarray]] = field(default_factory=list)


def presolve(program: Program, record: Record | None = None) -> Presolved:
    """Simplify a program whose rows have about unit norm. Of contradictory equalities, enough stay to show it."""
    current = _without_fixed_variables(Presolved(program, np.arange(program.variables), np.zeros(program.variables)))
    while True:
        program, space = _with_independent_equalities(current.program)
        _log.debug("presolve: %d variables, %d equalities", program.variables, len(program.targets))
        if len(space.contradictions):
            return replace(current, program=program)
        program = with_distinct_inequalities(program, space)

        samples = [space.nearest(y) for y in np.random.default_rng(0).normal(size=(2, program.variables))]
        program, projectors = _without_constant_blocks(program, samples, record)
        lifted = replace(program, constant=program.constant + projectors)
        finished = replace(current, program=lifted)

        centre = lifted.unpack(lifted.constant + lifted.apply(space.centre))
        larger = _with_forced_equalities(program, space, centre, samples[0], record)
        if larger is None:
            return finished
        current = _without_fixed_variables(replace(current, program=larger))
        if len(current.program.targets) > _MOST_FORCED_EQUALITIES:
            return finished


class _Substitution(NamedTuple):
    """The `values` of the variables that are not `free` (a mask), and the equalities left with those put in."""

    values: np.ndarray
    free: np.ndarray
    rows: sp.csr_array
    targets: np.ndarray


def _without_fixed_variables(current: Presolved) -> Presolved:
    """Remove the variables that an equality fixes by itself, and scale the other equalities to unit norm."""
    program = current.program
    substitution = _substitute_single_variables(pruned(program.equalities), program.targets)
    columns = np.flatnonzero(substitution.free)
    equalities, targets = _distinct_unit_equalities(substitution.rows[:, columns], substitution.targets)
    smaller = replace(
        program,
        cost=program.cost[columns],
        offset=program.offset + float(program.cost @ substitution.values),
        matrix=program.matrix if substitution.free.all() else program.matrix[:, columns],
        constant=program.constant + program.apply(substitution.values),
        equalities=equalities,
        targets=targets,
        balls=_renumbered_balls(program.balls, substitution.free),
    )
    return Presolved(smaller, current.free[columns], current.restore(substitution.values))


def _substitute_single_variables(rows: sp.csr_array, targets: np.ndarray) -> _Substitution:
    """Solve each equality that has one variable, and put its value into the others, for as long as there are any."""
    values = np.zeros(rows.shape[1])
    free = np.ones(rows.shape[1], dtype=bool)
    while True:
        single = np.flatnonzero((np.diff(rows.indptr) == 1) & (row_norms(rows) > _SMALLEST_PIVOT))
        if not len(single):
            return _Substitution(values, free, rows, targets)
        variables = rows.indices[rows.indptr[single]]
        coefficients = rows.data[rows.indptr[single]]
        new_values = np.zeros_like(values)
        new_values[variables] = targets[single] / coefficients
        free[variables] = False
        values = values + new_values
        targets = targets - rows @ new_values
        rows = pruned(rows @ sp.diags_array(free.astype(float)))


def _distinct_unit_equalities(rows: sp.csr_array, targets: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """The equalities at unit norm, each once. An empty one stays only if its target contradicts it."""
    norms = row_norms(rows)
    empty = norms < NO_REMAINDER
    scale = 1 / np.where(empty, 1, norms)
    rows = sp.csr_array(sp.diags_array(np.where(empty, 0.0, scale)) @ rows)
    targets = np.where(empty & (abs(targets) < NO_REMAINDER), 0, targets * scale)
    kept = distinct_rows(sp.hstack([rows, sp.csr_array(targets[:, None])], format="csr"), up_to_sign=True)
    return rows[kept], targets[kept]


def _renumbered_balls(balls: tuple[Ball, ...], free: np.ndarray) -> tuple[Ball, ...]:
    free_before = np.concatenate([[0], np.cumsum(free)]).tolist()
    renumbered = [Ball(free_before[ball.start], free_before[ball.stop], ball.radius) for ball in balls]
    return tuple(ball for ball in renumbered if ball.stop > ball.start)


def _with_independent_equalities(program: Program) -> tuple[Program, AffineSpace]:
    """The program with its independent equalities, and one that contradicts them if there is any; their solutions."""
    program, space = with_distinct_equalities(program)
    kept = np.sort(np.concatenate([space.independent, space.contradictions[:1]]))
    return replace(program, equalities=program.equalities[kept], targets=program.targets[kept]), space


def _without_constant_blocks(
    program: Program, samples: list[np.ndarray], record: Record | None
) -> tuple[Program, np.ndarray]:
    r"""Drop what the equalities alone make positive, and find the null vectors that they force on the rest.

    If $Z v = 0$ wherever the equalities hold, then $Z \succeq 0$ exactly when $Z + v v^T \succeq 0$. Adding that
    constant *lifts* the null vector: it projects $v$ out as a change of basis would, but keeps the map sparse.

    Returns:
        The smaller program, and the packed projectors on those null vectors.
    """
    first, second = (program.unpack(program.constant + program.apply(y)) for y in samples)
    blocks = []
    entries = [np.zeros(0, dtype=np.int64)]
    projectors = [np.zeros(0)]
    for block, where, one, other in zip(program.blocks, program.slices, first, second, strict=True):
        needed = _needed_entries(block, one, other)
        if not len(needed):
            continue
        entries.append(where.start + needed)
        if block.diagonal:
            blocks.append(replace(block, size=len(needed)))
            projectors.append(np.zeros(len(needed)))
        else:
            blocks.append(block)
            projectors.append(block.pack(_null_projector(one, other)))
    kept = np.concatenate(entries)
    if record:
        record.entries = record.entries[kept]
    if len(kept) < len(program.constant):
        program = replace(program, blocks=tuple(blocks), matrix=program.matrix[kept], constant=program.constant[kept])
    return program, np.concatenate(projectors)


def _needed_entries(block: Block, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The packed entries of a block that can be violated, judged by its values at two random solutions."""
    varies = abs(one - other) > NO_REMAINDER
    if block.diagonal:
        return np.flatnonzero(varies | (one < -NO_REMAINDER))
    always_holds = not varies.any() and _lowest_eigenvalue(one) > -NO_REMAINDER
    return np.arange(0 if always_holds else block.length)


def _null_projector(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The projector on the vectors that two symmetric matrices both annihilate."""
    zero = _NULL_VECTOR * max(1.0, abs(one).max()) * len(one) ** 0.5
    if abs(np.linalg.eigvalsh(one)).min() > zero:
        return np.zeros_like(one)
    _, singular_values, right_vectors = np.linalg.svd(np.vstack([one, other]), full_matrices=False)
    null_vectors = right_vectors[singular_values <= zero].T
    projector = null_vectors @ null_vectors.T
    return np.where(abs(projector) > ROUNDING, projector, 0)


def _with_forced_equalities(
    program: Program, space: AffineSpace, centre: list[np.ndarray], generic: np.ndarray, record: Record | None
) -> Program | None:
    """The program with new equalities that positivity forces, or None. The arguments are as for `forced_entries`."""
    if all(_lowest_eigenvalue(block) > _INTERIOR for block in centre):
        return None
    face = forced_entries(program, space, centre, generic)
    if face is None:
        return None
    rows = face.forced @ program.matrix
    constants = face.forced @ program.constant
    new = np.flatnonzero(abs(rows @ generic + constants) > _NEW_EQUALITY)
    if not len(new):
        return None
    if record:
        record.faces.append((face, record.entries))
    return replace(
        program,
        equalities=sp.vstack([program.equalities, rows[new]], format="csr"),
        targets=np.concatenate([program.targets, -constants[new]]),
    )


def _lowest_eigenvalue(block: np.ndarray) -> float:
    return float(block.min() if block.ndim == 1 else np.linalg.eigvalsh(block)[0])
