"""A group of symmetries of the modes: all that a Hamiltonian has, or the part of those that a model uses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import scipy.sparse as sp

from rdmcvx.algebra import Expansion, Space
from rdmcvx.linalg import identity
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.action import Action, on_modes, spin_generators
from rdmcvx.symmetry.declared import ON_MODES, Symmetry, SymmetryData, from_data, symmetry_data
from rdmcvx.symmetry.finite import FiniteGroup, Generator
from rdmcvx.symmetry.operations import Operation

# Says whether something, such as a Hamiltonian or a condition, is invariant under an action.
InvarianceTest = Callable[[Action], bool]

# The factors by which a continuous symmetry typically shrinks the number of matrix entries. They are round guesses
# that only enter estimates of size. That of SU(2) comes on top of that of Sz.
_SZ_SAVING = 3
_SPIN_SAVING = 4
_CHARGE_SAVING = 5
_ROTATION_SAVING = 30
# Each sign flip halves the entries, but no estimate counts on more of them than this.
_MOST_HALVINGS = 20


@dataclass(frozen=True, eq=False)
class Group:
    """A group that acts on the spins, times one that acts on the spatial orbitals, and perhaps more `operations`.

    Attributes:
        space: The modes.
        sz: Whether it has the rotations of the spin about the z axis.
        spin: Whether it has all of SU(2).
        charges: Its U(1) symmetries of the orbitals.
        rotation: Its SO(3) symmetry of the orbitals, if any.
        generators: The generators of its finite group on the orbitals.
        su2: Its SU(2) symmetries of the orbitals. The z component of each is among the `charges` too.
        operations: Further generators of the finite group, which are complex, antiunitary, or act on the spin too.
        is_real: Whether it has complex conjugation in the user's modes. The state is then real in those.
        imposed: How many of the first `generators` the state has by assumption, as it has the translations of an
            infinite lattice. Every subgroup keeps those.
    """

    space: Space
    sz: bool = False
    spin: bool = False
    charges: tuple[SymmetryData, ...] = ()
    rotation: SymmetryData | None = None
    generators: tuple[Generator, ...] = ()
    su2: tuple[SymmetryData, ...] = ()
    operations: tuple[Operation, ...] = ()
    is_real: bool = True
    imposed: int = 0

    @classmethod
    def of(cls, space: Space, sz: bool, spin: bool, symmetries: Iterable[Symmetry]) -> Group:
        """The group of some declared symmetries, and of the spin symmetry that `sz` and `spin` say."""
        declared = [symmetry_data(symmetry) for symmetry in symmetries]
        charges = tuple(data for data in declared if data.kind == "charge")
        su2 = tuple(data for data in declared if data.kind == "su2")
        charges += tuple(data.projection for data in su2)
        rotation = next((data for data in declared if data.kind == "rotation"), None)
        discrete = [data for data in declared if data.kind == "finite"]
        generators = tuple(Generator(data.name, matrix) for data in discrete for matrix in data.matrices)
        operations = tuple(operation for data in declared if data.kind in ON_MODES for operation in data.operations)
        return cls(space, sz, spin, charges, rotation, generators, su2, operations)

    @property
    def continuous(self) -> tuple[SymmetryData, ...]:
        """The continuous symmetries of the orbitals."""
        return (*self.charges, *self.su2, *([self.rotation] if self.rotation else []))

    @cached_property
    def finite_part(self) -> FiniteGroup:
        """The finite group, listed."""
        sign_flips, others = finite.split_sign_flips(self.generators)
        listing = finite.generate(others, self.space.orbitals)
        return FiniteGroup(sign_flips, listing.generators, listing.elements)

    @cached_property
    def finite_part_on_modes(self) -> FiniteGroup:
        """The finite group with the `operations` and any complex conjugation, listed in their real forms."""

        def lifted(generators: Iterable[Generator]) -> list[Generator]:
            return [Operation(name, on_modes(matrix, self.space.spins)).real_form for name, matrix in generators]

        sign_flips = lifted(self.finite_part.sign_flips)
        others = lifted(self.finite_part.generators) + [operation.real_form for operation in self.operations]
        if not all(finite.commute(flip.matrix, op.real_form.matrix) for flip in sign_flips for op in self.operations):
            others += sign_flips
            sign_flips = []
        if self.is_real:
            others.append(Operation("", identity(self.space.modes), antiunitary=True).real_form)
        return FiniteGroup(sign_flips, *finite.generate(others, 2 * self.space.modes))

    def spin_part(self) -> Group:
        """The subgroup that leaves the orbitals alone."""
        return Group(self.space, self.sz, self.spin, is_real=self.is_real)

    def orbital_part(self) -> Group:
        """The group without the rotations of the spin."""
        return replace(self, sz=False, spin=False)

    def named(self, names: Collection[str]) -> Group:
        """The part that comes from the symmetries with these names, "spin" and "sz" among them."""
        su2 = tuple(symmetry for symmetry in self.su2 if symmetry.name in names)
        names = {*names, *(symmetry.projection.name for symmetry in su2)}
        return Group(
            self.space,
            sz=self.sz and ("sz" in names or "spin" in names),
            spin=self.spin and "spin" in names,
            charges=tuple(charge for charge in self.charges if charge.name in names),
            rotation=self.rotation if self.rotation and self.rotation.name in names else None,
            generators=tuple(each for n, each in enumerate(self.generators) if n < self.imposed or each.name in names),
            su2=su2,
            operations=tuple(operation for operation in self.operations if operation.name in names),
            is_real=self.is_real,
            imposed=self.imposed,
        )

    @cached_property
    def imposed_order(self) -> int:
        """The order of the group that the `imposed` generators give."""
        return len(finite.generate(self.generators[: self.imposed], self.space.orbitals).elements)

    def equals(self, other: Group) -> bool:
        """Whether two groups have the same generators, in the same order."""
        return _fingerprint(self) == _fingerprint(other)

    def saving(self) -> float:
        """Roughly the factor by which the group shrinks the number of matrix entries."""
        halvings = min(len(self.finite_part.sign_flips), _MOST_HALVINGS)
        # A complex state has twice the entries of a real one.
        is_plain = self.is_real and not self.operations
        order = len(self.finite_part.elements) if is_plain else len(self.finite_part_on_modes.elements) / 2
        factor = order * 2.0**halvings * _CHARGE_SAVING ** len(self.charges)
        if self.sz:
            factor *= _SZ_SAVING
        if self.spin:
            factor *= _SPIN_SAVING
        if self.rotation:
            factor *= _ROTATION_SAVING
        return factor * _SPIN_SAVING ** len(self.su2)

    def spatial_action(self, matrix: sp.csr_array) -> Action:
        """How an element of the finite group acts on the modes."""
        return Action(on_modes(matrix.T, self.space.spins))

    @cached_property
    def finite_actions(self) -> list[Action]:
        """How all generators of the finite group act on the modes."""
        spatial = [self.spatial_action(generator.matrix) for generator in self.generators]
        return spatial + [operation.action for operation in self.operations]

    def subgroup(self, spin_test: InvarianceTest, orbital_test: InvarianceTest) -> Group:
        """The part of the group whose actions pass a test. The group itself, not a copy, if all do.

        Args:
            spin_test: The test for the generators of spin rotations.
            orbital_test: The test for whatever acts on the orbitals. Complex conjugation is not tested.
        """
        twice_z, raising = spin_generators(self.space.orbitals)
        lowering = Action(raising.matrix.T, infinitesimal=True)
        sz = self.sz and spin_test(twice_z)
        spin = self.spin and sz and spin_test(raising) and spin_test(lowering)

        def passes(symmetry: SymmetryData) -> bool:
            return all(orbital_test(action) for action in symmetry.actions(self.space.spins))

        charges = tuple(filter(passes, self.charges))
        rotation = self.rotation if self.rotation and passes(self.rotation) else None
        su2 = tuple(filter(passes, self.su2))
        generators = self._finite_subgroup(orbital_test)
        keeps_continuous = (sz, spin, charges, rotation) == (self.sz, self.spin, self.charges, self.rotation)
        operations = tuple(operation for operation in self.operations if orbital_test(operation.action))
        keeps_finite = generators is self.generators and len(operations) == len(self.operations)
        if keeps_continuous and su2 == self.su2 and keeps_finite:
            return self
        return Group(self.space, sz, spin, charges, rotation, generators, su2, operations, self.is_real, self.imposed)

    def _finite_subgroup(self, test: InvarianceTest) -> tuple[Generator, ...]:
        """Generators of the elements that pass a test. The group's own tuple, if all do."""
        imposed = self.generators[: self.imposed]
        kept = [*imposed, *(each for each in self.generators[self.imposed :] if test(self.spatial_action(each.matrix)))]
        if len(kept) == len(self.generators):
            return self.generators
        # A product of generators may pass where they do not: a reflection through the site that is singled out.
        _, *elements = finite.generate(self.generators, self.space.orbitals).elements
        products = [Generator("subgroup", element) for element in elements if test(self.spatial_action(element))]
        # Sign flips and elements of a high order make the best quantum numbers, so they become generators first.
        products.sort(key=lambda product: (not finite.is_diagonal(product.matrix), -finite.order(product.matrix)))
        sign_flips, _ = finite.split_sign_flips(kept)
        needed, found = finite.generate([*kept, *products], self.space.orbitals)
        if imposed and len(found) == 1 + len(elements):  # A translate of each generator has passed.
            return self.generators
        distinct = {finite.fingerprint(generator.matrix): generator for generator in (*imposed, *sign_flips, *needed)}
        return tuple(distinct.values())


def kept_symmetries(symmetries: Iterable[Symmetry], hamiltonian: Expansion) -> tuple[Symmetry, ...]:
    """What a Hamiltonian keeps of some symmetries. Of those of the orbitals that are finite, it may be a subgroup."""

    def is_kept(action: Action) -> bool:
        return action.fixes(hamiltonian)

    space = hamiltonian.space
    declared = [symmetry_data(symmetry) for symmetry in symmetries]
    discrete = Group.of(space, False, False, [from_data(data) for data in declared if data.kind == "finite"])
    by_name = defaultdict(list)
    for name, matrix in discrete.subgroup(is_kept, is_kept).generators:
        by_name[name].append(matrix)
    kept = [SymmetryData(name, "finite", tuple(matrices)) for name, matrices in by_name.items()]
    kept += [data for data in declared if data.kind != "finite" and all(map(is_kept, data.actions(space.spins)))]
    return tuple(map(from_data, kept))


def _fingerprint(group: Group) -> tuple[object, ...]:
    continuous = [finite.fingerprint(matrix) for symmetry in group.continuous for matrix in symmetry.matrices]
    discrete = [finite.fingerprint(generator.matrix) for generator in group.generators]
    discrete += [finite.fingerprint(operation.real_form.matrix) for operation in group.operations]
    return group.space, group.sz, group.spin, continuous, discrete
