"""Seniority zero: every orbital is empty or doubly occupied, as in doubly occupied configuration interaction (DOCI).

This restricts the state, so it is not a necessary condition. `model/restriction.py` says what that means for a model.
"""

from __future__ import annotations

from rdmcvx.algebra import DOWN, UP, Annihilates, Condition, number, orbital_indices
from rdmcvx.conditions.kinds import NEEDS_LOCAL
from rdmcvx.errors import InputError
from rdmcvx.systems import System, data_of

(i,) = orbital_indices("i")
SENIORITY_ZERO = Annihilates(number(i, UP) - number(i, DOWN), name="seniority-zero")


def seniority_zero(system: System) -> Condition:
    r"""$(n_{i\uparrow} - n_{i\downarrow}) |\Psi\rangle = 0$ for every orbital $i$."""
    data_of(system).require_finite("the condition seniority-zero", NEEDS_LOCAL)
    if system.spinless:
        raise InputError("seniority zero pairs the two spins of each orbital, but the system is spinless")
    return SENIORITY_ZERO
