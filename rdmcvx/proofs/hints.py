"""Which symmetries the verifier should apply to which string. A mistake here can only keep terms from cancelling."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.proofs.verifier.strings import IMAGINARY, adjoints, require
from rdmcvx.proofs.verifier.symmetry import Element, Generator, Group, Hints

# The most elements of a group, and the most that they may be times the number of places.
_MOST_ELEMENTS = 20_000
_MOST_IMAGES = 4_000_000
_ODD_BASE = 0x9E3779B97F4A7C15


def key_of(element: Element) -> tuple[bytes, bool, bool]:
    """What an element shares with its products with a translation or with an overall sign."""
    table = np.column_stack([element.modes, element.cells - element.cells[0], element.signs * element.signs[0]])
    return table.tobytes() + element.rotation.tobytes(), element.exchanges, element.conjugates


def keys_of_group(places: np.ndarray, generators: Sequence[Generator]) -> set[tuple[bytes, bool, bool]]:
    """The `key_of` each product of the generators."""
    identity = Element.identity(places)
    elements = [identity, *map(identity.followed_by, generators)]
    for earlier, number in further_products(places, generators):
        elements.append(elements[earlier].followed_by(generators[number]))
    return set(map(key_of, elements))


def further_products(places: np.ndarray, generators: Sequence[Generator]) -> Iterator[tuple[int, int]]:
    """One product for each `key_of` that the identity and the generators lack, as `Hints` describes them."""
    most = min(_MOST_ELEMENTS, _MOST_IMAGES // len(places))
    require(len(generators) < most, "it has too many symmetries")
    identity = Element.identity(places)
    elements = [identity, *map(identity.followed_by, generators)]
    seen = set(map(key_of, elements))
    for earlier, element in enumerate(elements):  # The list grows as it is read.
        for number, generator in enumerate(generators):
            product = element.followed_by(generator)
            if key_of(product) not in seen:
                seen.add(key_of(product))
                elements.append(product)
                yield earlier, number
        require(len(elements) <= most, "its symmetries generate too large a group")


def ranking(group: Group) -> Callable[[np.ndarray], np.ndarray]:
    """Ranks for `Hints`: a hash of each image, which no translation changes."""
    weights = _hash_weights(group)

    def ranks(strings: np.ndarray) -> np.ndarray:
        is_letter = strings < IMAGINARY
        columns = group.columns(strings[is_letter])
        starts = np.append(0, np.cumsum(np.count_nonzero(is_letter, axis=1)))
        shape = (len(strings), group.image_table.shape[1])
        letters = sp.csr_array((np.ones(len(columns), dtype=np.uint64), columns, starts), shape=shape)
        sums = [letters @ of_letters for of_letters in weights]
        return sums[0] * sums[0] * sums[1] if group.dimension else sums[0]

    return ranks


def _hash_weights(group: Group) -> list[np.ndarray]:
    """Modulo 2**64, a step to the next cell multiplies the first sum by an odd w, and the second by w**-2."""
    conjugates, _ = adjoints(group.image_table)
    cells, in_cell = np.divmod(np.vstack([group.image_table, conjugates]).T, 4 * group.modes)
    distinct, cell = np.unique(cells, return_inverse=True)
    weights = []
    for seed, power in enumerate([1, -2] if group.dimension else [0]):
        of_letters = np.random.default_rng(seed).integers(2**64, size=4 * group.modes, dtype=np.uint64)
        of_cells = np.array([pow(_ODD_BASE, power * x, 2**64) for x in distinct.tolist()], dtype=np.uint64)
        weights.append(np.ascontiguousarray(of_letters[in_cell] * of_cells[cell.reshape(cells.shape)]))
    return weights


HINTS = Hints(further_products, ranking)
