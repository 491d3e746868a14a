"""The kinds of tolerance that several parts of the solvers share, each with the reason for its value.

One that belongs to a single module is a constant at its top. The accuracy that a user asks for is `Settings.tol`.
"""

import sys

# Rounding.

EPSILON = sys.float_info.epsilon
# The error of a sum or an eigenvalue, beside the size of its terms. Every bound is lowered by this much of them.
SUM_ROUNDING = 4 * EPSILON
# A sum this small beside its terms is zero, as far as the data can tell: each term has a few roundings of its own.
CANCELLED = 64 * EPSILON
# Added to a divisor that may be exactly zero. It changes no other number.
TINY = 1e-300

# Linear dependence: the distance of a unit row or column from the span of the others.

# Below this, the Gram matrix of the rows would keep fewer than eight digits, and cannot be solved with as it stands.
NEARLY_DEPENDENT = 1e-4
# Up to this, the distance may be nothing but the errors of projecting with such a Gram matrix. Presolve uses it.
NO_REMAINDER = 1e-10
# Up to this, the distance is the rounding of the entries themselves. The certificate uses it.
DEPENDENT = 1e-12
# A dependent equality that the others miss by this share of the targets cannot be met. Eight digits are sure.
CONTRADICTION = 1e-7

# Feasibility: the norm of the negative part of Z, relative to the constant.

# A violation that counts as none where only feasibility is in question. Every method can reach it.
FEASIBLE = 1e-8
# However loose the tolerance of the energy, a point with a larger violation is not optimal.
NEARLY_FEASIBLE = 1e-4

# Overflow: the square of either number is still finite.

# The largest number that a program may hold.
LARGEST_DATUM = 1e100
# The size of a point at which its method has diverged.
DIVERGED = 1e120
