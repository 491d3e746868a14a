r"""Density matrices by spin, for the member of a multiplet that PySCF asked for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import DOWN, UP
from rdmcvx.model import SavedResult
from rdmcvx.pyscf.active_system import pyscf_sz


class SpinDensities(NamedTuple):
    """The 1-RDMs (up, down) and the 2-RDMs (up-up, up-down, down-down), stacked, in PySCF's convention."""

    rdm1s: np.ndarray
    rdm2s: np.ndarray

    def rdm1(self) -> np.ndarray:
        return self.rdm1s.sum(axis=0)

    def rdm2(self) -> np.ndarray:
        up_up, up_down, down_down = self.rdm2s
        return up_up + up_down + _particles_exchanged(up_down) + down_down


def spin_densities(result: SavedResult) -> SpinDensities:
    """Those of a result, at PySCF's Sz. An average over the multiplet stays what it is."""
    rdm1 = result.rdm1(spin_orbital=True)
    rdm2 = result.rdm2(spin_orbital=True)
    own = SpinDensities(
        np.array([rdm1[s::2, s::2] for s in (UP, DOWN)]),
        np.array([rdm2[s::2, s::2, t::2, t::2] for s, t in ((UP, UP), (UP, DOWN), (DOWN, DOWN))]),
    )
    sz = pyscf_sz(result.system)
    return own if sz is None else _of_other_member(own, float(result.system.spin), sz)


def _of_other_member(highest: SpinDensities, spin: float, sz: float) -> SpinDensities:
    r"""The density matrices at $S_z = M$, from those at $S_z = S$.

    By the Wigner-Eckart theorem, the parts of rank 0, 1 and 2 in the spin scale by 1, by $M / S$, and by
    $(3 M^2 - S (S + 1)) / (S (2 S - 1))$. The part of rank 0 in $\sigma_z \sigma_z$ is $\sigma \cdot \sigma / 3$, and
    Dirac's identity gives that from the spin-summed 2-RDM, as $-2 \Gamma_{psrq} - \Gamma_{pqrs}$.
    """
    vector_share = sz / spin
    tensor_share = (3 * sz**2 - spin * (spin + 1)) / (spin * (2 * spin - 1)) if spin >= 1 else 0.0
    spin_density = vector_share * (highest.rdm1s[UP] - highest.rdm1s[DOWN])
    rdm1s = np.array([highest.rdm1() + spin_density, highest.rdm1() - spin_density]) / 2

    up_up, up_down, down_down = highest.rdm2s
    down_up = _particles_exchanged(up_down)
    total = highest.rdm2()
    first_z = vector_share * (up_up + up_down - down_up - down_down)
    second_z = _particles_exchanged(first_z)
    scalar = -(2 * total.transpose(0, 3, 2, 1) + total) / 3
    both_z = scalar + tensor_share * (up_up - up_down - down_up + down_down - scalar)
    rdm2s = [total + s * first_z + t * second_z + s * t * both_z for s, t in ((1, 1), (1, -1), (-1, -1))]
    return SpinDensities(rdm1s, np.array(rdm2s) / 4)


def _particles_exchanged(rdm2: np.ndarray) -> np.ndarray:
    return rdm2.transpose(2, 3, 0, 1)
