r"""Which symmetries of an objective are worth using, and what using them can cost the bound.

A model that is reduced by a group minimises the mean of the objective $H$ over that group. The mean differs from $H$ by
at most $\max_g |g H - H|$, where $|\cdot|$ is the largest expectation value in a state of $N$ particles.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Expansion
from rdmcvx.errors import InputError
from rdmcvx.linalg import adjoint, largest
from rdmcvx.symmetry import Action, Group, finite, spin_generators
from rdmcvx.systems import System, SystemData, data_of
from rdmcvx.systems.infinite.torus import Torus
from rdmcvx.tolerances import ROUNDING, SYMMETRY_ERROR

# A symmetry that changes no energy by more than this is used: its error stays far below the default tolerance, 1e-6.
_NEGLIGIBLE_ENERGY = 1e-8
# One that nobody declared must cost less still, so that finding it puts no tolerance out of reach.
_NEGLIGIBLE_IF_FOUND = 1e-10
# Rewriting a coefficient in the variables takes a few operations, each of which rounds.
_REWRITING_ERROR = 4 * float(np.finfo(float).eps)
# The solvers square the coefficients, and multiply such squares.
_LARGEST_COEFFICIENT = 1e75


def hamiltonian_group(system: System) -> Group:
    """The symmetries of a system, without those that it has only nearly.

    A system accepts a symmetry relative to its largest integral, so beside U = 1e6 it overlooks a field of 1e-6.
    """
    data = data_of(system)
    accepted = Group.of(data.space, data.conserves_sz, data.conserves_spin, system.symmetries)
    if isinstance(data.origin, Torus):
        accepted = replace(accepted, imposed=data.origin.supercell.dimension)
    return faithful_subgroup(accepted, system)


def faithful_subgroup(group: Group, system: System) -> Group:
    """The part of a group that changes a system's Hamiltonian negligibly. The group itself, if all of it does."""
    hamiltonian = data_of(system).expansion

    def is_faithful(action: Action) -> bool:
        change = action.change(hamiltonian)
        if change.scale <= ROUNDING * hamiltonian.scale:
            return True
        return action.fixes(hamiltonian) and expectation_limit(change, system.electrons) <= _NEGLIGIBLE_ENERGY

    if group.is_real and hamiltonian.is_complex:
        group = replace(group, is_real=False)
    return group.subgroup(is_faithful, is_faithful)


def is_negligible(change: Expansion, system: SystemData) -> bool:
    """Whether an operation that makes this change to a system's Hamiltonian may be taken for a symmetry unasked."""
    scale = system.expansion.scale
    if change.scale <= ROUNDING * scale:
        return True
    return (
        change.scale <= SYMMETRY_ERROR * scale and expectation_limit(change, system.electrons) <= _NEGLIGIBLE_IF_FOUND
    )


def objective_error(objective: Expansion, group: Group, electrons: float) -> float:
    """A limit on how far averaging over a group, and rounding, move any expectation value of an objective."""
    size = max(objective.scale, abs(objective.constant))
    if not size <= _LARGEST_COEFFICIENT:
        raise InputError(
            f"a coefficient of {size:.3g} is too large to compute with: "
            f"choose units in which all are below {_LARGEST_COEFFICIENT:g}"
        )
    # The real part of the value is that of the Hermitian part.
    parts = {rank: sp.csr_array(part + adjoint(part)) / 2 for rank, part in objective.parts.items()}
    hermitian = Expansion(objective.space, parts)
    rounding = _REWRITING_ERROR * expectation_limit(hermitian, electrons)
    if group.is_real and hermitian.is_complex:
        rounding += expectation_limit(Expansion(objective.space, {k: p.imag for k, p in parts.items()}), electrons)
    return rounding + _largest_change(hermitian, group, electrons)


def expectation_limit(operator: Expansion, electrons: float) -> float:
    r"""A limit on $|\langle \text{operator} \rangle|$ in any state of so many particles.

    For the $k$-body part $c$, $|\sum c_{AB} D_{AB}|$ is at most $\sum |c_{AB}|$, as no moment exceeds 1. It is also at
    most the Frobenius norm of $c$ times the trace of the $k$-RDM $D$, which is $\binom{N}{k}$.
    """
    total = 0.0
    for rank, part in operator.parts.items():
        unit = largest(part)
        if unit:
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

    discrete = group.finite_part
    total = math.pi * sum(change(action) for action in _continuous_generators(group))
    total += sum(change(group.spatial_action(flip.matrix)) for flip in discrete.sign_flips)
    largest_step = max((change(group.spatial_action(step.matrix)) for step in discrete.generators), default=0.0)
    if group.operations:
        largest_step = max(map(change, group.finite_actions))
        total += largest_step * finite.diameter(group.finite_part_on_modes.generators, 2 * group.space.modes)
    elif largest_step:
        total += largest_step * finite.diameter(discrete.generators, group.space.orbitals)
    return total


def _continuous_generators(group: Group) -> list[Action]:
    twice_z, raising = spin_generators(group.space.orbitals)
    actions = []
    if group.sz:
        actions.append(twice_z)
    if group.spin:
        # For a Hermitian operator, S- makes a change of the same size as S+.
        actions += [raising, raising]
    for symmetry in group.continuous:
        actions += symmetry.actions(group.space.spins)
    return actions
