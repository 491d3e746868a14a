r"""Arrays of *words*: products of letters on distinct sites, with their spins left uncoupled."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rdmcvx.growth.letters import Alphabet
from rdmcvx.joins import ragged

NO_PARTNER = -1
_MOST_LETTERS = 16


class Words(NamedTuple):
    """Each word is the product of its slots, from the first to the last.

    A slot that a short word does not need holds the identity, on a site that the word has anyway.

    Attributes:
        letters: Shape (slots, words).
        sites: Shape (slots, words).
    """

    letters: np.ndarray
    sites: np.ndarray

    @property
    def slots(self) -> int:
        return self.letters.shape[0]

    @property
    def size(self) -> int:
        """The number of words."""
        return self.letters.shape[1]

    def take(self, which: np.ndarray | slice) -> Words:
        if isinstance(which, slice):
            return Words(self.letters[:, which], self.sites[:, which])
        return Words(self.letters.take(which, axis=1), self.sites.take(which, axis=1))

    def lengths(self, alphabet: Alphabet) -> np.ndarray:
        return (self.letters != alphabet.identity).sum(axis=0)

    def with_slots(self, slots: int, alphabet: Alphabet) -> Words:
        """The same words with identities added at the end, or with identities cut off it."""
        missing = max(slots - self.slots, 0)
        letters = np.vstack([self.letters, np.full((missing, self.size), alphabet.identity, dtype=np.int8)])
        sites = np.vstack([self.sites, np.repeat(self.sites[:1], missing, axis=0)])
        return Words(letters[:slots], sites[:slots])

    def trimmed(self, alphabet: Alphabet) -> Words:
        """Sorted words without the slots that none of them needs."""
        return self.with_slots(int(self.lengths(alphabet).max(initial=1)), alphabet)


def concatenate(parts: Sequence[Words], alphabet: Alphabet) -> Words:
    slots = max(part.slots for part in parts)
    padded = [part.with_slots(slots, alphabet) for part in parts]
    return Words(np.hstack([part.letters for part in padded]), np.hstack([part.sites for part in padded]))


class Sorted(NamedTuple):
    """Words in the standard order of their slots: by letter, and then by site.

    Attributes:
        words: The sorted words.
        places: Where each slot went, with shape (slots, words).
        signs: What exchanging the odd letters gave.
    """

    words: Words
    places: np.ndarray
    signs: np.ndarray


def sort_slots(words: Words, alphabet: Alphabet) -> Sorted:
    keys = words.letters.astype(np.int32) * (int(words.sites.max(initial=0)) + 1) + words.sites
    is_odd = alphabet.is_odd[words.letters]
    places = np.zeros(keys.shape, dtype=np.int8)
    is_negated = np.zeros(words.size, dtype=bool)
    for first, second in combinations(range(words.slots), 2):
        is_exchanged = keys[second] < keys[first]
        places[first] += is_exchanged
        places[second] += ~is_exchanged
        is_negated ^= is_exchanged & is_odd[first] & is_odd[second]
    letters = np.empty_like(words.letters)
    sites = np.empty_like(words.sites)
    np.put_along_axis(letters, places, words.letters, axis=0)
    np.put_along_axis(sites, places, words.sites, axis=0)
    sites = np.where(letters == alphabet.identity, sites[0], sites)
    return Sorted(Words(letters, sites), places, np.where(is_negated, -1.0, 1.0))


@cache
def _random_numbers(count: int) -> np.ndarray:
    return np.random.default_rng(count).integers(0, 2**63, count, dtype=np.uint64) * np.uint64(2) + np.uint64(1)


def letter_keys(letters: np.ndarray, alphabet: Alphabet) -> np.ndarray:
    """The factors of the letters in `fingerprints`."""
    keys = _random_numbers(_MOST_LETTERS)[: len(alphabet)].copy()
    keys[alphabet.identity] = 0
    return keys[letters]


def site_keys(sites: np.ndarray, site_count: int) -> np.ndarray:
    """The factors of the sites in `fingerprints`."""
    return _random_numbers(site_count + _MOST_LETTERS + 1).take(sites)


def fingerprints(words: Words, alphabet: Alphabet, site_count: int) -> np.ndarray:
    """A 64-bit number for each word, whatever the order of its slots. It sorts words, and never proves them equal."""
    return (letter_keys(words.letters, alphabet) * site_keys(words.sites, site_count)).sum(axis=0)


class Distinct(NamedTuple):
    """The first of each kind among some words, in their order, and for each word the number of its kind."""

    firsts: np.ndarray
    numbers: np.ndarray


def distinct(words: Words, prints: np.ndarray) -> Distinct:
    """Group equal sorted words, given their fingerprints. A word that only shares a fingerprint stands alone."""
    order = np.argsort(prints)
    is_start = np.ones(len(order), dtype=bool)
    is_start[1:] = prints[order[1:]] != prints[order[:-1]]
    first = np.empty(len(order), dtype=np.intp)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(is_start))[np.cumsum(is_start) - 1] if len(order) else 0
    models = words.take(first)
    differs = ((models.letters != words.letters) | (models.sites != words.sites)).any(axis=0)
    first[differs] = np.flatnonzero(differs)
    is_first = first == np.arange(len(first))
    return Distinct(np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first])


class Products(NamedTuple):
    r"""The words in products $A^\dagger B$. Their slots are those of A in reverse, and then those of B.

    Attributes:
        pair: The product that each word comes from.
        words: The words. Where A and B meet, one of the two slots has the result and the other the identity.
        factors: The letters' own factors and the signs of fermions. The coupling of spins is left out.
        partners: For each slot of A, the slot of B on the same site or `NO_PARTNER`, with shape (slots of A, words).
    """

    pair: np.ndarray
    words: Words
    factors: np.ndarray
    partners: np.ndarray


def multiply(left: Words, right: Words, alphabet: Alphabet) -> Products:
    r"""Write out $A^\dagger B$ for each pair of a left and a right word."""
    partners = np.full(left.letters.shape, NO_PARTNER, dtype=np.int8)
    is_right_letter = right.letters != alphabet.identity
    for slot in range(right.slots):
        partners[(left.sites == right.sites[slot]) & is_right_letter[slot]] = slot
    partners[left.letters == alphabet.identity] = NO_PARTNER
    met = np.take_along_axis(right.letters, np.maximum(partners, 0), axis=0)
    met[partners == NO_PARTNER] = alphabet.identity

    counts = alphabet.product_count[left.letters, met]
    pair, choice = ragged(counts.prod(axis=0, dtype=np.int64))
    letters = np.vstack([left.letters[::-1], right.letters]).take(pair, axis=1)
    factors = np.ones(len(pair))
    partners = partners.take(pair, axis=1)
    for slot in range(left.slots):
        choice, term = np.divmod(choice, counts[slot, pair])
        own = left.letters[slot, pair]
        other = met[slot, pair]
        factors *= alphabet.product_factor[own, other, term]
        result = alphabet.product_letter[own, other, term]
        position = left.slots - 1 - slot
        letters[position] = result
        # A spin that only B brings stays in B's slot, so that each leg is known by the slot that it came from.
        # A's letter is then even, and passes the others without a sign.
        stays = (alphabet.spin[own] == 0) & (alphabet.spin[other] > 0)
        letters[left.slots + partners[slot, stays], stays] = result[stays]
        letters[position, stays] = alphabet.identity
        moves = np.flatnonzero((partners[slot] != NO_PARTNER) & ~stays)
        other_position = left.slots + partners[slot, moves]
        factors[moves] *= _passing_signs(letters.take(moves, axis=1), position, other_position, alphabet)
        letters[other_position, moves] = alphabet.identity

    sites = np.vstack([left.sites[::-1], right.sites]).take(pair, axis=1)
    some_site = np.take_along_axis(sites, letters.argmin(axis=0)[None], axis=0)
    return Products(pair, Words(letters, np.where(letters == alphabet.identity, some_site, sites)), factors, partners)


def _passing_signs(letters: np.ndarray, position: int, other_position: np.ndarray, alphabet: Alphabet) -> np.ndarray:
    """The sign of moving the letter at `other_position` left, until it stands just after `position`."""
    is_odd = alphabet.is_odd[letters]
    slots = np.arange(len(letters))[:, None]
    passes_odd_number = np.logical_xor.reduce(is_odd & (slots > position) & (slots < other_position), axis=0)
    return np.where(passes_odd_number & is_odd[other_position, np.arange(len(other_position))], -1.0, 1.0)
