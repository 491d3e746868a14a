"""A few numbers that tell one program from another, as checkpoints store them.

Unlike a digest, they can be compared up to the rounding errors by which two runs of a mean field differ.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from rdmcvx.sdp.program import Program
from rdmcvx.sdp.program.operators import explicit_part, operators_of

# Two runs of a mean field agree to this share of a part's norm, or to the second number if that norm is zero.
_RELATIVE_AGREEMENT = 1e-7
_ABSOLUTE_AGREEMENT = 1e-12
# The difference of two costs is taken to be at most this multiple of the difference of their signatures.
_UNSEEN_DIFFERENCE = 10
# The projections are on cos(frequency * position). Stored signatures fix these numbers.
_FREQUENCIES = (1.0, 2.3)


class _Datum(IntEnum):
    """The rows of a signature."""

    BLOCK_SIZES = 0
    COST = 1
    OFFSET = 2
    CONSTANT = 3
    TARGETS = 4
    MAP = 5
    EQUALITIES = 6


# The columns of a signature.
_LENGTH = 0
_NORM = 1
_PROJECTIONS = slice(2, None)


def signature(program: Program) -> np.ndarray:
    """The length, norm and two projections of each part of the data, with shape (7, 4).

    The cores of operator blocks count as part of the constant and of the map.
    """
    probe = np.cos(np.arange(program.variables))
    explicit = explicit_part(program)
    operators = operators_of(program)
    data = {
        _Datum.BLOCK_SIZES: np.array([-block.size if block.diagonal else block.size for block in program.blocks]),
        _Datum.COST: program.cost,
        _Datum.OFFSET: np.array([program.offset]),
        _Datum.CONSTANT: np.append(explicit.constant, operators.constant if operators else []),
        _Datum.TARGETS: program.targets,
        _Datum.MAP: np.append(explicit.apply(probe), operators.matrix @ probe if operators else []),
        _Datum.EQUALITIES: program.equalities @ probe,
    }
    rows = np.array([[len(data[datum]), np.linalg.norm(data[datum]), *_projections(data[datum])] for datum in _Datum])
    for incidence in operators.incidences if operators else ():  # These fix the bases of the operator blocks.
        by_row = np.bincount(incidence.row, incidence.value * np.cos(incidence.position + incidence.copies()))
        rows[_Datum.MAP, _PROJECTIONS] += _projections(by_row)
    return rows


def _projections(vector: np.ndarray) -> np.ndarray:
    return np.cos(np.outer(_FREQUENCIES, np.arange(len(vector)))) @ vector


def with_objective_of(stored: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The stored signature, with the cost and the offset of the other."""
    changed = stored.copy()
    changed[[_Datum.COST, _Datum.OFFSET]] = own[[_Datum.COST, _Datum.OFFSET]]
    return changed


def same_program(stored: np.ndarray, own: np.ndarray) -> bool:
    """Whether two signatures agree in all that does not depend on the bases of the blocks."""
    agreement = _agreement(stored, own)
    agreement[[_Datum.CONSTANT, _Datum.MAP], _PROJECTIONS] = True
    return bool(agreement.all())


def same_bases(stored: np.ndarray, own: np.ndarray) -> bool:
    """Whether two signatures agree altogether."""
    return bool(_agreement(stored, own).all())


def difference_of_optima(stored: np.ndarray, own: np.ndarray, program: Program) -> float:
    """By how much the optima may differ where `same_program` holds, judged by the cost and the offset."""
    if sum(ball.stop - ball.start for ball in program.balls) < program.variables:
        return math.inf
    differences = abs(stored - own).max(axis=1)
    radius = math.hypot(*(ball.radius for ball in program.balls))
    return float(differences[_Datum.OFFSET] + _UNSEEN_DIFFERENCE * differences[_Datum.COST] * radius)


def _agreement(stored: np.ndarray, own: np.ndarray) -> np.ndarray:
    agreement = abs(stored - own) <= _RELATIVE_AGREEMENT * own[:, [_NORM]] + _ABSOLUTE_AGREEMENT
    agreement[:, _LENGTH] = stored[:, _LENGTH] == own[:, _LENGTH]
    return agreement
