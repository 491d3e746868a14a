"""The exact energy of the Hubbard ring (E. H. Lieb and F. Y. Wu, 1968). Below, t = 1 and u = U / 4."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from rdmcvx.analysis.properties.bethe_chain import doped_chain_energy
from rdmcvx.errors import InputError, finite_number, whole_number

# The integrand falls as 1 / w^2 even for U = 0, so it takes many panels, each with a Gauss-Legendre rule. A panel spans
# half a period of the Bessel functions, or _DECAY_PER_PANEL / U if that is less, so that it resolves the exponential.
_PANELS = 20_000
_NODES_PER_PANEL = 32
_DECAY_PER_PANEL = 8

# From this u up, the solution for infinite repulsion is a good start. It is followed down in geometric steps.
_STRONG_COUPLING = 50.0
_STEPS_PER_E_FOLD = 12
_MOST_NEWTON_STEPS = 100
# The residual allowed for each site. Below _WEAK_COUPLING it grows as 1 / u, as the rounding errors do.
_RESIDUAL_PER_SITE = 1e-11
_WEAK_COUPLING = 1e-3


def lieb_wu_energy(sites: int | None, U: float, t: float = 1, density: float = 1) -> float:
    """The exact ground-state energy of the periodic Hubbard ring, from the Bethe ansatz.

    Args:
        sites: An even number of sites, at least 4, or None for the infinite ring.
        U: The on-site interaction, of either sign.
        t: The hopping amplitude.
        density: The electrons on a site, from 0 to 2. A finite ring must be half filled.

    Returns:
        The total energy, or for the infinite ring the energy of one site.

    Raises:
        InputError: If the number of sites is odd, or U / t is so small that the Bethe equations do not converge.

    Example:
        >>> import rdmcvx as rc
        >>> round(rc.properties.lieb_wu_energy(None, U=4), 6)
        -0.573729
        >>> round(rc.properties.lieb_wu_energy(None, U=8, density=0.875), 6)
        -0.523122
    """
    U = finite_number("U", U)
    t = abs(finite_number("t", t))
    if sites is not None and whole_number("sites", sites, least=4) % 2:
        raise InputError(f"the Lieb-Wu energy needs an even number of sites, not {sites}")
    if finite_number("density", density) != 1:
        return _away_from_half_filling(sites, U, t, float(density))
    if U < 0:
        # Exchanging particles and holes of one spin reverses the sign of U, and leaves this constant.
        return U * (sites or 1) / 2 + lieb_wu_energy(sites, -U, t)
    if t == 0:
        return 0.0
    if sites is None:
        return t * _infinite_ring(U / t)
    if U == 0:
        return t * _free_ring(int(sites))
    return t * _finite_ring(int(sites), U / t / 4)


def _away_from_half_filling(sites: int | None, U: float, t: float, density: float) -> float:
    if sites is not None:
        raise InputError(f"the Lieb-Wu energy at the density {density:g} needs the infinite ring: give None as sites")
    if not 0 <= density <= 2:
        raise InputError(f"density counts the electrons on a site, from 0 to 2, and cannot be {density:g}")
    if density > 1:  # Particles and holes are exchanged.
        return U * (density - 1) + _away_from_half_filling(sites, U, t, 2 - density)
    return t * doped_chain_energy(U / t, density) if t else min(U, 0.0) * density / 2


def _free_ring(sites: int) -> float:
    levels = np.sort(-2 * np.cos(2 * np.pi * np.arange(sites) / sites))
    return float(2 * levels[: sites // 2].sum())


def _infinite_ring(U: float) -> float:
    r"""$$e = -4 \int_0^\infty \frac{J_0(w) J_1(w)}{w (1 + e^{w U / 2})} dw$$"""
    from scipy.special import expit, j0, j1

    nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
    width = min(np.pi, _DECAY_PER_PANEL / U) if U else np.pi
    w = width * (np.arange(_PANELS)[:, None] + (nodes + 1) / 2)
    integrand = j0(w) * j1(w) * expit(-w * U / 2) / w
    return float(-4 * (width / 2) * (weights * integrand).sum())


class _BetheNumbers(NamedTuple):
    """One number for each electron, of shape (sites,), and one for each down spin, of shape (sites / 2,)."""

    charge: np.ndarray
    spin: np.ndarray


def _finite_ring(sites: int, u: float) -> float:
    r"""$E = -2 \sum_j \cos k_j$, with the momenta followed from strong coupling down to `u`."""
    quantum_numbers = _ground_state_quantum_numbers(sites)
    strong = max(u, _STRONG_COUPLING)
    momenta = 2 * np.pi * quantum_numbers.charge / sites
    rapidities = strong * np.tan(np.pi * quantum_numbers.spin / sites)
    couplings = np.geomspace(strong, u, 2 + int(_STEPS_PER_E_FOLD * np.log(strong / u)))
    for previous, coupling in itertools.pairwise(couplings):
        # The rapidities grow with u at strong coupling, and stay of order 1 at weak coupling.
        start = _BetheNumbers(momenta, rapidities * (coupling + 1) / (previous + 1))
        roots = _solve_bethe_equations(start, quantum_numbers, coupling)
        if roots is None:
            raise InputError(f"the Bethe equations do not converge for U / t as small as {4 * u:g}")
        momenta, rapidities = roots
    return float(-2 * np.cos(momenta).sum())


def _ground_state_quantum_numbers(sites: int) -> _BetheNumbers:
    """Consecutive numbers around zero. Those of the charges are whole if the number of down spins is even."""
    down_spins = sites // 2
    charge = np.arange(sites) - (sites - 1) / 2
    if down_spins % 2 == 0:
        charge += 0.5
    return _BetheNumbers(charge, np.arange(down_spins) - (down_spins - 1) / 2)


def _solve_bethe_equations(start: _BetheNumbers, quantum_numbers: _BetheNumbers, u: float) -> _BetheNumbers | None:
    """The momenta and rapidities by Newton's method, or None if it does not converge."""
    roots = start
    sites = len(roots.charge)
    allowed = _RESIDUAL_PER_SITE * sites * max(1, _WEAK_COUPLING / u)
    for _ in range(_MOST_NEWTON_STEPS):
        residuals = _residuals(roots, quantum_numbers, u)
        if abs(residuals).max() < allowed:
            return roots
        step = np.linalg.solve(_jacobian(roots, u), -residuals)
        step /= max(1.0, abs(step).max() / u)  # The arctangents change on the scale of u.
        roots = _BetheNumbers(roots.charge + step[:sites], roots.spin + step[sites:])
    return None


def _residuals(roots: _BetheNumbers, quantum_numbers: _BetheNumbers, u: float) -> np.ndarray:
    r"""The Bethe equations for the momenta $k_j$ and then for the rapidities $x_a$, on $L$ sites.

    $$L k_j + 2 \sum_a \arctan \frac{\sin k_j - x_a}{u} = 2 \pi I_j$$

    $$2 \sum_j \arctan \frac{x_a - \sin k_j}{u} - 2 \sum_b \arctan \frac{x_a - x_b}{2 u} = 2 \pi J_a$$
    """
    momenta = roots.charge
    charge_spin, spin_spin = _scaled_differences(roots, u)
    phases = 2 * np.arctan(charge_spin)
    of_charges = len(momenta) * momenta + phases.sum(axis=1) - 2 * np.pi * quantum_numbers.charge
    of_spins = -phases.sum(axis=0) - 2 * np.arctan(spin_spin).sum(axis=1) - 2 * np.pi * quantum_numbers.spin
    return np.concatenate([of_charges, of_spins])


def _jacobian(roots: _BetheNumbers, u: float) -> np.ndarray:
    """The derivatives of the residuals by the momenta and then by the rapidities."""
    cosines = np.cos(roots.charge)
    charge_spin, spin_spin = _scaled_differences(roots, u)
    mixed = 2 / u / (1 + charge_spin**2)
    among_spins = 1 / u / (1 + spin_spin**2)
    return np.block(
        [
            [np.diag(len(cosines) + cosines * mixed.sum(axis=1)), -mixed],
            [-mixed.T * cosines, np.diag(mixed.sum(axis=0) - among_spins.sum(axis=1)) + among_spins],
        ]
    )


def _scaled_differences(roots: _BetheNumbers, u: float) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of the arctangents, as arrays [j, a] and [a, b]."""
    momenta, rapidities = roots
    return (np.sin(momenta)[:, None] - rapidities) / u, (rapidities[:, None] - rapidities) / (2 * u)
