"""The system that PySCF's arguments describe, and the spin that they ask for."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from rdmcvx.algebra import DOWN, UP
from rdmcvx.errors import InputError, finite_number
from rdmcvx.symmetry import from_irreps
from rdmcvx.systems import FORBIDDEN_INTEGRAL_NOISE, Integrals, System, data_of, in_d2h, integral_system, system_from

# PySCF's `nelec`: a number of electrons, or the numbers up and down.
Electrons: TypeAlias = int | Sequence[int]

# PySCF hands back only the result, even one from a file, so the system's name records an Sz that is not the model's.
_NAME = "active space"
_NAME_IF_SWAPPED = "active space, spins exchanged"
_NAME_WITH_SZ = "active space, Sz = "

# Integrals that the labels forbid do not change the energy of a state of one irrep, and PySCF's own solver drops them.
# A solvent's cavity or an integration grid leaves some. Beyond this size the labels belong to other orbitals.
_LARGEST_FORBIDDEN_INTEGRAL = 1e-3
# People write S (S + 1) with a few decimals.
_SPIN_ROUNDING = 1e-3


class SpinState(NamedTuple):
    """The numbers of electrons `up` and `down`, and the `total` spin, which is None for unrestricted integrals."""

    up: int
    down: int
    total: float | None

    @property
    def sz(self) -> float:
        return (self.up - self.down) / 2


class Labelled(NamedTuple):
    """Integrals that obey PySCF's `labels` of the orbitals, which are None if none were given or none fit."""

    integrals: Integrals
    labels: np.ndarray | None = None


def spin_state(nelec: Electrons, twice_sz: int | None, spin_squared: float | None, restricted: bool) -> SpinState:
    """What PySCF asks of the spin.

    Args:
        nelec: The number of electrons, or the numbers up and down.
        twice_sz: The solver's `spin`, which overrides the split in `nelec` if it is set.
        spin_squared: The `ss` of `fix_spin_`. Without it, the total spin is |Sz|.
        restricted: Whether both spins have the same integrals.
    """
    counts = np.atleast_1d(nelec)
    total = int(counts.sum())
    if twice_sz is None:
        twice_sz = int(counts[UP] - counts[DOWN]) if np.ndim(nelec) else total % 2
    if (total + twice_sz) % 2 or abs(twice_sz) > total:
        raise InputError(f"spin {twice_sz}, the excess of spin-up electrons, is impossible for {total} electrons")
    state = SpinState((total + twice_sz) // 2, (total - twice_sz) // 2, abs(twice_sz) / 2 if restricted else None)
    if spin_squared is None:
        return state
    if not restricted:
        raise InputError("fix_spin_ needs the same orbitals for both spins, and these integrals are unrestricted")
    return state._replace(total=_total_spin(spin_squared, state.sz))


def labelled(integrals: Integrals, candidates: Iterable[object], electrons: int, for_one_irrep: bool) -> Labelled:
    """The integrals under the first of the `candidates` for `orbsym` that they obey.

    PySCF labels a solver's orbitals only once, so the labels may be those of an earlier calculation.
    """
    for candidate in candidates:
        if candidate is None or np.shape(candidate) != (integrals.orbitals,):  # type: ignore[call-overload]
            continue
        labels = np.asarray(candidate)
        if labels.dtype.kind not in "iuf" or labels.min() < 0:
            continue
        labels = labels.astype(int)
        cleaned, forbidden = integrals.conserving_irreps(in_d2h(labels))
        if for_one_irrep and forbidden <= _LARGEST_FORBIDDEN_INTEGRAL:
            return Labelled(replace(cleaned, neglected=integrals.neglected), labels)
        if forbidden <= FORBIDDEN_INTEGRAL_NOISE and integrals.can_afford(cleaned, electrons):
            return Labelled(cleaned, labels)
    return Labelled(integrals)


def active_system(hamiltonian: Labelled, spin: SpinState) -> System:
    """The active space's system. With restricted integrals, a model of it has Sz = S whatever PySCF's Sz is."""
    integrals, labels = hamiltonian
    symmetries = [] if labels is None or len(labels) == 1 else [from_irreps(in_d2h(labels))]
    system = integral_system(integrals, spin.up + spin.down, spin.up - spin.down, spin.total, symmetries, _name(spin))
    return system_from(replace(data_of(system), spin_is_default=False))  # PySCF chose the spin


def pyscf_sz(system: System) -> float | None:
    """The Sz that PySCF asked for, if it is not that of the system's own model."""
    if system.name == _NAME_IF_SWAPPED:
        return -float(system.spin)
    if system.name.startswith(_NAME_WITH_SZ):
        return float(system.name.removeprefix(_NAME_WITH_SZ))
    return None


def _name(spin: SpinState) -> str:
    if spin.total is None or spin.sz == spin.total:
        return _NAME
    return _NAME_IF_SWAPPED if spin.sz == -spin.total else f"{_NAME_WITH_SZ}{spin.sz:g}"


def _total_spin(spin_squared: float, sz: float) -> float:
    square = finite_number("the ss of fix_spin_", spin_squared)
    steps = round(math.sqrt(max(square, 0) + 0.25) - 0.5 - abs(sz))
    total = abs(sz) + steps
    if steps < 0 or abs(total * (total + 1) - square) > _SPIN_ROUNDING:
        allowed = ", ".join(f"{(abs(sz) + step) * (abs(sz) + step + 1):g}" for step in range(3))
        raise InputError(f"the ss of fix_spin_ is S (S + 1), which for Sz = {sz:g} is {allowed}, ..., not {square:g}")
    return total
