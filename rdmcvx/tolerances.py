"""The kinds of tolerance that the physics packages share, each with the reason for its value.

All are relative: they hold for numbers that were scaled to a size of about 1. A tolerance that only one module needs
is a named constant at the top of that module, and the solvers keep their own.
"""

# What a short sum leaves of terms that cancel: some fifty times the precision of a double.
ROUNDING = 1e-14

# The error of a computed eigenvector, and so of coupling coefficients and of a few products of them.
NOISE = 1e-13

# What a dense change of basis leaves of a coefficient that vanishes. Each entry is a sum over all orbitals.
BASIS_NOISE = 1e-12

# What transforming integrals, or multiplying many group elements, can leave of an exact symmetry. It is also how far
# from orthogonal a declared generator may be.
SYMMETRY_ERROR = 1e-11

# The overlap matrix of unit rows squares their condition number, so its eigenvalues below this may be rounding errors.
NULL_OVERLAP = 1e-10

# Two eigenvalues, or two images of a generic vector, that should be either equal or far apart count as equal within
# this. It lies about halfway, in decades, between rounding errors and true differences.
COINCIDENT = 1e-8
