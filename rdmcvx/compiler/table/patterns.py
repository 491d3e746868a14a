"""Monomials without their spins, and the set of those whose moments a model has.

The *pattern* of a monomial is its word on the orbitals, in which a ladder may stand twice. SU(2) mixes only monomials
of one pattern. And the patterns that a model has follow from its rows alone, so unlike its variables they do not depend
on the symmetry in use.
"""

from __future__ import annotations

import numpy as np

from rdmcvx.algebra import words
from rdmcvx.algebra.polynomials import check_products
from rdmcvx.algebra.words import NO_LADDER
from rdmcvx.compiler.table.images import FirstImages, MomentSymmetry
from rdmcvx.joins import locate, matching_pairs, ragged


def patterns_of(monomials: np.ndarray, spins: int) -> np.ndarray:
    return words.ladders(words.modes_of(monomials) // spins, words.creates(monomials))


def first_patterns(patterns: np.ndarray, first_images: FirstImages) -> np.ndarray:
    """The distinct first images of some patterns."""
    different, _ = words.distinct(patterns)
    first, _ = first_images(words.trimmed(different))
    return words.distinct(first)[0]


def with_spins_up(patterns: np.ndarray, spins: int) -> np.ndarray:
    """One monomial for each pattern."""
    return _with_spins(patterns, _repeats(patterns), spins)


def with_all_spins(patterns: np.ndarray, spins: int) -> tuple[np.ndarray, np.ndarray]:
    """All monomials of some patterns: the number of the pattern of each, and the monomials."""
    repeats = _repeats(patterns)
    has_choice = (patterns != NO_LADDER) & ~repeats & ~np.roll(repeats, -1, axis=1)
    counts = spins ** np.count_nonzero(has_choice, axis=1)
    check_products(float(counts.sum()))
    source, choice = ragged(counts)
    bits = choice[:, None] >> (np.cumsum(has_choice, axis=1) - has_choice)[source]
    return source, _with_spins(patterns[source], np.where(has_choice[source], bits & 1, repeats[source]), spins)


def product_patterns(left: np.ndarray, right: np.ndarray, spins: int) -> np.ndarray:
    """The patterns in the products of two lists of patterns that conserve the particle number, whatever the spins."""
    left_changes = words.particle_changes(left)
    right_changes = words.particle_changes(right)
    check_products(sum(float(np.count_nonzero(right_changes == -change)) for change in left_changes))
    first, second = matching_pairs(left_changes, -right_changes)
    products = np.sort(words.contractions(np.hstack([left[first], right[second]])).words, axis=1)
    is_overfull = (products[:, spins:] == products[:, :-spins]) & (products[:, spins:] != NO_LADDER)
    return products[~is_overfull.any(axis=1)]


class Patterns:
    """The patterns whose moments exist in a model.

    Args:
        patterns: Those of its local conditions. Their images count too.
        symmetry: The symmetry of the state.
        complete_rank: All moments up to this rank exist, as elements of the density matrices.
        most_bodies: So do all beyond this rank, which are zero.

    Attributes:
        listed: One of each set of images among `patterns`.
    """

    def __init__(self, patterns: np.ndarray, symmetry: MomentSymmetry, complete_rank: int, most_bodies: float) -> None:
        self.listed = first_patterns(patterns, symmetry.of_patterns)
        self.complete_rank = complete_rank
        self.highest_rank = int(words.ranks(self.listed).max(initial=0))
        self._symmetry = symmetry
        self._most_bodies = most_bodies
        self._keys = np.sort(words.search_keys(self.listed))

    def include(self, monomials: np.ndarray) -> np.ndarray:
        """Which of some monomials, all of which conserve the particle number, have moments that exist."""
        ranks = words.ranks(monomials)
        exists = (ranks <= self.complete_rank) | (ranks > self._most_bodies)
        in_doubt = np.flatnonzero(~exists & (ranks <= self.highest_rank))
        patterns, position = words.distinct(patterns_of(monomials[in_doubt], self._symmetry.space.spins))
        first, _ = self._symmetry.of_patterns(words.trimmed(patterns))
        _, is_listed = locate(self._keys, words.search_keys(first))
        exists[in_doubt] = is_listed[position]
        return exists


def _repeats(patterns: np.ndarray) -> np.ndarray:
    """Which ladders are the second of two equal ones. Those two take both spins."""
    repeats = np.zeros(patterns.shape, dtype=bool)
    repeats[:, 1:] = (patterns[:, 1:] == patterns[:, :-1]) & (patterns[:, 1:] != NO_LADDER)
    return repeats


def _with_spins(patterns: np.ndarray, spin_of_ladder: np.ndarray, spins: int) -> np.ndarray:
    moved = words.ladders(words.modes_of(patterns) * spins + spin_of_ladder, words.creates(patterns))
    return np.sort(np.where(patterns == NO_LADDER, patterns, moved), axis=1)
