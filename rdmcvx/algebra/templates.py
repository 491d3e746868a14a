"""A sum of Gram matrices, normal-ordered once on symbolic indices. It knows no system and no symmetry group."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from rdmcvx.algebra.indices import Slot
from rdmcvx.algebra.operators import Operator, free_symbols, terms_of
from rdmcvx.algebra.terms import Term, normal_order


class AlignedGram(NamedTuple):
    """The families of one Gram matrix, after Hermitian conjugation if it is `conjugated`."""

    families: tuple[Operator, ...]
    conjugated: bool


class _Use(NamedTuple):
    """A slot on a ladder, and whether that ladder creates."""

    slot: Slot
    creates: bool


@dataclass(frozen=True, eq=False)
class GramTemplate:
    r"""The matrix $M_{fi, f'j} = \sum_g \langle B_{gf}(i)^\dagger B_{gf'}(j) \rangle$.

    Here $g$ numbers the Gram matrices of a sum, $f$ the families of rows, and $i$ stands for the values of a family's
    free symbols. Every state makes $M$ positive semidefinite (thesis, "Standard $N$-representability conditions").

    Attributes:
        grams: `grams[g][f]` is $B_{gf}$. All have the same number of families, some of which may be zero.
        fixed: The symbols of `for_each`. They have one value on both sides, and each value gives a matrix of its own.
        for_complex_states: Whether the entries keep a moment apart from its Hermitian conjugate. A Gram matrix that
            `aligned` conjugates then stands for its transpose, which is as positive, and is the same in a real state.
    """

    grams: tuple[tuple[Operator, ...], ...]
    fixed: tuple[Slot, ...] = ()
    for_complex_states: bool = False

    @cached_property
    def in_complex_states(self) -> GramTemplate:
        """The same matrices, `for_complex_states`."""
        return self if self.for_complex_states else replace(self, for_complex_states=True)

    @cached_property
    def families(self) -> list[tuple[Operator, ...]]:
        """`families[f][g]` is $B_{gf}$."""
        return list(zip(*self.grams, strict=True))

    @cached_property
    def symbols(self) -> list[list[Slot]]:
        """For each family, the symbols that number its rows."""
        return [
            sorted({slot for row in family for slot in free_symbols(row)} - set(self.fixed)) for family in self.families
        ]

    @cached_property
    def entries(self) -> dict[tuple[int, int], list[Term]]:
        """The normal-ordered entry of $M$ between each two families. Symbols on the column side are primed."""
        pairs = itertools.product(range(len(self.families)), repeat=2)
        return {(left, right): self._entry(left, right) for left, right in pairs}

    @property
    def terms(self) -> list[Term]:
        """The terms of all entries."""
        return [term for entry in self.entries.values() for term in entry]

    @cached_property
    def aligned(self) -> list[AlignedGram]:
        """The Gram matrices, conjugated where that makes their rows transform like those of the earlier ones.

        Row i of T2 is B_i in its first Gram matrix and B_i+ in its second, and the two change the momentum and the spin
        by opposite amounts. But the transpose of gram(B.dagger()) has the symmetry of gram(B). The rows of both are
        therefore sorted by symmetry as B_i.
        """
        aligned = []
        earlier: Counter[tuple[int, Slot]] = Counter()
        first_changes = _particle_changes(self.grams[0])
        for families in self.grams:
            # Negative if the symbols that create in the earlier matrices mostly annihilate in this one.
            agreement = sum(earlier[key] * excess for key, excess in _excess_creators(families).items())
            if self.for_complex_states and not agreement:  # Rows without symbols need the transpose too.
                agreement = sum(a * b for a, b in zip(first_changes, _particle_changes(families), strict=True))
            conjugated = agreement < 0
            if conjugated:
                families = tuple(row.dagger() for row in families)
            earlier.update(_excess_creators(families))
            aligned.append(AlignedGram(families, conjugated))
        return aligned

    @cached_property
    def aligned_families(self) -> list[tuple[Operator, ...]]:
        """Like `families`, from the `aligned` Gram matrices."""
        return list(zip(*(gram.families for gram in self.aligned), strict=True))

    @cached_property
    def is_orbital_covariant(self) -> bool:
        """Whether the condition reads the same in every basis of the spatial orbitals, as P, Q and G do."""
        return self._is_covariant(spin=False)

    @cached_property
    def is_spin_covariant(self) -> bool:
        """Whether the condition reads the same along every spin axis."""
        return self._is_covariant(spin=True)

    @cached_property
    def is_mode_covariant(self) -> bool:
        """Whether the condition reads the same also in bases that mix spin and orbital."""
        rows = [row for families in self.grams for row in families]
        terms = [term for row in rows for term in terms_of(row)]
        ladders = [ladder for term in terms for ladder in term.ladders]
        are_whole_modes = all(orbital.of_mode and spin == orbital.other_half() for _, orbital, spin in ladders)
        return are_whole_modes and self.is_orbital_covariant and self.is_spin_covariant

    def _entry(self, left: int, right: int) -> list[Term]:
        """Terms of all Gram matrices are collected together, which is where the three-body moments of T2 cancel."""
        products = [families[left].dagger() * self._on_column_side(families[right]) for families in self.grams]
        if self.for_complex_states:
            products = [p.dagger() if gram.conjugated else p for p, gram in zip(products, self.aligned, strict=True)]
        terms = (term for product in products for term in terms_of(product))
        return normal_order(terms, expectation=True, is_complex=self.for_complex_states)

    def _on_column_side(self, row: Operator) -> Operator:
        def renamed(slot: Slot) -> Slot:
            return slot if slot in self.fixed else column_symbol(slot)

        return Operator(term.substitute(renamed) for term in terms_of(row))

    def _is_covariant(self, spin: bool) -> bool:
        """Whether all terms of each family are tensors of one type under changes of the spin or the orbital basis."""
        if any(slot.is_spin == spin for slot in self.fixed):
            return False
        for family in self.aligned_families:
            types = {_tensor_type(term, spin) for row in family for term in terms_of(row)}
            if None in types or len(types) > 1:
                return False
        return True


def column_symbol(slot: Slot) -> Slot:
    """The name of a row's symbol when the row stands on the column side."""
    return slot._replace(name=slot.name + "'")


def _uses(term: Term) -> list[_Use]:
    return [_Use(slot, ladder.creates) for ladder in term.ladders for slot in ladder.slots]


def _particle_changes(families: tuple[Operator, ...]) -> list[int]:
    """For each family, the creators minus the annihilators in all its terms."""
    return [sum(2 * term.rank - len(term.ladders) for term in terms_of(row)) for row in families]


def _excess_creators(families: tuple[Operator, ...]) -> Counter[tuple[int, Slot]]:
    """For each family and free symbol, the creators minus the annihilators that carry it. A spin flip swaps the two."""
    excess: Counter[tuple[int, Slot]] = Counter()
    for family, row in enumerate(families):
        for term in terms_of(row):
            for slot, creates in _uses(term):
                if slot.name and slot.symbol not in term.summed:
                    excess[family, slot.symbol] += 1 if creates != slot.flipped else -1
    return excess


def _tensor_type(term: Term, spin: bool) -> frozenset[_Use] | None:
    """Which free spin (or orbital) symbols create and which annihilate, or None if the term is no tensor.

    It is a tensor if such symbols stand only on ladders: a free one once, and a summed one on a creator and an
    annihilator. A number, a delta, a flip or an array of coefficients singles out a basis.
    """
    uses = [use for use in _uses(term) if use.slot.is_spin == spin]
    everywhere = [slot for slot in term.slots() if slot.is_spin == spin]
    if len(everywhere) != len(uses) or len(set(uses)) != len(uses):
        return None
    for slot, creates in uses:
        is_paired = _Use(slot, not creates) in uses
        if not slot.name or slot.flipped or is_paired != (slot in term.summed):
            return None
    return frozenset(use for use in uses if use.slot not in term.summed)
