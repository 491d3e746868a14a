"""Correlation functions, in real and in momentum space (thesis, "Correlation functions").

None of them forms the dense 2-RDM of a result.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.algebra import DOWN, UP, number
from rdmcvx.analysis.properties.orbital import require_spin
from rdmcvx.compiler.densities import missing_elements
from rdmcvx.conditions import State
from rdmcvx.errors import InputError
from rdmcvx.model import SavedResult, densities_of, moments_of
from rdmcvx.systems import Lattice, System, data_of, real_array
from rdmcvx.systems.infinite.terms import Ladder

# Sz of spin up and of spin down.
_SZ = (0.5, -0.5)


def charge_correlation(state: State) -> np.ndarray:
    r"""The correlations $\langle n_i n_j \rangle$ between the occupations of all orbitals.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        An array of shape (orbitals, orbitals). On an infinite lattice, the columns go on along the first infinite axis
        for as many cells as the result knows.

    Raises:
        InputError: If the state is that of an infeasible model.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> rc.properties.charge_correlation(state).round(4)
        array([[1.2, 0.8],
               [0.8, 1.2]])
    """
    return _occupation_products(state).sum(axis=(1, 3))


def spin_correlation(state: State) -> np.ndarray:
    r"""The correlations $\langle S^z_i S^z_j \rangle$ between the spins of all orbitals.

    In a singlet or a spin-averaged ensemble they are a third of $\langle S_i \cdot S_j \rangle$.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        An array of shape (orbitals, orbitals). On an infinite lattice, the columns go on along the first infinite axis
        for as many cells as the result knows.

    Raises:
        InputError: If the system is spinless.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> rc.properties.spin_correlation(state).round(4)
        array([[ 0.2, -0.2],
               [-0.2,  0.2]])
    """
    require_spin(state.system)
    return np.einsum("isjt,s,t->ij", _occupation_products(state), _SZ, _SZ)


def double_occupancy(state: State) -> np.ndarray:
    r"""The probability $\langle n_{i\uparrow} n_{i\downarrow} \rangle$ that an orbital is doubly occupied.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        An array of shape (orbitals,).

    Raises:
        InputError: If the system is spinless.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> rc.properties.double_occupancy(state).round(4)
        array([0.1, 0.1])
    """
    require_spin(state.system)
    if data_of(state.system).infinite:
        return np.array([state.expectation(number(i, UP) * number(i, DOWN)).real for i in range(state.system.orbitals)])
    return _existing(_of_different_modes(state)[UP::2, DOWN::2].diagonal().copy())


def momentum_distribution(state: State) -> np.ndarray:
    r"""The occupation $\langle n_k \rangle$ of each momentum, summed over spin and over the orbitals of a cell.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        An array of the lattice's shape. On an axis of length $L$, entry $n$ belongs to $k = 2 \pi n / L$, plus
        $\pi / L$ if the axis is antiperiodic, plus $\theta / L$ for a twist $\theta$.

    Raises:
        InputError: If the system is not a lattice with a shape.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> rc.properties.momentum_distribution(state).round(4)
        array([1.8, 0.2])
    """
    grid = _grid_of(state.system)
    within_orbital = grid.orbital_in_cell[:, None] == grid.orbital_in_cell
    momenta = grid.momenta(np.array(grid.twist) / (2 * np.pi))  # The rest of a twist is in the phases of the orbitals.
    return _fourier_transform(within_orbital * state.rdm1().T, grid.positions, momenta) / np.prod(grid.shape)


def charge_structure_factor(state: State, momenta: ArrayLike | None = None) -> np.ndarray:
    r"""The Fourier transform of the charge correlations.

    $$C(k) = \frac{1}{\text{sites}} \sum_{ij} e^{i k (r_i - r_j)} \langle n_i n_j \rangle$$

    Nothing is subtracted, so $C(0) = N^2 / \text{sites}$.

    Args:
        state: A result, a loaded result or an exact state.
        momenta: Other momenta than those of the first zone, in units of the reciprocal lattice vectors, along the last
            axis. With several sites in a cell, the other zones have values of their own.

    Returns:
        An array of the lattice's shape: on an axis of $L$ cells, entry $n$ belongs to $k = 2 \pi n / L$. With
        `momenta`, one value for each.

    Raises:
        InputError: If the system is not a lattice with a shape.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> rc.properties.charge_structure_factor(state).round(4)
        array([2. , 0.4])
    """
    return _structure_factor(state.system, charge_correlation(state), momenta)


def spin_structure_factor(state: State, momenta: ArrayLike | None = None) -> np.ndarray:
    r"""The Fourier transform of the spin correlations.

    $$S(k) = \frac{1}{\text{sites}} \sum_{ij} e^{i k (r_i - r_j)} \langle S^z_i S^z_j \rangle$$

    Args:
        state: A result, a loaded result or an exact state.
        momenta: Other momenta than those of the first zone, in units of the reciprocal lattice vectors, along the last
            axis. With several sites in a cell, the other zones have values of their own.

    Returns:
        An array of the lattice's shape: on an axis of $L$ cells, entry $n$ belongs to $k = 2 \pi n / L$. With
        `momenta`, one value for each.

    Raises:
        InputError: If the system is spinless, or is not a lattice with a shape.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> print(rc.properties.spin_structure_factor(state)[1].round(4))
        0.4
    """
    return _structure_factor(state.system, spin_correlation(state), momenta)


def momentum_offsets(system: System) -> np.ndarray:
    """For each axis, the offset of an electron's momenta k = 2 pi (n + offset) / L: a half if it is antiperiodic."""
    grid = _grid_of(system)
    return np.add(grid.twist, grid.spread_twist or 0.0) / (2 * np.pi)


def site_count(system: System) -> int:
    """The sites of a lattice. Each may have several orbitals."""
    return _grid_of(system).sites


def _of_different_modes(state: State) -> np.ndarray:
    """<n_p n_q> with a zero diagonal. It is NaN where a model of local conditions does not have it."""
    if isinstance(state, SavedResult):
        return densities_of(state).pair_occupations()
    return np.einsum("pprr->pr", state.rdm2(spin_orbital=True)).real


def _existing(moments: np.ndarray) -> np.ndarray:
    if np.isnan(moments).any():
        raise missing_elements("all the products of occupations that this needs")
    return moments


def _occupation_products(state: State) -> np.ndarray:
    """<n_is n_jt> as an array [i, s, j, t]."""
    if isinstance(state, SavedResult) and data_of(state.system).infinite:
        return _occupation_products_along_axis(state)
    of_different_modes = _existing(_of_different_modes(state))
    occupations = state.rdm1(spin_orbital=True).diagonal().real
    orbitals, spins = data_of(state.system).space
    return (of_different_modes + np.diag(occupations)).reshape(orbitals, spins, orbitals, spins)


def _occupation_products_along_axis(result: SavedResult) -> np.ndarray:
    """The same on an infinite lattice, with j in one supercell after another for as long as all are known."""
    data = data_of(result.system)
    assert data.infinite
    moments = moments_of(result)
    origin = (0,) * data.infinite.supercell.dimension
    modes = list(np.ndindex(*data.space))

    def product(first: Ladder, second: Ladder) -> complex | None:
        creators = sorted({first, second})
        return moments.values.get((*creators, *(ladder._replace(creates=False) for ladder in reversed(creators))))

    by_cell = []
    for steps in itertools.count():
        cell = (steps, *origin[1:])
        values = [product(Ladder(True, origin, *p), Ladder(True, cell, *q)) for p in modes for q in modes]
        if None in values:
            break
        by_cell.append(np.array(values).real.reshape(*data.space, *data.space))
    if not by_cell:
        raise InputError(
            "the result does not have all products of two occupations, even within a cell: use expectation()"
        )
    return np.concatenate(by_cell, axis=2)


class _Grid(NamedTuple):
    """What a Fourier transform needs of a lattice.

    Attributes:
        shape: The number of cells along each axis.
        twist: The phase gained at the boundary of each axis.
        spread_twist: Any further phase, which is spread along each axis.
        sites: The number of sites.
        positions: Of the shape (orbitals, axes), in units of the lattice vectors.
        orbital_in_cell: Which orbital of its cell each orbital is.
    """

    shape: tuple[int, ...]
    twist: tuple[float, ...]
    spread_twist: tuple[float, ...] | None
    sites: int
    positions: np.ndarray
    orbital_in_cell: np.ndarray

    def momenta(self, offsets: np.ndarray | float = 0.0) -> np.ndarray:
        """(n + offsets) / L for the whole numbers n below L on each axis, with the shape (*shape, axes)."""
        return (np.moveaxis(np.indices(self.shape), 0, -1) + offsets) / self.shape


def _grid_of(system: System) -> _Grid:
    advice = "it needs all distances, so use charge_correlation, spin_correlation or expectation()"
    data_of(system).require_finite("a sum over all sites with a momentum", advice)
    lattice = data_of(system).origin
    if not isinstance(lattice, Lattice) or lattice.shape is None or lattice.geometry is None or lattice.twist is None:
        raise InputError(f"momenta need a Hubbard lattice with a shape, and {system.name} is not one")
    geometry = lattice.geometry
    orbital_in_cell = np.arange(system.orbitals) % geometry.orbitals
    positions = lattice.cells + geometry.positions[geometry.site_of_orbital[orbital_in_cell]]
    sites = system.orbitals // geometry.orbitals * geometry.sites
    return _Grid(lattice.shape, lattice.twist, lattice.spread_twist, sites, positions, orbital_in_cell)


def _structure_factor(system: System, correlations: np.ndarray, momenta: ArrayLike | None) -> np.ndarray:
    grid = _grid_of(system)
    points = grid.momenta() if momenta is None else real_array("momenta", momenta)
    if points.shape[-1:] != (len(grid.shape),):
        raise InputError(
            f"each momentum needs one number for each of the {len(grid.shape)} axes, as in "
            f"{[[0.5] * len(grid.shape)]}, but momenta has the shape {points.shape}"
        )
    return _fourier_transform(correlations, grid.positions, points) / grid.sites


def _fourier_transform(matrix: np.ndarray, positions: np.ndarray, momenta: np.ndarray) -> np.ndarray:
    """sum_ij exp(2 pi i k (r_i - r_j)) matrix[i, j], for each k along the last axis of `momenta`."""
    waves = np.exp(2j * np.pi * momenta @ positions.T)
    return np.einsum("...i,...i->...", waves @ matrix, waves.conj()).real
