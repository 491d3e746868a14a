"""One product of a number, tensors, deltas and ladder operators, and its normal ordering."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra.indices import Slot


class Ladder(NamedTuple):
    creates: bool
    orbital: Slot
    spin: Slot

    @property
    def slots(self) -> tuple[Slot, Slot]:
        return self.orbital, self.spin


class Entries:
    """The non-zero entries of a named array. Compared by identity, so that terms stay hashable."""

    def __init__(self, name: str, shape: tuple[int, ...], where: tuple[np.ndarray, ...], values: np.ndarray) -> None:
        self.name, self.shape, self.where, self.values = name, shape, where, values

    def __lt__(self, other: Entries) -> bool:
        return (self.name, id(self)) < (other.name, id(other))


class Factor(NamedTuple):
    """A tensor element. An axis has one slot, or two if it runs over spin orbitals."""

    entries: Entries
    axes: tuple[tuple[Slot, ...], ...]


class Term(NamedTuple):
    coefficient: float
    ladders: tuple[Ladder, ...] = ()
    deltas: tuple[tuple[Slot, Slot], ...] = ()
    factors: tuple[Factor, ...] = ()
    summed: tuple[Slot, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of creators and of annihilators."""
        creators = sum(ladder.creates for ladder in self.ladders)
        return creators, len(self.ladders) - creators

    def slots(self) -> Iterator[Slot]:
        for ladder in self.ladders:
            yield from ladder[1:]
        for pair in self.deltas:
            yield from pair
        for factor in self.factors:
            yield from itertools.chain(*factor.axes)

    def free(self) -> list[Slot]:
        """The symbols that are not summed over, in order of appearance."""
        return list(dict.fromkeys(s.symbol for s in self.slots() if s.name and s.symbol not in self.summed))

    def substitute(self, replace: Callable[[Slot], Slot]) -> Term:
        """The term with `replace` applied to every symbol."""

        def new(slot: Slot) -> Slot:
            if not slot.name:
                return slot
            return replace(slot.symbol).flip() if slot.flipped else replace(slot)

        return Term(
            self.coefficient,
            tuple(Ladder(creates, new(orbital), new(spin)) for creates, orbital, spin in self.ladders),
            tuple((new(a), new(b)) for a, b in self.deltas),
            tuple(Factor(f.entries, tuple(tuple(map(new, axis)) for axis in f.axes)) for f in self.factors),
            tuple(map(new, self.summed)),
        )

    def dagger(self) -> Term:
        return self._replace(ladders=tuple(x._replace(creates=not x.creates) for x in reversed(self.ladders)))

    def times(self, other: Term) -> Term:
        left = self.apart_from(itertools.chain(other.slots(), other.summed))
        right = other.apart_from(itertools.chain(left.slots(), left.summed))
        return Term(
            left.coefficient * right.coefficient,
            left.ladders + right.ladders,
            left.deltas + right.deltas,
            left.factors + right.factors,
            left.summed + right.summed,
        )

    def apart_from(self, slots: Iterable[Slot]) -> Term:
        """The term with its summed symbols renamed where `slots` use their names."""
        if not self.summed:
            return self
        theirs = {slot.name for slot in slots}
        taken = theirs | {slot.name for slot in (*self.slots(), *self.summed)}
        names = {}
        for name in sorted({slot.name for slot in self.summed} & theirs):
            names[name] = next(f"{name}{n}" for n in itertools.count(1) if f"{name}{n}" not in taken)
            taken.add(names[name])
        return self.substitute(lambda s: s._replace(name=names.get(s.name, s.name)) if s in self.summed else s)


def normal_order(terms: Iterable[Term], expectation: bool = False) -> list[Term]:
    """Move creators to the left with {a_p, a+_q} = delta_pq, and collect equal terms.

    With `expectation`, the terms stand for their averages in a real state of fixed particle number: a term equals
    its Hermitian conjugate, and one that changes the particle number is zero.
    """
    totals: dict[tuple, float] = {}
    for original in terms:
        if expectation and original.shape[0] != original.shape[1]:
            continue
        for raw in _anticommute(original):
            if (resolved := _resolve_deltas(raw)) is None:
                continue
            term = _sort(resolved)
            if expectation:
                term = min(term, _sort(term.dagger()), key=lambda t: t.ladders)
            total = totals.get(term[1:], 0.0) + term.coefficient
            totals[term[1:]] = total if abs(total) > 1e-14 * abs(term.coefficient) else 0.0
    return [Term(coefficient, *rest) for rest, coefficient in totals.items() if coefficient]


def _anticommute(term: Term) -> Iterator[Term]:
    ladders = term.ladders
    for at, (left, right) in enumerate(itertools.pairwise(ladders)):
        if right.creates and not left.creates:
            before, after = ladders[:at], ladders[at + 2 :]
            deltas = (*term.deltas, (left.orbital, right.orbital), (left.spin, right.spin))
            yield from _anticommute(term._replace(ladders=before + after, deltas=deltas))
            swapped = (*before, right, left, *after)
            yield from _anticommute(term._replace(coefficient=-term.coefficient, ladders=swapped))
            return
    yield term


def _resolve_deltas(term: Term) -> Term | None:
    """Sum over deltas and drop those that always hold. None if one never does."""
    for pair in term.deltas:
        for a, b in (pair, pair[::-1]):
            if a.symbol in term.summed and a.symbol != b.symbol:
                value = b.flip() if a.flipped else b
                rest = term._replace(summed=tuple(s for s in term.summed if s != a.symbol))
                return _resolve_deltas(rest.substitute(_replacing(a.symbol, value)))
    kept = set()
    for a, b in term.deltas:
        if a == b:
            continue
        if a.symbol == b.symbol or not (a.name or b.name or a.of_mode or b.of_mode):
            return None
        a, b = sorted((a, b))
        kept.add((a.flip(), b.flip()) if a.flipped else (a, b))
    return term._replace(deltas=tuple(sorted(kept)))


def _replacing(old: Slot, new: Slot) -> Callable[[Slot], Slot]:
    return lambda slot: new if slot == old else slot


def _sort(term: Term) -> Term:
    """A normal-ordered term as a+_p a+_q ... a_s a_r with p < q and r < s."""
    creators, annihilators = term.ladders[: term.shape[0]], term.ladders[term.shape[0] :][::-1]
    sign = 1
    for a, b in itertools.chain(itertools.combinations(creators, 2), itertools.combinations(annihilators, 2)):
        sign *= (a < b) - (a > b)
    ladders = (*sorted(creators), *sorted(annihilators, reverse=True))
    return Term(sign * term.coefficient, ladders, term.deltas, tuple(sorted(term.factors)), tuple(sorted(term.summed)))
