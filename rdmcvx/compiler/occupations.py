r"""The annihilators that fix a sum of occupations: $(\sum_p c_p n_p - c_0) |\Psi\rangle = 0$, with whole $c_p$."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import AnnihilatorConstraint, Constraint, Operator, Space, free_symbols, has_relations, terms_of
from rdmcvx.algebra.terms import Shape
from rdmcvx.compiler.rows import Family, Rows
from rdmcvx.linalg import distinct_rows
from rdmcvx.tolerances import ROUNDING

# Coefficients count as whole multiples of one unit if the largest is at most this many units. Two such fractions lie
# far more than a rounding error apart.
_MOST_UNITS = 10_000


class FixedSum(NamedTuple):
    """A sum of occupations that has one value in the state.

    Attributes:
        charges: The whole coefficient of each mode. They have no common factor.
        vanishes: Whether that value is zero.
        name: The name of the condition that fixes it.
    """

    charges: np.ndarray
    vanishes: bool
    name: str


def fixed_sums(constraints: Sequence[Constraint], space: Space) -> list[FixedSum]:
    """The distinct sums that some constraints fix. Those with an orbit are left out, as their images are not known."""
    annihilators = [c for c in constraints if isinstance(c, AnnihilatorConstraint) and not c.whole_orbit]
    # Listing a local operator of more ladders for all values of its indices would be dear.
    annihilators = [c for c in annihilators if not has_relations(c.operator) or _is_one_body(c.operator)]
    if not annihilators:
        return []
    rows = Rows(space, [Family([terms_of(c.family)], free_symbols(c.operator)) for c in annihilators])
    mode_of_column, is_constant = _occupation_columns(rows)
    found = []
    for row in distinct_rows(rows.matrix, up_to_sign=True):
        stored = slice(rows.matrix.indptr[row], rows.matrix.indptr[row + 1])
        has_constant = is_constant[rows.matrix.indices[stored]]
        modes = mode_of_column[rows.matrix.indices[stored]][~has_constant]
        if not len(modes) or modes.min() < 0:
            continue
        multiples = _whole_multiples(rows.matrix.data[stored][~has_constant])
        if multiples is not None:
            charges = np.zeros(space.modes, dtype=np.int64)
            charges[modes] = multiples
            family = np.searchsorted(rows.starts, row, side="right") - 1
            found.append(FixedSum(charges, not has_constant.any(), annihilators[family].name))
    return found


def partner_modes(sums: Sequence[FixedSum]) -> np.ndarray:
    """The modes p < q for which some sum says n_p = n_q, with the shape (pairs, 2). No mode is taken twice."""
    pairs = []
    taken: set[int] = set()
    for charges, vanishes, _ in sums:
        modes = np.flatnonzero(charges).tolist()
        if vanishes and len(modes) == 2 and not charges.sum() and taken.isdisjoint(modes):
            pairs.append(modes)
            taken.update(modes)
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def _is_one_body(operator: Operator) -> bool:
    return all(len(term.ladders) <= 2 for term in terms_of(operator))


def _occupation_columns(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """For each monomial, the mode p if it is n_p and otherwise -1; and whether it is the constant."""
    modes = np.full(rows.matrix.shape[1], -1)
    is_constant = np.zeros(len(modes), dtype=bool)
    for run in rows.runs:
        is_constant[rows.columns_of(run)] = run.shape == Shape(0, 0)
        if run.shape == Shape(1, 1):
            modes[rows.columns_of(run)] = np.where(run.creators == run.annihilators, run.creators, -1)
    return modes, is_constant


def _whole_multiples(coefficients: np.ndarray) -> np.ndarray | None:
    """Whole numbers in the same ratios, or None if there are no small ones."""
    if np.iscomplexobj(coefficients):
        coefficients = coefficients * np.exp(-1j * np.angle(coefficients[0]))
        if (abs(coefficients.imag) > ROUNDING * abs(coefficients)).any():
            return None
    ratios = coefficients.real / abs(coefficients).max()
    denominators = [Fraction(ratio).limit_denominator(_MOST_UNITS).denominator for ratio in np.unique(ratios)]
    units = math.lcm(*denominators)
    if units > _MOST_UNITS:
        return None
    multiples = np.rint(ratios * units)
    is_exact = abs(multiples / units - ratios) <= ROUNDING * abs(ratios)
    return multiples.astype(np.int64) if is_exact.all() else None
