"""What an annihilator says about a model that has only some three-body moments among its variables.

A model with three-body moments imposes <X K> = 0 for every X that keeps the product within three bodies. The moments
that its matrices do not mention are otherwise *unconstrained*, so they are eliminated: every combination of these
equalities in which they cancel is imposed. That rule does not refer to a basis, and so it gives one optimum under every
symmetry. For the lifting conditions it gives the contraction of the thesis's 2.5DM to the 2-RDM.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.compiler.images import canonical
from rdmcvx.compiler.moments import Forms
from rdmcvx.compiler.spans import SIGNIFICANT, eliminated
from rdmcvx.compiler.variables import InvariantDensity, Variables, coefficients_of, constants_of
from rdmcvx.linalg import pruned
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.tolerances import BASIS_NOISE

# A row that vanishes at this many random solutions of some equalities follows from them.
_TEST_POINTS = 2


def eliminate_unconstrained_moments(listed: Sequence[Forms], variables: Variables) -> sp.csr_array:
    """Program rows for the combinations of some forms, in the working basis, that need no moment but the variables.

    Each form is split as (a program row) + (a vector over the unconstrained three-body coordinates).
    """
    basis = variables.bases.working
    forms = canonical(Forms.stack(listed), basis, lowest_rank=3)
    is_three_body = forms.ranks == 3
    known = variables.express([forms.restricted(~is_three_body)], basis).matrix

    wider = InvariantDensity(basis, 3, np.union1d(variables.three_body, forms.codes[is_three_body]))
    unconstrained = wider.express(forms.restricted(is_three_body)).matrix
    if 3 in variables.densities:
        embedding = wider.embedding(variables.densities[3])
        among_variables = pruned(unconstrained @ embedding)
        unconstrained = unconstrained - among_variables @ embedding.T
        first_column = 1 + variables.of_rank(3).start
        known = known + among_variables @ sp.eye_array(among_variables.shape[1], known.shape[1], k=first_column)
    return eliminated(known, pruned(unconstrained, BASIS_NOISE))


def not_implied(rows: sp.csr_array, equalities: sp.csr_array) -> sp.csr_array:
    """The program rows that do not vanish wherever some others do. All have unit norm."""
    solutions = AffineSpace(coefficients_of(equalities), -constants_of(equalities))
    points = np.random.default_rng(0).normal(size=(_TEST_POINTS, rows.shape[1] - 1))
    values = rows @ np.array([[1.0, *solutions.nearest(point)] for point in points]).T
    return rows[np.flatnonzero(abs(values).max(axis=1) > SIGNIFICANT)]
