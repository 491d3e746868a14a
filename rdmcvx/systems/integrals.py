"""Hamiltonians from one- and two-electron integrals."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import DOWN, UP, Operator, Tensor, annihilate, create, orbital_indices, spin_indices, sum_over
from rdmcvx.algebra.expansion import Expansion
from rdmcvx.algebra.terms import Entries
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.errors import InputError, finite_number, whole_number
from rdmcvx.linalg import largest, pruned
from rdmcvx.symmetry import Symmetry
from rdmcvx.systems.arrays import ASYMMETRY, real_array, require_room, symmetric_matrix
from rdmcvx.systems.neglect import AFFORDABLE, Neglect, norm_limit
from rdmcvx.systems.system import System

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
    neglect: Neglect = Neglect()
    rounding: float = 0.0

    @property
    def orbitals(self) -> int:
        return self.one[0].shape[0]

    @property
    def restricted(self) -> bool:
        return len(self.one) == 1

    def system(self, electrons: int, **options: Any) -> System:
        require_room(self.orbitals, sum(v.nnz for v in self.two))
        system = System(self._operator(), self.orbitals, electrons, **options)
        system._origin = self
        system._charge(self.neglect)
        return system

    def norms(self) -> Neglect:
        """The charge for dropping these integrals, or any that are no larger."""
        on_pairs = [0.0]
        for v in self.two:
            i, j, k, m, values = quadruples(v, self.orbitals)
            on_pairs.append(norm_limit(pair_matrix([i, k, j, m], values, self.orbitals)))
        return Neglect(abs(self.constant), max(map(norm_limit, self.one)), max(on_pairs))

    def charged(self, dropped: Neglect) -> Integrals:
        return replace(self, neglect=self.neglect + dropped)

    def can_afford(self, cleaned: Integrals, electrons: int) -> bool:
        """Whether going over to `cleaned`, which was derived from these integrals, costs the bound little."""
        return cleaned.neglect.limit(electrons) - self.neglect.limit(electrons) <= AFFORDABLE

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

    def _operator(self) -> Operator:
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
            total += weight * sum_over([i, j, k, m, *summed], _PairTensor(v, self.orbitals)[i, j, k, m] * ladders)
        return total


class _PairTensor(Tensor):
    """A tensor with four axes, from a sparse matrix over pairs of them."""

    def __init__(self, matrix: sp.csr_array, orbitals: int) -> None:
        *where, values = quadruples(matrix, orbitals)
        self._entries = Entries("v", (orbitals,) * 4, tuple(axis.astype(np.int32) for axis in where), values)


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


def from_integrals(
    h1: Any,
    eri: Any,
    electrons: int | tuple[int, int],
    *,
    constant: float = 0,
    spin: float | str | None = None,
    orbsym: Sequence[int] | None = None,
) -> System:
    """H = constant + sum h1[i, j] a+_is a_js + 1/2 sum (ij|kl) a+_is a+_kt a_lt a_js, in orthonormal orbitals.

    `eri[i, j, k, l]` is (ij|kl) in chemists' notation, full or packed as by PySCF. Only (ij|kl) = (kl|ij) = (ji|lk) is
    required. Unrestricted integrals are `h1 = (up, down)` and `eri = (up-up, up-down, down-down)`. `electrons` is a
    count, or the counts (up, down). `spin` defaults to the lowest that these allow; with unrestricted integrals it is
    free, and Sz is fixed. `orbsym` has PySCF's irrep numbers.
    """
    integrals = as_integrals(h1, eri, constant)
    if isinstance(electrons, tuple | list) and len(electrons) == 2:
        up, down = (whole_number("the number of electrons", count) for count in electrons)
    else:
        down = whole_number("the number of electrons", electrons) // 2
        up = whole_number("the number of electrons", electrons) - down
    symmetries = []
    if orbsym is not None:
        labels = real_array("orbsym", orbsym)
        if labels.shape != (integrals.orbitals,) or (labels % 1).any() or labels.min() < 0:
            raise InputError(f"orbsym must list one irrep number from 0 for each of the {integrals.orbitals} orbitals")
        # PySCF numbers the irreps of atoms and linear molecules so that the last digit is the irrep in D2h.
        irreps = labels.astype(int) % 10
        cleaned, violation = integrals.conserving(irreps)
        if violation > SYMMETRY_NOISE:
            raise InputError(
                f"the integrals break the symmetry labels in orbsym: a forbidden one is {violation:.3g}. "
                "The labels must be PySCF's, with 0 for the totally symmetric irrep"
            )
        if integrals.can_afford(cleaned, up + down):
            integrals = cleaned
            symmetries.append(Symmetry._from_irreps(irreps))
        else:
            warnings.warn(
                f"integrals of up to {violation:.1e} break the labels in orbsym. They are kept, so no point group is "
                "used: set them to zero if they are noise",
                stacklevel=2,
            )
    system = with_default_spin(integrals, up + down, up - down, spin, symmetries, "integrals")
    if not integrals.restricted and isinstance(electrons, tuple | list):
        system._spin_is_default = False  # the two counts are a choice of Sz, though not of the total spin
    return system


def with_default_spin(
    integrals: Integrals,
    electrons: int,
    excess: int,
    spin: float | str | None,
    symmetries: Iterable[Symmetry],
    name: str,
) -> System:
    """The system with `excess` more electrons up than down, which sets the total spin, or Sz if unrestricted.

    The least excess is what every program assumes when it is told nothing, so it does not count as a choice.
    """
    higher_exists = abs(excess) < min(electrons, 2 * integrals.orbitals - electrons)
    is_default = abs(excess) <= 1 and higher_exists and (spin is None or (spin == "free" and not integrals.restricted))
    if spin is None:
        spin = abs(excess) / 2 if integrals.restricted else "free"
    sz = None if integrals.restricted else excess / 2
    system = integrals.system(electrons, spin=spin, sz=sz, symmetries=symmetries, name=name)
    system._spin_is_default = is_default
    return system


def as_integrals(h1: Any, eri: Any, constant: float = 0) -> Integrals:
    """Checked integrals from arrays in any of the forms of `from_integrals`."""
    one = real_array("h1", h1)
    if one.ndim == 3 and len(one) == 2:
        singles = [symmetric_matrix("h1", h) for h in one]
        separate = (isinstance(eri, tuple | list) or np.ndim(eri) in (3, 5)) and len(eri) == 3
        blocks = zip(eri if separate else [eri] * 3, (True, False, True), strict=True)
    else:
        singles, blocks = [symmetric_matrix("h1", one)], zip([eri], [True], strict=True)
    matrices, one_body_changes = zip(*singles, strict=True)
    size = len(matrices[0])
    doubles = [_checked_pairs(_unpacked(block, size), size, same_spin) for block, same_spin in blocks]
    two, two_body_changes = zip(*doubles, strict=True)
    neglect = Neglect(one_body=max(one_body_changes), two_body=max(two_body_changes))
    return Integrals(tuple(map(sp.csr_array, matrices)), two, finite_number("constant", constant), neglect)


def _unpacked(eri: Any, size: int) -> sp.csr_array:
    array, pairs = real_array("eri", eri), size * (size + 1) // 2
    if array.shape in ((size,) * 4, (size**2,) * 2, (size**4,)):
        require_room(size, int(np.count_nonzero(array)))
        return sp.csr_array(array.reshape(size**2, size**2))
    if array.shape == (pairs * (pairs + 1) // 2,):
        array = array[_triangle(pairs)]
    if array.shape not in ((pairs, pairs), (pairs**2,)):
        raise InputError(
            f"eri has shape {array.shape}, but h1 has {size} orbitals: it must be {(size,) * 4}, "
            f"or packed as {(pairs, pairs)} or {(pairs * (pairs + 1) // 2,)}"
        )
    require_room(size, 4 * int(np.count_nonzero(array)))
    packed = _triangle(size).ravel()
    return sp.csr_array(array.reshape(pairs, pairs))[packed][:, packed]


def _triangle(size: int) -> np.ndarray:
    """The place of each entry of a symmetric matrix in its packed lower triangle."""
    high, low = np.maximum.outer(np.arange(size), np.arange(size)), np.minimum.outer(np.arange(size), np.arange(size))
    return high * (high + 1) // 2 + low


def _checked_pairs(v: sp.csr_array, size: int, same_spin: bool) -> tuple[sp.csr_array, float]:
    """The Hermitian part of v, and a limit on the norm of the rest for one pair of electrons."""

    def mean_with(v: sp.csr_array, image: sp.sparray, fault: str) -> sp.csr_array:
        if (difference := largest(v - image)) > ASYMMETRY * largest(v):
            raise InputError(f"eri {fault} by {difference:.3g}")
        return sp.csr_array((v + image) / 2)

    swap = np.arange(size**2).reshape(size, size).T.ravel()
    hermitian = mean_with(v, v[swap][:, swap], "is not Hermitian: (ij|kl) and (ji|lk) differ")
    i, j, k, m, rest = quadruples(v - hermitian, size)
    if same_spin:  # both integrals multiply the same operator, so this mean changes nothing
        fault = "is not symmetric in the two electrons: (ij|kl) and (kl|ij) differ"
        hermitian = mean_with(hermitian, hermitian.T, fault)
    return hermitian, norm_limit(pair_matrix([i, k, j, m], rest, size))


def _where(matrix: sp.csr_array, row_labels: np.ndarray, column_labels: np.ndarray) -> sp.csr_array:
    entries = matrix.tocoo()
    keep = row_labels[entries.row] == column_labels[entries.col]
    return sp.csr_array((entries.data[keep], (entries.row[keep], entries.col[keep])), shape=matrix.shape)
