"""The energy as a function of a fractional number of electrons (thesis, "Fractional N-representability")."""

from __future__ import annotations

import bisect
import logging
from collections.abc import Iterable
from functools import partial

import numpy as np

from rdmcvx.conditions.subsystems.envelope import ROUGH_TOLERANCE, lower_hull, refined
from rdmcvx.errors import InputError, finite_number
from rdmcvx.model import Model, relaxation_of
from rdmcvx.sdp import Status
from rdmcvx.systems import data_of, system_from

_log = logging.getLogger(__name__)


def energy_curve(
    model: Model, electrons: Iterable[float], *, ensemble: bool = True, solver: str = "auto", tol: float = 1e-6
) -> np.ndarray:
    """The model's lower bound at each mean number of electrons, with spin, angular momentum and irrep left free.

    Args:
        model: The Hamiltonian and the conditions. Its own number of electrons plays no part.
        electrons: The mean numbers of electrons, whole or not.
        ensemble: Whether to mix states of all whole numbers, which gives the lower convex envelope of their energies.
            Otherwise N is simply a continuous parameter of the conditions. That is no bound on any state, but it is
            how a fragment behaves inside a larger model.
        solver: The solver, as for `Model.solve`.
        tol: The absolute error allowed in each energy.

    Returns:
        One energy for each number. It is infinite where no state obeys the conditions.

    Raises:
        InputError: If a number does not fit in the orbitals. Without `ensemble`, a fractional number must also leave
            at least one particle and one hole.

    Example:
        >>> import rdmcvx as rc
        >>> rc.energy_curve(rc.Model(rc.hubbard(2, electrons=2, U=3)), [2, 2.5, 3]).round(4)
        array([-1. ,  0.5,  2. ])
    """
    data_of(model.system).require_finite("a curve over the number of electrons", "scan its density")
    modes = data_of(model.system).space.modes
    numbers = _checked_numbers(electrons, modes, ensemble)
    if not ensemble:
        return np.array([_bound(model, solver, tol, count) for count in numbers])

    rough = {count: _bound(model, solver, max(tol, ROUGH_TOLERANCE), count) for count in range(modes + 1)}
    energies = refined(rough, partial(_bound, model, solver, tol), partial(_corners_around, numbers))
    corners = lower_hull(energies)
    if not corners:
        return np.full(len(numbers), np.inf)
    return np.interp(numbers, corners, [energies[count] for count in corners], left=np.inf, right=np.inf)


def _checked_numbers(electrons: Iterable[float], modes: int, ensemble: bool) -> list[float]:
    numbers = [finite_number("a number of electrons", count) for count in electrons]
    for count in numbers:
        # With less than one particle or hole, the trace of P or Q would be negative.
        lowest = 0 if ensemble or count.is_integer() else 1
        highest = modes - lowest
        if not lowest <= count <= highest:
            raise InputError(f"the number of electrons must lie within {lowest} to {highest}, not at {count:g}")
    return numbers


def _bound(model: Model, solver: str, tol: float, electrons: float) -> float:
    """The lower bound with this number in the conditions. Unlike `with_electrons`, it takes a fractional one."""
    if relaxation_of(model).declaration.pairs_all_modes and electrons % 2:
        return np.inf
    _log.info("solving for %g electrons, to %g", electrons, tol)
    system = system_from(data_of(model.system).with_electrons(electrons))
    result = Model(system, relaxation_of(model).declaration.given, symmetry=model.symmetry).solve(solver, tol=tol)
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result.lower_bound


def _corners_around(numbers: list[float], corners: list[int]) -> set[int]:
    """The corners of the envelope between which the numbers lie."""
    around = set()
    for number in numbers:
        if corners and corners[0] <= number <= corners[-1]:
            around.add(corners[bisect.bisect_left(corners, number)])
            around.add(corners[bisect.bisect_right(corners, number) - 1])
    return around
