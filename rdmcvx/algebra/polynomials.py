"""Many operators at once, as numbers: sums of monomials on numbered modes, of any degree.

The cost of everything here follows the terms that are present, and no Python runs for a single term.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import words
from rdmcvx.algebra.words import NO_LADDER, NO_MODE, Derived
from rdmcvx.errors import require_memory
from rdmcvx.joins import matching_pairs, row_entries
from rdmcvx.linalg import real_if_possible
from rdmcvx.tolerances import ROUNDING

# The peak memory for each product of two monomials: its contractions, and the keys by which they are collected.
BYTES_PER_PRODUCT = 200
# Fewer products than this fit anywhere, and are not worth asking the machine about.
_FEW_PRODUCTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Numbered operators: operator `owners[n]` has the term `values[n]` times `monomials[n]`.

    A product of two terms belongs to the sum of their owners. So with the owners `i * width` on one side and `j` on the
    other, the products are the entries of a matrix, flattened by rows. A lone operator has the owner 0.
    """

    owners: np.ndarray
    monomials: np.ndarray
    values: np.ndarray

    @classmethod
    def of_monomials(cls, monomials: np.ndarray, owners: np.ndarray | None = None) -> Polynomials:
        """Each monomial as an operator of its own. They are numbered from 0, unless `owners` are given."""
        return cls(np.arange(len(monomials)) if owners is None else owners, monomials, np.ones(len(monomials)))

    @classmethod
    def joined(cls, listed: Sequence[Polynomials]) -> Polynomials:
        """The terms of all, which makes the sum of the operators that have one number."""
        return cls(
            np.concatenate([np.zeros(0, dtype=np.int64), *(part.owners for part in listed)]),
            words.stacked([part.monomials for part in listed]),
            np.concatenate([np.zeros(0), *(part.values for part in listed)]),
        )

    def __len__(self) -> int:
        """The number of terms."""
        return len(self.values)

    @property
    def scale(self) -> float:
        """The largest coefficient apart from constants."""
        return float(abs(self.values).max(initial=0.0, where=words.degrees(self.monomials) > 0))

    def take(self, terms: np.ndarray | slice) -> Polynomials:
        return Polynomials(self.owners[terms], self.monomials[terms], self.values[terms])

    def owned_by(self, owners: np.ndarray) -> Polynomials:
        return replace(self, owners=owners)

    def with_monomials(self, monomials: np.ndarray) -> Polynomials:
        return replace(self, monomials=monomials)

    def normalised(self, count: int) -> Polynomials:
        """Each of `count` operators over its largest coefficient apart from the constant, if it has one."""
        sizes = np.zeros(count)
        np.maximum.at(sizes, self.owners, np.where(words.degrees(self.monomials) > 0, abs(self.values), 0.0))
        return self.scaled(1 / np.where(sizes > 0, sizes, 1.0)[self.owners])

    def matrix(self, count: int, kinds: np.ndarray) -> sp.csr_array:
        """`count` operators as rows, with a column for each pair of a monomial and one of the terms' `kinds`."""
        monomials, number = words.distinct(self.monomials)
        keys, column = np.unique(kinds * len(monomials) + number, return_inverse=True)
        return sp.csr_array((self.values, (self.owners, column)), shape=(count, len(keys)))

    def scaled(self, factors: complex | np.ndarray) -> Polynomials:
        """Times a number, or each term times its own."""
        return replace(self, values=self.values * factors)

    def dagger(self) -> Polynomials:
        return Polynomials(self.owners, words.daggers(self.monomials), self.values.conj())

    def conjugate(self) -> Polynomials:
        """With each coefficient conjugated."""
        return replace(self, values=self.values.conj())

    def conserving(self) -> Polynomials:
        """The terms that conserve the number of particles."""
        return self.take(words.particle_changes(self.monomials) == 0)

    def substituted(self, images: Derived) -> Polynomials:
        """With each term's monomial replaced by the terms that were derived from it."""
        return Polynomials(self.owners[images.source], images.words, self.values[images.source] * images.factors)

    def normal_ordered(self) -> Polynomials:
        """For terms that were given as any words, and not as monomials."""
        return self.substituted(words.in_order(words.contractions(self.monomials)))

    def collected(self) -> Polynomials:
        """With equal terms summed, in the order of their owners. What rounding leaves of a cancellation is dropped."""
        monomials, column = words.distinct(self.monomials)
        keys, term = np.unique(self.owners * len(monomials) + column, return_inverse=True)
        sums = np.bincount(term, self.values.real, len(keys)).astype(float)
        if np.iscomplexobj(self.values):
            sums = real_if_possible(sums + 1j * np.bincount(term, self.values.imag, len(keys)))
        kept = np.flatnonzero(abs(sums) > ROUNDING * np.bincount(term, abs(self.values), len(keys)))
        owners, column = np.divmod(keys[kept], max(len(monomials), 1))
        return Polynomials(owners, words.trimmed(monomials[column]), sums[kept])

    def permuted(self, matrix: sp.csr_array) -> Polynomials:
        r"""After $a^\dagger_p \to \sum_q \text{matrix}_{pq} a^\dagger_q$, for a signed permutation."""
        modes = words.modes_of(self.monomials)
        moved = words.ladders(np.append(matrix.indices, NO_MODE)[modes], words.creates(self.monomials))
        signs = np.append(np.sign(matrix.data), 1.0)[modes].prod(axis=1)
        return self.substituted(words.in_order(Derived(np.arange(len(self)), moved, signs)))

    def varied(self, matrix: sp.csr_array) -> Polynomials:
        r"""The commutators with the generator $K$ of $[K, a^\dagger_p] = \sum_q \text{matrix}_{pq} a^\dagger_q$."""
        term, place = np.nonzero(self.monomials != NO_LADDER)
        ladder = self.monomials[term, place]
        creating = words.creates(ladder)
        on_both_kinds = sp.vstack([matrix, -matrix.T], format="csr")
        images = row_entries(on_both_kinds, words.modes_of(ladder) + np.where(creating, 0, matrix.shape[0]))
        source = term[images.source]
        changed = self.monomials[source]
        changed[np.arange(len(source)), place[images.source]] = words.ladders(images.column, creating[images.source])
        return self.substituted(words.in_order(Derived(source, changed, images.value)))


def term_products(left: Polynomials, right: Polynomials, only_contracted: bool = False) -> Polynomials:
    """Term n of `left` times term n of `right`, normal-ordered but not collected."""
    found = words.contractions(np.hstack([left.monomials, right.monomials]))
    if only_contracted:
        found = Derived(*(field[len(left) :] for field in found))
    pairs = Polynomials(left.owners + right.owners, left.monomials, left.values * right.values)
    return pairs.substituted(words.in_order(found))


def product(left: Polynomials, right: Polynomials) -> Polynomials:
    """Every operator on the left times every one on the right, not collected."""
    check_products(len(left) * len(right))
    first, second = np.indices((len(left), len(right))).reshape(2, -1)
    return term_products(left.take(first), right.take(second))


def bracket(left: Polynomials, right: Polynomials, sign: int) -> Polynomials:
    """A B + sign B A for every A on the left and B on the right: the commutator for -1, the anticommutator for 1.

    Where the terms without a contraction cancel, only monomials that share a mode are multiplied. So the commutator
    of a Hamiltonian with a local operator costs no more than the terms near it.
    """
    left_is_odd = words.degrees(left.monomials) % 2 == 1
    right_is_odd = words.degrees(right.monomials) % 2 == 1
    all_commute = not (left_is_odd.any() and right_is_odd.any())
    all_anticommute = left_is_odd.all() and right_is_odd.all()
    if not (all_commute if sign < 0 else all_anticommute):
        return Polynomials.joined([product(left, right), product(right, left).scaled(sign)]).collected()
    first, second = _contractible_pairs(left.monomials, right.monomials)
    forward = term_products(left.take(first), right.take(second), only_contracted=True)
    backward = term_products(right.take(second), left.take(first), only_contracted=True)
    return Polynomials.joined([forward, backward.scaled(sign)]).collected()


def check_products(count: float) -> None:
    """Refuse more products of monomials than fit in memory."""
    if count > _FEW_PRODUCTS:
        require_memory(BYTES_PER_PRODUCT * count, f"multiplying {count:,.0f} monomials", "use fewer or shorter rows")


def sharing_pairs(left: np.ndarray, right: np.ndarray, gap: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a row of `left` and one of `right` that have an entry other than `gap` in common, each once."""
    left_rows, left_places = np.nonzero(left != gap)
    right_rows, right_places = np.nonzero(right != gap)
    left_entries = left[left_rows, left_places]
    right_entries = right[right_rows, right_places]
    check_products(float(np.bincount(right_entries, minlength=NO_LADDER)[left_entries].sum()))
    first, second = matching_pairs(left_entries, right_entries)
    return np.divmod(np.unique(left_rows[first] * len(right) + right_rows[second]), max(len(right), 1))


def _contractible_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return sharing_pairs(left, words.conjugate_ladders(right), gap=NO_LADDER)
