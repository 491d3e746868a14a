"""An objective or an observable as forms in whichever moments a model has for it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import Expansion, Operator, expand, free_symbols, printing, words
from rdmcvx.algebra.indices import mode_slots
from rdmcvx.algebra.listing import list_expansion, list_operators
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.terms import Ladder, Shape, Term
from rdmcvx.algebra.tuples import number_monomials
from rdmcvx.compiler.moments import LISTED, Forms, MomentTerms, moment_entries
from rdmcvx.compiler.table.moments import MomentTable
from rdmcvx.compiler.variables import Variables
from rdmcvx.errors import InputError
from rdmcvx.linalg import largest


class ScaledPart(NamedTuple):
    """The terms of one `rank`: `unit` times one form. At a scale of its own, no rank is another's rounding error."""

    rank: int
    unit: float
    forms: Forms


def scaled_parts(operator: Expansion | Operator, variables: Variables) -> Iterator[ScaledPart]:
    """The parts of an operator without free indices, in the user's modes."""
    space = variables.bases.user.space
    is_complex = variables.bases.user.is_complex
    if not variables.listed:
        for rank, part in (operator if isinstance(operator, Expansion) else expand(operator, space)).parts.items():
            unit = largest(part) or 1.0
            yield ScaledPart(rank, unit, Forms.of_operator(Expansion(space, {rank: part / unit}), is_complex))
        return
    table = variables.listed.table
    terms = list_expansion(operator) if isinstance(operator, Expansion) else _checked_terms(operator, table)
    ranks = words.ranks(terms.monomials)
    for rank in np.unique(ranks).tolist():
        own = terms.take(ranks == rank)
        unit = float(abs(own.values).max()) or 1.0
        if rank in variables.densities:
            creators, annihilators = number_monomials(own.monomials, Shape(rank, rank))
            moments = MomentTerms(own.owners, creators, annihilators, own.values / unit)
            forms = Forms.collect(1, [moment_entries(space, rank, moments, is_complex)])
        else:
            forms = table.forms(own.scaled(1 / unit), 1, exact=True)
        yield ScaledPart(rank, unit, forms)


def missing_terms(what: str, rank: int, forms: Forms, variables: Variables) -> InputError:
    """The error for an operator whose `forms` of one rank are not all among the variables."""
    message = f"{what} has {rank}-body terms that are not among the model's moments"
    if not (variables.listed and LISTED in forms.ranks):
        return InputError(message)
    table = variables.listed.table
    (monomial,) = table.monomials(np.setdiff1d(forms.codes, variables.listed.codes)[:1])
    ladders = []
    for creates, mode in zip(words.creates(monomial).tolist(), words.modes_of(monomial).tolist(), strict=True):
        orbital, spin = divmod(mode, table.symmetry.space.spins)
        ladders.append(Ladder(creates, *mode_slots(orbital, spin if table.symmetry.space.spins > 1 else None)))
    shown = printing.operator([Term(1.0, tuple(ladders))], printing.TEXT, averaged=True)
    return InputError(f"{message}, such as {shown} or an image of it: add a condition whose rows cover those orbitals")


def _checked_terms(operator: Operator, table: MomentTable) -> Polynomials:
    """Unlike an `Expansion`, they take no memory for the tuples that the operator does not have."""
    free = free_symbols(operator)
    if free:
        raise InputError(f"the operator has the free indices {printing.slots(free, printing.TEXT)}: use sum_over")
    terms = list_operators([operator], table.symmetry.space)
    if words.particle_changes(terms.monomials).any():
        raise InputError("the operator does not conserve the number of particles")
    return terms
