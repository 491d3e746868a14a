"""Scalar conditions and annihilators as program rows of unit norm."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    Auxiliary,
    Constraint,
    LinearValue,
    Operator,
    ScalarConstraint,
)
from rdmcvx.compiler.annihilators import Annihilator, annihilation_forms
from rdmcvx.compiler.moments import Forms, check_rank
from rdmcvx.compiler.reduction import Reduction
from rdmcvx.compiler.scalars import value_forms
from rdmcvx.compiler.three_body import eliminate_unconstrained_moments, not_implied
from rdmcvx.compiler.variables import Expressed, Variables, coefficients_of
from rdmcvx.errors import InputError
from rdmcvx.linalg import distinct_rows, divided_rows, pruned, row_norms
from rdmcvx.symmetry.basis import ModeBasis
from rdmcvx.tolerances import ROUNDING

# What is left of a unit row that symmetry cancels. It exceeds what the tests of invariance overlook.
_CANCELLED = 1e-11
# An auxiliary scalar with a smaller weight in a unit row moves it by less than the solvers' tolerances per unit.
_FAINT_WEIGHT = 1e-8


def scalar_rows(constraint: ScalarConstraint, reduction: Reduction, variables: Variables) -> sp.csr_array:
    """The program rows that a scalar constraint makes zero, or keeps from being negative."""
    _warn_of_faint_auxiliaries(constraint, reduction)
    return _value_rows(constraint.value, constraint, reduction, variables)


def auxiliary_limits(scalar: Auxiliary) -> list[ScalarConstraint]:
    """lower <= scalar <= upper."""
    above_lower = LinearValue(Operator() - scalar.lower, {scalar: 1.0})
    below_upper = LinearValue(Operator() + scalar.upper, {scalar: -1.0})
    return [ScalarConstraint(value, is_equality=False, name="auxiliary limits") for value in (above_lower, below_upper)]


def equality_rows(constraints: Sequence[Constraint], reduction: Reduction, variables: Variables) -> sp.csr_array:
    """The distinct program rows that the equalities and annihilators among some constraints make zero."""
    listed = [sp.csr_array((0, 1 + variables.count))]
    with_unconstrained_moments = []
    for constraint in constraints:
        if isinstance(constraint, ScalarConstraint) and constraint.is_equality:
            listed.append(scalar_rows(constraint, reduction, variables))
        elif isinstance(constraint, AnnihilatorConstraint):
            listed.append(_value_rows(LinearValue(constraint.operator), constraint, reduction, variables))
            for forms, basis in _product_forms(constraint, reduction, variables):
                rows, missing = _express(forms, basis, variables)
                listed.append(rows[np.flatnonzero(~missing)])
                if missing.any():
                    with_unconstrained_moments.append(forms.take(np.flatnonzero(missing)).compact())
    equalities = distinct_unit_rows(sp.vstack(listed, format="csr"), up_to_sign=True)
    return _with_combinations(equalities, with_unconstrained_moments, variables)


def distinct_unit_rows(rows: sp.csr_array, up_to_sign: bool) -> sp.csr_array:
    """The distinct program rows, scaled so that the coefficients of the variables have unit norm."""
    rows = rows[distinct_rows(rows, up_to_sign)]
    norms = row_norms(coefficients_of(rows))
    return sp.csr_array(sp.diags_array(1 / np.where(norms > _CANCELLED, norms, 1)) @ rows)


def _value_rows(value: LinearValue, constraint: Constraint, reduction: Reduction, variables: Variables) -> sp.csr_array:
    """The rows of a value that belongs to a constraint, and of their images."""
    forms = value_forms(value, reduction.space, reduction.auxiliaries)
    images = _normalised(reduction.orbit(constraint).of_scalars(forms))
    rows, missing = _express(images, reduction.bases.user, variables)
    if missing.any():
        check_rank(constraint.name, forms, highest_rank=2, template=value.template())
    return rows


def _product_forms(
    constraint: AnnihilatorConstraint, reduction: Reduction, variables: Variables
) -> Iterator[tuple[Forms, ModeBasis]]:
    """The normalised forms <X K> with their images, and the basis whose moments they are in."""
    annihilator = Annihilator.of(constraint.operator, reduction.space)
    highest_rank = 3 if reduction.has_three_body and variables.most_bodies >= 3 else 2
    if annihilator.least_rank > max(highest_rank, 3 if reduction.has_three_body else 2):
        raise InputError(f"the annihilator {constraint.name} needs {annihilator.least_rank}-body moments")
    orbit = reduction.orbit(constraint)
    basis = reduction.bases.user if orbit.moves_orbitals else reduction.bases.working
    # An image of a product that the quantum numbers forbid may be one that they allow.
    shared = orbit.shared_symmetry(basis)
    for forms in annihilation_forms(annihilator, shared, highest_rank, invariant=not constraint.whole_orbit):
        yield _normalised(orbit.of_scalars(forms)), basis


def _with_combinations(
    equalities: sp.csr_array, with_unconstrained_moments: list[Forms], variables: Variables
) -> sp.csr_array:
    """Some equalities, and what follows beyond them from forms that also have moments which are no variables."""
    if not with_unconstrained_moments:
        return equalities
    combinations = eliminate_unconstrained_moments(with_unconstrained_moments, variables)
    if not combinations.shape[0]:
        return equalities
    new = not_implied(distinct_unit_rows(combinations, up_to_sign=True), equalities)
    return sp.vstack([equalities, new], format="csr")


def _normalised(forms: Forms) -> Forms:
    """The distinct forms at unit norm, which tells a form that symmetry cancels from one that is merely small."""
    distinct = forms.take(distinct_rows(forms.matrix, up_to_sign=False))
    norms = _norms_without_constant(distinct)
    return Forms(divided_rows(distinct.matrix, np.where(norms > 0, norms, row_norms(distinct.matrix))), forms.codes)


def _norms_without_constant(forms: Forms) -> np.ndarray:
    return row_norms(forms.restricted(forms.ranks > 0).matrix)


def _express(forms: Forms, basis: ModeBasis, variables: Variables) -> Expressed:
    """Normalised forms as program rows. One that symmetry cancels becomes exactly zero."""
    rows, missing = variables.express([forms], basis)
    survives = np.where(row_norms(rows) > _CANCELLED, 1.0, 0.0)
    return Expressed(sp.csr_array(sp.diags_array(survives) @ pruned(rows, ROUNDING)), missing)


def _warn_of_faint_auxiliaries(constraint: ScalarConstraint, reduction: Reduction) -> None:
    """Name an auxiliary scalar that matters to a constraint only because its range is huge."""
    value = constraint.value
    if not value.weights:
        return
    size = _norms_without_constant(value_forms(LinearValue(value.operator), reduction.space, [])).max(initial=0.0)
    for scalar, weight in value.weights.items():
        if abs(weight) * scalar.unit < _FAINT_WEIGHT * size < abs(weight) * scalar.limit:
            warnings.warn(
                f"the auxiliary {scalar.name} has the tiny weight {weight:.3g} in {constraint.name}, so the solver "
                "may overlook it and its bound may not hold: choose units in which its limits are about 1",
                stacklevel=2,
            )
