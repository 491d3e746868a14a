"""<H_A> >= E_A(<N_A>), where E_A is the lower convex envelope of a fragment's energies over its electron number."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from rdmcvx import sdp
from rdmcvx.algebra import Condition, expect, one_body
from rdmcvx.compiler import compile_conditions, hamiltonian_group
from rdmcvx.conditions.state import quantum_numbers
from rdmcvx.conditions.subsystems.envelope import refined, segments
from rdmcvx.conditions.subsystems.fragments import Fragment
from rdmcvx.exact.diagonalise import ground_state
from rdmcvx.systems import System, data_of

# A sector is diagonalised if its determinants, times the terms of the Hamiltonian, are fewer than this.
_MOST_EXACT_WORK = 3e8
_ROUGH_TOLERANCE = 1e-2


@dataclass
class FragmentEnergies:
    """Lower bounds on a fragment's energy at every electron number that it can have, never upper ones.

    With `exact`, small sectors are diagonalised. The others get the certified bound under `conditions`: to `tol` at
    the corners of the envelope (those among `electrons`, if given), and roughly elsewhere.
    """

    conditions: Sequence[Condition]
    electrons: Collection[int] | None
    tol: float
    exact: bool = True
    _known: list[tuple[System, dict[int, float]]] = field(default_factory=list)

    def of(self, fragment: System, counts: range) -> dict[int, float]:
        for other, energies in self._known:
            # Two Hamiltonians' eigenvalues differ by at most the sum of the differences of their coefficients.
            if (
                data_of(other).space == data_of(fragment).space
                and (shift := _distance(other, fragment)) < self.tol / 10
            ):
                return {count: energy - shift for count, energy in energies.items()}
        exact = {count: _exact(fragment, count) for count in counts if self.exact and _is_small(fragment, count)}
        rough = {count: self._bound(fragment, count, _ROUGH_TOLERANCE) for count in counts if count not in exact}
        eligible = set(rough) if self.electrons is None else set(rough) & set(self.electrons)
        energies = refined(exact | rough, lambda count: self._bound(fragment, count, self.tol), eligible.intersection)
        self._known.append((fragment, energies))
        return energies

    def _bound(self, fragment: System, count: int, tol: float) -> float:
        system = fragment.with_electrons(count)
        conditions = [*quantum_numbers(system, "free", "ensemble", None), *self.conditions]
        compiled = compile_conditions(hamiltonian_group(system), count, conditions)
        program = compiled.program(data_of(system).expansion, data_of(system).energy_error)
        return sdp.solve(program, "auto", sdp.Settings(tol=tol)).lower_bound


def constraints(system: System, fragment: Fragment, energies: FragmentEnergies) -> list[Condition]:
    """One inequality for each straight piece of the envelope."""
    inside = data_of(fragment.system).space.modes
    fewest = math.floor(system.electrons) - (data_of(system).space.modes - inside)
    counts = range(max(fewest, 0), min(math.ceil(system.electrons), inside) + 1)
    hamiltonian, electrons = fragment.embedded(), one_body(fragment.orbitals @ fragment.orbitals.T, "projector")
    return [
        (expect(hamiltonian - slope * electrons) >= intercept).named(fragment.name)
        for slope, intercept in segments(energies.of(fragment.system, counts))
    ]


def _is_small(fragment: System, count: int) -> bool:
    orbitals, modes = fragment.orbitals, data_of(fragment).space.modes
    split = math.comb(orbitals, count // 2) * math.comb(orbitals, count - count // 2)
    determinants = split if data_of(fragment).conserves_sz else math.comb(modes, count)
    return (
        determinants <= 1000
        or determinants * sum(p.nnz for p in data_of(fragment).expansion.parts.values()) < _MOST_EXACT_WORK
    )


def _exact(fragment: System, count: int) -> float:
    """An iterative eigenvalue approaches from above, so it is lowered by far more than its tolerance."""
    energy = ground_state(fragment.with_electrons(count)).energy
    return energy - 1e-10 * (abs(energy) + data_of(fragment).expansion.scale)


def _distance(a: System, b: System) -> float:
    return float(sum(abs(data_of(a).expansion.part(rank) - data_of(b).expansion.part(rank)).sum() for rank in range(3)))
