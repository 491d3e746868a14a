"""The values that a state is asked to have of the U(1) and SU(2) generators that its system declares."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import Operator, one_body
from rdmcvx.errors import InputError, finite_number, unknown
from rdmcvx.symmetry import SymmetryData, symmetry_data
from rdmcvx.systems.data import SystemData
from rdmcvx.tolerances import COINCIDENT


class ConservedValue(NamedTuple):
    """A `symmetry`, and the `value` of its charge if it is U(1), or the total $J$ if it is SU(2)."""

    symmetry: SymmetryData
    value: float

    @property
    def is_total(self) -> bool:
        return self.symmetry.kind == "su2"

    @property
    def operator(self) -> Operator:
        """The charge in its units, or $J^2$."""
        if self.is_total:
            return squared_generator(self.symmetry)
        return one_body(self.symmetry.matrices[0], self.symmetry.name)

    @property
    def eigenvalue(self) -> float:
        """That of `operator`. Any other differs from it by at least 1."""
        return self.value * (self.value + 1) if self.is_total else round(self.value / self.symmetry.unit)


def squared_generator(su2: SymmetryData) -> Operator:
    """$J^2 = J_- J_+ + J_z (J_z + 1)$."""
    twice_z, raising, lowering = su2_operators(su2)
    return lowering * raising + twice_z * (twice_z + 2) / 4


def su2_operators(su2: SymmetryData) -> list[Operator]:
    """$2 J_z$, $J_+$ and $J_-$."""
    names = (f"2{su2.name}z", f"{su2.name}+", f"{su2.name}-")
    return [one_body(matrix, name) for matrix, name in zip(su2.matrices, names, strict=True)]


def conserved_values(system: SystemData, wanted: object) -> tuple[ConservedValue, ...]:
    """Check the argument `quantum_numbers` of a model or an exact solution."""
    if wanted is None:
        return ()
    if not isinstance(wanted, Mapping):
        raise InputError(f"quantum_numbers must map names to values, as in {{'Lz': 3}}, not {wanted!r}")
    values = tuple(ConservedValue(_named(system, name), finite_number(str(name), wanted[name])) for name in wanted)
    for fixed in values:
        _check_possible(fixed, system)
        projection = projection_of(fixed, values)
        if projection is not None and abs(projection) > fixed.value:
            name = fixed.symmetry.name
            raise InputError(f"{name}z = {projection:g} is impossible with {name} = {fixed.value:g}")
    return values


def projection_of(fixed: ConservedValue, values: tuple[ConservedValue, ...]) -> float | None:
    """If `fixed` is a total $J$, the $J_z$ that is among `values` too, if any."""
    name = fixed.symmetry.projection.name if fixed.is_total else None
    return next((other.value for other in values if other.symmetry.name == name), None)


def _named(system: SystemData, name: object) -> SymmetryData:
    declared = [data for data in map(symmetry_data, system.symmetries) if data.kind in ("charge", "su2")]
    declared += [data.projection for data in declared if data.kind == "su2"]
    if not declared:
        raise InputError(f"{system.name} has no quantum number {name!r}: declare it with Symmetry.u1 or Symmetry.su2")
    found = [data for data in declared if data.name == name]
    if not found:
        raise unknown("quantum number", name, [data.name for data in declared])
    if len(found) > 1:
        raise InputError(f"{len(found)} symmetries of {system.name} have the name {name!r}: give each its own")
    return found[0]


def _check_possible(fixed: ConservedValue, system: SystemData) -> None:
    charge = fixed.symmetry.projection if fixed.is_total else fixed.symmetry
    totals, states = _states_by_charge(np.repeat(charge.charges, system.space.spins), int(system.electrons))
    if fixed.is_total:
        # Each multiplet has one state with Jz = J and none with Jz = J + 1.
        states = np.where(totals >= 0, states - np.append(states, [0, 0])[2:], 0)
    possible = totals[states > 0] * charge.unit
    if abs(possible - fixed.value).min() > COINCIDENT:
        nearest = sorted(possible[np.argsort(abs(possible - fixed.value))[:2]])
        raise InputError(
            f"{fixed.symmetry.name} = {fixed.value:g} is impossible for {system.electrons:g} particles in these "
            f"orbitals: the nearest that can be is {' or '.join(f'{value:g}' for value in nearest)}"
        )


def _states_by_charge(charges: np.ndarray, particles: int) -> tuple[np.ndarray, np.ndarray]:
    """Consecutive total charges, and for each the number of determinants of so many particles that have it."""
    lowest = int(charges.min())
    width = particles * (int(charges.max()) - lowest) + 1
    counts = np.zeros((particles + 1, width))
    counts[0, 0] = 1
    for step in charges - lowest if particles else ():
        counts[1:, step:] += counts[:-1, : width - step].copy()
    return particles * lowest + np.arange(width), counts[particles]
