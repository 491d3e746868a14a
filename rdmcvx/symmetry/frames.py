"""A basis of modes together with the way that a group acts in it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Space
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.linalg import component_eigh, identity, is_monomial, largest, pruned
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.action import Action, on_modes, spin_generators
from rdmcvx.symmetry.finite import Generator
from rdmcvx.symmetry.group import Group


class Label(NamedTuple):
    """A quantum number of each mode that adds up, modulo `modulus` unless that is 0.

    With a `raising` operator it is twice the projection of an angular momentum, whose multiplets are reduced too.
    """

    symmetry: str
    symbol: str
    values: np.ndarray
    modulus: int = 0
    raising: Action | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    """Modes b+_w = sum_p basis[p, w] a+_p in which the state is real. Without a basis they are the user's modes.

    `elements` is the finite group beyond the labels: one element of each coset, the identity left out.
    """

    space: Space
    labels: list[Label] = field(default_factory=list)
    elements: list[Action] = field(default_factory=list)
    basis: Action | None = None

    @cached_property
    def raisings(self) -> list[Action]:
        return [label.raising for label in self.labels if label.raising]

    def wrap(self, values: np.ndarray) -> np.ndarray:
        """Sums of labels, one label in each column, brought into range."""
        moduli = np.array([label.modulus for label in self.labels], dtype=np.int64)
        return np.where(moduli > 0, values % np.maximum(moduli, 1), values)

    def tuple_labels(self, rank: int) -> np.ndarray:
        """The labels of each product of `rank` creators."""
        table = np.array([label.values for label in self.labels], dtype=np.int64).reshape(-1, self.space.modes).T
        return self.wrap(table[mode_tuples(self.space.modes, rank)].sum(axis=1))


class Frames(NamedTuple):
    """The frame that holds the variables, and the same symmetry in the user's basis, for conditions tied to it."""

    working: Frame
    user: Frame
    order: int


def build_frames(group: Group, adapt: bool, monomial: bool = False) -> Frames:
    """Frames for a group. With `adapt`, the working basis diagonalises as much of it as it can.

    `monomial` keeps only the elements that permute the working modes, as naming three-body moments needs.
    """
    signs, generators, elements = group.listing
    if group.rotation and adapt:
        return _spherical_frames(group)
    if monomial:
        elements = [element for element in elements if is_monomial(element)]
        generators = finite.generate((Generator("subgroup", e) for e in elements), group.space.orbitals)[0]
    charges = [symmetry.matrices[0] for symmetry in group.charges]
    if adapt and len(elements) > 1 and not charges:
        frames = _adapted_frames(group, signs, generators, elements)
        if not monomial or all(is_monomial(element.matrix) for element in frames.working.elements):
            return frames
    # An element may negate a charge, but one that mixes sectors would not commute with the labels' projector.
    elements = [g for g in elements if all(_keeps_sectors(g, charge) for charge in charges)]
    frame = _user_frame(group, signs, elements)
    return Frames(frame, frame, len(elements))


def _keeps_sectors(element: sp.csr_array, charge: sp.csr_array) -> bool:
    return min(largest(element @ charge - sign * charge @ element) for sign in (1, -1)) < 1e-9


def _user_frame(group: Group, signs: list[Generator], elements: list[sp.csr_array]) -> Frame:
    labels = _spin_labels(group) + _finite_labels(group, signs, identity(group.space.orbitals))
    for symmetry in group.charges:
        values = np.rint(symmetry.matrices[0].diagonal()).astype(np.int64)
        labels.append(Label(symmetry.name, "q", np.repeat(values, group.space.spins)))
    # g and -g do the same to every moment.
    distinct = {min(finite.key(element), finite.key(-element)): element for element in elements}
    return Frame(group.space, labels, [group.spatial_action(element) for element in list(distinct.values())[1:]])


def _spin_labels(group: Group) -> list[Label]:
    if not group.sz:
        return []
    values = np.tile([1, -1], group.space.orbitals)
    if group.spin:
        return [Label("spin", "S", values, raising=spin_generators(group.space.orbitals)[1])]
    return [Label("sz", "2Sz", values)]


def _finite_labels(group: Group, generators: list[Generator], basis: sp.csr_array) -> list[Label]:
    """Labels k for generators that are diagonal in the basis, with eigenvalues exp(2 pi i k / order)."""
    labels = []
    for name, matrix in generators:
        modulus = finite.order(matrix)
        turns = np.angle((basis.conj().T @ matrix @ basis).diagonal()) / (2 * np.pi)
        values = np.rint(turns * modulus).astype(np.int64) % modulus
        labels.append(Label(name, "k", np.repeat(values, group.space.spins), modulus))
    return labels


def _adapted_frames(
    group: Group, signs: list[Generator], generators: list[Generator], elements: list[sp.csr_array]
) -> Frames:
    size = group.space.orbitals
    abelian, inverter = finite.abelian_part(generators, elements, signs)
    subgroup = finite.generate(abelian, size)[1]
    basis = _real_eigenbasis([matrix for _, matrix in abelian], inverter)
    images = np.column_stack([element @ finite.probe(size) for element in subgroup])

    covered: set[bytes] = set()
    cosets = []
    dense = basis.toarray()
    for element in elements:
        if finite.key(element) in covered:
            continue
        matrix = dense.conj().T @ (element @ dense)
        pivot = matrix.flat[abs(matrix).argmax()]
        matrix *= abs(pivot) / pivot  # An overall phase does nothing to a moment.
        if abs(matrix.imag).max() < 1e-9:
            cosets.append(pruned(matrix.real, 1e-11))
            covered |= {finite.image_key(sign * image) for image in (element @ images).T for sign in (1, -1)}

    if not all(map(is_monomial, cosets)):
        rotation = _irreducible_subspaces(cosets, _finite_labels(group, [*signs, *abelian], basis), group.space)
        basis, cosets = pruned(basis @ rotation), [pruned(rotation.T @ c @ rotation, 1e-11) for c in cosets]
    used = [element for element in elements if finite.key(element) in covered]
    user = _user_frame(group, signs, used)
    if largest(basis - identity(size)) < 1e-13 and not abelian:
        return Frames(user, user, len(used))
    labels = _spin_labels(group) + _finite_labels(group, [*signs, *abelian], basis)
    actions = [group.spatial_action(coset) for coset in cosets[1:]]
    return Frames(Frame(group.space, labels, actions, Action(on_modes(basis, group.space.spins))), user, len(used))


def _real_eigenbasis(commuting: list[sp.csr_array], inverter: sp.csr_array) -> sp.csr_array:
    """Common eigenvectors, as columns that the inverter times complex conjugation leaves unchanged."""
    one = identity(inverter.shape[0])
    basis = pruned((one + inverter) / 2 + 1j * (one - inverter) / 2)
    weights = np.random.default_rng(0).normal(size=(len(commuting), 2)) @ [1, 1j]
    generic = sum((weight * matrix for weight, matrix in zip(weights, commuting, strict=True)), start=0 * one)
    basis = basis @ component_eigh((basis.conj().T @ (generic + generic.conj().T) @ basis).real)[1].T
    # Close eigenvalues of the generic combination cost digits, which projecting on each eigenspace restores.
    for matrix in commuting:
        modulus = finite.order(matrix)
        turns = np.rint(np.angle((basis.conj().T @ matrix @ basis).diagonal()) / (2 * np.pi) * modulus)
        image, total = basis.toarray(), np.zeros(basis.shape, dtype=complex)
        for power in range(modulus):
            total += image * np.exp(-2j * np.pi * (turns * power % modulus) / modulus) / modulus
            image = matrix @ image
        basis = pruned(total)
    return basis


def _irreducible_subspaces(elements: list[sp.csr_array], labels: list[Label], space: Space) -> sp.csr_array:
    """A rotation within the sectors after which each element mixes no more orbitals than its irreps do."""
    noise = np.random.default_rng(0).normal(size=(space.orbitals, space.orbitals))
    for label in labels:
        values = label.values[:: space.spins]
        noise *= values[:, None] == values
    if max(np.diff(element.indptr).max() for element in elements) <= 3:
        return identity(space.orbitals)
    commuting = sum(element @ (noise + noise.T) @ element.T for element in elements)
    return sp.csr_array(component_eigh(pruned(commuting, 1e-10))[1].T)


def _spherical_frames(group: Group) -> Frames:
    """The basis i^l Y_lm, in which a real Hamiltonian that commutes with rotations is real."""
    assert group.rotation
    x, y, z = group.rotation.matrices
    raising = -1j * (x + 1j * y)
    # L^2 + 1000 Lz^2 leaves the m = 0 member of each shell at l(l + 1).
    eigenvalues, centres = component_eigh(-(x @ x + y @ y + 1001 * z @ z), between=(-1, 999))
    columns, projections = [], []
    for eigenvalue, centre in zip(eigenvalues, centres.toarray(), strict=True):
        momentum = round((eigenvalue + 0.25) ** 0.5 - 0.5)
        vector = centre * 1j**momentum
        for _ in range(momentum):
            vector = raising @ vector
        for projection in range(momentum, -momentum - 1, -1):
            columns.append(vector / np.linalg.norm(vector))
            projections.append(2 * projection)
            vector = raising.conj().T @ vector
    basis = pruned(np.column_stack(columns), 1e-11)

    def commutes(generator: Generator) -> bool:
        return finite.is_diagonal(generator.matrix) and all(finite.commute(generator.matrix, m) for m in (x, y, z))

    elements = finite.generate(group.generators, group.space.orbitals)[1]
    parities = finite.generate(filter(commutes, (Generator("parity", e) for e in elements)), group.space.orbitals)[0]
    ladder = Action(on_modes((basis.conj().T @ raising @ basis).real.T, group.space.spins), infinitesimal=True)
    angular = Label(group.rotation.name, "L", np.repeat(projections, group.space.spins), raising=ladder)
    labels = [*_spin_labels(group), angular, *_finite_labels(group, parities, basis)]
    working = Frame(group.space, labels, [], Action(on_modes(basis, group.space.spins)))
    return Frames(working, _user_frame(Group(group.space, group.sz, group.spin), parities, []), 1)
