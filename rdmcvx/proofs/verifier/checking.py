r"""The argument. A proof gives squares $Q$ and terms $V$ that vanish on a class of states. This module computes

$$H - Q - V = c + \sum_s r_s s$$

over strings $s$, of which those that the symmetries relate count as one. Take any state of the class. Its mean over the
symmetries, and over time, is in the class too, and has the same energy. In that mean $\langle Q \rangle \ge 0$,
$\langle V \rangle = 0$ and $|\langle s \rangle| \le 1$. So the energy is at least $c - \sum_s |r_s|$.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rdmcvx.proofs.verifier import entries
from rdmcvx.proofs.verifier.entries import ANNIHILATES, IS_NOT_NEGATIVE, NUMBER, VANISHES, Proof
from rdmcvx.proofs.verifier.squares import Expansion
from rdmcvx.proofs.verifier.strings import (
    ANNIHILATOR,
    CREATOR,
    GAP,
    IMAGINARY,
    Polynomial,
    Z,
    dagger,
    hashes,
    of_words,
    product,
    require,
    total,
)
from rdmcvx.proofs.verifier.symmetry import Group

# These sizes only set the speed and the memory.
_MOST_REMAINDER = 60_000_000
_TERMS_AT_ONCE = 1_000_000
_BINS = 16


class Restriction(NamedTuple):
    """An operator, and one of the `KINDS` for what every state of the class does with it."""

    operator: Polynomial
    kind: str


def check(proof: Proof) -> None:
    """Raises `Refusal` unless no state of the proof's class has an energy below its `lower_bound`."""
    remainder = remainder_of_squares(proof)
    remainder.subtract(vanishing_terms(proof))
    lowest = remainder.lowest_value() / proof.sites
    require(lowest >= proof.lower_bound, "its terms do not prove the bound that it claims")


# The class of states, and the symmetries.


def hamiltonian_of(proof: Proof) -> Polynomial:
    """The Hermitian part of the file's terms."""
    terms = of_words(proof.hamiltonian.words, proof.hamiltonian.values)
    return total([terms, dagger(terms)]).scaled(1, exponent=-1)


def restrictions_of(proof: Proof) -> dict[int, Restriction]:
    """The operators that define the class. Those for its quantum numbers are built here. Mode 2 i has the spin up."""
    require(proof.dimension or (proof.electrons or 0) % 1 == 0 and proof.sites == 1, "its header fits no finite system")
    require(proof.electrons is None or 0 <= proof.electrons <= proof.modes, "its electrons do not fit in its modes")
    first = 4 * np.arange(proof.modes, dtype=np.int32)
    occupations = np.column_stack([first + CREATOR, first + ANNIHILATOR])
    found = {}
    if proof.electrons is not None:
        number = _less(of_words(occupations, np.ones(proof.modes)), proof.electrons)
        found[NUMBER] = Restriction(number, VANISHES if proof.dimension else ANNIHILATES)
    if proof.spin is not None or proof.sz is not None:
        require(proof.spins == 2 and not proof.dimension, "only a finite system with spin can have its spin fixed")
        sz = of_words(occupations, np.tile([0.5, -0.5], proof.orbitals))
        raising = of_words(np.column_stack([occupations[::2, 0], occupations[1::2, 1]]), np.ones(proof.orbitals))
        if proof.sz is not None:
            require(abs(proof.sz) <= proof.modes and proof.sz % 0.5 == 0, "its Sz is impossible")
            found[entries.SZ] = Restriction(_less(sz, proof.sz), ANNIHILATES)
        if proof.spin is not None:
            require(abs(proof.sz or 0) <= proof.spin <= proof.modes and proof.spin % 0.5 == 0, "its spin is impossible")
            squared = total([product(dagger(raising), raising), product(sz, sz), sz])
            found[entries.SPIN] = Restriction(_less(squared, proof.spin * (proof.spin + 1)), ANNIHILATES)
            if proof.sz == proof.spin:
                found[entries.RAISING] = Restriction(raising, ANNIHILATES)
            if proof.sz == -proof.spin:
                found[entries.LOWERING] = Restriction(dagger(raising), ANNIHILATES)
    words, values, _ = proof.restricted
    for owner, terms in proof.restricted.by_owner().items():
        _, kind = proof.restrictions[owner]
        found[entries.FIRST_RESTRICTION + owner] = Restriction(of_words(words[terms], values[terms]), kind)
    return found


def _less(operator: Polynomial, constant: float) -> Polynomial:
    return total([operator, of_words(np.zeros((1, 0), dtype=np.int32), np.array([-constant]))])


def is_symmetry(group: Group, element: int, hamiltonian: Polynomial, restrictions: dict[int, Restriction]) -> bool:
    """Whether an element maps the class onto itself, and keeps the energy of each state in it."""

    def for_each_cell(operator: Polynomial, together: bool = False) -> Polynomial:
        return total([operator._replace(strings=group.at_origin(operator.strings, together))])

    def key(operator: Polynomial, kind: str) -> tuple[str, tuple[tuple[bytes, Fraction], ...]]:
        strings, values, exponent = for_each_cell(operator, together=kind == ANNIHILATES)
        terms = zip(strings, values, strict=True)
        return kind, tuple(sorted((s[s != GAP].tobytes(), value * Fraction(2) ** exponent) for s, value in terms))

    # The ladder operators of spin are not tested, since S and Sz imply that they annihilate the state.
    defining = [each for n, each in restrictions.items() if n not in (entries.RAISING, entries.LOWERING)]
    known = {key(*restriction) for restriction in defining}
    for operator, kind in defining:
        signs = [1] if kind == IS_NOT_NEGATIVE else [1, -1]
        if not any(key(group.image(operator, element).scaled(sign), kind) in known for sign in signs):
            return False

    # H may change by a multiple of N - n, in which each z has the coefficient -1/2.
    change = for_each_cell(total([group.image(hamiltonian, element), hamiltonian.scaled(-1)]))
    if NUMBER not in restrictions or not change.values.size:
        return not change.values.size
    is_first_z = (change.strings[:, :1] == Z).any(axis=1) & (change.strings[:, 1:] == GAP).all(axis=1)
    multiple = -2 * sum(change.values[is_first_z])
    return not total([change, restrictions[NUMBER].operator.scaled(-multiple, change.exponent)]).values.size


# The identity.


class Remainder:
    """A sum of very many terms, in some `parts`. Strings that have one expectation value are merged."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self.parts = [total([])] * _BINS

    def subtract(self, operators: Iterable[Polynomial]) -> None:
        waiting = []
        room = _TERMS_AT_ONCE
        for operator in operators:
            waiting.append(operator)
            room -= len(operator.values)
            if room < 0:
                room = max(_TERMS_AT_ONCE, self._merge(total(waiting)) // 2)
                waiting = []
        self._merge(total(waiting))

    def _merge(self, terms: Polynomial) -> int:
        """Subtract some terms, and count those that are left."""
        strings, signs = self._group.standard(terms.strings)
        terms = terms._replace(strings=strings).scaled(-signs)
        part_of_term = (hashes(strings) >> np.uint64(32)) % np.uint64(_BINS)
        for n in np.unique(part_of_term):
            self.parts[n] = total([self.parts[n], terms.take(part_of_term == n)])
        count = sum(len(part.values) for part in self.parts)
        require(count <= _MOST_REMAINDER, "its remainder is too long")
        return count

    def constant(self) -> Fraction:
        terms = [part.take((part.strings == GAP).all(axis=1)) for part in self.parts]
        return sum((sum(values) * Fraction(2) ** exponent for _, values, exponent in terms), start=Fraction(0))

    def lowest_value(self) -> Fraction:
        """The constant, less the sizes of all other coefficients."""
        terms = (part.take((part.strings != GAP).any(axis=1)) for part in self.parts)
        return self.constant() - sum(sum(abs(values)) * Fraction(2) ** exponent for _, values, exponent in terms)


def remainder_of_squares(proof: Proof) -> Remainder:
    """H - Q, once the symmetries have been checked."""
    hamiltonian = hamiltonian_of(proof)
    restrictions = restrictions_of(proof)
    for element in range(1, 1 + proof.group.generator_count):
        is_valid = is_symmetry(proof.group, element, hamiltonian, restrictions)
        require(is_valid, f"its symmetry {element} changes the Hamiltonian or the class of states")
    remainder = Remainder(proof.group)
    remainder.subtract([hamiltonian.scaled(-1)])
    remainder.subtract(terms for squares in proof.squares for terms in Expansion(squares, proof.group).terms())
    return remainder


def vanishing_terms(proof: Proof) -> Iterator[Polynomial]:
    """V, in parts. In some state of least energy, each has an expectation value that is zero or positive."""
    restrictions = restrictions_of(proof)
    for number, own in proof.multipliers.by_owner().items():
        words = proof.multipliers.words[own]
        values = proof.multipliers.values[own]
        require(number in restrictions, "a multiplier belongs to no restriction")
        operator, kind = restrictions[number]
        require(kind == ANNIHILATES or (words == GAP).all(), "a mean value has a multiplier that is no number")
        require(kind != IS_NOT_NEGATIVE or (values >= 0).all(), "an inequality has a negative multiplier")
        yield product(of_words(words, values), operator)

    words, values, _ = proof.emptying
    if len(words):  # A word that ends in more annihilators than there are electrons gives zero.
        require(proof.electrons is not None and not proof.dimension, "it has emptying words but no number of electrons")
        is_annihilator = (words & 3 == ANNIHILATOR) & (words < IMAGINARY)
        at_the_end = np.logical_and.accumulate((is_annihilator | (words == GAP))[:, ::-1], axis=1)[:, ::-1]
        require(((is_annihilator & at_the_end).sum(axis=1) > proof.electrons).all(), "an emptying word does not empty")
        yield of_words(words, values)

    words, values, _ = proof.commuted
    if len(words):  # Some state of least energy is stationary, and has <[H, X]> = 0, if time keeps the class.
        require(time_keeps_class(proof), "its states need not be stationary")
        terms = _commutator(proof.group, hamiltonian_of(proof), of_words(words, values))
        require(proof.group.has_places(terms.strings).all(), "a commutator leaves its places")
        yield terms


def time_keeps_class(proof: Proof) -> bool:
    """Whether H conserves the number of electrons, and commutes with each other operator that defines the class."""
    hamiltonian = hamiltonian_of(proof)
    kinds = hamiltonian.strings & 3
    if ((kinds == CREATOR).sum(axis=1) != (kinds == ANNIHILATOR).sum(axis=1)).any():
        return False
    others = [restriction for number, restriction in restrictions_of(proof).items() if number != NUMBER]
    return all(
        kind == ANNIHILATES and not len(_commutator(proof.group, hamiltonian, operator).values)
        for operator, kind in others
    )


def _commutator(group: Group, hamiltonian: Polynomial, operator: Polynomial) -> Polynomial:
    """The terms of H are even, so those that share no mode with the operator commute with it."""
    near = group.touching(hamiltonian, operator.strings)
    return total([product(near, operator), product(operator, near).scaled(-1)])
