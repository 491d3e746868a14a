"""Operators on a lattice (orbitals of a supercell) x Z^d, as sums of products of ladders that each know their place."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rdmcvx.systems.unit_cells import Operation
from rdmcvx.tolerances import ROUNDING


class Ladder(NamedTuple):
    """A creator or an annihilator.

    Attributes:
        creates: Which of the two it is.
        cell: The supercell, with one whole number for each infinite axis.
        orbital: The spatial orbital within that supercell.
        spin: 0 for up and 1 for down. It is 0 if the fermions are spinless.
    """

    creates: bool
    cell: tuple[int, ...]
    orbital: int
    spin: int


class LocalTerm(NamedTuple):
    """`coefficient` times the product of `ladders`, from left to right. A constant has none."""

    coefficient: complex
    ladders: tuple[Ladder, ...]


def in_standard_form(term: LocalTerm) -> LocalTerm:
    """The translate of a normal-ordered term whose least cell is the origin, with its ladders sorted.

    The creators rise and the annihilators fall, by cell, orbital and spin. Terms that differ only by a translation and
    by the order of their ladders then have the same ladders.
    """
    if not term.ladders:
        return term
    origin = min(ladder.cell for ladder in term.ladders)
    moved = [
        Ladder(creates, tuple(x - x0 for x, x0 in zip(cell, origin, strict=True)), orbital, spin)
        for creates, cell, orbital, spin in term.ladders
    ]
    creators = [ladder for ladder in moved if ladder.creates]
    annihilators = [ladder for ladder in reversed(moved) if not ladder.creates]
    sign = _sorting_sign(creators) * _sorting_sign(annihilators)
    return LocalTerm(sign * term.coefficient, (*sorted(creators), *sorted(annihilators, reverse=True)))


def collected(terms: Iterable[LocalTerm]) -> tuple[LocalTerm, ...]:
    """Normal-ordered terms in standard form, with equal ones summed. What rounding leaves of a zero is dropped."""
    sums: dict[tuple[Ladder, ...], complex] = defaultdict(float)
    sizes: dict[tuple[Ladder, ...], float] = defaultdict(float)
    for coefficient, ladders in map(in_standard_form, terms):
        sums[ladders] += coefficient
        sizes[ladders] += abs(coefficient)
    kept = [ladders for ladders in sorted(sums) if abs(sums[ladders]) > ROUNDING * sizes[ladders]]
    return tuple(LocalTerm(sums[ladders] if sums[ladders].imag else sums[ladders].real, ladders) for ladders in kept)


def scaled(terms: Iterable[LocalTerm], factor: complex) -> list[LocalTerm]:
    return [LocalTerm(factor * coefficient, ladders) for coefficient, ladders in terms]


def adjoint(term: LocalTerm) -> LocalTerm:
    ladders = tuple(ladder._replace(creates=not ladder.creates) for ladder in reversed(term.ladders))
    return LocalTerm(term.coefficient.conjugate(), ladders)


def image(term: LocalTerm, operation: Operation) -> LocalTerm:
    """What an element of the space group makes of a term, in standard form."""
    coefficient = term.coefficient
    ladders = []
    for creates, cell, orbital, spin in term.ladders:
        coefficient *= int(operation.signs[orbital])
        reached = tuple(int(x) for x in operation.matrix @ cell + operation.shifts[orbital])
        ladders.append(Ladder(creates, reached, int(operation.orbitals[orbital]), spin))
    return in_standard_form(LocalTerm(coefficient, tuple(ladders)))


def is_kept_by(
    terms: Sequence[LocalTerm], operation: Operation, tolerance: float = 0.0, conjugated: bool = False
) -> bool:
    """Whether an operation keeps the sum of all translates of some `collected` terms, or else conjugates it.

    Each coefficient may change by the share `tolerance` of itself.
    """
    coefficients = {ladders: coefficient.conjugate() if conjugated else coefficient for coefficient, ladders in terms}
    images = (image(term, operation) for term in terms)
    return all(abs(coefficients.get(ladders, 0.0) - value) <= tolerance * abs(value) for value, ladders in images)


def extent(terms: Iterable[LocalTerm]) -> int:
    """The most cells by which two ladders of one term lie apart along any axis."""
    along_axes = (zip(*(ladder.cell for ladder in term.ladders), strict=True) for term in terms)
    return max((max(axis) - min(axis) for axes in along_axes for axis in axes), default=0)


def in_words(ladders: Sequence[Ladder], spins: int) -> str:
    """For example a+(0 of cell 0,up) a(0 of cell 3,up)."""
    factors = []
    for creates, cell, orbital, spin in ladders:
        place = f"{orbital} of cell {cell[0] if len(cell) == 1 else cell}" if cell else str(orbital)
        of_spin = f",{('up', 'down')[spin]}" if spins > 1 else ""
        factors.append(f"{'a+' if creates else 'a'}({place}{of_spin})")
    return " ".join(factors)


def _sorting_sign(ladders: Sequence[Ladder]) -> int:
    exchanges = sum(1 for first, second in itertools.combinations(ladders, 2) if first > second)
    return -1 if exchanges % 2 else 1
