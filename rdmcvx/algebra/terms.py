"""One product of a number, tensors, deltas and ladder operators, and its normal ordering."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra.indices import Slot
from rdmcvx.tolerances import ROUNDING


class Ladder(NamedTuple):
    """A creator or an annihilator."""

    creates: bool
    orbital: Slot
    spin: Slot

    @property
    def slots(self) -> tuple[Slot, Slot]:
        return self.orbital, self.spin


class RelationKind(Enum):
    """How two sites are related, or which ones are meant. A ladder's shift has the sign of an antiperiodic boundary."""

    SHIFT = auto()
    LADDER_SHIFT = auto()
    DISTANCE = auto()
    SET = auto()


class Relation(NamedTuple):
    """A tensor that `sites` fills in. Its `numbers` are a shift, the least and the most steps, or some orbitals."""

    kind: RelationKind
    numbers: tuple[int, ...]

    @property
    def is_shift(self) -> bool:
        return self.kind in (RelationKind.SHIFT, RelationKind.LADDER_SHIFT)


@dataclass(eq=False)
class Entries:
    """The non-zero elements of a named array: `values[n]` has the index `where[axis][n]` along each axis.

    They never change, and are compared by identity, so that terms stay hashable.
    A `relation` has no shape until it is placed.
    On an infinite lattice, an array with a `patch` runs over the box at the origin that has so many cells on each side.
    """

    name: str
    shape: tuple[int, ...]
    where: tuple[np.ndarray, ...]
    values: np.ndarray
    relation: Relation | None = None
    patch: tuple[int, ...] = ()

    def __lt__(self, other: Entries) -> bool:
        return (self.name, id(self)) < (other.name, id(other))

    @cached_property
    def conjugate(self) -> Entries:
        """The complex conjugate. Its own is this very object again, so that terms can cancel."""
        if not np.iscomplexobj(self.values):
            return self
        other = replace(self, name=self.name + "*", values=self.values.conj())
        other.conjugate = self
        return other


@cache
def unplaced(relation: Relation, name: str) -> Entries:
    """The tensor of a relation, before it has met a system."""
    return Entries(name, (), (), np.zeros(0), relation)


class Factor(NamedTuple):
    """A tensor element. An axis has one slot, or two if it runs over spin orbitals."""

    entries: Entries
    axes: tuple[tuple[Slot, ...], ...]


class Shape(NamedTuple):
    """The numbers of creators and of annihilators in a product."""

    creators: int
    annihilators: int


class Term(NamedTuple):
    r"""The operator $c \sum_\text{summed} \prod \text{factors} \prod \text{deltas} \prod \text{ladders}$.

    Each pair of slots in `deltas` is a Kronecker delta. Symbols that are not in `summed` are free.
    """

    coefficient: complex
    ladders: tuple[Ladder, ...] = ()
    deltas: tuple[tuple[Slot, Slot], ...] = ()
    factors: tuple[Factor, ...] = ()
    summed: tuple[Slot, ...] = ()

    @property
    def rank(self) -> int:
        """The number of creators. For a term that conserves the particle number, that is its number of bodies."""
        return sum(1 for ladder in self.ladders if ladder.creates)

    @property
    def shape(self) -> Shape:
        creators = self.rank
        return Shape(creators, len(self.ladders) - creators)

    @property
    def conserves_number(self) -> bool:
        return 2 * self.rank == len(self.ladders)

    @property
    def is_complex(self) -> bool:
        """Whether its number or one of its tensors has an imaginary part."""
        return bool(self.coefficient.imag) or any(entries.conjugate is not entries for entries, _ in self.factors)

    def slots(self) -> Iterator[Slot]:
        """The slots of the ladders, the deltas and the factors."""
        for ladder in self.ladders:
            yield from ladder.slots
        for pair in self.deltas:
            yield from pair
        for factor in self.factors:
            yield from itertools.chain(*factor.axes)

    def free(self) -> list[Slot]:
        """The symbols that are not summed over, in order of appearance."""
        symbols = (slot.symbol for slot in self.slots() if slot.name)
        return list(dict.fromkeys(symbol for symbol in symbols if symbol not in self.summed))

    def substitute(self, replacement: Callable[[Slot], Slot]) -> Term:
        """The term with each symbol exchanged for its `replacement`. Spin flips are carried over."""

        def new(slot: Slot) -> Slot:
            if not slot.name:
                return slot
            return replacement(slot.symbol).flip() if slot.flipped else replacement(slot)

        def new_factor(factor: Factor) -> Factor:
            return Factor(factor.entries, tuple(tuple(map(new, axis)) for axis in factor.axes))

        return Term(
            self.coefficient,
            tuple(Ladder(creates, new(orbital), new(spin)) for creates, orbital, spin in self.ladders),
            tuple((new(first), new(second)) for first, second in self.deltas),
            tuple(map(new_factor, self.factors)),
            tuple(map(new, self.summed)),
        )

    def dagger(self) -> Term:
        ladders = tuple(Ladder(not creates, orbital, spin) for creates, orbital, spin in reversed(self.ladders))
        factors = tuple(Factor(entries.conjugate, axes) for entries, axes in self.factors)
        return Term(self.coefficient.conjugate(), ladders, self.deltas, factors, self.summed)

    def times(self, other: Term) -> Term:
        """The product. Free symbols of one name are shared, and summed ones are kept apart."""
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
        """The term with its summed symbols renamed where `slots` use their names: p becomes p1, or p2, and so on."""
        if not self.summed:
            return self
        foreign = {slot.name for slot in slots}
        taken = foreign | {slot.name for slot in (*self.slots(), *self.summed)}
        new_names = {}
        for name in sorted({slot.name for slot in self.summed} & foreign):
            new_names[name] = next(f"{name}{n}" for n in itertools.count(1) if f"{name}{n}" not in taken)
            taken.add(new_names[name])

        def renamed(slot: Slot) -> Slot:
            return slot._replace(name=new_names.get(slot.name, slot.name)) if slot in self.summed else slot

        return self.substitute(renamed)


def normal_order(terms: Iterable[Term], expectation: bool = False, is_complex: bool = False) -> list[Term]:
    r"""Move the creators to the left with $\{a_p, a^\dagger_q\} = \delta_{pq}$, and collect equal terms.

    Args:
        terms: The terms of a sum.
        expectation: Whether they stand for their averages in a state of fixed particle number. Then a term that changes
            that number is zero, and a real term equals its Hermitian conjugate.
        is_complex: Whether that state may be complex, so that the latter does not hold.

    Returns:
        Terms whose ladders are $a^\dagger_p a^\dagger_q \dots a_s a_r$, with the symbols $p < q$ and $r < s$.
    """
    totals: dict[Term, complex] = {}
    for original in terms:
        if expectation and not original.conserves_number:
            continue
        for term in _standard_terms(original, expectation and not (is_complex or original.is_complex)):
            product = term._replace(coefficient=1.0)
            total = totals.get(product, 0.0) + term.coefficient
            totals[product] = total if abs(total) > ROUNDING * abs(term.coefficient) else 0.0
    return [
        product._replace(coefficient=total if total.imag else total.real) for product, total in totals.items() if total
    ]


def _standard_terms(term: Term, equals_conjugate: bool) -> Iterator[Term]:
    """The normal-ordered terms of one term, each in the one form in which equal terms look the same."""
    for ordered in _anticommute(term):
        resolved = _without_trivial_deltas(_sum_over_deltas(ordered))
        if resolved is None:
            continue
        standard = _sorted(resolved)
        if equals_conjugate:
            standard = min(standard, _sorted(standard.dagger()), key=lambda candidate: candidate.ladders)
        yield standard


def _anticommute(term: Term) -> Iterator[Term]:
    """Replace a_p a+_q by delta_pq - a+_q a_p until no such pair is left."""
    for place, (left, right) in enumerate(itertools.pairwise(term.ladders)):
        if right.creates and not left.creates:
            before = term.ladders[:place]
            after = term.ladders[place + 2 :]
            deltas = (*term.deltas, (left.orbital, right.orbital), (left.spin, right.spin))
            yield from _anticommute(term._replace(ladders=before + after, deltas=deltas))
            swapped = (*before, right, left, *after)
            yield from _anticommute(term._replace(coefficient=-term.coefficient, ladders=swapped))
            return
    yield term


def _sum_over_deltas(term: Term) -> Term:
    """Carry out each sum whose symbol a delta sets equal to something else."""
    for pair in term.deltas:
        for slot, other in (pair, pair[::-1]):
            if slot.symbol in term.summed and slot.symbol != other.symbol:
                value = other.flip() if slot.flipped else other
                return _sum_over_deltas(_with_value(term, slot.symbol, value))
    return term


def _with_value(term: Term, summed: Slot, value: Slot) -> Term:
    """The one term of a sum in which the `summed` symbol has a value."""
    rest = term._replace(summed=tuple(slot for slot in term.summed if slot != summed))
    return rest.substitute(lambda slot: value if slot == summed else slot)


def _without_trivial_deltas(term: Term) -> Term | None:
    """Drop the deltas that always hold, and sort the others. None if one never holds."""
    kept = set()
    for first, second in term.deltas:
        if first == second:
            continue
        are_opposite_spins = first.symbol == second.symbol
        # Two numbers of spin orbitals may differ and still share their orbital or their spin.
        are_plain_numbers = not (first.name or second.name or first.of_mode or second.of_mode)
        if are_opposite_spins or are_plain_numbers:
            return None
        low, high = sorted((first, second))
        kept.add((low.flip(), high.flip()) if low.flipped else (low, high))
    return term._replace(deltas=tuple(sorted(kept)))


def _sorted(term: Term) -> Term:
    """A normal-ordered term as a+_p a+_q ... a_s a_r with p < q and r < s."""
    rank = term.rank
    creators = term.ladders[:rank]
    annihilators = term.ladders[rank:][::-1]
    sign = _sorting_sign(creators) * _sorting_sign(annihilators)
    ladders = (*sorted(creators), *sorted(annihilators, reverse=True))
    return Term(sign * term.coefficient, ladders, term.deltas, tuple(sorted(term.factors)), tuple(sorted(term.summed)))


def _sorting_sign(ladders: Sequence[Ladder]) -> int:
    """The sign of the permutation that sorts some ladders, or 0 if one of them repeats."""
    sign = 1
    for first, second in itertools.combinations(ladders, 2):
        if first == second:
            return 0
        if first > second:
            sign = -sign
    return sign
