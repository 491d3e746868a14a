"""An infinite lattice and its moments as HDF5 groups, within a result file. docs/formats.md has the layout."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.formats.hdf5 import read_array, read_attributes, write_array, write_attributes
from rdmcvx.formats.stored_system import read_geometry, write_geometry
from rdmcvx.model import LocalMoments
from rdmcvx.systems import System, data_of, infinite_system
from rdmcvx.systems.infinite.lattice import InfiniteLattice
from rdmcvx.systems.infinite.supercell import Supercell
from rdmcvx.systems.infinite.terms import Ladder, LocalTerm, collected
from rdmcvx.systems.unit_cells import Operation

if TYPE_CHECKING:
    from h5py import Group

# The constant, and the one- and two-body terms.
_RANKS = (0, 1, 2)


def write_infinite_system(group: Group, system: System) -> None:
    lattice = data_of(system).infinite
    assert lattice
    supercell = lattice.supercell
    filling = {"density": lattice.density, "chemical_potential": lattice.chemical_potential}
    write_attributes(group, **{key: value for key, value in filling.items() if value is not None})
    write_attributes(
        group,
        name=system.name,
        spinless=system.spinless,
        neglect=lattice.neglected,
        shape=[side or 0 for side in supercell.shape],
        crossing_factors=supercell.crossing_factors,
    )
    write_geometry(group, supercell.geometry)
    for field in Operation._fields:
        write_array(
            group, f"operations/{field}", np.array([getattr(each, field) for each in supercell.cell_operations])
        )
    _write_terms(group.create_group("hamiltonian"), lattice.terms, supercell.dimension)


def read_infinite_system(group: Group) -> System:
    """The operations are tested against the Hamiltonian again before they are used."""
    attributes = read_attributes(group)
    columns = [read_array(group, f"operations/{field}") for field in Operation._fields]
    supercell = Supercell(
        shape=tuple(side or None for side in attributes["shape"].tolist()),
        crossing_factors=tuple(attributes["crossing_factors"].tolist()),
        geometry=read_geometry(group),
        spins=1 if attributes["spinless"] else 2,
        cell_operations=tuple(Operation(*fields) for fields in zip(*columns, strict=True)),
    )
    terms = collected(_read_terms(group["hamiltonian"]))
    filling = (attributes.get("density"), attributes.get("chemical_potential"))
    return infinite_system(
        InfiniteLattice(supercell, terms, *filling, float(attributes["neglect"])), attributes["name"]
    )


def write_moments(group: Group, moments: LocalMoments, system: System) -> None:
    lattice = data_of(system).infinite
    assert lattice
    terms = [LocalTerm(value, ladders) for ladders, value in moments.values.items()]
    _write_terms(group, terms, lattice.supercell.dimension)


def read_moments(group: Group) -> LocalMoments:
    return LocalMoments.of_terms(_read_terms(group))


def _write_terms(group: Group, terms: Sequence[LocalTerm], dimension: int) -> None:
    for rank in _RANKS:
        own = [term for term in terms if len(term.ladders) == 2 * rank]
        ladders = [[[*cell, orbital, spin] for _, cell, orbital, spin in term.ladders] for term in own]
        shape = (len(own), 2 * rank, dimension + 2)
        write_array(group, f"{rank}/ladders", np.array(ladders, dtype=np.int32).reshape(shape))
        write_array(group, f"{rank}/value", np.array([term.coefficient for term in own]))


def _read_terms(group: Group) -> list[LocalTerm]:
    terms = []
    for rank in _RANKS:
        values = read_array(group, f"{rank}/value").tolist()
        for value, rows in zip(values, read_array(group, f"{rank}/ladders").tolist(), strict=True):
            ladders = (Ladder(n < rank, tuple(cell), orbital, spin) for n, (*cell, orbital, spin) in enumerate(rows))
            terms.append(LocalTerm(value, tuple(ladders)))
    return terms
