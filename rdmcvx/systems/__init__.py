"""Hamiltonians: lattices, the pairing model, molecules, atoms and raw integrals.

Read `system.py` first. The public `System` is a thin view of `SystemData` (`data.py`), which the other packages get
from `data_of`. To change it, use `system_from(dataclasses.replace(data, ...))`.

A builder writes its Hamiltonian as an operator, makes a `System` of it with its symmetries, and records what else it
knows through `with_origin`. `pairs.py` is the shortest example, and `lattices/__init__.py` says how to add a lattice.
Molecules (`chemistry/`) and file readers make `Integrals` instead, and end with `integral_system`.
`infinite/` has the lattices without end, and `periodic.py` gives any system in their form.
`irreps.py` names the irreps of a point group, and `spatial_numbers.py` checks those that are asked of a state.
"""

from rdmcvx.systems.arrays import INPUT_ROUNDING, inverse_root, number_array, real_array, require_hamiltonian_memory
from rdmcvx.systems.chemistry import (
    ActiveSpace,
    MoleculeRequest,
    OrbitalPath,
    atom,
    choose_active_space,
    find_orbitals,
    from_mean_field,
    molecular_system,
    molecule,
    names_a_geometry_file,
    starting_value,
    with_basis_files,
)
from rdmcvx.systems.conserved import ConservedValue, projection_of, squared_generator, su2_operators
from rdmcvx.systems.data import Spin, SystemData
from rdmcvx.systems.from_arrays import as_integrals, from_integrals, integral_system, real_integrals
from rdmcvx.systems.integrals import (
    FORBIDDEN_INTEGRAL_NOISE,
    SPIN_PAIRS,
    Integrals,
    pair_matrix,
    quadruples,
    reversed_pairs,
    spin_block,
    two_electron_norm,
)
from rdmcvx.systems.irreps import (
    IRREP_NAMES,
    IRREPS_OF_D2H,
    LINEAR_GROUPS,
    Irrep,
    PointGroup,
    axial_momentum,
    axial_rotation,
    in_d2h,
    linear_number,
)
from rdmcvx.systems.lattices import hubbard, hubbard_cell, hubbard_graph, spinless_tv
from rdmcvx.systems.neglect import NOTHING_NEGLECTED, NOTICEABLE_CHARGE, NeglectedTerms, norm_limit
from rdmcvx.systems.origins import NO_ORBITAL, Dipole, Lattice, Molecule, Origin, Pairing, Populations, SavedMolecule
from rdmcvx.systems.pairs import pairing
from rdmcvx.systems.sites import SystemSites
from rdmcvx.systems.spatial_numbers import (
    LZ_SYMMETRY,
    AxialMomentum,
    Parity,
    SpatialNumbers,
    has_states,
    highest_projection,
    spatial_numbers,
)
from rdmcvx.systems.system import System, data_of, infinite_system, placed, seeking_symmetry, system_from, with_irreps
from rdmcvx.systems.unit_cells import Bond, CellGeometry

__all__ = [
    "FORBIDDEN_INTEGRAL_NOISE",
    "INPUT_ROUNDING",
    "IRREPS_OF_D2H",
    "IRREP_NAMES",
    "LINEAR_GROUPS",
    "LZ_SYMMETRY",
    "NOTHING_NEGLECTED",
    "NOTICEABLE_CHARGE",
    "NO_ORBITAL",
    "SPIN_PAIRS",
    "ActiveSpace",
    "AxialMomentum",
    "Bond",
    "CellGeometry",
    "ConservedValue",
    "Dipole",
    "Integrals",
    "Irrep",
    "Lattice",
    "Molecule",
    "MoleculeRequest",
    "NeglectedTerms",
    "OrbitalPath",
    "Origin",
    "Pairing",
    "Parity",
    "PointGroup",
    "Populations",
    "SavedMolecule",
    "SpatialNumbers",
    "Spin",
    "System",
    "SystemData",
    "SystemSites",
    "as_integrals",
    "atom",
    "axial_momentum",
    "axial_rotation",
    "choose_active_space",
    "data_of",
    "find_orbitals",
    "from_integrals",
    "from_mean_field",
    "has_states",
    "highest_projection",
    "hubbard",
    "hubbard_cell",
    "hubbard_graph",
    "in_d2h",
    "infinite_system",
    "integral_system",
    "inverse_root",
    "linear_number",
    "molecular_system",
    "molecule",
    "names_a_geometry_file",
    "norm_limit",
    "number_array",
    "pair_matrix",
    "pairing",
    "placed",
    "projection_of",
    "quadruples",
    "real_array",
    "real_integrals",
    "require_hamiltonian_memory",
    "reversed_pairs",
    "seeking_symmetry",
    "spatial_numbers",
    "spin_block",
    "spinless_tv",
    "squared_generator",
    "starting_value",
    "su2_operators",
    "system_from",
    "two_electron_norm",
    "with_basis_files",
    "with_irreps",
]
