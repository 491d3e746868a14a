"""The quantum numbers of the state, as conditions (thesis, "Spin and angular momentum constraints")."""

from __future__ import annotations

import numpy as np

from rdmcvx.algebra import (
    PARTICLE_NUMBER,
    SPIN_RAISING,
    SPIN_SQUARED,
    SPIN_Z,
    Annihilates,
    Condition,
    Positive,
    annihilate,
    create,
    expect,
    gram,
    indices,
)
from rdmcvx.conditions.irreps import axial_conditions, irrep_conditions
from rdmcvx.errors import InputError, unknown
from rdmcvx.systems import (
    ConservedValue,
    SpatialNumbers,
    System,
    data_of,
    highest_projection,
    projection_of,
    su2_operators,
)

SPIN_MODES = ("ensemble", "highest-weight")


def quantum_number_conditions(
    system: System, spin: float | str = "free", spin_mode: str = "ensemble", spatial: SpatialNumbers | None = None
) -> list[Condition]:
    """The conditions that every model has. `spin` and `spatial` have been checked already."""
    conditions: list[Condition] = [Annihilates(PARTICLE_NUMBER - system.electrons, name="particle number")]
    conditions += [condition.named("spin") for condition in _spin_conditions(system, spin, spin_mode)]
    # P and Q keep the 1-RDM positive by contraction, except that they vanish for one particle and for one hole.
    (p,) = indices("p")
    if system.electrons == 1:
        conditions.append(Positive(gram(annihilate(p)), name="one particle"))
    if system.electrons == data_of(system).space.modes - 1:
        conditions.append(Positive(gram(create(p)), name="one hole"))
    return conditions + (_spatial_conditions(system, spatial) if spatial else [])


def _spatial_conditions(system: System, numbers: SpatialNumbers) -> list[Condition]:
    of_rotations = axial_conditions(numbers.axial) if numbers.axial else []
    if numbers.total_momentum is not None:
        of_rotations = _angular_momentum_conditions(system, numbers.total_momentum)
    conditions = [condition.named("angular momentum") for condition in of_rotations]
    for fixed in numbers.conserved:
        own = _generator_conditions(fixed, projection_of(fixed, numbers.conserved))
        conditions += [condition.named(fixed.symmetry.name) for condition in own]
    return conditions + [condition.named("irrep") for condition in irrep_conditions(numbers, int(system.electrons))]


def _generator_conditions(fixed: ConservedValue, projection: float | None) -> list[Condition]:
    """A declared SU(2) is treated as the spin is. `projection` is its Jz, if that is fixed too."""
    if not fixed.is_total:
        return [Annihilates(fixed.operator - fixed.eigenvalue)]
    twice_z, raising, lowering = su2_operators(fixed.symmetry)
    if fixed.value == 0:
        return [Annihilates(twice_z), Annihilates(raising), Annihilates(lowering)]
    if projection in (fixed.value, -fixed.value):
        return [Annihilates(raising if projection == fixed.value else lowering)]
    return [expect(fixed.operator) == fixed.eigenvalue]


def _spin_conditions(system: System, spin: float | str, mode: str) -> list[Condition]:
    if mode not in SPIN_MODES:
        raise unknown("spin mode", mode, SPIN_MODES)
    if isinstance(spin, str):
        if mode != "ensemble":
            raise InputError("spin_mode 'highest-weight' needs a total spin, but the spin is free")
        return [] if system.sz is None else [Annihilates(SPIN_Z - system.sz)]
    if spin == 0:
        return [Annihilates(SPIN_Z), Annihilates(SPIN_RAISING), Annihilates(SPIN_RAISING.dagger())]
    if mode == "ensemble":
        return [expect(SPIN_SQUARED) == spin * (spin + 1)]
    return [Annihilates(SPIN_Z - spin), Annihilates(SPIN_RAISING)]


def _angular_momentum_conditions(system: System, momentum: int) -> list[Condition]:
    rotations = data_of(system).rotations()
    highest = _highest_angular_momentum(system)
    if momentum > highest:
        raise InputError(f"angular_momentum {momentum} is impossible in this basis, which allows at most {highest}")
    if momentum == 0:
        return [Annihilates(rotation) for rotation in rotations]
    # The generators are i L, so their squares sum to -L^2.
    return [expect(-sum(rotation * rotation for rotation in rotations)) == momentum * (momentum + 1)]


def _highest_angular_momentum(system: System) -> int:
    """The largest Lz: that of the electrons in the spin orbitals with the highest m."""
    data = data_of(system)
    _, _, generator_z = data.rotation_matrices()
    return highest_projection(data, "free", np.linalg.eigvalsh(1j * generator_z.toarray()))
