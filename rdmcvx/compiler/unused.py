"""Which images of a condition with `.orbit()` have to be listed.

A state that a symmetry leaves unchanged satisfies a condition's image whenever it satisfies the condition. So images
are needed only under the part of the Hamiltonian's group that the variables do not have.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.algebra import Auxiliary, Constraint
from rdmcvx.compiler.invariance import KeptSymmetry, kept_symmetry
from rdmcvx.compiler.orbits import Orbit
from rdmcvx.errors import warn
from rdmcvx.linalg import identity, pruned
from rdmcvx.symmetry import Group, SymmetryData, finite, on_modes
from rdmcvx.symmetry.basis import Bases, ModeBasis, NumberKind
from rdmcvx.symmetry.finite import Generator


class UnusedSymmetry:
    """The part of the Hamiltonian's group that does not reduce a model. It is worked out only if an orbit needs it.

    Args:
        whole_group: The Hamiltonian's group.
        bases: The model's bases, which hold the symmetry in use.
        constraints: Those of the model on the complete route.
        auxiliaries: Their auxiliary scalars.
        kept_by_table: Finds the part of a group that the model's local conditions keep.
    """

    def __init__(
        self,
        whole_group: Group,
        bases: Bases,
        constraints: Sequence[Constraint],
        auxiliaries: Sequence[Auxiliary],
        kept_by_table: Callable[[Group], KeptSymmetry],
    ) -> None:
        self._kept_by_table = kept_by_table
        self._whole_group = whole_group
        self._bases = bases
        self._constraints = tuple(constraints)
        self._auxiliaries = auxiliaries
        self._orbits: dict[Constraint, Orbit] = {}

    def orbit(self, constraint: Constraint) -> Orbit:
        """The images of a constraint that the variables' symmetry does not imply."""
        if not constraint.whole_orbit or constraint.in_closed_family or Orbit(self.group).is_trivial:
            return Orbit(Group(self._whole_group.space))
        if constraint not in self._orbits:
            self._orbits[constraint] = Orbit(self._moving_group(constraint))
        return self._orbits[constraint]

    @cached_property
    def group(self) -> Group:
        """Generators that give the whole group, together with the symmetry in use."""
        return _unused_generators(self._whole_group, self._bases)

    @cached_property
    def _kept_by_all(self) -> Group:
        """The group that the model would have if `symmetry` allowed everything."""
        return kept_symmetry(self._kept_by_table(self._whole_group).group, self._constraints, self._auxiliaries).group

    def _moving_group(self, constraint: Constraint) -> Group:
        """The unused group, without its spin part or its orbital part if the constraint is invariant under that."""
        alone = [replace(constraint, whole_orbit=False)]
        spins = self._whole_group.spin_part()
        orbitals = self._whole_group.orbital_part()
        kept_of_orbitals = kept_symmetry(orbitals, alone, self._auxiliaries, strict=True).group
        moving = self.group
        if kept_symmetry(spins, alone, self._auxiliaries, strict=True).group is spins:
            moving = moving.orbital_part()
        if kept_of_orbitals is orbitals:
            moving = moving.spin_part()
        self._warn_if_inexact(constraint, _continuous_names(moving) - _continuous_names(kept_of_orbitals))
        return moving

    def _warn_if_inexact(self, constraint: Constraint, sampled: set[str]) -> None:
        """The mean over a continuous symmetry stands for all images only if the optimum can be averaged over it."""
        if not sampled:
            return
        broken = sampled - _continuous_names(self._kept_by_all)
        if broken:
            warn(
                f"the orbit of {constraint.name} has infinitely many images under the symmetry {min(broken)!r}, "
                "which another condition breaks. Only some of them and their mean are imposed, so the energy may be "
                "too low"
            )


def _continuous_names(group: Group) -> set[str]:
    names = {symmetry.name for symmetry in group.continuous}
    if group.sz:
        names.add("sz")
    if group.spin:
        names.add("spin")
    return names


def _unused_generators(whole: Group, bases: Bases) -> Group:
    """Generators that give the whole group, together with the symmetry that the bases give the variables."""
    numbers = bases.working.quantum_numbers
    kinds = {number.kind for number in numbers}
    uses_rotation = NumberKind.ANGULAR_MOMENTUM in kinds
    used_su2 = [number for number in numbers if number.kind is NumberKind.ORBITAL_SU2]
    diagonal = [number for number in numbers if number.kind is NumberKind.CHARGE] + used_su2
    used_charges = [number.values[:: whole.space.spins] for number in diagonal]

    def is_unused(symmetry: SymmetryData) -> bool:
        return not any(np.array_equal(charges, symmetry.charges) for charges in used_charges)

    generators = _unused_finite(whole, _used_elements(bases.user, whole.rotation if uses_rotation else None))
    # The operations need not commute with the other generators, so all are listed unless all are used.
    has_operations = bool(whole.operations) and (bool(generators) or len(bases.operations) < len(whole.operations))
    return Group(
        whole.space,
        sz=whole.sz and not any(number.acts_on_spin for number in numbers),
        spin=whole.spin and NumberKind.SPIN not in kinds,
        charges=tuple(filter(is_unused, whole.charges)),
        rotation=None if uses_rotation else whole.rotation,
        generators=whole.generators if has_operations else generators,
        su2=tuple(su2 for su2 in whole.su2 if su2.name not in {number.symmetry for number in used_su2}),
        operations=whole.operations if has_operations else (),
        is_real=whole.is_real,
    )


def _unused_finite(whole: Group, used: set[bytes]) -> tuple[Generator, ...]:
    """The sign flips are a normal subgroup, so they and the rest can each be left out if all of them are `used`."""
    generators: list[Generator] = []
    for members in finite.split_sign_flips(whole.generators):
        on_the_modes = [whole.spatial_action(member.matrix).matrix for member in members]
        if any(finite.fingerprint(matrix) not in used for matrix in on_the_modes):
            generators += members
    return tuple(generators)


def _used_elements(basis: ModeBasis, rotation: SymmetryData | None) -> set[bytes]:
    """The fingerprints of the finite elements that the user's basis has, and of those times a rotation's half turns."""
    elements = [identity(basis.space.modes), *(element.matrix for element in basis.elements if not element.antiunitary)]
    for number in basis.quantum_numbers:
        if number.modulus == 2:
            elements.append(sp.diags_array((-1.0) ** number.values, format="csr"))
    if rotation:
        half_turns = [pruned(scipy.linalg.expm(np.pi * generator.toarray())) for generator in rotation.matrices]
        on_the_modes = [on_modes(turn, basis.space.spins) for turn in half_turns]
        elements += [element @ turn for element in elements for turn in on_the_modes]
    return {finite.fingerprint(sign * element) for element in elements for sign in (1, -1)}
