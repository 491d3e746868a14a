"""Scalar conditions and annihilators as program rows of unit norm."""

from __future__ import annotations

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
    StationarityConstraint,
)
from rdmcvx.compiler.annihilators import Annihilator, annihilation_forms
from rdmcvx.compiler.moments import Expressed, Forms
from rdmcvx.compiler.reduction import Reduction
from rdmcvx.compiler.scalars import imposed_forms, value_forms, warn_of_faint_auxiliaries
from rdmcvx.compiler.three_body import eliminate_unconstrained_moments, not_implied
from rdmcvx.compiler.variables import Variables, coefficients_of
from rdmcvx.errors import InputError
from rdmcvx.linalg import distinct_rows, divided_rows, pruned, row_norms
from rdmcvx.symmetry.basis import ModeBasis
from rdmcvx.tolerances import ROUNDING

# What is left of a unit row that symmetry cancels. It exceeds what the tests of invariance overlook.
_CANCELLED = 1e-11
# A commutator with the Hamiltonian that is smaller than this share of the largest may be nothing but the noise of its
# integrals. That need not have the model's symmetry, so it is not imposed.
_FAINT_COMMUTATOR = 1e-9


def scalar_rows(constraint: ScalarConstraint, reduction: Reduction, variables: Variables) -> sp.csr_array:
    """The program rows that a scalar constraint makes zero, or keeps from being negative."""
    if constraint.auxiliaries:
        moments = value_forms(LinearValue(constraint.value.operator), reduction.bases.user, [])
        warn_of_faint_auxiliaries(constraint, _norms_without_constant(moments).max(initial=0.0))
    return _value_rows(constraint.value, constraint, reduction, variables)


def auxiliary_limits(scalar: Auxiliary) -> list[ScalarConstraint]:
    """lower <= scalar <= upper."""
    above_lower = LinearValue(Operator() - scalar.lower, {scalar: 1.0})
    below_upper = LinearValue(Operator() + scalar.upper, {scalar: -1.0})
    return [ScalarConstraint(value, is_equality=False, name="auxiliary limits") for value in (above_lower, below_upper)]


def unit_form_rows(forms: Forms, reduction: Reduction, variables: Variables) -> sp.csr_array:
    """The program rows of forms in the table's moments, which had unit norm before symmetry."""
    return _express(forms, reduction.bases.user, variables).matrix


def equality_rows(constraints: Sequence[Constraint], reduction: Reduction, variables: Variables) -> sp.csr_array:
    """The distinct program rows that the equalities, annihilators and stationarity among some constraints make zero."""
    listed = [sp.csr_array((0, 1 + variables.count))]
    with_unconstrained_moments = []
    for constraint in constraints:
        if isinstance(constraint, ScalarConstraint) and constraint.is_equality:
            listed.append(scalar_rows(constraint, reduction, variables))
        elif isinstance(constraint, AnnihilatorConstraint):
            listed.append(_value_rows(LinearValue(constraint.family), constraint, reduction, variables))
        for forms, basis in _implied_forms(constraint, reduction, variables):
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
    forms = value_forms(value, reduction.bases.user, reduction.auxiliaries)
    forms = imposed_forms(constraint, forms) if isinstance(constraint, ScalarConstraint) else forms.parts()
    images = _normalised(reduction.orbit(constraint).of_scalars(forms, reduction.bases.user))
    rows, missing = _express(images, reduction.bases.user, variables)
    if missing.any():
        raise missing_moments(constraint.name, forms)
    return rows


def missing_moments(name: str, forms: Forms) -> InputError:
    """The error for a condition whose forms are not all among the variables."""
    return InputError(
        f"the condition {name} has {max(forms.moment_ranks)}-body moments that no matrix condition has: add one whose "
        "rows make them, such as local"
    )


def _implied_forms(
    constraint: Constraint, reduction: Reduction, variables: Variables
) -> Iterator[tuple[Forms, ModeBasis]]:
    """Normalised forms that are imposed as far as their moments are variables, each with its basis."""
    if isinstance(constraint, AnnihilatorConstraint):
        yield from _product_forms(constraint, reduction, variables)
    elif isinstance(constraint, StationarityConstraint):
        for value in constraint.commutators[: 2 if reduction.has_three_body else 1]:
            forms = value_forms(value, reduction.bases.user, []).parts()
            norms = row_norms(forms.matrix)
            clear = np.flatnonzero(norms > _FAINT_COMMUTATOR * norms.max(initial=0.0))
            yield _normalised(forms.take(clear)), reduction.bases.user


def _product_forms(
    constraint: AnnihilatorConstraint, reduction: Reduction, variables: Variables
) -> Iterator[tuple[Forms, ModeBasis]]:
    """The normalised forms <X K> with their images, and the basis whose moments they are in."""
    annihilator = Annihilator.of(constraint.family, reduction.space)
    highest_rank = 3 if reduction.has_three_body and variables.most_bodies >= 3 else 2
    if annihilator.is_family and annihilator.least_rank > highest_rank:
        raise InputError(
            f"the annihilator {constraint.name} needs {annihilator.least_rank}-body moments, which no matrix condition "
            "has: add one whose rows make them, such as local"
        )
    orbit = reduction.orbit(constraint)
    working = reduction.bases.working
    basis = reduction.bases.user if orbit.moves_orbitals or (orbit.moves_spins and working.mixes_spins) else working
    # An image of a product that the quantum numbers forbid may be one that they allow.
    shared = orbit.shared_symmetry(basis)
    for forms in annihilation_forms(annihilator, shared, highest_rank, invariant=not constraint.whole_orbit):
        yield _normalised(orbit.of_scalars(forms, basis)), basis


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
