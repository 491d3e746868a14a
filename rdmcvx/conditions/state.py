"""The quantum numbers of the state, as conditions."""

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
from rdmcvx.errors import InputError, unknown, whole_number
from rdmcvx.symmetry import rotation_generators
from rdmcvx.systems import System, data_of

SPIN_MODES = ("ensemble", "highest-weight")


def quantum_numbers(system: System, spin: float | str, spin_mode: str, angular_momentum: int | None) -> list[Condition]:
    conditions: list[Condition] = [Annihilates(PARTICLE_NUMBER - system.electrons, name="particle number")]
    conditions += [condition.named("spin") for condition in _spin(system, spin, spin_mode)]
    # P and Q keep the 1-RDM positive by contraction, except that they vanish for one particle and for one hole.
    (p,) = indices("p")
    if system.electrons == 1:
        conditions.append(Positive(gram(annihilate(p)), name="one particle"))
    if system.electrons == data_of(system).space.modes - 1:
        conditions.append(Positive(gram(create(p)), name="one hole"))
    if angular_momentum is not None:
        conditions += [condition.named("angular momentum") for condition in _angular(system, angular_momentum)]
    return conditions


def _spin(system: System, spin: float | str, mode: str) -> list[Condition]:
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


def _angular(system: System, momentum: int) -> list[Condition]:
    momentum = whole_number("angular_momentum", momentum)
    rotations = data_of(system).rotations()
    generator_z = rotation_generators(system.symmetries)[2]
    projections = np.repeat(np.linalg.eigvalsh(1j * generator_z.toarray())[::-1], data_of(system).space.spins)
    if momentum > (most := round(projections[: int(system.electrons)].sum())):
        raise InputError(f"angular_momentum {momentum} is impossible in this basis, which allows at most {most}")
    if momentum == 0:
        return [Annihilates(rotation) for rotation in rotations]
    # The generators are i L, so their squares sum to -L^2.
    return [expect(-sum(rotation * rotation for rotation in rotations)) == momentum * (momentum + 1)]
