"""A Program with the same optimum that has independent equalities and, where that can be arranged, an interior."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import ROUNDING, distinct_rows, pruned, row_norms
from rdmcvx.sdp.program.conic import Ball, Program
from rdmcvx.sdp.program.faces import forced_entries
from rdmcvx.sdp.program.remainders import NO_REMAINDER, with_distinct_equalities, with_distinct_inequalities

# More equalities than this cost more to factorise than an interior is worth.
_MOST_FORCED_EQUALITIES = 8000
# An entry of a block, whose rows have about unit norm, that the equalities hold this near to a constant is constant.
_ZERO = 1e-10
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
    """The variables of `program` are the original ones numbered `free`. The others have their values in `fixed`."""

    program: Program
    free: np.ndarray
    fixed: np.ndarray

    def restore(self, y: np.ndarray) -> np.ndarray:
        full = self.fixed.copy()
        full[self.free] = y
        return full


def presolve(program: Program) -> Presolved:
    state = _fix_variables(Presolved(program, np.arange(program.variables), np.zeros(program.variables)))
    while True:
        program, space = with_distinct_equalities(state.program)
        kept = np.sort(np.concatenate([space.independent, space.contradictions[:1]]))
        program = replace(program, equalities=program.equalities[kept], targets=program.targets[kept])
        if len(space.contradictions):
            return replace(state, program=program)
        program = with_distinct_inequalities(program, space)
        samples = [space.nearest(y) for y in np.random.default_rng(0).normal(size=(2, program.variables))]
        program, shift = _without_null_vectors(program, samples)
        centre = program.unpack(program.constant + shift + program.apply(space.centre))
        done = replace(state, program=replace(program, constant=program.constant + shift))
        if all(_lowest(block) > _INTERIOR for block in centre):
            return done
        if (forced := forced_entries(program, space, centre, samples[0])) is None:
            return done
        rows, constants = forced @ program.matrix, forced @ program.constant
        if not len(new := np.flatnonzero(abs(rows @ samples[0] + constants) > _NEW_EQUALITY)):
            return done
        equalities = sp.vstack([program.equalities, rows[new]], format="csr")
        larger = replace(program, equalities=equalities, targets=np.concatenate([program.targets, -constants[new]]))
        state = _fix_variables(replace(state, program=larger))
        if len(state.program.targets) > _MOST_FORCED_EQUALITIES:
            return done


def _lowest(block: np.ndarray) -> float:
    return float(block.min() if block.ndim == 1 else np.linalg.eigvalsh(block)[0])


def _fix_variables(state: Presolved) -> Presolved:
    """Remove the variables that an equality fixes by itself, and scale the other equalities to unit norm."""
    program = state.program
    rows, targets = pruned(program.equalities), program.targets
    values, free = np.zeros(program.variables), np.ones(program.variables, dtype=bool)
    while len(single := np.flatnonzero((np.diff(rows.indptr) == 1) & (row_norms(rows) > _SMALLEST_PIVOT))):
        step, at = np.zeros(program.variables), rows.indptr[single]
        step[rows.indices[at]] = targets[single] / rows.data[at]
        free[rows.indices[at]] = False
        values, targets, rows = values + step, targets - rows @ step, pruned(rows @ sp.diags_array(free * 1.0))
    columns = np.flatnonzero(free)
    norms = row_norms(rows)
    empty = norms < NO_REMAINDER
    scale = 1 / np.where(empty, 1, norms)
    rows = sp.csr_array(sp.diags_array(scale * ~empty) @ rows[:, columns])
    targets = np.where(empty & (abs(targets) < NO_REMAINDER), 0, targets * scale)
    kept = distinct_rows(sp.hstack([rows, sp.csr_array(targets[:, None])], format="csr"), up_to_sign=True)

    before = np.concatenate([[0], np.cumsum(free)]).tolist()
    balls = (Ball(before[ball.start], before[ball.stop], ball.radius) for ball in program.balls)
    smaller = replace(
        program,
        cost=program.cost[columns],
        offset=program.offset + float(program.cost @ values),
        matrix=program.matrix if free.all() else program.matrix[:, columns],
        constant=program.constant + program.apply(values),
        equalities=rows[kept],
        targets=targets[kept],
        balls=tuple(ball for ball in balls if ball.stop > ball.start),
    )
    return Presolved(smaller, state.free[columns], state.restore(values))


def _without_null_vectors(program: Program, samples: list[np.ndarray]) -> tuple[Program, np.ndarray]:
    """Drop what the equalities alone make positive, and find the null vectors that they force on the rest.

    If Z v = 0 wherever the equalities hold, then Z >= 0 exactly when Z + v v^T >= 0. Adding that constant, which is
    returned packed, projects v out of the problem as a change of basis would, but keeps the map sparse.
    """
    first, second = (program.unpack(program.constant + program.apply(y)) for y in samples)
    blocks, entries, shifts = [], [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
    for block, where, one, other in zip(program.blocks, program.slices, first, second, strict=True):
        positions = np.arange(where.start, where.stop)
        if block.diagonal:
            positions = positions[(abs(one - other) > _ZERO) | (one < -_ZERO)]
            block, shift = replace(block, size=len(positions)), np.zeros(len(positions))
        elif abs(one - other).max() <= _ZERO and _lowest(one) > -_ZERO:
            continue
        else:
            null = _common_null_space(one, other)
            projector = null @ null.T
            shift = block.pack(np.where(abs(projector) > ROUNDING, projector, 0))
        if block.size:
            blocks.append(block)
            entries.append(positions)
            shifts.append(shift)
    if len(kept := np.concatenate(entries)) < len(program.constant):
        program = replace(program, blocks=tuple(blocks), matrix=program.matrix[kept], constant=program.constant[kept])
    return program, np.concatenate(shifts)


def _common_null_space(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    zero = _NULL_VECTOR * max(1.0, abs(one).max()) * len(one) ** 0.5
    if abs(np.linalg.eigvalsh(one)).min() > zero:
        return np.zeros((len(one), 0))
    _, singular, right = np.linalg.svd(np.vstack([one, other]), full_matrices=False)
    return right[singular <= zero].T
