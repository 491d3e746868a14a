"""Conic programs and their solution. No physics.

`solve` takes a `Program` to a `Solution`. Read `dispatch` first. Each row imports only from the rows above it:

| module | job |
|---|---|
| `tolerances`, `status` | the shared tolerances; how a solve can end |
| `program` | the data, and presolve |
| `kernels` | the scaled program, its cones, linear algebra and threads |
| `certificate` | what a point proves, whoever found it |
| `control` | the loop around every solver, and what it asks of a method |
| `methods` | our own methods, and their registry |
| `costs` | estimates of time and memory |
| `choice` | the choice of `auto` |
| `adapters` | SCS, Clarabel, MOSEK and a user's function, as sources of points |
| `dispatch` | `solve` and `certify` |
| `cvxpy_interface` | a program as a CVXPY problem that a user may extend. It imports CVXPY, so import it late |
"""

from rdmcvx.sdp.adapters.user_solver import UserSolver
from rdmcvx.sdp.choice import SOLVERS, choose, estimate
from rdmcvx.sdp.control.deadline import overall_limit, seconds_left
from rdmcvx.sdp.control.records import Iteration, Settings, Solution
from rdmcvx.sdp.dispatch import certify, solve
from rdmcvx.sdp.program import Ball, Block, Program
from rdmcvx.sdp.program.cores import OperatorValue
from rdmcvx.sdp.program.duals import Dual, Factor
from rdmcvx.sdp.program.operators import explicit_part, operators_of
from rdmcvx.sdp.status import NO_OPTIMUM, Status

__all__ = [
    "NO_OPTIMUM",
    "SOLVERS",
    "Ball",
    "Block",
    "Dual",
    "Factor",
    "Iteration",
    "OperatorValue",
    "Program",
    "Settings",
    "Solution",
    "Status",
    "UserSolver",
    "certify",
    "choose",
    "estimate",
    "explicit_part",
    "operators_of",
    "overall_limit",
    "seconds_left",
    "solve",
]
