"""What a point proves: a lower bound, a limit on its error, or that there is no optimum.

Nothing here trusts the solver that found the point. The steps of the bound are numbered as in docs/solvers.md:

| module | job |
|---|---|
| `bound` | the whole argument in outline, then steps 3 and 4 and the repair of X. Read it first |
| `duality` | step 1: weak duality, with a charge for the residual |
| `traces` | step 2: limits on the trace of each condition |
| `verdict` | step 5: the bound as an energy. It also estimates how far the energy may be too low |
| `free_variables` | the residual's charge on variables that no ball limits |
| `operators` | what blocks that are held as operators add to the bound and to that estimate |
| `rays` | the proofs of "infeasible" and "unbounded" |

A compiled model has every variable in a ball, and so a limit on every trace. On a first reading, take `free` as None
and every `per_trace` and slope as zero, and skip step 4.

Everything here is in the units of a `ScaledProgram`, where y = origin + v and v obeys the equalities without targets.
Its `constant` is Z at v = 0, and its `uncentred_constant` is Z at y = 0.
"""
