"""Exact diagonalisation, independent of the compiler: the reference that bounds are tested against."""

from rdmcvx.exact.diagonalise import ground_state, random_state
from rdmcvx.exact.state import ExactState

__all__ = ["ExactState", "ground_state", "random_state"]
