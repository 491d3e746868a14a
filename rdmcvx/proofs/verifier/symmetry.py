r"""Symmetries that map letters to letters, and the strings that they give one expectation value.

The mode $m$ of the cell $x$ has the number `m + modes * (x . strides)`, so a translation adds a number to every letter.
A finite system is one cell, in no dimensions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rdmcvx.proofs.verifier.strings import (
    ANNIHILATOR,
    CREATOR,
    GAP,
    IMAGINARY,
    Polynomial,
    Z,
    adjoints,
    batches,
    in_order,
    require,
    sorting_signs,
)

# These keep all letters far below `IMAGINARY`, and all whole numbers from wrapping.
FARTHEST_CELL = 10_000
_HIGHEST_LETTER = 2**26
# These only limit the memory.
_MOST_STEPS = 50_000_000
_IMAGES_AT_ONCE = 60_000


class Generator(NamedTuple):
    r"""The map $a_{m, x} \to \text{signs}_m (-1)^{\text{stagger} \cdot x} a_{m', x'}$.

    Here m' is `modes[m]`, and x' is `rotation @ x + shifts[m]`. One that `exchanges` particles and holes has
    $a^\dagger$ on the right. One that `conjugates` takes $i$ to $-i$.
    """

    modes: np.ndarray
    signs: np.ndarray
    rotation: np.ndarray
    shifts: np.ndarray
    stagger: np.ndarray
    exchanges: bool = False
    conjugates: bool = False


class Element(NamedTuple):
    """A product of generators, with what it does to some places: their new `modes` and `cells`, and their `signs`."""

    rotation: np.ndarray
    modes: np.ndarray
    cells: np.ndarray
    signs: np.ndarray
    exchanges: bool
    conjugates: bool

    @classmethod
    def identity(cls, places: np.ndarray) -> Element:
        unit = np.eye(places.shape[1] - 1, dtype=np.int64)
        return cls(unit, places[:, 0], places[:, 1:], np.ones(len(places), dtype=np.int64), False, False)

    def followed_by(self, g: Generator) -> Element:
        cells = self.cells @ g.rotation.T + g.shifts[self.modes]
        rotation = g.rotation @ self.rotation
        farthest = max(abs(cells).max(initial=0), abs(rotation).max(initial=0))
        require(farthest <= FARTHEST_CELL, "its symmetries lead to cells that are too far away")
        signs = self.signs * g.signs[self.modes] * (1 - 2 * (self.cells @ g.stagger % 2))
        exchanges = self.exchanges != g.exchanges
        return Element(rotation, g.modes[self.modes], cells, signs, exchanges, self.conjugates != g.conjugates)


class Hints(NamedTuple):
    """Advice from outside, which need not be trusted: whatever it says, only true symmetries are applied.

    Attributes:
        products: Given the places and the generators, more elements: each is an earlier one followed by a generator.
        ranking: Given the group, a function of some strings. It has a row of whole numbers for each: one for its image
            under each element, and then one for the conjugate of each image. The least one chooses the image.
    """

    products: Callable[[np.ndarray, Sequence[Generator]], Iterable[tuple[int, int]]]
    ranking: Callable[[Group], Callable[[np.ndarray], np.ndarray]]


class Group:
    """The translations and some products of generators, as tables over the letters on some places.

    Args:
        modes: The number of modes in a cell.
        places: A row (mode, coordinates of the cell) for each mode that the proof has letters on.
        generators: Element 0 is the identity, and element n + 1 is generator n.
        hints: They choose the other elements, and which one to apply.

    Attributes:
        first_letters: For each place, its letters less their kinds.
        image_table: A row for each element. Its `columns` are the three letters of each place, then i and the gap.
    """

    def __init__(self, modes: int, places: np.ndarray, generators: Sequence[Generator], hints: Hints) -> None:
        self.dimension = places.shape[1] - 1
        self.generator_count = len(generators)
        self.modes = modes
        elements = [Element.identity(places)]
        elements += map(elements[0].followed_by, generators)
        for earlier, generator in hints.products(places, generators):
            elements.append(elements[earlier].followed_by(generators[generator]))
        # The width leaves room for differences of cells, so that no two translated strings get the same letters.
        width = 8 * max(int(abs(element.cells).max(initial=0)) for element in elements) + 1
        require(4 * modes * width**self.dimension <= _HIGHEST_LETTER, "its cells are too far apart")
        strides = width ** np.arange(self.dimension)

        kinds = np.array([CREATOR, ANNIHILATOR, Z])
        images = []
        signs = []
        for g in elements:
            first_letters = 4 * (g.modes + modes * (g.cells @ strides))
            letters = first_letters[:, None] + (kinds[[1, 0, 2]] if g.exchanges else kinds)
            images.append(np.append(letters, [IMAGINARY, GAP]))
            of_z = np.full(len(places), -1 if g.exchanges else 1)
            signs.append(np.append(np.column_stack([g.signs, g.signs, of_z]), [-1 if g.conjugates else 1, 1]))
        self.image_table = np.array(images, dtype=np.int32)
        self._is_negated = np.array(signs) < 0

        own = self.image_table[0]
        self.first_letters = own[:-2:3] - CREATOR
        self._lowest = own.min()
        self._column_of_letter = np.full(own[:-2].max() - self._lowest + 2, len(own) - 1, dtype=np.int32)
        self._column_of_letter[own[:-2] - self._lowest] = np.arange(len(own) - 2)
        self._ranks = hints.ranking(self)

    def has_places(self, strings: np.ndarray) -> np.ndarray:
        """Whether each string lies on the places. Only those have images."""
        return np.logical_and.reduce(np.isin(strings & ~3, self.first_letters) | (strings >= IMAGINARY), axis=1)

    def images(self, strings: np.ndarray, elements: int | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The image of each string under one element, or under its own: a string and a sign."""
        entries = self.columns(strings) + np.reshape(elements, (-1, 1)) * self.image_table.shape[1]
        words = self.image_table.take(entries)
        is_negated = np.logical_xor.reduce(self._is_negated.take(entries), axis=1)
        return np.sort(words, axis=1), np.where(is_negated, -1, 1) * sorting_signs(words)

    def image(self, operator: Polynomial, element: int) -> Polynomial:
        strings, signs = self.images(operator.strings, element)
        return operator._replace(strings=strings).scaled(signs)

    def at_origin(self, strings: np.ndarray, together: bool = False) -> np.ndarray:
        """Each string translated so that it begins in the cell 0, or all `together` so that the first of them does."""
        if not self.dimension:
            return strings
        first = strings.min(initial=GAP) if together else strings[:, :1]
        return np.where(strings < IMAGINARY, strings - first // (4 * self.modes) * (4 * self.modes), strings)

    def touching(self, summand: Polynomial, strings: np.ndarray) -> Polynomial:
        """Of the sum of an operator over all translations, at least the terms that share a mode with some strings."""
        if not self.dimension:
            return summand
        modes = np.unique(strings[strings < IMAGINARY] >> 2)
        term, place = np.nonzero(summand.strings < IMAGINARY)
        require(len(term) * len(modes) <= _MOST_STEPS, "a commutator with its Hamiltonian has too many terms")
        steps = modes - (summand.strings[term, place, None] >> 2)
        letter, mode = np.nonzero(steps % self.modes == 0)
        term, step = np.unique([term[letter], steps[letter, mode]], axis=1)
        terms = summand.take(term)
        moved = np.where(terms.strings < IMAGINARY, terms.strings + 4 * step[:, None], terms.strings)
        return terms._replace(strings=moved.astype(np.int32))

    def standard(self, strings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each string s, a string t and a sign with Re <s> = sign Re <t> in every state that has the symmetries.

        t is the image of s or of its conjugate with the least rank. The sign is 0 if two such images differ by a
        sign alone.
        """
        found = np.empty_like(strings)
        found_signs = np.empty(len(strings), dtype=int)
        for batch in batches(len(strings), 1 + _IMAGES_AT_ONCE // len(self.image_table)):
            own = strings[batch]
            ranks = self._ranks(own)
            source, candidate = np.nonzero(ranks == ranks.min(axis=1, keepdims=True))
            is_conjugated, element = np.divmod(candidate, len(self.image_table))
            images, signs = self.images(own[source], element)
            conjugated = np.flatnonzero(is_conjugated)
            images[conjugated], conjugate_signs = adjoints(images[conjugated])
            signs[conjugated] *= conjugate_signs
            images = self.at_origin(images)

            first = np.searchsorted(source, np.arange(len(own)))
            opposite = np.flatnonzero(signs != signs[first[source]])
            vanishing = opposite[(images[opposite] == images[first[source[opposite]]]).all(axis=1)]
            signs[first[source[vanishing]]] = 0
            found[batch] = images[first]
            found_signs[batch] = signs[first]
        return in_order(found), found_signs

    def columns(self, strings: np.ndarray) -> np.ndarray:
        return self._column_of_letter.take(strings - self._lowest, mode="clip") - (strings == IMAGINARY)
