"""Hubbard and t-V models on lattices and on any graph.

    arguments  -->  UnitCell  --(shape, boundary)-->  Lattice and its symmetries  -->  System

A `UnitCell` (`systems/unit_cells.py`) knows no size. A `Lattice` (`systems/origins.py`) holds the finite matrices.

| module | job |
|---|---|
| `builders` | the public functions, and the Hamiltonian of a `Lattice` |
| `named`, `rectangular` | the cells of the lattices that have a name |
| `given_cell` | the cell that a user describes |
| `point_group` | the operations of a cell, from its couplings |
| `infinite` | the size and the filling that a builder was given, and the terms of a lattice without end |
| `tiling` | copies of a cell on a finite grid, and the operations that fit it |
| `twists` | twisted boundaries, and the operations that keep complex hoppings |

To give another lattice a name, add its vectors and sites to `CRYSTALS` in `named.py`, and its bands to the tests.
"""

from rdmcvx.systems.lattices.builders import hubbard, hubbard_cell, hubbard_graph, spinless_tv

__all__ = ["hubbard", "hubbard_cell", "hubbard_graph", "spinless_tv"]
