"""A few numbers that tell one program from another, as checkpoints store them.

Unlike a digest, they can be compared up to the rounding errors by which two runs of a mean field differ.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from rdmcvx.sdp.program import Program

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
    """The length, norm and two projections of each part of the data, with shape (7, 4)."""
    probe = np.cos(np.arange(program.variables))
    data = {
        _Datum.BLOCK_SIZES: np.array([-block.size if block.diagonal else block.size for block in program.blocks]),
        _Datum.COST: program.cost,
        _Datum.OFFSET: np.array([program.offset]),
        _Datum.CONSTANT: program.constant,
        _Datum.TARGETS: program.targets,
        _Datum.MAP: program.apply(probe),
        _Datum.EQUALITIES: program.equalities @ probe,
    }
    rows = []
    for datum in _Datum:
        vector = data[datum]
        waves = np.cos(np.outer(_FREQUENCIES, np.arange(len(vector))))
        rows.append([len(vector), np.linalg.norm(vector), *(waves @ vector)])
    return np.array(rows)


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
