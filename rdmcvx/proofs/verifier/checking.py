r"""The argument. A proof gives squares $Q$ and terms $V$ that vanish on a class of states. This module computes

$$H - Q - V = c + \sum_s r_s s$$

over strings $s$, of which those that the symmetries relate count as one. Take any state of the class. Its mean over the
symmetries, and over time, is in the class too, and has the same energy. In that mean $\langle Q \rangle \ge 0$,
$\langle V \rangle = 0$ and $|\langle s \rangle| \le 1$. So the energy is at least $c - \sum_s |r_s|$.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rdmcvx.proofs.verifier.reading import KINDS, Proof, read
from rdmcvx.proofs.verifier.squares import Expansion
from rdmcvx.proofs.verifier.statement import Statement
from rdmcvx.proofs.verifier.strings import (
    ANNIHILATOR,
    CREATOR,
    GAP,
    IMAGINARY,
    Polynomial,
    Z,
    are_equal,
    dagger,
    hashes,
    of_words,
    product,
    require,
    total,
)
from rdmcvx.proofs.verifier.symmetry import Group

ANNIHILATES, VANISHES, IS_NOT_NEGATIVE = KINDS
# The numbers of the operators that multipliers belong to. The file's own restrictions follow.
NUMBER, SZ, SPIN, RAISING, LOWERING, FIRST_RESTRICTION = range(6)

_MOST_PRODUCTS = 2e9
_MOST_REMAINDER = 60_000_000
# These sizes only set the speed and the memory.
_TERMS_AT_ONCE = 1_000_000
_BINS = 16


class Restriction(NamedTuple):
    """An operator, and one of the `KINDS` for what every state of the class does with it."""

    operator: Polynomial
    kind: str


def verify(path: str | os.PathLike[str]) -> Statement:
    """What a file proves. Raises `Refusal` if that is less than it claims."""
    return checked(read(path))


def checked(proof: Proof) -> Statement:
    remainder = remainder_of_squares(proof)
    for terms in vanishing_terms(proof):
        remainder.subtract(terms)
    require(
        remainder.lowest_value() / proof.sites >= proof.lower_bound, "its terms do not prove the bound that it claims"
    )
    return statement_of(proof)


def statement_of(proof: Proof) -> Statement:
    arrays = [proof.arrays[name] for name in ("places", "hamiltonian/words", "hamiltonian/values")]
    digest = hashlib.sha256(b"".join(repr(a.shape).encode() + a.astype("<f8").tobytes() for a in arrays)).hexdigest()
    names = tuple(dict.fromkeys(_printable(name) for name, _ in proof.restrictions))
    of_modes = (proof.orbitals, proof.spins == 1, proof.dimension, proof.sites)
    of_states = (proof.electrons, proof.spin, proof.sz, names)
    return Statement(proof.lower_bound, _printable(proof.description), digest, *of_modes, *of_states)


def _printable(text: str) -> str:
    """Text from the file must not pass for a line of the verifier's."""
    return "".join(character if character.isprintable() else "?" for character in text[:200]) or "?"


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
            found[SZ] = Restriction(_less(sz, proof.sz), ANNIHILATES)
        if proof.spin is not None:
            require(abs(proof.sz or 0) <= proof.spin <= proof.modes and proof.spin % 0.5 == 0, "its spin is impossible")
            squared = total([product(dagger(raising), raising), product(sz, sz), sz])
            found[SPIN] = Restriction(_less(squared, proof.spin * (proof.spin + 1)), ANNIHILATES)
            if proof.sz == proof.spin:
                found[RAISING] = Restriction(raising, ANNIHILATES)
            if proof.sz == -proof.spin:
                found[LOWERING] = Restriction(dagger(raising), ANNIHILATES)
    for owner, terms in proof.restricted.by_owner().items():
        found[FIRST_RESTRICTION + owner] = Restriction(of_words(*terms), proof.restrictions[owner][1])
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
    defining = [restriction for n, restriction in restrictions.items() if n not in (RAISING, LOWERING)]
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
    return are_equal(change, restrictions[NUMBER].operator.scaled(multiple, change.exponent))


# The identity.


class Remainder:
    """A sum of very many terms, in which the strings that have one expectation value are merged."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._waiting: list[Polynomial] = []
        self._waiting_terms = 0
        self._bins: list[list[Polynomial]] = [[total([])] for _ in range(_BINS)]

    def subtract(self, operator: Polynomial) -> None:
        self._waiting.append(operator)
        self._waiting_terms += len(operator.values)
        if self._waiting_terms > _TERMS_AT_ONCE:
            self._sort_waiting()

    def parts(self) -> Iterator[Polynomial]:
        """Polynomials that add up to it."""
        if self._waiting:
            self._sort_waiting()
        for listed in self._bins:
            if len(listed) > 1:
                listed[:] = [total(listed)]
            yield listed[0]

    def constant(self) -> Fraction:
        terms = [part.take((part.strings == GAP).all(axis=1)) for part in self.parts()]
        return sum((sum(values) * Fraction(2) ** exponent for _, values, exponent in terms), start=Fraction(0))

    def lowest_value(self) -> Fraction:
        """The constant, less the sizes of all other coefficients."""
        terms = (part.take((part.strings != GAP).any(axis=1)) for part in self.parts())
        return self.constant() - sum(sum(abs(values)) * Fraction(2) ** exponent for _, values, exponent in terms)

    def _sort_waiting(self) -> None:
        terms = total(self._waiting)
        self._waiting = []
        self._waiting_terms = 0
        strings, signs = self._group.standard(terms.strings)
        terms = terms._replace(strings=strings).scaled(-signs)
        bin_of_term = (hashes(strings) >> np.uint64(32)) % np.uint64(_BINS)
        for number, listed in enumerate(self._bins):
            listed.append(terms.take(np.flatnonzero(bin_of_term == number)))
            # Merging when the new terms outnumber the old ones keeps both the time and the memory low.
            if sum(len(part.values) for part in listed[1:]) > len(listed[0].values):
                listed[:] = [total(listed)]
        require(sum(len(listed[0].values) for listed in self._bins) <= _MOST_REMAINDER, "its remainder is too long")


def remainder_of_squares(proof: Proof) -> Remainder:
    """H - Q, once the symmetries have been checked."""
    hamiltonian = hamiltonian_of(proof)
    restrictions = restrictions_of(proof)
    for element in range(1, 1 + proof.group.generator_count):
        is_valid = is_symmetry(proof.group, element, hamiltonian, restrictions)
        require(is_valid, f"its symmetry {element} changes the Hamiltonian or the class of states")
    expansions = [Expansion(squares, proof.group) for squares in proof.squares]
    require(sum(expansion.products for expansion in expansions) <= _MOST_PRODUCTS, "its squares have too many terms")
    remainder = Remainder(proof.group)
    remainder.subtract(hamiltonian.scaled(-1))
    for expansion in expansions:
        for terms in expansion.terms():
            remainder.subtract(terms)
    return remainder


def vanishing_terms(proof: Proof) -> Iterator[Polynomial]:
    """V, in parts. In some state of least energy, each has an expectation value that is zero or positive."""
    restrictions = restrictions_of(proof)
    for number, (words, values) in proof.multipliers.by_owner().items():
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
