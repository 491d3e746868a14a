"""The pairing (reduced BCS) Hamiltonian."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import DOWN, UP, Tensor, create, one_body, orbital_indices, sum_over
from rdmcvx.errors import InputError, finite_number, whole_number
from rdmcvx.symmetry import Symmetry
from rdmcvx.systems.arrays import one_each, real_array, require_room
from rdmcvx.systems.origins import Pairing
from rdmcvx.systems.system import System, with_origin


def pairing(levels: Any, *, electrons: int, g: float, amplitudes: Any = None) -> System:
    """H = sum e[i] n_i - g sum x[i] x[j] P+_i P_j, where P+_i = a+_i,up a+_i,down.

    `levels` lists the energies e, or is a count n that stands for 1, 2, ..., n. The `amplitudes` x default to 1.
    """
    if isinstance(levels, numbers.Number):
        require_room(count := whole_number("the number of levels", levels, least=1), count**2)
        levels = np.arange(1, count + 1)
    energies = real_array("levels", levels).copy()
    if energies.ndim != 1 or not (count := len(energies)):
        raise InputError("levels must be a list of energies, or the number of equally spaced levels")
    require_room(count, count**2)
    weights = one_each("amplitudes", 1 if amplitudes is None else amplitudes, count)
    g = finite_number("g", g)

    (i,) = orbital_indices("i")
    pair = sum_over(i, Tensor(weights, "x")[i] * create(i, UP) * create(i, DOWN))
    # Electrons enter and leave a level in pairs, so the sign of each orbital can be flipped on its own.
    seniority = Symmetry((sp.diags_array(1.0 - 2 * row) for row in np.eye(count)[1:]), "seniority")
    hamiltonian = one_body(np.diag(energies), "e") - g * pair * pair.dagger()
    system = System(hamiltonian, count, electrons, symmetries=[seniority], name=f"pairing, g = {g:g}")
    return with_origin(system, Pairing(energies, g, weights))
