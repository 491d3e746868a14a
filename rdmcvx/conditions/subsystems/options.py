"""The catalogue's entry "subsystem". Its keyword arguments are the options in docs/conditions.md."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from rdmcvx.algebra import Condition, Operator, in_closed_family
from rdmcvx.conditions.kinds import NEEDS_LOCAL, ConditionBuilder, Conditions, Cuts
from rdmcvx.conditions.standard import T1, T2, T2_PRIME, G, P, Q
from rdmcvx.conditions.subsystems import fragments
from rdmcvx.conditions.subsystems.constraints import FragmentEnergies, constraints
from rdmcvx.errors import InputError, finite_number, whole_number
from rdmcvx.systems import System, data_of

_STANDARD: tuple[Condition, ...] = (P, Q, G, T1, T2, T2_PRIME)


class _FragmentChoice(NamedTuple):
    """The options that say which fragments are meant, as the user gave them."""

    atoms: object
    cluster: object
    sites: object
    orbitals: object
    hamiltonian: Operator | System | None

    @property
    def ways_given(self) -> int:
        return len([way for way in (self.atoms, self.cluster, self.sites, self.orbitals) if way is not None])

    def fragments_of(self, system: System) -> list[fragments.Fragment]:
        if self.orbitals is not None:
            return [fragments.from_subspace(system, self.orbitals, self.hamiltonian)]
        if self.cluster is not None:
            return fragments.from_sites(system, fragments.placements(system, self.cluster))
        if self.sites is not None:
            return fragments.from_sites(system, self.sites)
        return fragments.from_atoms(system, self.atoms)


def subsystem(
    resolve: Callable[[Conditions, System], list[Condition | Cuts]],
    *,
    atoms: object = None,
    cluster: object = None,
    sites: object = None,
    orbitals: object = None,
    hamiltonian: Operator | System | None = None,
    conditions: Conditions = ("P", "Q", "G"),
    electrons: Iterable[int] | None = None,
    tol: float = 1e-6,
    exact: bool = True,
) -> ConditionBuilder:
    """Check the options. The catalogue passes in its `resolve`, since `conditions` has names from that catalogue."""
    choice = _FragmentChoice(atoms, cluster, sites, orbitals, hamiltonian)
    if choice.ways_given > 1:
        raise InputError("a subsystem takes only one of atoms, cluster, sites and orbitals")
    if hamiltonian is not None and orbitals is None:
        raise InputError("a subsystem's hamiltonian needs its orbitals")
    if not isinstance(electrons, Iterable | None) or finite_number("tol", tol) <= 0:
        raise InputError("a subsystem's electrons must be a list of numbers, and its tol positive")
    if not isinstance(exact, bool):
        raise InputError(f"exact must be true or false, not {exact!r}")
    counts = None if electrons is None else [whole_number("each of electrons", count) for count in electrons]

    def build(system: System) -> list[Condition]:
        data_of(system).require_finite("the condition subsystem", NEEDS_LOCAL)
        chosen = choice.fragments_of(system)
        energies = FragmentEnergies(_standard_only(resolve(conditions, system)), counts, tol, exact)
        found = [constraint for fragment in chosen for constraint in constraints(system, fragment, energies)]
        if choice.ways_given == 0:
            # The constraints of all atoms are their own orbit, though rounding errors could hide that.
            return [in_closed_family(constraint) for constraint in found]
        return found

    return build


def _standard_only(resolved: Sequence[Condition | Cuts]) -> list[Condition]:
    """Only these conditions are known to hold on a fragment at every number of electrons."""
    standard = [item for item in resolved if isinstance(item, Condition) and item in _STANDARD]
    if len(standard) < len(resolved):
        raise InputError("the conditions for a subsystem's own bounds must be among P, Q, G, T1, T2 and T2'")
    return standard
