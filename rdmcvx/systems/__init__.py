"""Hamiltonians: lattices, molecules, atoms and raw integrals."""

from rdmcvx.systems.atoms import atom
from rdmcvx.systems.integrals import from_integrals
from rdmcvx.systems.lattices import hubbard, hubbard_graph
from rdmcvx.systems.molecules import from_mean_field, molecule
from rdmcvx.systems.pairs import pairing
from rdmcvx.systems.system import System

__all__ = ["System", "atom", "from_integrals", "from_mean_field", "hubbard", "hubbard_graph", "molecule", "pairing"]
