"""Hamiltonians: lattices, the pairing model, molecules, atoms and raw integrals.

Read `system.py` first. The public `System` is a thin view of `SystemData` (`data.py`), which the other packages get
from `data_of`. To change it, use `system_from(dataclasses.replace(data, ...))`.

A builder writes its Hamiltonian as an operator, makes a `System` of it with its symmetries, and records what else it
knows through `with_origin`. `pairs.py` is the shortest example, and `lattices/__init__.py` says how to add a lattice.
Molecules (`chemistry/`) and file readers make `Integrals` instead, and end with `integral_system`.
"""

from rdmcvx.systems.arrays import INPUT_ROUNDING, inverse_root, real_array, require_hamiltonian_memory
from rdmcvx.systems.chemistry import atom, from_mean_field, molecule
from rdmcvx.systems.data import Spin, SystemData
from rdmcvx.systems.from_arrays import from_integrals, integral_system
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
from rdmcvx.systems.lattices import hubbard, hubbard_graph
from rdmcvx.systems.neglect import NOTHING_NEGLECTED, NOTICEABLE_CHARGE, NeglectedTerms, norm_limit
from rdmcvx.systems.origins import Lattice, Molecule, Origin, Pairing, Populations
from rdmcvx.systems.pairs import pairing
from rdmcvx.systems.system import System, data_of, system_from

__all__ = [
    "FORBIDDEN_INTEGRAL_NOISE",
    "INPUT_ROUNDING",
    "NOTHING_NEGLECTED",
    "NOTICEABLE_CHARGE",
    "SPIN_PAIRS",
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
    "integral_system",
    "inverse_root",
    "molecule",
    "norm_limit",
    "pair_matrix",
    "pairing",
    "quadruples",
    "real_array",
    "require_hamiltonian_memory",
    "reversed_pairs",
    "spin_block",
    "system_from",
    "two_electron_norm",
]
