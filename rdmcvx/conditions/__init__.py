"""The catalogue of conditions, written in the public language."""

from rdmcvx.conditions.standard import T1, T2, T2_PRIME, G, P, Q

__all__ = ["G", "P", "Q", "T1", "T2", "T2_PRIME"]
