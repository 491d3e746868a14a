r"""Conditions on an infinite lattice, carried over to a torus that is too large to tell them from it.

Take $D$ as the most cells that the ladders of one moment of the model lie apart along an axis, in any image under the
space group. Take $R$ as what the Hamiltonian or an annihilator adds to that, where the compiler multiplies them with
the moments. On a torus of more than $2 D + R$ cells no product wraps round, and two monomials are images of each other
only if they are so on the infinite lattice. The program is then that of the infinite lattice, with numbered moments.

Both numbers are measured: each condition is written out on a `Probe`, whose own size follows from its symbols.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import (
    PARTICLE_NUMBER,
    AnnihilatorConstraint,
    BilinearConstraint,
    Condition,
    Constraint,
    GramConstraint,
    Operator,
    StabilityConstraint,
    StationarityConstraint,
    among,
    constraint_of,
    expect,
    free_symbols,
    terms_of,
    with_constraint,
    words,
)
from rdmcvx.algebra.expressions import Expression, Known, Product, Sum, has_row, known_operators, with_operators
from rdmcvx.algebra.indices import Index, Slot
from rdmcvx.algebra.listing import list_rows
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.conditions.kinds import NEEDS_LOCAL
from rdmcvx.errors import InputError, warn
from rdmcvx.joins import number_rows
from rdmcvx.symmetry.finite import LARGEST_ORDER
from rdmcvx.systems import System, data_of, system_from
from rdmcvx.systems.infinite.lattice import InfiniteLattice
from rdmcvx.systems.infinite.operators import Probe
from rdmcvx.systems.infinite.ranges import has_fixed_orbitals, is_lattice_sum
from rdmcvx.systems.infinite.stand_in import group_on, stand_in
from rdmcvx.systems.infinite.terms import extent
from rdmcvx.systems.infinite.torus import Torus, TorusPlacement
from rdmcvx.systems.unit_cells import Operation


class _Extent(NamedTuple):
    """What one condition asks of the torus, in cells.

    Attributes:
        of_moments: Its part in $D$.
        of_factors: Its part in $R$.
        of_symbols: How far apart the indices of one of its terms can lie, even those that are summed or cancel.
        regions: The places that each of its matrices or terms covers, as rows of an orbital and its supercell.
    """

    of_moments: int = 0
    of_factors: int = 0
    of_symbols: int = 0
    regions: tuple[np.ndarray, ...] = ()


def filling_conditions(lattice: InfiniteLattice) -> list[Condition]:
    """All that is imposed unasked. The mean density is one equality, and no annihilator: it gives no contractions."""
    return [] if lattice.density is None else [(expect(PARTICLE_NUMBER) == lattice.density).named("density")]


def stand_in_for(conditions: Sequence[Condition], system: System) -> System:
    """The finite system on which some conditions mean what they do on an infinite one.

    Raises:
        InputError: If a condition has no meaning there, or extends too far.
    """
    lattice = data_of(system).infinite
    assert lattice
    constraints = [constraint_of(condition) for condition in conditions]
    extents = [_extent(constraint, lattice) for constraint in constraints]
    of_moments = max(1, extent(lattice.terms), *(each.of_moments for each in extents))
    # The Hamiltonian and an annihilator each add their own extent, even if the two are equal.
    factors = {(type(constraint), each.of_factors) for constraint, each in zip(constraints, extents, strict=True)}
    of_factors = sum(cells for _, cells in factors)
    side = 1 + max([2 * of_moments + of_factors, *(2 * each.of_symbols for each in extents)])
    torus = Torus.with_sides(lattice.supercell, side, "the model")
    if torus.cell_count > LARGEST_ORDER:
        raise InputError(
            f"the model extends too far: its moments need a region of {torus.cell_count:,} cells, and "
            f"{LARGEST_ORDER:,} is the most. Use smaller windows"
        )
    _warn_of_lost_images(conditions, extents, group_on(torus, lattice).elements, lattice)
    return system_from(stand_in(lattice, torus, system.name))


def _warn_of_lost_images(
    conditions: Sequence[Condition], extents: Sequence[_Extent], kept: Sequence[Operation], lattice: InfiniteLattice
) -> None:
    """Orbits follow only the `kept` operations, which may leave out regions that the whole group would reach."""
    if len(kept) == len(lattice.operations):
        return

    def images(regions: Sequence[np.ndarray], operations: Sequence[Operation]) -> set[bytes]:
        return {_image(region, operation).tobytes() for region in regions for operation in operations}

    orbits = [
        (condition.name, own.regions)
        for condition, own in zip(conditions, extents, strict=True)
        if constraint_of(condition).whole_orbit
    ]
    covered = images([region for _, regions in orbits for region in regions], kept)
    for name, regions in orbits:
        if not images(regions, lattice.operations) <= covered:
            warn(
                f"the model extends so far that only {len(kept)} of the lattice's {len(lattice.operations)} point "
                f"operations are used, so the condition {name} lacks some of its turned copies. The bound holds, but "
                "may be lower: list the other orientations too"
            )


def on_stand_in(conditions: Sequence[Condition], finite: System) -> list[Condition]:
    """The conditions with the numbering and the Hamiltonian of what `stand_in_for` gave for them."""
    torus = data_of(finite).origin
    assert isinstance(torus, Torus)
    place = TorusPlacement(torus)
    return [with_constraint(each, _placed(constraint_of(each), place, finite.hamiltonian)) for each in conditions]


def _placed(constraint: Constraint, place: TorusPlacement, hamiltonian: Operator) -> Constraint:
    if isinstance(constraint, StationarityConstraint):
        return replace(constraint, hamiltonian=hamiltonian)
    if isinstance(constraint, StabilityConstraint):
        entry = with_operators(constraint.entry, lambda _: hamiltonian)
        return replace(constraint, entry=entry, families=tuple(map(place, constraint.families)))
    if isinstance(constraint, GramConstraint):
        constraint = replace(constraint, three_body=False, any_degree=True)
    return constraint.with_operators(place.for_each_site if constraint.values else place)


def _extent(constraint: Constraint, lattice: InfiniteLattice) -> _Extent:
    if isinstance(constraint, StationarityConstraint):
        return _Extent(of_factors=extent(lattice.terms))
    if isinstance(constraint, GramConstraint):
        return _of_rows(constraint.operators, constraint.template.fixed, constraint.name, lattice)
    if isinstance(constraint, BilinearConstraint):
        return _of_bilinear(constraint, lattice)
    if isinstance(constraint, AnnihilatorConstraint):
        return _of_annihilator(constraint, lattice)
    return _of_terms(constraint.operators, constraint.name, lattice)


def _of_terms(operators: Sequence[Operator], name: str, lattice: InfiniteLattice) -> _Extent:
    """For operators whose terms are never multiplied with each other."""
    probe = Probe(operators, lattice.supercell, f"the condition {name}")
    terms = Polynomials.joined([probe.listed(operator) for operator in operators])
    cells = probe.torus.separations(terms.monomials)
    regions = _regions(np.arange(len(terms)), cells, terms.monomials, lattice)
    return _Extent(_widest(regions, lattice), of_symbols=probe.limit, regions=regions)


def _of_rows(rows: Sequence[Operator], fixed: Sequence[Slot], name: str, lattice: InfiniteLattice) -> _Extent:
    """For the rows of a matrix. Unless they name orbitals, all instances are translates of those at the origin."""
    probe = Probe(rows, lattice.supercell, f"the condition {name}")
    orbitals = [slot for slot in fixed if not slot.is_spin]
    if orbitals and not any(has_fixed_orbitals(term) for row in rows for term in terms_of(row)):
        at_origin = among(Index((orbitals[0],)), range(lattice.supercell.orbitals))
        rows = [at_origin * row for row in rows]
    listing = list_rows([[probe.place(row)] for row in rows], probe.torus.space, fixed)
    (terms,) = listing.parts
    terms = terms.take(words.degrees(terms.monomials) > 0)
    cells = probe.torus.shortest(probe.torus.cells_of(terms.monomials))
    if abs(cells).max(initial=0) > probe.limit:
        raise InputError(
            f"the condition {name} has no meaning on an infinite lattice, since it extends over all sites: "
            f"{NEEDS_LOCAL}"
        )
    instances = number_rows(listing.fixed_values)[terms.owners]
    regions = _regions(instances, cells, terms.monomials, lattice)
    return _Extent(_widest(regions, lattice), of_symbols=probe.limit, regions=regions)


def _of_annihilator(constraint: AnnihilatorConstraint, lattice: InfiniteLattice) -> _Extent:
    terms = terms_of(constraint.operator)
    name = constraint.name
    if any(map(is_lattice_sum, terms)):
        raise InputError(
            f"the annihilator {name} has no meaning on an infinite lattice, since it is a sum over all sites: fix its "
            "mean for each site with expect(...) == value"
        )
    if any(map(has_fixed_orbitals, terms)):
        raise InputError(
            f"the annihilator {name} names orbitals by their numbers, but on an infinite lattice it holds in every "
            "cell: write it with a free index and shifts"
        )
    of_members = _of_rows([constraint.operator], free_symbols(constraint.operator), name, lattice)
    return of_members._replace(of_factors=of_members.of_moments)


def _of_bilinear(constraint: BilinearConstraint, lattice: InfiniteLattice) -> _Extent:
    of_rows = _of_rows(constraint.families, constraint.fixed, constraint.name, lattice)
    if isinstance(constraint, StabilityConstraint):
        return of_rows._replace(of_moments=of_rows.of_moments + extent(lattice.terms))
    known = {each: _of_terms([each], constraint.name, lattice) for each in known_operators(constraint.entry)}
    added = _added_by_commutators(constraint.entry, known, constraint.name)
    of_symbols = max(each.of_symbols for each in [of_rows, *known.values()])
    return of_rows._replace(of_moments=of_rows.of_moments + added, of_symbols=of_symbols)


def _added_by_commutators(
    entry: Expression, known: dict[Operator, _Extent], name: str, is_commuted: bool = False
) -> int:
    """A sum over the lattice leaves, in a commutator with a local operator, only the terms that touch that."""
    match entry:
        case Known(operator):
            terms = [term for term in terms_of(operator) if term.ladders or term.summed]
            if terms and not (is_commuted and all(map(is_lattice_sum, terms))):
                raise InputError(
                    f"the condition {name} has no meaning on an infinite lattice: beside its rows, a bilinear can have "
                    "only sums over the whole lattice there, each in a commutator with the rows"
                )
            return known[operator].of_moments
        case Product(left, right, sign):
            pairs = ((left, right), (right, left))
            return sum(_added_by_commutators(own, known, name, sign < 0 and has_row(other)) for own, other in pairs)
        case Sum(summands):
            return max(_added_by_commutators(summand, known, name, is_commuted) for _, summand in summands)
    return 0


def _regions(
    sets: np.ndarray, cells: np.ndarray, monomials: np.ndarray, lattice: InfiniteLattice
) -> tuple[np.ndarray, ...]:
    """The places that each set of monomials covers, in the form of `_Extent.regions`. Translates are listed once.

    Args:
        sets: The number of each monomial's set.
        cells: The supercell of each ladder, of the shape (*monomials.shape, infinite axes).
        monomials: On any torus.
        lattice: The infinite lattice.
    """
    supercell = lattice.supercell
    term, place = np.nonzero(monomials != words.NO_LADDER)
    if not len(term):
        return ()
    orbitals = words.modes_of(monomials[term, place]) // supercell.spins % supercell.orbitals
    points = np.unique(np.column_stack([sets[term], orbitals, cells[term, place]]), axis=0)
    _, starts = np.unique(points[:, 0], return_index=True)
    regions = (_at_origin(region[:, 0], region[:, 1:]) for region in np.split(points[:, 1:], starts[1:]))
    return tuple({region.tobytes(): region for region in regions}.values())


def _widest(regions: Sequence[np.ndarray], lattice: InfiniteLattice) -> int:
    """The most cells that two places of one region lie apart along an axis, in any image under the space group."""
    images = (_image(region, operation) for region in regions for operation in lattice.supercell.operations)
    return max((int(image[:, 1:].max()) for image in images), default=0)


def _image(region: np.ndarray, operation: Operation) -> np.ndarray:
    orbitals = region[:, 0]
    return _at_origin(operation.orbitals[orbitals], region[:, 1:] @ operation.matrix.T + operation.shifts[orbitals])


def _at_origin(orbitals: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The one form that all translates of a region share: sorted, and with 0 as the least cell along each axis."""
    region = np.column_stack([orbitals, cells - cells.min(axis=0)]).astype(np.int64)
    return region[np.lexsort(region.T)]
