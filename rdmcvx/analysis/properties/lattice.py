"""Correlation functions, in real and in momentum space (thesis, "Correlation functions").

None of them forms the dense 2-RDM of a result.
"""

from __future__ import annotations

import numpy as np

from rdmcvx.algebra import DOWN, UP
from rdmcvx.analysis.properties.orbital import require_spin
from rdmcvx.conditions import State
from rdmcvx.errors import InputError
from rdmcvx.model import SavedResult, densities_of
from rdmcvx.systems import Lattice, System, data_of

# Sz of spin up and of spin down.
_SZ = (0.5, -0.5)


def charge_correlation(state: State) -> np.ndarray:
    r"""The correlations $\langle n_i n_j \rangle$ between the occupations of all orbitals.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        An array of shape (orbitals, orbitals).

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
        An array of shape (orbitals, orbitals).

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
    return _occupation_products(state)[:, UP, :, DOWN].diagonal().copy()


def momentum_distribution(state: State) -> np.ndarray:
    r"""The occupation $\langle n_k \rangle$ of each momentum, summed over spin.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        An array of the lattice's shape. On an axis of length $L$, entry $n$ belongs to $k = 2 \pi n / L$, plus
        $\pi / L$ if the axis is antiperiodic.

    Raises:
        InputError: If the system is not a lattice with a shape.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> rc.properties.momentum_distribution(state).round(4)
        array([1.8, 0.2])
    """
    return _fourier_transform(state.system, state.rdm1(), momentum_offsets(state.system))


def charge_structure_factor(state: State) -> np.ndarray:
    r"""The Fourier transform of the charge correlations.

    $$C(k) = \frac{1}{\text{sites}} \sum_{ij} e^{i k (r_i - r_j)} \langle n_i n_j \rangle$$

    Nothing is subtracted, so $C(0) = N^2 / \text{sites}$.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        An array of the lattice's shape. On an axis of length $L$, entry $n$ belongs to $k = 2 \pi n / L$.

    Raises:
        InputError: If the system is not a lattice with a shape.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> rc.properties.charge_structure_factor(state).round(4)
        array([2. , 0.4])
    """
    return _fourier_transform(state.system, charge_correlation(state))


def spin_structure_factor(state: State) -> np.ndarray:
    r"""The Fourier transform of the spin correlations.

    $$S(k) = \frac{1}{\text{sites}} \sum_{ij} e^{i k (r_i - r_j)} \langle S^z_i S^z_j \rangle$$

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        An array of the lattice's shape. On an axis of length $L$, entry $n$ belongs to $k = 2 \pi n / L$.

    Raises:
        InputError: If the system is spinless, or is not a lattice with a shape.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> print(rc.properties.spin_structure_factor(state)[1].round(4))
        0.4
    """
    return _fourier_transform(state.system, spin_correlation(state))


def momentum_offsets(system: System) -> np.ndarray:
    """For each axis, the offset of an electron's momenta k = 2 pi (n + offset) / L: a half if it is antiperiodic."""
    shape, boundary = _shape_and_boundary(system)
    # A side shorter than 3 has no bond across its boundary.
    is_antiperiodic = [edge == "antiperiodic" and side > 2 for side, edge in zip(shape, boundary, strict=True)]
    return np.where(is_antiperiodic, 0.5, 0.0)


def _occupation_products(state: State) -> np.ndarray:
    """<n_is n_jt> as an array [i, s, j, t]."""
    if isinstance(state, SavedResult):
        of_different_modes = densities_of(state).pair_occupations()
    else:
        of_different_modes = np.einsum("pprr->pr", state.rdm2(spin_orbital=True))
    occupations = state.rdm1(spin_orbital=True).diagonal()
    orbitals, spins = data_of(state.system).space
    return (of_different_modes + np.diag(occupations)).reshape(orbitals, spins, orbitals, spins)


def _fourier_transform(system: System, matrix: np.ndarray, offsets: np.ndarray | float = 0.0) -> np.ndarray:
    """sum_ij exp(i k (r_i - r_j)) matrix[i, j] / sites at k = 2 pi (n + offsets) / L, in the lattice's shape."""
    shape, _ = _shape_and_boundary(system)
    positions = np.indices(shape).reshape(len(shape), -1).T  # (sites, dimensions)
    momenta = 2 * np.pi * (positions + offsets) / shape
    waves = np.exp(1j * momenta @ positions.T)  # (momenta, sites)
    return np.einsum("ki,ki->k", waves @ matrix, waves.conj()).real.reshape(shape) / len(positions)


def _shape_and_boundary(system: System) -> tuple[tuple[int, ...], tuple[str, ...]]:
    lattice = data_of(system).origin
    if not isinstance(lattice, Lattice) or lattice.shape is None or lattice.boundary is None:
        raise InputError(f"momenta need a Hubbard lattice with a shape, and {system.name} is not one")
    return lattice.shape, lattice.boundary
