"""Conditions and a symmetry group to a Program, and a solution back to density matrices.

    compiled = compile_conditions(hamiltonian_group(system), system.electrons, conditions)
    program = compiled.program(data_of(system).expansion)
    densities = compiled.density_matrices(y)

Nothing is imposed but `conditions`, so they must include the particle number. `model/relaxation.py` makes these calls.

Read `compiled`, `assembly` and `blocks` first: they call the rest. The steps are numbered as in docs/architecture.md,
which follows a condition through them. Step 1 is `algebra/templates.py`, and step 9 is `sdp/program/presolve.py`.

| step | modules |
|---|---|
| which conditions take these steps, and which those of `table` | `routes` |
| 2, 3: the group and the basis | `reduction`, with `averaging`, `invariance` and `sizes` |
| 2: the symmetry that annihilators give the state | `occupations`, `state_symmetry` |
| 2: images of a condition that need listing | `unused`, `orbits`, `quadratures` |
| 4, 5: a Gram matrix's rows, split by symmetry | `rows`, `spans`, `sectors` |
| 6: entries as forms in the moments | `moments`, `images`; `blocks` with `grams` or `small_blocks`; `scalars` |
| 6: Hermitian blocks as real ones | `hermitian` |
| 7: the variables | `variables` |
| 8: the Program | `assembly`, with `linear`, `annihilators` and `three_body` |
| large three-index blocks, which are never formed | `operators`, `channels` |
| the variables under the exchange of particles and holes | `particle_hole` |
| the operators behind each block, for a proof | `sources` |
| reading out | `densities`, `observables`, `report`, `unreduced` |
"""

from rdmcvx.compiler.averaging import expectation_limit, faithful_subgroup, hamiltonian_group, is_negligible
from rdmcvx.compiler.compiled import Compiled, compile_conditions
from rdmcvx.compiler.densities import DensityMatrices
from rdmcvx.compiler.report import SymmetryReport, symmetry_report
from rdmcvx.compiler.unreduced import UnreducedBlocks, unreduced_blocks

__all__ = [
    "Compiled",
    "DensityMatrices",
    "SymmetryReport",
    "UnreducedBlocks",
    "compile_conditions",
    "expectation_limit",
    "faithful_subgroup",
    "hamiltonian_group",
    "is_negligible",
    "symmetry_report",
    "unreduced_blocks",
]
