"""Before any entry is computed: which symmetry a model keeps, in which basis, and whether it can fit in memory."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from rdmcvx.algebra import (
    Auxiliary,
    Constraint,
    GramConstraint,
    Space,
    free_symbols,
    terms_of,
)
from rdmcvx.compiler.invariance import kept_subgroup
from rdmcvx.compiler.orbits import Orbit, unused_part
from rdmcvx.errors import require_memory
from rdmcvx.symmetry.frames import Frames, build_frames
from rdmcvx.symmetry.group import Group

# Peak use while compiling, measured on rings and molecules.
BYTES_PER_ENTRY = 150
_BYTES_PER_ROW = 300
_BYTES_PER_VARIABLE = 500
TOO_LARGE = "use fewer orbitals, fewer conditions or more symmetry"

# A row that is tied to the user's basis is dense in the adapted one. Beyond this many numbers, adapting does not pay.
_MOST_DENSE_ENTRIES = 2e7


@dataclass(frozen=True, eq=False)
class Plan:
    """`group` reduces the model, and `whole` is the Hamiltonian's. `three_body` says that a matrix has such moments."""

    group: Group
    frames: Frames
    unknowns: list[Auxiliary]
    symmetry_breakers: list[str]
    whole: Group
    three_body: bool
    conditions: tuple[Constraint, ...]
    _orbits: dict[Constraint, Orbit] = field(default_factory=dict)

    def orbit(self, condition: Constraint) -> Orbit:
        """The images of a condition that have to be listed, since the variables' symmetry does not imply them."""
        if not condition.whole_orbit or condition.in_closed_family or not self._unused:
            return Orbit(Group(self.group.space))
        if condition not in self._orbits:
            self._orbits[condition] = self._orbit(condition)
        return self._orbits[condition]

    @cached_property
    def _unused(self) -> Orbit:
        return Orbit(unused_part(self.whole, self.frames))

    @cached_property
    def _kept_by_all(self) -> Group:
        """The group that the model would have if `symmetry` allowed everything."""
        return kept_subgroup(self.whole, self.conditions, self.unknowns)[0]

    def _orbit(self, condition: Constraint) -> Orbit:
        moving = self._unused.group
        # The spins and the orbitals are moved independently, so either can be left alone if that changes nothing.
        alone = [replace(condition, whole_orbit=False)]
        spins = Group(moving.space, self.whole.sz, self.whole.spin)
        if kept_subgroup(spins, alone, self.unknowns)[0] is spins:
            moving = replace(moving, sz=False, spin=False)
        orbitals = replace(self.whole, sz=False, spin=False)
        own = kept_subgroup(orbitals, alone, self.unknowns)[0]
        if own is orbitals:
            moving = Group(moving.space, moving.sz, moving.spin)

        needed = _continuous_symmetries(moving) - _continuous_symmetries(own)
        if needed and (broken := needed - _continuous_symmetries(self._kept_by_all)):
            warnings.warn(
                f"the orbit of {condition.name} has infinitely many images under the symmetry {min(broken)!r}, "
                "which another condition breaks. Only some of them and their mean are imposed, so the energy may be "
                "too low",
                stacklevel=2,
            )
        return Orbit(moving)


def _continuous_symmetries(group: Group) -> set[str]:
    names = {symmetry.name for symmetry in (*group.charges, group.rotation) if symmetry}
    return names | {name for name in ("sz", "spin") if getattr(group, name)}


def plan(group: Group, conditions: Sequence[Constraint], whole: Group | None = None) -> Plan:
    """The plan for conditions that `group` may reduce. Orbits are taken under `whole`, which defaults to `group`."""
    whole = whole or group
    unknowns = list(dict.fromkeys(u for c in conditions for value in c.values for u in value.weights))
    _check_memory(group, conditions)
    group, breakers = kept_subgroup(group, conditions, unknowns)
    _check_memory(group, conditions)

    matrices = [c for c in conditions if isinstance(c, GramConstraint)]
    tied = [c for c in matrices if not c.template.is_orbital_covariant]
    scalars = sum(_count(free_symbols(value.operator), group.space) for c in conditions for value in c.values)
    tied_entries = sum(_entries(c, group.space) for c in tied) / group.saving() + scalars / len(group.listing[2])
    adapt = not any(c.three_body for c in tied) and tied_entries * _variables(group) < _MOST_DENSE_ENTRIES
    asking = [c for c in matrices if c.three_body]
    three_body = any(term.shape[0] == 3 for c in asking for terms in c.template.entries.values() for term in terms)
    frames = build_frames(group, adapt, bool(asking))
    return Plan(group, frames, unknowns, breakers, whole, three_body, tuple(conditions))


def _count(symbols: Sequence, space: Space) -> float:
    return float(math.prod(slot.extent(space) for slot in symbols))


def _variables(group: Group) -> float:
    return math.comb(group.space.modes, 2) ** 2 / 2 / group.saving()


def _entries(condition: GramConstraint, space: Space) -> float:
    """Roughly the entries in the upper triangles before any reduction. Rows that differ by order count once."""
    rows = 0.0
    for symbols, family in zip(condition.template.symbols, condition.template.families, strict=True):
        orders = max((math.prod(map(math.factorial, t.shape)) for row in family for t in terms_of(row)), default=1)
        rows += _count(symbols, space) / orders
    return _count(condition.template.fixed, space) * rows**2 / 2


def _check_memory(group: Group, conditions: Sequence[Constraint]) -> None:
    needed = _BYTES_PER_VARIABLE * _variables(group)
    for condition in conditions:
        free = [free_symbols(value.operator) for value in condition.values]
        if isinstance(condition, GramConstraint):
            free = [[*condition.template.fixed, *symbols] for symbols in condition.template.symbols]
            needed += BYTES_PER_ENTRY * _entries(condition, group.space) / group.saving()
        needed += _BYTES_PER_ROW * sum(_count(symbols, group.space) for symbols in free)
    require_memory(needed, "the model", TOO_LARGE)
