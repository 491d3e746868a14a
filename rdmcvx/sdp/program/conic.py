"""The conic problem that every backend solves."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp


@cache
def triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and scale factors of a packed matrix: its upper triangle by rows, off-diagonals times sqrt 2."""
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


@dataclass(frozen=True)
class Block:
    """One positive semidefinite matrix, or with `diagonal` a vector of `size` non-negative numbers.

    `weight` counts the equal copies of the block that symmetry removed. It does not change the problem, but
    sum(weight * |Z|^2) is the natural norm. Blocks of one `group` come from one condition, and
    sum(weight * trace Z) over a group is often fixed by the equalities.
    """

    name: str
    size: int
    weight: float = 1.0
    diagonal: bool = False
    group: str = ""

    @property
    def length(self) -> int:
        """The number of entries in packed form."""
        return self.size if self.diagonal else self.size * (self.size + 1) // 2

    def pack(self, value: np.ndarray) -> np.ndarray:
        """A symmetric matrix (a vector, if diagonal) in packed form, which keeps inner products."""
        if self.diagonal:
            return np.asarray(value, dtype=float)
        rows, columns, scale = triangle(self.size)
        return value[rows, columns] * scale

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        """The inverse of `pack`."""
        if self.diagonal:
            return np.array(packed)
        rows, columns, scale = triangle(self.size)
        value = np.empty((self.size, self.size))
        value[rows, columns] = value[columns, rows] = packed / scale
        return value

    def identity(self) -> np.ndarray:
        """The unit matrix in packed form."""
        return self.pack(np.ones(self.size) if self.diagonal else np.eye(self.size))


@dataclass(frozen=True)
class Ball:
    """A limit known beforehand: the Euclidean norm of y[start:stop] is at most `radius` at the optimum."""

    start: int
    stop: int
    radius: float


# The matrices that programs hold, by identity. They are large, so a program made from another shares them.
_OWN_MATRICES: WeakValueDictionary[int, sp.csr_array] = WeakValueDictionary()


def _own_matrix(matrix: sp.csr_array) -> sp.csr_array:
    """A copy of a matrix, unless it is a program's already."""
    if _OWN_MATRICES.get(id(matrix)) is matrix:
        return matrix
    own = copy.deepcopy(matrix)
    if sp.issparse(own) and own.format == "csr":
        # SciPy sorts a matrix in place when it likes, which would scramble any view that shares only its indices.
        own.sum_duplicates()
        _OWN_MATRICES[id(own)] = own
    return own


@dataclass(frozen=True, eq=False)
class Program:
    """minimise cost . y + offset  subject to  equalities @ y = targets,  Z = constant + apply(y) >= 0.

    Z is the packed blocks, one after another, and >= 0 means that each is positive semidefinite. The dual is

        maximise offset + targets . m - constant . X  subject to  adjoint(X) + equalities.T @ m = cost,  X >= 0.

    `neglected` limits how far the optimum of the problem that was meant can lie from this one's, because of what was
    dropped or rounded in making it. It is subtracted from every lower bound, and counts against the tolerance.
    """

    cost: np.ndarray
    offset: float
    blocks: tuple[Block, ...]
    matrix: sp.csr_array
    constant: np.ndarray
    equalities: sp.csr_array
    targets: np.ndarray
    balls: tuple[Ball, ...] = ()
    neglected: float = 0.0

    def __post_init__(self) -> None:
        # The caller may go on to change what it passed.
        for name in ("blocks", "balls"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name in ("cost", "constant", "targets"):
            object.__setattr__(self, name, copy.copy(getattr(self, name)))
        for name in ("matrix", "equalities"):
            object.__setattr__(self, name, _own_matrix(getattr(self, name)))

    @property
    def variables(self) -> int:
        return len(self.cost)

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Where each block lies in a packed vector."""
        ends = np.cumsum([0, *(block.length for block in self.blocks)]).tolist()
        return tuple(slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False))

    def apply(self, y: np.ndarray) -> np.ndarray:
        """The linear part of the packed blocks."""
        return self.matrix @ y

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        """The transpose of `apply`: adjoint(X) . y = X . apply(y)."""
        return self.matrix.T @ packed

    def unpack(self, packed: np.ndarray) -> list[np.ndarray]:
        """One matrix for each block (a vector for a diagonal one)."""
        return [block.unpack(packed[where]) for block, where in zip(self.blocks, self.slices, strict=True)]

    def pack(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """The inverse of `unpack`."""
        return np.concatenate([np.zeros(0), *(b.pack(value) for b, value in zip(self.blocks, values, strict=True))])

    def _signature(self) -> np.ndarray:
        """The length, norm and two projections of each part of the data, to tell one problem from another.

        Unlike a digest, it can be compared up to the rounding errors by which two runs of a mean field differ.
        """
        probe = np.cos(np.arange(self.variables))
        sizes = [-block.size if block.diagonal else block.size for block in self.blocks]
        parts = sizes, self.cost, [self.offset], self.constant, self.targets, self.apply(probe), self.equalities @ probe
        waves = [np.cos(np.outer([1.0, 2.3], np.arange(len(part)))) for part in parts]
        return np.array([[len(p), np.linalg.norm(p), *(wave @ p)] for p, wave in zip(parts, waves, strict=True)])
