r"""The energy of a site of the infinite Hubbard chain away from half filling, from the equations of Lieb and Wu (1968).

Below, $t = 1$ and $u = |U| / 4$. Each integral equation has an even solution on an interval around zero, and is solved
on Gauss-Legendre nodes. The end of the interval is then found from the density.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rdmcvx.errors import InputError

# The kernels have poles at a distance of about u from the interval. Panels of that width resolve them with this many
# nodes each, to about 1e-12. So the work grows as 1 / u^2 or faster, and too weak a coupling is refused.
_NODES_PER_PANEL = 10
_WEAKEST_COUPLING = 0.1
# The spin rapidities beyond 1 + this times u have a weight of exp(-pi / 2 times this), which is below rounding.
_RAPIDITY_TAIL = 24
_ROOT_ERROR = 1e-13


class _Solution(NamedTuple):
    density: float
    energy: float


def doped_chain_energy(U: float, density: float) -> float:
    """For a density from 0 to 1."""
    if U == 0 or density == 0:
        return -4 / math.pi * math.sin(math.pi * density / 2)
    if abs(U) < _WEAKEST_COUPLING:
        raise InputError(
            f"away from half filling, the Bethe equations need U / t to be 0 or at least {_WEAKEST_COUPLING}"
        )
    u = abs(U) / 4
    if U > 0:
        return _at_density(partial(_repulsive, u), density, widest=math.pi)
    # Exchanging particles and holes of the up spins gives the half-filled repulsive chain, with the same down spins.
    return U * density / 2 + _at_density(partial(_magnetised, u), density / 2, widest=1 + _RAPIDITY_TAIL * u)


def _at_density(solve: Callable[[float], _Solution], density: float, widest: float) -> float:
    from scipy.optimize import brentq

    full = solve(widest)
    if full.density <= density:
        return full.energy
    return solve(brentq(lambda end: solve(end).density - density, 0, widest, xtol=_ROOT_ERROR)).energy


def _repulsive(u: float, fermi_momentum: float) -> _Solution:
    r"""Without a field the spins can be integrated out, which leaves the density of momenta:

    $$\rho(k) = \frac{1}{2 \pi} + \cos k \int_{-Q}^{Q} R(\sin k - \sin k') \rho(k') \, dk', \qquad
    R(x) = \frac{1}{\pi} \int_0^\infty \frac{\cos \omega x}{1 + e^{2 u \omega}} \, d\omega.$$
    """
    from scipy.special import digamma

    def kernel(x: np.ndarray) -> np.ndarray:
        return (digamma(1 + 0.25j * x / u) - digamma(0.5 + 0.25j * x / u)).real / (4 * math.pi * u)

    k, weights = _nodes(fermi_momentum, min(2 * u, 1))
    matrix = np.cos(k)[:, None] * _on_even_function(kernel, np.sin(k)) * weights
    rho = np.linalg.solve(np.eye(len(k)) - matrix, np.full(len(k), 0.5 / math.pi))
    return _Solution(float(2 * weights @ rho), float(-4 * weights @ (np.cos(k) * rho)))


def _magnetised(u: float, fermi_rapidity: float) -> _Solution:
    r"""At half filling the momenta can be integrated out. The density is that of the down spins, $\int \sigma$:

    $$\sigma(x) = \frac{1}{\pi} \mathrm{Re} \frac{1}{\sqrt{1 - (x - i u)^2}}
    - \frac{2 u}{\pi} \int_{-B}^{B} \frac{\sigma(x') \, dx'}{4 u^2 + (x - x')^2}, \qquad
    e = -4 \int_{-B}^{B} \left( \mathrm{Re} \sqrt{1 - (x - i u)^2} - u \right) \sigma(x) \, dx.$$
    """
    x, weights = _nodes(fermi_rapidity, u)
    root = np.sqrt(1 - (x - 1j * u) ** 2)
    matrix = _on_even_function(lambda difference: 2 * u / math.pi / (4 * u**2 + difference**2), x) * weights
    sigma = np.linalg.solve(np.eye(len(x)) + matrix, (1 / root).real / math.pi)
    return _Solution(float(2 * weights @ sigma), float(-8 * weights @ ((root.real - u) * sigma)))


def _nodes(end: float, panel_width: float) -> tuple[np.ndarray, np.ndarray]:
    """Those of the interval from 0 to `end`, with their weights."""
    panels = max(1, math.ceil(end / panel_width))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
    width = end / panels
    return (width * (np.arange(panels)[:, None] + (nodes + 1) / 2)).ravel(), np.tile(weights * width / 2, panels)


def _on_even_function(kernel: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """A kernel of differences, acting on an even function that is given on one half of its interval."""
    return kernel(x[:, None] - x) + kernel(x[:, None] + x)
