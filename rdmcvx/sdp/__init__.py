"""Program -> Solution: the in-house methods, CVXPY's solvers, and the certificate that all share. No physics."""

from rdmcvx.sdp.choice import SOLVERS, choose, estimate
from rdmcvx.sdp.control.records import Iteration, Settings, Solution
from rdmcvx.sdp.dispatch import certify, solve

__all__ = ["SOLVERS", "Iteration", "Settings", "Solution", "certify", "choose", "estimate", "solve"]
