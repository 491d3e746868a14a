"""Relations between sites: the notation for locality.

A relation is a tensor whose elements only a lattice knows. It stays empty until an operator is `placed` on one. A
shifted index is a relation too: the ladder on `i + 1` is the sum over j of shift[i, j] times that on j.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from rdmcvx.algebra.indices import Index, Slot, orbital_slot
from rdmcvx.algebra.operators import Operator, terms_of
from rdmcvx.algebra.terms import Entries, Factor, Relation, RelationKind, Term, unplaced
from rdmcvx.errors import InputError, whole_number


class Sites(Protocol):
    """Where a system's orbitals are. A member raises `InputError` if the system cannot tell."""

    @property
    def orbitals(self) -> int: ...

    @property
    def distances(self) -> np.ndarray:
        """The steps between each two orbitals."""

    def shift(self, cells: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The orbitals that a shift keeps on the lattice, those that they reach, and the signs of the boundary."""


def near(first: Index | int, second: Index | int, distance: int = 1) -> Operator:
    """Keep two sites within some steps of each other. As a factor of an operator, it is 1 there and 0 elsewhere.

    Args:
        first: An orbital index or the number of an orbital. A spin-orbital index stands for its orbital.
        second: Likewise.
        distance: The most steps between nearest neighbours. A site is 0 steps from itself.

    Returns:
        The factor. It needs a lattice or a graph.

    Raises:
        InputError: If an index is of the wrong kind, or `distance` is not a whole number from 0.

    Example:
        >>> import rdmcvx as rc
        >>> (p,) = rc.indices("p")
        >>> around_the_first = rc.sum_over(p, rc.near(0, p) * rc.number(p))
        >>> round(rc.ground_state(rc.hubbard(4, electrons=4, U=4)).expectation(around_the_first), 6)
        3.0
    """
    steps = whole_number("distance", distance)
    return _factor(Relation(RelationKind.DISTANCE, (0, steps)), f"within{steps}", first, second)


def neighbours(first: Index | int, second: Index | int) -> Operator:
    """Make two sites nearest neighbours. As a factor of an operator, it is 1 for those and 0 elsewhere.

    Args:
        first: An orbital index or the number of an orbital. A spin-orbital index stands for its orbital.
        second: Likewise.

    Returns:
        The factor. It needs a lattice or a graph.

    Raises:
        InputError: If an index is of the wrong kind.

    Example:
        >>> import rdmcvx as rc
        >>> p, q = rc.indices("p q")
        >>> on_bonds = rc.sum_over([p, q], rc.neighbours(p, q) * rc.number(p) * rc.number(q)) / 2
        >>> round(rc.ground_state(rc.hubbard(2, electrons=2, U=3)).expectation(on_bonds), 6)
        0.8
    """
    return _factor(Relation(RelationKind.DISTANCE, (1, 1)), "neighbours", first, second)


def among(index: Index, orbitals: Iterable[int]) -> Operator:
    """Keep an index within a set of orbitals. As a factor of an operator, it is 1 there and 0 elsewhere.

    Args:
        index: An orbital index. A spin-orbital index stands for its orbital.
        orbitals: Their numbers. Any system will do that has them.

    Returns:
        The factor.

    Raises:
        InputError: If the index is of the wrong kind, or `orbitals` is not a list of whole numbers.

    Example:
        >>> import rdmcvx as rc
        >>> (p,) = rc.indices("p")
        >>> on_the_left = rc.sum_over(p, rc.among(p, [0, 1]) * rc.number(p))
        >>> round(rc.ground_state(rc.hubbard(4, electrons=4, U=4)).expectation(on_the_left), 6)
        2.0
    """
    listed = sorted({whole_number("an orbital", n) for n in orbitals}) if isinstance(orbitals, Iterable) else []
    if not listed:
        raise InputError(f"among takes an index and a list of at least one orbital, not {orbitals!r}")
    return _factor(Relation(RelationKind.SET, tuple(listed)), "among{" + ",".join(map(str, listed)) + "}", index)


def has_relations(operator: Operator) -> bool:
    return any(factor.entries.relation for term in terms_of(operator) for factor in term.factors)


class Placement:
    """Fills in the relations of operators for one system. Equal relations get one tensor, so their terms can cancel."""

    def __init__(self, sites: Sites) -> None:
        self._sites = sites
        self._filled: dict[Relation, Entries] = {}

    def __call__(self, operator: Operator) -> Operator:
        """The operator on these sites, wherever it was before. It is the same object if it has no relations."""
        if not has_relations(operator):
            return operator
        return Operator(term._replace(factors=tuple(map(self._placed, term.factors))) for term in terms_of(operator))

    def _placed(self, factor: Factor) -> Factor:
        relation = factor.entries.relation
        if relation is None:
            return factor
        if relation not in self._filled:
            where, values = self._elements(relation)
            shape = (self._sites.orbitals,) * len(where)
            places = tuple(axis.astype(np.int32) for axis in where)
            self._filled[relation] = replace(factor.entries, shape=shape, where=places, values=values)
        return factor._replace(entries=self._filled[relation])

    def _elements(self, relation: Relation) -> tuple[Sequence[np.ndarray], np.ndarray]:
        if relation.kind is RelationKind.DISTANCE:
            least, most = relation.numbers
            pairs = np.nonzero((self._sites.distances >= least) & (self._sites.distances <= most))
            return pairs, np.ones(len(pairs[0]))
        if relation.kind is RelationKind.SET:
            if relation.numbers[-1] >= self._sites.orbitals:
                raise InputError(
                    f"among has the orbital {relation.numbers[-1]}, but the system has only {self._sites.orbitals}, "
                    "counted from 0"
                )
            return [np.array(relation.numbers)], np.ones(len(relation.numbers))
        starts, reached, signs = self._sites.shift(relation.numbers)
        return [starts, reached], signs if relation.kind is RelationKind.LADDER_SHIFT else abs(signs)


def domain_of(operator: Operator) -> Operator:
    """1 for the values of a placed operator's free indices at which all relations among them hold, and 0 elsewhere.

    A scalar condition or an annihilator is imposed only there. At an open edge, <n(i) n(i + 1)> >= c would otherwise
    read 0 >= c.
    """
    limits: dict[tuple[Relation, tuple[tuple[Slot, ...], ...]], Factor] = {}
    for term in terms_of(operator):
        for entries, axes in term.factors:
            relation = entries.relation
            if relation is None:
                continue
            if relation.is_shift:  # It limits the index that it starts from.
                axes = axes[:1]
                entries = replace(entries, shape=entries.shape[:1], where=entries.where[:1], values=abs(entries.values))
            if not any(slot in term.summed for (slot,) in axes):
                limits[relation, axes] = Factor(entries, axes)
    return Operator([Term(1.0, factors=tuple(limits.values()))])


def _factor(relation: Relation, name: str, *indices: Index | int) -> Operator:
    axes = tuple((orbital_slot(index),) for index in indices)
    return Operator([Term(1.0, factors=(Factor(unplaced(relation, name), axes),))])
