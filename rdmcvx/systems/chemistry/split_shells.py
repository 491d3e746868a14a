"""Whether an active space or its mean field takes only part of a degenerate shell, which makes the energy arbitrary."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.systems.chemistry.active_space import ActiveSpace
from rdmcvx.systems.chemistry.orbitals import Orbitals
from rdmcvx.systems.chemistry.point_groups import axial_integrals
from rdmcvx.systems.chemistry.pyscf_access import rotation_integrals

if TYPE_CHECKING:
    from pyscf.gto import Mole

# Levels closer than this are one shell. Coordinates with four decimals split those of a symmetric molecule by less.
_DEGENERATE = 1e-4
# A rotation takes a pi or p orbital wholly into its partner, so half of that weight marks the two as one shell.
_PARTNER_WEIGHT = 0.5
_ROLES = ("left out", "frozen", "active")


def split_shell(space: ActiveSpace) -> str:
    """A message on the first shell that is split, or "" if there is none."""
    orbitals = space.orbitals
    roles = np.zeros(orbitals.count, dtype=int)
    roles[space.core] = _ROLES.index("frozen")
    roles[space.active] = _ROLES.index("active")
    if (roles == roles[0]).all():
        return ""
    is_one_shell = np.zeros((orbitals.count, orbitals.count), dtype=bool)
    if orbitals.levels is not None:
        is_one_shell |= abs(np.subtract.outer(orbitals.levels, orbitals.levels)) < _DEGENERATE
    is_one_shell |= _are_partners(orbitals)  # an open shell, or a mean field that broke the symmetry, parts levels
    pairs = np.argwhere(is_one_shell & (roles[:, None] != roles))
    if not len(pairs):
        return ""
    first, second = pairs[0]
    return (
        f"the active space splits a degenerate shell: orbital {first} is {_ROLES[roles[first]]}, and its partner "
        f"{second} is {_ROLES[roles[second]]}. Take whole shells: active_orbitals can be given by irrep or by labels"
    )


def broken_shell(space: ActiveSpace) -> str:
    """A message if the mean field fills an orbital and leaves its partner empty, or "" if not.

    Restricted Hartree-Fock falls into such a state where a multiple bond breaks. That matters once the active space
    leaves orbitals out, since the partners then differ in size.
    """
    orbitals = space.orbitals
    if len(space.core) + len(space.active) == orbitals.count:
        return ""
    numbers = np.arange(orbitals.count)
    is_full = numbers < min(orbitals.electrons)
    is_empty = numbers >= max(orbitals.electrons)
    pairs = np.argwhere(_are_partners(orbitals) & np.outer(is_full, is_empty))
    if not len(pairs):
        return ""
    full, empty = pairs[0]
    return (
        f"Hartree-Fock breaks the symmetry of a degenerate shell: orbital {full} is full, and its partner {empty} is "
        "empty. The energy of the active space depends on that state: choose one with irrep_nelec, or reach a "
        "stretched bond by a scan over r, which follows the state from near equilibrium"
    )


def _are_partners(orbitals: Orbitals) -> np.ndarray:
    """For each two orbitals, whether a free rotation of the molecule turns one into the other."""
    are_partners = np.zeros((orbitals.count, orbitals.count), dtype=bool)
    for generator in [] if orbitals.mol is None else _rotations(orbitals.mol):
        are_partners |= (orbitals.coefficients.T @ generator @ orbitals.coefficients) ** 2 > _PARTNER_WEIGHT
    return are_partners


def _rotations(mol: Mole) -> list[np.ndarray]:
    """i L over the atomic orbitals, about each axis around which the molecule can turn freely."""
    if mol.natm == 1:
        with mol.with_common_origin(mol.atom_coord(0)):
            return list(rotation_integrals(mol))
    along_axis = axial_integrals(mol)
    return [] if along_axis is None else [along_axis]
