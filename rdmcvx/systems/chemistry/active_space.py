"""Which orbitals stay doubly occupied, and which are correlated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rdmcvx.errors import InputError, whole_number
from rdmcvx.systems.arrays import require_hamiltonian_memory

if TYPE_CHECKING:
    from pyscf.gto import Mole

# The order of D2h. Symmetry leaves at least the inverse of this as the share of integrals that are not zero.
_LARGEST_POINT_GROUP = 8


class ActiveSpace(NamedTuple):
    """The numbers of the core orbitals and of the active ones, and how many electrons are active."""

    core: list[int]
    active: list[int]
    electrons: int


def choose_active_space(
    mol: Mole,
    available: int,
    frozen_core: int | None,
    active_orbitals: int | Sequence[int] | None,
    active_electrons: int | None,
) -> ActiveSpace:
    """The active space among `available` orbitals in order of occupation. The other arguments are `molecule`'s."""
    frozen = _core_size(mol.nelectron, frozen_core, active_electrons)
    if isinstance(active_orbitals, list | tuple | range | np.ndarray):
        return _from_list(mol, available, frozen, active_orbitals)
    return _from_count(mol.nelectron, available, frozen or 0, active_orbitals)


def _core_size(electrons: int, frozen_core: int | None, active_electrons: int | None) -> int | None:
    """The number of core orbitals, if either argument gives it."""
    frozen = None if frozen_core is None else whole_number("frozen_core", frozen_core)
    if active_electrons is None:
        return frozen
    implied, unpaired = divmod(electrons - whole_number("active_electrons", active_electrons), 2)
    if unpaired or implied < 0:
        raise InputError(f"{active_electrons} active electrons out of {electrons} do not leave pairs for the core")
    if frozen not in (None, implied):
        raise InputError(f"{active_electrons} active electrons need frozen_core = {implied}, not {frozen}")
    return implied


def _from_list(mol: Mole, available: int, frozen: int | None, listed: Sequence[int] | np.ndarray) -> ActiveSpace:
    """The core is the first of the other orbitals: by default, those that the mean field fills with pairs."""
    active = [whole_number("an active orbital", orbital) for orbital in listed]
    if len(set(active)) < len(active) or max(active, default=0) >= available:
        raise InputError(f"active_orbitals must list different orbitals from 0 to {available - 1}")
    others = [orbital for orbital in range(available) if orbital not in active]
    if frozen is None:
        pairs = min(mol.nelec)
        frozen = len([orbital for orbital in others if orbital < pairs])
    _check_sizes(mol.nelectron, available, frozen, len(active))
    return ActiveSpace(others[:frozen], active, mol.nelectron - 2 * frozen)


def _from_count(electrons: int, available: int, frozen: int, count: object) -> ActiveSpace:
    """The active orbitals follow the core. By default they are all the rest."""
    size = available - frozen if count is None else whole_number("active_orbitals", count, least=1)
    _check_sizes(electrons, available, frozen, size)
    return ActiveSpace(list(range(frozen)), list(range(frozen, frozen + size)), electrons - 2 * frozen)


def _check_sizes(electrons: int, available: int, frozen: int, active: int) -> None:
    if 2 * frozen > electrons:
        raise InputError(f"a frozen core of {frozen} orbitals needs {2 * frozen} electrons, and there are {electrons}")
    if active < 1 or frozen + active > available:
        raise InputError(f"{available} orbitals do not give {frozen} frozen and {max(active, 1)} active ones")
    if electrons - 2 * frozen > 2 * active:
        raise InputError(
            f"{electrons - 2 * frozen} electrons do not fit in {active} active orbitals: "
            "set active_electrons or frozen_core"
        )
    require_hamiltonian_memory(active, active**4 // _LARGEST_POINT_GROUP)
