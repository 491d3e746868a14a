"""Lattices that have no end along some axes. docs/infinite.md says what their bound means, and why it holds.

| module | holds |
|---|---|
| `terms` | operators as lists of products of ladders, each with its place |
| `supercell` | the finite axes folded into one cell, and the candidates for its space group |
| `lattice` | `InfiniteLattice`: a supercell with its Hamiltonian and its filling |
| `ranges` | how far an operator in the language can extend, read from its symbols |
| `torus` | a finite numbering of the orbitals, on which the language is evaluated |
| `operators` | from the language to terms, and back |
| `stand_in` | a torus as the finite system that the compiler gets |
"""
