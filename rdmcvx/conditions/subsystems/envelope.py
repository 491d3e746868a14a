"""The lowest energy of an ensemble with a fractional number of electrons (thesis, "Fractional N-representability").

It is the lower convex envelope of the energies at whole numbers, which are given by electron number.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

# The tolerance of a first pass, which only has to find the corners. Addition energies are usually far larger.
ROUGH_TOLERANCE = 1e-2


class Line(NamedTuple):
    """The energy `slope * electrons + intercept`."""

    slope: float
    intercept: float


def lower_hull(energies: Mapping[int, float]) -> list[int]:
    """The electron numbers at the corners of the envelope, in rising order."""
    corners: list[int] = []
    for count in sorted(energies):
        if energies[count] == math.inf:  # No state with this number obeys the conditions.
            continue
        while len(corners) > 1 and _slope(energies, corners[-2], corners[-1]) >= _slope(energies, corners[-1], count):
            corners.pop()
        corners.append(count)
    return corners


def segments(energies: Mapping[int, float]) -> list[Line]:
    """Lines whose maximum is the envelope."""
    corners = lower_hull(energies)
    if len(corners) == 1:
        return [Line(0.0, energies[corners[0]])]
    lines = []
    for left, right in itertools.pairwise(corners):
        slope = _slope(energies, left, right)
        lines.append(Line(slope, energies[left] - slope * left))
    return lines


def refined(
    rough: Mapping[int, float], accurate: Callable[[int], float], wanted: Callable[[list[int]], set[int]]
) -> dict[int, float]:
    """Lower bounds that are accurate at the wanted corners of their envelope.

    A rough bound that lies above the envelope cannot change it, so it never needs to be improved.

    Args:
        rough: Rough lower bounds, by electron number.
        accurate: Computes an accurate one for an electron number.
        wanted: Picks from the corners those that matter. It is asked again whenever the corners may have moved.
    """
    energies = dict(rough)
    done: set[int] = set()
    while True:
        waiting = wanted(lower_hull(energies)) - done
        if not waiting:
            return energies
        for count in waiting:
            energies[count] = max(energies[count], accurate(count))
        done |= waiting


def _slope(energies: Mapping[int, float], left: int, right: int) -> float:
    return (energies[right] - energies[left]) / (right - left)
