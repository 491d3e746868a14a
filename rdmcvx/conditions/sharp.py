"""Sharp conditions: <B+ B> lies within the exact spectrum of B+ B, for a given pair or one-body operator B."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.algebra import Condition, Tensor, annihilate, create, expect, indices, sum_over
from rdmcvx.conditions.richardson import largest_eigenvalue
from rdmcvx.errors import InputError
from rdmcvx.systems import System, data_of

# The least eigenvalue of B^2 is a subset-sum problem, solved by listing the 2^(modes / 2) sums of each half.
MOST_MODES_FOR_MINIMUM = 28

p, q = indices("p q")


def pair_limit(amplitudes: np.ndarray, particles: int) -> tuple[float, np.ndarray]:
    """The largest eigenvalue of B+ B with B+ = sum_{p<q} amplitudes[p, q] a+_p a+_q, and its gradient.

    The gradient is antisymmetric, and counts the entries (p, q) and (q, p) as two variables.
    """
    squares, vectors = np.linalg.eigh(amplitudes.T @ amplitudes)
    odd = len(squares) % 2
    value, slopes = largest_eigenvalue(squares[odd:].reshape(-1, 2).mean(axis=1), particles, len(squares))
    gradient = amplitudes @ (vectors[:, odd:] * np.repeat(slopes, 2)) @ vectors[:, odd:].T
    return value, (gradient - gradient.T) / 2


def sharp_pair(system: System, amplitudes: ArrayLike, holes: bool) -> Condition:
    """<B+ B>, or with `holes` <B B+>, is at most its largest eigenvalue. That of B B+ belongs to two more particles."""
    matrix = _square(amplitudes, system, -1)
    pair = sum_over([p, q], Tensor(matrix, "B")[p, q] * create(p) * create(q)) / 2
    limit = pair_limit(matrix, int(system.electrons) + 2 * holes)[0]
    product = pair.dagger() * pair if holes else pair * pair.dagger()
    return (expect(product) <= limit).named("sharp-Q" if holes else "sharp-P")


def extreme_occupations(levels: np.ndarray, particles: int) -> np.ndarray:
    """The occupations of sorted levels that give the lowest and the highest sum."""
    lowest = np.arange(len(levels)) < particles
    return np.array([lowest, lowest[::-1]], dtype=float)


def balanced_occupation(levels: np.ndarray, particles: int) -> np.ndarray:
    """The occupation whose sum of levels is nearest to zero."""
    halves = np.array_split(levels, 2)
    left, right = ((np.arange(2 ** len(half))[:, None] >> np.arange(len(half))) & 1 for half in halves)
    # Spacing the particle counts far apart lets one sorted search match both count and sum.
    spacing = 4 * abs(levels).sum() + 1
    wanted = (particles - left.sum(axis=1)) * spacing - left @ halves[0]
    offered = right.sum(axis=1) * spacing + right @ halves[1]
    order = np.argsort(offered)
    near = order[(np.searchsorted(offered[order], wanted)[:, None] - [0, 1]).clip(0, len(order) - 1)]
    first, side = np.unravel_index(abs(offered[near] - wanted[:, None]).argmin(), near.shape)
    return np.concatenate([left[first], right[near[first, side]]]).astype(float)


def sharp_one_body(system: System, coefficients: ArrayLike) -> list[Condition]:
    """The upper limit on <B^2> for a Hermitian B = sum c[p, q] a+_p a_q and, for few modes, the lower one.

    The upper limit is written <(highest - B)(B - lowest)> >= 0, which is the limit on <(B - c)^2> for the best shift c.
    """
    matrix = _square(coefficients, system, 1)
    levels, particles = np.linalg.eigvalsh(matrix), int(system.electrons)
    operator = sum_over([p, q], Tensor(matrix, "B")[p, q] * create(p) * annihilate(q))
    lowest, highest = extreme_occupations(levels, particles) @ levels
    conditions = [expect((highest - operator) * (operator - lowest)) >= 0]
    if len(levels) <= MOST_MODES_FOR_MINIMUM:
        conditions.append(expect(operator * operator) >= float(balanced_occupation(levels, particles) @ levels) ** 2)
    return [condition.named("sharp-G") for condition in conditions]


def _square(coefficients: ArrayLike, system: System, parity: int) -> np.ndarray:
    Tensor(coefficients, "of coefficients")
    matrix, modes = np.asarray(coefficients).real.astype(float), data_of(system).space.modes
    if matrix.shape != (modes, modes) or abs(matrix - parity * matrix.T).max() > 1e-12 * abs(matrix).max():
        kind = "a symmetric" if parity > 0 else "an antisymmetric"
        raise InputError(f"the coefficients must be {kind} {modes} x {modes} matrix over the spin orbitals")
    if system.electrons % 1:
        raise InputError("sharp conditions need a whole number of electrons")
    return matrix
