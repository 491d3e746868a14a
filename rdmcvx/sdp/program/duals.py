"""A dual point X, block by block, in which the large blocks are held as thin factors."""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import dataclass, field

import numpy as np

from rdmcvx.errors import require_memory
from rdmcvx.sdp.program.conic import Block, Program
from rdmcvx.sdp.program.cores import require_room_for
from rdmcvx.sdp.program.operators import explicit_part, operators_of

# An eigenvalue below this share of the largest adds nothing to a factor but a column.
_NEGLIGIBLE_EIGENVALUE = 1e-12
# Packing a block takes its square and the indices of its triangle for a moment.
_BYTES_PER_PACKED_ENTRY = 56


@dataclass(frozen=True, eq=False)
class Factor:
    """The matrix R R^T in place of a `block`, where the `columns` R have the shape (block.size, rank)."""

    block: Block
    columns: np.ndarray

    @classmethod
    def of(cls, block: Block, matrix: np.ndarray) -> Factor:
        """The factor of a symmetric matrix's positive part."""
        values, vectors = np.linalg.eigh(matrix)
        kept = values > _NEGLIGIBLE_EIGENVALUE * abs(values).max()
        return cls(block, vectors[:, kept] * np.sqrt(values[kept]))

    def eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of R R^T in the range of R, and their eigenvectors as columns."""
        vectors, singular_values, _ = np.linalg.svd(self.columns, full_matrices=False)
        return singular_values**2, vectors

    def dense(self) -> np.ndarray:
        """R R^T. Raises `InputError` if that cannot fit in memory."""
        require_room_for(self.block)
        return self.columns @ self.columns.T


@dataclass(frozen=True, eq=False)
class Dual:
    """X of a program.

    Attributes:
        blocks: All blocks of the program.
        packed: The entries of those that have no factor, one after another.
        factors: The others, by their names.
    """

    blocks: tuple[Block, ...]
    packed: np.ndarray
    factors: dict[str, Factor] = field(default_factory=dict)

    @classmethod
    def of(cls, program: Program, packed: np.ndarray, columns: tuple[np.ndarray, ...] = ()) -> Dual:
        """X from its packed explicit blocks and the R of each operator block. Without any R, those are zero."""
        operators = operators_of(program)
        large = operators.blocks if operators else ()
        columns = columns or tuple(np.zeros((block.size, 0)) for block in large)
        factors = {block.name: Factor(block, part) for block, part in zip(large, columns, strict=True)}
        return cls(program.blocks, packed, factors)

    def parts(self) -> list[np.ndarray | Factor]:
        """For each block, its packed entries or its factor."""
        parts: list[np.ndarray | Factor] = []
        end = 0
        for block in self.blocks:
            if block.name in self.factors:
                parts.append(self.factors[block.name])
            else:
                parts.append(self.packed[end : end + block.length])
                end += block.length
        return parts

    def whole(self) -> np.ndarray:
        """All blocks, packed. Raises `InputError` if they cannot fit in memory."""
        if not self.factors:
            return self.packed
        entries = sum(block.length for block in self.blocks)
        require_memory(_BYTES_PER_PACKED_ENTRY * entries, "forming the packed dual of all blocks")
        return np.concatenate([_packed(part) for part in self.parts()])

    def carried_to(self, program: Program) -> Dual:
        """X in the same or a similar program, whichever of its blocks are operators there.

        Blocks match by name and order, and a diagonal one may have grown or shrunk. The others are zero.
        """
        known: dict[tuple[str, int | None], deque[np.ndarray | Factor]] = defaultdict(deque)
        for block, part in zip(self.blocks, self.parts(), strict=True):
            known[_key(block)].append(part)

        explicit = explicit_part(program)
        packed = np.zeros(len(explicit.constant))
        for block, where in zip(explicit.blocks, explicit.slices, strict=True):
            if known[_key(block)]:
                entries = _finite(_packed(known[_key(block)].popleft()))[: block.length]
                packed[where][: len(entries)] = entries

        operators = operators_of(program)
        columns = [_columns(block, known[_key(block)]) for block in (operators.blocks if operators else ())]
        return Dual.of(program, packed, tuple(columns))

    def columns(self, program: Program) -> tuple[np.ndarray, ...]:
        """The R of each operator block of the program that this is a point of."""
        operators = operators_of(program)
        return tuple(self.factors[block.name].columns for block in operators.blocks) if operators else ()


def _key(block: Block) -> tuple[str, int | None]:
    return block.name, None if block.diagonal else block.size


def _packed(part: np.ndarray | Factor) -> np.ndarray:
    return part.block.pack(part.dense()) if isinstance(part, Factor) else part


def _columns(block: Block, candidates: deque[np.ndarray | Factor]) -> np.ndarray:
    if not candidates:
        return np.zeros((block.size, 0))
    part = candidates.popleft()
    return _finite(part.columns) if isinstance(part, Factor) else Factor.of(block, block.unpack(_finite(part))).columns


def _finite(entries: np.ndarray) -> np.ndarray:
    return np.nan_to_num(entries, posinf=0, neginf=0)
