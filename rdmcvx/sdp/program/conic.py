"""The conic program that every solver takes."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp


class Triangle(NamedTuple):
    """Entry k of a packed symmetric matrix M is `scale[k] * M[rows[k], columns[k]]`."""

    rows: np.ndarray
    columns: np.ndarray
    scale: np.ndarray


@cache
def triangle(size: int) -> Triangle:
    """The layout of a packed matrix: its upper triangle by rows, with the off-diagonal entries times sqrt 2."""
    rows, columns = np.triu_indices(size)
    return Triangle(rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0)))


def packed_positions(size: int) -> np.ndarray:
    """Where each entry of a symmetric matrix lies in its packed form, with shape (size, size)."""
    rows, columns, _ = triangle(size)
    positions = np.empty((size, size), dtype=np.intp)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions


@dataclass(frozen=True)
class Block:
    r"""One matrix of a `Program` that must be positive semidefinite, or one vector that must be non-negative.

    A matrix is *packed* into a vector: its upper triangle by rows, with the off-diagonal entries times $\sqrt 2$.
    The dot product of two packed matrices is then $\operatorname{tr}(X Z)$.

    Attributes:
        name: The condition that the block comes from, with its quantum numbers.
        size: The order of the matrix, or the length of the vector.
        weight: The number of equal blocks that this one stands for by symmetry. It does not change the optimum, but
            $\sum w |Z|^2$ is the natural norm.
        diagonal: Whether the block is a vector of linear inequalities.
        group: A label that the blocks of one condition share. The equalities often fix
            $\sum w \operatorname{tr} Z$ over them, and the lower bound makes use of that.

    Example:
        >>> import numpy as np
        >>> block = Block("M", 2)
        >>> block.pack(np.array([[1.0, 2.0], [2.0, 3.0]])).round(3).tolist()
        [1.0, 2.828, 3.0]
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
        """Pack a value of this block.

        Args:
            value: A symmetric matrix of shape (size, size), of which the upper triangle is read. For a diagonal
                block, a vector of shape (size,).

        Returns:
            A vector of shape (length,).
        """
        if self.diagonal:
            return np.asarray(value, dtype=float)
        rows, columns, scale = triangle(self.size)
        return value[rows, columns] * scale

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        """The inverse of `pack`.

        Args:
            packed: A vector of shape (length,).

        Returns:
            A new symmetric matrix, or for a diagonal block a new vector.
        """
        if self.diagonal:
            return np.array(packed)
        rows, columns, scale = triangle(self.size)
        value = np.empty((self.size, self.size))
        value[rows, columns] = value[columns, rows] = packed / scale
        return value

    def identity(self) -> np.ndarray:
        """The unit matrix.

        Returns:
            Its packed form, whose dot product with a packed matrix is that matrix's trace.
        """
        return self.pack(np.ones(self.size) if self.diagonal else np.eye(self.size))


@dataclass(frozen=True)
class Ball:
    """A limit known beforehand: the Euclidean norm of y[start:stop] is at most `radius` at the optimum.

    It is not imposed. The lower bound holds for the feasible points that lie in all balls. For a model, the density
    matrices of every true state do.
    """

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
    r"""A semidefinite program, as `Model.program` and `read_sdpa` give it and every solver takes it.

    $$\min_y\; c \cdot y + c_0 \quad\text{subject to}\quad E y = b, \qquad Z = C + A y \succeq 0.$$

    $Z$ is a *packed* vector: the blocks one after another, each as its upper triangle by rows with the off-diagonal
    entries times $\sqrt 2$. $Z \succeq 0$ says that each block is positive semidefinite. The dual program is

    $$\max_{X, m}\; c_0 + b \cdot m - C \cdot X \quad\text{subject to}\quad A^T X + E^T m = c, \qquad X \succeq 0.$$

    A program copies the arrays that it is given. Leave its own arrays unchanged.

    Attributes:
        cost: $c$, with shape (variables,).
        offset: $c_0$, the constant of the energy.
        blocks: The name, size and weight of each block, in the order of the packed vectors.
        matrix: $A$, sparse, with one row for each packed entry and one column for each variable.
        constant: $C$, packed.
        equalities: $E$, sparse, with one column for each variable.
        targets: $b$, with one entry for each row of `equalities`.
        balls: Limits on the norms of ranges of $y$ that are known to hold at the optimum. The lower bound relies on
            them, and they are not imposed.
        neglected: A limit on how far the optimum that was meant can lie from this program's, because of what was
            dropped or rounded in making it. It is subtracted from every lower bound, and counts against the tolerance.

    Example:
        >>> import numpy as np
        >>> import rdmcvx as rc
        >>> program = rc.Model(rc.hubbard(4, electrons=4, U=4)).program
        >>> y = rc.solve_program(program).y
        >>> blocks = program.unpack(program.constant + program.apply(y))
        >>> all(np.linalg.eigvalsh(block)[0] > -1e-6 for block in blocks if block.ndim == 2)
        True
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
        """The number of variables, which is the length of $y$."""
        return len(self.cost)

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Where each block lies in a packed vector."""
        ends = accumulate((int(block.length) for block in self.blocks), initial=0)
        return tuple(slice(start, stop) for start, stop in pairwise(ends))

    def apply(self, y: np.ndarray) -> np.ndarray:
        """The linear part of the blocks.

        Args:
            y: The variables, with shape (variables,).

        Returns:
            $A y$, packed. Add `constant` to get $Z$.
        """
        return self.matrix @ y

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        r"""The transpose of `apply`, so that $A^T X \cdot y = X \cdot A y$.

        Args:
            packed: A packed $X$.

        Returns:
            $A^T X$, with shape (variables,).
        """
        return self.matrix.T @ packed

    def unpack(self, packed: np.ndarray) -> list[np.ndarray]:
        """Split a packed vector into its blocks.

        Args:
            packed: A packed $Z$ or $X$.

        Returns:
            One symmetric matrix for each block, or a vector for a diagonal one.
        """
        return [block.unpack(packed[where]) for block, where in zip(self.blocks, self.slices, strict=True)]

    def pack(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """The inverse of `unpack`.

        Args:
            values: One symmetric matrix for each block, or a vector for a diagonal one.

        Returns:
            The packed vector.

        Raises:
            ValueError: If there is not one value for each block.
        """
        parts = [block.pack(value) for block, value in zip(self.blocks, values, strict=True)]
        return np.concatenate([np.zeros(0), *parts])
