"""The search for an exact state that violates a proposed condition."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import SPIN_SQUARED, Operator
from rdmcvx.algebra.expansion import Expansion, expand
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.analysis.slack import Probe, probes
from rdmcvx.conditions.catalogue import Conditions
from rdmcvx.errors import InputError, whole_number
from rdmcvx.exact import ExactState, Sector, SectorOperator, Wavefunction, wavefunction_of
from rdmcvx.systems import System, data_of

_MOST_DETERMINANTS = 2000
_DEFAULT_ORBITALS = 4
_DESCENT_STEPS = 8


@dataclass(frozen=True)
class Counterexample:
    """An exact `state` in which the lowest eigenvalue or worst inequality of `condition` is `violation` below zero."""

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
    conditions: Conditions, system: System | None = None, *, samples: int = 10, seed: int = 0
) -> Counterexample | None:
    """A state that violates one of the conditions, or None if none is found. None is evidence, not proof.

    The states have the orbitals, electrons and default spin of `system`, or else every filling of four orbitals.
    Random states rarely lie near the boundary, so each is followed by the ground state of the operator that its
    tightest constraint averages, again and again. For a single linear inequality that finds the worst state.
    """
    generator = np.random.default_rng(whole_number("seed", seed))
    fillings = range(2 * _DEFAULT_ORBITALS + 1)
    for case in [system] if system else (System(Operator(), _DEFAULT_ORBITALS, count) for count in fillings):
        states = _States(case)
        for probe in probes(conditions, case):
            for _ in range(whole_number("samples", samples, least=1)):
                found = _descend(probe, states, generator.normal(size=states.basis.shape[1]))
                if found.violation > (1e-7 if probe.unknowns else 1e-10) * max(probe.unreduced.scale, 1e-300):
                    return found
    return None


class _States:
    """The states with a system's quantum numbers, as the columns of `basis`."""

    def __init__(self, system: System) -> None:
        spin = system.spin
        self.system = system
        self.sector = Sector.of(
            data_of(system).space, int(system.electrons), system.sz if isinstance(spin, str) else spin
        )
        if self.sector.dimension > _MOST_DETERMINANTS:
            raise InputError(
                f"check needs a small system: this one has {self.sector.dimension:,} determinants, "
                f"and the limit is {_MOST_DETERMINANTS:,}"
            )
        self.basis = np.eye(self.sector.dimension)
        if not isinstance(spin, str):
            squares, vectors = np.linalg.eigh(
                SectorOperator(expand(SPIN_SQUARED, data_of(system).space), self.sector).dense()
            )
            self.basis = vectors[:, abs(squares - spin * (spin + 1)) < 0.1]
        self.all_modes = Sector.of(data_of(system).space, int(system.electrons), None)
        self.embedding = self._embedding() @ self.basis

    def _embedding(self) -> sp.csr_array:
        """From the sector's determinants to those over all modes, where operators of any rank can act."""
        sector = self.sector
        if sector.species == 1:
            return sp.eye_array(sector.dimension, format="csr")
        up, down = (mode_tuples(strings.size, strings.count) for strings in (sector.first, sector.second))
        modes = np.hstack([np.repeat(2 * up, len(down), axis=0), np.tile(2 * down + 1, (len(up), 1))])
        numbers, signs = (column[:, 0] for column in self.all_modes.first.creation(modes))
        shape = self.all_modes.dimension, sector.dimension
        return sp.csr_array((signs.astype(float), (numbers, np.arange(len(numbers)))), shape=shape)

    def state(self, coordinates: np.ndarray) -> ExactState:
        return ExactState(self.system, Wavefunction.normalised(self.sector, self.basis @ coordinates))

    def lowest(self, witness: Expansion) -> np.ndarray:
        """The coordinates of the state that minimises a combination of moments."""
        matrix = sp.csr_array((self.all_modes.dimension,) * 2)
        for rank, part in witness.parts.items():
            matrix += self.all_modes.first.matrix(mode_tuples(witness.space.modes, rank), part + part.T)
        return np.linalg.eigh(self.embedding.T @ (matrix @ self.embedding))[1][:, 0]


def _descend(probe: Probe, states: _States, coordinates: np.ndarray) -> Counterexample:
    worst = None
    for _ in range(_DESCENT_STEPS):
        state = states.state(coordinates)
        slack = probe.slack(cache(wavefunction_of(state).moments))
        if worst and -slack.value <= worst.violation + 1e-9:
            break
        worst, coordinates = Counterexample(probe.name, -slack.value, state), states.lowest(slack.witness)
    assert worst
    return worst
