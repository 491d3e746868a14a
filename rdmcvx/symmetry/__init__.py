"""Groups, their labels and adapted bases."""

from rdmcvx.symmetry.declared import Symmetry

__all__ = ["Symmetry"]
