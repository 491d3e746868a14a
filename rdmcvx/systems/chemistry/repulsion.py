"""The sources of two-electron integrals over atomic orbitals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from rdmcvx.systems.chemistry.pyscf_access import pyscf_module

if TYPE_CHECKING:
    from pyscf.df import DF
    from pyscf.gto import Mole
    from pyscf.scf.hf import SCF

# Up to this many basis functions their integrals, 0.2 GB, are held in memory. Beyond it PySCF works through a file.
_MOST_FUNCTIONS_IN_MEMORY = 120


class Repulsion(Protocol):
    def coulomb_and_exchange(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """J and K of a symmetric density matrix over the atomic orbitals."""

    def transformed(self, orbitals: np.ndarray) -> np.ndarray:
        """(ij|kl) as a square matrix, over all pairs or over those with i >= j."""


@dataclass(frozen=True)
class ExactRepulsion:
    """The integrals of a molecule's basis."""

    mol: Mole

    def coulomb_and_exchange(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return pyscf_module("scf").hf.get_jk(self.mol, density)

    def transformed(self, orbitals: np.ndarray) -> np.ndarray:
        source = self.mol.intor("int2e", aosym="s8") if self.mol.nao <= _MOST_FUNCTIONS_IN_MEMORY else self.mol
        return np.asarray(pyscf_module("ao2mo").full(source, orbitals))


@dataclass(frozen=True)
class StoredRepulsion:
    """An array of integrals, full or packed, such as a mean field's `_eri`."""

    eri: np.ndarray

    def coulomb_and_exchange(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return pyscf_module("scf").hf.dot_eri_dm(self.eri, density, hermi=1)

    def transformed(self, orbitals: np.ndarray) -> np.ndarray:
        eri = np.asarray(pyscf_module("ao2mo").full(self.eri, orbitals))
        return eri.reshape(len(eri) ** 2, -1) if eri.ndim == 4 else eri


@dataclass(frozen=True)
class FittedRepulsion:
    """Density fitting, of a molecule or of a cell at the Gamma point. A cell's exchange has no Madelung term here."""

    fitting: DF

    def coulomb_and_exchange(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coulomb, exchange = self.fitting.get_jk(density, hermi=1)
        return coulomb.reshape(density.shape), exchange.reshape(density.shape)

    def transformed(self, orbitals: np.ndarray) -> np.ndarray:
        return np.asarray(self.fitting.ao2mo(orbitals))


@dataclass(frozen=True)
class CustomRepulsion:
    """The integrals behind a `get_jk` that the user wrote: (ij|kl) is the Coulomb matrix of the pair density kl."""

    field: SCF

    def coulomb_and_exchange(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.field.get_jk(self.field.mol, density)

    def transformed(self, orbitals: np.ndarray) -> np.ndarray:
        lower = np.tril_indices(orbitals.shape[1])
        rows = []
        for first, second in zip(*lower, strict=True):
            product = np.outer(orbitals[:, first], orbitals[:, second])
            coulomb, _ = self.coulomb_and_exchange((product + product.T) / 2)
            rows.append((orbitals.T @ coulomb @ orbitals)[lower])
        return np.array(rows)
