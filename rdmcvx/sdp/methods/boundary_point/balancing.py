r"""Row balancing: the congruence $Z \to D Z D$, $X \to D^{-1} X D^{-1}$ with a diagonal $D$ that makes the two alike.

The boundary-point iteration count grows with $|X| |Z|$. In a molecule, or in the site basis at large U, some rows hold
nearly all of $X$ and others nearly all of $Z$. With $D_{ii} = (X_{ii} / Z_{ii})^{1/4}$ both get the same diagonal, and
that product shrinks many times over. It amounts to a penalty of its own for each row.

Balancing also spoils the overlap's simple spectrum. So the balanced overlap, which typically has fewer entries than
the map, is formed and factorised. The method is then no longer matrix-free.
"""

from __future__ import annotations

import numpy as np

from rdmcvx.sdp.kernels.cones import Cones
from rdmcvx.sdp.kernels.factorised import factorised_overlap
from rdmcvx.sdp.kernels.linear import Map, norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.standard_form import BlockMap, StandardForm

# These were chosen as the constants in `penalty` were. Diagonal entries of X and of Z below these shares of their
# mean are not told apart.
DUAL_FLOOR = 0.01
SLACK_FLOOR = 0.5
# The gain from which balanced rows beat an overlap that needs no iteration.
WORTHWHILE_GAIN = 15.0
# Blocks of this order are balanced as soon as the first iterations promise this gain. Beside their eigendecompositions
# the overlap costs little. Such early factors would slow down lattices, but momentum keeps their blocks smaller.
LARGE_ORDER = 180
EARLY_GAIN = 6.0

# Gives a diagonal of zeros a positive mean, and leaves room to divide by that.
_LEAST_DIAGONAL = 1e-100


def balancing_factors(cones: Cones, slack: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """D[i] D[j] for each packed entry (i, j)."""

    def relative_diagonal(packed: np.ndarray) -> np.ndarray:
        diagonal = np.abs(packed[cones.diagonal]) + _LEAST_DIAGONAL
        return diagonal / diagonal.mean()

    ratios = (relative_diagonal(dual) + DUAL_FLOOR) / (relative_diagonal(slack) + SLACK_FLOOR)
    return cones.outer(ratios**0.25)


def gain(factors: np.ndarray, slack: np.ndarray, dual: np.ndarray) -> float:
    """By how much the factors shrink |X| |Z|."""
    balanced_product = norm(slack * factors) * norm(dual / factors)
    return norm(slack) * norm(dual) / balanced_product if balanced_product else 0.0


class _BalancedMap:
    """A `BlockMap` whose packed entries are multiplied by factors."""

    def __init__(self, plain: BlockMap, factors: np.ndarray) -> None:
        self._plain = plain
        self._factors = factors

    def apply(self, v: np.ndarray) -> np.ndarray:
        image = self._plain.apply(v)
        image *= self._factors
        return image

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        return self._plain.adjoint(self._factors * packed)

    def column_squares(self, weights: np.ndarray) -> np.ndarray:
        return self._plain.column_squares(weights * self._factors**2)


def balanced_form(form: StandardForm, factors: np.ndarray) -> StandardForm:
    """The same program with Z multiplied by `factors`, and hence X divided by them."""
    block_map = _BalancedMap(form.block_map, factors)
    return StandardForm(form.cones, form.null_space, block_map, factors * form.constant, form.cost, form.balls)


def balanced_overlap_inverse(scaled: ScaledProgram, factors: np.ndarray) -> Map | None:
    """Nearly the inverse of the balanced overlap on the null space, or None if its factor cannot be had."""
    solve = factorised_overlap(scaled.matrix, factors, scaled.block_map.column_squares(factors**2), scaled.null_space)
    return None if solve is None else lambda right_side: solve(scaled.project(right_side))
