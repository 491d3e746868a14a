"""A normal-ordered term evaluated on arrays of indices.

Rows, tensors and ranges are tables, and the term is their relational join. So only the entries whose deltas hold are
ever enumerated, and no Python runs for a single entry.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra.indices import Slot, Space
from rdmcvx.algebra.terms import Factor, Ladder, Term
from rdmcvx.algebra.tuples import matching_pairs, mode_tuples, number_tuples
from rdmcvx.errors import InputError


class Table(NamedTuple):
    """Values of some symbols, one combination in each of `length` lines."""

    length: int
    columns: dict[Slot, np.ndarray]

    def take(self, lines: np.ndarray) -> Table:
        return Table(len(lines), {slot: column[lines] for slot, column in self.columns.items()})


class Monomials(NamedTuple):
    """values[n] a+_p a+_q ... a_s a_r, where (p < q < ...) is tuple creators[n] and (r < s < ...) annihilators[n].

    lines[t][n] is the line of table t that the monomial belongs to.
    """

    lines: list[np.ndarray]
    creators: np.ndarray
    annihilators: np.ndarray
    values: np.ndarray


def all_values(symbols: Sequence[Slot], space: Space) -> Table:
    """Every combination of values, the last symbol running fastest."""
    shape = [slot.extent(space) for slot in symbols]
    length = math.prod(shape)
    grid = np.indices(shape, dtype=np.int32).reshape(len(shape), length)
    return Table(length, dict(zip(symbols, grid, strict=True)))


def monomial_table(
    name: str, space: Space, shape: tuple[int, int], creators: np.ndarray, annihilators: np.ndarray
) -> tuple[Term, Table]:
    """Monomials of one shape, given as numbers of tuples, as one term and the values of its symbols."""
    created = mode_tuples(space.modes, shape[0])[creators]
    annihilated = mode_tuples(space.modes, shape[1])[annihilators]
    ladders = []
    columns: dict[Slot, np.ndarray] = {}
    for at, modes in enumerate(np.hstack([created, annihilated[:, ::-1]]).T):
        orbital = Slot(f"{name}{at}", is_spin=False, of_mode=True)
        spin = Slot(f"{name}{at}", is_spin=True, of_mode=True)
        ladders.append(Ladder(at < shape[0], orbital, spin))
        columns[orbital], columns[spin] = np.divmod(modes, space.spins)
    return Term(1.0, tuple(ladders)), Table(len(creators), columns)


def evaluate(term: Term, space: Space, tables: Sequence[Table] = ()) -> Monomials:
    """The monomials of `term`, whose free symbols take their values from `tables`."""
    if space.spins == 1 and any(slot.flipped for slot in term.slots()):
        raise InputError("an operator uses the opposite of a spin, but the system is spinless")
    term = term.apart_from(slot for table in tables for slot in table.columns)
    waiting, equal = list(tables), list(term.deltas)
    for position, factor in enumerate(term.factors):
        waiting.append(_tensor_table(factor, position, space, waiting, equal))
    known = {slot for table in waiting for slot in table.columns}
    waiting += [all_values([slot], space) for slot in term.summed if slot not in known]

    join = _Join(space, waiting, equal)
    values = np.full(join.length, term.coefficient)
    for position, factor in enumerate(term.factors):
        values *= factor.entries.values[join.lines[len(tables) + position]]
    modes = [join.column(orbital) * space.spins + join.column(spin) for _, orbital, spin in term.ladders]
    creators, creator_signs = number_tuples(modes[: term.shape[0]], join.length)
    annihilators, annihilator_signs = number_tuples(modes[term.shape[0] :][::-1], join.length)
    values *= creator_signs * annihilator_signs
    keep = np.flatnonzero(values)
    lines = [join.lines[table][keep] for table in range(len(tables))]
    return Monomials(lines, creators[keep], annihilators[keep], values[keep])


def _tensor_table(
    factor: Factor, position: int, space: Space, earlier: list[Table], equal: list[tuple[Slot, Slot]]
) -> Table:
    """A tensor's entries. A symbol that is already bound gets a column of its own and a line in `equal`."""
    expected = tuple(math.prod(slot.extent(space) for slot in axis) for axis in factor.axes)
    if factor.entries.shape != expected:
        raise InputError(f"the tensor {factor.entries.name} has shape {factor.entries.shape}, its indices {expected}")
    columns: dict[Slot, np.ndarray] = {}
    for axis, where in zip(factor.axes, factor.entries.where, strict=True):
        for slot, column in zip(axis, divmod(where, space.spins) if len(axis) == 2 else [where], strict=True):
            if not slot.name or slot.flipped or slot in columns or any(slot in t.columns for t in earlier):
                alias = Slot(f"#{position}.{len(columns)}", slot.is_spin)
                equal.append((alias, slot))
                slot = alias
            columns[slot] = column
    return Table(len(factor.entries.values), columns)


class _Join:
    """The combinations of table lines on which all pairs of slots in `equal` agree."""

    def __init__(self, space: Space, tables: list[Table], equal: list[tuple[Slot, Slot]]) -> None:
        self.space, self.tables = space, tables
        self.home = {slot: number for number, table in enumerate(tables) for slot in table.columns}
        self.lines: dict[int, np.ndarray] = {}
        self.length = 1
        if not all(self.column(a)[0] == self.column(b)[0] for a, b in equal if not a.name and not b.name):
            self.length = 0
        while waiting := [number for number in range(len(tables)) if number not in self.lines]:
            self._add(max(waiting, key=lambda number: len(self._links(number, equal))), equal)

    def column(self, slot: Slot) -> np.ndarray:
        return self._read(slot, self.lines.get(self._table_of(slot)), self.length)

    def _table_of(self, slot: Slot) -> int:
        return self.home[slot.symbol] if slot.name else -1

    def _read(self, slot: Slot, lines: np.ndarray | None, length: int) -> np.ndarray:
        if slot.name:
            values = self.tables[self._table_of(slot)].columns[slot.symbol][lines]
        else:
            values = np.full(length, self._fixed(slot), dtype=np.int32)
        return 1 - values if slot.flipped else values

    def _fixed(self, slot: Slot) -> int:
        count = self.space.modes if slot.of_mode else slot.extent(self.space)
        if slot.number >= count:
            kind = "spin orbital" if slot.of_mode else "spin" if slot.is_spin else "orbital"
            raise InputError(f"an operator uses {kind} {slot.number}, but the system has only {count}, counted from 0")
        return divmod(slot.number, self.space.spins)[slot.is_spin] if slot.of_mode else slot.number

    def _links(self, table: int, equal: list[tuple[Slot, Slot]]) -> list[tuple[Slot, Slot]]:
        """Pairs (slot of `table`, slot of a table that is joined already)."""
        pairs = [ordered for pair in equal for ordered in (pair, pair[::-1])]
        return [(a, b) for a, b in pairs if self._table_of(a) == table and self._table_of(b) in self.lines]

    def _add(self, table: int, equal: list[tuple[Slot, Slot]]) -> None:
        lines = np.arange(self.tables[table].length)
        for a, b in equal:
            if {self._table_of(a), self._table_of(b)} - {-1} == {table}:
                lines = lines[self._read(a, lines, len(lines)) == self._read(b, lines, len(lines))]
        old_key, new_key = np.zeros(self.length, dtype=np.int64), np.zeros(len(lines), dtype=np.int64)
        for new, old in self._links(table, equal):
            old_key = old_key * old.extent(self.space) + self.column(old)
            new_key = new_key * old.extent(self.space) + self._read(new, lines, len(lines))
        old_lines, new_lines = matching_pairs(old_key, new_key)
        self.lines = {number: kept[old_lines] for number, kept in self.lines.items()} | {table: lines[new_lines]}
        self.length = len(old_lines)
