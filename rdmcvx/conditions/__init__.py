"""Everything that a model can impose, written in the public language, and the names for it.

Read `standard.py` first: it has P, Q, G and the three-index conditions. `kinds.py` says what else may stand among a
model's conditions. To add a named condition, write a module like `gutzwiller.py` (the same for every system) or
`hopping.py` (a function of the system), and give it a line in `catalogue.CATALOGUE` and in docs/conditions.md.
`infinite.py` carries conditions over to an infinite lattice.
"""

from rdmcvx.conditions.catalogue import condition, names_auto, names_seniority_zero, resolve
from rdmcvx.conditions.irreps import largest_irrep_violation
from rdmcvx.conditions.kinds import AUTO, ConditionBuilder, Conditions, Cuts, Separator, State
from rdmcvx.conditions.lists import snapshot, with_distinct_names
from rdmcvx.conditions.placing import for_class
from rdmcvx.conditions.quantum_numbers import quantum_number_conditions
from rdmcvx.conditions.standard import T1, T2, T2_PRIME, G, P, Q

__all__ = [
    "AUTO",
    "T1",
    "T2",
    "T2_PRIME",
    "ConditionBuilder",
    "Conditions",
    "Cuts",
    "G",
    "P",
    "Q",
    "Separator",
    "State",
    "condition",
    "for_class",
    "largest_irrep_violation",
    "names_auto",
    "names_seniority_zero",
    "quantum_number_conditions",
    "resolve",
    "snapshot",
    "with_distinct_names",
]
