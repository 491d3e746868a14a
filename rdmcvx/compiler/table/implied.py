r"""Contractions and stationarity, wherever their moments exist.

An annihilator $K$ gives $\langle X K \rangle = 0$, and stationarity gives $\langle [H, X] \rangle = 0$. The monomials
$X$ are chosen by their patterns, so the choice does not depend on the symmetry in use:

1. The candidates are the patterns that the model has, and those which a term of $K$ completes to one.
2. A candidate is taken if the products have only patterns that the model has, for all spins of $X$.
3. Moments that no matrix and no scalar condition mentions are then eliminated, as in `compiler/three_body.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import words
from rdmcvx.algebra.polynomials import Polynomials, bracket, check_products, sharing_pairs, term_products
from rdmcvx.algebra.words import NO_LADDER, NO_MODE
from rdmcvx.compiler.moments import Forms
from rdmcvx.compiler.spans import eliminated
from rdmcvx.compiler.table.coordinates import TableCoordinates
from rdmcvx.compiler.table.moments import MomentTable
from rdmcvx.compiler.table.patterns import Patterns, patterns_of, with_all_spins, with_spins_up
from rdmcvx.compiler.variables import Variables
from rdmcvx.joins import matching_pairs, number_rows, ragged
from rdmcvx.linalg import component_eigh, pruned
from rdmcvx.tolerances import BASIS_NOISE, NULL_OVERLAP

# Each round of screening tries this many times the terms of the one before. Most candidates fail at the first.
_GROWTH = 4
# Candidates are commuted with the Hamiltonian in batches of this many, which bounds the memory for it.
_CANDIDATES_AT_ONCE = 2000


class Implied(NamedTuple):
    """`forms` that vanish. Those that come from one candidate share a number in `sets`, and are mostly dependent."""

    forms: Forms
    sets: np.ndarray


def annihilator_products(members: Polynomials, patterns: Patterns, table: MomentTable) -> Implied:
    """The forms <X K> for some numbered operators K, each of which changes the particle number by one amount."""
    spins = table.symmetry.space.spins
    factors, member = _candidate_factors(members, patterns, spins)
    # A far term rules a candidate out, so the terms are tried in a scattered order.
    members = members.take(np.lexsort([np.random.default_rng(0).random(len(members)), members.owners]))
    _, position = ragged(np.bincount(members.owners))
    tried = 0
    while len(factors) and tried <= position.max():
        terms = members.take((position >= tried) & (position <= _GROWTH * tried))
        fits = _all_exist(_times_members(with_spins_up(factors, spins), member, terms), len(factors), patterns)
        factors = factors[fits]
        member = member[fits]
        tried = _GROWTH * tried + 1
    return _implied(factors, lambda source, x: _times_members(x, member[source], members), patterns, table)


def stationarity_products(
    hamiltonian: Polynomials, degree: int | None, patterns: Patterns, table: MomentTable
) -> Implied:
    """The forms <[H, X]>, for monomials X of at most a `degree`, if one is given."""
    spins = table.symmetry.space.spins
    ranks = words.ranks(patterns.listed)
    # The complete density matrices have equalities of their own.
    is_wanted = (ranks >= max(patterns.complete_rank, 1)) & (2 * ranks <= (degree or np.inf))
    factors = patterns.listed[is_wanted]

    def commutators(monomials: np.ndarray) -> Polynomials:
        return bracket(hamiltonian, Polynomials.of_monomials(monomials), sign=-1)

    batches = np.split(factors, range(_CANDIDATES_AT_ONCE, len(factors), _CANDIDATES_AT_ONCE))
    fits = [_all_exist(commutators(with_spins_up(batch, spins)), len(batch), patterns) for batch in batches]
    return _implied(factors[np.concatenate(fits)], lambda _, x: commutators(x), patterns, table)


def implied_rows(listed: Sequence[Implied], variables: Variables) -> sp.csr_array:
    """Program rows for the combinations of some forms that need no moment but the variables."""
    assert variables.listed
    forms = Forms.stack([implied.forms for implied in listed])
    sets = number_rows(np.vstack([np.column_stack(np.broadcast_arrays(n, each.sets)) for n, each in enumerate(listed)]))
    known = variables.express([forms], variables.bases.user).matrix
    others = TableCoordinates(variables.listed.table, np.setdiff1d(forms.codes, variables.listed.codes))
    both = _independent(pruned(sp.hstack([known, others.express(forms).matrix]), BASIS_NOISE), sets)
    return eliminated(both[:, : known.shape[1]], both[:, known.shape[1] :])


def _candidate_factors(members: Polynomials, patterns: Patterns, spins: int) -> tuple[np.ndarray, np.ndarray]:
    """The patterns X to try, and the member that each goes with."""
    moments = words.stacked([patterns.listed, words.daggers(patterns.listed)])
    terms = members.with_monomials(patterns_of(members.monomials, spins))
    terms = terms.take(_first_of_equal(terms.owners, terms.monomials))
    moment, term = sharing_pairs(words.modes_of(moments), words.modes_of(terms.monomials), gap=NO_MODE)
    quotients, divides = _divided(moments[moment], terms.monomials[term])
    conserves = words.particle_changes(terms.monomials)[term] == 0
    factors = words.stacked([quotients[divides], moments[moment[conserves]]])
    member = terms.owners[np.concatenate([term[divides], term[conserves]])]

    most_creators = np.zeros(members.owners.max(initial=0) + 1, dtype=np.int64)
    np.maximum.at(most_creators, members.owners, words.ranks(members.monomials))
    # The complete density matrices have equalities of their own.
    is_beyond = words.ranks(factors) + most_creators[member] > patterns.complete_rank
    kept = np.flatnonzero(is_beyond)[_first_of_equal(member[is_beyond], factors[is_beyond])]
    return words.trimmed(factors[kept]), member[kept]


def _first_of_equal(owners: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    different, number = words.distinct(patterns)
    return np.unique(owners * len(different) + number, return_index=True)[1]


def _divided(patterns: np.ndarray, divisors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pattern without the ladders of its divisor, and whether it has them all."""
    rest = np.column_stack([patterns, np.full(len(patterns), NO_LADDER, dtype=patterns.dtype)])
    rows = np.arange(len(rest))
    divides = np.ones(len(rest), dtype=bool)
    for ladders in divisors.T:
        place = (rest == ladders[:, None]).argmax(axis=1)
        divides &= rest[rows, place] == ladders
        rest[rows, place] = NO_LADDER
    return np.sort(rest, axis=1), divides


def _times_members(monomials: np.ndarray, member: np.ndarray, terms: Polynomials) -> Polynomials:
    """Each monomial times those of some terms that belong to its member, owned by the monomial's position."""
    check_products(float(np.bincount(terms.owners, minlength=member.max(initial=0) + 1)[member].sum()))
    left, right = matching_pairs(member, terms.owners)
    return term_products(Polynomials.of_monomials(monomials[left], left), terms.take(right).owned_by(0 * right))


def _all_exist(products: Polynomials, count: int, patterns: Patterns) -> np.ndarray:
    """Which of so many numbered operators have only moments that exist."""
    return np.bincount(products.owners[~patterns.include(products.monomials)], minlength=count) == 0


def _implied(
    factors: np.ndarray,
    multiply: Callable[[np.ndarray, np.ndarray], Polynomials],
    patterns: Patterns,
    table: MomentTable,
) -> Implied:
    """The forms of those candidates that fit with all spins. `multiply` gets the monomials with their candidates."""
    source, monomials = with_all_spins(factors, table.symmetry.space.spins)
    products = multiply(source, monomials)
    fits = _all_exist(products.owned_by(source[products.owners]), len(factors), patterns)[source]
    can_be_nonzero = words.ranks(products.monomials) <= table.most_bodies
    fits &= np.bincount(products.owners[can_be_nonzero], minlength=len(source)) > 0
    forms = table.forms(products.take(fits[products.owners]), len(source))
    forms = forms.take(np.flatnonzero(fits)).compact().parts()
    return Implied(forms, np.resize(source[fits], forms.count))


def _independent(rows: sp.csr_array, sets: np.ndarray) -> sp.csr_array:
    """Orthonormal combinations of the rows of each set. Under SU(2), that saves most of the equalities."""
    entries = rows.tocoo()
    columns, column = np.unique(sets[entries.row] * rows.shape[1] + entries.col, return_inverse=True)
    apart = sp.csr_array((entries.data, (entries.row, column)), shape=(rows.shape[0], len(columns)))
    eigenvalues, vectors = component_eigh(apart @ apart.T, between=(NULL_OVERLAP, np.inf))
    return pruned(sp.diags_array(eigenvalues**-0.5) @ vectors @ rows, BASIS_NOISE)
