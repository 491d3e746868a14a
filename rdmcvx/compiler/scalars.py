"""Expectation values as linear forms in the moments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rdmcvx.algebra import Auxiliary, LinearValue, ScalarConstraint, free_symbols, terms_of
from rdmcvx.algebra.evaluation import Monomials, Table, all_values, evaluate
from rdmcvx.algebra.expansion import gather_numbered_terms
from rdmcvx.algebra.terms import Term, normal_order
from rdmcvx.compiler.moments import FormEntries, Forms, MomentTerms, auxiliary_code, moment_entries
from rdmcvx.errors import warn
from rdmcvx.symmetry.basis import ModeBasis

# An auxiliary scalar with a smaller weight in a unit row moves it by less than the solvers' tolerances per unit.
_FAINT_WEIGHT = 1e-8


def value_forms(value: LinearValue, basis: ModeBasis, auxiliaries: Sequence[Auxiliary]) -> Forms:
    """One form for each value of the free indices, in the user's `basis`. `auxiliaries` numbers the model's scalars."""
    space = basis.space
    table = all_values(free_symbols(value.operator), space)
    listed = list(averages(gather_numbered_terms(terms_of(value.operator), space), basis, table))
    listed += auxiliary_entries(value, np.arange(table.length), auxiliaries)
    return Forms.summed(table.length, listed)


def imposed_forms(constraint: ScalarConstraint, forms: Forms) -> Forms:
    """The real forms that a constraint's own stand for: both parts of an equality, and the real part of any other."""
    return forms.parts() if constraint.is_equality else forms.real


def auxiliary_entries(value: LinearValue, forms: np.ndarray, auxiliaries: Sequence[Auxiliary]) -> list[FormEntries]:
    """The auxiliary scalars of a value, as terms of each of some forms."""
    listed = []
    for scalar, weight in value.weights.items():
        codes = np.full(len(forms), auxiliary_code(auxiliaries.index(scalar)))
        listed.append(FormEntries(forms, codes, np.full(len(forms), weight * scalar.unit)))
    return listed


def warn_of_faint_auxiliaries(constraint: ScalarConstraint, size: float) -> None:
    """Name an auxiliary scalar that matters beside moments of this `size` only because its range is huge."""
    for scalar, weight in constraint.value.weights.items():
        if abs(weight) * scalar.unit < _FAINT_WEIGHT * size < abs(weight) * scalar.limit:
            warn(
                f"the auxiliary {scalar.name} has the tiny weight {weight:.3g} in {constraint.name}, so the solver "
                "may overlook it and its bound may not hold: choose units in which its limits are about 1"
            )


def averages(terms: Sequence[Term], basis: ModeBasis, table: Table) -> Iterator[FormEntries]:
    """The expectation value of a sum of terms, as one form for each line of a table."""
    for term in normal_order(terms, expectation=True, is_complex=basis.is_complex):
        found = evaluate(term, basis.space, [table])
        yield found_entries(found.lines[0], term.rank, found, basis)


def found_entries(forms: np.ndarray, rank: int, found: Monomials, basis: ModeBasis) -> FormEntries:
    """The moments of some monomials of one rank, each as a term of the form with its number in `forms`."""
    terms = MomentTerms(forms, found.creators, found.annihilators, found.values)
    return moment_entries(basis.space, rank, terms, basis.is_complex)
