"""Tests of a proposed condition: on exact states, and on a given 2-RDM."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.algebra import Operator
from rdmcvx.analysis.exact_states import StateSpace
from rdmcvx.analysis.given_rdms import over_modes, pair_matrix
from rdmcvx.analysis.slack import DensityMatrixOfRank, LinkedConditions, linked_conditions
from rdmcvx.conditions import Conditions
from rdmcvx.errors import InputError, whole_number
from rdmcvx.exact import ExactState, ground_state, wavefunction_of
from rdmcvx.model import SavedResult
from rdmcvx.systems import System, data_of, number_array

_log = logging.getLogger(__name__)

# Without a system, conditions are checked on so many orbitals: enough for three-index conditions, and still quick.
_DEFAULT_ORBITALS = 4
# A descent ends after so many steps, or once a step adds less than this to the violation.
_DESCENT_STEPS = 8
_LEAST_GAIN = 1e-9
# A violation counts if it exceeds this share of the largest coefficient: well above the error of an eigenvalue, or,
# where auxiliary scalars or a ground state have to be solved for, above that of the solver.
_LEAST_VIOLATION = 1e-10
_LEAST_SOLVED_VIOLATION = 1e-7


@dataclass(frozen=True)
class Counterexample:
    """What `check` finds against a condition.

    Attributes:
        condition: The condition's name.
        violation: How far its lowest eigenvalue, or its worst inequality, lies below zero.
        state: The exact state in which it does.
    """

    condition: str
    violation: float
    state: ExactState

    def __str__(self) -> str:
        system = self.state.system
        return (
            f"{self.condition} is not necessary: a state of {system.electrons:g} particles in {system.orbitals} "
            f"orbitals violates it by {self.violation:.3g}"
        )


def check(
    conditions: Conditions,
    system: System | None = None,
    *,
    samples: int = 10,
    seed: int = 0,
    only_ground_state: bool = False,
) -> Counterexample | None:
    """Look for an exact state that violates a condition. Finding none is evidence, not proof.

    Random states rarely lie near the boundary, so each is followed by the ground state of the operator that its
    tightest constraint averages, again and again. For a single linear inequality that finds the worst state. The
    states are complex if the system's Hamiltonian or a condition is, as those of a model are.

    Args:
        conditions: Conditions in any form that `Model` takes, except `Cuts`.
        system: A small system, whose orbitals, electrons and default spin the states have. By default, every filling
            of four orbitals is tried.
        samples: The number of random states to start from, for each condition.
        seed: The seed of those states.
        only_ground_state: Whether to test nothing but the system's ground state. That suits conditions which are not
            meant for every state, such as `stationarity` and `ground-state`.

    Returns:
        None, or the first counterexample, with the name of the `condition`, the `violation` and the `state`.

    Raises:
        InputError: If the system has more than 2,000 determinants, there are `Cuts` among the conditions, or
            `only_ground_state` comes without a system.

    Example:
        >>> import rdmcvx as rc
        >>> dimer = rc.hubbard(2, electrons=2, U=4)
        >>> rc.check("P,Q,G", dimer) is None
        True
        >>> print(rc.check((rc.expect(rc.SPIN_SQUARED) <= 1.5).named("guess"), dimer))
        guess is not necessary: a state of 2 particles in 2 orbitals violates it by 0.5
    """
    generator = np.random.default_rng(whole_number("seed", seed))
    samples = whole_number("samples", samples, least=1)
    if system:
        data_of(system).require_finite("a check against exact states")
    if only_ground_state:
        return _against_ground_state(conditions, system)
    for tried in [system] if system else _every_filling():
        states = StateSpace(tried)
        for linked in linked_conditions(conditions, tried):
            _log.info("checking %s on %s", linked.name, tried)
            for _ in range(samples):
                start = generator.normal(size=states.dimension)
                if linked.unreduced.is_complex:
                    start = start + 1j * generator.normal(size=states.dimension)
                worst = _descend(linked, states, start)
                if worst.violation > _least_violation(linked):
                    return worst
    return None


def _against_ground_state(conditions: Conditions, system: System | None) -> Counterexample | None:
    if system is None:
        raise InputError("only_ground_state needs a system, whose ground state is meant")
    state = ground_state(system)
    for linked in linked_conditions(conditions, system):
        violation = -linked.slack(cache(wavefunction_of(state).moments)).value
        if violation > _LEAST_SOLVED_VIOLATION * linked.unreduced.scale:
            return Counterexample(linked.name, violation, state)
    return None


def _every_filling() -> Iterator[System]:
    for electrons in range(2 * _DEFAULT_ORBITALS + 1):
        yield System(Operator(), _DEFAULT_ORBITALS, electrons)


def _least_violation(linked: LinkedConditions) -> float:
    share = _LEAST_SOLVED_VIOLATION if linked.unreduced.auxiliaries else _LEAST_VIOLATION
    return share * max(linked.unreduced.scale, sys.float_info.min)


def _descend(linked: LinkedConditions, states: StateSpace, coordinates: np.ndarray) -> Counterexample:
    """The worst state on the way down from a start. Its violation is negative if the conditions hold there."""
    worst = None
    for _ in range(_DESCENT_STEPS):
        state = states.state(coordinates)
        slack = linked.slack(cache(wavefunction_of(state).moments))
        if worst is not None and -slack.value <= worst.violation + _LEAST_GAIN:
            break
        worst = Counterexample(linked.name, -slack.value, state)
        coordinates = states.minimiser(slack.operator)
    assert worst is not None
    return worst


def violations(
    conditions: Conditions, system: System, rdm2: ArrayLike | ExactState, rdm1: ArrayLike | None = None
) -> dict[str, float]:
    """How far given density matrices violate each condition. No symmetry is assumed.

    Args:
        conditions: Conditions in any form that `Model` takes, except `Cuts`.
        system: The system that the density matrices belong to.
        rdm2: The 2-RDM in PySCF's convention, over spin orbitals or summed over spin. The latter stands for the
            ensemble averaged over spin directions. An `ExactState` may stand here, and has moments of every degree.
        rdm1: The 1-RDM in either form. By default it is the contraction of `rdm2`.

    Returns:
        For each name, how far the lowest eigenvalue, or the worst inequality, lies below zero: 0 if the condition
        holds. Conditions that share auxiliary scalars are listed together, under the first one's name.

    Raises:
        InputError: If a shape is wrong, a condition needs more moments than a 2-RDM has, or there are fewer than two
            electrons and no `rdm1`.

    Example:
        >>> import rdmcvx as rc
        >>> system = rc.hubbard(4, electrons=4, U=8)
        >>> rdm2 = rc.Model(system, "P,Q").solve().rdm2()
        >>> {name: amount > 1e-5 for name, amount in rc.violations("P,Q,G", system, rdm2).items()}
        {'P': False, 'Q': False, 'G': True}
    """
    data_of(system).require_finite("a violation by a complete density matrix")
    if isinstance(rdm2, SavedResult):
        raise InputError("rdm2 must be an array or an exact state: of a result, pass result.rdm2(spin_orbital=True)")
    density_matrix = _moments_of(rdm2, system, rdm1) if isinstance(rdm2, ExactState) else _given(rdm2, system, rdm1)
    is_complex = np.iscomplexobj(density_matrix(1)) or (
        not isinstance(rdm2, ExactState) and np.iscomplexobj(density_matrix(2))
    )
    slacks = {linked.name: linked.slack(density_matrix) for linked in linked_conditions(conditions, system, is_complex)}
    return {name: max(0.0, -slack.value) for name, slack in slacks.items()}


def _moments_of(state: ExactState, system: System, rdm1: ArrayLike | None) -> DensityMatrixOfRank:
    if rdm1 is not None:
        raise InputError("an exact state has its own 1-RDM: leave rdm1 out")
    if data_of(state.system).space != data_of(system).space:
        raise InputError(f"the state belongs to {state.system}, whose orbitals are not those of {system}")
    return cache(wavefunction_of(state).moments)


def _given(rdm2: ArrayLike, system: System, rdm1: ArrayLike | None) -> DensityMatrixOfRank:
    space = data_of(system).space
    two_body = number_array("rdm2", rdm2)
    if rdm1 is not None:
        one_body = over_modes(number_array("rdm1", rdm1), space, 1).T
    elif system.electrons >= 2:
        one_body = np.einsum("pqrr->pq", over_modes(two_body, space, 2)) / (system.electrons - 1)
    else:
        raise InputError("with fewer than two electrons the 2-RDM does not determine the 1-RDM: pass rdm1")
    by_rank = {1: one_body, 2: pair_matrix(two_body, space)}

    def density_matrix(rank: int) -> np.ndarray:
        if rank not in by_rank:
            raise InputError(f"a condition needs {rank}-body moments, which a 2-RDM does not give: pass an exact state")
        return (by_rank[rank] + by_rank[rank].conj().T) / 2

    return density_matrix
