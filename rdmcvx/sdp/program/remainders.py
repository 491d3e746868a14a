r"""Linear constraints that nearly follow from the equalities, rewritten as what they add to those.

If $a \cdot y = b$ holds, then $(a + \epsilon c) \cdot y \ge b + \epsilon d$ says $c \cdot y \ge d$, however small
$\epsilon$ is. A solver would count it as met once $\epsilon$ is below its tolerance. So it gets the *remainder*
$\epsilon c$, the part of the row outside the span of the equalities, scaled to unit norm.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.errors import warn
from rdmcvx.linalg import identity, pruned
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.sdp.program.conic import Program
from rdmcvx.sdp.tolerances import CONTRADICTION, NEARLY_DEPENDENT, NO_REMAINDER
from rdmcvx.tolerances import NOISE

# Scaling up a remainder scales up its rounding errors too. Below this size they would reach the usual tolerances.
_RESOLVED = 1e-7
# An inequality's remainder is looked at from the first size on, and is clearly more than noise from the second.
_NOTICED = 10 * NOISE
_WORTH_A_WARNING = NO_REMAINDER / 10
# Stands in for the norm of the variables where the program does not limit it.
_USUAL_RADIUS = 1e3
# Random directions along which the size of a remainder is estimated.
_PROBES = 4


def with_distinct_equalities(program: Program) -> tuple[Program, AffineSpace]:
    """The program with orthonormal remainders in place of its nearly dependent equalities, and their solutions."""
    rows = program.equalities
    targets = program.targets
    space = AffineSpace(rows, targets)
    has_remainder = np.flatnonzero(_estimated_remainders(rows, space) > NO_REMAINDER)
    suspects = np.setdiff1d(has_remainder, space.independent)
    if not len(suspects):
        _warn_of_unimposed(np.delete(rows @ space.centre - targets, space.contradictions))
        return program, space

    # With the pivoted factorisation remainders.T = Q R, the new rows are the leading columns of Q.
    orthonormal, triangular, order = scipy.linalg.qr(space.remainders(rows[suspects]).T, mode="economic", pivoting=True)
    suspects = suspects[order]
    remainder_targets = targets[suspects] - rows[suspects] @ space.centre
    rank = np.count_nonzero(abs(triangular.diagonal()) > _RESOLVED)
    new_targets = np.linalg.solve(triangular[:rank, :rank].T, remainder_targets[:rank])

    # Each suspect is now a combination of the new rows, plus a leftover that is too small to impose.
    leftover = np.linalg.norm(triangular[rank:], axis=0)
    mismatch = abs(remainder_targets - new_targets @ triangular[:rank])
    consistent = mismatch <= CONTRADICTION + leftover * _radius(program)
    _warn_of_unimposed(np.maximum(leftover, mismatch)[consistent])

    kept = np.setdiff1d(np.arange(len(targets)), suspects[consistent])
    rows = sp.vstack([rows[kept], pruned(orthonormal[:, :rank].T)], format="csr")
    targets = np.concatenate([targets[kept], new_targets])
    return replace(program, equalities=rows, targets=targets), AffineSpace(rows, targets)


def with_distinct_inequalities(program: Program, space: AffineSpace) -> Program:
    """The program with scaled remainders in place of the inequalities that the equalities nearly decide."""
    positions, names = _linear_inequalities(program)
    if not len(positions):
        return program
    rows = program.matrix[positions]
    slacks = program.constant[positions] + rows @ space.centre
    estimates = _estimated_remainders(rows, space)
    may_bind = abs(slacks) <= estimates * _radius(program)
    suspects = np.flatnonzero(may_bind & (estimates > _NOTICED) & (estimates < NEARLY_DEPENDENT))
    if not len(suspects):
        return program

    remainders = space.remainders(rows[suspects])
    sizes = np.linalg.norm(remainders, axis=1)
    resolved = sizes > _RESOLVED
    for name in dict.fromkeys(names[suspects[~resolved & (sizes > _WORTH_A_WARNING)]]):
        warn(
            f"an inequality of {name} differs from a combination of the equalities by less than {_RESOLVED:g} of its "
            "size, so it may not be enforced: subtract that combination from it"
        )
    changed = suspects[resolved]
    new_rows = pruned(remainders[resolved] / sizes[resolved, None])
    return _with_entries_replaced(program, positions[changed], new_rows, slacks[changed] / sizes[resolved])


def _linear_inequalities(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """The packed position of each linear inequality, and the name of its condition."""
    positions: list[int] = []
    names: list[str] = []
    for block, where in zip(program.blocks, program.slices, strict=True):
        if block.diagonal:
            positions += range(where.start, where.stop)
            names += [block.group or block.name] * block.size
    return np.array(positions, dtype=int), np.array(names)


def _with_entries_replaced(
    program: Program, positions: np.ndarray, rows: sp.csr_array, constants: np.ndarray
) -> Program:
    """The program whose packed entries at `positions` are constants + rows @ y."""
    untouched = np.ones(len(program.constant))
    untouched[positions] = 0
    placement = identity(len(untouched))[positions].T
    return replace(
        program,
        matrix=sp.csr_array(sp.diags_array(untouched) @ program.matrix + placement @ rows),
        constant=untouched * program.constant + placement @ constants,
    )


def _estimated_remainders(rows: sp.csr_array, space: AffineSpace) -> np.ndarray:
    """About the norm of each row's remainder: how much the row changes along random directions of the space."""
    directions = space.remainders(np.random.default_rng(1).normal(size=(_PROBES, rows.shape[1])))
    return np.sqrt(((rows @ directions.T) ** 2).mean(axis=1))


def _radius(program: Program) -> float:
    """A limit on the norm of the variables."""
    return math.hypot(*(ball.radius for ball in program.balls)) or _USUAL_RADIUS


def _warn_of_unimposed(differences: np.ndarray) -> None:
    worst = abs(differences).max(initial=0.0)
    if worst > NO_REMAINDER:
        warn(
            f"an equality differs from a combination of the others by only {worst:.1g} of its size, and that "
            "difference is not imposed: state it as a condition of its own if it is meant"
        )
