"""The symmetries that a model uses: those of its Hamiltonian that are chosen, and that its conditions keep."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import scipy.sparse as sp

from rdmcvx.algebra import Space
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.action import Action, on_modes, spin_generators
from rdmcvx.symmetry.declared import Symmetry, SymmetryData, symmetry_data
from rdmcvx.symmetry.finite import Generator

# SO(3) acts on spatial orbitals and SU(2) on spins; both sizes are rough, and serve memory estimates only.
_TYPICAL_SAVING = {"sz": 3, "spin": 4, "charge": 5, "rotation": 30}


@dataclass(frozen=True, eq=False)
class Group:
    """Sz or all of SU(2), times additive charges, SO(3) and a finite group on the spatial orbitals."""

    space: Space
    sz: bool = False
    spin: bool = False
    charges: tuple[SymmetryData, ...] = ()
    rotation: SymmetryData | None = None
    generators: tuple[Generator, ...] = ()

    @classmethod
    def of(cls, space: Space, sz: bool, spin: bool, symmetries: Iterable[Symmetry]) -> Group:
        listed = list(map(symmetry_data, symmetries))
        return cls(
            space,
            sz,
            spin,
            tuple(s for s in listed if s.kind == "charge"),
            next((s for s in listed if s.kind == "rotation"), None),
            tuple(Generator(s.name, matrix) for s in listed if s.kind == "finite" for matrix in s.matrices),
        )

    def named(self, names: Collection[str]) -> Group:
        """The part that comes from the symmetries with these names, "spin" and "sz" among them."""
        return Group(
            self.space,
            self.sz and ("sz" in names or "spin" in names),
            self.spin and "spin" in names,
            tuple(charge for charge in self.charges if charge.name in names),
            self.rotation if self.rotation and self.rotation.name in names else None,
            tuple(generator for generator in self.generators if generator.name in names),
        )

    @cached_property
    def listing(self) -> tuple[list[Generator], list[Generator], list[sp.csr_array]]:
        """The finite group as normal sign flips, the other generators, and the elements that those generate."""
        signs, others = finite.split_signs(self.generators)
        return signs, *finite.generate(others, self.space.orbitals)

    def equals(self, other: Group) -> bool:
        """Whether two groups have the same generators, in the same order."""

        def key(group: Group) -> tuple:
            continuous = [m for symmetry in (*group.charges, group.rotation) if symmetry for m in symmetry.matrices]
            generators = [matrix for _, matrix in group.generators]
            return group.space, group.sz, group.spin, [*map(finite.key, continuous)], [*map(finite.key, generators)]

        return key(self) == key(other)

    def saving(self) -> float:
        """Roughly the factor by which the group shrinks the number of matrix entries."""
        signs, _, elements = self.listing
        kinds = ["sz"] * self.sz + ["spin"] * self.spin + ["charge"] * len(self.charges)
        factor = len(elements) * 2.0 ** min(len(signs), 20)
        for kind in kinds + ["rotation"] * (self.rotation is not None):
            factor *= _TYPICAL_SAVING[kind]
        return factor

    def spatial_action(self, matrix: sp.csr_array) -> Action:
        return Action(on_modes(matrix.T, self.space.spins))

    def subgroup(self, fixes_spin: Callable[[Action], bool], fixes_orbitals: Callable[[Action], bool]) -> Group:
        """The part of the group whose actions pass a test. The group itself, if all do."""
        twice_z, raising = spin_generators(self.space.orbitals)
        sz = self.sz and fixes_spin(twice_z)
        spin = self.spin and sz and fixes_spin(raising) and fixes_spin(Action(raising.matrix.T, infinitesimal=True))

        def kept(symmetry: SymmetryData) -> bool:
            return all(map(fixes_orbitals, symmetry.actions(self.space.spins)))

        def passes(generator: Generator) -> bool:
            return fixes_orbitals(self.spatial_action(generator.matrix))

        charges = tuple(filter(kept, self.charges))
        rotation = self.rotation if self.rotation and kept(self.rotation) else None
        generators = tuple(filter(passes, self.generators))
        if len(generators) < len(self.generators):
            # A product of generators may pass where they do not: a reflection through the site that is singled out.
            elements = finite.generate(self.generators, self.space.orbitals)[1]
            products = filter(passes, (Generator("subgroup", element) for element in elements[1:]))
            ranked = sorted(products, key=lambda g: (not finite.is_diagonal(g.matrix), -finite.order(g.matrix)))
            signs = finite.split_signs(generators)[0]
            needed = finite.generate([*generators, *ranked], self.space.orbitals)[0]
            generators = tuple({finite.key(g.matrix): g for g in (*signs, *needed)}.values())
        elif (sz, spin, charges, rotation) == (self.sz, self.spin, self.charges, self.rotation):
            return self
        return replace(self, sz=sz, spin=spin, charges=charges, rotation=rotation, generators=generators)
