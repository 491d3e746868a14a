"""Sets of rows. One *row orbit* is a word with a total spin, in all its couplings and all its images in the window."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdmcvx.growth.entries import LONGEST_ROW
from rdmcvx.growth.moments import spin_classes
from rdmcvx.growth.space import OperatorSpace
from rdmcvx.growth.spin import multiplicity
from rdmcvx.growth.words import Words, concatenate, fingerprints, sort_slots

# An odd number that spreads the spins over the keys.
_SPIN_KEY = np.uint64(0x9E3779B97F4A7C15)


class RowOrbits(NamedTuple):
    """Each array has one entry for each orbit.

    Attributes:
        words: The sorted image of least fingerprint, with `LONGEST_ROW` slots.
        spins: Twice the total spin.
        keys: Numbers that tell the orbits apart.
        weights: The sum of the squared coefficients of the orbit's rows in the dual, or a guess at it.
    """

    words: Words
    spins: np.ndarray
    keys: np.ndarray
    weights: np.ndarray

    @property
    def size(self) -> int:
        """The number of orbits."""
        return len(self.spins)

    def take(self, which: np.ndarray) -> RowOrbits:
        return RowOrbits(self.words.take(which), self.spins[which], self.keys[which], self.weights[which])


def row_orbits(words: Words, spins: np.ndarray, weights: np.ndarray, space: OperatorSpace) -> RowOrbits:
    """The orbits of words of at most `LONGEST_ROW` letters, one for each, in their order."""
    prints = image_fingerprints(words, space)
    element = prints.argmin(axis=0)
    images = Words(words.letters, space.crystal.window.images[element, words.sites])
    standard = sort_slots(images, space.alphabet).words.with_slots(LONGEST_ROW, space.alphabet)
    return RowOrbits(standard, spins, keys_of(prints.min(axis=0), spins), weights)


def keys_of(prints: np.ndarray, spins: np.ndarray) -> np.ndarray:
    """The keys of the row orbits with these fingerprints and these spins, given as 2j."""
    return prints + spins.astype(np.uint64) * _SPIN_KEY


def image_fingerprints(words: Words, space: OperatorSpace) -> np.ndarray:
    """Shape (elements of the window group, words)."""
    images = (Words(words.letters, image.take(words.sites)) for image in space.crystal.window.images)
    return np.array([fingerprints(image, space.alphabet, space.crystal.size) for image in images])


def conjugates(orbits: RowOrbits, space: OperatorSpace) -> RowOrbits:
    words = Words(space.alphabet.conjugate[orbits.words.letters], orbits.words.sites)
    return row_orbits(words, orbits.spins, orbits.weights, space)


def merged(parts: Sequence[RowOrbits], space: OperatorSpace, combine: np.ufunc = np.add) -> RowOrbits:
    """Each orbit once, in the order of the keys, with its weights combined."""
    keys, firsts, numbers = np.unique(np.concatenate([p.keys for p in parts]), return_index=True, return_inverse=True)
    weights = np.zeros(len(keys))
    combine.at(weights, numbers, np.concatenate([part.weights for part in parts]))
    words = concatenate([part.words for part in parts], space.alphabet).take(firsts)
    return RowOrbits(words, np.concatenate([part.spins for part in parts])[firsts], keys, weights)


def couplings(words: Words, spins: np.ndarray, space: OperatorSpace) -> np.ndarray:
    """In how many ways each word couples to its total spin."""
    legs, classes = spin_classes(words.letters, space.alphabet)
    totals = range(int(spins.max(initial=0)) + 1)
    table = np.array([[multiplicity(own, total) for total in totals] for own in legs], dtype=int)
    return table.reshape(len(legs), len(totals))[classes, spins]


def row_counts(orbits: RowOrbits, space: OperatorSpace) -> np.ndarray:
    """The number of multiplets in each orbit."""
    prints = image_fingerprints(orbits.words, space)
    return couplings(orbits.words, orbits.spins, space) * len(prints) // (prints == prints[0]).sum(axis=0)


def charges(words: Words, space: OperatorSpace) -> np.ndarray:
    """What each word adds to the conserved numbers of electrons, as one number."""
    return (space.alphabet.charge[words.letters] * space.orbital_charges[words.sites % space.crystal.orbitals]).sum(0)


def sector_orders(orbits: RowOrbits, space: OperatorSpace) -> Counter[tuple[int, int]]:
    """The number of multiplets with each charge and spin."""
    orders: Counter[tuple[int, int]] = Counter()
    columns = (charges(orbits.words, space), orbits.spins, row_counts(orbits, space))
    for charge, spin, count in zip(*(column.tolist() for column in columns), strict=True):
        orders[charge, spin] += count
    return orders
