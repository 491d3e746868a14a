"""Any system as plain data on the lattice (orbitals of a supercell) x Z^d, for code that does not use the compiler.

The finite axes of a lattice are folded into the supercell, and d counts the infinite ones. A finite system has d = 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Expansion, Operator, expand, words
from rdmcvx.algebra.listing import list_expansion
from rdmcvx.linalg import is_signed_permutation
from rdmcvx.symmetry import symmetry_data
from rdmcvx.systems.data import SystemData
from rdmcvx.systems.infinite.operators import observable_terms
from rdmcvx.systems.infinite.terms import Ladder, LocalTerm, adjoint, collected, is_kept_by, scaled
from rdmcvx.systems.system import placed, system_from
from rdmcvx.systems.unit_cells import Operation

__all__ = ["Ladder", "LocalTerm", "PeriodicHamiltonian", "SpaceOperation", "local_terms", "periodic_form"]


class SpaceOperation(NamedTuple):
    """The permutation (cell x, orbital a) -> (rotation @ x + shift[a], orbital[a]), which leaves the spin alone.

    Attributes:
        rotation: Whole numbers of the shape (d, d).
        orbital: Of the shape (orbitals,).
        shift: Whole numbers of the shape (orbitals, d).
    """

    rotation: np.ndarray
    orbital: np.ndarray
    shift: np.ndarray


@dataclass(frozen=True, eq=False)
class PeriodicHamiltonian:
    r"""$H$ is the sum of some terms over all translations of $Z^d$.

    Attributes:
        dimension: $d$.
        orbitals: The spatial orbitals of the supercell.
        sites: What the energy of a supercell is divided by: its sites, or 1 for a finite system.
        spinless: Whether an orbital holds one fermion instead of two.
        terms: They include any $-\mu N$, and their sum is exactly Hermitian. Each is normal-ordered and in the form of
            `infinite.terms.in_standard_form`, and no two are translates. A real coefficient is a float.
        electrons: The mean number in a supercell, which in a finite system is the exact one. None at a fixed chemical
            potential.
        operations: Permutations that keep every coefficient exactly, without the identity and modulo $Z^d$. They are
            all elements of their group if $d > 0$, and generators otherwise.
        neglected: What a lower bound on the energy, after the division by `sites`, must be lowered by.
    """

    dimension: int
    orbitals: int
    sites: int
    spinless: bool
    terms: tuple[LocalTerm, ...]
    electrons: float | None
    operations: tuple[SpaceOperation, ...]
    neglected: float


def periodic_form(system: SystemData) -> PeriodicHamiltonian:
    """The Hamiltonian of any system, with its filling and its space group."""
    orbitals, spins = system.space
    lattice = system.infinite
    if lattice is None:
        given = _finite_terms(system.expansion)
        terms = collected(scaled([*given, *map(adjoint, given)], 0.5))
        operations = _exact_permutations(terms, _finite_operations(system))
        return PeriodicHamiltonian(0, orbitals, 1, spins == 1, terms, system.electrons, operations, system.energy_error)
    sites = lattice.supercell.sites
    return PeriodicHamiltonian(
        dimension=lattice.supercell.dimension,
        orbitals=orbitals,
        sites=sites,
        spinless=spins == 1,
        terms=lattice.energy_terms,
        electrons=None if lattice.density is None else lattice.density * sites,
        operations=_exact_permutations(lattice.energy_terms, lattice.operations[1:]),
        neglected=lattice.neglected,
    )


def local_terms(system: SystemData, operator: Operator) -> tuple[LocalTerm, ...]:
    """An observable as terms in the same form. Its expectation value is the sum of theirs, with no further division.

    On an infinite lattice, that is the value for each site of a sum over the whole lattice.

    Raises:
        InputError: If the operator has free indices or an infinite range, or changes the number of particles.
    """
    if system.infinite:
        return observable_terms(operator, system.infinite.supercell)
    return collected(_finite_terms(expand(placed(operator, system_from(system)), system.space)))


def _finite_terms(operator: Expansion) -> list[LocalTerm]:
    listed = list_expansion(operator)
    spins = operator.space.spins
    columns = (listed.values, words.creates(listed.monomials), words.modes_of(listed.monomials))
    terms = []
    for value, creating, modes in zip(*(column.tolist() for column in columns), strict=True):
        of_term = zip(creating, modes, strict=True)
        ladders = [Ladder(creates, (), *divmod(mode, spins)) for creates, mode in of_term if mode != words.NO_MODE]
        terms.append(LocalTerm(value, tuple(ladders)))
    return terms


def _finite_operations(system: SystemData) -> list[Operation]:
    declared = [data for data in map(symmetry_data, system.symmetries) if data.kind == "finite"]
    by_column = [sp.csc_array(matrix) for data in declared for matrix in data.matrices if is_signed_permutation(matrix)]
    no_shifts = np.zeros((system.space.orbitals, 0), dtype=int)
    return [
        Operation(np.eye(0, dtype=int), each.indices.astype(int), no_shifts, np.sign(each.data)) for each in by_column
    ]


def _exact_permutations(terms: tuple[LocalTerm, ...], operations: list[Operation]) -> tuple[SpaceOperation, ...]:
    unsigned = [operation for operation in operations if (operation.signs == operation.signs[0]).all()]
    return tuple(SpaceOperation(*operation[:3]) for operation in unsigned if is_kept_by(terms, operation))
