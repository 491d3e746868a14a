r"""Groups of signed permutations of the orbitals, and generators of them that reduce a model well.

A signed permutation of $n$ orbitals is held as a plain permutation of $2 n$ *points*: point $i$ stands for orbital $i$
and point $n + i$ for its negative. `first[second]` is then the product, in which `second` acts first.

`adaptation` works from the generators that it is given. It finds the momenta if some of them generate the translations,
and keeps the point group real if the others commute with one inversion. A search gives neither by itself.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from rdmcvx.symmetry.finite import LARGEST_ORDER

Points: TypeAlias = np.ndarray

# The compiler works once for each coset of the diagonal subgroup, and more than this cost more than they save. The
# point groups of the cube and the icosahedron have 48 and 120.
MOST_COSETS = 128


class Subgroup(NamedTuple):
    """Some `generators`, and all `elements` of their group by their bytes, with the identity first."""

    generators: list[Points]
    elements: dict[bytes, Points]

    @classmethod
    def trivial(cls, orbitals: int) -> Subgroup:
        one = np.arange(2 * orbitals)
        return cls([], {one.tobytes(): one})

    @property
    def order(self) -> int:
        return len(self.elements)

    def has(self, element: Points) -> bool:
        """Whether it has the element or its negative, which does the same to every moment."""
        return element.tobytes() in self.elements or np.roll(element, len(element) // 2).tobytes() in self.elements

    def is_normalised_by(self, element: Points) -> bool:
        inverse = np.argsort(element)
        return all(self.has(element[generator[inverse]]) for generator in self.generators)

    def extended(self, candidates: Iterable[Points], limit: int = LARGEST_ORDER) -> Subgroup:
        """With each of some more generators that is new, and does not take the order beyond `limit`."""
        group = self
        for candidate in candidates:
            if 2 * group.order > limit:  # A larger group has at least twice the order.
                break
            if not group.has(candidate):
                group = group._with(candidate, limit) or group
        return group

    def _with(self, generator: Points, limit: int) -> Subgroup | None:
        """Dimino's algorithm: the larger group is listed one coset of this one at a time."""
        generators = [*self.generators, generator]
        own = np.array(list(self.elements.values()))
        elements = dict(self.elements)
        representatives = [own[0]]
        for representative in representatives:  # The list grows as it is read.
            for product in (factor[representative] for factor in generators):
                if product.tobytes() not in elements:
                    if len(elements) + len(own) > limit:
                        return None
                    representatives.append(product)
                    elements.update((member.tobytes(), member) for member in product[own])
        return Subgroup(generators, elements)


def as_points(images: np.ndarray, signs: np.ndarray) -> Points:
    """The permutation that takes orbital i to signs[i] times orbital images[i]."""
    size = len(images)
    return np.concatenate([images + size * (signs < 0), images + size * (signs > 0)]).astype(np.int_)


def as_matrix(points: Points) -> sp.csr_array:
    """The orthogonal matrix whose column i is the image of orbital i."""
    size = len(points) // 2
    is_negated, images = np.divmod(points[:size], size)
    return sp.csr_array((np.where(is_negated, -1.0, 1.0), (images, np.arange(size))), shape=(size, size))


def points_of(matrix: sp.csr_array) -> Points:
    """The inverse of `as_matrix`."""
    by_column = sp.csc_array(matrix)
    return as_points(by_column.indices, by_column.data)


def is_sign_flip(points: Points) -> bool:
    size = len(points) // 2
    return np.array_equal(points[:size] % size, np.arange(size))


def generators_beyond(translations: Subgroup, group: Subgroup) -> list[Points]:
    """Few elements that generate a group together with its abelian normal subgroup of `translations`.

    As many as possible commute with one inversion: the one that commutes with the most, such as that about the middle
    of a hexagon and not of a bond.
    """
    elements = np.array(list(group.elements.values()))
    commutes = max(
        (_commute_with(elements, inverter) for inverter in _inverters(elements, translations.generators)),
        key=np.count_nonzero,
        default=np.zeros(len(elements), dtype=bool),
    )
    moves_orbitals = np.array([not is_sign_flip(element) for element in elements])
    preferred_first = np.lexsort([-_orders(elements), ~commutes, moves_orbitals])
    return translations.extended(elements[preferred_first]).generators[len(translations.generators) :]


def real_subgroups(group: Subgroup, sign_flips: Sequence[Points]) -> Iterator[tuple[Subgroup, Subgroup]]:
    """Pairs of some translations and the part of a group that stays real when they are diagonalised.

    There is one for each kind of involution J. Its translations are an abelian subgroup that J inverts, and the rest of
    that part commutes with J. Both J and the translations commute with the `sign_flips`.
    """
    elements = np.array(list(group.elements.values()))
    allowed = elements
    for flip in sign_flips:
        allowed = allowed[_commute_with(allowed, flip)]
    allowed = allowed[np.argsort(-_orders(allowed), kind="stable")]
    inverses = np.argsort(allowed, axis=1)
    for inverter, *_ in _classes(_inverters(allowed, []), elements):
        centraliser = elements[_commute_with(elements, inverter)]
        inverted = allowed[(inverter[allowed[:, inverter]] == inverses).all(axis=1)]
        translations = Subgroup.trivial(elements.shape[1] // 2)
        for members in _classes(inverted, centraliser):
            is_abelian = all(_commute_with(members, other).all() for other in [members[0], *translations.generators])
            if is_abelian and not is_sign_flip(members[0]):
                translations = translations.extended(members)
        yield translations, translations.extended(centraliser)


def _classes(candidates: np.ndarray, elements: np.ndarray) -> Iterator[np.ndarray]:
    """The distinct sets of conjugates that the rows of `candidates` have under the group of `elements`."""
    inverses = np.argsort(elements, axis=1)
    seen: set[bytes] = set()
    for candidate in candidates:
        if candidate.tobytes() not in seen:
            conjugates = {row.tobytes(): row for row in np.take_along_axis(elements, candidate[inverses], axis=1)}
            seen |= conjugates.keys()
            yield np.array(list(conjugates.values()))


def _commute_with(elements: np.ndarray, other: Points) -> np.ndarray:
    """For each row of `elements`, whether it commutes with one other element."""
    return (elements[:, other] == other[elements]).all(axis=1)


def _inverters(elements: np.ndarray, inverted: Iterable[Points]) -> np.ndarray:
    """The rows J of `elements` with J J = 1, and t J t = J for each t among `inverted`."""
    found = elements[(np.take_along_axis(elements, elements, axis=1) == np.arange(elements.shape[1])).all(axis=1)]
    for element in inverted:
        found = found[(element[found[:, element]] == found).all(axis=1)]
    return found


def _orders(elements: np.ndarray) -> np.ndarray:
    """For each row, the least power that is the identity."""
    orders = np.ones(len(elements), dtype=int)
    unfinished = np.arange(len(elements))
    powers = elements
    while len(unfinished):
        goes_on = (powers != np.arange(elements.shape[1])).any(axis=1)
        unfinished = unfinished[goes_on]
        orders[unfinished] += 1
        powers = np.take_along_axis(elements[unfinished], powers[goes_on], axis=1)
    return orders
