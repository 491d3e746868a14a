"""A state that is known by some of its moments, each named by its ladders. No program stands behind it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Operator, Space, words
from rdmcvx.algebra.terms import Shape
from rdmcvx.algebra.tuples import number_monomials
from rdmcvx.compiler import DensityMatrices
from rdmcvx.errors import InputError
from rdmcvx.linalg import identity, real_if_close
from rdmcvx.systems import Lattice, SystemData
from rdmcvx.systems.infinite.terms import Ladder, LocalTerm, in_standard_form, in_words
from rdmcvx.systems.infinite.torus import Torus
from rdmcvx.systems.periodic import local_terms, periodic_form

# The expectation values of normal-ordered products in standard form, with None for those that are not known. It is
# never asked for the constant, or for a product that changes the number of particles.
Moments: TypeAlias = Callable[[Sequence[tuple[Ladder, ...]]], list[complex | None]]
# A supercell and an orbital in it.
_Place: TypeAlias = tuple[tuple[int, ...], int]

# Moments on three or four orbitals are sought among those that lie this many steps apart, or fewer if there would be
# more such sets of orbitals than the second number.
_CLUSTER_DIAMETER = 2
_MOST_CLUSTERS = 3000
# Moments on two orbitals are sought outwards while any is known, in a box of at most this many supercells.
_MOST_CELLS = 1000


@dataclass(frozen=True, eq=False)
class LocalMoments:
    """What an infinite lattice has in the place of density matrices: `Moments` that look their `values` up."""

    values: dict[tuple[Ladder, ...], complex]

    def __call__(self, products: Sequence[tuple[Ladder, ...]]) -> list[complex | None]:
        return [self.values.get(ladders) for ladders in products]

    @classmethod
    def of_terms(cls, terms: Iterable[LocalTerm]) -> LocalMoments:
        """From products in any order and place, each with its moment as its coefficient."""
        return cls({ladders: value for value, ladders in map(in_standard_form, terms)})

    @classmethod
    def near_origin(cls, system: SystemData, moments: Moments) -> LocalMoments:
        """The known moments of one and two bodies: of the Hamiltonian, of two orbitals, and of close neighbours."""

        def on(sets_of_places: Iterable[Sequence[_Place]]) -> dict[tuple[Ladder, ...], complex | None]:
            products = [ladders for places in sets_of_places for ladders in _products_on(places, system.space.spins)]
            return dict(zip(products, moments(products), strict=True))

        in_hamiltonian = [term.ladders for term in periodic_form(system).terms if term.ladders]
        values = dict(zip(in_hamiltonian, moments(in_hamiltonian), strict=True))
        for shell in _shells_of_pairs(system):
            found = on(shell)
            values |= found
            if not any(found.values()):  # Symmetry may make zeros known at any distance.
                break
        values |= on(_clusters(system))
        return cls({ladders: value for ladders, value in values.items() if value is not None})

    def density_matrices(self, space: Space) -> DensityMatrices:
        """Those of a finite system, as far as the moments go."""
        matrices = {}
        known = {}
        for rank in (1, 2):
            products = [ladders for ladders in self.values if len(ladders) == 2 * rank]
            modes = np.array(
                [[each.orbital * space.spins + each.spin for each in ladders] for ladders in products], int
            )
            monomials = words.ladders(modes.reshape(-1, 2 * rank), np.arange(2 * rank) < rank)
            places = number_monomials(monomials, Shape(rank, rank))
            shape = (math.comb(space.modes, rank),) * 2
            values = np.real_if_close(np.array([self.values[ladders] for ladders in products]))
            matrices[rank] = sp.csr_array((values, places), shape=shape)
            if len(products) < math.prod(shape):
                known[rank] = sp.csr_array((np.ones(len(products)), places), shape=shape)
        is_complex = any(map(np.iscomplexobj, matrices.values()))
        return DensityMatrices(space, identity(space.modes), matrices, known, is_complex)


def average(system: SystemData, operator: Operator, moments: Moments) -> float | complex:
    """<operator>: a float, unless it has an imaginary part. Raises `InputError` if one of its moments is unknown."""
    terms = local_terms(system, operator)
    products = [term for term in terms if term.ladders]
    total: complex = sum(term.coefficient for term in terms if not term.ladders)
    for (coefficient, ladders), value in zip(products, moments([term.ladders for term in products]), strict=True):
        if value is None:
            raise unknown_moment(ladders, system.space.spins)
        total += coefficient * value
    return real_if_close(total, sum(abs(term.coefficient) for term in terms))


def unknown_moment(ladders: Sequence[Ladder], spins: int) -> InputError:
    return InputError(
        f"the operator has the term <{in_words(ladders, spins)}>, which is not among the moments that are known: add "
        "a condition whose rows cover those orbitals. A saved result has only moments of one and two bodies"
    )


def _shells_of_pairs(system: SystemData) -> Iterator[list[tuple[_Place, ...]]]:
    """The sets of one or two orbitals, one of each set of translates, by the distance between their supercells."""
    dimension = system.infinite.supercell.dimension if system.infinite else 0
    origin = (0,) * dimension
    orbitals = range(system.space.orbitals)
    at_origin = [(origin, orbital) for orbital in orbitals]
    yield [*itertools.combinations(at_origin, 1), *itertools.combinations(at_origin, 2)]
    for radius in range(1, int(_MOST_CELLS ** (1 / dimension)) // 2 if dimension else 0):
        box = itertools.product(range(-radius, radius + 1), repeat=dimension)
        cells = [cell for cell in box if cell > origin and max(map(abs, cell)) == radius]
        yield list(itertools.product(at_origin, itertools.product(cells, orbitals)))


def _clusters(system: SystemData) -> list[tuple[_Place, ...]]:
    """The sets of three or four orbitals that all lie near each other, one of each set of translates."""
    places, distances = _neighbourhood(system)
    by_place = sorted(range(len(places)), key=places.__getitem__)
    for diameter in range(_CLUSTER_DIAMETER, -1, -1):
        are_close = distances[np.ix_(by_place, by_place)] <= diameter
        sets: list[tuple[int, ...]] = [(n,) for n, number in enumerate(by_place) if not any(places[number][0])]
        for members in sets:  # The list grows as it is read.
            later = np.flatnonzero(are_close[list(members)].all(axis=0)).tolist()
            sets += [(*members, n) for n in later if n > members[-1] and len(members) < 4]
            if len(sets) > _MOST_CLUSTERS:
                break
        else:
            return [tuple(places[by_place[n]] for n in members) for members in sets if len(members) > 2]
    return []


def _neighbourhood(system: SystemData) -> tuple[list[_Place], np.ndarray]:
    """The orbitals around the origin, and the steps between them."""
    if system.infinite is None:
        assert isinstance(system.origin, Lattice)
        return [((), orbital) for orbital in range(system.space.orbitals)], system.origin.distances
    supercell = system.infinite.supercell
    torus = Torus(supercell, (3 * _CLUSTER_DIAMETER * supercell.longest_step + 1,) * supercell.dimension)
    if torus.cell_count > _MOST_CELLS:
        return [], np.zeros((0, 0))
    cells = map(tuple, torus.shortest(torus.cells).tolist())
    return list(zip(cells, torus.orbital_in_supercell.tolist(), strict=True)), torus.distances


def _products_on(places: Sequence[_Place], spins: int) -> Iterator[tuple[Ladder, ...]]:
    """The products of one and two bodies that use all of some rising places, in standard form."""
    for product in _products_on_numbers(len(places), spins):
        yield tuple(Ladder(creates, *places[number], spin) for creates, number, spin in product)


@cache
def _products_on_numbers(count: int, spins: int) -> list[list[tuple[bool, int, int]]]:
    modes = list(itertools.product(range(count), range(spins)))
    products = []
    for rank in (1, 2):
        for created, annihilated in itertools.product(itertools.combinations(modes, rank), repeat=2):
            if len({number for number, _ in created + annihilated}) == count:
                products.append([*((True, *mode) for mode in created), *((False, *mode) for mode in annihilated[::-1])])
    return products
