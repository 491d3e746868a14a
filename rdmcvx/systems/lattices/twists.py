r"""Twisted boundaries, and the symmetry of a lattice with complex hoppings.

A twist $\theta$ on an axis of $L$ cells gives the hop $a^\dagger_R a_{R + d}$ the phase $e^{i \theta d / L}$. That is a
gauge transformation of the boundary condition $\psi(R + L) = e^{i \theta} \psi(R)$, in which a translation stays a
permutation. A reflection reverses the twist, so it is a symmetry only together with complex conjugation.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdmcvx.errors import InputError, finite_number
from rdmcvx.symmetry import Symmetry, on_modes, symmetry_data
from rdmcvx.symmetry.operations import REVERSAL
from rdmcvx.symmetry.permutations import Subgroup, as_matrix, generators_beyond, points_of
from rdmcvx.systems.lattices.tiling import keeps, listed, named_symmetries
from rdmcvx.systems.origins import Lattice


def checked_twist(twist: object, is_ring: Sequence[bool]) -> tuple[float, ...] | None:
    """The phase of each axis, or None if all are zero.

    Args:
        twist: A phase for each axis, or for each one that has a way around. A single number stands for all of those.
        is_ring: Which axes have a way around.
    """
    if twist is None:
        return None
    phases = tuple(finite_number("a twist", phase) for phase in listed(twist))
    rings = [axis for axis, has_way_around in enumerate(is_ring) if has_way_around]
    if not isinstance(twist, list | tuple | np.ndarray):
        phases *= len(rings) or len(is_ring)
    if len(phases) == len(rings):
        phases = tuple(phases[rings.index(axis)] if axis in rings else 0.0 for axis in range(len(is_ring)))
    if len(phases) != len(is_ring):
        of_rings = f" or of the {len(rings)} with a way around" if 0 < len(rings) < len(is_ring) else ""
        raise InputError(
            f"twist must list phases, one for each of the {len(is_ring)} axes{of_rings}, not {len(phases)}. "
            "A number without brackets stands for every axis with a way around"
        )
    for axis, phase in enumerate(phases):
        if phase and not is_ring[axis]:
            raise InputError(
                f"the twist of axis {axis} is {phase:g}, but that axis is open, infinite, or too short to have a way "
                "around"
            )
    return phases if any(phases) else None


def magnetic_group(symmetries: Sequence[Symmetry], lattice: Lattice, spins: int) -> list[Symmetry]:
    """The part of a space group that keeps a complex lattice, and one operation that does so after conjugation."""
    if not np.iscomplexobj(lattice.hopping):
        return list(symmetries)
    by_name = {each.name: list(map(points_of, symmetry_data(each).matrices)) for each in symmetries}
    steps = [step for step in by_name.get("translation", []) if keeps(lattice, step)]
    trivial = Subgroup.trivial(len(lattice.hopping))
    translations = trivial.extended(steps)
    point_group = list(trivial.extended(by_name.get("point-group", [])).elements.values())
    unitary = translations.extended(points for points in point_group if keeps(lattice, points))
    found = named_symmetries(steps, generators_beyond(translations, unitary))
    reversing = next((points for points in point_group if keeps(lattice, points, conjugated=True)), None)
    if reversing is not None:
        found.append(Symmetry.on_spin_orbitals([on_modes(as_matrix(reversing), spins)], REVERSAL, antiunitary=True))
    return found
