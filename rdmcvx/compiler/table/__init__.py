"""The second way to name moments: a table of monomials in the user's modes, filled only by the rows that are asked for.

Local conditions take this route. Its moments may have any degree, and its cost follows the rows, not the system.
`compiler/routes.py` says which conditions come here, and docs/architecture.md follows one through these steps:

| step | modules |
|---|---|
| write the conditions out on numbered modes | `listed`, with `rows` and `state_class` |
| find the symmetry that they keep | `invariance` |
| one matrix of each orbit, and its entries | `instances`, `blocks` |
| give each monomial its name | `images`, `moments` |
| contractions and stationarity, where their moments exist | `patterns`, `implied` |
| all of that for one model | `evaluation` |
| the variables, and reading them out | `coordinates`, `densities` |

Only `MomentSymmetry` says which monomials share a moment, so translations that are no permutation of the modes can do
that too. In a complex state, the imaginary part of each moment is named separately.
"""
