"""The records of an FCIDUMP, and the integrals that they imply by symmetry."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError
from rdmcvx.systems.integrals import SYMMETRY_NOISE, pair_matrix

# Fortran drops the exponent's letter when it has three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d+)|([+-]\d{3}))?", re.ASCII | re.IGNORECASE)
_RECORD = re.compile(rf"\s*{_NUMBER.pattern}" + r"[\s,]+\+?(\d{1,9})" * 4 + r"[\s,]*", re.ASCII | re.IGNORECASE)
_DISAGREEMENT = 1e-7


class Records(NamedTuple):
    """values[n] has the indices where[n], counted from 1, and stands on line lines[n]."""

    values: np.ndarray
    where: np.ndarray
    lines: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> Records:
        return Records(self.values[chosen], self.where[chosen], self.lines[chosen])

    def with_indices(self, count: int) -> Records:
        return self.take((self.where > 0).sum(axis=1) == count)


def parse_records(text: str, first_line: int) -> Records:
    rows = []
    for number, line in enumerate(text.split("\n"), first_line):
        if not (match := _RECORD.fullmatch(line)):
            line = re.split("[!#]", line, maxsplit=1)[0].replace("\xa0", " ")
            if not line.strip(" \t,\f"):
                continue
            if not (match := _RECORD.fullmatch(line)):
                raise InputError(f"line {number}: {_fault(line)}")
        mantissa, exponent, bare, *indices = match.groups()
        rows.append((float(f"{mantissa}e{exponent or bare or 0}"), *map(int, indices), number))
    if not rows:
        raise InputError("there are no integrals after the header")
    table = np.array(rows)
    records = Records(table[:, 0], table[:, 1:5].astype(np.int64), table[:, 5].astype(np.int64))
    given = records.where > 0
    for broken, fault in (
        (~np.isfinite(records.values), "the value is not finite"),
        ((given[:, 1:] > given[:, :-1]).any(axis=1) | (given[:, 2] != given[:, 3]), "an index is 0: they count from 1"),
    ):
        if broken.any():
            raise InputError(f"line {records.lines[broken][0]}: {fault}")
    return records


def _fault(line: str) -> str:
    fields = line.split()
    if line.lstrip().startswith("(") or (len(fields) == 6 and "." in fields[1] and _NUMBER.fullmatch(fields[1])):
        return "the integrals are complex, and only real Hamiltonians are supported"
    if re.match(r"[+-]?(nan|inf|\*\*)", fields[0] if fields else "", re.IGNORECASE):
        return "the value is not finite"
    return f"expected a value and four orbital numbers, not {line.strip()[:80]!r}"


def constant(records: Records) -> tuple[float, float]:
    """The core energy, and how far repeated records of it lie from that."""
    core = records.with_indices(0)
    core = core.take(core.values != 0)
    _, value, spread = _merged(core, np.zeros(len(core.values), dtype=np.int64), "the core energy")
    return float(value.sum()), float(spread.sum())


def one_electron(records: Records, size: int) -> tuple[sp.csr_array, sp.csr_array]:
    """The matrix h, and how far repeated records lie from each of its entries."""
    records = records.with_indices(2)
    i, j = records.where.T[:2] - 1
    places = np.maximum(i, j) * size + np.minimum(i, j)
    keys, values, spreads = _merged(records, places, "one Hermitian one-electron integral")

    def symmetric(entries: np.ndarray) -> sp.csr_array:
        lower = sp.csr_array((entries, np.divmod(keys, size)), shape=(size, size))
        return sp.csr_array(lower + sp.tril(lower, -1).T)

    return symmetric(values), symmetric(spreads)


class TwoElectron:
    """The listed (ij|kl), completed by (ij|kl) = (ji|lk) and, for one spin, (ij|kl) = (kl|ij).

    Real orbitals also have (ij|kl) = (ji|kl), its *partner*, which their files leave out.
    """

    def __init__(self, records: Records, size: int, same_spin: bool) -> None:
        self.size, records = size, records.with_indices(4)
        self.orders = [(0, 1, 2, 3), (1, 0, 3, 2)] + [(2, 3, 0, 1), (3, 2, 1, 0)] * same_spin
        places = self._key(records.where.T - 1)
        self.keys, self.values, self.spreads = _merged(records, places, "one Hermitian two-electron integral")
        self.where = np.array(np.unravel_index(self.keys, (size,) * 4))
        partners = self._key(self.where[[1, 0, 2, 3]])
        at = np.searchsorted(self.keys, partners).clip(max=max(len(self.keys) - 1, 0))
        self.lone = self.keys[at] != partners
        self.paired = ~self.lone & (partners != self.keys)
        self.partners_differ = bool((_differ(self.values, self.values[at]) & self.paired).any())
        self.omits_partners = bool((self.lone & (abs(self.values) > SYMMETRY_NOISE)).any())

    def _key(self, where: np.ndarray) -> np.ndarray:
        return np.min([np.ravel_multi_index(tuple(where[list(o)]), (self.size,) * 4) for o in self.orders], axis=0)

    def matrix(self, add_partners: bool, listed: np.ndarray | None = None) -> sp.csr_array:
        """All (ij|kl) as a matrix over pairs. `listed` takes the place of the listed values."""
        listed = self.values if listed is None else listed
        if not listed.any():
            return sp.csr_array((self.size**2, self.size**2))
        added = self.lone & add_partners
        where = np.hstack([self.where, self.where[[1, 0, 2, 3]][:, added]])
        images = np.hstack([where[list(order)] for order in self.orders])
        values = np.tile(np.concatenate([listed, listed[added]]), len(self.orders))
        first = np.unique(np.ravel_multi_index(tuple(images), (self.size,) * 4), return_index=True)[1]
        return pair_matrix(list(images[:, first]), values[first], self.size)


def _differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return abs(a - b) > _DISAGREEMENT * max(abs(a).max(initial=0.0), 1e-300)


def _merged(records: Records, keys: np.ndarray, what: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct keys, the value that the records of each agree on, and how far they lie from it at most."""
    distinct, first, at = np.unique(keys, return_index=True, return_inverse=True)
    if len(clashes := np.flatnonzero(_differ(records.values, records.values[first][at]))):
        later, earlier = clashes[0], first[at[clashes[0]]]
        raise InputError(
            f"lines {records.lines[earlier]} and {records.lines[later]} give different values, "
            f"{records.values[earlier]:g} and {records.values[later]:g}, for {what}"
        )
    means = np.bincount(at, records.values) / np.maximum(np.bincount(at), 1)
    spreads = np.zeros(len(distinct))
    np.maximum.at(spreads, at, abs(records.values - means[at]))
    return distinct, means, spreads
