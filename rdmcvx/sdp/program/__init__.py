"""The conic program, and what is done to it before any solver sees it.

Read `conic` for the data, and then `presolve`, which calls the other three modules.
"""

from rdmcvx.sdp.program.conic import Ball, Block, Program, packed_positions, triangle

__all__ = ["Ball", "Block", "Program", "packed_positions", "triangle"]
