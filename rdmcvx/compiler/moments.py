r"""Moments named by integer codes, and linear forms in them.

A moment of rank $k$ is $\langle a^\dagger_p a^\dagger_q \dots a_s a_r \rangle$, an element of the $k$-RDM. It is given
by the numbers of its two sorted tuples $(p < q < \dots)$ and $(r < s < \dots)$, as in `mode_tuples`. Its code packs
those and the rank into one integer. Rank 0 is the constant 1. Auxiliary scalars have codes too, and so have the
moments of any degree that a `table` lists.

A code stands for the real part of a moment, which its Hermitian conjugate shares. In a complex basis, the imaginary
part has a negative code. So the unknowns are always real, and a complex value is a form with complex coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Expansion, Space, printing
from rdmcvx.algebra.terms import Term
from rdmcvx.errors import InputError
from rdmcvx.linalg import identity, largest, largest_terms, pruned, row_norms, without_rounding
from rdmcvx.tolerances import ROUNDING

# A code modulo this is its rank.
_RANKS = 16
# The rank that marks an auxiliary scalar.
AUXILIARY = _RANKS - 1
# The rank that marks a moment of the table, whatever its number of bodies.
LISTED = _RANKS - 2
# Density matrices have at most this many bodies.
HIGHEST_RANK = 3
# The real or the imaginary part of a form is imposed only if it is at least this share of the whole. Less may be the
# noise of an operator that is meant to be Hermitian.
_FAINT_PART = 1e-9


def encode(space: Space, rank: int, creators: np.ndarray, annihilators: np.ndarray) -> np.ndarray:
    """The codes of the real parts of moments, which are given as numbers of tuples."""
    count = math.comb(space.modes, rank)
    if count**2 * _RANKS > np.iinfo(np.int64).max or rank >= LISTED:
        raise InputError(f"{rank}-body terms on {space.modes} spin orbitals are too many to number")
    low = np.minimum(creators, annihilators).astype(np.int64)
    high = np.maximum(creators, annihilators)
    return (low * count + high) * _RANKS + rank


def imaginary_codes(codes: np.ndarray) -> np.ndarray:
    """From the codes of real parts, those of the imaginary parts. They belong to the moments that `decode` gives."""
    return ~(codes // _RANKS) * _RANKS + codes % _RANKS


def is_imaginary(codes: np.ndarray) -> np.ndarray:
    return codes < 0


def part_factors(codes: np.ndarray) -> np.ndarray | float:
    """The factors c for which each code stands for Re(c times its moment)."""
    return np.where(is_imaginary(codes), -1j, 1.0) if is_imaginary(codes).any() else 1.0


def _numbers(codes: np.ndarray) -> np.ndarray:
    numbers = codes // _RANKS
    return np.maximum(numbers, ~numbers)


def decode(space: Space, rank: int, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the creators' and of the annihilators' tuples, for codes of one rank."""
    return np.divmod(_numbers(codes), math.comb(space.modes, rank))


def auxiliary_code(number: int) -> int:
    return number * _RANKS + AUXILIARY


def auxiliary_numbers(codes: np.ndarray) -> np.ndarray:
    return codes // _RANKS


def listed_codes(numbers: np.ndarray) -> np.ndarray:
    return numbers * _RANKS + LISTED


def listed_numbers(codes: np.ndarray) -> np.ndarray:
    return _numbers(codes)


class Expressed(NamedTuple):
    """Forms as the rows of a `matrix` over variables, and a mask of those that need `missing` variables."""

    matrix: sp.csr_array
    missing: np.ndarray


class FormEntries(NamedTuple):
    """Terms of some linear forms: form number forms[n] has values[n] times the moment codes[n]."""

    forms: np.ndarray
    codes: np.ndarray
    values: np.ndarray

    def with_imaginary_parts(self, imaginary: np.ndarray, signs: np.ndarray) -> FormEntries:
        """These terms in real parts, and for each i times signs[n] times the imaginary part with the code given."""
        kept = np.flatnonzero(signs)
        more = FormEntries(self.forms[kept], imaginary[kept], 1j * signs[kept] * self.values[kept])
        return FormEntries(*map(np.concatenate, zip(self, more, strict=True)))


class MomentTerms(NamedTuple):
    """Terms of one rank: form forms[n] has values[n] times the moment of the tuples creators[n] and annihilators[n]."""

    forms: np.ndarray
    creators: np.ndarray
    annihilators: np.ndarray
    values: np.ndarray


def moment_entries(space: Space, rank: int, terms: MomentTerms, is_complex: bool) -> FormEntries:
    """Some terms with their moments named by codes, in a real or a complex basis."""
    forms, creators, annihilators, values = terms
    entries = FormEntries(forms, encode(space, rank, creators, annihilators), values)
    if not is_complex:
        return entries
    return entries.with_imaginary_parts(imaginary_codes(entries.codes), np.sign(annihilators - creators))


@dataclass(frozen=True, eq=False)
class Forms:
    """Linear forms in the moments: form n is the sum over c of matrix[n, c] times the moment codes[c]."""

    matrix: sp.csr_array
    codes: np.ndarray

    @classmethod
    def collect(cls, count: int, listed: Iterable[FormEntries]) -> Forms:
        """`count` forms, as the sums of their terms."""
        nothing = FormEntries(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))
        forms, codes, values = (np.concatenate(field) for field in zip(nothing, *listed, strict=True))
        distinct, columns = np.unique(codes, return_inverse=True)
        return cls(sp.csr_array((values, (forms, columns)), shape=(count, len(distinct))), distinct)

    @classmethod
    def summed(cls, count: int, listed: Iterable[FormEntries]) -> Forms:
        """Like `collect`, without what rounding leaves of terms that cancel. Each form may have a scale of its own."""
        entries = list(listed)
        forms = cls.collect(count, entries)
        return cls(without_rounding(forms.matrix, largest_terms(count, entries)), forms.codes).compact()

    @classmethod
    def of_moments(cls, codes: np.ndarray) -> Forms:
        """One form for each of some moments: the moment itself."""
        return cls(identity(len(codes)), codes)

    @classmethod
    def of_operator(cls, operator: Expansion, is_complex: bool = False) -> Forms:
        """The one form <operator>."""
        listed = []
        for rank, part in operator.parts.items():
            entries = part.tocoo()
            terms = MomentTerms(np.zeros_like(entries.row), entries.row, entries.col, entries.data)
            listed.append(moment_entries(operator.space, rank, terms, is_complex))
        return cls.collect(1, listed)

    @classmethod
    def stack(cls, listed: Sequence[Forms]) -> Forms:
        """Several lists of forms, one after another."""
        starts = np.cumsum([0, *(forms.count for forms in listed)])
        shifted = (forms.entries(start) for forms, start in zip(listed, starts[:-1], strict=True))
        return cls.collect(int(starts[-1]), shifted)

    @property
    def count(self) -> int:
        """The number of forms."""
        return self.matrix.shape[0]

    @property
    def ranks(self) -> np.ndarray:
        """The rank of each code."""
        return self.codes % _RANKS

    @property
    def moment_ranks(self) -> set[int]:
        """The ranks that occur, apart from the constant, the auxiliary scalars and the table's moments."""
        return set(self.ranks.tolist()) - {0, AUXILIARY, LISTED}

    @property
    def real(self) -> Forms:
        """The real part of each form."""
        return Forms(self.matrix.real, self.codes).pruned(0.0) if np.iscomplexobj(self.matrix) else self

    @property
    def imaginary(self) -> Forms:
        return Forms(self.matrix.imag, self.codes).pruned(0.0)

    def parts(self) -> Forms:
        """Real forms that vanish if these do: the real parts and then, if the type is complex, the imaginary ones."""
        if not np.iscomplexobj(self.matrix):
            return self
        both = Forms(sp.vstack([self.matrix.real, self.matrix.imag], format="csr"), self.codes)
        least = _FAINT_PART * np.tile(row_norms(self.restricted(self.ranks > 0).matrix), 2)
        return both.scaled(np.where(row_norms(both.matrix) > least, 1.0, 0.0)).pruned(0.0)

    def entries(self, first: int = 0) -> FormEntries:
        """The terms, with the forms numbered from `first`."""
        stored = self.matrix.tocoo()
        return FormEntries(stored.row + first, self.codes[stored.col], stored.data)

    def take(self, forms: np.ndarray | slice) -> Forms:
        """Some of the forms."""
        return Forms(self.matrix[forms], self.codes)

    def restricted(self, mask: np.ndarray) -> Forms:
        """The forms with only the terms whose codes a mask selects."""
        if mask.all():
            return self
        return Forms(self.matrix[:, np.flatnonzero(mask)], self.codes[mask])

    def scaled(self, factors: np.ndarray) -> Forms:
        """Each form times its factor."""
        return Forms(sp.csr_array(sp.diags_array(factors) @ self.matrix), self.codes)

    def substituted(self, moments: Forms) -> Forms:
        """The forms with the moment codes[c] replaced by form c of `moments`."""
        return Forms(self.matrix @ moments.matrix, moments.codes)

    def pruned(self, noise: float) -> Forms:
        """Without coefficients of at most `noise`, and without the moments that then occur nowhere."""
        return Forms(pruned(self.matrix, noise), self.codes).compact()

    def trimmed(self) -> Forms:
        """Without the moments whose coefficients have cancelled, for forms that share one scale."""
        return self.pruned(ROUNDING * largest(self.matrix))

    def compact(self) -> Forms:
        """Without the moments that no form has."""
        return self.restricted(np.bincount(self.matrix.indices, minlength=len(self.codes)) > 0)


def check_rank(name: str, present: set[int], highest_rank: int, template: Sequence[Term]) -> None:
    """Refuse a Gram matrix if ranks beyond its `highest_rank` are `present`, and show the term that they come from."""
    for term in sorted(template, key=lambda term: -term.rank):
        if term.rank > highest_rank and term.rank in present:
            advice = (
                "add the Gram matrix of the conjugate rows to cancel it, or pass three_body=True to Positive "
                "(any_degree=True for local rows)"
                if term.rank == HIGHEST_RANK
                else "pass any_degree=True to Positive, which makes a variable of every moment that the rows need"
            )
            shown = printing.operator([term], printing.TEXT, averaged=True)
            raise InputError(f"the {term.rank}-body moment {shown} survives in the condition {name}: {advice}")
