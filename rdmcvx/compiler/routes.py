"""Which of the two ways to name moments each constraint takes.

| route | moments | for |
|---|---|---|
| complete | all elements of the 1- and 2-RDM, and a 3-RDM, in a basis that symmetry chooses | P, Q, G, T2, `lifting` |
| `table` | those of any degree that the rows ask for, in the user's modes | local conditions, bilinear forms |

A model has the complete density matrices unless all its matrices are local. Annihilators and stationarity say something
about every moment, so they take both routes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    BilinearConstraint,
    Constraint,
    GramConstraint,
    MatrixConstraint,
    Operator,
    ScalarConstraint,
    Space,
    StationarityConstraint,
    free_symbols,
    has_relations,
    terms_of,
)
from rdmcvx.algebra.expansion import gather_numbered_terms
from rdmcvx.algebra.indices import count_values
from rdmcvx.algebra.listing import list_operators
from rdmcvx.algebra.templates import GramTemplate
from rdmcvx.algebra.terms import Term, normal_order
from rdmcvx.compiler.sizes import estimated_memory
from rdmcvx.compiler.table.listed import ListedConditions, hermitian_part
from rdmcvx.errors import InputError
from rdmcvx.symmetry import Group

# A matrix that is not declared local still takes the table if that saves much work. The complete route normal-orders an
# entry for each pair of families, or of rows of values, which is slow beyond the first number. And it lists every
# declared row, which is wasteful if they are more than the second number, and the share with terms is below the third.
_MOST_FAMILIES = 12
_FEW_DECLARED_ROWS = 20_000
_SPARSE_SHARE = 0.05
# With three_body=True the two routes impose different contractions. So sparse rows count as local only if the complete
# route would take more bytes than this, under all the Hamiltonian's symmetry.
_HOPELESS_BYTES = 3e10


class Routes(NamedTuple):
    """The constraints of a model, by their route.

    Attributes:
        complete: Those on the complete density matrices.
        listed: Those on the table, if the model has one.
        has_densities: Whether it has the complete density matrices.
    """

    complete: list[Constraint]
    listed: ListedConditions | None = None
    has_densities: bool = True


def choose_routes(constraints: Sequence[Constraint], whole_group: Group) -> Routes:
    """Sort the constraints of a model. The choice does not depend on the symmetry that it uses."""
    space = whole_group.space
    constraints = [_local_if_hopeless(constraint, whole_group) for constraint in constraints]
    constraints = _with_one_body_matrices_local(constraints)
    matrices = [c for c in constraints if isinstance(c, GramConstraint | BilinearConstraint)]
    whole = [c for c in matrices if isinstance(c, GramConstraint) and not c.any_degree]
    highest_rank = 3 if any(gram.three_body for gram in whole) else 2
    has_densities = bool(whole or not matrices)

    complete: list[Constraint] = []
    listed = []
    for constraint in constraints:
        if not (has_densities and fits_densities(constraint, whole_group, highest_rank)):
            listed.append(constraint)
        elif isinstance(constraint, StationarityConstraint):
            complete.append(replace(constraint, degree=min(constraint.degree or 2, 2 * (highest_rank - 1))))
            listed.append(constraint)
        else:
            complete.append(constraint)
            if isinstance(constraint, AnnihilatorConstraint):
                listed.append(constraint)
    if any(not isinstance(c, AnnihilatorConstraint | StationarityConstraint) for c in listed):
        return Routes(complete, ListedConditions.of(listed, space, not whole_group.is_real), has_densities)
    # An annihilator makes no moments of its own. If it needs some, the complete route says so.
    return Routes(complete + [c for c in listed if isinstance(c, AnnihilatorConstraint) and c not in complete])


def first_release_routes(constraints: Sequence[Constraint]) -> Routes:
    """Everything on the complete route, with stationarity as a plain equality. Old checkpoints hold such programs."""
    complete = []
    for constraint in constraints:
        if isinstance(constraint, StationarityConstraint) and constraint.degree is None:
            constraint = ScalarConstraint(
                constraint.commutators[0], True, name=constraint.name, whole_orbit=constraint.whole_orbit
            )
        is_local = isinstance(constraint, GramConstraint) and constraint.any_degree
        is_new = is_local or isinstance(constraint, BilinearConstraint | StationarityConstraint)
        if is_new or any(map(has_relations, constraint.operators)):
            raise InputError(f"the first release had no condition like {constraint.name}")
        complete.append(constraint)
    return Routes(complete)


def fits_densities(constraint: Constraint, group: Group, highest_rank: int) -> bool:
    """Whether a constraint takes the complete route, in a model with density matrices up to a rank."""
    space = group.space
    if isinstance(constraint, GramConstraint):
        return not constraint.any_degree and (
            constraint.three_body or not _is_cheaper_listed(constraint.template, space)
        )
    if isinstance(constraint, BilinearConstraint):
        return False
    if isinstance(constraint, MatrixConstraint) and len(constraint.entries) > _MOST_FAMILIES:
        return False
    if isinstance(constraint, StationarityConstraint):
        return True
    if isinstance(constraint, AnnihilatorConstraint):
        return not _has_more_ladders(constraint.family, group, highest_rank, conserving=False)
    return not any(
        has_relations(operator) or _has_more_ladders(operator, group, highest_rank, conserving=True)
        for operator in constraint.operators
    )


def _has_more_ladders(operator: Operator, group: Group, most: int, conserving: bool) -> bool:
    """Whether more than so many creators or annihilators survive in a term, or in one that conserves the number."""
    terms = [
        term for term in terms_of(operator) if max(term.shape) > most and (term.conserves_number or not conserving)
    ]
    if not terms:
        return False
    ordered = normal_order(gather_numbered_terms(terms, group.space), conserving, not group.is_real)
    longest = [term for term in ordered if max(term.shape) > most]
    if not longest:
        return False
    # They may still cancel as numbers.
    listed = list_operators([Operator(longest)], group.space)
    return len(hermitian_part(listed) if conserving and group.is_real else listed) > 0


def _is_cheaper_listed(template: GramTemplate, space: Space) -> bool:
    has_symbols = any(free_symbols(row) for family in template.families for row in family)
    return _is_sparse(template, space) if has_symbols else len(template.families) > _MOST_FAMILIES


def _is_sparse(template: GramTemplate, space: Space) -> bool:
    """Whether tensors make nearly all of very many declared rows zero."""
    declared = 0.0
    terms = 0.0
    for symbols, family in zip(template.symbols, template.families, strict=True):
        count = count_values([*template.fixed, *symbols], space)
        declared += count
        terms += count * max(sum(_terms_in_a_row(term, space) for term in terms_of(row)) for row in family)
    return declared > _FEW_DECLARED_ROWS and terms < _SPARSE_SHARE * declared


def _terms_in_a_row(term: Term, space: Space) -> float:
    """The monomials that a term gives to a row, on average, if its tensors are independent."""
    shares = (len(factor.entries.values) / max(math.prod(factor.entries.shape), 1) for factor in term.factors)
    return count_values(term.summed, space) * math.prod(shares)


def _local_if_hopeless(constraint: Constraint, whole_group: Group) -> Constraint:
    if not (isinstance(constraint, GramConstraint) and constraint.three_body and not constraint.any_degree):
        return constraint
    if (
        _is_sparse(constraint.template, whole_group.space)
        and estimated_memory(whole_group, [constraint]) > _HOPELESS_BYTES
    ):
        return replace(constraint, any_degree=True)
    return constraint


def _with_one_body_matrices_local(constraints: Sequence[Constraint]) -> list[Constraint]:
    """Beside local matrices, rows of single ladders are no reason for a whole 2-RDM. A lone hole brings those."""
    matrices = [c for c in constraints if isinstance(c, GramConstraint | BilinearConstraint)]
    whole = [c for c in matrices if isinstance(c, GramConstraint) and not c.any_degree]
    rows = [row for gram in whole for row in gram.operators]
    longest = max((len(term.ladders) for row in rows for term in terms_of(row)), default=0)
    if longest > 1 or len(whole) == len(matrices):
        return list(constraints)
    return [replace(c, any_degree=True) if isinstance(c, GramConstraint) else c for c in constraints]
