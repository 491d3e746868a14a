"""Carrying a mean field's state and an active space along a curve of geometries.

Run afresh at each geometry, Hartree-Fock changes state, and orbitals that are counted by energy change places. So both
are chosen once, at a *start*, and followed from there by their overlap, in small steps through *waypoints*. The
waypoints depend only on the start. So a point of the curve is the same whichever other points are asked for, in
whatever order and in whichever process.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from rdmcvx.errors import InputError, collected_warnings, warn
from rdmcvx.systems.chemistry.active_space import ActiveSpace, choose_active_space
from rdmcvx.systems.chemistry.geometry import parse_atoms
from rdmcvx.systems.chemistry.hartree_fock import Determinant
from rdmcvx.systems.chemistry.molecules import MoleculeRequest, find_orbitals
from rdmcvx.systems.chemistry.orbitals import Orbitals
from rdmcvx.systems.chemistry.pyscf_access import overlap_matrix
from rdmcvx.systems.chemistry.split_shells import split_shell

_log = logging.getLogger(__name__)

# The molecule for each value of the curve's parameter, such as a distance or an angle.
Curve: TypeAlias = Callable[[float], MoleculeRequest]

# In one step, no vector between two atoms changes by more than this share of its length.
_LARGEST_CHANGE = 0.15
# A step is found by growing it from this share of the parameter (or of 1), by this factor, at most so many times.
_FIRST_TRIAL = 1e-3
_GROWTH = 1.25
_MOST_TRIALS = 60
# A step after which an orbital keeps less than this weight in its old space is halved, at most so many times.
_CLEAR_WEIGHT = 0.8
_MOST_HALVINGS = 3
# Below this weight it is a guess which orbital is the same one.
_DOUBTFUL_WEIGHT = 0.6
# A walk downhill ends when a step gains less than this, in hartree, as on a curve without a minimum.
_LEAST_GAIN = 1e-5
# The search for the minimum gives up after changing state this often.
_MOST_STATES = 3
# Far more than a bond needs to stretch from 1 to 1,000,000.
_MOST_WAYPOINTS = 500


class _Waypoint(NamedTuple):
    """The orbitals at one value.

    Attributes:
        value: The curve's parameter.
        determinant: The mean field.
        space: The active space.
        warnings: What finding them gave.
        weight: The least weight that an orbital kept in its space in the last step.
        lost_at: The first value at which that was doubtful, on the way here.
    """

    value: float
    determinant: Determinant
    space: ActiveSpace
    warnings: list[str]
    weight: float = 1.0
    lost_at: float | None = None


class OrbitalPath:
    """The orbitals along a curve, with the state and the active space that `molecule` gives at `start`."""

    def __init__(self, curve: Curve, start: float) -> None:
        self._curve = curve
        first = _afresh(curve, start)
        self._waypoints = {1: [first], -1: [first]}

    def space(self, value: float) -> ActiveSpace:
        request = self._curve(value)
        parse_atoms(request.atoms, request.unit)  # an impossible geometry is refused as such, before any step
        point = self._last_waypoint_before(value)
        if point.value != value:
            point = _advance(self._curve, point, value)
        for message in point.warnings:
            warn(message)
        if point.lost_at is not None:
            warn(f"the orbitals change abruptly near {point.lost_at:.6g}, so beyond it the curve may not be smooth")
        return point.space

    def _last_waypoint_before(self, value: float) -> _Waypoint:
        direction = 1 if value > self._waypoints[1][0].value else -1
        waypoints = self._waypoints[direction]
        while direction * (value - waypoints[-1].value) > 0:
            following = _next_value(self._curve, waypoints[-1].value, direction)
            if following is None or direction * (following - value) > 0:
                break
            if len(waypoints) > _MOST_WAYPOINTS:
                raise InputError(f"the orbitals cannot be followed in {_MOST_WAYPOINTS} steps as far as {value:g}")
            waypoints.append(_advance(self._curve, waypoints[-1], following))
        return [point for point in waypoints if direction * (value - point.value) >= 0][-1]


def starting_value(curve: Curve, preferred: float | None, values: list[float]) -> float:
    """Where to choose the active space of a curve that will be solved at `values`.

    That is the `preferred` value. The minimum of the mean field's energy that lies downhill is taken instead if there
    is none, or if the choice there is a poor one and was not made orbital by orbital.
    """
    candidates = sorted(values) if preferred is None else [preferred, *sorted(values)]
    value = next((value for value in candidates if _positions(curve, value) is not None), candidates[0])
    try:
        if value == preferred and curve(value).selection.is_list:
            return value
        first = _afresh(curve, value)
        lowest = _downhill(curve, first)
        if lowest is first:
            return value
        at_minimum = _settled(curve, lowest.value)
    except InputError:  # each point will say what is wrong
        return value

    if value != preferred:
        reason = "the problem has no possible geometry of its own"
    elif split_shell(first.space):
        reason = f"at {value:g} it splits a degenerate shell"
    elif at_minimum.determinant.energy < lowest.determinant.energy - _LEAST_GAIN:
        reason = f"at {value:g} Hartree-Fock finds a state that is an excited one there"
    else:
        return value
    if split_shell(at_minimum.space):
        return value
    warn(f"the active space is chosen at {at_minimum.value:g}, near the mean field's minimum, since {reason}")
    return at_minimum.value


def _settled(curve: Curve, value: float) -> _Waypoint:
    """Hartree-Fock run afresh at a minimum. If it finds another state, that is followed to its own minimum."""
    point = _afresh(curve, value)
    for _ in range(_MOST_STATES):
        lowest = _downhill(curve, point)
        if lowest is point:
            break
        point = _afresh(curve, lowest.value)
    return point


def _downhill(curve: Curve, first: _Waypoint) -> _Waypoint:
    """The last waypoint to which the energy of the mean field falls."""
    for direction in (1, -1):
        point = first
        for _ in range(_MOST_WAYPOINTS):
            value = _next_value(curve, point.value, direction)
            following = None if value is None else _step(curve, point, value)
            if following is None or following.determinant.energy > point.determinant.energy - _LEAST_GAIN:
                break
            point = following
        if point is not first:
            return point
    return first


def _afresh(curve: Curve, value: float) -> _Waypoint:
    with collected_warnings() as messages:
        request = curve(value)
        orbitals, determinant = find_orbitals(request)
        space = choose_active_space(orbitals, request.selection)
    assert determinant is not None
    return _Waypoint(value, determinant, space, messages)


def _advance(curve: Curve, previous: _Waypoint, value: float, halvings: int = _MOST_HALVINGS) -> _Waypoint:
    """One step, or several shorter ones where the orbitals change fast."""
    point = _step(curve, previous, value)
    if point.weight < _CLEAR_WEIGHT and halvings:
        middle = _advance(curve, previous, (previous.value + value) / 2, halvings - 1)
        return _advance(curve, middle, value, halvings - 1)
    if point.weight < _DOUBTFUL_WEIGHT and point.lost_at is None:
        return point._replace(lost_at=value)
    return point


def _step(curve: Curve, previous: _Waypoint, value: float) -> _Waypoint:
    _log.info("following the orbitals from %g to %g", previous.value, value)
    with collected_warnings() as messages:
        request = curve(value)
        orbitals, determinant = find_orbitals(request, near=previous.determinant)
        if previous.space.valence_sizes:
            candidates = choose_active_space(orbitals, request.selection, previous.space.valence_sizes)
        else:
            candidates = _most_alike(previous.space, orbitals)
    assert determinant is not None
    space, weight = _aligned(previous.space, candidates)
    return _Waypoint(value, determinant, space, messages, weight, previous.lost_at)


def _most_alike(old: ActiveSpace, orbitals: Orbitals) -> ActiveSpace:
    """The new orbitals with most weight in the old core and active space. Each stays as occupied as it was."""
    weights = _overlaps(old.orbitals, orbitals) ** 2
    old_occupations = _occupations(old.orbitals)
    new_occupations = _occupations(orbitals)
    core: list[int] = []
    active: list[int] = []
    for occupation in (2, 1, 0):
        free = np.flatnonzero(new_occupations == occupation).tolist()
        for before, after in ((old.active, active), (old.core, core)):
            members = [orbital for orbital in before if old_occupations[orbital] == occupation]
            if len(members) > len(free):
                raise InputError("the basis has become nearly dependent, and no longer holds the whole active space")
            by_weight = np.argsort(-weights[members].sum(axis=0)[free], kind="stable")
            after += [free[place] for place in by_weight[: len(members)]]
            free = [orbital for orbital in free if orbital not in after]
    return ActiveSpace(orbitals, sorted(core), active)


def _aligned(old: ActiveSpace, new: ActiveSpace) -> tuple[ActiveSpace, float]:
    """The new space in the order and with the signs of the old one, and the least weight that an orbital has kept.

    Then a model's constraints carry over, and its solution is a good start.
    """
    from scipy.optimize import linear_sum_assignment

    overlaps = _overlaps(old.orbitals, new.orbitals)
    _, places = linear_sum_assignment(overlaps[np.ix_(old.active, new.active)] ** 2, maximize=True)
    active = [new.active[place] for place in places]
    coefficients = new.orbitals.coefficients.copy()
    coefficients[:, active] *= np.where(overlaps[old.active, active] < 0, -1, 1)
    kept = [
        (overlaps[np.ix_(before, after)] ** 2).sum(axis=0)
        for before, after in ((old.core, new.core), (old.active, active))
    ]
    space = new._replace(orbitals=replace(new.orbitals, coefficients=coefficients), active=active)
    return space, float(np.concatenate(kept).min())


def _occupations(orbitals: Orbitals) -> np.ndarray:
    up, down = orbitals.electrons
    numbers = np.arange(orbitals.count)
    return np.select([numbers < min(up, down), numbers < max(up, down)], [2, 1], 0)


def _overlaps(old: Orbitals, new: Orbitals) -> np.ndarray:
    """The overlaps [old, new] if the basis functions move with their atoms: those of $S^{1/2} C$ at each geometry."""

    def in_lowdin_basis(orbitals: Orbitals) -> np.ndarray:
        values, vectors = np.linalg.eigh(overlap_matrix(orbitals.mol))
        return (vectors * np.sqrt(abs(values))) @ vectors.T @ orbitals.coefficients

    return in_lowdin_basis(old).T @ in_lowdin_basis(new)


def _next_value(curve: Curve, value: float, direction: int) -> float | None:
    """The waypoint after this one, or None where the curve ends, as an angle does at 180 degrees."""
    here = _positions(curve, value)
    following = None
    step = direction * _FIRST_TRIAL * max(abs(value), 1)
    for _ in range(_MOST_TRIALS):
        trial = float(f"{value + step:.6g}")  # short, since it may be shown as a start
        if _change(here, _positions(curve, trial)) > _LARGEST_CHANGE:
            break
        following = trial
        step *= _GROWTH
    return following


def _positions(curve: Curve, value: float) -> np.ndarray | None:
    """Those of the atoms that are not dummies, of shape (atoms, 3), or None if the geometry is impossible."""
    try:
        with collected_warnings():
            request = curve(value)
            return np.array([atom.position for atom in parse_atoms(request.atoms, request.unit) if atom.label.element])
    except InputError:
        return None


def _change(before: np.ndarray | None, after: np.ndarray | None) -> float:
    """The largest change of a vector between two atoms, relative to its length."""
    if before is None or after is None:
        return math.inf
    first, second = np.triu_indices(len(before), 1)
    old = before[first] - before[second]
    new = after[first] - after[second]
    lengths = np.minimum(np.linalg.norm(old, axis=-1), np.linalg.norm(new, axis=-1))
    return float((np.linalg.norm(new - old, axis=-1) / lengths).max(initial=0.0))
