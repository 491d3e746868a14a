"""rdmcvx inside PySCF: the solver for the active space of CASCI and CASSCF.

`casscf.py` has the methods that PySCF calls, and `active_system.py` makes a `System` of the arguments that it passes.
Neither imports PySCF.
"""

from rdmcvx.pyscf.casscf import CASSolver

__all__ = ["CASSolver"]
