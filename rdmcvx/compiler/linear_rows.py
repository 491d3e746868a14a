"""Comparisons and annihilators as rows of unit norm over the variables."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    Auxiliary,
    LinearValue,
    Operator,
    ScalarConstraint,
)
from rdmcvx.algebra.expansion import expand
from rdmcvx.compiler.grams import check_rank
from rdmcvx.compiler.moments import Forms, ranks
from rdmcvx.compiler.orbits import Orbit
from rdmcvx.compiler.planning import Plan
from rdmcvx.compiler.scalars import annihilation_forms, value_forms
from rdmcvx.compiler.three_body import eliminated, not_implied
from rdmcvx.compiler.variables import Variables
from rdmcvx.linalg import ROUNDING, distinct_rows, divided_rows, pruned, row_norms
from rdmcvx.symmetry.frames import Frame
from rdmcvx.symmetry.group import Group

# What is left of a unit row that symmetry cancels. It exceeds what the tests of invariance overlook.
_CANCELLED = 1e-11
# An auxiliary scalar with a smaller weight in a unit row moves it by less than the solvers' tolerances per unit.
_FAINT_WEIGHT = 1e-8


def comparison_rows(condition: ScalarConstraint, chosen: Plan, variables: Variables) -> sp.csr_array:
    _warn_of_faint_scalars(condition, chosen)
    return _value_rows(condition.value, condition.name, chosen, variables, chosen.orbit(condition))


def limit_rows(unknown: Auxiliary, chosen: Plan, variables: Variables) -> Iterator[sp.csr_array]:
    """lower <= unknown <= upper."""
    for slack in (
        LinearValue(Operator() - unknown.lower, {unknown: 1.0}),
        LinearValue(Operator() + unknown.upper, {unknown: -1.0}),
    ):
        yield _value_rows(slack, unknown.name, chosen, variables, Orbit(Group(chosen.group.space)))


def equality_rows(
    conditions: Sequence[AnnihilatorConstraint | ScalarConstraint], chosen: Plan, variables: Variables
) -> sp.csr_array:
    """The distinct rows of all equalities and annihilators."""
    listed = [sp.csr_array((0, variables.count + 1))]
    incomplete = []
    for condition in conditions:
        if isinstance(condition, ScalarConstraint):
            listed.append(comparison_rows(condition, chosen, variables))
            continue
        orbit = chosen.orbit(condition)
        listed.append(_value_rows(LinearValue(condition.operator), condition.name, chosen, variables, orbit))
        for forms, frame in _products(condition, chosen, variables):
            forms = _normalised(forms)
            rows, missing = _in_variables(forms, frame, variables)
            listed.append(rows[np.flatnonzero(~missing)])
            if missing.any():
                incomplete.append(Forms(forms.matrix[np.flatnonzero(missing)], forms.codes).compact())
    equalities = distinct_unit_rows(sp.vstack(listed, format="csr"), up_to_sign=True)
    if incomplete and (combined := eliminated(incomplete, variables)).shape[0]:
        combined = not_implied(distinct_unit_rows(combined, up_to_sign=True), equalities)
        equalities = sp.vstack([equalities, combined], format="csr")
    return equalities


def distinct_unit_rows(rows: sp.csr_array, up_to_sign: bool) -> sp.csr_array:
    """The distinct rows, scaled so that the coefficients of the variables have unit norm."""
    rows = rows[distinct_rows(rows, up_to_sign)]
    norms = row_norms(rows[:, 1:])
    return sp.csr_array(sp.diags_array(1 / np.where(norms > _CANCELLED, norms, 1)) @ rows)


def _products(condition: AnnihilatorConstraint, chosen: Plan, variables: Variables) -> Iterator[tuple[Forms, Frame]]:
    """The forms <X K> with their images, and the frame whose moments they are in."""
    operator = expand(condition.operator, chosen.group.space, f"the annihilator {condition.name}")
    highest_rank = 3 if chosen.three_body and variables.most_bodies >= 3 else 2
    orbit = chosen.orbit(condition)
    frame = chosen.frames.user if orbit.moves_orbitals else chosen.frames.working
    # An image of a product that the frame's labels forbid may be one that they allow.
    for forms in annihilation_forms(operator, orbit.splitting(frame), highest_rank, not condition.whole_orbit):
        yield orbit.of_scalars(forms), frame


def _value_rows(value: LinearValue, name: str, chosen: Plan, variables: Variables, orbit: Orbit) -> sp.csr_array:
    forms = value_forms(value, chosen.group.space, chosen.unknowns)
    rows, missing = _in_variables(_normalised(orbit.of_scalars(forms)), chosen.frames.user, variables)
    if missing.any():
        check_rank(name, forms, False, value.template())
    return rows


def _normalised(forms: Forms) -> Forms:
    """The distinct forms at unit norm, which tells a form that symmetry cancels from one that is merely small."""
    matrix = forms.matrix[distinct_rows(forms.matrix, up_to_sign=False)]
    norms = row_norms(matrix[:, np.flatnonzero(ranks(forms.codes) > 0)])
    return Forms(divided_rows(matrix, np.where(norms > 0, norms, row_norms(matrix))), forms.codes)


def _in_variables(forms: Forms, frame: Frame, variables: Variables) -> tuple[sp.csr_array, np.ndarray]:
    rows, missing = variables.rows([forms], frame)
    return sp.csr_array(sp.diags_array(row_norms(rows) > _CANCELLED, dtype=float) @ pruned(rows, ROUNDING)), missing


def _warn_of_faint_scalars(condition: ScalarConstraint, chosen: Plan) -> None:
    """Name an auxiliary scalar that matters to a comparison only because its range is huge."""
    if not condition.value.weights:
        return
    moments = value_forms(LinearValue(condition.value.operator), chosen.group.space, [])
    size = row_norms(moments.matrix[:, np.flatnonzero(ranks(moments.codes) > 0)]).max(initial=0.0)
    for unknown, weight in condition.value.weights.items():
        if abs(weight) * unknown.unit < _FAINT_WEIGHT * size < abs(weight) * unknown.limit:
            warnings.warn(
                f"the auxiliary {unknown.name} has the tiny weight {weight:.3g} in {condition.name}, so the solver "
                "may overlook it and its bound may not hold: choose units in which its limits are about 1",
                stacklevel=2,
            )
