"""One- and two-electron integrals as sparse matrices, and the removal of those that break a symmetry.

Two-electron integrals are in chemists' notation. With n orbitals, a *pair matrix* v has v[i n + j, k n + l] = (ij|kl).
The code writes m for the fourth index, since l reads as 1.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    DOWN,
    UP,
    Expansion,
    Operator,
    Tensor,
    annihilate,
    create,
    mode_tuples,
    orbital_indices,
    sparse_tensor,
    spin_indices,
    sum_over,
)
from rdmcvx.linalg import largest, pruned, real_if_possible
from rdmcvx.systems.neglect import AFFORDABLE_CHARGE, NOTHING_NEGLECTED, NeglectedTerms, norm_limit
from rdmcvx.tolerances import ROUNDING

# An integral that a symmetry forbids is noise below this size, such as a mean field converged to the usual thresholds
# leaves. Above it, the integral breaks the symmetry.
FORBIDDEN_INTEGRAL_NOISE = 1e-8

# The spins of the two electrons in each block of unrestricted integrals. Restricted ones have only the first block.
SPIN_PAIRS = ((UP, UP), (UP, DOWN), (DOWN, DOWN))


class Quadruples(NamedTuple):
    """The stored entries of a pair matrix: (i[n] j[n] | k[n] m[n]) = values[n]."""

    i: np.ndarray
    j: np.ndarray
    k: np.ndarray
    m: np.ndarray
    values: np.ndarray


class Cleaned(NamedTuple):
    """Integrals that were made to obey a symmetry, with the change charged, and the largest change to any of them."""

    integrals: Integrals
    largest_change: float


@dataclass(frozen=True, eq=False)
class Integrals:
    r"""A Hamiltonian that conserves $S_z$, in orthonormal orbitals.

    $$ H = E_0 + \sum_{ijs} h_{ij} a^\dagger_{is} a_{js}
         + \frac12 \sum_{ijklst} (ij|kl) \, a^\dagger_{is} a^\dagger_{kt} a_{lt} a_{js} $$

    Attributes:
        one_electron: (h,), or (up, down) if the spins have integrals of their own.
        two_electron: One pair matrix, or one for each of `SPIN_PAIRS`.
        constant: $E_0$.
        neglected: Limits on how far these are from the integrals that were given.
        rounding: The error of a two-electron integral, if we computed them ourselves. A change below it removes
            nothing that was given, and is not charged.
    """

    one_electron: tuple[sp.csr_array, ...]
    two_electron: tuple[sp.csr_array, ...]
    constant: float = 0.0
    neglected: NeglectedTerms = NOTHING_NEGLECTED
    rounding: float = 0.0

    @property
    def orbitals(self) -> int:
        return self.one_electron[0].shape[0]

    @property
    def restricted(self) -> bool:
        """Whether both spins have the same integrals."""
        return len(self.one_electron) == 1

    @property
    def is_complex(self) -> bool:
        return any(map(np.iscomplexobj, self.one_electron + self.two_electron))

    def operator(self) -> Operator:
        """The Hamiltonian in the language of operators."""
        i, j, k, m = orbital_indices("i j k l")
        h = [Tensor(matrix, "h")[i, j] for matrix in self.one_electron]
        v = [_tensor(matrix, self.orbitals)[i, j, k, m] for matrix in self.two_electron]
        total = Operator() + self.constant
        if self.restricted:
            s, t = spin_indices("s t")
            total += sum_over([i, j, s], h[0] * create(i, s) * annihilate(j, s))
            ladders = create(i, s) * create(k, t) * annihilate(m, t) * annihilate(j, s)
            return total + 0.5 * sum_over([i, j, k, m, s, t], v[0] * ladders)
        for coefficient, spin in zip(h, (UP, DOWN), strict=True):
            total += sum_over([i, j], coefficient * create(i, spin) * annihilate(j, spin))
        for coefficient, (first, second) in zip(v, SPIN_PAIRS, strict=True):
            weight = 0.5 if first == second else 1  # up-down stands for down-up too
            ladders = create(i, first) * create(k, second) * annihilate(m, second) * annihilate(j, first)
            total += weight * sum_over([i, j, k, m], coefficient * ladders)
        return total

    def norms(self) -> NeglectedTerms:
        """The charge for dropping these integrals, or any that are no larger."""
        return NeglectedTerms(
            constant=abs(self.constant),
            one_body=max(norm_limit(h) for h in self.one_electron),
            two_body=max((two_electron_norm(v, self.orbitals) for v in self.two_electron), default=0.0),
        )

    def charged(self, dropped: NeglectedTerms) -> Integrals:
        """The same integrals, known to be further from the given ones by `dropped`."""
        return replace(self, neglected=self.neglected + dropped)

    def can_afford(self, cleaned: Integrals, electrons: int) -> bool:
        """Whether going over to `cleaned`, which was derived from these integrals, costs the bound little."""
        return cleaned.neglected.limit(electrons) - self.neglected.limit(electrons) <= AFFORDABLE_CHARGE

    def conserving_irreps(self, irreps: np.ndarray) -> Cleaned:
        """The integrals that D2h or a subgroup allows. Each orbital has an irrep, and they multiply by exclusive or."""
        of_pairs = np.bitwise_xor.outer(irreps, irreps).ravel()
        return self._replaced(
            [_where_labels_agree(h, irreps, irreps) for h in self.one_electron],
            [_where_labels_agree(v, of_pairs, of_pairs) for v in self.two_electron],
        )

    def conserving_sum(self, quantum_numbers: np.ndarray) -> Cleaned:
        """The integrals that conserve an additive quantum number, such as Lz, of which each orbital has a value."""
        gained = np.subtract.outer(quantum_numbers, quantum_numbers).ravel()
        return self._replaced(
            [_where_labels_agree(h, quantum_numbers, quantum_numbers) for h in self.one_electron],
            [_where_labels_agree(v, gained, -gained) for v in self.two_electron],
        )

    def conserving_momentum(self, momenta: np.ndarray, cells: int) -> Cleaned:
        """The same for a crystal momentum, which is conserved modulo the number of cells."""
        gained = np.subtract.outer(momenta, momenta).ravel()
        return self._replaced(
            [_where_labels_agree(h, momenta, momenta) for h in self.one_electron],
            [_where_labels_agree(v, gained % cells, -gained % cells) for v in self.two_electron],
        )

    def averaged(self, generator: np.ndarray, order: int) -> Cleaned:
        """The mean over the cyclic group of an orthogonal matrix, whose power `order` is the identity."""
        on_orbitals = pruned(generator)
        on_pairs = sp.csr_array(sp.kron(on_orbitals, on_orbitals))
        return self._replaced(
            [_cyclic_mean(h, on_orbitals, order) for h in self.one_electron],
            [_cyclic_mean(v, on_pairs, order) for v in self.two_electron],
        )

    def _replaced(self, one_electron: list[sp.csr_array], two_electron: list[sp.csr_array]) -> Cleaned:
        one_changes = tuple(old - new for old, new in zip(self.one_electron, one_electron, strict=True))
        two_changes = tuple(old - new for old, new in zip(self.two_electron, two_electron, strict=True))
        dropped = Integrals(one_changes, tuple(pruned(change, self.rounding) for change in two_changes))
        changed = replace(self, one_electron=tuple(one_electron), two_electron=tuple(two_electron))
        return Cleaned(changed.charged(dropped.norms()), max(map(largest, one_changes + two_changes)))


def quadruples(matrix: sp.csr_array, orbitals: int) -> Quadruples:
    """The stored (ij|kl) of a pair matrix."""
    entries = matrix.tocoo()
    i, j = np.divmod(entries.row.astype(np.int64), orbitals)
    k, m = np.divmod(entries.col.astype(np.int64), orbitals)
    return Quadruples(i, j, k, m, entries.data)


def pair_matrix(indices: Sequence[np.ndarray] | np.ndarray, values: np.ndarray, orbitals: int) -> sp.csr_array:
    """The inverse of `quadruples`, from the four arrays of `indices`. Values at the same place add up."""
    i, j, k, m = indices
    return sp.csr_array((values, (i * orbitals + j, k * orbitals + m)), shape=(orbitals**2, orbitals**2))


def reversed_pairs(orbitals: int) -> np.ndarray:
    """The permutation of a pair matrix's rows or columns that puts (j, i) in the place of (i, j)."""
    return np.arange(orbitals**2).reshape(orbitals, orbitals).T.ravel()


def two_electron_norm(matrix: sp.csr_array, orbitals: int) -> float:
    """A limit on the norm of a pair matrix's interaction between two electrons, which takes (j, l) to (i, k)."""
    i, j, k, m, values = quadruples(matrix, orbitals)
    return norm_limit(pair_matrix([i, k, j, m], values, orbitals))


def spin_block(expansion: Expansion, first: int, second: int) -> sp.csr_array:
    r"""The coefficients of $a^\dagger_{is} a^\dagger_{kt} a_{lt} a_{js}$ in an operator, as a pair matrix.

    The spins $s$ and $t$ are `first` and `second`. If they are equal, the coefficients are antisymmetric in $i, k$ and
    in $j, l$, so each product appears four times.
    """
    entries = expansion.part(2).tocoo()
    pairs = mode_tuples(expansion.space.modes, 2)
    indices = []
    values = []
    # The expansion lists each pair of modes in rising order. Reading a pair backwards changes the sign.
    for creator_order, annihilator_order in itertools.product((1, -1), repeat=2):
        p, r = pairs[entries.row].T[::creator_order]
        q, s = pairs[entries.col].T[::annihilator_order]
        in_block = (p % 2 == first) & (q % 2 == first) & (r % 2 == second) & (s % 2 == second)
        indices.append(np.array([p, q, r, s])[:, in_block] // 2)
        values.append(creator_order * annihilator_order * entries.data[in_block])
    return pair_matrix(np.hstack(indices), np.concatenate(values), expansion.space.orbitals)


def _tensor(matrix: sp.csr_array, orbitals: int) -> Tensor:
    *indices, values = quadruples(matrix, orbitals)
    return sparse_tensor("v", (orbitals,) * 4, indices, real_if_possible(values))


def _where_labels_agree(matrix: sp.csr_array, row_labels: np.ndarray, column_labels: np.ndarray) -> sp.csr_array:
    entries = matrix.tocoo()
    keep = row_labels[entries.row] == column_labels[entries.col]
    return sp.csr_array((entries.data[keep], (entries.row[keep], entries.col[keep])), shape=matrix.shape)


def _cyclic_mean(matrix: sp.csr_array, rotation: sp.csr_array, order: int) -> sp.csr_array:
    total = matrix
    image = matrix
    for _ in range(order - 1):
        image = sp.csr_array(rotation.T) @ image @ rotation
        total = total + image
    return pruned(total / order, ROUNDING)
