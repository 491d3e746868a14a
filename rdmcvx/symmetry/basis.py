"""A basis of modes, together with the way that a group acts in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Space, mode_tuples
from rdmcvx.linalg import identity
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.action import Action, on_modes, spin_generators
from rdmcvx.symmetry.declared import SymmetryData
from rdmcvx.symmetry.finite import Generator
from rdmcvx.symmetry.group import Group
from rdmcvx.symmetry.operations import Operation


class NumberKind(StrEnum):
    """The kinds of quantum number, as the names of blocks spell them."""

    SPIN = "S"
    SZ = "2Sz"
    ANGULAR_MOMENTUM = "L"
    ORBITAL_SU2 = "J"
    CHARGE = "q"
    FINITE = "k"
    STATE = "sector"  # One number for all the charges that annihilators fix. Its values mean nothing to a reader.
    PARTNERS = "j"  # The pseudospin of modes that annihilators make empty or full together.


class QuantumNumber(NamedTuple):
    r"""A whole number that each mode has, and that adds up over a product of creators.

    Attributes:
        symmetry: The name of the symmetry that it comes from.
        kind: What it measures.
        values: Its value for each mode. For an angular momentum, that is twice the projection.
        modulus: For a finite generator, its order $n$: a value $k$ means the eigenvalue $e^{2 \pi i k / n}$, and sums
            are taken modulo $n$. Otherwise 0.
        raising: For SU(2) or SO(3), the raising operator, by which whole multiplets are reduced too.
    """

    symmetry: str
    kind: NumberKind
    values: np.ndarray
    modulus: int = 0
    raising: Action | None = None

    @property
    def acts_on_spin(self) -> bool:
        return self.kind in (NumberKind.SPIN, NumberKind.SZ)

    @property
    def is_of_state(self) -> bool:
        """Whether it comes from the conditions on the state, and not from the Hamiltonian."""
        return self.kind in (NumberKind.STATE, NumberKind.PARTNERS)


@dataclass(frozen=True, eq=False)
class ModeBasis:
    r"""Modes $b^\dagger_w = \sum_p U_{pw} a^\dagger_p$, and the symmetry in those modes.

    Attributes:
        space: The numbers of orbitals and spins.
        quantum_numbers: The part of the group that is diagonal in these modes. That of the spin comes first.
        elements: The rest of the finite group: one element of each coset of the diagonal part, without the identity.
        transformation: Its matrix is $U$. None stands for the user's own modes.
        is_complex: Whether moments have imaginary parts in these modes. Otherwise all `elements` are real and unitary.
    """

    space: Space
    quantum_numbers: list[QuantumNumber] = field(default_factory=list)
    elements: list[Action] = field(default_factory=list)
    transformation: Action | None = None
    is_complex: bool = False

    @property
    def mixes_spins(self) -> bool:
        """Whether its modes are no products of orbitals and spins."""
        return self.space.spins > 1 and self.transformation is not None and not self.transformation.is_spin_free

    def wrap(self, labels: np.ndarray) -> np.ndarray:
        """Sums of quantum numbers, of the shape (count, quantum numbers), each taken modulo its modulus."""
        moduli = np.array([number.modulus for number in self.quantum_numbers], dtype=np.int64)
        return np.where(moduli > 0, labels % np.maximum(moduli, 1), labels)

    def tuple_labels(self, rank: int) -> np.ndarray:
        """The quantum numbers of each product of `rank` creators, with the shape (tuples, quantum numbers)."""
        values = np.array([number.values for number in self.quantum_numbers], dtype=np.int64)
        of_mode = values.reshape(-1, self.space.modes).T
        return self.wrap(of_mode[mode_tuples(self.space.modes, rank)].sum(axis=1))


class Bases(NamedTuple):
    """The two bases of a model. Where no change of basis is made, they are one object.

    Attributes:
        working: The basis that holds the variables.
        user: The same symmetry in the user's modes, for conditions that single those out.
        finite_order: How many of the listed elements of the finite group are used. Only the report reads it.
        operations: The group's `operations` if they are all used, and otherwise none.
    """

    working: ModeBasis
    user: ModeBasis
    finite_order: int
    operations: tuple[Operation, ...] = ()


def user_basis(group: Group, sign_flips: Sequence[Generator], elements: Sequence[sp.csr_array]) -> ModeBasis:
    """The user's modes, with a group's spin symmetry, U(1) and SU(2), and the given part of its finite group."""
    unchanged = identity(group.space.orbitals)
    numbers = spin_quantum_numbers(group) + finite_quantum_numbers(sign_flips, unchanged, group.space)
    numbers += generator_quantum_numbers(group, unchanged)
    # g and -g do the same to every moment.
    distinct = {min(finite.fingerprint(element), finite.fingerprint(-element)): element for element in elements}
    without_identity = list(distinct.values())[1:]
    actions = [group.spatial_action(element) for element in without_identity]
    return ModeBasis(group.space, numbers, actions, is_complex=not group.is_real)


def spin_quantum_numbers(group: Group) -> list[QuantumNumber]:
    """The quantum number of a group's spin symmetry, if it has any."""
    if not group.sz:
        return []
    twice_sz = np.tile([1, -1], group.space.orbitals)
    if group.spin:
        return [QuantumNumber("spin", NumberKind.SPIN, twice_sz, raising=spin_generators(group.space.orbitals).raising)]
    return [QuantumNumber("sz", NumberKind.SZ, twice_sz)]


def commuting_generators(group: Group) -> list[SymmetryData]:
    """The SU(2) and U(1) symmetries of a group's orbitals that commute with the earlier ones: all can be used."""
    chosen: list[SymmetryData] = []
    for symmetry in (*group.su2, *group.charges):
        earlier = [matrix for other in chosen if other.kind == "su2" for matrix in other.matrices]
        if all(finite.commute(own, other) for own in symmetry.matrices for other in earlier):
            chosen.append(symmetry)
    return chosen


def generator_quantum_numbers(group: Group, orbitals: sp.csr_array) -> list[QuantumNumber]:
    """The quantum numbers of the `commuting_generators`, whose eigenvectors are the columns of `orbitals`."""
    spins = group.space.spins
    numbers = []
    for symmetry in commuting_generators(group):
        diagonal, *ladders = ((orbitals.conj().T @ matrix @ orbitals).real for matrix in symmetry.matrices)
        values = np.repeat(np.rint(diagonal.diagonal()).astype(np.int64), spins)
        if ladders:
            raising = Action(on_modes(ladders[0].T, spins), infinitesimal=True)
            numbers.append(QuantumNumber(symmetry.name, NumberKind.ORBITAL_SU2, values, raising=raising))
        else:
            numbers.append(QuantumNumber(symmetry.name, NumberKind.CHARGE, values))
    return numbers


def finite_quantum_numbers(
    generators: Sequence[Generator], orbitals: sp.csr_array, space: Space
) -> list[QuantumNumber]:
    """A quantum number for each of some generators, whose eigenvectors are the columns of `orbitals`."""
    numbers = []
    for name, matrix in generators:
        modulus = finite.order(matrix)
        values = eigenvalue_exponents(matrix, orbitals, modulus).astype(np.int64) % modulus
        numbers.append(QuantumNumber(name, NumberKind.FINITE, np.repeat(values, space.spins), modulus))
    return numbers


def eigenvalue_exponents(element: sp.csr_array, orbitals: sp.csr_array, order: int) -> np.ndarray:
    """For each column of `orbitals`, the whole number k for which it has the eigenvalue exp(2 pi i k / order)."""
    eigenvalues = (orbitals.conj().T @ element @ orbitals).diagonal()
    return np.rint(np.angle(eigenvalues) / (2 * np.pi) * order)
