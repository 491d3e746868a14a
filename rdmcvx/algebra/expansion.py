"""An operator without free indices as sparse matrices of numbers."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import printing
from rdmcvx.algebra.evaluation import evaluate
from rdmcvx.algebra.indices import Slot, Space
from rdmcvx.algebra.operators import Operator, as_operator, free_symbols, terms_of
from rdmcvx.algebra.terms import Entries, Factor, Ladder, Term, normal_order
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.errors import InputError

# Two rounding errors, relative to the sum of the sizes of the terms that make up a coefficient.
_CANCELLED = 4e-16


@dataclass(frozen=True, eq=False)
class Expansion:
    """The sum over ranks k of parts[k][A, B] a+_p a+_q ... a_s a_r.

    A = (p < q < ...) and B = (r < s < ...) are rows of `mode_tuples(space.modes, k)`. Rank 0 is the constant.
    """

    space: Space
    parts: dict[int, sp.csr_array]

    @property
    def rank(self) -> int:
        return max(self.parts, default=0)

    @property
    def constant(self) -> float:
        return float(self.part(0).sum())

    @property
    def scale(self) -> float:
        """The largest coefficient apart from the constant."""
        return max((abs(part).max() for rank, part in self.parts.items() if rank), default=0.0)

    def part(self, rank: int) -> sp.csr_array:
        size = math.comb(self.space.modes, rank)
        return self.parts[rank] if rank in self.parts else sp.csr_array((size, size))


def expand(operator: Operator | float, space: Space, what: str = "the operator") -> Expansion:
    """The coefficients of a number-conserving operator. `what` names it in messages."""
    operator = as_operator(operator)
    if free := free_symbols(operator):
        raise InputError(f"{what} has the free indices {printing.slots(free, printing.TEXT)}: use sum_over")
    pieces = defaultdict(list)
    for term in normal_order(gather_numbered_terms(terms_of(operator), space)):
        pieces[term.shape].append(evaluate(term, space)[1:])
    parts = {}
    for shape, monomials in pieces.items():
        creators, annihilators, values = (np.concatenate(column) for column in zip(*monomials, strict=True))
        sizes = tuple(math.comb(space.modes, rank) for rank in shape)
        if not len(values):
            continue
        part = sp.csr_array((values, (creators, annihilators)), shape=sizes)
        part = _without_cancelled(part, sp.csr_array((abs(values), (creators, annihilators)), shape=sizes))
        if part.nnz and shape[0] != shape[1]:
            raise InputError(f"{what} does not conserve the number of particles")
        if part.nnz:
            parts[shape[0]] = part
    return Expansion(space, parts)


def _without_cancelled(sums: sp.csr_array, magnitudes: sp.csr_array) -> sp.csr_array:
    """Drop the sums that are rounding errors of their own terms. A coefficient that is merely small stays."""
    return sp.csr_array(sums.multiply(abs(sums) > _CANCELLED * magnitudes))


def as_symbolic(expansion: Expansion) -> Operator:
    """The inverse of `expand`."""
    terms = []
    for rank, part in expansion.parts.items():
        entries, tuples = part.tocoo(), mode_tuples(expansion.space.modes, rank)
        modes = np.hstack([tuples[entries.row], tuples[entries.col][:, ::-1]])
        terms.append(_listed_term((True,) * rank + (False,) * rank, modes, entries.data, expansion.space))
    return Operator(terms)


def gather_numbered_terms(terms: Iterable[Term], space: Space) -> list[Term]:
    """Terms with numbers for all indices, often thousands, as one tensor term for each order of ladders."""
    others, numbered = [], defaultdict(list)
    for term in terms:
        if term.deltas or term.factors or term.summed or not all(_is_mode_of(x, space) for x in term.ladders):
            others.append(term)
            continue
        modes = [o.number if o.of_mode else o.number * space.spins + s.number for _, o, s in term.ladders]
        numbered[tuple(ladder.creates for ladder in term.ladders)].append((modes, term.coefficient))
    for pattern, listed in numbered.items():
        modes_array, values = (np.array(column) for column in zip(*listed, strict=True))
        others.append(_listed_term(pattern, modes_array, values, space))
    return others


def _is_mode_of(ladder: Ladder, space: Space) -> bool:
    _, orbital, spin = ladder
    if orbital.of_mode or spin.of_mode:
        return 0 <= orbital.number < space.modes and spin == orbital._replace(is_spin=True)
    return 0 <= orbital.number < space.orbitals and 0 <= spin.number < space.spins


def _listed_term(pattern: tuple[bool, ...], modes: np.ndarray, values: np.ndarray, space: Space) -> Term:
    if not pattern:
        return Term(float(values.sum()))
    axes = tuple((Slot(f"m{at}", False, True), Slot(f"m{at}", True, True)) for at in range(len(pattern)))
    entries = Entries("c", (space.modes,) * len(pattern), tuple(modes.T.astype(np.int32)), values)
    ladders = tuple(Ladder(creates, *axis) for creates, axis in zip(pattern, axes, strict=True))
    return Term(1.0, ladders, (), (Factor(entries, axes),), tuple(slot for axis in axes for slot in axis))
