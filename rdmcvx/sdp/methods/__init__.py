"""Our own methods. Each is a `control.method.Method`: it yields points, and leaves judging them to the run.

Start from the complete method in docs/tutorial-own-solver.md. The shortest one here is `primal_dual_cg`, which takes
its iterates from `nesterov_todd`, as all three interior-point methods do.

Writing a method into `METHODS` gives it a name in `solve`, in problem files and on the command line, and puts it
through the tests that every solver must pass. The names are read once, on import.
"""

from rdmcvx.sdp.control.method import Method
from rdmcvx.sdp.methods.boundary_point.iteration import BoundaryPoint
from rdmcvx.sdp.methods.interior_point.iteration import InteriorPoint
from rdmcvx.sdp.methods.low_rank.iteration import LowRank
from rdmcvx.sdp.methods.potential_reduction import PotentialReduction
from rdmcvx.sdp.methods.primal_dual_cg import PrimalDualCG

METHODS: dict[str, Method] = {
    "interior-point": InteriorPoint(),
    "boundary-point": BoundaryPoint(),
    "low-rank": LowRank(),
    "primal-dual-cg": PrimalDualCG(),
    "potential-reduction": PotentialReduction(),
}

__all__ = ["METHODS", "BoundaryPoint"]
