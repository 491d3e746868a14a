"""PySCF is optional and slow to import, so it is reached only through this module, on first use."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.errors import require

if TYPE_CHECKING:
    from pyscf.gto import Mole


def pyscf_module(name: str) -> ModuleType:
    """The module `pyscf.<name>`."""
    return require(f"pyscf.{name}", "pyscf", "a molecule or an atom")


def overlap_matrix(mol: Mole) -> np.ndarray:
    """The overlap of the atomic orbitals."""
    return mol.intor_symmetric("int1e_ovlp")


def rotation_integrals(mol: Mole) -> np.ndarray:
    """i Lx, i Ly and i Lz about the molecule's common origin, of shape (3, atomic orbitals, atomic orbitals)."""
    return mol.intor("int1e_cg_irxp")
