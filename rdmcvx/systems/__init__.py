"""Hamiltonians: lattices, molecules, atoms and raw integrals."""

from rdmcvx.systems.system import System

__all__ = ["System"]
