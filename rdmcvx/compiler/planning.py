"""Before any entry is computed: which symmetry a model keeps, in which basis, and whether it can fit in memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from rdmcvx.algebra import Condition, Positive, Space
from rdmcvx.algebra.values import Comparison, Unknown, Value
from rdmcvx.compiler.invariance import kept_subgroup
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


class Plan(NamedTuple):
    group: Group
    frames: Frames
    unknowns: list[Unknown]
    symmetry_breakers: list[str]


def values_of(condition: Condition) -> list[Value]:
    """The expectation values that a comparison or an explicit matrix is made of."""
    if isinstance(condition, Comparison):
        return [condition._value]
    return [entry for row in condition._entries for entry in row] if isinstance(condition, Positive) else []


def plan(group: Group, conditions: Sequence[Condition]) -> Plan:
    unknowns = list(dict.fromkeys(u for c in conditions for value in values_of(c) for u in value._unknowns))
    _check_memory(group, conditions)
    group, breakers = kept_subgroup(group, conditions, unknowns)
    _check_memory(group, conditions)

    matrices = [c for c in conditions if isinstance(c, Positive) and c._grams]
    tied = [c for c in matrices if not c._is_covariant(spin=False)]
    scalars = sum(_count(value._operator._free(), group.space) for c in conditions for value in values_of(c))
    tied_entries = sum(_entries(c, group.space) for c in tied) / group.saving() + scalars / len(group.listing[2])
    adapt = not any(c._three_body for c in tied) and tied_entries * _variables(group) < _MOST_DENSE_ENTRIES
    return Plan(group, build_frames(group, adapt, any(c._three_body for c in matrices)), unknowns, breakers)


def _count(symbols: Sequence, space: Space) -> float:
    return float(math.prod(slot.extent(space) for slot in symbols))


def _variables(group: Group) -> float:
    return math.comb(group.space.modes, 2) ** 2 / 2 / group.saving()


def _entries(condition: Positive, space: Space) -> float:
    """Roughly the entries in the upper triangles before any reduction. Rows that differ by order count once."""
    rows = 0.0
    for symbols, family in zip(condition._symbols, zip(*condition._grams, strict=True), strict=True):
        orders = max((math.prod(map(math.factorial, t.shape)) for row in family for t in row._terms), default=1)
        rows += _count(symbols, space) / orders
    return _count(condition._fixed, space) * rows**2 / 2


def _check_memory(group: Group, conditions: Sequence[Condition]) -> None:
    needed = _BYTES_PER_VARIABLE * _variables(group)
    for condition in conditions:
        free = [value._operator._free() for value in values_of(condition)]
        if isinstance(condition, Positive) and condition._grams:
            free = [[*condition._fixed, *symbols] for symbols in condition._symbols]
            needed += BYTES_PER_ENTRY * _entries(condition, group.space) / group.saving()
        needed += _BYTES_PER_ROW * sum(_count(symbols, group.space) for symbols in free)
    require_memory(needed, "the model", TOO_LARGE)
