"""Conditions and a symmetry group to a Program, and a solution back to density matrices.

    compiled = compile_conditions(hamiltonian_group(system), electrons, conditions)
    program = compiled.program(hamiltonian)
    densities = compiled.density_matrices(y)

Read `compiled` and `assembly` first. docs/architecture.md follows one condition through these steps:

| step | modules |
|---|---|
| the group and the basis | `reduction`, with `averaging`, `invariance` and `sizes` |
| a Gram matrix's rows, split by symmetry | `rows`, `spans`, `sectors` |
| entries as forms in the moments | `moments`, `images`; `blocks` with `grams`; `scalars` |
| images of a condition that need listing | `unused`, `orbits`, `quadratures` |
| the variables | `variables` |
| the Program | `assembly`, with `linear` and `three_body` |
| reading out | `densities`, `report`, `unreduced` |
"""

from rdmcvx.compiler.averaging import faithful_subgroup, hamiltonian_group
from rdmcvx.compiler.compiled import Compiled, compile_conditions, is_plain_inequality
from rdmcvx.compiler.densities import DensityMatrices
from rdmcvx.compiler.report import SymmetryReport, symmetry_report
from rdmcvx.compiler.unreduced import UnreducedBlocks, unreduced_blocks

__all__ = [
    "Compiled",
    "DensityMatrices",
    "SymmetryReport",
    "UnreducedBlocks",
    "compile_conditions",
    "faithful_subgroup",
    "hamiltonian_group",
    "is_plain_inequality",
    "symmetry_report",
    "unreduced_blocks",
]
