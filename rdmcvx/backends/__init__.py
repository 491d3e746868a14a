"""Program -> Solution: the in-house methods, CVXPY's solvers, and the certificate that all share. No physics."""

from rdmcvx.backends.choice import SOLVERS, choose, estimate
from rdmcvx.backends.dispatch import certify, solve
from rdmcvx.backends.records import Iteration, Settings, Solution

__all__ = ["SOLVERS", "Iteration", "Settings", "Solution", "certify", "choose", "estimate", "solve"]
