"""Whether an active space takes only part of a degenerate shell, which makes its energy arbitrary."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.systems.chemistry.active_space import ActiveSpace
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
    if orbitals.mol is not None:  # an open shell, or a mean field that broke the symmetry, has parted their levels
        for generator in _rotations(orbitals.mol):
            is_one_shell |= (orbitals.coefficients.T @ generator @ orbitals.coefficients) ** 2 > _PARTNER_WEIGHT
    pairs = np.argwhere(is_one_shell & (roles[:, None] != roles))
    if not len(pairs):
        return ""
    first, second = pairs[0]
    return (
        f"the active space splits a degenerate shell: orbital {first} is {_ROLES[roles[first]]}, and its partner "
        f"{second} is {_ROLES[roles[second]]}. Take whole shells: active_orbitals can be given by irrep or by labels"
    )


def _rotations(mol: Mole) -> list[np.ndarray]:
    """i L over the atomic orbitals, about each axis around which the molecule can turn freely."""
    if mol.natm == 1:
        with mol.with_common_origin(mol.atom_coord(0)):
            return list(rotation_integrals(mol))
    along_axis = axial_integrals(mol)
    return [] if along_axis is None else [along_axis]
