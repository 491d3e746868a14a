"""An operator without free indices as sparse matrices of numbers."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import printing
from rdmcvx.algebra.evaluation import Monomials, evaluate
from rdmcvx.algebra.indices import Space, mode_symbol
from rdmcvx.algebra.operators import Operator, as_operator, coefficient, free_symbols, terms_of
from rdmcvx.algebra.terms import Entries, Factor, Ladder, Shape, Term, normal_order
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.errors import InputError
from rdmcvx.linalg import real_if_possible

# Two rounding errors, relative to the sum of the sizes of the terms that make up a coefficient.
_CANCELLED = 4e-16


@dataclass(frozen=True, eq=False)
class Expansion:
    r"""The operator $\sum_k \sum_{AB} \text{parts}[k]_{AB} \, a^\dagger_p a^\dagger_q \dots a_s a_r$.

    $A = (p < q < \dots)$ and $B = (r < s < \dots)$ are rows of `mode_tuples(space.modes, k)`, so part k has the shape
    (C(modes, k), C(modes, k)). Part 0 is the constant. A part that is zero may be absent.
    """

    space: Space
    parts: dict[int, sp.csr_array]

    @property
    def rank(self) -> int:
        """The most bodies that a term has."""
        return max(self.parts, default=0)

    @property
    def constant(self) -> float:
        """The real part of the constant."""
        return float(self.part(0).sum().real)

    @property
    def is_complex(self) -> bool:
        return any(map(np.iscomplexobj, self.parts.values()))

    @property
    def real(self) -> Expansion:
        """The operator with the real part of each coefficient. Of a Hermitian one, a real state sees nothing else."""
        return Expansion(self.space, {rank: part.real for rank, part in self.parts.items()})

    def conjugate(self) -> Expansion:
        """The operator with each coefficient conjugated."""
        return Expansion(self.space, {rank: part.conj(copy=False) for rank, part in self.parts.items()})

    @property
    def scale(self) -> float:
        """The largest coefficient apart from the constant."""
        return max((abs(part).max() for rank, part in self.parts.items() if rank), default=0.0)

    def part(self, rank: int) -> sp.csr_array:
        """The coefficients of one rank, also where they are absent."""
        size = math.comb(self.space.modes, rank)
        return self.parts[rank] if rank in self.parts else sp.csr_array((size, size))


def expand(operator: Operator | complex, space: Space, what: str = "the operator") -> Expansion:
    """The coefficients of an operator that conserves the particle number. `what` names it in messages."""
    operator = as_operator(operator)
    free = free_symbols(operator)
    if free:
        raise InputError(f"{what} has the free indices {printing.slots(free, printing.TEXT)}: use sum_over")
    by_shape = defaultdict(list)
    for term in normal_order(gather_numbered_terms(terms_of(operator), space)):
        by_shape[term.shape].append(evaluate(term, space))
    parts = {}
    for shape, listed in by_shape.items():
        part = _coefficient_matrix(listed, shape, space)
        if part is None:
            continue
        if shape.creators != shape.annihilators:
            raise InputError(f"{what} does not conserve the number of particles")
        parts[shape.creators] = part
    return Expansion(space, parts)


def _coefficient_matrix(listed: Sequence[Monomials], shape: Shape, space: Space) -> sp.csr_array | None:
    """The sum of some monomials, or None if it is zero.

    A sum that is a rounding error of its own terms is dropped. A coefficient that is merely small stays.
    """
    values = np.concatenate([monomials.values for monomials in listed])
    if not len(values):
        return None
    creators = np.concatenate([monomials.creators for monomials in listed])
    annihilators = np.concatenate([monomials.annihilators for monomials in listed])
    sizes = (math.comb(space.modes, shape.creators), math.comb(space.modes, shape.annihilators))
    sums = sp.csr_array((values, (creators, annihilators)), shape=sizes)
    magnitudes = sp.csr_array((abs(values), (creators, annihilators)), shape=sizes)

    def significant(part: sp.csr_array) -> sp.csr_array:
        return sp.csr_array(part.multiply(abs(part) > _CANCELLED * magnitudes))

    matrix = significant(sums.real)
    if np.iscomplexobj(sums):
        matrix = real_if_possible(matrix + 1j * significant(sums.imag))
    return matrix if matrix.nnz else None


def as_symbolic(expansion: Expansion) -> Operator:
    """The inverse of `expand`."""
    return Operator(symbolic_term(Shape(rank, rank), part, expansion.space) for rank, part in expansion.parts.items())


def symbolic_term(shape: Shape, coefficients: sp.csr_array, space: Space) -> Term:
    """The sum of the monomials of one shape, with `coefficients` between their creators' and annihilators' tuples."""
    entries = coefficients.tocoo()
    created = mode_tuples(space.modes, shape.creators)[entries.row]
    annihilated = mode_tuples(space.modes, shape.annihilators)[entries.col]
    pattern = (True,) * shape.creators + (False,) * shape.annihilators
    return tensor_term(pattern, np.hstack([created, annihilated[:, ::-1]]), entries.data, space)


def gather_numbered_terms(terms: Iterable[Term], space: Space) -> list[Term]:
    """The same sum, with the terms whose indices are all numbers gathered into one for each order of ladders.

    A Hamiltonian that was written out in a loop has thousands of such terms, and each term costs Python time.
    """
    gathered = []
    by_pattern = defaultdict(list)
    for term in terms:
        modes = numbered_modes(term, space)
        if modes is None:
            gathered.append(term)
        else:
            by_pattern[tuple(ladder.creates for ladder in term.ladders)].append((modes, term.coefficient))
    for pattern, members in by_pattern.items():
        listed_modes, values = zip(*members, strict=True)
        gathered.append(tensor_term(pattern, np.array(listed_modes), np.array(values), space))
    return gathered


def numbered_modes(term: Term, space: Space) -> list[int] | None:
    """The modes of a plain product of ladders on modes that exist. None for any other term."""
    if term.deltas or term.factors or term.summed or not all(_is_mode_of(ladder, space) for ladder in term.ladders):
        return None
    return [_mode_number(ladder, space) for ladder in term.ladders]


def _is_mode_of(ladder: Ladder, space: Space) -> bool:
    orbital, spin = ladder.slots
    if orbital.of_mode or spin.of_mode:
        return 0 <= orbital.number < space.modes and spin == orbital.other_half()
    return 0 <= orbital.number < space.orbitals and 0 <= spin.number < space.spins


def _mode_number(ladder: Ladder, space: Space) -> int:
    orbital, spin = ladder.slots
    return orbital.number if orbital.of_mode else orbital.number * space.spins + spin.number


def tensor_term(pattern: tuple[bool, ...], modes: np.ndarray, values: np.ndarray, space: Space) -> Term:
    """The sum over n of values[n] times ladders on the modes[n, :], of which those marked in `pattern` create."""
    if not pattern:
        return Term(coefficient(values.sum()))
    axes = tuple(mode_symbol(f"m{place}") for place in range(len(pattern)))
    entries = Entries("c", (space.modes,) * len(pattern), tuple(modes.T.astype(np.int32)), values)
    ladders = tuple(Ladder(creates, *axis) for creates, axis in zip(pattern, axes, strict=True))
    summed = tuple(slot for axis in axes for slot in axis)
    return Term(1.0, ladders, factors=(Factor(entries, axes),), summed=summed)
