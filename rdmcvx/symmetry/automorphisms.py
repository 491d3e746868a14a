"""The signed permutations of the orbitals that leave a Hamiltonian unchanged, beyond those that were declared."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rdmcvx.algebra import Expansion
from rdmcvx.linalg import is_signed_permutation
from rdmcvx.symmetry.action import on_modes
from rdmcvx.symmetry.finite import LARGEST_ORDER, Generator, binary_rank
from rdmcvx.symmetry.group import Group
from rdmcvx.symmetry.matching import Matcher, Negligible
from rdmcvx.symmetry.operations import Operation
from rdmcvx.symmetry.permutations import (
    MOST_COSETS,
    Points,
    Subgroup,
    as_matrix,
    as_points,
    generators_beyond,
    is_sign_flip,
    points_of,
    real_subgroups,
)

_log = logging.getLogger(__name__)

# How the option `symmetry` and reports name what is found.
AUTOMORPHISMS = "automorphisms"
# Each coset takes some 15 ms to compile, and a small model is solved in less than a second without any. So n orbitals
# get at most n^3 over this many.
_ORBITALS_CUBED_PER_COSET = 8


def find_automorphisms(hamiltonian: Expansion, declared: Group, negligible: Negligible) -> tuple[Generator, ...]:
    """Generators to put before those of the `declared` group, or nothing if there is no more symmetry worth using.

    Rotations that mix orbitals say more than signed permutations could, so a group that has any is left as it is.
    """
    if declared.rotation or declared.su2 or not all(is_signed_permutation(g.matrix) for g in declared.generators):
        return ()
    known = [points_of(generator.matrix) for generator in declared.generators]
    matcher = Matcher(hamiltonian, hamiltonian, negligible)
    known_flips = [points for points in known if is_sign_flip(points)]
    flips = _new_flips(matcher, known_flips)
    known_moves = [points for points in known if not is_sign_flip(points)]
    moves = _worth_using(_strong_generators(matcher), known_moves, [*known_flips, *flips], not declared.charges)
    _log.debug("found %d sign flips and %d permutations that were not declared", len(flips), len(moves))
    return tuple(Generator(AUTOMORPHISMS, as_matrix(points)) for points in [*flips, *moves])


def find_reversal(hamiltonian: Expansion, known: Group, negligible: Negligible) -> tuple[Operation, ...]:
    """A signed permutation that undoes the conjugation of a complex Hamiltonian, if a group has no such operation."""
    if not hamiltonian.is_complex or any(operation.antiunitary for operation in known.operations):
        return ()
    points = next(Matcher(hamiltonian.conjugate(), hamiltonian, negligible).matches(), None)
    if points is None:
        return ()
    return (Operation(AUTOMORPHISMS, on_modes(as_matrix(points), hamiltonian.space.spins), antiunitary=True),)


def _new_flips(matcher: Matcher, known: Sequence[Points]) -> list[Points]:
    orbitals = matcher.signs.flips.shape[1]
    masks = [np.ones(orbitals, dtype=bool), *(points[:orbitals] >= orbitals for points in known)]
    found = []
    for mask in matcher.signs.flips:
        points = as_points(np.arange(orbitals), np.where(mask, -1, 1))
        if binary_rank([*masks, mask]) > binary_rank(masks) and matcher.is_match(points):
            masks.append(mask)
            found.append(points)
    return found


def _strong_generators(matcher: Matcher) -> list[Points]:
    """Generators of all permutations, by a chain of stabilisers. Those that fix the fewest orbitals come first.

    Orbitals are marked one after another until all have colours of their own. Then, from the last mark back to the
    first, one element is sought for each place that the mark can go to and that the elements so far do not reach.
    """
    graph, _ = matcher.graphs
    marked: list[int] = []
    places = []
    while True:
        _, colour, counts = np.unique(graph.refined(marked), return_inverse=True, return_counts=True)
        if counts.max() == 1:
            break
        places.append(np.flatnonzero(colour == colour[counts[colour].argmax()]).tolist())
        marked.append(places[-1][0])

    found: list[Points] = []
    orbit = np.arange(len(colour))
    for level in reversed(range(len(marked))):
        for place in places[level]:
            if orbit[place] != orbit[marked[level]]:
                points = next(matcher.matches(marked[: level + 1], [*marked[:level], place]), None)
                if points is not None:
                    found.insert(0, points)
                    orbit = _merged_orbits(orbit, points)
    return found


def _merged_orbits(orbit: np.ndarray, points: Points) -> np.ndarray:
    """A number for each orbital that those of one orbit share, once the group has another element."""
    size = len(orbit)
    links = sp.coo_array((np.ones(size), (orbit, orbit[points[:size] % size])), shape=(size, size))
    return connected_components(links, directed=False)[1][orbit]


def _worth_using(
    found: Sequence[Points], known: Sequence[Points], flips: Sequence[Points], adapts: bool
) -> list[Points]:
    """Well-chosen generators of a group that has the `known` ones and more, and that is quick to compile with.

    `adapts` says whether a model can diagonalise a subgroup, whose elements then cost nothing.
    """
    if not found:
        return []
    orbitals = len(found[0]) // 2
    trivial = Subgroup.trivial(orbitals)
    known_unsigned = trivial.extended(map(_unsigned, known))
    new = [points for points in found if not known_unsigned.has(_unsigned(points))]
    declared = trivial.extended(known)
    most_cosets = min(MOST_COSETS, orbitals**3 // _ORBITALS_CUBED_PER_COSET)
    # The translations seldom outnumber the points.
    limit = min(LARGEST_ORDER, 2 * orbitals * most_cosets)
    while all(map(declared.has, known)):
        group = declared.extended(new, limit)
        if group is declared:
            break
        options = [
            (translations, part)
            for translations, part in (real_subgroups(group, flips) if adapts else [(trivial, group)])
            if declared.order < part.order <= most_cosets * translations.order and all(map(part.has, known))
        ]
        if options:
            translations, part = max(options, key=lambda option: (option[1].order, option[0].order))
            return [*translations.generators, *generators_beyond(translations, part)]
        limit = group.order - 1
    return []


def _unsigned(points: Points) -> Points:
    size = len(points) // 2
    return as_points(points[:size] % size, np.ones(size))
