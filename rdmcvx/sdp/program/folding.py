r"""A program without the blocks that repeat on the fixed points of an involution, and the way back for its dual.

There a block equals its mirror, $Z = R Z' R^T$, so one of the two is enough. A block that is its own mirror commutes
with $R$, and falls into two *halves* $V^T Z V$, one for each sign of the eigenvalues of $R$. Whatever $R$ and $V$ are,
this only ever relaxes the program.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.joins import entry_pairs
from rdmcvx.linalg import component_eigh, identity, is_signed_permutation, largest, pruned
from rdmcvx.sdp.program.conic import Block, Program, packed_positions, triangle
from rdmcvx.sdp.program.duals import Dual, Factor
from rdmcvx.sdp.program.mirrors import Mirror
from rdmcvx.sdp.program.operators import Operators
from rdmcvx.tolerances import COINCIDENT, ROUNDING

# A smaller block is not worth halving: each new order of block costs the solvers a fixed time in every iteration.
_LEAST_TO_HALVE = 16
# Nor is one whose R has more entries than this in the mean row, since its halves would have a dense map.
_MOST_ENTRIES_IN_A_ROW = 3


class _Half(NamedTuple):
    """A `block` that is V^T Z V, where `rows` is V^T."""

    block: Block
    rows: sp.csr_array


@dataclass(frozen=True, eq=False)
class Folding:
    """What becomes of each block.

    Attributes:
        blocks: Those of the program, with the stored ones first and then the operators.
        pairs: For each block that stands for another too, its mirror. That other is left out.
        halves: For each block that is split, its halves.
    """

    blocks: tuple[Block, ...]
    pairs: dict[int, Mirror]
    halves: dict[int, list[_Half]]

    @classmethod
    def of(cls, program: Program, operators: Operators | None, mirrors: Sequence[Mirror]) -> Folding:
        pairs = {mirror.first: mirror for mirror in mirrors if mirror.first != mirror.second}
        halves = {}
        for first, second, R in mirrors:
            if first == second < len(program.blocks) and _is_worth_halving(R):
                halves[first] = _halves(program.blocks[first], R)
        return cls((*program.blocks, *(operators.blocks if operators else ())), pairs, halves)

    def folded(self, program: Program) -> Program:
        """The stored blocks that are left."""
        blocks = []
        maps = []
        all_entries = identity(len(program.constant))
        for number, block in self._kept(range(len(program.blocks))):
            if number not in self.halves:
                blocks.append(block)
                maps.append(all_entries[program.slices[number]])
            for half in self.halves.get(number, []):
                blocks.append(half.block)
                maps.append(_packed_congruence(half.rows, program.slices[number].start, len(program.constant)))
        entries = sp.vstack([all_entries[:0], *maps], format="csr")
        matrix = pruned(entries @ program.matrix, ROUNDING)
        return replace(program, blocks=tuple(blocks), matrix=matrix, constant=entries @ program.constant)

    def folded_operators(self, operators: Operators) -> Operators:
        stored = len(self.blocks) - len(operators.blocks)
        kept = self._kept(range(stored, len(self.blocks)))
        incidences = tuple(operators.incidences[number - stored] for number, _ in kept)
        return replace(operators, blocks=tuple(block for _, block in kept), incidences=incidences)

    def unfolded(self, dual: Dual) -> dict[str, np.ndarray | Factor]:
        """The multiplier of each block, by name, from those of the folded program. Mirrors share theirs equally."""
        given = {block.name: part for block, part in zip(dual.blocks, dual.parts(), strict=True)}
        found: dict[str, np.ndarray | Factor] = {}
        for number, block in self._kept(range(len(self.blocks))):
            if number in self.halves:
                terms = [
                    rows.T @ half.unpack(np.asarray(given[half.name])) @ rows for half, rows in self.halves[number]
                ]
                found[block.name] = sum(terms[1:], start=terms[0])
                continue
            part = given[block.name]
            own = part if isinstance(part, Factor) else block.unpack(part)
            if number in self.pairs:
                _, second, R = self.pairs[number]
                found[self.blocks[second].name] = _half_of(own, R, self.blocks[second])
                own = _half_of(own, identity(block.size), self.blocks[number])
            found[block.name] = own
        return found

    def _kept(self, numbers: range) -> list[tuple[int, Block]]:
        """The blocks that are not left out, with the weights of their mirrors added."""
        dropped = {mirror.second for mirror in self.pairs.values()}
        kept = []
        for number in numbers:
            block = self.blocks[number]
            if number in self.pairs:
                block = replace(block, weight=block.weight + self.blocks[self.pairs[number].second].weight)
            if number not in dropped:
                kept.append((number, block))
        return kept


def _is_worth_halving(R: sp.csr_array) -> bool:
    order = R.shape[0]
    if order < _LEAST_TO_HALVE or R.nnz > _MOST_ENTRIES_IN_A_ROW * order:
        return False
    is_reflection = largest(R - R.T) < COINCIDENT and largest(R @ R - identity(order)) < COINCIDENT
    return is_reflection and abs(R.trace()) < order - 1


def _halves(block: Block, R: sp.csr_array) -> list[_Half]:
    exact = R.sign() if is_signed_permutation(R) else R
    values, vectors = component_eigh(exact + exact.T)
    parts = {"even": vectors[np.flatnonzero(values > 0)], "odd": vectors[np.flatnonzero(values < 0)]}
    return [
        _Half(replace(block, name=f"{block.name} {word}", size=rows.shape[0]), rows) for word, rows in parts.items()
    ]


def _packed_congruence(rows: sp.csr_array, start: int, length: int) -> sp.csr_array:
    """The matrix that takes all `length` packed entries to the packed V^T Z V of the block Z that begins at `start`."""
    i, j, scale = triangle(rows.shape[0])
    pairs = entry_pairs(rows, i, rows, j)
    entries = packed_positions(rows.shape[1])[pairs.left, pairs.right]
    values = pairs.value * scale[pairs.source] / triangle(rows.shape[1]).scale[entries]
    return sp.csr_array((values, (pairs.source, start + entries)), shape=(len(i), length))


def _half_of(multiplier: np.ndarray | Factor, R: sp.csr_array, block: Block) -> np.ndarray | Factor:
    """R^T X R / 2, as a multiplier of `block`."""
    if isinstance(multiplier, Factor):
        return Factor(block, R.T @ multiplier.columns / np.sqrt(2))
    return R.T @ multiplier @ R / 2
