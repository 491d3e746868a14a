"""A Program as a CVXPY problem that a user may extend and solve, and the certified way back.

Read `read_back` first. `extension` turns the user's problem into a Program again, with the help of `cone_form` and
`added_variables`. This package imports CVXPY, which is slow, so import it only when it is needed.
"""

from rdmcvx.sdp.adapters.cvxpy_form import CvxpyForm, to_cvxpy
from rdmcvx.sdp.cvxpy_interface.default_solver import licensed_problem
from rdmcvx.sdp.cvxpy_interface.read_back import from_cvxpy

__all__ = ["CvxpyForm", "from_cvxpy", "licensed_problem", "to_cvxpy"]
