r"""Whether an involution $\tau$ maps the blocks of a program onto each other, and how.

Block $Z$ is the *mirror* of $Z'$ if $Z(\tau y) = R Z'(y) R^T$ wherever the equalities hold, for an invertible $R$. If
every block has a mirror, $\tau$ keeps the feasible set. Nothing is assumed of where the blocks came from:

1. At a point that $\tau$ leaves in place, the *centre*, each block is scaled to the unit matrix if it is positive
   definite. That makes $R$ orthogonal, so mirrors have equal spectra.
2. $R$ takes the eigenvectors of $Z'$ at a random point to those of $Z$ at its image. A second point fixes their signs.
3. A third point checks the result. An affine identity that holds at a random point holds everywhere.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import clusters, pruned
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.sdp.program.conic import Program
from rdmcvx.sdp.program.involutions import Involution
from rdmcvx.sdp.program.operators import Operators

# A block that differs from its mirror by more than this share of its size has none. It allows for the errors of
# eigenvectors, and is the tolerance to which other symmetries must keep the rows of a Gram matrix.
_MISMATCH = 1e-10
# Eigenvalues this close, relative to the largest, count as one. So do two blocks' spectra.
_DEGENERATE = 1e-9
# A weaker element between two eigenvectors, relative to the largest, is no evidence of their relative sign.
_UNCOUPLED = 1e-7
# The centre is not used to scale a block whose eigenvalues there span more than this ratio.
_LEAST_EIGENVALUE = 1e-5
_RANDOM_POINTS = 3


class Mirror(NamedTuple):
    """Block `first` at the image of y is R times block `second` at y, times R^T. The two may be the same block.

    Blocks are numbered through the stored ones, and then the operators.
    """

    first: int
    second: int
    R: sp.csr_array


class _Samples:
    """One block at the random points, or at their images.

    Attributes:
        values: The matrix at each.
        inverse_root: That of the block at the centre, or the unit matrix.
        root: Its inverse.
    """

    def __init__(self, values: Sequence[np.ndarray], inverse_root: np.ndarray, root: np.ndarray) -> None:
        self.values = values
        self.inverse_root = inverse_root
        self.root = root

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the scaled block at the first point."""
        values, vectors = np.linalg.eigh(self.scaled(0))
        return values, vectors

    def scaled(self, point: int) -> np.ndarray:
        return self.inverse_root @ self.values[point] @ self.inverse_root

    def between_eigenvectors(self) -> np.ndarray:
        """The scaled block at the second point, in its eigenvectors at the first."""
        _, vectors = self.spectrum
        return vectors.T @ self.scaled(1) @ vectors


def find_mirrors(
    program: Program, operators: Operators | None, space: AffineSpace, involution: Involution
) -> list[Mirror] | None:
    """Each pair of matrices once. None unless the involution keeps the equalities, the inequalities and the matrices.

    `space` holds the solutions of the program's equalities.
    """
    centre = (space.centre + involution(space.centre)) / 2
    steps = np.random.default_rng(0).normal(size=(_RANDOM_POINTS, program.variables))
    points = [space.nearest(centre + step) for step in steps]
    images = [involution(point) for point in points]
    misses = program.equalities @ images[0] - program.targets
    if abs(misses).max(initial=0.0) > _MISMATCH * abs(images[0]).max():
        return None
    sampled = _SampledBlocks(program, operators, np.column_stack([centre, *points, *images]))
    if not _keeps_inequalities(sampled.inequalities()):
        return None

    by_order = defaultdict(list)
    for number, block in enumerate(sampled.blocks):
        if not block.diagonal:
            by_order[block.size].append(number)
    mirrors = []
    for order in sorted(by_order):  # A failure then shows in the cheapest blocks.
        unmatched = {number: sampled.matrices(number) for number in by_order[order]}
        while unmatched:
            mirror = _mirror_of_first(unmatched)
            if mirror is None:
                return None
            mirrors.append(mirror)
            for number in {mirror.first, mirror.second}:
                del unmatched[number]
    return mirrors


class _SampledBlocks:
    """All blocks of a program at the columns of `points`: the centre, the random points and then their images."""

    def __init__(self, program: Program, operators: Operators | None, points: np.ndarray) -> None:
        self._program = program
        self._operators = operators
        self._stored = program.constant[:, None] + program.matrix @ points
        self._cores = operators.constant[:, None] + operators.matrix @ points if operators else None
        self.blocks = [*program.blocks, *(operators.blocks if operators else ())]

    def matrices(self, number: int) -> tuple[_Samples, _Samples]:
        """One block at the random points, and at their images."""
        block = self.blocks[number]
        if self._operators and number >= len(self._program.blocks):
            incidence = self._operators.incidences[number - len(self._program.blocks)]
            packed = self._operators.cores.entry_map(incidence, block.size) @ self._cores
        else:
            packed = self._stored[self._program.slices[number]]
        centre, *others = map(block.unpack, packed.T)
        values, vectors = np.linalg.eigh(centre)
        if values[0] <= _LEAST_EIGENVALUE * abs(values).max():
            values = np.ones(block.size)
        roots = ((vectors / np.sqrt(values)) @ vectors.T, (vectors * np.sqrt(values)) @ vectors.T)
        return _Samples(others[:_RANDOM_POINTS], *roots), _Samples(others[_RANDOM_POINTS:], *roots)

    def inequalities(self) -> np.ndarray:
        """One row for each, with its values at the random points and then at their images."""
        listed = zip(self._program.blocks, self._program.slices, strict=True)
        return np.vstack([self._stored[:0], *(self._stored[where] for block, where in listed if block.diagonal)])[:, 1:]


def _keeps_inequalities(values: np.ndarray) -> bool:
    """Whether the image of each is a positive multiple of one of them, judged by its values at the random points."""
    if not len(values):
        return True
    own, moved = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in np.hsplit(values, 2))
    direction = np.random.default_rng(0).normal(size=_RANDOM_POINTS)
    own = own[np.argsort(own @ direction)]
    above = np.searchsorted(own @ direction, moved @ direction)
    distances = [abs(own[np.clip(above + step, 0, len(own) - 1)] - moved).max(axis=1) for step in (-1, 0)]
    return bool(np.minimum(*distances).max() <= _MISMATCH)


def _mirror_of_first(candidates: dict[int, tuple[_Samples, _Samples]]) -> Mirror | None:
    first, (_, image) = next(iter(candidates.items()))
    wanted, _ = image.spectrum
    for second, (candidate, _) in candidates.items():
        if abs(candidate.spectrum[0] - wanted).max() <= _DEGENERATE * abs(wanted).max():
            congruence = _congruence(image, candidate)
            if congruence is not None:
                return Mirror(first, second, pruned(congruence, _MISMATCH))
    return None


def _congruence(image: _Samples, source: _Samples) -> np.ndarray | None:
    """R with image = R source R^T at the third point, if the first two lead to one."""
    values, image_vectors = image.spectrum
    _, source_vectors = source.spectrum
    level = clusters(values, _DEGENERATE * abs(values).max())
    between = (image.between_eigenvectors(), source.between_eigenvectors())
    wanted = image.values[2]
    given = source.values[2]
    # A real block that stands for a complex one has levels of two, and may be mirrored on its complex conjugate.
    for orientation in (1, -1):
        rotation = _rotation_within_levels(*between, level, orientation)
        R = image.root @ image_vectors @ rotation @ source_vectors.T @ source.inverse_root
        if abs(R @ given @ R.T - wanted).max() <= _MISMATCH * np.linalg.norm(wanted):
            return R
    return None


def _rotation_within_levels(target: np.ndarray, source: np.ndarray, level: np.ndarray, orientation: int) -> np.ndarray:
    """An orthogonal O that keeps each level, such that target = O source O^T if there is one.

    Levels are settled one at a time, each from the settled one that it is most strongly coupled to. Where there is
    none, O is the unit matrix, with its last column times `orientation`.
    """
    starts = np.flatnonzero(np.diff(level, prepend=-1))
    members = [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(level)], strict=True)]
    strengths = np.maximum.reduceat(np.maximum.reduceat(abs(source), starts, axis=0), starts, axis=1)
    floor = _UNCOUPLED * strengths.max()
    rotation = np.eye(len(level))
    best = np.zeros(len(starts))
    parent = np.zeros(len(starts), dtype=int)
    for _ in starts:
        new = int(best.argmax())
        own = members[new]
        if best[new] > floor:
            other = members[parent[new]]
            rotation[own, own] = _nearest_orthogonal(target[own, other] @ rotation[other, other] @ source[own, other].T)
        else:
            rotation[own.stop - 1, own.stop - 1] = orientation
        best[new] = -np.inf
        is_nearer = (strengths[new] > best) & (best >= 0)
        best[is_nearer] = strengths[new, is_nearer]
        parent[is_nearer] = new
    return rotation


def _nearest_orthogonal(matrix: np.ndarray) -> np.ndarray:
    if len(matrix) == 1:
        return np.sign(matrix)
    left, _, right = np.linalg.svd(matrix)
    return left @ right
