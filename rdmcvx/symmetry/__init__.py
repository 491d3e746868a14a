"""Groups that act on the modes, and the bases in which they reduce a model.

Read the modules in this order:

| module | what it holds |
|---|---|
| `action` | how one transformation of the modes acts on products of ladders |
| `declared` | `Symmetry`, as a system declares it, and its plain data |
| `finite`, `group` | finite groups element by element; the `Group` of all symmetries that a model may use |
| `basis` | the quantum numbers and group elements in a basis of modes |
| `adaptation`, `spherical` | the choice of that basis: momenta for a lattice, spherical harmonics for an atom |
| `operations`, `complex_adaptation`, `eigenbases` | complex and antiunitary operations, and the basis under those |
| `coupling` | multiplets of SU(2) and SO(3), from the raising operators |
| `generators` | the checks on a user's generators |
| `permutations`, `signs`, `matching` | signed permutations: their groups, and the search for one that fits |
| `automorphisms`, `particle_hole` | the symmetries that are found by that search |
"""

from rdmcvx.symmetry.action import Action, on_modes, spin_generators
from rdmcvx.symmetry.declared import (
    Symmetry,
    SymmetryData,
    check_symmetry,
    from_charges,
    from_data,
    from_irreps,
    from_rotations,
    rotation_generators,
    symmetry_data,
)
from rdmcvx.symmetry.finite import is_diagonal
from rdmcvx.symmetry.group import Group

__all__ = [
    "Action",
    "Group",
    "Symmetry",
    "SymmetryData",
    "check_symmetry",
    "from_charges",
    "from_data",
    "from_irreps",
    "from_rotations",
    "is_diagonal",
    "on_modes",
    "rotation_generators",
    "spin_generators",
    "symmetry_data",
]
