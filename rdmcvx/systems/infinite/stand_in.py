"""A finite system that stands in for an infinite one, so that the compiler needs no notion of infinity.

It only lends its numbering to the moments of the infinite lattice. `conditions/infinite.py` chooses a torus on which
that is faithful.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from rdmcvx.algebra import Operator, as_symbolic, expand
from rdmcvx.algebra.expansion import tensor_term
from rdmcvx.symmetry import Symmetry, SymmetryData, from_data, on_modes
from rdmcvx.symmetry.finite import LARGEST_ORDER
from rdmcvx.symmetry.operations import REVERSAL
from rdmcvx.systems.data import Hamiltonian, SystemData
from rdmcvx.systems.infinite.lattice import InfiniteLattice
from rdmcvx.systems.infinite.supercell import SpaceGroup, generated
from rdmcvx.systems.infinite.terms import LocalTerm, scaled
from rdmcvx.systems.infinite.torus import Torus
from rdmcvx.systems.neglect import NeglectedTerms
from rdmcvx.systems.unit_cells import Operation


def stand_in(lattice: InfiniteLattice, torus: Torus, name: str) -> SystemData:
    """The torus with the energy of one site as its Hamiltonian.

    Its `electrons` are as many as its modes. Nothing imposes that number: it only says that no moment vanishes for lack
    of particles. Its first generators are the translations along the infinite axes.
    """
    expansion = expand(
        mean_of_translates(scaled(lattice.energy_terms, 1 / lattice.supercell.sites), torus), torus.space
    )
    return SystemData(
        Hamiltonian(as_symbolic(expansion), expansion),
        electrons=torus.space.modes,
        name=name,
        symmetries=_symmetries(lattice, torus),
        origin=torus,
        neglected=NeglectedTerms(constant=lattice.neglected),
    )


def mean_of_translates(terms: Iterable[LocalTerm], torus: Torus) -> Operator:
    """An operator that the translations keep, and whose expectation value is that of some terms."""
    origins = torus.cells[:: torus.supercell.orbitals]
    by_pattern = defaultdict(list)
    for term in terms:
        by_pattern[tuple(ladder.creates for ladder in term.ladders)].append(term)
    gathered = []
    for pattern, members in by_pattern.items():
        modes = np.vstack([torus.modes(term.ladders, origins) for term in members])
        values = np.repeat([term.coefficient / len(origins) for term in members], len(origins))
        gathered.append(tensor_term(pattern, modes, values, torus.space))
    return Operator(gathered)


def group_on(torus: Torus, lattice: InfiniteLattice) -> SpaceGroup:
    """The whole group is listed, so its finite part gets what room the translations leave."""
    rings = [each for each in lattice.supercell.translations if lattice.is_kept_by(each)]
    inversions_first = sorted(lattice.operations, key=lambda operation: operation.matrix.trace())
    return generated([*rings, *inversions_first], lattice.supercell, LARGEST_ORDER // torus.cell_count)


def _symmetries(lattice: InfiniteLattice, torus: Torus) -> tuple[Symmetry, ...]:
    supercell = lattice.supercell
    identity = lattice.operations[0]
    steps = [identity._replace(shifts=identity.shifts + step) for step in np.eye(supercell.dimension, dtype=int)]
    generators = group_on(torus, lattice).generators
    # `group_on` puts these first.
    rings = [generator for generator in generators if any(generator is ring for ring in supercell.translations)]

    def named(name: str, operations: list[Operation]) -> Symmetry:
        return from_data(SymmetryData(name, "finite", tuple(map(torus.permutation, operations))))

    symmetries = [named("translation", steps + rings), named("point-group", generators[len(rings) :])]
    if lattice.reversal:
        reversal = on_modes(torus.permutation(lattice.reversal), supercell.spins)
        symmetries.append(from_data(SymmetryData(REVERSAL, "antiunitary", (reversal,))))
    return tuple(symmetries)
