"""A system as an HDF5 group, within a result file. docs/formats.md has the layout."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.algebra import Expansion, Space, as_symbolic
from rdmcvx.formats.hdf5 import (
    numbered_names,
    read_array,
    read_attributes,
    read_sparse,
    write_array,
    write_attributes,
    write_sparse,
)
from rdmcvx.symmetry import Symmetry, SymmetryData, from_data, symmetry_data
from rdmcvx.systems import (
    Bond,
    CellGeometry,
    Dipole,
    Irrep,
    Lattice,
    Molecule,
    NeglectedTerms,
    Origin,
    PointGroup,
    Populations,
    SavedMolecule,
    System,
    data_of,
    system_from,
    with_irreps,
)

if TYPE_CHECKING:
    from h5py import Group

# The constant, and the one- and two-body terms.
_RANKS = (0, 1, 2)


def write_system(group: Group, system: System) -> None:
    data = data_of(system)
    write_attributes(
        group,
        name=system.name,
        orbitals=system.orbitals,
        electrons=system.electrons,
        spinless=system.spinless,
        spin=system.spin,
    )
    if system.sz is not None:
        write_attributes(group, sz=system.sz)
    neglect = (data.neglected.constant, data.neglected.one_body, data.neglected.two_body)
    write_attributes(group, neglect=neglect, spin_is_default=data.spin_is_default, seeks_symmetry=data.seeks_symmetry)
    for rank in _RANKS:
        write_sparse(group, f"hamiltonian/{rank}", data.expansion.part(rank))
    symmetries = group.create_group("symmetries")
    for number, symmetry in enumerate(system.symmetries):
        _write_symmetry(symmetries.create_group(str(number)), symmetry)
    _write_origin(group, data.origin)
    if data.point_group:
        _write_point_group(group.create_group("point_group"), data.point_group, data.irrep)


def read_system(group: Group) -> System:
    """The system is built afresh, so its Hamiltonian, spin and symmetries are checked again."""
    attributes = read_attributes(group)
    spinless = bool(attributes["spinless"])
    space = Space(int(attributes["orbitals"]), 1 if spinless else 2)
    hamiltonian = Expansion(space, {rank: read_sparse(group, f"hamiltonian/{rank}") for rank in _RANKS})
    symmetries = group["symmetries"]
    system = System(
        as_symbolic(hamiltonian),
        space.orbitals,
        attributes["electrons"],
        spinless=spinless,
        spin=attributes["spin"],
        sz=attributes.get("sz"),
        symmetries=[_read_symmetry(symmetries[name]) for name in numbered_names(symmetries)],
        name=str(attributes["name"]),
    )
    spin_is_default = bool(attributes.get("spin_is_default", False))
    data = replace(data_of(system), spin_is_default=spin_is_default, origin=_read_origin(group))
    data = replace(data, seeks_symmetry=bool(attributes.get("seeks_symmetry", False)))
    if "neglect" in attributes:
        constant, one_body, two_body = attributes["neglect"].tolist()
        data = replace(data, neglected=NeglectedTerms(constant, one_body, two_body))
    if "point_group" in group:
        return with_irreps(system_from(data), *_read_point_group(group["point_group"]))
    return system_from(data)


def _write_point_group(group: Group, point_group: PointGroup, irrep: Irrep | None) -> None:
    write_attributes(group, name=point_group.name, first_number=point_group.first_number)
    if irrep:
        write_attributes(group, irrep=irrep.name)
    generators = group.create_group("generators")
    for number, matrix in enumerate(point_group.generators):
        write_sparse(generators, str(number), matrix)
    if point_group.axial is not None:
        write_sparse(group, "axial", point_group.axial)


def _read_point_group(group: Group) -> tuple[PointGroup, Irrep | None]:
    attributes = read_attributes(group)
    generators = tuple(read_sparse(group["generators"], name) for name in numbered_names(group["generators"]))
    axial = read_sparse(group, "axial") if "axial" in group else None
    point_group = PointGroup(attributes["name"], generators, axial, int(attributes["first_number"]))
    return point_group, point_group.irrep(attributes["irrep"]) if "irrep" in attributes else None


def _write_symmetry(group: Group, symmetry: Symmetry) -> None:
    data = symmetry_data(symmetry)
    write_attributes(group, name=data.name, kind=data.kind, unit=data.unit)
    for number, matrix in enumerate(data.matrices):
        write_sparse(group, str(number), matrix)


def _read_symmetry(group: Group) -> Symmetry:
    attributes = read_attributes(group)
    matrices = tuple(read_sparse(group, name) for name in numbered_names(group))
    return from_data(SymmetryData(attributes["name"], attributes["kind"], matrices, float(attributes.get("unit", 1))))


def _write_origin(group: Group, origin: Origin) -> None:
    """Only what observables need is kept."""
    if isinstance(origin, Molecule | SavedMolecule):
        populations = origin.populations
        write_array(group, "populations/cores", populations.cores)
        write_array(group, "populations/shares", populations.shares)
        dipole = origin.dipole
        if dipole:
            write_array(group, "dipole/fixed", dipole.fixed)
            write_array(group, "dipole/positions", dipole.positions)
    elif isinstance(origin, Lattice):
        _write_lattice(group.create_group("lattice"), origin)


def _read_origin(group: Group) -> Origin:
    if "populations" in group:
        populations = Populations(read_array(group, "populations/cores"), read_array(group, "populations/shares"))
        if "dipole" not in group:
            return SavedMolecule(populations, dipole=None)
        return SavedMolecule(
            populations, Dipole(read_array(group, "dipole/fixed"), read_array(group, "dipole/positions"))
        )
    return _read_lattice(group["lattice"]) if "lattice" in group else None


def _write_lattice(group: Group, lattice: Lattice) -> None:
    for name, array in {"hopping": lattice.hopping, "U": lattice.U, "V": lattice.V, "J": lattice.J}.items():
        if array is not None:
            write_array(group, name, array)
    geometry = lattice.geometry
    if lattice.boundary and geometry:
        write_attributes(group, shape=lattice.shape, boundary=" ".join(lattice.boundary), twist=lattice.twist)
        if lattice.spread_twist:
            write_attributes(group, spread_twist=lattice.spread_twist)
        write_geometry(group, geometry)


def write_geometry(group: Group, geometry: CellGeometry) -> None:
    write_array(group, "cell/site_of_orbital", geometry.site_of_orbital)
    write_array(group, "cell/positions", geometry.positions)
    steps = [[first, second, *offset] for first, second, offset in geometry.steps]
    write_array(group, "cell/steps", np.array(steps, dtype=int))


def read_geometry(group: Group) -> CellGeometry:
    steps = tuple(Bond(a, b, tuple(offset)) for a, b, *offset in read_array(group, "cell/steps").tolist())
    return CellGeometry(read_array(group, "cell/site_of_orbital"), read_array(group, "cell/positions"), steps)


def _read_lattice(group: Group) -> Lattice:
    exchange = read_array(group, "J") if "J" in group else None
    lattice = Lattice(read_array(group, "hopping"), read_array(group, "U"), read_array(group, "V"), exchange)
    attributes = read_attributes(group)
    if "shape" not in attributes:
        return lattice
    shape = tuple(attributes["shape"].tolist())
    boundary = tuple(attributes["boundary"].split())
    if "cell" in group:
        twist = attributes["twist"].tolist()
        geometry = read_geometry(group)
    else:  # It is rectangular, where a side shorter than 3 has no bond across its boundary.
        twist = np.where((np.array(boundary) == "antiperiodic") & (np.array(shape) > 2), np.pi, 0.0).tolist()
        geometry = CellGeometry.of_grid(len(shape))
    spread = tuple(attributes["spread_twist"].tolist()) if "spread_twist" in attributes else None
    return replace(lattice, shape=shape, boundary=boundary, geometry=geometry, twist=tuple(twist), spread_twist=spread)
