"""Matrices that permutations map onto each other, such as the windows of a lattice. One of each orbit is enough."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdmcvx.compiler.table.rows import InstanceName, ListedRows
from rdmcvx.joins import number_rows, ragged
from rdmcvx.linalg import PROJECTIONS, clusters, largest, real_points
from rdmcvx.symmetry import Action
from rdmcvx.symmetry.basis import ModeBasis

# Two sketches this close belong to one span. A wrong verdict would only leave out a matrix, or average the state over a
# symmetry of the Hamiltonian, so it cannot make a bound false.
_SAME_SKETCH = 1e-10


class Representative(NamedTuple):
    """The `rows` of one instance, a `basis` with the elements that keep it, and the number of its `images`."""

    rows: ListedRows
    basis: ModeBasis
    images: int


def permutes_instances(rows: ListedRows, action: Action) -> bool:
    """Whether a permutation maps the span of each instance onto that of some instance."""
    return bool(_are_among(rows.span_sketches(action), rows.span_sketches()).all())


def representatives(rows: ListedRows, basis: ModeBasis) -> Iterator[Representative]:
    """The first instance of each orbit of a basis's elements. Instances without a row are left out."""
    points = rows.span_sketches()
    is_covered = points[:, 0] == 0
    for instance in range(len(points)):
        if is_covered[instance]:
            continue
        own = rows.take(np.array([instance]))
        images = np.vstack([own.span_sketches(), *map(own.span_sketches, basis.elements)])
        is_covered |= _are_among(points, images)
        itself, *others = numbers = _numbered(images)
        stabiliser = [element for element, number in zip(basis.elements, others, strict=True) if number == itself]
        yield Representative(own, replace(basis, elements=stabiliser), len(set(numbers)))


def with_images_of_spans(rows: ListedRows, generators: Sequence[Action]) -> ListedRows:
    """Some instances, and their other images under a group. Only the span of an instance counts."""
    return _closure(rows.recombined(rows.span.vectors), generators, ListedRows.span_sketches) if generators else rows


def with_images_of_rows(rows: ListedRows, generators: Sequence[Action]) -> ListedRows:
    """The same for instances whose rows count one by one, as the entries of a matrix of values do."""
    return _closure(rows, generators, _ordered_sketches) if generators else rows


def _closure(
    rows: ListedRows, generators: Sequence[Action], sketches: Callable[[ListedRows], np.ndarray]
) -> ListedRows:
    found = [rows]
    seen = sketches(rows)
    while found[-1].names:
        images = ListedRows.joined([found[-1].moved(generator) for generator in generators])
        points = sketches(images)
        _, first = np.unique(_numbered(np.vstack([seen, points])), return_index=True)
        new = np.sort(first[first >= len(seen)]) - len(seen)
        found.append(images.take(new))
        seen = np.vstack([seen, points[new]])
    closed = ListedRows.joined(found)
    for number, (condition, values) in enumerate(closed.names[len(rows.names) :], start=1):
        closed.names[len(rows.names) + number - 1] = InstanceName(condition, (*values, ("image", str(number))))
    return closed


def _ordered_sketches(rows: ListedRows) -> np.ndarray:
    """The rows must be sorted by instance."""
    _, position = ragged(np.bincount(rows.row_instances, minlength=len(rows.names)))
    points = np.zeros((len(rows.names), PROJECTIONS), dtype=np.result_type(rows.matrix.dtype, float))
    np.add.at(points, rows.row_instances, np.cos(position)[:, None] * rows.sketch())
    return real_points(points) / (largest(rows.matrix) or 1.0)


def _numbered(points: np.ndarray) -> np.ndarray:
    """A number for each point, which equal ones share."""
    return number_rows(np.column_stack([clusters(coordinate, _SAME_SKETCH) for coordinate in points.T]))


def _are_among(points: np.ndarray, known: np.ndarray) -> np.ndarray:
    numbers = _numbered(np.vstack([points, known]))
    return np.isin(numbers[: len(points)], numbers[len(points) :])
