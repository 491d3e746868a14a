"""Conditions and a symmetry group to a Program, and a solution back to density matrices.

    group = hamiltonian_group(system)
    compiled = compile_conditions(group, electrons, conditions)
    program = compiled.program(hamiltonian)
    densities = compiled.density_matrices(y)

Read `compiled` first. docs/architecture.md follows a condition through the other modules.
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
