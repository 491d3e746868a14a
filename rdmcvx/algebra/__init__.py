"""The language: fermion operators with symbolic indices, and conditions on their expectation values."""

from rdmcvx.algebra.condition import Annihilates, Condition
from rdmcvx.algebra.indices import DOWN, UP, Index, Space, indices, orbital_indices, spin_indices
from rdmcvx.algebra.matrices import Positive, gram
from rdmcvx.algebra.operators import Operator, Tensor, annihilate, create, number, sum_over
from rdmcvx.algebra.standard import PARTICLE_NUMBER, SPIN_RAISING, SPIN_SQUARED, SPIN_Z, one_body, two_body
from rdmcvx.algebra.values import Value, auxiliary, expect

__all__ = [
    "DOWN",
    "PARTICLE_NUMBER",
    "SPIN_RAISING",
    "SPIN_SQUARED",
    "SPIN_Z",
    "UP",
    "Annihilates",
    "Condition",
    "Index",
    "Operator",
    "Positive",
    "Space",
    "Tensor",
    "Value",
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
