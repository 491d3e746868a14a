"""Program -> Solution: the in-house methods, CVXPY's solvers, and the certificate that all share. No physics."""

from rdmcvx.sdp.choice import SOLVERS, choose, estimate
from rdmcvx.sdp.control.deadline import overall_limit, seconds_left
from rdmcvx.sdp.control.records import Iteration, Settings, Solution
from rdmcvx.sdp.dispatch import UserSolver, certify, solve
from rdmcvx.sdp.program import Ball, Block, Program
from rdmcvx.sdp.status import NO_OPTIMUM, Status

__all__ = [
    "NO_OPTIMUM",
    "SOLVERS",
    "Ball",
    "Block",
    "Iteration",
    "Program",
    "Settings",
    "Solution",
    "Status",
    "UserSolver",
    "certify",
    "choose",
    "estimate",
    "overall_limit",
    "seconds_left",
    "solve",
]
