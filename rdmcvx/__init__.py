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
from rdmcvx.conditions import T1, T2, T2_PRIME, G, P, Q
from rdmcvx.errors import InputError
from rdmcvx.model import Model
from rdmcvx.result import Result
from rdmcvx.symmetry import Symmetry
from rdmcvx.systems import System

__all__ = [
    "Annihilates",
    "Condition",
    "DOWN",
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
    "auxiliary",
    "create",
    "expect",
    "gram",
    "indices",
    "number",
    "one_body",
    "orbital_indices",
    "spin_indices",
    "sum_over",
    "two_body",
]
