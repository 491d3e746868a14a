r"""The terms that vanish on a class of states, fitted to what the squares leave of the Hamiltonian.

That remainder is a constant plus terms $X K$, where $K$ annihilates the states. The compiler knew the $X$, but only in
its own variables and after presolving. So they are found anew: the candidates are the quotients of the remainder's
strings by the terms of each $K$, and their coefficients follow by least squares. A poor fit only loosens the bound.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.joins import locate, matching_pairs
from rdmcvx.proofs.fitting import fitted_coefficients
from rdmcvx.proofs.identity import SumOfSquares
from rdmcvx.proofs.letters import Places, Terms, in_floats, multiplied_out
from rdmcvx.proofs.verifier import checking
from rdmcvx.proofs.verifier.checking import Remainder
from rdmcvx.proofs.verifier.entries import ANNIHILATES, FIRST_RESTRICTION, IS_NOT_NEGATIVE, SPIN, Proof
from rdmcvx.proofs.verifier.strings import (
    ANNIHILATOR,
    CREATOR,
    GAP,
    IMAGINARY,
    Polynomial,
    Z,
    adjoints,
    batches,
    hashes,
    in_order,
    stacked,
    times,
)
from rdmcvx.proofs.verifier.symmetry import Group

_log = logging.getLogger(__name__)

# Each later search also divides the strings that the one before has brought in. The last allows two more ladders.
_SEARCHES = 3
# A later search is not made if it would take more products of strings than this.
_MOST_PRODUCTS = 3_000_000
_PRODUCTS_AT_ONCE = 50_000
# An operator K of at most so many strings counts as local.
_MOST_LOCAL_TERMS = 32
# A coefficient below this share of the largest is rounding.
_NEGLIGIBLE = 1e-17
# So is a change in a sum of occupations below this share of its largest coefficient.
_ROUNDED_CHANGE = 1e-6
# What the columns without an operator K belong to. The roots count down from the last.
_EMPTYING = -1
_COMMUTED = -2
_FIRST_ROOT = -3


class Multipliers(NamedTuple):
    """The X of each numbered restriction, the `emptying` words, the X of [H, X], and the weights of the roots."""

    multipliers: dict[int, Terms]
    emptying: Terms
    commuted: Terms
    root_weights: np.ndarray


class _Operators(NamedTuple):
    """Numbered operators: `owners[n]` has the term n."""

    terms: Polynomial
    owners: np.ndarray

    @classmethod
    def of(cls, operators: dict[int, Polynomial]) -> _Operators:
        listed = list(operators.values())
        values = np.concatenate([np.zeros(0), *(operator.values for operator in listed)])
        owners = np.repeat(np.array(list(operators), dtype=int), [len(operator.values) for operator in listed])
        return cls(Polynomial(stacked([operator.strings for operator in listed]), values, 0), owners)


class _Columns(NamedTuple):
    """Terms that may be subtracted. Column n has the word `words[n]` in the operator that `owners[n]` names."""

    owners: np.ndarray
    words: np.ndarray
    expanded: _Operators

    @classmethod
    def joined(cls, listed: Sequence[_Columns]) -> _Columns:
        starts = np.cumsum([0, *(len(columns.owners) for columns in listed)])
        terms = _Operators.of(dict(enumerate(columns.expanded.terms for columns in listed))).terms
        numbers = [columns.expanded.owners + start for columns, start in zip(listed, starts, strict=False)]
        owners = np.concatenate([columns.owners for columns in listed])
        return cls(owners, stacked([columns.words for columns in listed]), _Operators(terms, np.concatenate(numbers)))


class _Fit(NamedTuple):
    """The `coefficients` of some `columns`, what they leave of the remainder, and the `bound` that this gives."""

    columns: _Columns
    coefficients: np.ndarray
    rest: Polynomial
    bound: float
    charge: float


def find_multipliers(proof: Proof, remainder: Remainder, identity: SumOfSquares, tol: float) -> Multipliers:
    """The vanishing terms that bring the remainder nearest to a constant. The search ends once within `tol` of one."""
    most = identity.fitted_degree or math.inf
    target = _Operators.of(
        {n: in_floats(part.take(_degrees(part.strings) <= most)) for n, part in enumerate(remainder.parts)}
    )
    search = _Search(proof, identity, target.terms)
    degree = identity.fitted_degree or max(4, int(_degrees(target.terms.strings).max(initial=0)))
    best = latest = search.fit(target.terms.strings, degree)
    for number in range(2, _SEARCHES + 1):
        if best.charge <= tol or identity.fitted_degree or (proof.dimension and not identity.radius):
            break
        try:
            latest = search.fit(latest.rest.strings, degree + (2 if number == _SEARCHES else 0), is_wide=True)
        except _TooManyProducts:
            break
        best = max(best, latest, key=lambda fit: fit.bound)
    return search.multipliers(best)


class _TooManyProducts(Exception):
    pass


class _Search:
    def __init__(self, proof: Proof, identity: SumOfSquares, target: Polynomial) -> None:
        self._proof = proof
        self._target = target
        self._root_count = len(identity.roots)
        self._places = Places(proof)
        self._hamiltonian = None
        if identity.is_stationary:
            everywhere = proof.group.first_letters[:, None] + Z
            self._hamiltonian = proof.group.touching(in_floats(checking.hamiltonian_of(proof)), everywhere)
        restrictions = checking.restrictions_of(proof)
        operators = {number: in_floats(restriction.operator) for number, restriction in restrictions.items()}
        self._operators = _Operators.of(operators)
        self._inequalities = [number for number, (_, kind) in restrictions.items() if kind == IS_NOT_NEGATIVE]
        # A model imposes only the mean of S^2.
        divisors = {n: operators[n] for n, (_, kind) in restrictions.items() if kind == ANNIHILATES and n != SPIN}
        self._divisors = _Operators.of(divisors)
        self._charges = {} if proof.dimension else _charges(divisors, proof.modes)
        self._is_complex = (target.strings == IMAGINARY).any() or (self._operators.terms.strings == IMAGINARY).any()
        numbers = np.array(list(operators), dtype=int)
        self._numbers = [self._products(numbers, np.zeros((len(numbers), 0), dtype=np.int32), math.inf)]
        if identity.roots:
            roots = [root._replace(words=self._places.to_verifier(root.words)) for root in identity.roots]
            self._numbers.append(_squared_roots(roots, proof.group))

    def fit(self, strings: np.ndarray, degree: int, is_wide: bool = False) -> _Fit:
        """The best terms of at most a degree among those that may cancel some strings.

        A search that `is_wide` allows longer factors for local operators K, but gives up if the products are too many.
        """
        most_products = _MOST_PRODUCTS if is_wide else math.inf
        strings = _without_phases(strings[self._are_neutral(strings)])
        listed = [*self._numbers, self._products(*self._quotients(strings, degree, is_wide), most_products)]
        if self._hamiltonian is not None:
            listed.append(self._commutators(self._hamiltonian, strings, degree, most_products))
        listed += self._emptying([self._target.strings, *(columns.expanded.terms.strings for columns in listed)])
        columns = _Columns.joined(listed)

        terms, column = columns.expanded
        every = stacked([np.zeros((1, 0), dtype=np.int32), self._target.strings, terms.strings])
        # The constant has the hash 0, and so is row 0.
        _, first, row = np.unique(hashes(every), return_index=True, return_inverse=True)
        of_target, of_terms = np.split(row[1:], [len(self._target.values)])
        target = np.bincount(of_target, self._target.values, len(first))
        matrix = sp.csr_array((terms.values, (of_terms, column)), shape=(len(first), len(columns.owners)))
        matrix.eliminate_zeros()
        counted = np.flatnonzero(self._are_neutral(every[first]))
        is_signed = np.isin(columns.owners, self._inequalities) | (columns.owners <= _FIRST_ROOT)
        coefficients = fitted_coefficients(matrix[counted], target[counted], is_signed)
        rest = target - matrix @ coefficients
        charge = float(abs(rest[counted[1:]]).sum())
        _log.debug("%d candidates leave %.3g of the remainder", len(coefficients), charge)
        return _Fit(columns, coefficients, Polynomial(every[first], rest, 0), rest[0] - charge, charge)

    def multipliers(self, fit: _Fit) -> Multipliers:
        owners = [fit.columns.owners]
        words = [fit.columns.words]
        values = [fit.coefficients]
        # If [K, s] = q s, then s has the expectation value of (s+ - s) K / q.
        rest = fit.rest
        for number, of_modes in self._charges.items():
            changes = _changes(rest.strings, of_modes)
            charged = rest.take(changes != 0)
            conjugates, signs = adjoints(charged.strings)
            factors = charged.values / changes[changes != 0]
            owners.append(np.full(2 * len(factors), number))
            words += [conjugates, charged.strings]
            values += [signs * factors, -factors]
            rest = rest.take(changes == 0)
        owner = np.concatenate(owners)
        terms = Terms(self._places.from_verifier(stacked(words)), np.concatenate(values))
        is_used = abs(terms.values) > _NEGLIGIBLE * abs(terms.values).max(initial=0.0)

        def owned_by(number: int) -> Terms:
            own = is_used & (owner == number)
            return Terms(terms.words[own], terms.values[own])

        is_root = owner <= _FIRST_ROOT
        weights = np.bincount(_FIRST_ROOT - owner[is_root], terms.values[is_root], self._root_count)
        multipliers = {number: owned_by(number) for number in np.unique(owner[is_used & (owner >= 0)]).tolist()}
        return Multipliers(multipliers, owned_by(_EMPTYING), owned_by(_COMMUTED), weights)

    def _are_neutral(self, strings: np.ndarray) -> np.ndarray:
        """Which strings change no sum of occupations that is fixed. The others vanish, and need no fit."""
        neutral = np.arange(len(strings))
        for of_modes in self._charges.values():
            neutral = neutral[_changes(strings[neutral], of_modes) == 0]
        return np.bincount(neutral, minlength=len(strings)) > 0

    def _quotients(self, strings: np.ndarray, degree: int, is_wide: bool) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of operators K, each with a string X that a term of K completes to one of `strings`."""
        terms, owners = self._divisors
        divisors = in_order(np.where(terms.strings == IMAGINARY, GAP, terms.strings))
        if not divisors.size:
            return np.zeros(0, dtype=int), np.zeros((0, 0), dtype=np.int32)
        room = degree - np.maximum.reduceat(_degrees(divisors), np.flatnonzero(np.diff(owners, prepend=-1)))
        room = room[np.cumsum(np.diff(owners, prepend=-1) != 0) - 1]
        # A product with a local K need not be longer than X, if the two share their modes.
        is_local = is_wide & (np.bincount(owners)[owners] <= _MOST_LOCAL_TERMS) & (owners >= FIRST_RESTRICTION)
        strings = _distinct(self._translates(stacked([strings, adjoints(strings)[0]]), divisors[:, 0]))
        row, place = np.nonzero(strings != GAP)
        found, term = matching_pairs(strings[row, place] >> 2, divisors[:, 0] >> 2)
        constants = np.flatnonzero(divisors[:, 0] == GAP)
        short, constant = np.nonzero(_degrees(strings)[:, None] <= room[constants])
        sharing = np.flatnonzero(is_local[term])
        undivided = strings[row[found[sharing]]]
        of_undivided = owners[term[sharing]]
        quotients = stacked([strings[np.append(row[found], short)], np.zeros((0, 1), dtype=np.int32)])
        term = np.append(term, constants[constant])
        quotients, divides = _divided(quotients, divisors[term])
        degrees = _degrees(quotients)
        kept = divides & (degrees > 0) & (degrees <= np.where(is_local, degree, room)[term])
        quotients = in_order(stacked([quotients[kept], undivided]))
        owners = np.append(owners[term[kept]], of_undivided)
        _, first = np.unique(hashes(quotients) + owners.astype(np.uint64), return_index=True)
        return self._with_phases(owners[first], quotients[first], np.unique(self._divisors.owners))

    def _translates(self, strings: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """On an infinite lattice, those that lie on the places and share a mode with some letters."""
        group = self._proof.group
        if not group.dimension:
            return strings
        moved = group.touching(Polynomial(strings, np.ones(len(strings)), 0), wanted).strings
        return moved[group.has_places(moved)]

    def _with_phases(
        self, owners: np.ndarray, strings: np.ndarray, of_one: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """In a complex problem: the candidates, each of them times i, and i alone for the owners `of_one`."""
        if not self._is_complex:
            return owners, strings
        imaginary = stacked([strings, np.zeros((len(of_one), 0), dtype=np.int32)])
        imaginary = in_order(np.column_stack([imaginary, np.full(len(imaginary), IMAGINARY, dtype=np.int32)]))
        return np.concatenate([owners, owners, of_one]), stacked([strings, imaginary])

    def _products(self, owners: np.ndarray, factors: np.ndarray, most_products: float) -> _Columns:
        terms, of_terms = self._operators
        if np.bincount(of_terms, minlength=owners.max(initial=0) + 1)[owners].sum() > most_products:
            raise _TooManyProducts
        column, term = matching_pairs(owners, of_terms)
        return _Columns(owners, factors, _multiplied(self._proof.group, factors, column, terms.take(term), column))

    def _commutators(self, hamiltonian: Polynomial, strings: np.ndarray, degree: int, most_products: float) -> _Columns:
        """[H, X] for the strings X that are short enough, and for all hops. It is -X H - X+ H in the mean."""
        group = self._proof.group
        p, q = np.triu_indices(self._proof.modes, k=1)
        hops = np.column_stack([4 * p + CREATOR, 4 * q + ANNIHILATOR]).astype(np.int32)
        occupations = 4 * np.arange(self._proof.modes, dtype=np.int32)[:, None] + Z
        strings = _distinct(stacked([hops, occupations, strings[_degrees(strings) <= degree]]))
        at_the_edge = hamiltonian.strings[~group.has_places(hamiltonian.strings)]
        is_at_the_edge = np.isin(strings >> 2, at_the_edge[at_the_edge < IMAGINARY] >> 2).any(axis=1)
        strings = strings[group.has_places(strings) & ~is_at_the_edge]
        _, strings = self._with_phases(np.zeros(len(strings)), strings, np.zeros(0))
        # Of the images of X under the symmetries, one is enough. Its conjugate gives the negative.
        _, first = np.unique(
            hashes(group.standard(_without_phase(strings))[0]) + (strings == IMAGINARY).any(axis=1), return_index=True
        )
        strings = strings[first]
        row, place = np.nonzero(strings < IMAGINARY)
        of_term, term_place = np.nonzero(hamiltonian.strings < IMAGINARY)
        left, right = matching_pairs(strings[row, place] >> 2, hamiltonian.strings[of_term, term_place] >> 2)
        if len(left) > most_products:
            raise _TooManyProducts
        column, term = np.divmod(
            np.unique(row[left] * len(hamiltonian.values) + of_term[right]), len(hamiltonian.values)
        )
        conjugates, signs = adjoints(strings)
        terms = hamiltonian.take(np.tile(term, 2)).scaled(np.append(signs[column], -np.ones(len(column))))
        both = np.append(column, len(strings) + column)
        expanded = _multiplied(group, np.vstack([conjugates, strings]), both, terms, np.tile(column, 2))
        return _Columns(np.full(len(strings), _COMMUTED), strings, expanded)

    def _emptying(self, listed: list[np.ndarray]) -> list[_Columns]:
        """For each string with more annihilators than there are electrons, a word that ends in too many of them."""
        proof = self._proof
        if proof.dimension or proof.electrons is None:
            return []
        count = int(proof.electrons) + 1
        found: list[_Columns] = []
        known = np.zeros(0, dtype=np.uint64)
        strings = stacked([part[_annihilates(part).sum(axis=1) >= count] for part in listed])
        while True:
            strings = _distinct(strings[_annihilates(strings).sum(axis=1) >= count])
            strings = strings[~locate(known, hashes(strings))[1]]
            if not len(strings):
                return found
            known = np.union1d(known, hashes(strings))
            is_taken = _annihilates(strings) & (np.cumsum(_annihilates(strings), axis=1) <= count)
            rest = np.where(is_taken, np.where(strings & 3 == Z, strings - Z + CREATOR, GAP), strings)
            ends = (strings[is_taken] & ~3).reshape(-1, count) + ANNIHILATOR
            words = np.hstack([in_order(rest), ends]).astype(np.int32)
            expanded = _standard(proof.group, *multiplied_out(words))
            found.append(_Columns(np.full(len(words), _EMPTYING), words, expanded))
            strings = expanded.terms.strings


def _divided(strings: np.ndarray, divisors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each string without the letters of its divisor, and whether it has them all.

    The kind of z has the bits of a+ and of a, so it counts as those two ladders.
    """
    divides = np.ones(len(strings), dtype=bool)
    for letter in divisors.T:
        matches = (strings >> 2 == letter[:, None] >> 2) & (strings & letter[:, None] == letter[:, None])
        matches &= strings != GAP
        divides &= matches.any(axis=1) | (letter == GAP)
        strings = np.where(matches, strings ^ (letter[:, None] & 3), strings)
        strings[strings & 3 == 0] = GAP
    return strings, divides


def _squared_roots(roots: Sequence[Terms], group: Group) -> _Columns:
    listed = {n: Polynomial(np.sort(root.words, axis=1), root.values, 0) for n, root in enumerate(roots)}
    terms, owners = _Operators.of(listed)
    left, right = matching_pairs(owners, owners)
    expanded = _multiplied(group, terms.strings, left, terms.take(right).scaled(terms.values[left]), owners[left])
    return _Columns(_FIRST_ROOT - np.arange(len(roots)), np.zeros((len(roots), 0), dtype=np.int32), expanded)


def _multiplied(
    group: Group, strings: np.ndarray, left: np.ndarray, right: Polynomial, owners: np.ndarray
) -> _Operators:
    """The products of `strings[left[n]]` and term n of `right`, each for `owners[n]`."""
    parts = {}
    sources = [np.zeros(0, dtype=int)]
    for batch in batches(len(left), _PRODUCTS_AT_ONCE):
        terms, source = times(Polynomial(strings[left[batch]], right.values[batch], 0), right.strings[batch])
        parts[batch.start] = in_floats(terms)
        sources.append(owners[batch][source])
    return _standard(group, _Operators.of(parts).terms, np.concatenate(sources))


def _standard(group: Group, terms: Polynomial, owners: np.ndarray) -> _Operators:
    _, first, number = np.unique(hashes(terms.strings), return_index=True, return_inverse=True)
    strings, signs = group.standard(terms.strings[first])
    kept = np.flatnonzero(signs[number])
    return _Operators(Polynomial(strings[number[kept]], (terms.values * signs[number])[kept], 0), owners[kept])


def _distinct(strings: np.ndarray) -> np.ndarray:
    return strings[np.unique(hashes(strings), return_index=True)[1]]


def _without_phase(strings: np.ndarray) -> np.ndarray:
    return np.where(strings == IMAGINARY, GAP, strings)


def _without_phases(strings: np.ndarray) -> np.ndarray:
    return _distinct(in_order(_without_phase(strings)))


def _annihilates(strings: np.ndarray) -> np.ndarray:
    return (strings & ANNIHILATOR != 0) & (strings < IMAGINARY)


def _degrees(strings: np.ndarray) -> np.ndarray:
    """The number of ladders, with two for each z."""
    return np.select([strings >= IMAGINARY, strings & 3 == Z], [0, 2], 1).sum(axis=1)


def _charges(annihilators: dict[int, Polynomial], modes: int) -> dict[int, np.ndarray]:
    """For each annihilator that is a sum of occupations and a constant, the coefficient of each occupation."""
    found = {}
    for number, (strings, values, _) in annihilators.items():
        is_z = (strings != GAP) & (strings & 3 == Z)
        if (is_z == (strings != GAP)).all() and is_z.sum(axis=1).max(initial=0) == 1:
            found[number] = np.bincount(strings[is_z] >> 2, -2 * values[is_z.any(axis=1)], modes)
    return found


def _changes(strings: np.ndarray, of_modes: np.ndarray) -> np.ndarray:
    """What each string adds to a sum of occupations. A change that may be rounding counts as none."""
    directions = np.array([0, 1, -1, 0])[strings & 3]
    changes = (directions * of_modes.take(strings >> 2, mode="clip")).sum(axis=1)
    return np.where(abs(changes) > _ROUNDED_CHANGE * abs(of_modes).max(), changes, 0.0)
