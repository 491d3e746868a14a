"""Hamiltonians: lattices, the pairing model, molecules, atoms and raw integrals.

Read `system.py` first. The public `System` is a thin view of `SystemData` (`data.py`), which the other packages get
from `data_of`. To change it, use `system_from(dataclasses.replace(data, ...))`.

A builder writes its Hamiltonian as an operator, makes a `System` of it with its symmetries, and records what else it
knows through `with_origin`. `pairs.py` is the shortest example, and `lattices/__init__.py` says how to add a lattice.
"""

from rdmcvx.systems.arrays import inverse_root, real_array
from rdmcvx.systems.chemistry import atom, from_mean_field, molecule
from rdmcvx.systems.data import Spin, SystemData
from rdmcvx.systems.from_arrays import from_integrals
from rdmcvx.systems.integrals import Integrals, spin_block
from rdmcvx.systems.lattices import hubbard, hubbard_graph
from rdmcvx.systems.neglect import NeglectedTerms
from rdmcvx.systems.origins import Lattice, Molecule, Origin, Pairing, Populations
from rdmcvx.systems.pairs import pairing
from rdmcvx.systems.system import System, data_of, system_from

__all__ = [
    "Integrals",
    "Lattice",
    "Molecule",
    "NeglectedTerms",
    "Origin",
    "Pairing",
    "Populations",
    "Spin",
    "System",
    "SystemData",
    "atom",
    "data_of",
    "from_integrals",
    "from_mean_field",
    "hubbard",
    "hubbard_graph",
    "inverse_root",
    "molecule",
    "pairing",
    "real_array",
    "spin_block",
    "system_from",
]
