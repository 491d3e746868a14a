"""Templates and symmetry to a Program, and a solution back to density matrices."""
