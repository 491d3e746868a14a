"""The reduced conic problem. No physics."""

from rdmcvx.sdp.program.conic import Ball, Block, Program, triangle

__all__ = ["Ball", "Block", "Program", "triangle"]
