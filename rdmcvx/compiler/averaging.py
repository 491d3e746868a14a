"""Which symmetries of an objective are worth using, and what using them can cost the bound.

A model that is reduced by a group minimises the mean of the objective H over that group. The mean differs from H by
at most max_g |g H - H|, where |.| is the largest expectation value in a state of N particles.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra.expansion import Expansion
from rdmcvx.errors import InputError
from rdmcvx.linalg import largest
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.action import Action, spin_generators
from rdmcvx.symmetry.group import Group
from rdmcvx.systems import System, data_of

# A symmetry that changes no energy by more than this is used: its charge stays far below the default tolerance, 1e-6.
_NEGLIGIBLE_ENERGY = 1e-8
# A change of this size, relative to the largest coefficient, is the rounding error of applying the symmetry.
_ROUNDING = 1e-14
# Rewriting a coefficient in the variables takes a few operations, each of which rounds.
_REWRITING_ERROR = 4 * float(np.finfo(float).eps)
# The solvers square the coefficients, and multiply such squares.
_LARGEST_COEFFICIENT = 1e75


def hamiltonian_group(system: System) -> Group:
    """The symmetries of a system, without those that it has only nearly.

    A system accepts a symmetry relative to its largest integral, so beside U = 1e6 it overlooks a field of 1e-6.
    """
    accepted = Group.of(
        data_of(system).space, data_of(system).conserves_sz, data_of(system).conserves_spin, system.symmetries
    )
    return faithful_subgroup(accepted, system)


def faithful_subgroup(group: Group, system: System) -> Group:
    """The part of a group that changes a system's Hamiltonian negligibly. The group itself, if all of it does."""
    hamiltonian = data_of(system).expansion

    def is_faithful(action: Action) -> bool:
        change = action.change(hamiltonian)
        if change.scale <= _ROUNDING * hamiltonian.scale:
            return True
        return action.fixes(hamiltonian) and expectation_limit(change, system.electrons) <= _NEGLIGIBLE_ENERGY

    return group.subgroup(is_faithful, is_faithful)


def objective_charge(objective: Expansion, group: Group, electrons: float) -> float:
    """A limit on how far averaging over a group, and rounding, move any expectation value of an objective."""
    size = max(objective.scale, abs(objective.constant))
    if not size <= _LARGEST_COEFFICIENT:
        raise InputError(
            f"a coefficient of {size:.3g} is too large to compute with: "
            f"choose units in which all are below {_LARGEST_COEFFICIENT:g}"
        )
    # A real state sees only the Hermitian part.
    parts = {rank: sp.csr_array(part + part.T) / 2 for rank, part in objective.parts.items()}
    hermitian = Expansion(objective.space, parts)
    rounding = _REWRITING_ERROR * expectation_limit(hermitian, electrons)
    return rounding + _largest_change(hermitian, group, electrons)


def expectation_limit(operator: Expansion, electrons: float) -> float:
    """A limit on |<operator>| in any state of so many particles.

    For the k-body part c, |sum c[A, B] D[A, B]| is at most sum |c[A, B]|, as no moment exceeds 1. It is also at most
    the Frobenius norm of c times the trace of the k-RDM D, which is C(N, k).
    """
    total = 0.0
    for rank, part in operator.parts.items():
        if unit := largest(part):
            sizes = abs(part.data) / unit
            trace = math.comb(math.ceil(electrons), rank)
            total += unit * min(float(sizes.sum()), trace * float(np.linalg.norm(sizes)))
    return total


def _largest_change(operator: Expansion, group: Group, electrons: float) -> float:
    """A limit on max_g |g H - H|, from the generators: the changes add up along a path from the identity to g.

    Such a path turns by at most pi about each continuous generator, uses each sign flip at most once, and takes at
    most `diameter` steps through the rest of the finite group.
    """

    def change(action: Action) -> float:
        return expectation_limit(action.change(operator), electrons)

    twice_z, raising = spin_generators(group.space.orbitals)
    # For a Hermitian operator, S- makes the same change as S+.
    continuous = [twice_z] * group.sz + [raising, raising] * group.spin
    for symmetry in filter(None, [*group.charges, group.rotation]):
        continuous += symmetry.actions(group.space.spins)
    total = math.pi * sum(map(change, continuous))

    signs, others, _ = group.listing
    total += sum(change(group.spatial_action(sign.matrix)) for sign in signs)
    if step := max((change(group.spatial_action(other.matrix)) for other in others), default=0.0):
        total += step * finite.diameter(others, group.space.orbitals)
    return total
