"""The energy as a function of a fractional number of electrons."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rdmcvx.conditions.subsystems.envelope import lower_hull, refined
from rdmcvx.errors import InputError, finite_number
from rdmcvx.model import Model, relaxation_of
from rdmcvx.systems import data_of, system_from

_ROUGH_TOLERANCE = 1e-2


def energy_curve(
    model: Model, electrons: Iterable[float], *, ensemble: bool = True, solver: str = "auto", tol: float = 1e-6
) -> np.ndarray:
    """The model's lower bound at each mean number of electrons, with spin and angular momentum left free.

    The `ensemble` mixes states of all whole numbers, which gives the lower convex envelope of their energies.
    Without it, N is simply a continuous parameter of the conditions. That is no bound on any state, but it is how a
    fragment behaves inside a larger model.
    """
    modes = data_of(model.system).space.modes
    numbers = [finite_number("a number of electrons", count) for count in electrons]
    for count in numbers:
        # With less than one particle or hole, the trace of P or Q would be negative.
        lowest, highest = (0, modes) if ensemble or count.is_integer() else (1, modes - 1)
        if not lowest <= count <= highest:
            raise InputError(f"the number of electrons must lie within {lowest} to {highest}, not at {count:g}")

    def bound(count: float, tolerance: float = tol) -> float:
        system = system_from(replace(data_of(model.system), electrons=count, spin="free", sz=None))
        result = Model(system, relaxation_of(model).declaration.given, symmetry=model.symmetry).solve(
            solver, tol=tolerance
        )
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return result.lower_bound

    if not ensemble:
        return np.array([bound(count) for count in numbers])

    def neighbours(corners: list[int]) -> set[int]:
        return {
            corners[at]
            for n in numbers
            if corners and corners[0] <= n <= corners[-1]
            for at in (np.searchsorted(corners, n), np.searchsorted(corners, n, "right") - 1)
        }

    energies = refined(
        {count: bound(count, max(tol, _ROUGH_TOLERANCE)) for count in range(modes + 1)}, bound, neighbours
    )
    corners = lower_hull(energies)
    if not corners:
        return np.full(len(numbers), np.inf)
    return np.interp(numbers, corners, [energies[count] for count in corners], left=np.inf, right=np.inf)
