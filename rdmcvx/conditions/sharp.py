r"""Conditions that keep $\langle B^\dagger B \rangle$ within the exact spectrum, for a pair or one-body operator $B$.

See the thesis, "The sharp conditions". All matrices of coefficients are over spin orbitals, of shape (modes, modes).
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.algebra import Condition, Tensor, annihilate, create, expect, indices, sum_over
from rdmcvx.conditions.kinds import NEEDS_LOCAL
from rdmcvx.conditions.richardson import largest_eigenvalue
from rdmcvx.errors import InputError
from rdmcvx.systems import System, data_of
from rdmcvx.tolerances import BASIS_NOISE

# The least eigenvalue of B^2 is a subset-sum problem, solved by listing the 2^(modes / 2) sums of each half.
MOST_MODES_FOR_MINIMUM = 28

p, q = indices("p q")


def sharp_pair(system: System, amplitudes: ArrayLike, holes: bool) -> Condition:
    r"""$\langle B^\dagger B \rangle$, or with `holes` $\langle B B^\dagger \rangle$, is at most its largest eigenvalue.

    Here $B^\dagger = \sum_{p<q} c_{pq} a^\dagger_p a^\dagger_q$, for the antisymmetric `amplitudes` $c$.
    """
    matrix = _checked_coefficients(amplitudes, system, "antisymmetric")
    creator = sum_over([p, q], Tensor(matrix, "B")[p, q] * create(p) * create(q)) / 2
    limit, _ = pair_limit(matrix, particles_of_limit(system, holes))
    if holes:
        return (expect(creator.dagger() * creator) <= limit).named("sharp-Q")
    return (expect(creator * creator.dagger()) <= limit).named("sharp-P")


def particles_of_limit(system: System, holes: bool) -> int:
    r"""$B B^\dagger$ has the non-zero eigenvalues that $B^\dagger B$ has with two more particles."""
    electrons = int(system.electrons)
    return electrons + 2 if holes else electrons


def pair_limit(amplitudes: np.ndarray, particles: int) -> tuple[float, np.ndarray]:
    r"""The largest eigenvalue of $B^\dagger B$, and its gradient with respect to the amplitudes.

    The gradient is antisymmetric, and counts the entries (p, q) and (q, p) as two variables.
    """
    modes = len(amplitudes)
    # The singular values of an antisymmetric matrix come in equal pairs, after one zero if its order is odd.
    squares, vectors = np.linalg.eigh(amplitudes.T @ amplitudes)
    unpaired = modes % 2
    of_levels = squares[unpaired:].reshape(-1, 2).mean(axis=1)
    paired_vectors = vectors[:, unpaired:]

    value, slopes = largest_eigenvalue(of_levels, particles, modes)
    gradient = amplitudes @ (paired_vectors * np.repeat(slopes, 2)) @ paired_vectors.T
    return value, (gradient - gradient.T) / 2


def sharp_one_body(system: System, coefficients: ArrayLike) -> list[Condition]:
    r"""The upper limit on $\langle B^2 \rangle$ and, for few modes, the lower one.

    Here $B = \sum c_{pq} a^\dagger_p a_q$ is Hermitian, with eigenvalues from $b_0$ to $b_1$. The upper limit is
    written $\langle (b_1 - B)(B - b_0) \rangle \ge 0$: the limit on $\langle (B - c)^2 \rangle$ for the best shift $c$.
    """
    matrix = _checked_coefficients(coefficients, system, "symmetric")
    levels = np.linalg.eigvalsh(matrix)
    particles = int(system.electrons)
    operator = sum_over([p, q], Tensor(matrix, "B")[p, q] * create(p) * annihilate(q))

    lowest, highest = extreme_occupations(levels, particles) @ levels
    conditions = [expect((highest - operator) * (operator - lowest)) >= 0]
    if len(levels) <= MOST_MODES_FOR_MINIMUM:
        nearest_to_zero = float(balanced_occupation(levels, particles) @ levels)
        conditions.append(expect(operator * operator) >= nearest_to_zero**2)
    return [condition.named("sharp-G") for condition in conditions]


def extreme_occupations(levels: np.ndarray, particles: int) -> np.ndarray:
    """The occupations of sorted levels that give the lowest and the highest sum, of shape (2, levels)."""
    lowest = np.arange(len(levels)) < particles
    return np.array([lowest, lowest[::-1]], dtype=float)


def balanced_occupation(levels: np.ndarray, particles: int) -> np.ndarray:
    """The occupation, of shape (levels,), whose sum of levels is nearest to zero.

    Each occupation of the first half of the levels looks up its best partner in a sorted list of those of the second.
    """
    first_levels, second_levels = np.array_split(levels, 2)
    first = _all_occupations(len(first_levels))
    second = _all_occupations(len(second_levels))
    # Spacing the particle counts far apart lets one sorted search match both count and sum.
    spacing = 4 * abs(levels).sum() + 1
    wanted = (particles - first.sum(axis=1)) * spacing - first @ first_levels
    offered = second.sum(axis=1) * spacing + second @ second_levels

    order = np.argsort(offered)
    above = np.searchsorted(offered[order], wanted)
    above_and_below = np.column_stack([above, above - 1]).clip(0, len(order) - 1)
    partners = order[above_and_below]
    misses = abs(offered[partners] - wanted[:, None])
    best, side = np.unravel_index(misses.argmin(), misses.shape)
    return np.concatenate([first[best], second[partners[best, side]]]).astype(float)


def _all_occupations(count: int) -> np.ndarray:
    """Every way to fill `count` levels, as zeros and ones, of shape (2^count, count)."""
    return (np.arange(2**count)[:, None] >> np.arange(count)) & 1


def _checked_coefficients(
    coefficients: ArrayLike, system: System, kind: Literal["symmetric", "antisymmetric"]
) -> np.ndarray:
    data_of(system).require_finite("a sharp condition", NEEDS_LOCAL)
    Tensor(coefficients, "of coefficients")  # It refuses what is not an array of finite numbers.
    if np.asarray(coefficients).imag.any():
        raise InputError("the coefficients of a sharp condition are complex, and must be real")
    matrix = np.asarray(coefficients).real.astype(float)
    modes = data_of(system).space.modes
    mirrored = matrix.T if kind == "symmetric" else -matrix.T
    if matrix.shape != (modes, modes) or abs(matrix - mirrored).max() > BASIS_NOISE * abs(matrix).max():
        article = "a" if kind == "symmetric" else "an"
        raise InputError(f"the coefficients must be {article} {kind} {modes} x {modes} matrix over the spin orbitals")
    if system.electrons % 1:
        raise InputError("sharp conditions need a whole number of electrons")
    return matrix
