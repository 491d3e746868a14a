"""rdmcvx inside PySCF: the solver for the active space of CASCI and CASSCF.

Read `casscf.py` first: it has the methods that PySCF calls. PySCF itself is imported only where it is at work already.

| module | job |
|---|---|
| `callers` | what PySCF does not pass to a solver, read from the calls in progress |
| `active_system`, `state_symmetry` | a `System` of PySCF's arguments; the irrep that `wfnsym` asks for |
| `solving` | one solve: its tolerance, method, limits, checkpoint and log |
| `spin_densities`, `response` | density matrices by spin; how they respond to a change of the Hamiltonian |
| `ci_result` | the `Result` that stands in for PySCF's CI vector |
| `stream`, `readers` | the solver's housekeeping; its methods that take such a result |
| `orbital_optimisation` | CASSCF for the model of a problem file |
"""

from rdmcvx.pyscf.casscf import CASSolver
from rdmcvx.pyscf.orbital_optimisation import optimised_system

__all__ = ["CASSolver", "optimised_system"]
