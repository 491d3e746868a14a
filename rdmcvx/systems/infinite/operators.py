"""Operators in the language as the terms of an infinite lattice, and back."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import (
    Operator,
    annihilate,
    as_operator,
    create,
    free_symbols,
    indices,
    printing,
    sparse_tensor,
    sum_over,
    terms_of,
    words,
)
from rdmcvx.algebra.listing import list_operators
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.errors import InputError
from rdmcvx.systems.infinite.ranges import has_fixed_orbitals, is_lattice_sum, range_limit
from rdmcvx.systems.infinite.supercell import Supercell
from rdmcvx.systems.infinite.terms import LocalTerm, adjoint, collected, scaled
from rdmcvx.systems.infinite.torus import Torus, TorusPlacement

# Terms that differ from their adjoints by less than this share of the largest are Hermitian but for rounding errors.
_HERMITIAN_NOISE = 1e-10


class SplitOperator(NamedTuple):
    """An operator is the sum of all translates of the terms in `repeated`, plus the terms in `single`."""

    repeated: list[LocalTerm]
    single: list[LocalTerm]


class Probe:
    """A torus on which nothing that holds together in some operators can meet itself, or reach half way round.

    So whatever lies further apart on it than `limit` has an infinite range.

    Args:
        operators: Those that will be evaluated.
        supercell: The lattice.
        what: What messages call the operators.
    """

    def __init__(self, operators: Iterable[Operator], supercell: Supercell, what: str) -> None:
        self.limit = range_limit(operators, supercell)
        self.torus = Torus.with_sides(supercell, 2 * self.limit + 2, what)
        self.place = TorusPlacement(self.torus)
        self._what = what

    def listed(self, operator: Operator) -> Polynomials:
        """An operator for each value of its free indices. Raises `InputError` unless each term has a finite range."""
        polynomials = list_operators([self.place(operator)], self.torus.space)
        if abs(self.torus.separations(polynomials.monomials)).max(initial=0) > self.limit:
            raise InputError(
                f"{self._what} has terms of infinite range, which have no meaning on an infinite lattice: keep the "
                "ladders of each term together, by shifts, near or neighbours"
            )
        return polynomials


def split(operator: Operator | complex, supercell: Supercell, what: str) -> SplitOperator:
    """The normal-ordered terms of an operator that conserves the particle number and has no free indices."""
    operator = as_operator(operator)
    free = free_symbols(operator)
    if free:
        raise InputError(f"{what} has the free indices {printing.slots(free, printing.TEXT)}: use sum_over")
    probe = Probe([operator], supercell, what)
    sums = probe.listed(Operator(term for term in terms_of(operator) if is_lattice_sum(term)))
    rest = probe.listed(Operator(term for term in terms_of(operator) if not is_lattice_sum(term)))
    if words.particle_changes(sums.monomials).any() or words.particle_changes(rest.monomials).any():
        raise InputError(f"{what} does not conserve the number of particles")
    torus = probe.torus
    return SplitOperator(torus.local_terms(torus.one_of_each_translate(sums)), torus.local_terms(rest))


def observable_terms(operator: Operator | complex, supercell: Supercell) -> tuple[LocalTerm, ...]:
    """Terms whose moments add up to an expectation value. A sum over the whole lattice counts for each site."""
    repeated, single = split(operator, supercell, "the operator")
    return collected([*scaled(repeated, 1 / supercell.sites), *single])


def hamiltonian_terms(operator: Operator | complex, supercell: Supercell) -> tuple[tuple[LocalTerm, ...], float]:
    """The Hermitian terms of one supercell, and a limit on what making them Hermitian did to the energy of a site."""
    if any(map(has_fixed_orbitals, terms_of(operator))):
        raise InputError(
            "the Hamiltonian of an infinite lattice must be the same in every cell, and cannot name orbitals by their "
            "numbers: write sum_over(i, ...) with shifts or neighbours, and a Tensor to tell a cell's orbitals apart"
        )
    repeated, constants = split(operator, supercell, "the Hamiltonian")
    terms = collected([*repeated, *scaled(constants, supercell.sites)])
    rank = max((len(term.ladders) // 2 for term in terms), default=0)
    if rank > 2:
        raise InputError(f"the Hamiltonian has {rank}-body terms: only one- and two-body terms are supported")
    adjoints = [adjoint(term) for term in terms]
    differences = [abs(term.coefficient) for term in collected([*terms, *scaled(adjoints, -1)])]
    scale = max((abs(term.coefficient) for term in terms if term.ladders), default=0.0)
    if max(differences, default=0.0) > _HERMITIAN_NOISE * scale:
        raise InputError(f"the Hamiltonian is not Hermitian: a term is off by {max(differences):.3g}")
    return collected(scaled([*terms, *adjoints], 0.5)), sum(differences) / 2 / supercell.sites


def lattice_sum(terms: Sequence[LocalTerm], supercell: Supercell) -> Operator:
    """The sum of all translates of some terms, in the language. A constant is that of a site, as in a Hamiltonian."""
    by_cells = defaultdict(list)
    for term in terms:
        by_cells[tuple((ladder.creates, ladder.cell) for ladder in term.ladders)].append(term)
    total = Operator()
    for pattern, members in by_cells.items():
        values = np.array([term.coefficient for term in members])
        if not pattern:
            total += values.sum() / supercell.sites
            continue
        symbols = indices(" ".join(f"p{place}" for place in range(len(pattern))))
        modes = np.array([[each.orbital * supercell.spins + each.spin for each in term.ladders] for term in members])
        shape = (supercell.orbitals * supercell.spins,) * len(pattern)
        factors = [sparse_tensor("h" if len(pattern) == 2 else "v", shape, list(modes.T), values)[symbols]]
        for symbol, (creates, cell) in zip(symbols, pattern, strict=True):
            shift = np.zeros(len(supercell.shape), dtype=int)
            shift[supercell.is_infinite] = cell
            factors.append((create if creates else annihilate)(symbol + shift.tolist() if any(cell) else symbol))
        total += sum_over(symbols, math.prod(factors, start=as_operator(1)))
    return total
