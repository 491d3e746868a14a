"""The images of a condition under those symmetries of the Hamiltonian that do not reduce the model.

A state that a symmetry leaves unchanged satisfies a condition's image whenever it satisfies the condition. So images
are listed only for the rest of the Hamiltonian's group. A continuous group has too many to list. It is replaced by
finitely many maps that imply the mean over the group, which is exact unless another condition breaks that symmetry.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.algebra import Space
from rdmcvx.algebra.tuples import mode_tuples, row_entries
from rdmcvx.compiler.moments import AUXILIARY, Forms, decode, encode, ranks
from rdmcvx.errors import require_memory
from rdmcvx.linalg import distinct_rows, identity, pruned, row_maxima, unit_rows
from rdmcvx.sdp.program import Block
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.action import Action, on_modes
from rdmcvx.symmetry.declared import SymmetryData
from rdmcvx.symmetry.frames import Frame, Frames
from rdmcvx.symmetry.group import Group

Move = Callable[[Forms], Forms]

# Moments have at most this many bodies, which limits the harmonics that a mean over a continuous group must remove.
_MOST_BODIES = 3
# What a few changes of basis leave of a vanishing coefficient, and of a vanishing form, among forms of size 1.
_COEFFICIENT_NOISE = 1e-13
_FORM_NOISE = 1e-10
# Two matrices with spectra this close at a random point are one condition in two bases. Two actions are likewise one.
_SAME = 1e-10
_BYTES_PER_COEFFICIENT = 200
_TOO_MANY = "use symmetry='auto', and no other condition that breaks the symmetry"


@dataclass(frozen=True, eq=False)
class Orbit:
    """The images under `group`, a part of the Hamiltonian's symmetry that the variables do not have."""

    group: Group

    @property
    def moves_spins(self) -> bool:
        return self.group.sz or self.group.spin

    @property
    def moves_orbitals(self) -> bool:
        return bool(self.group.charges or self.group.rotation or self.group.generators)

    def __bool__(self) -> bool:
        return self.moves_spins or self.moves_orbitals

    def splitting(self, frame: Frame) -> Frame:
        """The part of a frame's symmetry that all images have in common, by which they may be split into blocks."""
        spin_labels = [label for label in frame.labels if label.symbol in ("S", "2Sz")]
        labels = [] if self.moves_spins else spin_labels
        if self.moves_orbitals:
            return replace(frame, labels=labels, elements=[])
        return replace(frame, labels=labels + frame.labels[len(spin_labels) :])

    def of_scalars(self, forms: Forms) -> Forms:
        """The distinct images of some forms, the forms themselves first."""
        if not self:
            return forms
        found = _distinct_forms([Forms(unit_rows(forms.matrix), forms.codes)])
        for moves in self._samples:
            found = _distinct_forms([found, *(move(found) for move in moves)])
        newest = found
        while self._steps and newest.matrix.shape[0]:
            known = found.matrix.shape[0]
            found = _distinct_forms([found, *(step(newest) for step in self._steps)])
            newest = Forms(found.matrix[known:], found.codes).compact()
        return found

    def of_block(self, block: Block, forms: Forms) -> list[Forms]:
        """The distinct images of a packed block, the block itself first."""
        found = [forms]
        if not self:
            return found
        spectra = Spectra()
        spectra.is_new(block, _at_random_moments(forms))

        def add(images: Iterable[Forms]) -> None:
            found.extend([image for image in images if spectra.is_new(block, _at_random_moments(image))])
            _check_memory(found)

        for moves in self._samples:
            add(move(member) for member in found for move in moves)
        for member in found:  # The list grows as it is read.
            add(step(member) for step in self._steps)
        return found

    @cached_property
    def _steps(self) -> list[Move]:
        """The generators of the finite group."""
        group = self.group
        return [partial(_moved, group.space, group.spatial_action(matrix)) for _, matrix in group.generators]

    @cached_property
    def _samples(self) -> list[list[Move]]:
        """For each continuous group, the maps that stand in for it, without the identity."""
        space = self.group.space
        samples: list[list[Move]] = []
        if self.moves_spins:
            turns = _cube_rotations() if self.group.spin else [_spin_turn(2, quarter) for quarter in range(4)]
            samples.append([partial(_moved, space, Action(sp.kron(identity(space.orbitals), t))) for t in turns[1:]])
        for charge in self.group.charges:
            values = np.rint(charge.matrices[0].diagonal())
            count = _MOST_BODIES * int(np.ptp(values)) + 1
            phases = (sp.diags_array(np.exp(2j * np.pi * values * step / count)) for step in range(1, count))
            samples.append([partial(_moved, space, Action(on_modes(phase, space.spins))) for phase in phases])
        if self.group.rotation:
            samples.append([partial(_rotational_mean, space, self.group.rotation)])
        return samples


class Spectra:
    """The spectra of the blocks seen so far, all at one random point. They tell a new block from a change of basis."""

    def __init__(self) -> None:
        self._seen: dict[int, list[np.ndarray]] = {}

    def is_new(self, block: Block, packed: np.ndarray) -> bool:
        spectrum = np.linalg.eigvalsh(block.unpack(packed))
        seen = self._seen.setdefault(block.size, [])
        if seen and abs(np.array(seen) - spectrum).max(axis=1).min() <= _SAME:
            return False
        seen.append(spectrum)
        return True


def unused_part(whole: Group, frames: Frames) -> Group:
    """Generators that give the whole group, together with the symmetry that the frames give the variables."""
    labels = frames.working.labels
    has_spin = any(label.symbol == "S" for label in labels)
    has_sz = any(label.symbol in ("S", "2Sz") for label in labels)
    has_rotation = any(label.symbol == "L" for label in labels)
    charges = [label.values[:: whole.space.spins] for label in labels if label.symbol == "q"]

    def lacks_charge(charge: SymmetryData) -> bool:
        return not any(np.array_equal(values, np.rint(charge.matrices[0].diagonal())) for values in charges)

    used = _finite_keys(frames.user, whole.rotation if has_rotation else None)
    generators: list[finite.Generator] = []
    # The sign flips are a normal subgroup, so they and the rest can each be left out if the frames have them all.
    for members in finite.split_signs(whole.generators):
        if any(finite.key(whole.spatial_action(matrix).matrix) not in used for _, matrix in members):
            generators += members
    return Group(
        whole.space,
        whole.sz and not has_sz,
        whole.spin and not has_spin,
        tuple(filter(lacks_charge, whole.charges)),
        None if has_rotation else whole.rotation,
        tuple(generators),
    )


def _finite_keys(frame: Frame, rotation: SymmetryData | None) -> set[bytes]:
    """The keys of finite elements that a frame in the user's basis has: its own, and those times a half turn."""
    elements = [identity(frame.space.modes), *(element.matrix for element in frame.elements)]
    elements += [sp.diags_array((-1.0) ** label.values, format="csr") for label in frame.labels if label.modulus == 2]
    if rotation:
        half_turns = [
            on_modes(pruned(scipy.linalg.expm(np.pi * m.toarray())), frame.space.spins) for m in rotation.matrices
        ]
        elements += [element @ turn for element in elements for turn in half_turns]
    return {finite.key(sign * element) for element in elements for sign in (1, -1)}


def _moved(space: Space, action: Action, forms: Forms) -> Forms:
    """The forms after a unitary change of modes U: <A+ B> becomes Re sum U[A, C] conj(U[B, D]) <C+ D>."""
    by_rank = ranks(forms.codes)
    unmoved = np.flatnonzero(np.isin(by_rank, [0, AUXILIARY]))
    pieces = [(unmoved, forms.codes[unmoved], np.ones(len(unmoved)))]
    for rank in set(by_rank.tolist()) - {0, AUXILIARY}:
        mine = np.flatnonzero(by_rank == rank)
        involved, at = np.unique(np.concatenate(decode(space, rank, forms.codes[mine])), return_inverse=True)
        creators, annihilators = np.split(at, 2)
        images = action.on_tuples(mode_tuples(space.modes, rank)[involved])
        widths = np.diff(images.indptr).astype(float)
        require_memory(_BYTES_PER_COEFFICIENT * widths[creators] @ widths[annihilators], "an orbit", _TOO_MANY)
        source, left, values = row_entries(images, creators)
        line, right, factors = row_entries(images, annihilators[source])
        pieces.append(
            (mine[source[line]], encode(space, rank, left[line], right), (values[line] * factors.conj()).real)
        )
    moments = Forms.collect(len(forms.codes), pieces)
    return Forms(pruned(forms.matrix @ moments.matrix, _COEFFICIENT_NOISE), moments.codes).compact()


def _spin_turn(axis: int, quarters: int) -> np.ndarray:
    """A rotation of one spin by quarter turns about x, y or z."""
    pauli = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])[axis]
    return scipy.linalg.expm(0.25j * np.pi * quarters * pauli)


@cache
def _cube_rotations() -> list[np.ndarray]:
    """The 24 rotations of a cube. Their mean is that over SU(2) for every spin below 4, so for up to three bodies."""
    faces = [_spin_turn(1, quarters) for quarters in range(4)] + [_spin_turn(0, 1), _spin_turn(0, 3)]
    return [face @ _spin_turn(2, quarters) for face, quarters in itertools.product(faces, range(4))]


def _rotational_mean(space: Space, rotation: SymmetryData, forms: Forms) -> Forms:
    """The mean over SO(3), by quadratures in the Euler angles that are exact for the angular momenta present."""
    _, y, z = (matrix.toarray() for matrix in rotation.matrices)
    bodies = max(set(ranks(forms.codes).tolist()) - {AUXILIARY}, default=0)
    degree = 2 * bodies * round(np.linalg.norm(z, 2))
    cosines, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    azimuthal = z, 2 * np.pi * np.arange(degree + 1) / (degree + 1), np.full(degree + 1, 1 / (degree + 1))
    polar = y, np.arccos(cosines), weights / 2
    count = forms.matrix.shape[0]
    for generator, angles, shares in (azimuthal, polar, azimuthal):
        turns = (Action(on_modes(scipy.linalg.expm(angle * generator), space.spins)) for angle in angles)
        stacked = Forms.stack([_moved(space, turn, forms) for turn in turns])
        mean = sp.kron(shares[None], identity(count), format="csr") @ stacked.matrix
        forms = Forms(pruned(mean, _COEFFICIENT_NOISE), stacked.codes).compact()
    return forms


def _distinct_forms(listed: Sequence[Forms]) -> Forms:
    _check_memory(listed)
    forms = Forms.stack(listed)
    matrix = forms.matrix[np.flatnonzero(row_maxima(forms.matrix) > _FORM_NOISE)]
    return Forms(matrix[distinct_rows(matrix, up_to_sign=False)], forms.codes)


def _at_random_moments(forms: Forms) -> np.ndarray:
    """The forms' values where each moment is a fixed pseudo-random function of its code."""
    mixed = (forms.codes.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return forms.matrix @ (mixed / 2.0**63 - 1)


def _check_memory(listed: Sequence[Forms]) -> None:
    require_memory(_BYTES_PER_COEFFICIENT * sum(forms.matrix.nnz for forms in listed), "an orbit", _TOO_MANY)
