"""A normal-ordered term evaluated on arrays of indices.

The values of the free symbols, the elements of each tensor and the range of each summed symbol are tables, and the term
is their relational join on its deltas. So only the entries whose deltas hold are ever enumerated, and no Python runs
for a single entry.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra.indices import Slot, Space, count_values, mode_symbol
from rdmcvx.algebra.terms import Factor, Ladder, Shape, Term
from rdmcvx.algebra.tuples import mode_tuples, number_tuples
from rdmcvx.errors import InputError, require_memory
from rdmcvx.joins import locate, matching_pairs

Delta = tuple[Slot, Slot]

# The size of a join is counted beforehand only if it could exceed this.
_FEW_COMBINATIONS = 10_000_000
# Each table's line in each combination is held twice over, and later read out.
_BYTES_PER_LINE = 24


class Table(NamedTuple):
    """Values of some symbols, one combination in each of `length` lines."""

    length: int
    columns: dict[Slot, np.ndarray]

    def take(self, lines: np.ndarray) -> Table:
        return Table(len(lines), {slot: column[lines] for slot, column in self.columns.items()})


class Monomials(NamedTuple):
    """A list of monomials values[n] a+_p a+_q ... a_s a_r.

    Attributes:
        lines: `lines[t][n]` is the line of the given table t that monomial n belongs to.
        creators: The number of the tuple p < q < ..., as in `mode_tuples`.
        annihilators: The number of the tuple r < s < ...
        values: The coefficients. A monomial may occur several times.
    """

    lines: list[np.ndarray]
    creators: np.ndarray
    annihilators: np.ndarray
    values: np.ndarray


class Occurrences(NamedTuple):
    """Where a term is not zero.

    Attributes:
        symbols: Of the shape (occurrences, symbols): the values of the free symbols.
        modes: Of the shape (occurrences, ladders): the mode of each ladder.
        values: The coefficients.
    """

    symbols: np.ndarray
    modes: np.ndarray
    values: np.ndarray


def all_values(symbols: Sequence[Slot], space: Space) -> Table:
    """Every combination of values, the last symbol running fastest."""
    shape = [slot.extent(space) for slot in symbols]
    length = count_values(symbols, space)
    grid = np.indices(shape, dtype=np.int32).reshape(len(shape), length)
    return Table(length, dict(zip(symbols, grid, strict=True)))


def monomial_table(
    name: str, space: Space, shape: Shape, creators: np.ndarray, annihilators: np.ndarray
) -> tuple[Term, Table]:
    """A list of monomials as one symbolic term, and a table with a line of values for each monomial.

    Args:
        name: The term's symbols are called name0, name1 and so on.
        space: The modes.
        shape: The shape that all the monomials have.
        creators: The number of each monomial's tuple of creators.
        annihilators: The number of its tuple of annihilators.
    """
    created = mode_tuples(space.modes, shape.creators)[creators]
    annihilated = mode_tuples(space.modes, shape.annihilators)[annihilators]
    ladders = []
    columns: dict[Slot, np.ndarray] = {}
    for place, modes in enumerate(np.hstack([created, annihilated[:, ::-1]]).T):
        orbital, spin = mode_symbol(f"{name}{place}")
        ladders.append(Ladder(place < shape.creators, orbital, spin))
        columns[orbital], columns[spin] = np.divmod(modes, space.spins)
    return Term(1.0, tuple(ladders)), Table(len(creators), columns)


def evaluate(term: Term, space: Space, tables: Sequence[Table] = ()) -> Monomials:
    """The monomials of a normal-ordered term, for each combination of lines of the `tables` of its free symbols."""
    term = term.apart_from(slot for table in tables for slot in table.columns)
    join = _join_of(term, space, tables)
    values = _coefficients(term, join, len(tables))
    modes = _ladder_modes(term, join, space)
    creators, creator_signs = number_tuples(modes[: term.rank], join.length)
    annihilators, annihilator_signs = number_tuples(modes[term.rank :][::-1], join.length)
    values *= creator_signs * annihilator_signs

    nonzero = np.flatnonzero(values)
    lines = [join.lines[table][nonzero] for table in range(len(tables))]
    return Monomials(lines, creators[nonzero], annihilators[nonzero], values[nonzero])


def occurrences(term: Term, space: Space, symbols: Sequence[Slot]) -> Occurrences:
    """A term wherever its tensors and deltas do not vanish. `symbols` include all its free ones."""
    term = term.apart_from(symbols)
    limited = {slot.symbol for slot in term._replace(ladders=()).slots()}
    _check_combinations(count_values({*symbols, *term.summed} - limited, space), len(symbols) + len(term.summed))
    join = _join_of(term._replace(summed=(*term.summed, *symbols)), space, ())

    def as_table(columns: list[np.ndarray]) -> np.ndarray:
        return np.array(columns, dtype=np.int32).reshape(len(columns), join.length).T

    of_symbols = as_table([join.column(slot) for slot in symbols])
    return Occurrences(of_symbols, as_table(_ladder_modes(term, join, space)), _coefficients(term, join, 0))


def _coefficients(term: Term, join: _Join, first_factor: int) -> np.ndarray:
    """The term's number times its tensors, whose tables are numbered from `first_factor`."""
    values = np.full(join.length, term.coefficient)
    for table, factor in enumerate(term.factors, start=first_factor):
        values = values * factor.entries.values[join.lines[table]]
    return values


def _ladder_modes(term: Term, join: _Join, space: Space) -> list[np.ndarray]:
    return [join.column(ladder.orbital) * space.spins + join.column(ladder.spin) for ladder in term.ladders]


def _join_of(term: Term, space: Space, given: Sequence[Table]) -> _Join:
    """The join of the given tables, then one for each factor, and then one for each remaining summed symbol."""
    if space.spins == 1 and any(slot.flipped for slot in term.slots()):
        raise InputError("an operator uses the opposite of a spin, but the system is spinless")
    tables = list(given)
    deltas = list(term.deltas)
    for position, factor in enumerate(term.factors):
        table, aliases = _tensor_table(factor, position, space, _symbols_in(tables))
        tables.append(table)
        deltas += aliases
    bound = _symbols_in(tables)
    tables += [all_values([slot], space) for slot in term.summed if slot not in bound]
    return _Join(space, tables, deltas)


def _symbols_in(tables: Sequence[Table]) -> set[Slot]:
    return {slot for table in tables for slot in table.columns}


def _tensor_table(factor: Factor, position: int, space: Space, bound: set[Slot]) -> tuple[Table, list[Delta]]:
    """A tensor's elements as a table, and the deltas that connect it to the rest of the term.

    A symbol has its column in only one table. So where a slot is no new symbol, the table gets a column under an
    alias, and a delta sets the alias equal to the slot.
    """
    entries = factor.entries
    if entries.relation and not entries.shape:
        raise InputError(
            "shifted indices, near, neighbours and among need a finished system, so they can stand in conditions and "
            "observables: for a Hamiltonian, use with_hamiltonian on a lattice, or write a Tensor"
        )
    expected = tuple(count_values(axis, space) for axis in factor.axes)
    if entries.shape != expected:
        raise InputError(f"the tensor {entries.name} has shape {entries.shape}, its indices {expected}")
    columns: dict[Slot, np.ndarray] = {}
    aliases = []
    for axis, where in zip(factor.axes, entries.where, strict=True):
        halves = np.divmod(where, space.spins) if len(axis) == 2 else (where,)
        for slot, column in zip(axis, halves, strict=True):
            if slot.name and not slot.flipped and slot not in columns and slot not in bound:
                columns[slot] = column
            else:
                alias = Slot(f"#{position}.{len(columns)}", slot.is_spin)
                aliases.append((alias, slot))
                columns[alias] = column
    return Table(len(entries.values), columns), aliases


class _Join:
    """The combinations of table lines on which all deltas hold.

    Attributes:
        length: The number of combinations.
        lines: `lines[t][n]` is the line of table t in combination n.
    """

    def __init__(self, space: Space, tables: list[Table], deltas: list[Delta]) -> None:
        self._space = space
        self._tables = tables
        self._deltas = deltas
        self._table_of_symbol = {slot: number for number, table in enumerate(tables) for slot in table.columns}
        self.lines: dict[int, np.ndarray] = {}
        self.length = 1
        between_numbers = [(first, second) for first, second in deltas if not first.name and not second.name]
        if any(self.column(first)[0] != self.column(second)[0] for first, second in between_numbers):
            self.length = 0

        waiting = list(range(len(tables)))
        while waiting:
            # The table with the most deltas to the others adds the fewest combinations.
            table = max(waiting, key=lambda number: len(self._links(number)))
            waiting.remove(table)
            self._add(table)

    def column(self, slot: Slot) -> np.ndarray:
        """The value of a slot in each combination."""
        if not slot.name:
            return self._constant(slot, self.length)
        return self._read(slot, self.lines[self._table_of_symbol[slot.symbol]])

    def _add(self, table: int) -> None:
        """Pair each combination so far with the lines of one more table that agree with it."""
        lines = self._consistent_lines(table)
        old_keys = np.zeros(self.length, dtype=np.int64)
        new_keys = np.zeros(len(lines), dtype=np.int64)
        for new, old in self._links(table):
            extent = old.extent(self._space)
            old_keys = old_keys * extent + self.column(old)
            new_keys = new_keys * extent + self._read(new, lines)
        if len(old_keys) * len(new_keys) > _FEW_COMBINATIONS:
            self._check_size(old_keys, new_keys)
        old_places, new_places = matching_pairs(old_keys, new_keys)
        self.lines = {number: kept[old_places] for number, kept in self.lines.items()}
        self.lines[table] = lines[new_places]
        self.length = len(old_places)

    def _check_size(self, old_keys: np.ndarray, new_keys: np.ndarray) -> None:
        """Refuse a join that cannot fit."""
        keys, counts = np.unique(new_keys, return_counts=True)
        positions, is_matched = locate(keys, old_keys)
        _check_combinations(float(counts[positions[is_matched]].sum()), len(self._tables))

    def _consistent_lines(self, table: int) -> np.ndarray:
        """The lines of a table that obey the deltas which involve no other table."""
        lines = np.arange(self._tables[table].length)
        for first, second in self._deltas:
            if {self._table_of(first), self._table_of(second)} - {None} == {table}:
                lines = lines[self._read(first, lines) == self._read(second, lines)]
        return lines

    def _links(self, table: int) -> list[Delta]:
        """The deltas as pairs (slot of `table`, slot of a table that is joined already)."""
        pairs = [ordered for pair in self._deltas for ordered in (pair, pair[::-1])]
        return [(new, old) for new, old in pairs if self._table_of(new) == table and self._table_of(old) in self.lines]

    def _table_of(self, slot: Slot) -> int | None:
        return self._table_of_symbol[slot.symbol] if slot.name else None

    def _read(self, slot: Slot, lines: np.ndarray) -> np.ndarray:
        """The values of a slot on some lines of its own table."""
        if not slot.name:
            return self._constant(slot, len(lines))
        values = self._tables[self._table_of_symbol[slot.symbol]].columns[slot.symbol][lines]
        return 1 - values if slot.flipped else values

    def _constant(self, slot: Slot, length: int) -> np.ndarray:
        value = _fixed_value(slot, self._space)
        return np.full(length, 1 - value if slot.flipped else value, dtype=np.int32)


def _check_combinations(count: float, tables: int) -> None:
    """Refuse a join of some tables that has so many combinations, if it cannot fit."""
    if count > _FEW_COMBINATIONS:
        needed = _BYTES_PER_LINE * (tables + 1) * count
        require_memory(
            needed, f"listing {count:,.0f} terms of an operator", "use fewer free indices, or keep them near each other"
        )


def _fixed_value(slot: Slot, space: Space) -> int:
    """The orbital or the spin of a slot that holds a number, before any spin flip."""
    if slot.of_mode:
        _check_range("spin orbital", slot.number, space.modes)
        orbital, spin = divmod(slot.number, space.spins)
        return spin if slot.is_spin else orbital
    _check_range("spin" if slot.is_spin else "orbital", slot.number, slot.extent(space))
    return slot.number


def _check_range(kind: str, number: int, count: int) -> None:
    if number >= count:
        raise InputError(f"an operator uses {kind} {number}, but the system has only {count}, counted from 0")
