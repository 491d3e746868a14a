"""A fragment's energies at each number of electrons, and the inequalities that they give."""

from __future__ import annotations

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from rdmcvx import sdp
from rdmcvx.algebra import Condition, expect, one_body
from rdmcvx.compiler import compile_conditions, hamiltonian_group
from rdmcvx.conditions.quantum_numbers import quantum_number_conditions
from rdmcvx.conditions.subsystems.envelope import ROUGH_TOLERANCE, refined, segments
from rdmcvx.conditions.subsystems.fragments import Fragment
from rdmcvx.exact import ground_state
from rdmcvx.systems import System, data_of

_log = logging.getLogger(__name__)

# A sector is diagonalised if it has few determinants, or if their number times the Hamiltonian's terms is modest.
_FEW_DETERMINANTS = 1000
_MOST_EXACT_WORK = 3e8
# An iterative eigenvalue approaches from above, so it is lowered by this share: far more than its own tolerance.
_EIGENVALUE_MARGIN = 1e-10
# A fragment takes over another's energies if that costs less than this share of the tolerance.
_SHARE_FOR_REUSE = 0.1


def constraints(system: System, fragment: Fragment, energies: FragmentEnergies) -> list[Condition]:
    """One inequality for each straight piece of the envelope of the fragment's energies."""
    lines = segments(energies.of(fragment.system, _possible_counts(system, fragment)))
    hamiltonian = fragment.embedded()
    electrons = one_body(fragment.orbitals @ fragment.orbitals.T, "projector")
    return [(expect(hamiltonian - line.slope * electrons) >= line.intercept).named(fragment.name) for line in lines]


def _possible_counts(system: System, fragment: Fragment) -> range:
    """The numbers of electrons that the fragment can have, given that the others must fit outside it."""
    modes_inside = data_of(fragment.system).space.modes
    modes_outside = data_of(system).space.modes - modes_inside
    fewest = max(math.floor(system.electrons) - modes_outside, 0)
    most = min(math.ceil(system.electrons), modes_inside)
    return range(fewest, most + 1)


@dataclass
class FragmentEnergies:
    """Finds lower bounds on the energies of fragments, never upper ones. Equal fragments are solved once.

    Attributes:
        conditions: The conditions for the certified bound of a sector that is not diagonalised.
        electrons: The corners of the envelope at which that bound is accurate to `tol`, or None for all of them.
            Elsewhere it is rough.
        tol: The tolerance of an accurate bound.
        exact: Whether small sectors are diagonalised.
    """

    conditions: Sequence[Condition]
    electrons: Collection[int] | None
    tol: float
    exact: bool = True
    _known: list[tuple[System, dict[int, float]]] = field(default_factory=list)

    def of(self, fragment: System, counts: range) -> dict[int, float]:
        """A lower bound for each of these numbers of electrons."""
        for other, energies in self._known:
            shift = _largest_energy_difference(other, fragment)
            if shift < _SHARE_FOR_REUSE * self.tol:
                return {count: energy - shift for count, energy in energies.items()}
        energies = self._solve(fragment, counts)
        self._known.append((fragment, energies))
        return energies

    def _solve(self, fragment: System, counts: range) -> dict[int, float]:
        _log.info("finding the energies of a fragment of %d orbitals", fragment.orbitals)
        exact = {count: _exact_bound(fragment, count) for count in counts if self.exact and _is_small(fragment, count)}
        rough = {count: self._bound(fragment, count, ROUGH_TOLERANCE) for count in counts if count not in exact}
        improvable = set(rough) if self.electrons is None else set(rough) & set(self.electrons)
        return refined(exact | rough, lambda count: self._bound(fragment, count, self.tol), improvable.intersection)

    def _bound(self, fragment: System, count: int, tol: float) -> float:
        system = fragment.with_electrons(count)
        conditions = [*quantum_number_conditions(system), *self.conditions]
        compiled = compile_conditions(hamiltonian_group(system), count, conditions)
        program = compiled.program(data_of(system).expansion, data_of(system).energy_error)
        bound = sdp.solve(program, "auto", sdp.Settings(tol=tol)).lower_bound
        _log.debug("the fragment with %d electrons has at least the energy %.9f", count, bound)
        return bound


def _is_small(fragment: System, count: int) -> bool:
    data = data_of(fragment)
    if data.conserves_sz:
        down = count // 2
        determinants = math.comb(fragment.orbitals, down) * math.comb(fragment.orbitals, count - down)
    else:
        determinants = math.comb(data.space.modes, count)
    terms = sum(part.nnz for part in data.expansion.parts.values())
    return determinants <= _FEW_DETERMINANTS or determinants * terms < _MOST_EXACT_WORK


def _exact_bound(fragment: System, count: int) -> float:
    energy = ground_state(fragment.with_electrons(count)).energy
    return energy - _EIGENVALUE_MARGIN * (abs(energy) + data_of(fragment).expansion.scale)


def _largest_energy_difference(one: System, other: System) -> float:
    """Two Hamiltonians' eigenvalues differ by at most the sum of the differences of their coefficients."""
    first = data_of(one).expansion
    second = data_of(other).expansion
    if first.space != second.space:
        return math.inf
    return float(sum(abs(first.part(rank) - second.part(rank)).sum() for rank in (0, 1, 2)))
