r"""Coupling the spins of a word's letters.

A *leg* is a letter with a spin. Spins are given as $2j$, and component 0 of a multiplet is $m = j$. The components of
all legs together are numbered like the digits of a number, with the first leg's as the most significant.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

Legs = tuple[int, ...]

# Recoupling tables are kept for this many kinds of product. A large run on the square lattice meets a few thousand.
_FUSIONS_KEPT = 20_000


@cache
def clebsch_gordan(first: int, second: int, total: int) -> np.ndarray:
    """The coefficients <j1 m1, j2 m2 | J M> with shape (2 j1 + 1, 2 j2 + 1, 2 J + 1), for spins given as 2j."""
    raising = np.kron(_raising(first), np.eye(second + 1)) + np.kron(np.eye(first + 1), _raising(second))
    lowerings = np.add.outer(np.arange(first + 1), np.arange(second + 1)).ravel()
    highest = np.flatnonzero(lowerings == (first + second - total) // 2)
    state = np.zeros(len(lowerings))
    state[highest] = np.linalg.eigh(raising[:, highest].T @ raising[:, highest])[1][:, 0]
    states = [state * np.sign(state[highest[0]])]
    for _ in range(total):
        lowered = raising.T @ states[-1]
        states.append(lowered / np.linalg.norm(lowered))
    return np.stack(states, axis=-1).reshape(first + 1, second + 1, total + 1)


def _raising(spin: int) -> np.ndarray:
    steps = np.arange(1, spin + 1)
    return np.diag(np.sqrt(steps * (spin + 1 - steps)), 1)


def totals(first: int, second: int) -> range:
    """The spins that two spins couple to."""
    return range(abs(first - second), first + second + 1, 2)


@cache
def multiplicity(legs: Legs, total: int) -> int:
    """In how many ways the legs couple to this total spin."""
    if not legs:
        return int(total == 0)
    return sum(multiplicity(legs[:-1], inner) for inner in totals(legs[-1], total))


@cache
def multiplets(legs: Legs, total: int) -> np.ndarray:
    """Orthonormal multiplets of one total spin, coupled leg by leg. The shape is (couplings, total + 1, components)."""
    if not legs:
        return np.ones((int(total == 0), total + 1, 1))
    size = math.prod(leg + 1 for leg in legs)
    parts = [np.zeros((0, total + 1, size))]
    for inner in totals(legs[-1], total):
        if multiplicity(legs[:-1], inner):
            coupled = np.einsum("iac,abm->imcb", multiplets(legs[:-1], inner), clebsch_gordan(inner, legs[-1], total))
            parts.append(coupled.reshape(-1, total + 1, size))
    return np.concatenate(parts)


@cache
def singlets(legs: Legs) -> np.ndarray:
    """The expectation value of each component of a word, in terms of its variables: shape (components, variables)."""
    return np.ascontiguousarray(multiplets(legs, 0)[:, 0].T)


def legs_of(halves: int, triplets: int) -> Legs:
    """The legs of a sorted word, whose doublets come first."""
    return (1,) * halves + (2,) * triplets


def strides(legs: Legs) -> np.ndarray:
    """What one step of each leg's component adds to the number of a word's component."""
    return np.array([math.prod(leg + 1 for leg in legs[position + 1 :]) for position in range(len(legs))], dtype=int)


@cache
def conjugation(spin: int) -> np.ndarray:
    r"""The matrix R for which $T_m^\dagger = \sum_p R_{mp} \tilde T_p$, with $\tilde T$ a multiplet again.

    It is a rotation by $\pi$, so on all legs together it leaves a singlet unchanged.
    """
    return np.fliplr(np.diag((-1.0) ** np.arange(spin + 1)))


@cache
def reordering(legs: Legs, total: int, order: tuple[int, ...]) -> np.ndarray:
    """Column i holds coupling i in terms of the couplings of the same legs, once leg `order[k]` stands at place k."""
    highest = multiplets(legs, total)[:, 0]
    by_leg = highest.reshape(len(highest), *(leg + 1 for leg in legs))
    moved = by_leg.transpose(0, *(1 + leg for leg in order))
    return highest @ moved.reshape(highest.shape).T


class Fusion(NamedTuple):
    r"""What the spins of a product $A^\dagger B$ depend on.

    Attributes:
        left: The legs of A.
        right: The legs of B.
        total: The spin of A, and of B.
        partners: For each leg of A, the leg of B on the same orbital, or -1.
        results: For each leg of A, the spin of the letter that the product has on that orbital.
    """

    left: Legs
    right: Legs
    total: int
    partners: tuple[int, ...]
    results: Legs


class FusedComponents(NamedTuple):
    """A product as a sum of components. Its legs are those of A that keep a spin, then those of B without a partner.

    Attributes:
        legs: The spin of each of those legs.
        digits: The component of each leg, with shape (terms, legs).
        values: Shape (couplings of A, couplings of B, terms).
    """

    legs: Legs
    digits: np.ndarray
    values: np.ndarray


@lru_cache(maxsize=_FUSIONS_KEPT)
def fused_components(fusion: Fusion) -> FusedComponents:
    r"""$A_i^\dagger B_j$ between highest weights, for all couplings i and j, without the factors of its letters."""
    left_digits, left_values = _highest_components(fusion.left, fusion.total)
    right_digits, right_values = _highest_components(fusion.right, fusion.total)
    left, right = np.indices((len(left_digits), len(right_digits))).reshape(2, -1)
    factors = np.ones(len(left))
    legs = []
    digits = []
    for leg, (spin, partner, result) in enumerate(zip(fusion.left, fusion.partners, fusion.results, strict=True)):
        other_spin = fusion.right[partner] if partner >= 0 else 0
        other_digit = right_digits[right, partner] if partner >= 0 else 0
        table = np.tensordot(conjugation(spin), clebsch_gordan(spin, other_spin, result), 1)
        # The two components leave the result only one.
        on_results = table[left_digits[left, leg], other_digit]
        factors *= on_results.sum(axis=1)
        if result:
            legs.append(result)
            digits.append(np.abs(on_results).argmax(axis=1))
    for leg, spin in enumerate(fusion.right):
        if leg not in fusion.partners:
            legs.append(spin)
            digits.append(right_digits[right, leg])
    kept = np.flatnonzero(factors)
    values = left_values[:, None, left[kept]] * right_values[None, :, right[kept]] * factors[kept]
    return FusedComponents(tuple(legs), np.array(digits, dtype=np.int8).reshape(len(legs), len(left)).T[kept], values)


@cache
def _highest_components(legs: Legs, total: int) -> tuple[np.ndarray, np.ndarray]:
    """The digits of the components that highest weights have, and the value of each coupling on them."""
    highest = multiplets(legs, total)[:, 0]
    used = np.flatnonzero(np.abs(highest).sum(axis=0))
    return used[:, None] // strides(legs) % (np.array(legs, dtype=int) + 1), highest[:, used]
