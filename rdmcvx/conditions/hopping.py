"""The non-linear bound on the hopping energy of a ring or chain, in terms of its double occupancy."""

from __future__ import annotations

import numpy as np

from rdmcvx.algebra import DOWN, UP, Condition, Positive, auxiliary, expect, number, one_body, orbital_indices, sum_over
from rdmcvx.errors import InputError
from rdmcvx.systems import System, data_of
from rdmcvx.systems.origins import Lattice


def hopping(system: System) -> list[Condition]:
    """<T> >= (1 - b) T_inf + b T_0 - 2 s |T|  with  s^2 <= b (1 - b)  and  b <= <sum n_up n_down>.

    b is the weight of the states with a doubly occupied site. T_0 is the lowest eigenvalue of the hopping operator T,
    T_inf is at most its lowest without double occupancy, and |T| is its norm, which exceeds |T_0| on an odd ring.
    """
    matrix, electrons = _one_dimensional_hopping(system), int(system.electrons)
    sites, levels = len(matrix), np.linalg.eigvalsh(matrix)
    both_spins = np.repeat(levels, 2)
    lowest, highest = both_spins[:electrons].sum(), both_spins[::-1][:electrons].sum()
    if sites > 2 and matrix[0, -1]:
        # The electrons move as spinless fermions in a flux that their spins choose. This is the best flux.
        singly_occupied = -2 * abs(matrix).max() * np.sin(np.pi * electrons / sites) / np.sin(np.pi / sites)
    else:
        singly_occupied = levels[:electrons].sum()

    (i,) = orbital_indices("i")
    b, s = auxiliary("b", 0, 1), auxiliary("s", -1, 1)
    bound = (1 - b) * singly_occupied + b * lowest - 2 * s * max(-lowest, highest)
    return [
        (expect(one_body(matrix, "t")) >= bound).named("hopping"),
        (b <= expect(sum_over(i, number(i, UP) * number(i, DOWN)))).named("hopping"),
        Positive([[1 - b, s], [s, b]], name="hopping weights"),
    ]


def _one_dimensional_hopping(system: System) -> np.ndarray:
    lattice = data_of(system).origin
    if not isinstance(lattice, Lattice):
        raise InputError(f"the hopping condition needs a Hubbard ring or chain, and {system.name} is not one")
    matrix, sites = lattice.hopping, system.orbitals
    distance = abs(np.arange(sites)[:, None] - np.arange(sites))
    if matrix[(distance != 1) & (distance != max(sites - 1, 1))].any():
        raise InputError("the hopping condition needs a ring or chain with hopping between nearest neighbours only")
    if system.electrons > sites or system.electrons % 1:
        raise InputError(
            f"the hopping condition needs a whole number of electrons that fit without double occupancy: "
            f"at most {sites}, not {system.electrons:g}"
        )
    if sites > 2 and matrix[0, -1] and (abs(np.diag(matrix, 1)) != abs(matrix[0, -1])).any():
        raise InputError("the hopping condition needs equal hopping on all bonds of a ring")
    return matrix
