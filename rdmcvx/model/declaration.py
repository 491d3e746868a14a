"""What a user asked for: a system, conditions and quantum numbers. It is checked here, and nothing is compiled."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from rdmcvx.algebra import BilinearConstraint, Condition, GramConstraint, constraint_of
from rdmcvx.conditions import (
    AUTO,
    Conditions,
    Cuts,
    for_class,
    names_auto,
    quantum_number_conditions,
    resolve,
    snapshot,
    with_distinct_names,
)
from rdmcvx.conditions.infinite import filling_conditions, on_stand_in, stand_in_for
from rdmcvx.errors import InputError
from rdmcvx.model.restriction import pairing_note, pairs_all_modes
from rdmcvx.model.symmetry_choice import SymmetryChoice, symmetry_choice
from rdmcvx.systems import Lattice, SpatialNumbers, System, data_of, spatial_numbers


@dataclass(frozen=True)
class ModelOptions:
    """The keyword arguments of `Model`. A `spin` or `irrep` of None stands for the system's."""

    spin: float | str | None = None
    spin_mode: str = "ensemble"
    angular_momentum: int | None = None
    symmetry: str | Iterable[str] = "auto"
    irrep: str | int | None = None
    quantum_numbers: Mapping[str, float] | None = None


@dataclass(frozen=True, eq=False)
class Declaration:
    """A model as it was stated.

    Attributes:
        system: The Hamiltonian, its orbitals and its electrons.
        finite_system: What is compiled: the system itself, or the torus that stands in for an infinite one.
        options: As given, but with `symmetry` as "auto", "none" or a tuple of names.
        spin: The total spin that holds, or "free".
        spatial: The irrep and the angular momentum that hold.
        symmetry: What `options.symmetry` allows.
        given: The conditions as the user wrote them. In this form they carry over to another system.
        resolved: What they stand for on this system, together with any cuts found so far.
        conditions: The conditions among `resolved`, each with its final name. There are none for "auto".
        imposed: What goes into the program of `finite_system`: those, after the ones that fix the particle number, the
            spin, the angular momentum and the irrep.
        pairing_note: What they mean for the bound if they allow only paired states, as seniority zero does.
    """

    system: System
    finite_system: System
    options: ModelOptions
    spin: float | str
    spatial: SpatialNumbers
    symmetry: SymmetryChoice
    given: Conditions
    resolved: tuple[Condition | Cuts, ...]
    conditions: tuple[Condition, ...]
    imposed: tuple[Condition, ...]
    pairing_note: str = ""

    @property
    def is_auto(self) -> bool:
        """Whether the library is to choose the rows."""
        return not self.conditions

    @property
    def pairs_all_modes(self) -> bool:
        """Whether the conditions allow only an even number of electrons, as seniority zero does."""
        return pairs_all_modes(self.conditions, self.system)

    @property
    def cut_families(self) -> list[Cuts]:
        return [item for item in self.resolved if isinstance(item, Cuts)]

    @property
    def condition_names(self) -> str:
        """The names of the conditions and of the families of cuts, each once, with commas between them."""
        names = [condition.name for condition in self.conditions]
        names += [family.name for family in self.cut_families]
        return ", ".join(dict.fromkeys(names)) or AUTO

    @property
    def description(self) -> str:
        if data_of(self.system).infinite:
            return f"{self.system}; conditions {self.condition_names}; energies for each site"
        spin = self.spin if isinstance(self.spin, str) else f"{self.spin:g}"
        line = f"{self.system}; conditions {self.condition_names}; spin {spin}"
        names_spatial = self._has_irrep_or_axial_momentum or self.spatial.conserved
        return f"{line}; {self.spatial.description}" if names_spatial else line

    @property
    def symmetry_note(self) -> str:
        """What an irrep or an axial angular momentum means for the bound, if the model asks for one."""
        if not self._has_irrep_or_axial_momentum:
            return ""
        return f"the bound holds for {self.spatial.description}, but may be as low as the ground state's"

    @property
    def _has_irrep_or_axial_momentum(self) -> bool:
        return bool(self.spatial.irrep or self.spatial.axial)

    def with_conditions(self, conditions: Conditions) -> Declaration:
        added = snapshot(conditions)
        extended = declare(self.system, [self.resolved or AUTO, added], self.options)
        return replace(extended, given=[self.given, added])

    def with_cuts(self, cuts: Iterable[Condition]) -> Declaration:
        """Cuts hold for this system only, so they do not join the conditions that carry over to another."""
        return replace(self.with_conditions(cuts), given=self.given)

    def with_system(self, system: System) -> Declaration:
        return declare(system, self.given, self.options)


def declare(system: System, conditions: Conditions, options: ModelOptions) -> Declaration:
    """Check the arguments of `Model`, and turn names and functions into conditions."""
    if not isinstance(system, System):
        raise InputError(f"a model needs a System, such as hubbard(...) returns, not {type(system).__name__}")
    given = snapshot(conditions)
    if data_of(system).infinite or names_auto(given):
        return _with_filling_only(system, given, options)
    spin = system.spin if options.spin is None else data_of(system).checked_spin(options.spin)
    symmetry = symmetry_choice(options.symmetry, system)

    resolved = resolve(given, system)
    listed = [item for item in resolved if isinstance(item, Condition)]
    if not listed:
        raise InputError("a model needs at least one condition: the usual ones are P, Q and G")

    spatial = spatial_numbers(data_of(system), spin, options.irrep, options.angular_momentum, options.quantum_numbers)
    values = {fixed.symmetry.name: fixed.value for fixed in spatial.conserved}
    options = replace(options, symmetry=symmetry.option, quantum_numbers=values)
    of_state = quantum_number_conditions(system, spin, options.spin_mode, spatial)
    named = with_distinct_names([*of_state, *listed])
    of_pairs = pairing_note(listed, system, spin, spatial)
    in_class = tuple(for_class(named[len(of_state) :], of_state, system))
    return Declaration(
        system=system,
        finite_system=system,
        options=options,
        spin=spin,
        spatial=spatial,
        symmetry=symmetry,
        given=given,
        resolved=tuple(resolved),
        conditions=in_class,
        imposed=(*named[: len(of_state)], *in_class),
        pairing_note=of_pairs,
    )


def _with_filling_only(system: System, given: Conditions, options: ModelOptions) -> Declaration:
    """For an infinite lattice, and for the conditions "auto". Neither has a quantum number but its filling."""
    lattice = data_of(system).infinite
    if not (lattice or isinstance(data_of(system).origin, Lattice)):
        raise InputError(
            f'the conditions "{AUTO}" need a lattice or a graph, and {system.name} is neither: use P, Q and G'
        )
    _refuse_quantum_numbers(
        options, "has no meaning on an infinite lattice" if lattice else f'is not imposed by "{AUTO}"'
    )
    resolved = [] if names_auto(given) else resolve(given, system)
    listed = [item for item in resolved if isinstance(item, Condition)]
    has_matrix = any(isinstance(constraint_of(each), GramConstraint | BilinearConstraint) for each in listed)
    of_state = filling_conditions(lattice) if lattice else []
    named = with_distinct_names([*of_state, *listed])
    finite = stand_in_for(named, system) if lattice else system
    if not has_matrix and not names_auto(given):
        raise InputError(f'a model of an infinite lattice needs a matrix condition, such as local, or else "{AUTO}"')
    placed = on_stand_in(named, finite) if lattice else []
    symmetry = symmetry_choice(options.symmetry, finite)
    return Declaration(
        system=system,
        finite_system=finite,
        options=replace(options, symmetry=symmetry.option, quantum_numbers={}),
        spin="free",
        spatial=spatial_numbers(data_of(finite), "free", None, None),
        symmetry=symmetry,
        given=given,
        resolved=tuple(resolved),
        conditions=tuple(named[len(of_state) :]),
        imposed=(*placed[: len(of_state)], *for_class(placed[len(of_state) :], placed[: len(of_state)], finite)),
    )


def _refuse_quantum_numbers(options: ModelOptions, reason: str) -> None:
    is_given = {
        "spin": options.spin not in (None, "free"),
        "spin_mode": options.spin_mode != "ensemble",
        "angular_momentum": options.angular_momentum is not None,
        "irrep": options.irrep not in (None, "free"),
        "quantum_numbers": bool(options.quantum_numbers),
    }
    for name, given in is_given.items():
        if given:
            advice = 'make it "free"' if name in ("spin", "irrep") else "leave it out"
            raise InputError(f"{name} {reason}: {advice}, and the bound holds for all its values")
