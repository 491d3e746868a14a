"""The language: fermion operators with symbolic indices, and conditions on their expectation values.

Users hold thin classes (`Operator`, `Value`, `Condition`). The packages above work on the plain data behind them:

| data | from | module |
|---|---|---|
| `Term`: one product of ladders | `terms_of(operator)` | `terms`, which also normal-orders |
| `Expansion`: an operator as sparse matrices | `expand(operator, space)` | `expansion` |
| `Polynomials`: many operators of any degree, as numbers | `list_rows(...)` | `words`, `polynomials`, `listing` |
| `Constraint`: what a condition imposes | `constraint_of(condition)` | `constraints`, `templates` |

Read `terms` first, then `templates` and `evaluation`. `sites` has the notation for locality, `expressions` that for
bilinear forms, and `eigenstates` the conditions that need the Hamiltonian.
"""

from rdmcvx.algebra.condition import Annihilates, Condition, constraint_of, in_closed_family, with_constraint
from rdmcvx.algebra.constraints import (
    AnnihilatorConstraint,
    Auxiliary,
    BilinearConstraint,
    Constraint,
    GramConstraint,
    LinearValue,
    MatrixConstraint,
    ScalarConstraint,
    StabilityConstraint,
    StationarityConstraint,
)
from rdmcvx.algebra.eigenstates import Stable, Stationary
from rdmcvx.algebra.expansion import Expansion, as_symbolic, expand
from rdmcvx.algebra.expressions import anticommutator, commutator
from rdmcvx.algebra.indices import DOWN, UP, Index, Space, indices, orbital_indices, spin_indices
from rdmcvx.algebra.matrices import Positive, bilinear, gram
from rdmcvx.algebra.operators import (
    Operator,
    Tensor,
    annihilate,
    as_operator,
    create,
    free_symbols,
    number,
    sparse_tensor,
    sum_over,
    terms_of,
)
from rdmcvx.algebra.sites import among, has_relations, near, neighbours
from rdmcvx.algebra.standard import (
    PARTICLE_NUMBER,
    SPIN_RAISING,
    SPIN_SQUARED,
    SPIN_Z,
    mode_one_body,
    one_body,
    two_body,
)
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.algebra.values import Value, auxiliary, expect

__all__ = [
    "DOWN",
    "PARTICLE_NUMBER",
    "SPIN_RAISING",
    "SPIN_SQUARED",
    "SPIN_Z",
    "UP",
    "Annihilates",
    "AnnihilatorConstraint",
    "Auxiliary",
    "BilinearConstraint",
    "Condition",
    "Constraint",
    "Expansion",
    "GramConstraint",
    "Index",
    "LinearValue",
    "MatrixConstraint",
    "Operator",
    "Positive",
    "ScalarConstraint",
    "Space",
    "StabilityConstraint",
    "Stable",
    "StationarityConstraint",
    "Stationary",
    "Tensor",
    "Value",
    "among",
    "annihilate",
    "anticommutator",
    "as_operator",
    "as_symbolic",
    "auxiliary",
    "bilinear",
    "commutator",
    "constraint_of",
    "create",
    "expand",
    "expect",
    "free_symbols",
    "gram",
    "has_relations",
    "in_closed_family",
    "indices",
    "mode_one_body",
    "mode_tuples",
    "near",
    "neighbours",
    "number",
    "one_body",
    "orbital_indices",
    "sparse_tensor",
    "spin_indices",
    "sum_over",
    "terms_of",
    "two_body",
    "with_constraint",
]
