"""The arguments of `hubbard_cell`, checked and turned into a `UnitCell`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdmcvx.algebra.operators import coefficient
from rdmcvx.errors import InputError, finite_number, whole_number
from rdmcvx.systems.arrays import one_each, real_array, require_hamiltonian_memory
from rdmcvx.systems.lattices.point_group import find_operations
from rdmcvx.systems.lattices.tiling import listed
from rdmcvx.systems.unit_cells import Bond, CellGeometry, Coupling, UnitCell

# A longer offset is taken for a slip of the finger. It keeps all coordinates far within the range of an integer.
_LONGEST_OFFSET = 10**6
_ENTRY = "[first orbital, second orbital, offset in cells, value]"


def given_cell(
    axes: int,
    *,
    orbitals: object,
    hoppings: object,
    energies: object,
    U: object,
    V: object,
    J: object,
    positions: object,
    spinless: object,
) -> UnitCell:
    """The cell with its point group. `hubbard_cell` explains the arguments."""
    if not isinstance(spinless, bool | np.bool_):
        raise InputError(f"spinless must be true or false, not {spinless!r}")
    site_of_orbital = _site_of_orbital(orbitals)
    count = len(site_of_orbital)
    on_site = one_each("U", U, count)
    if spinless and on_site.any():
        raise InputError("spinless fermions have no U, since an orbital holds only one: their repulsion is V")
    hops = _couplings("hoppings", hoppings, count, axes)
    repulsions = _couplings("V", V, count, axes)
    exchanges = _couplings("J", J, count, axes)
    bonds = [bond for coupling in (*hops, *repulsions, *exchanges) for bond in coupling.bonds]
    places = _positions(positions, site_of_orbital[-1] + 1, axes)
    geometry = CellGeometry(site_of_orbital, places, _steps(bonds, site_of_orbital.tolist()))
    cell = UnitCell(geometry, one_each("energies", energies, count), on_site, hops, repulsions, exchanges)
    return replace(cell, spinless=bool(spinless), operations=find_operations(cell.real_part))


def _site_of_orbital(orbitals: object) -> np.ndarray:
    counts = [whole_number("the number of orbitals of a site", count, least=1) for count in listed(orbitals)]
    if not counts:
        raise InputError("orbitals must list the number of orbitals of each site of the cell, such as [1, 1]")
    require_hamiltonian_memory(sum(counts))
    return np.repeat(np.arange(len(counts)), counts)


def _positions(positions: object, sites: int, axes: int) -> np.ndarray:
    if positions is None:
        return np.zeros((sites, axes))
    array = real_array("positions", positions)
    if array.shape != (sites, axes) and not (axes == 1 and array.shape == (sites,)):
        raise InputError(
            f"positions must have {axes} numbers for each of the {sites} sites of the cell, not the shape {array.shape}"
        )
    return array.reshape(sites, axes).copy()


def _couplings(name: str, entries: object, orbitals: int, axes: int) -> tuple[Coupling, ...]:
    """One coupling for each entry. `name` is the argument that lists them."""
    values: dict[Bond, complex] = {}
    for entry in listed(entries):
        if not isinstance(entry, list | tuple) or len(entry) != 4:
            raise InputError(f"{name} must be a list of entries {_ENTRY}, and {entry!r} is not one")
        *ends, value = entry
        bond = _bond(f"the entry {entry!r} of {name}", ends, orbitals, axes)
        if bond in values or bond.reverse in values:
            raise InputError(f"the entry {entry!r} of {name} repeats a bond: list each once, without its reverse")
        what = f"the value in the entry {entry!r} of {name}"
        if name == "hoppings" and isinstance(value, complex | np.complexfloating):
            values[bond] = coefficient(complex(finite_number(what, value.real), finite_number(what, value.imag)))
        else:
            values[bond] = finite_number(what, value)
    return tuple(Coupling(value, (bond,)) for bond, value in values.items())


def _bond(what: str, ends: list[object], orbitals: int, axes: int) -> Bond:
    *pair, steps = ends
    first, second = (whole_number(f"an orbital in {what}", orbital) for orbital in pair)
    if max(first, second) >= orbitals:
        raise InputError(
            f"{what} names orbital {max(first, second)}, but the cell has {orbitals}, numbered from 0: "
            "`orbitals` lists how many each site has"
        )
    offset = tuple(whole_number(f"an offset in {what}", step, least=-_LONGEST_OFFSET) for step in listed(steps))
    if len(offset) != axes:
        raise InputError(f"{what} needs an offset with one number for each of the {axes} axes")
    if max(offset) > _LONGEST_OFFSET:
        raise InputError(f"{what} has an offset of more than {_LONGEST_OFFSET:,} cells")
    bond = Bond(first, second, offset)
    if bond == bond.reverse:
        raise InputError(f"{what} joins an orbital to itself: the terms on one orbital are `energies` and `U`")
    return bond


def _steps(bonds: list[Bond], site_of_orbital: list[int]) -> tuple[Bond, ...]:
    """The distinct bonds between the sites that some bonds between orbitals join."""
    between_sites = (Bond(site_of_orbital[first], site_of_orbital[second], offset) for first, second, offset in bonds)
    return tuple(sorted({min(bond, bond.reverse) for bond in between_sites if bond != bond.reverse}))
