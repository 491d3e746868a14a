"""What a point proves: a lower bound, a limit on its error, or that there is no optimum.

Nothing here trusts the solver that found the point. Read `bound` first, which derives the lower bound from the limits
in `traces` and `free_variables`. `verdict` adds the estimate from above, and `rays` the proofs of "infeasible" and
"unbounded".
"""
