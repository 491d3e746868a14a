"""Seniority zero: every orbital is empty or doubly occupied, as in doubly occupied configuration interaction (DOCI).

This restricts the state, so it is not a necessary condition. `model/restriction.py` says what that means for a model.
"""

from __future__ import annotations

from functools import cache

from rdmcvx.algebra import DOWN, UP, Annihilates, Condition, number
from rdmcvx.errors import InputError
from rdmcvx.systems import System


def seniority_zero(system: System) -> tuple[Condition, ...]:
    r"""$(n_{i\uparrow} - n_{i\downarrow}) |\Psi\rangle = 0$ for every orbital $i$."""
    if system.spinless:
        raise InputError("seniority zero pairs the two spins of each orbital, but the system is spinless")
    return _for_orbitals(system.orbitals)


@cache
def _for_orbitals(count: int) -> tuple[Condition, ...]:
    """Systems of one size get the same objects, so that they can share their compiled constraints."""
    return tuple(Annihilates(number(i, UP) - number(i, DOWN), name="seniority-zero") for i in range(count))
