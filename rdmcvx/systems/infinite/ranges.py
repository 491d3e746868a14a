"""How far the terms of an operator can extend on an infinite lattice, read from their symbols alone.

The orbital indices of a term are the nodes of a graph. Shifts, distances, tensors and deltas are its edges, each with
the most cells that it spans. Two indices in one component lie no further apart than the length of a spanning tree.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rdmcvx.algebra import Operator, terms_of
from rdmcvx.algebra.indices import Slot
from rdmcvx.algebra.terms import Factor, RelationKind, Term
from rdmcvx.errors import InputError
from rdmcvx.systems.infinite.supercell import Supercell

# The node of everything that has a fixed place.
_ORIGIN = Slot("", is_spin=False)


class _Edge(NamedTuple):
    """If it is a `shift`, it leads from `first` to `second`."""

    length: int
    first: Slot
    second: Slot
    shift: tuple[int, ...] = ()


def is_lattice_sum(term: Term) -> bool:
    """Whether a term is summed over the whole lattice, with no fixed orbital and no free one to hold it in place."""
    orbitals = [slot for slot in (*term.slots(), *term.summed) if not slot.is_spin]
    return bool(orbitals) and not has_fixed_orbitals(term) and all(slot in term.summed for slot in orbitals)


def has_fixed_orbitals(term: Term) -> bool:
    """Whether a term names an orbital by its number or its place."""
    return any(not slot.is_spin and not slot.name for slot in term.slots()) or any(map(_is_fixed, term.factors))


def range_limit(operators: Iterable[Operator], supercell: Supercell) -> int:
    """A limit on the cells between any two orbitals of a term that something holds together, along any infinite axis.

    The lengths of separate components add up, since a commutator joins them.

    Raises:
        InputError: If a term is infinite, or a shift has the wrong number of axes.
    """
    limit = 0
    for operator in operators:
        terms = terms_of(operator)
        # A scalar condition or an annihilator holds only where the relations among the free indices of all terms do.
        shared = {factor for term in terms for factor in term.factors if _relates_free_indices(factor, term)}
        for term in terms:
            with_shared = term._replace(factors=tuple({*term.factors, *shared}))
            limit = max(limit, _range_of(term, supercell), _range_of(with_shared, supercell) if shared else 0)
    return limit


def _range_of(term: Term, supercell: Supercell) -> int:
    """Kruskal's algorithm. An edge that closes a loop counts too, if it is longer than the whole tree."""
    component = {_node(slot): _node(slot) for slot in (*term.slots(), *term.summed, _ORIGIN) if not slot.is_spin}
    edges = sorted(_edges(term, supercell))
    for edge in edges:
        component = component if edge.length else _joined(component, edge.first, edge.second)
    in_one_supercell = component
    reached: dict[tuple[Slot, tuple[int, ...]], Slot] = {}
    length = 0
    for edge in edges:
        if edge.shift:  # Equal shifts from one supercell lead to one supercell.
            earlier = reached.setdefault((in_one_supercell[edge.first], edge.shift), edge.second)
            component = _joined(component, earlier, edge.second)
        closes_loop = component[edge.first] == component[edge.second]
        length = max(length, edge.length) if closes_loop else length + edge.length
        component = _joined(component, edge.first, edge.second)
    _check_finite(term, component)
    return length + _furthest_fixed_cell(term, supercell)


def _joined(component: dict[Slot, Slot], first: Slot, second: Slot) -> dict[Slot, Slot]:
    return {node: component[first] if own == component[second] else own for node, own in component.items()}


def _check_finite(term: Term, component: dict[Slot, Slot]) -> None:
    """A sum over the lattice of something without ladders is the number of its sites, which may only stand alone."""
    used = {component[_node(slot)] for slot in (*term.slots(), *term.summed) if not slot.is_spin}
    held = {component[_node(ladder.orbital)] for ladder in term.ladders}
    held |= {own for node, own in component.items() if node not in term.summed}
    if len(used) > 1 and used - held:
        name = min(node.name for node, own in component.items() if own in used - held)
        raise InputError(
            f"the sum over {name} is infinite on this lattice: tie {name} to a ladder, by near or neighbours"
        )


def _edges(term: Term, supercell: Supercell) -> Iterator[_Edge]:
    for first, second in term.deltas:
        if not first.is_spin:
            yield _Edge(0, _node(first), _node(second))
    for factor in term.factors:
        nodes = [_node(axis[0]) for axis in factor.axes if not axis[0].is_spin]
        relation = factor.entries.relation
        shift = relation.numbers if relation and relation.is_shift else ()
        for first, second in itertools.pairwise([_ORIGIN, *nodes] if _is_fixed(factor) else nodes):
            yield _Edge(_length(factor, supercell), first, second, shift)


def _length(factor: Factor, supercell: Supercell) -> int:
    """The indices of a plain tensor lie in one supercell."""
    relation = factor.entries.relation
    if relation is None or relation.kind is RelationKind.SET:
        return 0
    if relation.kind is RelationKind.DISTANCE:
        return relation.numbers[1] * supercell.longest_step
    if len(relation.numbers) != len(supercell.shape):
        raise InputError(
            f"a shift needs one number for each of the {len(supercell.shape)} axes, not {list(relation.numbers)}"
        )
    return supercell.length_of(relation.numbers)


def _furthest_fixed_cell(term: Term, supercell: Supercell) -> int:
    """Fixed orbitals have no negative coordinates, so this also limits how far they lie from each other."""
    numbers = [
        slot.number // supercell.spins if slot.of_mode else slot.number for slot in term.slots() if not slot.is_spin
    ]
    cells = [0]
    for entries, _ in term.factors:
        if entries.relation and entries.relation.kind is RelationKind.SET:
            numbers += entries.relation.numbers
        if entries.patch:
            cells.append(max(entries.patch) - 1)
    return max(*cells, max(numbers, default=0) // supercell.orbitals)


def _is_fixed(factor: Factor) -> bool:
    relation = factor.entries.relation
    return bool(factor.entries.patch) or (relation is not None and relation.kind is RelationKind.SET)


def _relates_free_indices(factor: Factor, term: Term) -> bool:
    return factor.entries.relation is not None and not any(axis[0] in term.summed for axis in factor.axes)


def _node(slot: Slot) -> Slot:
    return slot if slot.name else _ORIGIN
