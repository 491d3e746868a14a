"""The diagonal (r, 2) conditions (thesis, "Diagonal constraints")."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from rdmcvx.algebra import Condition, Operator, expect, indices, number
from rdmcvx.errors import whole_number


class SignPattern(NamedTuple):
    r"""The count $B = \sum_m \mathrm{signs}_m n_m$ over some modes does not lie between $k$ and $k + 1$."""

    signs: list[int]
    k: int


def between_integers(count: Operator, k: int) -> Condition:
    r"""$\langle (B - k)(B - k - 1) \rangle \ge 0$, which holds if the count $B$ has integer eigenvalues."""
    return expect((count - k) * (count - k - 1)) >= 0


def sign_patterns(order: int) -> Iterator[SignPattern]:
    """The patterns on `order` modes whose conditions do not follow from those on fewer modes."""
    # -B gives the same conditions as B, so at most half of the signs need to be negative.
    for negative in range(order // 2 + 1):
        signs = [1] * (order - negative) + [-1] * negative
        lowest = -negative
        highest = order - negative
        # At either end of the spectrum, the condition is a sum of those on pairs of modes.
        margin = 0 if order == 2 else 1
        for k in range(lowest + margin, highest - margin):
            yield SignPattern(signs, k)


def diagonal(order: int = 3) -> list[Condition]:
    """The conditions on the occupations of 2 to `order` spin orbitals of the system's basis.

    Order 2 gives the diagonals of P, Q and G, and order 3 those of T1 and T2.
    """
    conditions = []
    for size in range(2, whole_number("order", order, least=2) + 1):
        modes = indices(" ".join(f"p{n}" for n in range(1, size + 1)))
        for signs, k in sign_patterns(size):
            count = sum((sign * number(mode) for sign, mode in zip(signs, modes, strict=True)), start=Operator())
            conditions.append(between_integers(count, k).named(f"diagonal ({size},2)"))
    return conditions
