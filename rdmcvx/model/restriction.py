"""What it means for a model that its conditions make some modes empty or full together, as seniority zero does.

The partners are read from the annihilators, so a user's own are treated like those of the catalogue.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdmcvx.algebra import Condition, Stationary, constraint_of
from rdmcvx.compiler.occupations import fixed_sums, partner_modes
from rdmcvx.errors import InputError
from rdmcvx.symmetry import is_diagonal
from rdmcvx.systems import SpatialNumbers, System, data_of


def pairing_note(conditions: Sequence[Condition], system: System, spin: float | str, spatial: SpatialNumbers) -> str:
    """The statement that the bound covers only paired states, or nothing if the conditions pair no modes.

    Raises:
        InputError: If no paired state has the model's quantum numbers, or a condition need not hold for the lowest.
    """
    space = data_of(system).space
    partners = _partners(conditions, system)
    if not len(partners):
        return ""
    are_all_paired = partners.size == space.modes
    is_seniority_zero = are_all_paired and all(p // space.spins == q // space.spins for p, q in partners)
    restriction = "seniority zero" if is_seniority_zero else "pairing modes"
    if are_all_paired and system.electrons % 2:
        raise InputError(f"{restriction} needs an even number of electrons, not {system.electrons:g}")
    if any(isinstance(condition, Stationary) for condition in conditions):
        raise InputError(
            f"stationarity cannot be combined with {restriction}: it holds for eigenstates of the Hamiltonian, "
            "and the lowest paired state need not be one"
        )
    if not is_seniority_zero:
        return (
            "the bound is for the states in which the paired modes are equally occupied, and not for the ground state"
        )
    _check_closed_shells(system, spin, spatial)
    return "the bound is for the seniority-zero (DOCI) energy in these orbitals, and not for the ground state"


def pairs_all_modes(conditions: Sequence[Condition], system: System) -> bool:
    return _partners(conditions, system).size == data_of(system).space.modes


def _partners(conditions: Sequence[Condition], system: System) -> np.ndarray:
    return partner_modes(fixed_sums([constraint_of(condition) for condition in conditions], data_of(system).space))


def _check_closed_shells(system: System, spin: float | str, spatial: SpatialNumbers) -> None:
    """Doubly occupied orbitals have no spin, and are even under every operation that only changes their signs."""
    if spin not in (0, "free"):
        raise InputError(f"seniority zero gives a singlet, but the spin is {spin:g}")
    if spin == "free" and system.sz:
        raise InputError(f"seniority zero gives a singlet, but Sz is {system.sz:g}")
    if any(parity.counts[0] % 2 and is_diagonal(parity.operation) for parity in spatial.parities):
        raise InputError(
            f"seniority zero gives a totally symmetric state, but the model asks for {spatial.description}"
        )
