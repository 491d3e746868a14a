"""A user's dense density matrices, in PySCF's convention, over spin orbitals or summed over spin.

One that is summed over spin stands for the ensemble that is averaged over all directions of the spin.
"""

from __future__ import annotations

import numpy as np

from rdmcvx.algebra import Space, mode_tuples
from rdmcvx.errors import InputError


def over_modes(rdm: np.ndarray, space: Space, rank: int) -> np.ndarray:
    """A 1- or 2-RDM in either form as one over spin orbitals, with 2 * rank axes."""
    axes = 2 * rank
    if rdm.shape == (space.modes,) * axes:
        return rdm
    if rdm.shape != (space.orbitals,) * axes:
        raise InputError(f"rdm{rank} has shape {rdm.shape}, but needs {axes} axes of {space.orbitals} or {space.modes}")
    same_spin = np.eye(2)
    if rank == 1:
        return np.kron(rdm, same_spin) / 2
    # In such an ensemble the block of opposite spins follows from the sum, and antisymmetry gives all others from it.
    opposite_spins = (2 * rdm + rdm.transpose(0, 3, 2, 1)) / 6
    direct = np.einsum("pqrs,ab,cd->paqbrcsd", opposite_spins, same_spin, same_spin).reshape((space.modes,) * 4)
    return direct - direct.transpose(0, 3, 2, 1)


def pair_matrix(rdm2: np.ndarray, space: Space) -> np.ndarray:
    """The antisymmetric part of a 2-RDM in either form, as a matrix between the pairs of `mode_tuples`."""
    whole = over_modes(rdm2, space, 2)
    creators_swapped = whole.transpose(2, 1, 0, 3)
    annihilators_swapped = whole.transpose(0, 3, 2, 1)
    both_swapped = whole.transpose(2, 3, 0, 1)
    antisymmetric = (whole - creators_swapped - annihilators_swapped + both_swapped) / 4
    first, second = mode_tuples(space.modes, 2).T
    return antisymmetric[first[:, None], first, second[:, None], second]
