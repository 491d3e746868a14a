"""The exact energy of the half-filled Hubbard ring (E. H. Lieb and F. Y. Wu, 1968)."""

from __future__ import annotations

import numpy as np

from rdmcvx.errors import InputError, finite_number, whole_number


def lieb_wu_energy(sites: int | None, U: float, t: float = 1) -> float:
    """The ground-state energy of a periodic ring with an even number of sites, or per site if `sites` is None."""
    U, t = finite_number("U", U), abs(finite_number("t", t))
    if sites is not None and whole_number("sites", sites, least=4) % 2:
        raise InputError(f"the Lieb-Wu energy needs an even number of sites, not {sites}")
    if U < 0 or t == 0:
        # Exchanging particles and holes of one spin reverses the sign of U.
        return min(U, 0) * (sites or 1) / 2 + (lieb_wu_energy(sites, -U, t) if t else 0)
    if sites is None:
        return t * _infinite(U / t)
    if U == 0:
        return float(2 * t * np.sort(-2 * np.cos(2 * np.pi * np.arange(sites) / sites))[: sites // 2].sum())
    return t * _finite(int(sites), U / t / 4)


def _infinite(U: float) -> float:
    from scipy.special import expit, j0, j1

    # Gauss-Legendre on each period of the Bessel functions. The integrand falls as 1 / w^2 even for U = 0.
    nodes, weights = np.polynomial.legendre.leggauss(32)
    width = min(np.pi, 8 / U) if U else np.pi
    w = width * (np.arange(20_000)[:, None] + (nodes + 1) / 2)
    return float(-2 * width * (weights * j0(w) * j1(w) * expit(-w * U / 2) / w).sum())


def _finite(sites: int, u: float) -> float:
    """Newton's method on the Bethe equations for the momenta k and rapidities x, followed from large u down to `u`."""
    charges = np.arange(sites) - (sites - 1) / 2 + (sites % 4 == 0) / 2
    spins = np.arange(sites // 2) - (sites // 2 - 1) / 2
    start = max(u, 50.0)
    k, x = 2 * np.pi * charges / sites, start * np.tan(np.pi * spins / sites)
    steps = np.geomspace(start, u, 2 + int(12 * np.log(start / u)))
    for previous, now in zip(steps, steps[1:], strict=False):
        x = x * (now + 1) / (previous + 1)
        for _ in range(100):
            mixed, own = (np.sin(k)[:, None] - x) / now, (x[:, None] - x) / (2 * now)
            first = sites * k + 2 * np.arctan(mixed).sum(axis=1) - 2 * np.pi * charges
            second = -2 * np.arctan(mixed).sum(axis=0) - 2 * np.arctan(own).sum(axis=1) - 2 * np.pi * spins
            if abs(residual := np.concatenate([first, second])).max() < 1e-11 * sites * max(1, 1e-3 / now):
                break
            a, b = 2 / now / (1 + mixed**2), 1 / now / (1 + own**2)
            jacobian = np.block(
                [
                    [np.diag(sites + np.cos(k) * a.sum(axis=1)), -a],
                    [-a.T * np.cos(k), np.diag(a.sum(axis=0) - b.sum(axis=1)) + b],
                ]
            )
            step = np.linalg.solve(jacobian, -residual)
            step /= max(1.0, abs(step).max() / now)
            k, x = k + step[:sites], x + step[sites:]
        else:
            raise InputError(f"the Bethe equations do not converge for U / t as small as {4 * u:g}")
    return float(-2 * np.cos(k).sum())
