"""The lowest energy of an ensemble with a fractional number of electrons."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping


def lower_hull(energies: Mapping[int, float]) -> list[int]:
    """The electron numbers at the corners of the lower convex envelope."""
    corners: list[int] = []
    for count in sorted(energies):
        if energies[count] == math.inf:  # No state with this number obeys the conditions.
            continue
        while len(corners) > 1 and _slope(energies, *corners[-2:]) >= _slope(energies, corners[-1], count):
            corners.pop()
        corners.append(count)
    return corners


def segments(energies: Mapping[int, float]) -> list[tuple[float, float]]:
    """The slope and intercept of lines whose maximum is the envelope."""
    corners = lower_hull(energies)
    slopes = [_slope(energies, a, b) for a, b in zip(corners, corners[1:], strict=False)] or [0.0]
    return [(slope, energies[count] - slope * count) for slope, count in zip(slopes, corners, strict=False)]


def refined(
    rough: Mapping[int, float], accurate: Callable[[int], float], wanted: Callable[[list[int]], set[int]]
) -> dict[int, float]:
    """Rough lower bounds, replaced by accurate ones until that is done at all the `wanted` corners of the envelope.

    A rough bound that lies above the envelope cannot change it, so it never needs to be improved.
    """
    energies, done = dict(rough), set[int]()
    while waiting := wanted(lower_hull(energies)) - done:
        energies |= {count: max(energies[count], accurate(count)) for count in waiting}
        done |= waiting
    return energies


def _slope(energies: Mapping[int, float], a: int, b: int) -> float:
    return (energies[b] - energies[a]) / (b - a)
