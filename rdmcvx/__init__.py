"""The variational two-particle density matrix method, from conditions declared as operators.

The names in `__all__` are the public interface. Everything else, the subpackages included, is private.
"""

from rdmcvx.algebra import (
    DOWN,
    PARTICLE_NUMBER,
    SPIN_RAISING,
    SPIN_SQUARED,
    SPIN_Z,
    UP,
    Annihilates,
    Condition,
    Operator,
    Positive,
    Tensor,
    annihilate,
    auxiliary,
    create,
    expect,
    gram,
    indices,
    number,
    one_body,
    orbital_indices,
    spin_indices,
    sum_over,
    two_body,
)
from rdmcvx.catalogue import condition
from rdmcvx.conditions import T1, T2, T2_PRIME, G, P, Q
from rdmcvx.cuts import Cuts
from rdmcvx.errors import InputError
from rdmcvx.exact import ExactState, ground_state
from rdmcvx.formats.fcidump import read_fcidump
from rdmcvx.formats.fcidump_writer import write_fcidump
from rdmcvx.formats.problem import Problem, load_problem
from rdmcvx.fractional import energy_curve
from rdmcvx.model import Model
from rdmcvx.prototyping import check, violations
from rdmcvx.result import Result
from rdmcvx.symmetry import Symmetry
from rdmcvx.systems import System, atom, from_integrals, from_mean_field, hubbard, hubbard_graph, molecule, pairing

__all__ = [
    "Annihilates",
    "Condition",
    "Cuts",
    "DOWN",
    "ExactState",
    "G",
    "InputError",
    "Model",
    "Operator",
    "P",
    "PARTICLE_NUMBER",
    "Positive",
    "Q",
    "Result",
    "SPIN_RAISING",
    "SPIN_SQUARED",
    "SPIN_Z",
    "Symmetry",
    "System",
    "T1",
    "T2",
    "T2_PRIME",
    "Tensor",
    "UP",
    "annihilate",
    "atom",
    "auxiliary",
    "check",
    "condition",
    "create",
    "energy_curve",
    "violations",
    "Problem",
    "load_problem",
    "read_fcidump",
    "write_fcidump",
    "expect",
    "from_integrals",
    "from_mean_field",
    "gram",
    "ground_state",
    "hubbard",
    "hubbard_graph",
    "indices",
    "molecule",
    "number",
    "one_body",
    "orbital_indices",
    "pairing",
    "spin_indices",
    "sum_over",
    "two_body",
]
