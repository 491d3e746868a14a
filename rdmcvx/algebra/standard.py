"""Operators that many models need."""

from __future__ import annotations

import scipy.sparse as sp
from numpy.typing import ArrayLike

from rdmcvx.algebra.indices import DOWN, UP, indices, orbital_indices, spin_indices
from rdmcvx.algebra.operators import Operator, Tensor, annihilate, create, number, sum_over

_p, _q = indices("p q")
_i, _j, _k, _l = orbital_indices("i j k l")
_s, _t = spin_indices("s t")

PARTICLE_NUMBER = sum_over(_p, number(_p))
r"""$N = \sum_p a^\dagger_p a_p$."""
SPIN_Z = sum_over(_i, number(_i, UP) - number(_i, DOWN)) / 2
r"""$S_z = \frac12 \sum_i (n_{i\uparrow} - n_{i\downarrow})$."""
SPIN_RAISING = sum_over(_i, create(_i, UP) * annihilate(_i, DOWN))
r"""$S_+ = \sum_i a^\dagger_{i\uparrow} a_{i\downarrow}$. Its `dagger()` is $S_-$."""
SPIN_SQUARED = SPIN_RAISING.dagger() * SPIN_RAISING + SPIN_Z * (SPIN_Z + 1)
r"""$S^2 = S_- S_+ + S_z (S_z + 1)$, with the eigenvalues $S (S + 1)$."""


def one_body(matrix: ArrayLike | sp.sparray, name: str = "h") -> Operator:
    r"""Make the spin-free operator $\sum_{ijs} h_{ij} a^\dagger_{is} a_{js}$.

    Args:
        matrix: $h$, dense or sparse, with the shape (orbitals, orbitals).
        name: What printed formulas and messages call it.

    Returns:
        The operator.

    Raises:
        InputError: If `matrix` is not a matrix of finite numbers.

    Example:
        >>> import rdmcvx as rc
        >>> rc.one_body([[0, -1], [-1, 0]], name="t")
        sum(i,j,s) t[i,j] a+(i,s) a(j,s)
    """
    return sum_over([_i, _j, _s], Tensor(matrix, name)[_i, _j] * create(_i, _s) * annihilate(_j, _s))


def two_body(integrals: ArrayLike, name: str = "v") -> Operator:
    r"""Make the spin-free operator $\frac12 \sum_{ijklst} (ij|kl) a^\dagger_{is} a^\dagger_{kt} a_{lt} a_{js}$.

    Args:
        integrals: `integrals[i, j, k, l]` is $(ij|kl)$ over spatial orbitals, in chemists' notation.
        name: What printed formulas and messages call it.

    Returns:
        The operator.

    Raises:
        InputError: If `integrals` is not an array of finite numbers with four axes.

    Example:
        Two electrons in one orbital repel each other by $(00|00)$:

        >>> import rdmcvx as rc
        >>> atom = rc.System(rc.two_body([[[[4.0]]]]), orbitals=1, electrons=2)
        >>> print(round(rc.ground_state(atom).energy, 8))
        4.0
    """
    ladders = create(_i, _s) * create(_k, _t) * annihilate(_l, _t) * annihilate(_j, _s)
    return sum_over([_i, _j, _k, _l, _s, _t], Tensor(integrals, name)[_i, _j, _k, _l] * ladders) / 2


def mode_one_body(matrix: ArrayLike | sp.sparray, name: str = "h") -> Operator:
    """sum h[p, q] a+_p a_q over spin orbitals."""
    return sum_over([_p, _q], Tensor(matrix, name)[_p, _q] * create(_p) * annihilate(_q))
