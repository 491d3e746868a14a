"""The pairing (reduced BCS) Hamiltonian."""

from __future__ import annotations

import numbers

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rdmcvx.algebra import DOWN, UP, Tensor, create, one_body, orbital_indices, sum_over
from rdmcvx.errors import InputError, finite_number, whole_number
from rdmcvx.symmetry import Symmetry
from rdmcvx.systems.arrays import one_each, real_array, require_hamiltonian_memory
from rdmcvx.systems.origins import Pairing
from rdmcvx.systems.system import System, with_origin


def pairing(levels: ArrayLike, *, electrons: int, g: float, amplitudes: ArrayLike | None = None) -> System:
    r"""The pairing (reduced BCS) model.

    $$ H = \sum_i \epsilon_i n_i - g \sum_{ij} x_i x_j P^\dagger_i P_j,
       \qquad P^\dagger_i = a^\dagger_{i\uparrow} a^\dagger_{i\downarrow} $$

    Args:
        levels: The energies $\epsilon_i$, or a count $n$ that stands for $1, 2, \ldots, n$.
        electrons: The number of electrons.
        g: The pairing strength. It is attractive if positive.
        amplitudes: The $x_i$: one number, or one for each level. The default is 1.

    Returns:
        The system, with the spin free and the symmetry "seniority".

    Raises:
        InputError: If a value is not a finite real number, the lengths disagree, or the electrons do not fit.

    Example:
        >>> import rdmcvx as rc
        >>> round(rc.ground_state(rc.pairing([0, 0, 0], electrons=2, g=0.5)).energy, 6)
        -1.5
    """
    energies = _level_energies(levels)
    count = len(energies)
    weights = one_each("amplitudes", 1 if amplitudes is None else amplitudes, count)
    g = finite_number("g", g)

    (i,) = orbital_indices("i")
    pair = sum_over(i, Tensor(weights, "x")[i] * create(i, UP) * create(i, DOWN))
    hamiltonian = one_body(np.diag(energies), "e") - g * pair * pair.dagger()
    system = System(hamiltonian, count, electrons, symmetries=[_seniority(count)], name=f"pairing, g = {g:g}")
    return with_origin(system, Pairing(energies, g, weights))


def _level_energies(levels: ArrayLike) -> np.ndarray:
    if isinstance(levels, numbers.Number):
        count = whole_number("the number of levels", levels, least=1)
        require_hamiltonian_memory(count, count**2)
        return np.arange(1.0, count + 1)
    energies = real_array("levels", levels).copy()
    if energies.ndim != 1 or not len(energies):
        raise InputError("levels must be a list of energies, or the number of equally spaced levels")
    require_hamiltonian_memory(len(energies), len(energies) ** 2)
    return energies


def _seniority(levels: int) -> Symmetry:
    """Electrons enter and leave a level in pairs, so the sign of each orbital can be flipped on its own.

    The first level needs no generator: flipping all the signs only measures the number of electrons.
    """
    flips = (sp.diags_array(np.where(np.arange(levels) == level, -1.0, 1.0)) for level in range(1, levels))
    return Symmetry(flips, "seniority")
