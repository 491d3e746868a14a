"""Operators that many models need."""

from __future__ import annotations

from typing import Any

import numpy as np

from rdmcvx.algebra.indices import DOWN, UP, indices, orbital_indices, spin_indices
from rdmcvx.algebra.operators import Operator, Tensor, annihilate, create, number, sum_over

_p, _q = indices("p q")
_i, _j, _k, _l = orbital_indices("i j k l")
_s, _t = spin_indices("s t")

PARTICLE_NUMBER = sum_over(_p, number(_p))
SPIN_Z = sum_over(_i, number(_i, UP) - number(_i, DOWN)) / 2
SPIN_RAISING = sum_over(_i, create(_i, UP) * annihilate(_i, DOWN))
SPIN_SQUARED = SPIN_RAISING.dagger() * SPIN_RAISING + SPIN_Z * (SPIN_Z + 1)


def one_body(matrix: Any, name: str = "h") -> Operator:
    """sum h[i, j] a+_is a_js over spatial orbitals i, j and spins s."""
    return sum_over([_i, _j, _s], Tensor(matrix, name)[_i, _j] * create(_i, _s) * annihilate(_j, _s))


def two_body(integrals: np.ndarray, name: str = "v") -> Operator:
    """1/2 sum (ij|kl) a+_is a+_kt a_lt a_js, with integrals[i, j, k, l] = (ij|kl) in chemists' notation."""
    ladders = create(_i, _s) * create(_k, _t) * annihilate(_l, _t) * annihilate(_j, _s)
    return sum_over([_i, _j, _k, _l, _s, _t], Tensor(integrals, name)[_i, _j, _k, _l] * ladders) / 2


def mode_one_body(matrix: Any, name: str = "h") -> Operator:
    """sum h[p, q] a+_p a_q over spin orbitals."""
    return sum_over([_p, _q], Tensor(matrix, name)[_p, _q] * create(_p) * annihilate(_q))
