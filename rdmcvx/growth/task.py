"""What is to be minimised, and what is known of the state, written in letters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from rdmcvx.growth.means import Means
from rdmcvx.growth.operators import Spelled, size_of, strength
from rdmcvx.growth.space import OperatorSpace, Terms, space_for
from rdmcvx.systems.infinite.terms import scaled
from rdmcvx.systems.periodic import Ladder, LocalTerm, PeriodicHamiltonian


class Equality(NamedTuple):
    """An operator whose expectation value is known."""

    terms: Terms
    value: float


class Observable(NamedTuple):
    """An operator to minimise among the states with at most some energy. Both are for a cell."""

    terms: Terms
    highest_energy: float


@dataclass(frozen=True, eq=False)
class Task:
    """A minimum over the states of a lattice. All operators are sums over the cells, and all values are for one cell.

    Attributes:
        space: The letters and symmetries.
        terms: H.
        hamiltonian: H in letters. Its commutators suggest rows.
        objective: The operator to minimise, in letters.
        equalities: Those of the state. The first is <1> = 1.
        inequalities: Operators whose expectation values are not negative.
        means: Those of the objective, the equalities and the inequalities, in this order.
        unit: The size of the objective, in which the solver measures it.
        sites: What values for a cell are divided by, wherever they are reported.
        neglected: What a bound must then be lowered by.
    """

    space: OperatorSpace
    terms: Terms
    hamiltonian: Spelled
    objective: Spelled
    equalities: list[Equality]
    inequalities: list[Terms]
    means: Means
    unit: float
    sites: int
    neglected: float


def task_for(lattice: PeriodicHamiltonian, use_symmetry: bool = True, observable: Observable | None = None) -> Task:
    """The task of minimising a lattice's energy, or an observable."""
    minimised = observable.terms if observable else lattice.terms
    space = space_for(lattice, [lattice.terms, minimised] if observable else [lattice.terms], use_symmetry)
    hamiltonian = space.spell(lattice.terms)
    objective = space.spell(minimised)
    equalities = _equalities(lattice)
    unit = _unit(hamiltonian, lattice)
    inequalities: list[Terms] = []
    if observable:
        # A limit that no state reaches would only spoil the scaling.
        highest = min(observable.highest_energy + space.asymmetry, 2 * size_of(hamiltonian, space.alphabet))
        inequalities.append([LocalTerm(highest / unit, ()), *scaled(lattice.terms, -1 / unit)])
        unit = size_of({word: values for word, values in objective.items() if word}, space.alphabet) or 1.0
    means = Means([minimised, *(equality.terms for equality in equalities), *inequalities], space)
    neglected = lattice.neglected + space.asymmetry / lattice.sites
    return Task(
        space, lattice.terms, hamiltonian, objective, equalities, inequalities, means, unit, lattice.sites, neglected
    )


def _equalities(lattice: PeriodicHamiltonian) -> list[Equality]:
    """On a finite lattice the number of electrons is sharp. On an infinite one only its mean is known."""
    equalities = [Equality([LocalTerm(1.0, ())], 1.0)]
    if lattice.electrons is None:
        return equalities
    origin = (0,) * lattice.dimension
    modes = np.ndindex(lattice.orbitals, 1 if lattice.spinless else 2)
    numbers = [(Ladder(True, origin, *mode), Ladder(False, origin, *mode)) for mode in modes]
    equalities.append(Equality([LocalTerm(1.0, number) for number in numbers], lattice.electrons))
    if lattice.dimension == 0:
        squares = [LocalTerm(1.0, first + second) for first, second in product(numbers, repeat=2)]
        equalities.append(Equality(squares, lattice.electrons**2))
    return equalities


def _unit(hamiltonian: Spelled, lattice: PeriodicHamiltonian) -> float:
    """For the Hubbard model this is t times the number of orbitals."""
    return math.sqrt(2) * strength(hamiltonian) * lattice.orbitals or 1.0
