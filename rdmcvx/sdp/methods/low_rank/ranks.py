r"""How many columns each block's factor has.

A minimum over $R$ is one over all $X \succeq 0$ if $Z$ has no negative eigenvalue there. The gradient cannot notice one
outside the range of $R$. So between the stages each block's lowest eigenvector is sought, and becomes a column if its
eigenvalue is negative. Each block keeps some *spare* columns beside its *live* ones, and loses the rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rdmcvx.sdp.kernels.cones import eigh, transposed
from rdmcvx.sdp.kernels.linear import Map, norm
from rdmcvx.sdp.kernels.lowest import Lowest, Spectrum
from rdmcvx.sdp.kernels.scaled_program import Point
from rdmcvx.sdp.kernels.thin import ThinMatrices
from rdmcvx.sdp.methods.low_rank.lagrangian import AllBlocks
from rdmcvx.sdp.tolerances import TINY

# A column's weight is its squared norm in the metric of Z's diagonal. It is live if dropping it would add more than
# this share to the residual of the dual equation, or if it has the second share of the heaviest column's weight.
LIVE_BY_RESIDUAL = 0.1
_SURELY_LIVE = 1e-3
# Where the residual is not known, this share of the heaviest weight decides.
_LIVE_WEIGHT = 1e-6
# So is a lighter one on which Z is below this share of the deepest violation, since it may be needed to mend that.
NEARLY_ACTIVE = 0.3
# Spare columns: one, and this share of the live ones.
SPARE_SHARE = 0.25
# A new random column has this share of the weight that its block's lowest eigenvector gets.
_RANDOM_WEIGHT = 0.1
# A stored block starts with this share of its order as its rank. An operator block, whose columns cost far more, starts
# with the second share of the root of its order. Early points would fill any rank, so it pays to grow from below.
FIRST_STORED_RANK = 0.08
FIRST_OPERATOR_RANK = 0.3
_MOST_FIRST_OPERATOR_RANK = 12


class ThinDual(NamedTuple):
    """R of all blocks, as `entries` in a `layout`."""

    layout: ThinMatrices
    entries: np.ndarray


class Violations(NamedTuple):
    """Z at the present v as a `spectrum`, its `lowest` eigenvectors, and the norm of the dual residual under H^-1."""

    spectrum: Spectrum
    lowest: Lowest
    residual_size: float


def random_dual(every: AllBlocks, spectrum: Spectrum, generator: np.random.Generator) -> ThinDual:
    """A first R, for which the adjoint of R R^T has the size of the cost."""
    stored = len(every.scaled.cones.serial_batches)
    ranks = [first_rank(bundle.order, number >= stored) for number, bundle in enumerate(every.blocks.bundles)]
    layout = ThinMatrices(every.blocks, ranks)
    entries = layout.on_entries(np.sqrt(spectrum.scaling)) * generator.standard_normal(layout.size)
    size = norm(every.adjoint(layout, layout.spread(entries)))
    return ThinDual(layout, entries / math.sqrt(size or 1.0))


def first_rank(order: int, is_operator: bool) -> int:
    if is_operator:
        return min(order, 1 + math.ceil(FIRST_OPERATOR_RANK * math.sqrt(order)), _MOST_FIRST_OPERATOR_RANK)
    return min(order, 1 + math.ceil(FIRST_STORED_RANK * order))


def dual_of(every: AllBlocks, start: Point, spectrum: Spectrum, generator: np.random.Generator) -> ThinDual:
    """The live part of a given X, with light random columns beside it."""
    cones = every.scaled.cones
    parts = []
    for batch in cones.serial_batches:
        values, vectors = eigh(batch.unpack(start.dual))
        parts.append(vectors * np.sqrt(np.maximum(values, 0))[:, None])
    parts += [columns[None] for columns in start.factors]
    columns = [
        _Columns.of(part, scaling) for part, scaling in zip(parts, _by_bundle(every, spectrum.scaling), strict=True)
    ]
    least = _LIVE_WEIGHT * max(part.weights.max(initial=0) for part in columns)
    resized = []
    for part in columns:
        rank = _wanted_rank(int((part.weights > least).sum(axis=1).max()), part.order)
        resized.append(part.resized(rank, least, generator))
    return _joined(every, resized)


def adapted_dual(
    every: AllBlocks, dual: ThinDual, violations: Violations, step: Map, generator: np.random.Generator
) -> ThinDual:
    """R with the ranks that it seems to need, and with the violated directions as columns.

    Args:
        every: The blocks.
        dual: The present R.
        violations: How far the present point is from the optimum.
        step: The product with tau H^-1.
        generator: For new columns.
    """
    layout, entries = dual
    spectrum, lowest, residual_size = violations
    images = layout.split(layout.times(spectrum.full, layout.spread(entries)))
    scalings = _by_bundle(every, spectrum.scaling)
    columns = [_Columns.of(part, scaling) for part, scaling in zip(layout.split(entries), scalings, strict=True)]
    heaviest = max(part.weights.max() for part in columns)
    least = min(_SURELY_LIVE * heaviest, LIVE_BY_RESIDUAL * residual_size * math.sqrt(heaviest)) + TINY
    nearly_zero = NEARLY_ACTIVE * max(-lowest.values.min(), 0.0)
    new_columns = _by_bundle(every, _best_multiples(every, lowest, step))

    resized = []
    for part, image, new in zip(columns, images, new_columns, strict=True):
        values = np.einsum("brc,brc->bc", part.matrix, image @ part.rotation)
        live = ((part.weights > least) | (values < nearly_zero * part.weights)).sum(axis=1)
        rank = _wanted_rank(int(live.max()), part.order)
        if rank < part.rank <= _wanted_rank(rank, part.order):  # A rank does not follow each small change.
            rank = part.rank
        new_weights = (new**2 / part.scaling).sum(axis=1)
        matrix = part.resized(rank, min(least, _RANDOM_WEIGHT * new_weights.max()), generator)
        takes_new = (live < rank) & (new_weights > 0)
        matrix[takes_new, :, 0] = new[takes_new]
        resized.append(matrix)
    return _joined(every, resized, layout)


def heavy_part(every: AllBlocks, dual: ThinDual, scaling: np.ndarray) -> np.ndarray:
    """The entries of an equivalent R, with zeros in the columns that are too light to be live."""
    parts = dual.layout.split(dual.entries)
    columns = [_Columns.of(part, rows) for part, rows in zip(parts, _by_bundle(every, scaling), strict=True)]
    least = _LIVE_WEIGHT * max(part.weights.max() for part in columns)
    return np.concatenate([(part.matrix * (part.weights > least)[:, None]).ravel() for part in columns])


class _Columns(NamedTuple):
    """The R of one bundle, rotated so that its columns are orthogonal and rise in weight. R R^T is unchanged.

    Attributes:
        matrix: Of the shape (blocks, order, rank).
        weights: Of the shape (blocks, rank).
        rotation: What the given R was multiplied by.
        scaling: Of the shape (blocks, order): the inverse diagonal of Z.
    """

    matrix: np.ndarray
    weights: np.ndarray
    rotation: np.ndarray
    scaling: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray, scaling: np.ndarray) -> _Columns:
        weights, rotation = np.linalg.eigh(transposed(matrix) @ (matrix / scaling[:, :, None]))
        return cls(matrix @ rotation, weights, rotation, scaling)

    @property
    def order(self) -> int:
        return self.matrix.shape[1]

    @property
    def rank(self) -> int:
        return self.matrix.shape[2]

    def resized(self, rank: int, weight: float, generator: np.random.Generator) -> np.ndarray:
        """The heaviest `rank` columns. Any that are missing or zero are random, and have this weight."""
        matrix = generator.standard_normal((*self.scaling.shape, rank))
        matrix *= np.sqrt(self.scaling * weight / self.order)[:, :, None]
        kept = min(rank, self.rank)
        old = self.matrix[:, :, self.rank - kept :]
        np.copyto(matrix[:, :, rank - kept :], old, where=old.any(axis=1, keepdims=True))
        return matrix


def _wanted_rank(live: int, order: int) -> int:
    return min(order, live + 1 + int(SPARE_SHARE * live))


def _best_multiples(every: AllBlocks, lowest: Lowest, step: Map) -> np.ndarray:
    r"""The eigenvectors $u$ with $\lambda < 0$, scaled so that adding $\sum u u^T$ to X lowers the Lagrangian most.

    The direction is $\sum |\lambda|\, u u^T$, and the Lagrangian is quadratic along it.
    """
    depths = np.maximum(-lowest.values, 0)
    direction = lowest.vectors * every.blocks.on_rows(np.sqrt(depths))
    single = every.blocks.single_columns
    change = every.adjoint(single, single.spread(direction))
    curvature = max(float(change @ step(change)), 0.0)
    # An infeasible program has directions without curvature.
    return direction * math.sqrt(float(depths @ depths) / (curvature + TINY)) if curvature else 0 * direction


def _by_bundle(every: AllBlocks, by_row: np.ndarray) -> list[np.ndarray]:
    """For each bundle, its part of a vector with the shape (blocks, order)."""
    listed = zip(every.blocks.bundles, every.blocks.bundle_rows, strict=True)
    return [by_row[rows].reshape(bundle.blocks, bundle.order) for bundle, rows in listed]


def _joined(every: AllBlocks, parts: list[np.ndarray], known: ThinMatrices | None = None) -> ThinDual:
    ranks = [part.shape[2] for part in parts]
    layout = known if known and known.ranks == ranks else ThinMatrices(every.blocks, ranks)
    return ThinDual(layout, np.concatenate([part.ravel() for part in parts]))
