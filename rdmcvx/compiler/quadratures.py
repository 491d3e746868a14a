"""Finitely many maps that stand in for a continuous group: imposing a condition's images under them implies its mean.

A moment of k bodies has only low harmonics under a rotation, so a finite rule gives the exact mean over the group.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.algebra import Space
from rdmcvx.compiler.images import transformed
from rdmcvx.compiler.moments import HIGHEST_RANK, Forms
from rdmcvx.linalg import identity
from rdmcvx.symmetry import Action, Group, SymmetryData, on_modes
from rdmcvx.tolerances import NOISE

# Takes forms to their images under the `action` that it is given.
_Move = Callable[..., Forms]

_PAULI = {"x": [[0, 1], [1, 0]], "y": [[0, -1j], [1j, 0]], "z": [[1, 0], [0, -1]]}


class FormMap(NamedTuple):
    """A function that gives the `images` of forms under an `action`. None stands for a mean over rotations."""

    images: Callable[[Forms], Forms]
    action: Action | None = None


class _EulerRule(NamedTuple):
    """A quadrature over the `angles` of rotations exp(angle * generator), with `weights` that sum to 1."""

    generator: np.ndarray
    angles: np.ndarray
    weights: np.ndarray


def quadrature_maps(group: Group, is_complex: bool) -> list[list[FormMap]]:
    """For each continuous factor of a group, the maps that stand in for it, without the identity."""
    space = group.space
    move = partial(transformed, space=space, is_complex=is_complex)

    def mean_over_rotations(y: np.ndarray, z: np.ndarray) -> list[FormMap]:
        return [FormMap(partial(_rotational_mean, y=y, z=z, space=space, move=move))]

    factors = []
    if group.sz or group.spin:
        _, *turns = _cube_rotations() if group.spin else _turns_about_z()
        actions = [Action(sp.kron(identity(space.orbitals), turn)) for turn in turns]
        factors.append(form_maps(actions, space, is_complex))
    for charge in group.charges:
        actions = [Action(on_modes(phases, space.spins)) for phases in _charge_phases(charge)]
        factors.append(form_maps(actions, space, is_complex))
    if group.rotation:
        _, y, z = (matrix.toarray() for matrix in group.rotation.matrices)
        factors.append(mean_over_rotations(y, z))
    for su2 in group.su2:
        twice_z, raising, lowering = (matrix.toarray() for matrix in su2.matrices)
        factors.append(mean_over_rotations((raising - lowering) / 2, 0.5j * twice_z))
    return factors


def form_maps(actions: Iterable[Action], space: Space, is_complex: bool) -> list[FormMap]:
    move = partial(transformed, space=space, is_complex=is_complex)
    return [FormMap(partial(move, action=action), action) for action in actions]


def _spin_turn(axis: str, quarters: int) -> np.ndarray:
    """A rotation of one spin by quarter turns about x, y or z."""
    return scipy.linalg.expm(0.25j * np.pi * quarters * np.array(_PAULI[axis]))


def _turns_about_z() -> list[np.ndarray]:
    """The four quarter turns. Their mean removes every change of Sz by less than 4, so all that three bodies make."""
    return [_spin_turn("z", quarters) for quarters in range(4)]


@cache
def _cube_rotations() -> list[np.ndarray]:
    """The 24 rotations of a cube. Their mean is that over SU(2) for every spin below 4, so for up to three bodies."""
    faces = [_spin_turn("y", quarters) for quarters in range(4)] + [_spin_turn("x", 1), _spin_turn("x", 3)]
    return [face @ turn for face in faces for turn in _turns_about_z()]


def _charge_phases(symmetry: SymmetryData) -> list[sp.sparray]:
    """Equal steps around U(1), more of them than the largest change of the charge that a moment can make."""
    charges = symmetry.charges
    count = HIGHEST_RANK * int(np.ptp(charges)) + 1
    return [sp.diags_array(np.exp(2j * np.pi * charges * step / count)) for step in range(1, count)]


def _rotational_mean(forms: Forms, y: np.ndarray, z: np.ndarray, space: Space, move: _Move) -> Forms:
    """The mean over the rotations that i Ly and i Lz generate, by quadratures in the Euler angles that are exact."""
    degree = max(forms.moment_ranks, default=0) * round(2 * np.linalg.norm(z, 2))
    azimuthal = _EulerRule(z, 2 * np.pi * np.arange(degree + 1) / (degree + 1), np.full(degree + 1, 1 / (degree + 1)))
    cosines, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    polar = _EulerRule(y, np.arccos(cosines), weights / 2)
    for rule in (azimuthal, polar, azimuthal):
        forms = _mean_over_angle(forms, rule, space, move)
    return forms


def _mean_over_angle(forms: Forms, rule: _EulerRule, space: Space, move: _Move) -> Forms:
    turns = (Action(on_modes(scipy.linalg.expm(angle * rule.generator), space.spins)) for angle in rule.angles)
    stacked = Forms.stack([move(forms, action=turn) for turn in turns])
    mean = sp.kron(rule.weights[None], identity(forms.count), format="csr") @ stacked.matrix
    return Forms(mean, stacked.codes).pruned(NOISE)
