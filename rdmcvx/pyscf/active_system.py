"""The system that PySCF's arguments describe, and how its spins relate to PySCF's.

A model of total spin S has Sz = S. If PySCF asks for more electrons down than up, the spins therefore swap roles.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.algebra import DOWN, UP
from rdmcvx.errors import InputError
from rdmcvx.systems import System, data_of, from_integrals, system_from

# PySCF's `nelec`: a number of electrons, or the numbers up and down.
Electrons: TypeAlias = int | Sequence[int]

# PySCF hands back only the result, even one from a file, so the system's name is what records the swap.
_NAME = "active space"
_NAME_IF_SWAPPED = "active space, spins exchanged"


def electrons_by_spin(nelec: Electrons, twice_sz: int | None) -> tuple[int, int]:
    """The numbers up and down. `twice_sz` is the solver's `spin`, which overrides the split in `nelec` if it is set."""
    counts = np.atleast_1d(nelec)
    total = int(counts.sum())
    if twice_sz is None:
        twice_sz = int(counts[UP] - counts[DOWN]) if np.ndim(nelec) else total % 2
    if (total + twice_sz) % 2:
        raise InputError(f"spin {twice_sz}, the excess of spin-up electrons, is impossible for {total} electrons")
    return (total + twice_sz) // 2, (total - twice_sz) // 2


def active_system(
    h1: ArrayLike, eri: ArrayLike, electrons: tuple[int, int], constant: float, orbsym: Sequence[int] | None
) -> System:
    """The active space's system, reduced by `orbsym` if the integrals still obey those labels."""
    has_labels = orbsym is not None and np.size(orbsym) > 1
    try:
        system = from_integrals(h1, eri, electrons, constant=constant, orbsym=orbsym if has_labels else None)
    except InputError:
        # Orbital rotations may have outdated the labels. Any other fault is raised again.
        system = from_integrals(h1, eri, electrons, constant=constant)
    up, down = electrons
    swapped = down > up and system.sz is None  # unrestricted integrals keep PySCF's own Sz
    name = _NAME_IF_SWAPPED if swapped else _NAME
    return system_from(replace(data_of(system), name=name, spin_is_default=False))  # PySCF chose the spin


def pyscf_spins(system: System) -> tuple[int, int]:
    """The system's spins that are up and down for PySCF."""
    return (DOWN, UP) if system.name == _NAME_IF_SWAPPED else (UP, DOWN)
