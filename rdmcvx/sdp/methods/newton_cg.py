"""What the two matrix-free interior-point methods share: Newton's equations by conjugate gradients, and bisection."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rdmcvx.sdp.kernels.linear import conjugate_gradients, norm
from rdmcvx.sdp.methods.nesterov_todd import Direction, Iterate

# Each solve shrinks the residual to the accuracy needed, but by a factor between these. Refinement does the rest.
_COARSEST_SOLVE = 1e-2
_FINEST_SOLVE = 1e-10
# Near the optimum, rounding makes conjugate gradients take many more products than there are variables.
_BASE_PRODUCTS = 2000
_PRODUCTS_FOR_EACH_VARIABLE = 20
# Enough to resolve a step to the last digits.
_BISECTIONS = 50


def newton_cg(iterate: Iterate, residual: np.ndarray, target: np.ndarray, cost: np.ndarray) -> Direction:
    """`Iterate.newton` by conjugate gradients on v -> P A^T (W (A v) W), a map that is never formed."""
    form = iterate.form
    diagonal = np.concatenate([np.diagonal(stack, axis1=1, axis2=2).ravel() for stack in iterate.scalings])
    precondition = form.jacobi(form.cones.outer(diagonal))
    most_products = _BASE_PRODUCTS + _PRODUCTS_FOR_EACH_VARIABLE * form.variables

    def schur_map(v: np.ndarray) -> np.ndarray:
        return form.project(form.adjoint(form.cones.congruence(iterate.scalings, form.apply(v))))

    def solve(right_side: np.ndarray) -> np.ndarray:
        size = norm(right_side)
        tolerance = max(min(_COARSEST_SOLVE * size, iterate.accuracy), _FINEST_SOLVE * size)
        v, _ = conjugate_gradients(schur_map, right_side, precondition, tolerance, most_products, form.spare_vectors)
        return form.project(v)

    return iterate.newton(residual, target, cost, solve, iterate.accuracy)


def bisect(function: Callable[[float], float], end: float) -> float:
    """Where a function that starts negative changes sign in (0, end); just below `end` if it does not."""
    low = 0.0
    high = end
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if function(middle) < 0:
            low = middle
        else:
            high = middle
    return low
