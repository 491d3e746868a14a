"""What a builder knows beyond the Hamiltonian. A system keeps one of these, or `Integrals`, as its `_origin`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from rdmcvx.systems.integrals import Integrals


@dataclass(frozen=True, eq=False)
class Lattice:
    """sum hopping[i, j] a+_is a_js + sum U[i] n_i,up n_i,down + 1/2 sum V[i, j] n_i n_j.

    Sites are in C order. A graph has no `shape` or `boundary`. A side shorter than 3 has no bond across its boundary.
    """

    hopping: np.ndarray
    U: np.ndarray
    V: np.ndarray
    shape: tuple[int, ...] | None = None
    boundary: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Pairing:
    """The arguments of `pairing`."""

    levels: np.ndarray
    g: float
    amplitudes: np.ndarray


@dataclass(frozen=True, eq=False)
class Molecule:
    """A PySCF `mol`, with the system's `orbitals` and the doubly occupied `core` as columns over its atomic orbitals.

    `charges` are the nuclear charges in the Hamiltonian. For an isoelectronic ion they differ from those of `mol`.
    """

    mol: Any
    orbitals: np.ndarray
    core: np.ndarray
    charges: np.ndarray

    def populations(self) -> Populations:
        overlap, every = self.mol.intor_symmetric("int1e_ovlp"), np.hstack([self.core, self.orbitals])
        atoms = [slice(*bounds) for bounds in self.mol.aoslice_by_atom()[:, 2:]]
        shares, frozen = np.array([every[at].T @ (overlap @ every)[at] for at in atoms]), self.core.shape[1]
        in_core = 2 * np.einsum("aii->a", shares[:, :frozen, :frozen])
        return Populations(self.charges - in_core, shares[:, frozen:, frozen:])


@dataclass(frozen=True, eq=False)
class Populations:
    """Atom a has the Mulliken charge cores[a] - sum shares[a, i, j] rdm1[i, j]. A saved molecule keeps only this."""

    cores: np.ndarray
    shares: np.ndarray

    def populations(self) -> Populations:
        return self


Origin: TypeAlias = Lattice | Pairing | Molecule | Populations | Integrals | None
