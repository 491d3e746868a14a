"""Linear constraints that nearly follow from the equalities, rewritten as what they add to those.

If a . y = b holds, then (a + e c) . y >= b + e d says c . y >= d, however small e is. A solver would count it as met
once e is below its tolerance, so it gets the remainder, scaled to unit norm.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.linalg import NOISE, identity, pruned
from rdmcvx.sdp.program.affine import CONTRADICTION, WEAK, AffineSpace
from rdmcvx.sdp.program.conic import Program

# Scaling up a remainder scales up its rounding errors too. Below this size they would reach the usual tolerances.
_RESOLVED = 1e-7
# Up to this size, a remainder of a unit row may be nothing but the rounding errors of projecting it.
NO_REMAINDER = 1e-10
# Stands in for the norm of the variables where the program does not limit it.
_USUAL_REACH = 1e3


def with_distinct_equalities(program: Program) -> tuple[Program, AffineSpace]:
    """The program with orthonormal remainders in place of its nearly dependent equalities, and their solutions."""
    rows = program.equalities
    targets = program.targets
    space = AffineSpace(rows, targets)
    suspects = np.setdiff1d(np.flatnonzero(_variation(rows, space) > NO_REMAINDER), space.independent)
    if not len(suspects):
        _warn_of_mismatch(np.delete(rows @ space.centre - targets, space.contradictions))
        return program, space

    remainders = space.remainders(rows[suspects])
    wanted = targets[suspects] - rows[suspects] @ space.centre
    directions, triangular, order = scipy.linalg.qr(remainders.T, mode="economic", pivoting=True)
    rank = np.count_nonzero(abs(triangular.diagonal()) > _RESOLVED)
    new_targets = np.linalg.solve(triangular[:rank, :rank].T, wanted[order[:rank]])
    # Each suspect is now a combination of the new rows, plus a leftover that is too small to impose.
    leftover = np.linalg.norm(triangular[rank:], axis=0)
    mismatch = abs(wanted[order] - new_targets @ triangular[:rank])
    contradicts = mismatch > CONTRADICTION + leftover * _reach(program)
    if (unresolved := np.maximum(leftover, mismatch)[~contradicts].max(initial=0.0)) > NO_REMAINDER:
        _warn_of_mismatch(np.array([unresolved]))
    kept = np.setdiff1d(np.arange(len(targets)), suspects[order[~contradicts]])
    rows = sp.vstack([rows[kept], pruned(directions[:, :rank].T)], format="csr")
    targets = np.concatenate([targets[kept], new_targets])
    return replace(program, equalities=rows, targets=targets), AffineSpace(rows, targets)


def with_distinct_inequalities(program: Program, space: AffineSpace) -> Program:
    """The program with scaled remainders in place of the inequalities that the equalities nearly decide."""
    diagonal = [(block, where) for block, where in zip(program.blocks, program.slices, strict=True) if block.diagonal]
    if not diagonal:
        return program
    positions = np.concatenate([np.arange(where.start, where.stop) for _, where in diagonal])
    names = np.repeat([block.group or block.name for block, _ in diagonal], [block.size for block, _ in diagonal])
    rows = program.matrix[positions]
    slacks = program.constant[positions] + rows @ space.centre
    variation = _variation(rows, space)
    may_bind = abs(slacks) <= variation * _reach(program)
    weak = np.flatnonzero(may_bind & (variation > 10 * NOISE) & (variation < WEAK))
    if not len(weak):
        return program

    remainders = space.remainders(rows[weak])
    sizes = np.linalg.norm(remainders, axis=1)
    resolved = sizes > _RESOLVED
    for name in dict.fromkeys(names[weak[~resolved & (sizes > NO_REMAINDER / 10)]]):
        warnings.warn(
            f"an inequality of {name} differs from a combination of the equalities by less than {_RESOLVED:g} of its "
            "size, so it may not be enforced: subtract that combination from it",
            stacklevel=2,
        )
    changed = positions[weak[resolved]]
    untouched = np.ones(len(program.constant))
    untouched[changed] = 0
    placement = identity(len(untouched))[changed].T
    scaled = pruned(remainders[resolved] / sizes[resolved, None])
    return replace(
        program,
        matrix=sp.csr_array(sp.diags_array(untouched) @ program.matrix + placement @ scaled),
        constant=untouched * program.constant + placement @ (slacks[weak] / sizes)[resolved],
    )


def _variation(rows: sp.csr_array, space: AffineSpace) -> np.ndarray:
    """About the norm of each row's remainder: how much the row changes along random directions of the space."""
    directions = space.remainders(np.random.default_rng(1).normal(size=(4, rows.shape[1])))
    return np.sqrt(((rows @ directions.T) ** 2).mean(axis=1))


def _reach(program: Program) -> float:
    """A limit on the norm of the variables."""
    return math.hypot(*(ball.radius for ball in program.balls)) or _USUAL_REACH


def _warn_of_mismatch(mismatches: np.ndarray) -> None:
    if (worst := abs(mismatches).max(initial=0.0)) > NO_REMAINDER:
        warnings.warn(
            f"an equality differs from a combination of the others by only {worst:.1g} of its size, and that "
            "difference is not imposed: state it as a condition of its own if it is meant",
            stacklevel=2,
        )
