"""Exact diagonalisation, independent of the compiler: the reference that bounds are tested against.

Read `diagonalise.py` first. It picks the sectors of determinants (`determinants.py`, built of `strings.py`), finds the
lowest `Wavefunction` in them (`eigensolver.py`) that has the other quantum numbers (`penalty.py`), and wraps that in
the public `ExactState`. `default_spin.py` and `trial_states.py` tell whether a spin that was only a default misses
the ground state.
"""

from rdmcvx.exact.determinants import Sector, SectorOperator
from rdmcvx.exact.diagonalise import ground_state, random_state
from rdmcvx.exact.state import ExactState, note_of, wavefunction_of
from rdmcvx.exact.trial_states import lowest_trial
from rdmcvx.exact.wavefunction import Wavefunction

__all__ = [
    "ExactState",
    "Sector",
    "SectorOperator",
    "Wavefunction",
    "ground_state",
    "lowest_trial",
    "note_of",
    "random_state",
    "wavefunction_of",
]
