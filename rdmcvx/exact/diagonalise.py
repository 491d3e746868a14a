"""The lowest state with given quantum numbers."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rdmcvx.algebra import Expansion
from rdmcvx.errors import InputError, warn
from rdmcvx.exact import default_spin
from rdmcvx.exact.determinants import Sector
from rdmcvx.exact.eigensolver import lowest_eigenpair, require_tractable
from rdmcvx.exact.penalty import spin_excess
from rdmcvx.exact.state import ExactState
from rdmcvx.exact.trial_states import NO_TRIAL, Trial, lowest_trial
from rdmcvx.exact.wavefunction import Wavefunction
from rdmcvx.symmetry import Action, spin_generators
from rdmcvx.systems import SpatialNumbers, Spin, System, SystemData, data_of, spatial_numbers
from rdmcvx.tolerances import ROUNDING

# Up to this many determinants, another sector is diagonalised in about a second.
_QUICK_DIMENSION = 20_000


def ground_state(
    system: System,
    *,
    spin: float | str | None = None,
    sz: float | None = None,
    angular_momentum: int | None = None,
    irrep: str | int | None = None,
    quantum_numbers: Mapping[str, float] | None = None,
) -> ExactState:
    """The lowest state of a small system, by exact diagonalisation.

    If the system's spin was only a default, a warning names a lower state of another spin.

    Args:
        system: The system.
        spin: A total spin $S$, which gives the member with $S_z = S$, or "free". The default is the system's, or
            "free" if `sz` is given.
        sz: The spin projection, if the total spin is free. The default is the system's.
        angular_momentum: The total $L$ of an atom, or $|L_z|$ about the axis of a linear molecule.
        irrep: The state's irrep of the point group, as for `Model`. Here it is imposed exactly.
        quantum_numbers: The values of declared U(1) and SU(2) generators, as for `Model`.

    Returns:
        The state, with its energy and density matrices.

    Raises:
        InputError: If no state has these quantum numbers, or there are too many determinants for the memory.

    Example:
        >>> import rdmcvx as rc
        >>> dimer = rc.hubbard(2, electrons=2, U=3)
        >>> [round(rc.ground_state(dimer, spin=spin).energy, 6) for spin in (0, 1)]
        [-1.0, 0.0]
    """
    if not isinstance(system, System):
        raise InputError(f"expected a System, such as hubbard(...) returns, not {type(system).__name__}")
    data = data_of(system)
    data.require_finite("exact diagonalisation")
    total_spin = _total_spin(data, spin, sz)
    sectors = [Sector.of(data.space, int(data.electrons), value) for value in _projections(data, total_spin, sz)]
    require_tractable(max(sectors, key=lambda sector: sector.dimension), data.expansion.is_complex)
    spatial = spatial_numbers(data, total_spin, irrep, angular_momentum, quantum_numbers)

    energy, wavefunction = _lowest_in(sectors, data, total_spin, spatial)
    remarks = []
    if sz is None and default_spin.applies(system, spin):
        remarks.append(_default_spin_note(system, energy, wavefunction.sector, spatial))
    if spatial.irrep:
        remarks.append(f"the energy is for {spatial.description}")
    return ExactState(system, wavefunction, energy, "; ".join(remarks))


def random_state(system: System, seed: int = 0, *, spin: float | None = None, sz: float | None = None) -> ExactState:
    """A seeded random state: of total spin `spin` with Sz = S, or with the given `sz`, or with neither fixed.

    It is complex if the Hamiltonian is.
    """
    sector = Sector.of(data_of(system).space, int(system.electrons), sz if spin is None else spin)
    generator = np.random.default_rng(seed)
    vector = generator.normal(size=sector.dimension)
    if data_of(system).expansion.is_complex:
        vector = vector + 1j * generator.normal(size=sector.dimension)
    if spin is not None:
        excess = spin_excess(sector)
        # Lowdin's projector, twice, as the first pass amplifies the rounding errors in the highest spins.
        for _ in range(2):
            for higher in np.arange(system.electrons / 2, spin, -1):
                vector = vector - excess(vector) / (higher * (higher + 1) - spin * (spin + 1))
    return ExactState(system, Wavefunction.normalised(sector, vector))


def _total_spin(system: SystemData, spin: Spin | None, sz: float | None) -> Spin:
    if spin is not None:
        return system.checked_spin(spin)
    return system.spin if sz is None else "free"


def _projections(system: SystemData, spin: Spin, sz: float | None) -> list[float | None]:
    """The values of Sz among which the lowest state lies. None stands for all the determinants at once."""
    fixed_sz = system.sz if sz is None else system.checked_sz(sz)
    if not isinstance(spin, str):
        if sz not in (None, spin):
            raise InputError(f"spin {spin:g} gives the state with sz = {spin:g}: leave sz out, or the spin free")
        return [spin]
    if fixed_sz is not None or system.space.spins == 1:
        return [fixed_sz]
    twice_sz, raising = spin_generators(system.space.orbitals)
    if not _commutes_exactly(system.expansion, twice_sz):
        return [None]
    highest = system.highest_spin
    if _commutes_exactly(system.expansion, raising):
        return [highest % 1]  # every multiplet has a member here
    return list(np.arange(highest, -highest - 1, -1))


def _commutes_exactly(hamiltonian: Expansion, generator: Action) -> bool:
    """Stricter than the system's own tests, which would overlook a weak field beside a huge repulsion.

    Only rounding is allowed, and each rank is held to its own scale.
    """
    parts = (Expansion(hamiltonian.space, {rank: part}) for rank, part in hamiltonian.parts.items())
    return all(generator.violation(part) <= ROUNDING * part.scale for part in parts)


def _lowest_in(
    sectors: list[Sector], system: SystemData, spin: Spin, spatial: SpatialNumbers
) -> tuple[float, Wavefunction]:
    found = []
    for sector in sectors:
        eigenpair = lowest_eigenpair(system, sector, spin, spatial)
        if eigenpair is not None:
            energy, vector = eigenpair
            found.append((energy, Wavefunction.normalised(sector, vector)))
    if not found:
        with_spin = "" if isinstance(spin, str) else f" and spin {spin:g}"
        raise InputError(f"no state in this basis has {spatial.description}{with_spin}")
    return min(found, key=lambda state: state[0])


def _default_spin_note(system: System, energy: float, sector: Sector, spatial: SpatialNumbers) -> str:
    """The note on an energy that was found in `sector` for a default spin. It warns if another spin lies lower."""
    if sector.dimension <= _QUICK_DIMENSION:
        other = _lowest_of_other_spins(data_of(system), spatial)
    elif spatial.are_free:
        other = lowest_trial(system, energy)
    else:
        other = NO_TRIAL  # a trial state has no definite irrep or L
    note = default_spin.restriction(system, "the energy")
    lower_state = default_spin.undercut(system, energy, other)
    if lower_state:
        note = f"{note}; {lower_state}"
        warn(f"{system.name}: {note}")
    return note


def _lowest_of_other_spins(system: SystemData, spatial: SpatialNumbers) -> Trial:
    if isinstance(system.spin, str):
        every = np.arange(-system.highest_spin, system.highest_spin + 1).tolist()
        projections = [sz for sz in every if sz != system.sz]
    else:
        projections = [system.spin + 1]  # this sector has a member of every higher multiplet
    lowest = NO_TRIAL
    for sz in projections:
        sector = Sector.of(system.space, int(system.electrons), sz)
        eigenpair = lowest_eigenpair(system, sector, "free", spatial)
        if eigenpair is not None:
            energy, _ = eigenpair
            lowest = min(lowest, Trial(energy, sz))
    return lowest
