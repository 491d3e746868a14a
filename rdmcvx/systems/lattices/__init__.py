"""Hubbard models on lattices and on any graph.

`builders.py` holds the Hamiltonian, and knows a lattice only as a `LatticeGeometry`: its bonds and its symmetries.

To add a lattice (docs/architecture.md has an example):

1. Write a module beside `rectangular.py` with a function that returns its `LatticeGeometry` (`geometry.py`). `System`
   checks every symmetry against the Hamiltonian, so a wrong generator is refused at once.
2. Call that function in `hubbard`, chosen by a new argument. The check of memory that comes before it counts one site
   for each point of `shape`, so multiply that by the sites in a cell.
3. For problem files, list that argument in `SYSTEM_KINDS` (`formats/problem_schema.py`) and in docs/formats.md.
4. Test its bands at U = 0 and the order of its group, as tests/systems/test_lattices.py does.
"""

from rdmcvx.systems.lattices.builders import hubbard, hubbard_graph

__all__ = ["hubbard", "hubbard_graph"]
