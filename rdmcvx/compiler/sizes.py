"""How large a model will be, estimated from its templates, so that one that cannot fit is refused at once."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rdmcvx.algebra import Constraint, GramConstraint, Space, StationarityConstraint, free_symbols, terms_of
from rdmcvx.algebra.indices import count_values
from rdmcvx.algebra.templates import GramTemplate
from rdmcvx.errors import require_memory
from rdmcvx.symmetry import Group

# The peak memory while compiling, for each entry of a block, each declared row, each variable, and each coefficient of
# an orbit. They are round figures from measurements on rings and molecules. `python -m validation.compile_memory` shows
# the estimates that the first three give beside the measured peaks of some rings, where they are within a factor of 2.
_BYTES_PER_ENTRY = 150
_BYTES_PER_ROW = 300
_BYTES_PER_VARIABLE = 500
_BYTES_PER_COEFFICIENT = 200

# On the table route: for each pair of monomials in a sector, and for each term of a block before equal ones are summed.
_BYTES_PER_PAIR = 100
_BYTES_PER_BLOCK_TERM = 30
# The particle number, Sz and a point group hardly split its monomials into more sectors than this.
_MOST_TABLE_SECTORS = 100

# The cores of T2' have this many entries, if no more than spin and momentum reduce them.
_CORE_ENTRIES_PER_VARIABLE = 14

# The number of ladders in the longest rows of a three-index condition.
ROW_DEGREE = 3

_ADVICE = "use fewer orbitals, fewer conditions or more symmetry"


def variable_count(group: Group) -> float:
    """Roughly the independent elements of an invariant 2-RDM."""
    return math.comb(group.space.modes, 2) ** 2 / 2 / group.saving()


def entry_count(template: GramTemplate, space: Space) -> float:
    """Roughly the entries in the upper triangles before any reduction. Rows that differ by order count once."""
    rows = 0.0
    for symbols, family in zip(template.symbols, template.families, strict=True):
        shapes = [term.shape for row in family for term in terms_of(row)]
        orders = max(
            (math.factorial(shape.creators) * math.factorial(shape.annihilators) for shape in shapes), default=1
        )
        rows += count_values(symbols, space) / orders
    return count_values(template.fixed, space) * rows**2 / 2


def has_operator_form(template: GramTemplate) -> bool:
    """Whether a condition has rows of three ladders, but moments of at most two bodies. See `operators`."""
    rows = [row for family in template.families for row in family]
    degrees = [len(term.ladders) for row in rows for term in terms_of(row)]
    return max(degrees, default=0) == ROW_DEGREE and all(term.rank <= 2 for term in template.terms)


def value_count(constraint: Constraint, space: Space) -> int:
    """The number of forms that the values of a scalar condition or an explicit matrix stand for."""
    values = constraint.commutators if isinstance(constraint, StationarityConstraint) else constraint.values
    return sum(count_values(free_symbols(value.operator), space) for value in values)


def estimated_memory(group: Group, constraints: Sequence[Constraint], saving: float = 1.0) -> float:
    """The bytes that compiling some constraints takes at its peak, if a group and a further `saving` reduce them."""
    space = group.space
    variables = variable_count(group) / saving
    needed = _BYTES_PER_VARIABLE * variables
    for constraint in constraints:
        needed += _BYTES_PER_ROW * value_count(constraint, space)
        if isinstance(constraint, GramConstraint):
            template = constraint.template
            rows = sum(count_values([*template.fixed, *symbols], space) for symbols in template.symbols)
            entries = entry_count(template, space) / group.saving() / saving
            if has_operator_form(template):
                entries = min(entries, _CORE_ENTRIES_PER_VARIABLE * variables)
            needed += _BYTES_PER_ROW * rows + _BYTES_PER_ENTRY * entries
    return needed


def check_model_size(group: Group, constraints: Sequence[Constraint], saving: float = 1.0) -> None:
    require_memory(estimated_memory(group, constraints, saving), "the model", _ADVICE)


def check_block_sizes(name: str, sizes: Sequence[int]) -> None:
    """Refuse a condition whose blocks have turned out too large."""
    entries = sum(size**2 / 2 for size in sizes)
    require_memory(_BYTES_PER_ENTRY * entries, f"the condition {name}", _ADVICE)


def check_table_rows(name: str, monomials: int) -> None:
    """Refuse a local matrix with so many monomials that no symmetry could make it fit."""
    check_table_sector(name, [monomials // _MOST_TABLE_SECTORS], [])


def check_table_sector(name: str, supports: Sequence[int], terms: Sequence[float]) -> None:
    """Refuse a local matrix that cannot fit, by the monomials of its sectors and the terms of its blocks."""
    needed = _BYTES_PER_PAIR * max(supports, default=0) ** 2 + _BYTES_PER_BLOCK_TERM * sum(terms)
    require_memory(needed, f"the condition {name}", "use a smaller window, a smaller diameter or a lower degree")


def check_shared_size(coefficients: float) -> None:
    """Refuse dense equalities between the table and the density matrices that cannot fit."""
    require_memory(_BYTES_PER_PAIR * coefficients, "tying the local moments to the 2-RDM", "use smaller windows")


def check_orbit_size(coefficients: float) -> None:
    advice = "use symmetry='auto', and no other condition that breaks the symmetry"
    require_memory(_BYTES_PER_COEFFICIENT * coefficients, "an orbit", advice)
