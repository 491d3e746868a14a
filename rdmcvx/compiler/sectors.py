"""The rows of a matrix condition, split into the blocks that symmetry leaves distinct."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rdmcvx.compiler.rows import Rows
from rdmcvx.linalg import clusters, component_eigh, identity, pruned
from rdmcvx.symmetry.coupling import highest_weights, leading_columns, number_rows
from rdmcvx.symmetry.frames import Frame


class Part(NamedTuple):
    """One block. Its row n is the combination rows[n] of the declared rows; `weight` equal blocks were dropped."""

    name: str
    weight: int
    rows: sp.csr_array


def sectors(rows: Rows, frame: Frame) -> Iterator[list[Part]]:
    """The blocks, in lists that share their quantum numbers.

    Only what provably maps the rows onto themselves is used, so the blocks are positive exactly when the whole is.
    """
    if not (size := rows.basis.shape[0]):
        return
    labels, sharp = rows.labels(frame)
    finite_labels = np.array([label.modulus > 0 for label in frame.labels] + [False, False])
    if not sharp[finite_labels].all():
        sharp &= ~finite_labels  # The finite group mixes these labels, so it is all or none.
    labels = labels * sharp

    raisings = {}
    for column, label in enumerate(frame.labels):
        # A span that is closed upwards is closed downwards too if its weights are symmetric about zero.
        balanced = sharp[column] and np.array_equal(np.sort(labels[:, column]), np.sort(-labels[:, column]))
        if label.raising and balanced and (matrix := rows.represent(label.raising)) is not None:
            raisings[column] = matrix
    highest = highest_weights(list(raisings.values()), size)
    labels = labels[leading_columns(highest)]
    sector = number_rows(labels)
    order = np.argsort(sector, kind="stable")
    highest, labels, sector = highest[order], labels[order], sector[order]
    starts = np.searchsorted(sector, np.arange(sector[-1] + 2))

    elements: list[tuple[sp.csr_array, np.ndarray]] = []
    for element in frame.elements:
        if (matrix := rows.represent(element)) is not None:
            matrix = pruned(highest @ matrix @ highest.T)
            target = sector[leading_columns(matrix)][starts[:-1]]
            entries = matrix.tocoo()
            if not np.array_equal(sector[entries.col], target[sector[entries.row]]):
                elements = []
                break
            elements.append((matrix, target))
    images = np.column_stack([np.arange(len(starts) - 1), *(target for _, target in elements)])

    combinations = sp.csr_array(highest @ rows.basis)
    for number in np.flatnonzero(images.min(axis=1) == images[:, 0]):
        span = slice(starts[number], starts[number + 1])
        weight = len(set(images[number])) * int(np.prod(labels[span.start, list(raisings)] + 1))
        name = _name(frame, rows, labels[span.start], sharp, list(raisings), np.ptp(labels[:, -2]) > 0)
        stabiliser = [matrix[span, span] for matrix, target in elements if target[number] == number]
        pieces = _isotypic_rows(stabiliser, span.stop - span.start)
        yield [
            Part(name + f"#{at}" * (len(pieces) > 1), weight * copies, pruned(vectors @ combinations[span], 0.0))
            for at, (copies, vectors) in enumerate(pieces)
        ]


def _isotypic_rows(group: list[sp.csr_array], size: int) -> list[tuple[int, sp.csr_array]]:
    """For each irrep of a group, its dimension and the vectors that transform as one of its rows.

    Those vectors are an eigenspace of a generic symmetric element of the group algebra, so no character table is
    needed. Two eigenspaces belong to one irrep if a second generic element connects them.
    """
    if not group or size == 1:
        return [(1, identity(size))]
    first, second = (
        sum(weight * element for weight, element in zip(weights, group, strict=True)) / len(group) ** 0.5
        for weights in np.random.default_rng(1).normal(size=(2, len(group)))
    )
    eigenvalues, vectors = component_eigh(first + first.T)
    space = clusters(eigenvalues)
    links = pruned(vectors @ second @ vectors.T, 1e-7).tocoo()
    graph = sp.csr_array((np.ones(links.nnz), (space[links.row], space[links.col])), shape=(space.max() + 1,) * 2)
    irrep = connected_components(graph, directed=False)[1]
    _, representatives, counts = np.unique(irrep, return_index=True, return_counts=True)
    return [(int(n), vectors[np.flatnonzero(space == s)]) for s, n in zip(representatives, counts, strict=True)]


def _name(frame: Frame, rows: Rows, labels: np.ndarray, sharp: np.ndarray, coupled: list[int], mixed: bool) -> str:
    """For example [S=1,k=3]."""
    values: dict[str, list[str]] = {}
    for column, label in enumerate(frame.labels):
        if sharp[column]:
            symbol = f"2{label.symbol}z" if label.raising and column not in coupled else label.symbol
            values.setdefault(symbol, []).append(f"{labels[column] / (2 if column in coupled else 1):g}")
    if mixed:
        values["N"] = [f"{labels[-2]:+d}"]
    for slot, column_values in rows.copies.columns.items():
        values.setdefault(slot.name, []).append(str(column_values[labels[-1]]))
    text = ",".join(f"{symbol}={':'.join(parts)}" for symbol, parts in values.items())
    return f"[{text}]" if text else ""
