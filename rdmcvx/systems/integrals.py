"""Hamiltonians from one- and two-electron integrals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    DOWN,
    UP,
    Operator,
    Tensor,
    annihilate,
    create,
    orbital_indices,
    sparse_tensor,
    spin_indices,
    sum_over,
)
from rdmcvx.algebra.expansion import Expansion
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.linalg import largest, pruned
from rdmcvx.systems.neglect import AFFORDABLE_CHARGE, NeglectedTerms, norm_limit

# An integral that a symmetry forbids is a rounding error below this size, and breaks the symmetry above it.
SYMMETRY_NOISE = 1e-8


@dataclass(frozen=True, eq=False)
class Integrals:
    """H = constant + sum h[i, j] a+_is a_js + 1/2 sum (ij|kl) a+_is a+_kt a_lt a_js.

    `one` is (h,) and `two` is (v,), where the sparse v[i n + j, k n + l] = (ij|kl). If the spins have integrals of
    their own, `one` is (up, down) and `two` is (up-up, up-down, down-down). `neglect` limits how far they are from
    the integrals that were given. If we computed them ourselves, `rounding` is the error of a two-electron integral:
    a change below it removes nothing that was given, and is not charged.
    """

    one: tuple[sp.csr_array, ...]
    two: tuple[sp.csr_array, ...]
    constant: float = 0.0
    neglect: NeglectedTerms = NeglectedTerms()
    rounding: float = 0.0

    @property
    def orbitals(self) -> int:
        return self.one[0].shape[0]

    @property
    def restricted(self) -> bool:
        return len(self.one) == 1

    def norms(self) -> NeglectedTerms:
        """The charge for dropping these integrals, or any that are no larger."""
        on_pairs = [0.0]
        for v in self.two:
            i, j, k, m, values = quadruples(v, self.orbitals)
            on_pairs.append(norm_limit(pair_matrix([i, k, j, m], values, self.orbitals)))
        return NeglectedTerms(abs(self.constant), max(map(norm_limit, self.one)), max(on_pairs))

    def charged(self, dropped: NeglectedTerms) -> Integrals:
        return replace(self, neglect=self.neglect + dropped)

    def can_afford(self, cleaned: Integrals, electrons: int) -> bool:
        """Whether going over to `cleaned`, which was derived from these integrals, costs the bound little."""
        return cleaned.neglect.limit(electrons) - self.neglect.limit(electrons) <= AFFORDABLE_CHARGE

    def conserving(self, labels: np.ndarray, additive: bool = False) -> tuple[Integrals, float]:
        """The integrals that conserve labels, which add up or multiply by exclusive or, and the largest other one."""
        change = (np.subtract if additive else np.bitwise_xor).outer(labels, labels).ravel()
        one = [_where(h, labels, labels) for h in self.one]
        two = [_where(v, change, -change if additive else change) for v in self.two]
        return self._replaced(one, two)

    def averaged(self, generator: np.ndarray, order: int) -> tuple[Integrals, float]:
        """The mean over the powers of an orthogonal matrix, and the largest change that this makes."""
        single = pruned(generator)
        double = sp.csr_array(sp.kron(single, single))

        def mean(matrix: sp.csr_array, rotation: sp.csr_array) -> sp.csr_array:
            total = image = matrix
            for _ in range(order - 1):
                image = sp.csr_array(rotation.T) @ image @ rotation
                total = total + image
            return pruned(total / order, 1e-14)

        return self._replaced([mean(h, single) for h in self.one], [mean(v, double) for v in self.two])

    def _replaced(self, one: list[sp.csr_array], two: list[sp.csr_array]) -> tuple[Integrals, float]:
        difference = Integrals(
            tuple(old - new for old, new in zip(self.one, one, strict=True)),
            tuple(old - new for old, new in zip(self.two, two, strict=True)),
        )
        dropped = replace(difference, two=tuple(pruned(v, self.rounding) for v in difference.two))
        changed = replace(self, one=tuple(one), two=tuple(two)).charged(dropped.norms())
        return changed, max(map(largest, difference.one + difference.two))

    def operator(self) -> Operator:
        i, j, k, m = orbital_indices("i j k l")
        s, t = spin_indices("s t")
        singles: Sequence[Any] = [s] if self.restricted else [UP, DOWN]
        pairs: Sequence[Any] = [(s, t, 0.5)] if self.restricted else [(UP, UP, 0.5), (UP, DOWN, 1), (DOWN, DOWN, 0.5)]
        summed = [s, t] if self.restricted else []
        total = Operator() + self.constant
        for h, a in zip(self.one, singles, strict=True):
            total += sum_over([i, j, *summed[:1]], Tensor(h, "h")[i, j] * create(i, a) * annihilate(j, a))
        for v, (a, b, weight) in zip(self.two, pairs, strict=True):
            ladders = create(i, a) * create(k, b) * annihilate(m, b) * annihilate(j, a)
            total += weight * sum_over([i, j, k, m, *summed], _pair_tensor(v, self.orbitals)[i, j, k, m] * ladders)
        return total


def _pair_tensor(matrix: sp.csr_array, orbitals: int) -> Tensor:
    """A tensor with four axes, from a sparse matrix over pairs of them."""
    *where, values = quadruples(matrix, orbitals)
    return sparse_tensor("v", (orbitals,) * 4, where, values)


def quadruples(matrix: sp.csr_array, orbitals: int) -> tuple[np.ndarray, ...]:
    """The stored (ij|kl) of a matrix over pairs, as the arrays i, j, k, l and their values."""
    entries = matrix.tocoo()
    rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
    return *np.divmod(rows, orbitals), *np.divmod(columns, orbitals), entries.data


def pair_matrix(where: Sequence[np.ndarray], values: np.ndarray, orbitals: int) -> sp.csr_array:
    """The inverse of `quadruples`."""
    i, j, k, m = where
    return sp.csr_array((values, (i * orbitals + j, k * orbitals + m)), shape=(orbitals**2, orbitals**2))


def spin_block(expansion: Expansion, first: int, second: int) -> sp.csr_array:
    """The coefficients of a+_i,first a+_k,second a_l,second a_j,first as a matrix [i n + j, k n + l].

    For equal spins they are antisymmetric in i, k and in j, l, so each product appears four times.
    """
    entries, tuples = expansion.part(2).tocoo(), mode_tuples(expansion.space.modes, 2)
    where, values = [], []
    for left in (1, -1):
        for right in (1, -1):
            (p, r), (q, s) = tuples[entries.row].T[::left], tuples[entries.col].T[::right]
            keep = (p % 2 == first) & (q % 2 == first) & (r % 2 == second) & (s % 2 == second)
            where.append(np.array([p, q, r, s])[:, keep] // 2)
            values.append(left * right * entries.data[keep])
    return pair_matrix(list(np.hstack(where)), np.concatenate(values), expansion.space.orbitals)


def _where(matrix: sp.csr_array, row_labels: np.ndarray, column_labels: np.ndarray) -> sp.csr_array:
    entries = matrix.tocoo()
    keep = row_labels[entries.row] == column_labels[entries.col]
    return sp.csr_array((entries.data[keep], (entries.row[keep], entries.col[keep])), shape=matrix.shape)
