"""A bound on the hopping energy of a ring or chain by its double occupancy."""

from __future__ import annotations

import numpy as np

from rdmcvx.algebra import DOWN, UP, Condition, Positive, auxiliary, expect, number, one_body, orbital_indices, sum_over
from rdmcvx.conditions.kinds import NEEDS_LOCAL
from rdmcvx.errors import InputError
from rdmcvx.systems import Lattice, System, data_of
from rdmcvx.tolerances import ROUNDING


def hopping(system: System) -> list[Condition]:
    r"""The thesis's "non-linear hopping constraint", made linear by two auxiliary scalars.

    $$\langle T \rangle \ge (1 - b) T_\infty + b T_0 - 2 s \|T\|, \qquad s^2 \le b (1 - b), \qquad
    b \le \sum_i \langle n_{i\uparrow} n_{i\downarrow} \rangle$$

    $b$ is the weight of the states with a doubly occupied site. $T_0$ is the lowest eigenvalue of the hopping operator
    $T$, and $T_\infty$ is at most its lowest without double occupancy. The norm $\|T\|$ exceeds $|T_0|$ on an odd ring.
    """
    data_of(system).require_finite("the condition hopping", NEEDS_LOCAL)
    matrix = _one_dimensional_hopping(system)
    electrons = int(system.electrons)
    spin_orbital_levels = np.repeat(np.linalg.eigvalsh(matrix), 2)
    lowest = spin_orbital_levels[:electrons].sum()
    highest = spin_orbital_levels[::-1][:electrons].sum()
    norm = max(-lowest, highest)

    (i,) = orbital_indices("i")
    double_occupancy = sum_over(i, number(i, UP) * number(i, DOWN))
    b = auxiliary("b", 0, 1)
    s = auxiliary("s", -1, 1)
    bound = (1 - b) * _lowest_without_double_occupancy(matrix, electrons) + b * lowest - 2 * s * norm
    return [
        (expect(one_body(matrix, "t")) >= bound).named("hopping"),
        (b <= expect(double_occupancy)).named("hopping"),
        Positive([[1 - b, s], [s, b]], name="hopping weights"),
    ]


def _lowest_without_double_occupancy(matrix: np.ndarray, electrons: int) -> float:
    r"""$T_\infty$. Electrons that cannot pass each other move as spinless fermions."""
    if not _is_ring(matrix):
        return np.linalg.eigvalsh(matrix)[:electrons].sum()
    # On a ring they feel a flux, which their spins choose. This is the energy at the best flux, whatever the twist.
    sites = len(matrix)
    return -2 * abs(matrix).max() * np.sin(np.pi * electrons / sites) / np.sin(np.pi / sites)


def _is_ring(matrix: np.ndarray) -> bool:
    return len(matrix) > 2 and matrix[0, -1] != 0


def _one_dimensional_hopping(system: System) -> np.ndarray:
    """The hopping matrix, of shape (sites, sites), of a system for which the bound holds."""
    lattice = data_of(system).origin
    if not isinstance(lattice, Lattice) or system.spinless:
        raise InputError(f"the hopping condition needs a Hubbard ring or chain, and {system.name} is not one")
    matrix = lattice.hopping
    sites = system.orbitals
    distance = abs(np.arange(sites)[:, None] - np.arange(sites))
    are_neighbours = (distance == 1) | (distance == max(sites - 1, 1))
    if matrix[~are_neighbours].any():
        raise InputError("the hopping condition needs a ring or chain with hopping between nearest neighbours only")
    if system.electrons > sites or system.electrons % 1:
        raise InputError(
            f"the hopping condition needs a whole number of electrons that fit without double occupancy: "
            f"at most {sites}, not {system.electrons:g}"
        )
    if _is_ring(matrix) and not np.allclose(abs(np.diag(matrix, 1)), abs(matrix[0, -1]), rtol=ROUNDING, atol=0):
        raise InputError("the hopping condition needs equal hopping on all bonds of a ring")
    return matrix
