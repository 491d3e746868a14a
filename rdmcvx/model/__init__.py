"""What users hold: a model, its result and its summary.

Read the modules in this order. Each uses only those before it.

| module | holds |
|---|---|
| `symmetry_choice`, `restriction` | the option `symmetry`; what conditions that pair modes mean for the bound |
| `declaration` | what the user asked for, checked |
| `local_moments` | a state that is known only by some moments, as that of an infinite lattice is |
| `particle_hole` | the reduction of a compiled program by that symmetry |
| `relaxation` | a declaration with its compiled program |
| `conflicts`, `cvxpy_form`, `summary` | questions to a relaxation |
| `matrices`, `saved_result` | the data of a result, and the public class over it |
| `outcome` | a solution of a relaxation, in the user's terms |
| `cutting_planes` | the loop that adds cuts |
| `auto` | the way to the solver that chooses its own rows, and its findings as a result |
| `model` | the public `Model` and `Result`, which only pass calls on |
"""

from rdmcvx.model.auto import Findings
from rdmcvx.model.local_moments import LocalMoments
from rdmcvx.model.matrices import Multiplier, Slack
from rdmcvx.model.model import (
    Model,
    Result,
    findings_of,
    outcome_of,
    relaxation_of,
    result_from,
    result_of,
    solve_silently,
)
from rdmcvx.model.saved_result import (
    ResultData,
    SavedResult,
    StoredDetails,
    densities_of,
    details_of,
    has_state,
    moments_of,
)
from rdmcvx.model.summary import Summary

__all__ = [
    "Findings",
    "LocalMoments",
    "Model",
    "Multiplier",
    "Result",
    "ResultData",
    "SavedResult",
    "Slack",
    "StoredDetails",
    "Summary",
    "densities_of",
    "details_of",
    "findings_of",
    "has_state",
    "moments_of",
    "outcome_of",
    "relaxation_of",
    "result_from",
    "result_of",
    "solve_silently",
]
