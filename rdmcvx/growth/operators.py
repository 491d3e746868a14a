"""The Hamiltonian, and other sums over all cells, written in letters."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from rdmcvx.growth.crystal import Crystal
from rdmcvx.growth.letters import Alphabet
from rdmcvx.growth.spin import singlets
from rdmcvx.growth.words import Words
from rdmcvx.systems.periodic import LocalTerm
from rdmcvx.tolerances import ROUNDING


class Factor(NamedTuple):
    """A letter on an orbital. Sorting these gives the standard order."""

    letter: int
    cell: tuple[int, ...]
    orbital: int


# The coefficients of each word, with one axis for the components of each of its letters. A word stands for all its
# translations, and is moved so that its first cell is the origin.
Spelled = dict[tuple[Factor, ...], np.ndarray]


class Component(NamedTuple):
    """A word, the component that each of its letters takes, and a coefficient."""

    word: tuple[Factor, ...]
    digits: tuple[int, ...]
    value: complex


def spell(terms: Iterable[LocalTerm], alphabet: Alphabet) -> Spelled:
    """Write terms in letters. For the alphabet of a single mode, the terms must have spin 0 throughout."""
    spelled: Spelled = {}
    sizes: dict[tuple[Factor, ...], float] = defaultdict(float)
    for term in terms:
        for word, digits, value in components(term, alphabet):
            if word not in spelled:
                spelled[word] = np.zeros([alphabet.spin[factor.letter] + 1 for factor in word], dtype=complex)
            spelled[word][digits] += value
            sizes[word] += abs(value)
    return {word: values for word, values in spelled.items() if np.abs(values).max() > ROUNDING * sizes[word]}


def components(term: LocalTerm, alphabet: Alphabet) -> Iterator[Component]:
    """One term in letters."""
    places = sorted({(ladder.cell, ladder.orbital) for ladder in term.ladders})
    pattern = tuple((places.index((a.cell, a.orbital)), a.creates, a.spin) for a in term.ladders)
    for letters, digits, value in _components_on_numbers(pattern, alphabet):
        word = _at_origin([Factor(letter, *places[number]) for letter, number in letters])
        yield Component(word, digits, term.coefficient * value)


@cache
def _components_on_numbers(
    ladders: tuple[tuple[int, bool, int], ...], alphabet: Alphabet
) -> list[tuple[list[tuple[int, int]], tuple[int, ...], float]]:
    """The same for ladders (place, creates, spin) whose places are numbers. A word is a list of (letter, place)."""
    places = [place for place, _, _ in ladders]
    on_places = [tuple(ladder[1:] for ladder in ladders if ladder[0] == place) for place in sorted(set(places))]
    found = []
    for choice in product(*(_local_product(own, alphabet) for own in on_places)):
        pieces = [(letter, place, m) for place, (letter, m, _) in enumerate(choice) if letter != alphabet.identity]
        sign = _sorting_sign(places) * _sorting_sign([piece for piece in pieces if alphabet.is_odd[piece[0]]])
        pieces.sort()
        value = sign * math.prod(factor for _, _, factor in choice)
        found.append(([piece[:2] for piece in pieces], tuple(piece[2] for piece in pieces), value))
    return found


@cache
def _local_product(ladders: tuple[tuple[bool, int], ...], alphabet: Alphabet) -> list[tuple[int, int, float]]:
    matrix = np.eye(len(alphabet.annihilators[0]))
    for creates, spin in ladders:
        matrix = matrix @ (alphabet.annihilators[spin].T if creates else alphabet.annihilators[spin])
    return alphabet.expand(matrix)


def _sorting_sign(items: list) -> int:
    return (-1) ** sum(second < first for first, second in combinations(items, 2))


def _at_origin(factors: list[Factor]) -> tuple[Factor, ...]:
    first = min((factor.cell for factor in factors), default=())
    return tuple(f._replace(cell=tuple(x - x0 for x, x0 in zip(f.cell, first, strict=True))) for f in factors)


def size_of(spelled: Spelled, alphabet: Alphabet) -> float:
    """A limit on the expectation value for each cell, in any state."""
    return sum(
        float(np.abs(values).sum()) * math.prod(alphabet.norm[factor.letter] for factor in word)
        for word, values in spelled.items()
    )


def strength(spelled: Spelled) -> float:
    """The largest norm of a word's coefficients. Words on one site count only if there is no other."""
    norms = [(len(word) > 1, float(np.linalg.norm(values))) for word, values in spelled.items() if word]
    return max(norms, default=(False, 0.0))[1]


def distance(first: Spelled, second: Spelled, alphabet: Alphabet) -> float:
    """The `size_of` the difference."""
    return size_of({word: np.subtract(first.get(word, 0), second.get(word, 0)) for word in first | second}, alphabet)


def singlet_part(spelled: Spelled, alphabet: Alphabet) -> Spelled:
    """The mean over all rotations of the spin."""
    return {
        word: (_singlets_of(word, alphabet) @ (values.ravel() @ _singlets_of(word, alphabet))).reshape(values.shape)
        for word, values in spelled.items()
    }


def _singlets_of(word: tuple[Factor, ...], alphabet: Alphabet) -> np.ndarray:
    return singlets(tuple(int(alphabet.spin[f.letter]) for f in word if alphabet.spin[f.letter]))


def words_of(spelled: Iterable[tuple[Factor, ...]], crystal: Crystal, alphabet: Alphabet) -> Words:
    """The words as an array, in their order."""
    listed = list(spelled)
    slots = max(map(len, listed), default=0) or 1
    factors: list[Factor] = []
    for word in listed:
        first = word[0] if word else Factor(0, (0,) * crystal.dimension, 0)
        factors += [*word, *[first._replace(letter=alphabet.identity)] * (slots - len(word))]
    letters = np.array([factor.letter for factor in factors], dtype=np.int8)
    cells = np.array([factor.cell for factor in factors], dtype=int).reshape(len(factors), crystal.dimension)
    sites = crystal.site(cells, np.array([factor.orbital for factor in factors], dtype=int)).astype(np.int32)
    return Words(letters.reshape(-1, slots).T.copy(), sites.reshape(-1, slots).T.copy())
