"""A program of which some blocks are operators, and are formed only if somebody asks for them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import require_memory
from rdmcvx.linalg import pruned
from rdmcvx.sdp.program.conic import Ball, Block, Program
from rdmcvx.sdp.program.cores import Cores, Incidence, OperatorValue
from rdmcvx.tolerances import ROUNDING

# The peak memory of forming the map, for each packed entry and for each non-zero.
_BYTES_PER_ENTRY = 40
_BYTES_PER_NONZERO = 60


class FormedBlock(NamedTuple):
    """A block whose packed entries are constant + matrix @ y."""

    block: Block
    matrix: sp.csr_array
    constant: np.ndarray


@dataclass(frozen=True, eq=False)
class Operators:
    """The operator blocks of a program. They share their cores, whose packed entries are constant + matrix @ y.

    Attributes:
        blocks: The name, order and weight of each.
        incidences: The L of each.
        cores: The layout of the cores.
        matrix: Of the shape (packed entries of the cores, variables).
        constant: The packed cores at y = 0.
    """

    blocks: tuple[Block, ...]
    incidences: tuple[Incidence, ...]
    cores: Cores
    matrix: sp.csr_array
    constant: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Operators]) -> Operators:
        earlier_cores = np.cumsum([0, *(part.cores.count for part in parts)])
        return cls(
            blocks=tuple(block for part in parts for block in part.blocks),
            incidences=tuple(
                incidence.after(earlier)
                for part, earlier in zip(parts, earlier_cores, strict=False)
                for incidence in part.incidences
            ),
            cores=Cores([stack for part in parts for stack in part.cores.stacks]),
            matrix=sp.vstack([part.matrix for part in parts], format="csr"),
            constant=np.concatenate([part.constant for part in parts]),
        )

    def restricted(self, free: np.ndarray, fixed: np.ndarray) -> Operators:
        """As functions of the variables with the numbers `free`, while the others have the values `fixed`."""
        return replace(self, matrix=self.matrix[:, free], constant=self.constant + self.matrix @ fixed)

    def values(self, y: np.ndarray) -> list[OperatorValue]:
        """The blocks at a point."""
        packed = self.constant + self.matrix @ y
        listed = zip(self.blocks, self.incidences, strict=True)
        return [OperatorValue(block, self.cores, incidence, packed) for block, incidence in listed]

    @cached_property
    def formed_nonzeros(self) -> np.ndarray:
        """For each block, roughly the non-zeros that its map would have if it were formed."""
        per_core_entry = self.matrix.nnz / max(self.matrix.shape[0], 1)
        counts = []
        for incidence in self.incidences:
            in_square = self.cores.columns[incidence.core] == 0
            _, entries_of_copy = np.unique(incidence.copies()[in_square], return_counts=True)
            counts.append(per_core_entry * float(entries_of_copy @ entries_of_copy) / 2)
        return np.array(counts)

    @cached_property
    def column_multiplications(self) -> np.ndarray:
        """For each block, the multiplications by cores in its product with one vector."""
        lengths = np.diff(self.cores.starts)
        first_entries = (np.unique(incidence.copies(), return_index=True)[1] for incidence in self.incidences)
        listed = zip(self.incidences, first_entries, strict=True)
        return np.array([2.0 * lengths[incidence.core[first]].sum() for incidence, first in listed])

    def formed(self) -> Iterator[FormedBlock]:
        """Each block with a map of its own. Raises `InputError` if they cannot fit in memory."""
        entries = sum(block.length for block in self.blocks)
        names = " and ".join(dict.fromkeys(block.group for block in self.blocks))
        require_memory(
            _BYTES_PER_ENTRY * entries + _BYTES_PER_NONZERO * self.formed_nonzeros.sum(),
            f"forming the blocks of {names}, of order up to {max(block.size for block in self.blocks):,},",
            "the solver 'low-rank' works without forming them",
        )
        for block, incidence in zip(self.blocks, self.incidences, strict=True):
            entry_map = self.cores.entry_map(incidence, block.size)
            constant = entry_map @ self.constant
            constant[abs(constant) <= ROUNDING] = 0.0
            yield FormedBlock(block, pruned(entry_map @ self.matrix, ROUNDING), constant)


class OperatorProgram(Program):
    """A `Program` whose `matrix` and `constant` are formed on first use, since its largest blocks are operators.

    Args:
        explicit: The program without those blocks. Its balls must limit all variables.
        operators: Those blocks.
        conditions: The labels `Block.group`, in the order that the matrices of the whole program have. Linear
            inequalities come after those.
    """

    def __new__(cls, *_: object, **fields: Any) -> Any:
        # `dataclasses.replace` calls the class with the fields of a Program, and should get a plain one.
        return Program(**fields) if "matrix" in fields else super().__new__(cls)

    def __init__(self, explicit: Program, operators: Operators, conditions: Sequence[str]) -> None:
        self.explicit = explicit
        self.operators = operators
        self.conditions = tuple(conditions)

    def __repr__(self) -> str:
        return f"<Program of {self.variables:,} variables and {len(self.blocks):,} blocks>"

    @cached_property
    def formed(self) -> Program:
        """The same program with all its blocks stored. Raises `InputError` if they cannot fit in memory."""
        explicit = self.explicit
        listed = [
            FormedBlock(block, explicit.matrix[where], explicit.constant[where])
            for block, where in zip(explicit.blocks, explicit.slices, strict=True)
        ]
        listed += self.operators.formed()
        listed.sort(key=lambda member: self._place(member.block))
        matrix = sp.vstack([member.matrix for member in listed], format="csr")
        constant = np.concatenate([member.constant for member in listed])
        return replace(explicit, blocks=self.blocks, matrix=matrix, constant=constant)

    def _place(self, block: Block) -> int:
        return len(self.conditions) if block.diagonal else self.conditions.index(block.group)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(sorted((*self.explicit.blocks, *self.operators.blocks), key=self._place))

    @property
    def matrix(self) -> sp.csr_array:
        return self.formed.matrix

    @property
    def constant(self) -> np.ndarray:
        return self.formed.constant

    @property
    def cost(self) -> np.ndarray:
        return self.explicit.cost

    @property
    def offset(self) -> float:
        return self.explicit.offset

    @property
    def equalities(self) -> sp.csr_array:
        return self.explicit.equalities

    @property
    def targets(self) -> np.ndarray:
        return self.explicit.targets

    @property
    def balls(self) -> tuple[Ball, ...]:
        return self.explicit.balls

    @property
    def neglected(self) -> float:
        return self.explicit.neglected


def formed(program: Program) -> Program:
    """A program with all its blocks stored. Raises `InputError` if they cannot fit in memory."""
    return program.formed if isinstance(program, OperatorProgram) else program


def explicit_part(program: Program) -> Program:
    """A program without its operator blocks."""
    return program.explicit if isinstance(program, OperatorProgram) else program


def operators_of(program: Program) -> Operators | None:
    return program.operators if isinstance(program, OperatorProgram) else None
