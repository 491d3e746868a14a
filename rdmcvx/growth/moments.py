r"""Names for the expectation values of words, in a state that has all the symmetries.

A word is named by its image of least fingerprint under the space group and Hermitian conjugation. Its variables are the
expectation values of its singlets, since every other coupling of its spins vanishes. If several operations give that
image, the word stands for the mean over them, which is what makes the variables invariant.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.growth.crystal import Crystal
from rdmcvx.growth.letters import Alphabet
from rdmcvx.growth.spin import Legs, legs_of, multiplicity, singlets
from rdmcvx.growth.words import Words, concatenate, distinct, letter_keys, site_keys, sort_slots
from rdmcvx.joins import locate, ragged


class Names(NamedTuple):
    """Words as sums over their standard images. Each array has one entry for each term of those sums.

    Attributes:
        source: The word that the term belongs to.
        factors: Its sign, divided by the number of terms of that word.
        is_conjugated: Whether it is an image of the word's conjugate, so that its imaginary part changes sign.
        places: Where each slot of the word went, with shape (slots, terms).
        numbers: Its place among `words`.
        words: The distinct images, sorted.
        prints: Their fingerprints.
    """

    source: np.ndarray
    factors: np.ndarray
    is_conjugated: np.ndarray
    places: np.ndarray
    numbers: np.ndarray
    words: Words
    prints: np.ndarray

    def of_each_word(self) -> np.ndarray:
        """For each word that was named, the place of its standard image among `words`."""
        return self.numbers[np.unique(self.source, return_index=True)[1]]


def standard_images(words: Words, crystal: Crystal, alphabet: Alphabet) -> Names:
    """Each word as the mean of its images of least fingerprint, under the space group and Hermitian conjugation."""
    prints = _image_fingerprints(words, crystal, alphabet)
    least = prints.min(axis=(0, 1))
    is_least = prints == least
    source, conjugated, element = np.nonzero(is_least.transpose(2, 0, 1))
    is_conjugated = conjugated == 1

    chosen = words.take(source)
    sites = crystal.images[element, chosen.sites]
    sites += crystal.translation_to_origin(sites.min(axis=0))
    letters = np.where(is_conjugated, alphabet.conjugate[chosen.letters], chosen.letters)
    # The identity has no site of its own.
    sites[:, (letters == alphabet.identity).all(axis=0)] = crystal.origin
    images = sort_slots(Words(letters, sites), alphabet)
    factors = images.signs / np.bincount(source)[source]
    factors[is_conjugated] *= _conjugation_signs(chosen.letters[:, is_conjugated], alphabet)
    kinds = distinct(images.words, least[source])
    firsts = kinds.firsts
    return Names(
        source, factors, is_conjugated, images.places, kinds.numbers, images.words.take(firsts), least[source[firsts]]
    )


def _image_fingerprints(words: Words, crystal: Crystal, alphabet: Alphabet) -> np.ndarray:
    """Shape (word or its conjugate, operation, words). Each image is translated to the origin."""
    keys = (letter_keys(words.letters, alphabet), letter_keys(alphabet.conjugate[words.letters], alphabet))
    prints = np.empty((2, len(crystal.images), words.size), dtype=np.uint64)
    numbers = words.sites.astype(np.intp)
    for element, image in enumerate(crystal.images):
        sites = image.take(numbers)
        sites += crystal.translation_to_origin(sites.min(axis=0))
        of_sites = site_keys(sites, crystal.size)
        for conjugated, of_letters in enumerate(keys):
            np.einsum("sw,sw->w", of_letters, of_sites, out=prints[conjugated, element])
    return prints


def _conjugation_signs(letters: np.ndarray, alphabet: Alphabet) -> np.ndarray:
    """Conjugation gives each letter its sign, and reverses the order of the odd ones."""
    odd = alphabet.is_odd[letters].sum(axis=0)
    return alphabet.conjugate_sign[letters].prod(axis=0) * np.where(odd % 4 < 2, 1.0, -1.0)


def spin_classes(letters: np.ndarray, alphabet: Alphabet) -> tuple[list[Legs], np.ndarray]:
    """The distinct legs among some words, once sorted, and for each word the number of its own."""
    spins = alphabet.spin[letters]
    base = len(letters) + 1
    keys, numbers = np.unique((spins == 1).sum(axis=0) * base + (spins == 2).sum(axis=0), return_inverse=True)
    return [legs_of(*divmod(int(key), base)) for key in keys], numbers


class MomentTable:
    """The variables of all words that have been named.

    Args:
        batches: The words.
        alphabet: Their letters.
        is_complex: Whether the imaginary parts are variables too. They then follow all the real parts.

    Attributes:
        words: The distinct words.
        prints: Their fingerprints.
        first_variables: For each batch, the first variable of each of its distinct words.
        starts: Where the variables of each word begin, and at last the number of real parts.
    """

    def __init__(self, batches: Sequence[Names], alphabet: Alphabet, is_complex: bool) -> None:
        self.is_complex = is_complex
        self._alphabet = alphabet
        words = concatenate([batch.words for batch in batches], alphabet)
        prints = np.concatenate([batch.prints for batch in batches])
        kinds = distinct(words, prints)
        self.words = words.take(kinds.firsts)
        self.prints = prints[kinds.firsts]
        self._legs, self._class = spin_classes(self.words.letters, alphabet)
        counts = np.array([multiplicity(legs, 0) for legs in self._legs])[self._class]
        self.starts = np.concatenate([[0], np.cumsum(counts)])
        ends = np.cumsum([batch.words.size for batch in batches])
        self.first_variables = np.split(self.starts[kinds.numbers], ends[:-1])

    @property
    def real_parts(self) -> int:
        return int(self.starts[-1])

    @property
    def variables(self) -> int:
        return self.real_parts * (2 if self.is_complex else 1)

    @cached_property
    def limits(self) -> np.ndarray:
        """A limit on the modulus of each variable in any state: the sum of the norms of its components."""
        of_singlets = [np.abs(singlets(legs)).sum(axis=0) for legs in self._legs]
        offsets = np.cumsum([0, *map(len, of_singlets)])
        word, coupling = ragged(np.diff(self.starts))
        of_letters = self._alphabet.norm[self.words.letters].prod(axis=0)
        limits = of_letters[word] * np.concatenate(of_singlets)[offsets[self._class[word]] + coupling]
        return np.tile(limits, 2) if self.is_complex else limits

    def selection_from(self, other: MomentTable) -> sp.csr_array:
        """The matrix that picks this table's variables out of another's. The rows of those that it lacks are empty."""
        positions, is_there = locate(other.prints[other.by_print], self.prints)
        numbers = other.by_print[positions]
        slots = max(self.words.slots, other.words.slots)
        wanted = self.words.with_slots(slots, self._alphabet)
        found = other.words.take(numbers).with_slots(slots, self._alphabet)
        is_there &= ((wanted.letters == found.letters) & (wanted.sites == found.sites)).all(axis=0)
        word, coupling = ragged(np.where(is_there, np.diff(self.starts), 0))
        indices = (self.starts[word] + coupling, other.starts[numbers[word]] + coupling)
        real = sp.csr_array((np.ones(len(word)), indices), shape=(self.real_parts, other.real_parts))
        return sp.block_diag([real, real], format="csr") if self.is_complex else real

    @cached_property
    def by_print(self) -> np.ndarray:
        """The numbers of the words, in the order of their fingerprints."""
        return np.argsort(self.prints)
