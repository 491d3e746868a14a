"""The search for the most violated sharp conditions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.algebra import Condition
from rdmcvx.conditions import sharp
from rdmcvx.conditions.searches.descent import OneBodyMoments, most_violated
from rdmcvx.systems import data_of

if TYPE_CHECKING:
    from rdmcvx.model import Result

_STARTS = 6


def violated_pairs(state: Result, holes: bool, threshold: float) -> list[Condition]:
    """Sharp P (or Q) conditions. The search starts from the most occupied pairs, as they are and flattened."""
    rdm1, rdm2 = state.rdm1(spin_orbital=True), state.rdm2(spin_orbital=True)
    modes, one = len(rdm1), np.eye(len(rdm1))
    occupation = rdm2.transpose(0, 2, 1, 3)
    if holes:
        direct = np.einsum("pr,qs->pqrs", one, one - rdm1) - np.einsum("pr,qs->pqrs", rdm1, one)
        occupation = occupation + direct - direct.transpose(0, 1, 3, 2)
    occupation = occupation.reshape(modes**2, modes**2) / 4
    particles = int(state.system.electrons) + 2 * holes

    def slack(amplitudes: np.ndarray) -> tuple[float, np.ndarray]:
        limit, gradient = sharp.pair_limit((amplitudes - amplitudes.T) / 2, particles)
        image = (occupation @ amplitudes.ravel()).reshape(modes, modes)
        return limit - float(np.vdot(amplitudes, image)), gradient - 2 * image

    starts = []
    for vector in np.linalg.eigh(occupation)[1].T[::-1][: _STARTS // 2]:
        left, singular, right = np.linalg.svd(vector.reshape(modes, modes))
        starts += [(left * singular**power) @ right for power in (1, 0.3)]
    found = most_violated(slack, (start - start.T for start in starts), threshold)
    return [sharp.sharp_pair(state.system, (matrix - matrix.T) / 2, holes) for matrix in found]


def violated_one_body(state: Result, threshold: float) -> list[Condition]:
    """Sharp G conditions. The searches start from the operators that fluctuate most, and least."""
    moments, particles, modes = OneBodyMoments.of(state), int(state.system.electrons), data_of(state.system).space.modes

    def upper(matrix: np.ndarray) -> tuple[float, np.ndarray]:
        levels, vectors = np.linalg.eigh(matrix)
        occupations = sharp.extreme_occupations(levels, particles)
        lowest, highest = occupations @ levels
        value, gradient, mean = moments.quadratic(matrix, lowest, highest)
        return -value, (vectors * ([mean - highest, mean - lowest] @ occupations)) @ vectors.T - gradient

    def lower(matrix: np.ndarray) -> tuple[float, np.ndarray]:
        levels, vectors = np.linalg.eigh(matrix)
        occupation = sharp.balanced_occupation(levels, particles)
        value, gradient, _ = moments.quadratic(matrix, 0, 0)
        least = occupation @ levels
        return value - least**2, gradient - 2 * least * (vectors * occupation) @ vectors.T

    rows, columns = np.triu_indices(modes)
    units = np.zeros((len(rows), modes, modes))
    units[np.arange(len(rows)), rows, columns] = units[np.arange(len(rows)), columns, rows] = 1
    units = (units / np.linalg.norm(units, axis=(1, 2), keepdims=True)).reshape(len(rows), -1)
    covariance = units @ (moments.square - np.outer(moments.mean, moments.mean)) @ units.T
    operators = (np.linalg.eigh(covariance)[1].T @ units).reshape(-1, modes, modes)
    found = most_violated(upper, operators[-_STARTS:], threshold)
    if particles and modes <= sharp.MOST_MODES_FOR_MINIMUM:
        # An operator whose levels are few and evenly spaced has wide gaps in its spectrum to put zero in.
        starts = []
        for operator in operators[:: max(1, len(operators) // (2 * _STARTS))]:
            levels, vectors = np.linalg.eigh(operator)
            rounded = (vectors * np.rint(levels / abs(levels).max())) @ vectors.T
            starts.append(rounded - (np.floor(moments.mean @ rounded.ravel()) + 0.5) / particles * np.eye(modes))
        found += most_violated(lower, starts, threshold)
    return [c for matrix in found for c in sharp.sharp_one_body(state.system, (matrix + matrix.T) / 2)]
