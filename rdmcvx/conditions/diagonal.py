"""The diagonal (r, 2) conditions, and stationarity under orbital rotations."""

from __future__ import annotations

from collections.abc import Iterator

from rdmcvx.algebra import Condition, Operator, annihilate, create, expect, indices, number
from rdmcvx.errors import whole_number
from rdmcvx.systems import System


def between_integers(count: Operator, k: int) -> Condition:
    """<(B - k)(B - k - 1)> >= 0, which holds if B has integer eigenvalues."""
    return expect((count - k) * (count - k - 1)) >= 0


def sign_patterns(order: int) -> Iterator[tuple[list[int], int]]:
    """The signs c and integers k for which B = sum c_n n_n over `order` modes gives a condition that is new."""
    for holes in range(order // 2 + 1):
        lowest, highest = -holes, order - holes
        for k in range(lowest, highest) if order == 2 else range(lowest + 1, highest - 1):
            yield [1] * (order - holes) + [-1] * holes, k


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


def stationarity(system: System) -> Condition:
    """<[H, a+_p a_q]> = 0. It holds for the eigenstates of H only, among them the one that is sought."""
    p, q = indices("p q")
    rotation = create(p) * annihilate(q)
    return (expect(system.hamiltonian * rotation - rotation * system.hamiltonian) == 0).named("stationarity")
