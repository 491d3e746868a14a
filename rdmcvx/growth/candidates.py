r"""Which rows to start from, and which to try next.

The dual writes $H - E$ as a sum of squares $B^\dagger B$, whose B nearly annihilate the ground state. If B does so
exactly, so does $[H, B]$. The words of that commutator are therefore what B lacks, and they inherit B's weight.
"""

from __future__ import annotations

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.growth.entries import LONGEST_ROW
from rdmcvx.growth.operators import Factor, Spelled, strength, words_of
from rdmcvx.growth.rows import RowOrbits, conjugates, couplings, merged, row_orbits
from rdmcvx.growth.space import OperatorSpace
from rdmcvx.growth.words import Words, multiply, sort_slots
from rdmcvx.joins import matching_pairs

# A row's legs have at most this many components together. The products of two have the square of that.
_MOST_COMPONENTS = 48
# A term of H counts at most this many times as much as the hopping.
_STRONGEST_TERM = 2.0
# The multiples of a row's weight that its relatives inherit: with another spin, less an odd letter, with that
# conjugated. They are generous, since the dual otherwise settles in one sector and gives a poorer bound.
_OTHER_SPIN = 2.0
_SHORTENED = 2.0
_CONJUGATED = 0.7
# The multiples for a spectator that is moved on, and for one that is added.
_MOVED = 4.0
_ADDED = 0.5
# The first rows have every word of at most this degree on each pair of sites that the Hamiltonian joins.
_FIRST_DEGREE = 3


def first_rows(operators: list[Spelled], space: OperatorSpace, weight: float) -> RowOrbits:
    """Rows whose products hold every word of the operators, with some more so that every sector can grow."""
    alphabet = space.alphabet
    letters = range(alphabet.identity)
    pairs_of_letters = [(k, m) for k in letters for m in letters if alphabet.degree[[k, m]].sum() <= _FIRST_DEGREE]
    origin = (0,) * space.crystal.dimension
    words: set[tuple[Factor, ...]] = {()}
    places = {(origin, orbital) for orbital in range(space.crystal.orbitals)}
    for word in (word for operator in operators for word in operator):
        half = (len(word) + 1) // 2
        words |= {word[:half], word[half:]}
        own = [(factor.cell, factor.orbital) for factor in word]
        places.update(own)
        if len(own) == 2:
            words |= {(Factor(k, *own[0]), Factor(m, *own[1])) for k, m in pairs_of_letters}
    words |= {(Factor(letter, *place),) for letter in letters for place in places}
    if any(abs(x) > space.crystal.radius for cell, _ in places for x in cell):
        raise InputError(f'conditions = "auto" takes terms that span at most {space.crystal.radius} cells')
    array = words_of(sorted(words), space.crystal, alphabet)
    orbits = _with_every_spin(array, np.full(array.size, weight), space)
    return merged([orbits, conjugates(orbits, space)], space, np.maximum)


def _with_every_spin(words: Words, weights: np.ndarray, space: OperatorSpace) -> RowOrbits:
    word, spins = np.nonzero(np.arange(2 * LONGEST_ROW + 1) <= space.alphabet.spin[words.letters].sum(axis=0)[:, None])
    exists = couplings(words.take(word), spins, space) > 0
    return row_orbits(words.take(word[exists]), spins[exists], weights[word[exists]], space)


def relatives(rows: RowOrbits, space: OperatorSpace) -> list[RowOrbits]:
    """Like rows in other sectors. Commutators keep the charge and the spin, so only these can revive a sector."""
    alphabet = space.alphabet
    found = [_with_every_spin(rows.words, _OTHER_SPIN * rows.weights, space)]
    slot, row = np.nonzero(alphabet.is_odd[rows.words.letters])
    words = rows.words.take(row)
    changed = (slot, np.arange(len(row)))
    for replacement, share in (
        (alphabet.identity, _SHORTENED),
        (alphabet.conjugate[words.letters[changed]], _CONJUGATED),
    ):
        letters = words.letters.copy()
        letters[changed] = replacement
        in_order = sort_slots(Words(letters, words.sites), alphabet).words
        found.append(_with_every_spin(in_order, share * rows.weights[row], space))
    return found


class Commutators:
    """Passes weights from rows to the words of their commutators with the Hamiltonian.

    Signs and the coupling of spins are ignored: a word's weight is the sum of its squared coefficients.
    """

    def __init__(self, hamiltonian: Spelled, space: OperatorSpace) -> None:
        self._space = space
        terms = {word: values for word, values in hamiltonian.items() if word}
        self._words = words_of(terms, space.crystal, space.alphabet)
        strengths = np.array([np.linalg.norm(values) for values in terms.values()])
        self._squares = np.minimum(strengths / (strength(hamiltonian) or 1.0), _STRONGEST_TERM) ** 2
        self._slot, self._term = np.nonzero(self._words.letters != space.alphabet.identity)

    def __call__(self, rows: RowOrbits) -> RowOrbits:
        crystal = self._space.crystal
        alphabet = self._space.alphabet
        words = rows.words.trimmed(alphabet)
        slot, row = np.nonzero(words.letters != alphabet.identity)
        row_sites = words.sites[slot, row]
        term_sites = self._words.sites[self._slot, self._term]
        in_row, in_term = matching_pairs(row_sites % crystal.orbitals, term_sites % crystal.orbitals)
        row = row[in_row]
        term = self._term[in_term]
        terms = self._words.take(term)
        terms = Words(terms.letters, terms.sites + (row_sites[in_row] - term_sites[in_term]))
        products = multiply(terms, words.take(row), alphabet)

        # Majorana strings, one of them even, anticommute if they share an odd number of factors.
        degrees = alphabet.degree[terms.letters].sum(axis=0) + alphabet.degree[words.letters].sum(axis=0)[row]
        shared = (degrees[products.pair] - alphabet.degree[products.words.letters].sum(axis=0)) // 2
        weights = (rows.weights[row] * self._squares[term])[products.pair] * products.factors**2
        spins = rows.spins[row][products.pair]
        kept = np.flatnonzero((shared % 2 == 1) & are_rows(products.words, spins, self._space))
        found = sort_slots(products.words.take(kept), alphabet).words.trimmed(alphabet)
        return merged([row_orbits(found, spins[kept], weights[kept], self._space)], self._space)


class Spectators:
    """Passes weights to rows in which a density or a spin is added next to a letter, or is moved on by one bond.

    A state without a gap is nearly annihilated by local operators times sums over distant densities, as in a Jastrow
    function. Commutators would reach those only through rows that have no weight.
    """

    def __init__(self, hamiltonian: Spelled, space: OperatorSpace) -> None:
        self._space = space
        words = words_of(hamiltonian, space.crystal, space.alphabet)
        starts, ends = (sites.ravel() for sites in np.broadcast_arrays(words.sites[:, None], words.sites[None, :]))
        bonds = np.unique([starts % space.crystal.orbitals, ends - starts], axis=1)
        self._orbital, self._step = bonds[:, bonds[1] != 0]

    def __call__(self, rows: RowOrbits) -> list[RowOrbits]:
        alphabet = self._space.alphabet
        slot, row = np.nonzero(rows.words.letters != alphabet.identity)
        letter, bond = matching_pairs(rows.words.sites[slot, row] % self._space.crystal.orbitals, self._orbital)
        targets = (rows.words.sites[slot[letter], row[letter]] + self._step[bond]).astype(np.int32)
        is_free = (rows.words.sites[:, row[letter]] != targets).all(axis=0)
        slot, targets = slot[letter[is_free]], targets[is_free]
        parents = rows.take(row[letter[is_free]])

        changed = (slot, np.arange(parents.size))
        sites = parents.words.sites.copy()
        sites[changed] = targets
        is_even = ~alphabet.is_odd[parents.words.letters[changed]]
        found = [self._as_rows(Words(parents.words.letters, sites), parents, _MOVED * is_even)]
        for added in alphabet.densities:
            letters = np.vstack([parents.words.letters, np.full(parents.size, added, dtype=np.int8)])
            found.append(self._as_rows(Words(letters, np.vstack([parents.words.sites, targets])), parents, _ADDED))
        return found

    def _as_rows(self, words: Words, parents: RowOrbits, shares: float | np.ndarray) -> RowOrbits:
        weights = shares * parents.weights
        kept = np.flatnonzero(are_rows(words, parents.spins, self._space) & (weights > 0))
        in_order = sort_slots(words.take(kept), self._space.alphabet).words
        return row_orbits(in_order, parents.spins[kept], weights[kept], self._space)


def are_rows(words: Words, spins: np.ndarray, space: OperatorSpace) -> np.ndarray:
    """Whether each word may be a row: short, with few components, near the origin, and able to have its spin."""
    is_short = words.lengths(space.alphabet) <= LONGEST_ROW
    has_few_components = (space.alphabet.spin[words.letters] + 1).prod(axis=0) <= _MOST_COMPONENTS
    is_near = space.crystal.may_hold_rows(words.sites).all(axis=0)
    return is_short & has_few_components & is_near & (couplings(words, spins, space) > 0)
