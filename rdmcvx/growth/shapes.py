"""A *shape* is a row wherever it stands: its orbit under the whole space group, with its conjugate's.

Shapes are what is chosen. Each is then placed all round the centre of the window, and the heavier it is, the farther.
The translates of a shape share their moments, so they add few variables. Shapes are held as `RowOrbits` too.
"""

from __future__ import annotations

import math

import numpy as np

from rdmcvx.growth.moments import standard_images
from rdmcvx.growth.rows import RowOrbits, conjugates, couplings, keys_of, merged, row_counts, row_orbits
from rdmcvx.growth.space import OperatorSpace
from rdmcvx.growth.words import Words
from rdmcvx.tolerances import COINCIDENT


def as_shapes(rows: RowOrbits, space: OperatorSpace) -> RowOrbits:
    """The shape of each orbit, in their order, with its weight."""
    names = standard_images(rows.words, space.crystal, space.alphabet)
    numbers = names.of_each_word()
    return RowOrbits(names.words.take(numbers), rows.spins, keys_of(names.prints[numbers], rows.spins), rows.weights)


def rows_in_cell(shapes: RowOrbits, space: OperatorSpace) -> np.ndarray:
    """The number of multiplets of each shape for each cell."""
    symmetries = np.bincount(standard_images(shapes.words, space.crystal, space.alphabet).source)
    return couplings(shapes.words, shapes.spins, space) * 2 * len(space.crystal.images) // symmetries


def placed(shapes: RowOrbits, radii: np.ndarray, space: OperatorSpace) -> RowOrbits:
    """The rows of the shapes whose centres lie within their radii. The shapes' keys must rise.

    The weight of a shape is shared among its rows, and falls off from the centre.
    """
    crystal = space.crystal
    element, shape = np.indices((len(crystal.coset_images), shapes.size)).reshape(2, -1)
    words = shapes.words.take(shape)
    words = Words(words.letters, crystal.coset_images[element, words.sites])
    is_letter = words.letters != space.alphabet.identity
    lengths = is_letter.sum(axis=0)
    centres = (crystal.position(words.sites) * is_letter[..., None]).sum(axis=0) / np.maximum(lengths, 1)[:, None]

    reach = min(math.ceil(crystal.cells_in_step * radii.max()) + 1, crystal.radius)
    box = np.indices((2 * reach + 1,) * crystal.dimension).reshape(
        crystal.dimension, (2 * reach + 1) ** crystal.dimension
    )
    steps = box.T - reach - centres.round().astype(int)[:, None]
    distances = crystal.length(centres[:, None] + steps)
    # Every shape gets its nearest places, and the identity has only one.
    farthest = np.maximum(np.where(lengths > 0, radii[shape], 0), distances.min(axis=1))
    word, step = np.nonzero(distances <= farthest[:, None] + COINCIDENT)
    moved = words.take(word)
    moved = Words(moved.letters, moved.sites + (crystal.site(steps[word, step], 0) - crystal.origin).astype(np.int32))
    profile = np.cos(np.pi / 2 * distances[word, step] / (farthest[word] + 1)) ** 2
    near = np.flatnonzero(crystal.may_hold_rows(moved.sites).all(axis=0))
    rows = row_orbits(moved.take(near), shapes.spins[shape[word[near]]], profile[near], space)
    rows = merged([rows, conjugates(rows, space)], space, np.maximum)

    owner = owners(rows, shapes, space)
    shares = rows.weights * row_counts(rows, space)
    return rows._replace(weights=shapes.weights[owner] * shares / np.bincount(owner, shares)[owner])


def owners(rows: RowOrbits, shapes: RowOrbits, space: OperatorSpace) -> np.ndarray:
    """For each orbit, the number of its shape."""
    return np.searchsorted(shapes.keys, as_shapes(rows, space).keys)
