"""The search for the most violated sharp conditions. All matrices are over spin orbitals, of shape (modes, modes).

The coefficients are real, so only the real part of a state matters.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from rdmcvx.algebra import Condition
from rdmcvx.conditions import sharp
from rdmcvx.conditions.kinds import State
from rdmcvx.conditions.searches.descent import OneBodyMoments, most_violated
from rdmcvx.systems import data_of

# The pair search starts from so many of the most occupied pairs, with their singular values raised to each power.
# Flatter singular values make a more collective pair.
_PAIR_STARTS = 3
_FLATTENING_POWERS = (1, 0.3)
# The starts of the searches for the upper and, roughly, for the lower limit on a one-body operator's square.
_UPPER_STARTS = 6
_LOWER_STARTS = 12


def violated_pairs(state: State, holes: bool, threshold: float) -> list[Condition]:
    """Sharp P conditions, or with `holes` sharp Q conditions, that are violated by more than `threshold`."""
    occupation = _pair_occupation(state, holes)
    slack = partial(_pair_slack, occupation, sharp.particles_of_limit(state.system, holes))
    found = most_violated(slack, _pair_starts(occupation, data_of(state.system).space.modes), threshold)
    return [sharp.sharp_pair(state.system, (matrix - matrix.T) / 2, holes) for matrix in found]


def _pair_occupation(state: State, holes: bool) -> np.ndarray:
    r"""The matrix $M$, of shape (modes^2, modes^2), with $c^T M c = \langle B^\dagger B \rangle$ for amplitudes $c$.

    With `holes` it gives $\langle B B^\dagger \rangle$. It is a quarter of the matrix of P, or of Q.
    """
    rdm1 = state.rdm1(spin_orbital=True).real
    occupation = state.rdm2(spin_orbital=True).real.transpose(0, 2, 1, 3)
    if holes:
        unit = np.eye(len(rdm1))
        direct = np.einsum("pr,qs->pqrs", unit, unit - rdm1) - np.einsum("pr,qs->pqrs", rdm1, unit)
        occupation = occupation + direct - direct.transpose(0, 1, 3, 2)
    return occupation.reshape(rdm1.size, rdm1.size) / 4


def _pair_slack(occupation: np.ndarray, particles: int, amplitudes: np.ndarray) -> tuple[float, np.ndarray]:
    """How far a pair's occupation lies below its largest eigenvalue, and the gradient."""
    limit, gradient_of_limit = sharp.pair_limit((amplitudes - amplitudes.T) / 2, particles)
    image = (occupation @ amplitudes.ravel()).reshape(amplitudes.shape)
    return limit - float(np.vdot(amplitudes, image)), gradient_of_limit - 2 * image


def _pair_starts(occupation: np.ndarray, modes: int) -> list[np.ndarray]:
    _, pairs = np.linalg.eigh(occupation)
    most_occupied = pairs.T[::-1][:_PAIR_STARTS]
    starts = []
    for pair in most_occupied:
        left, singular_values, right = np.linalg.svd(pair.reshape(modes, modes))
        for power in _FLATTENING_POWERS:
            flattened = (left * singular_values**power) @ right
            starts.append(flattened - flattened.T)
    return starts


def violated_one_body(state: State, threshold: float) -> list[Condition]:
    """Sharp G conditions that are violated by more than `threshold`."""
    moments = OneBodyMoments.of(state)
    particles = int(state.system.electrons)
    modes = data_of(state.system).space.modes
    operators = _by_rising_variance(moments, modes)

    found = most_violated(partial(_upper_slack, moments, particles), operators[-_UPPER_STARTS:], threshold)
    if particles > 0 and modes <= sharp.MOST_MODES_FOR_MINIMUM:
        stride = max(1, len(operators) // _LOWER_STARTS)
        starts = [_with_zero_in_a_gap(operator, moments, particles) for operator in operators[::stride]]
        found += most_violated(partial(_lower_slack, moments, particles), starts, threshold)

    conditions = []
    for matrix in found:
        conditions += sharp.sharp_one_body(state.system, (matrix + matrix.T) / 2)
    return conditions


def _upper_slack(moments: OneBodyMoments, particles: int, matrix: np.ndarray) -> tuple[float, np.ndarray]:
    r"""$\langle (b_1 - B)(B - b_0) \rangle$ for the extreme eigenvalues $b_0$ and $b_1$ of $B$, and the gradient."""
    levels, orbitals = np.linalg.eigh(matrix)
    occupations = sharp.extreme_occupations(levels, particles)
    lowest, highest = occupations @ levels
    value, gradient = moments.quadratic(matrix, lowest, highest)
    # The two eigenvalues move with the matrix too, each by the 1-RDM of its determinant.
    mean = moments.linear(matrix)
    by_levels = [mean - highest, mean - lowest] @ occupations
    return -value, (orbitals * by_levels) @ orbitals.T - gradient


def _lower_slack(moments: OneBodyMoments, particles: int, matrix: np.ndarray) -> tuple[float, np.ndarray]:
    r"""How far $\langle B^2 \rangle$ lies above the least eigenvalue of $B^2$, and the gradient."""
    levels, orbitals = np.linalg.eigh(matrix)
    occupation = sharp.balanced_occupation(levels, particles)
    nearest_to_zero = occupation @ levels
    value, gradient = moments.quadratic(matrix, 0, 0)
    return value - nearest_to_zero**2, gradient - 2 * nearest_to_zero * (orbitals * occupation) @ orbitals.T


def _by_rising_variance(moments: OneBodyMoments, modes: int) -> np.ndarray:
    """The principal axes of the covariance of Hermitian one-body operators, of shape (operators, modes, modes)."""
    rows, columns = np.triu_indices(modes)
    numbers = np.arange(len(rows))
    units = np.zeros((len(rows), modes, modes))
    units[numbers, rows, columns] = 1
    units[numbers, columns, rows] = 1
    basis = (units / np.linalg.norm(units, axis=(1, 2), keepdims=True)).reshape(len(rows), -1)

    covariance = basis @ (moments.square - np.outer(moments.mean, moments.mean)) @ basis.T
    _, axes = np.linalg.eigh(covariance)
    return (axes.T @ basis).reshape(-1, modes, modes)


def _with_zero_in_a_gap(matrix: np.ndarray, moments: OneBodyMoments, particles: int) -> np.ndarray:
    """A similar operator that cannot be zero, although its mean nearly is.

    Levels of -1, 0 and 1 give a spectrum of integers. A shift then puts zero halfway between the two around the mean.
    """
    levels, orbitals = np.linalg.eigh(matrix)
    with_integer_levels = (orbitals * np.rint(levels / abs(levels).max())) @ orbitals.T
    halfway = np.floor(moments.linear(with_integer_levels)) + 0.5
    return with_integer_levels - halfway / particles * np.eye(len(matrix))
