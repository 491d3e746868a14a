"""The lowest state with given quantum numbers."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg

from rdmcvx.algebra import SPIN_RAISING, Operator
from rdmcvx.algebra.expansion import Expansion, expand
from rdmcvx.errors import InputError, require_memory, whole_number
from rdmcvx.exact import default_spin
from rdmcvx.exact.determinants import Sector, SectorOperator
from rdmcvx.exact.state import ExactState, wavefunction_of
from rdmcvx.exact.trial_states import Trial, lowest_trial
from rdmcvx.exact.wavefunction import Wavefunction
from rdmcvx.symmetry.action import Action, spin_generators
from rdmcvx.systems import System, data_of

_DENSE_DIMENSION = 1000
_LANCZOS_VECTORS = 30
_QUICK_DIMENSION = 20_000  # up to this, another sector is diagonalised in about a second
_ROUNDING = 1e-14  # of a sum of a few integrals, relative to the largest

Map = Callable[[np.ndarray], np.ndarray]


def ground_state(
    system: System, *, spin: float | str | None = None, sz: float | None = None, angular_momentum: int | None = None
) -> ExactState:
    """The lowest state of `system`, by exact diagonalisation.

    `spin` is a total spin S, which gives the member with Sz = S, or "free". It defaults to the system's, or to "free"
    if `sz` is given. `angular_momentum` is the total L of an atom. If the system's spin was only a default, a warning
    names a lower state of another spin.
    """
    requested = spin
    spin, sectors = _sectors(system, spin, sz)
    if angular_momentum is not None:
        angular_momentum = whole_number("angular_momentum", angular_momentum)
    states = [_lowest_state(system, sector, spin, angular_momentum) for sector in sectors]
    if not (found := [state for state in states if state is not None]):
        with_spin = "" if isinstance(spin, str) else f" and spin {spin:g}"
        raise InputError(f"no state in this basis has angular momentum {angular_momentum}{with_spin}")
    lowest = min(found, key=lambda state: state.energy)
    if sz is None and default_spin.applies(system, requested):
        note = default_spin.restriction(system, "the energy")
        if lower := default_spin.undercut(system, lowest.energy, _other_spins(lowest, angular_momentum)):
            note += f"; {lower}"
            warnings.warn(f"{system.name}: {note}", stacklevel=2)
        return ExactState(system, wavefunction_of(lowest), lowest.energy, note)
    return lowest


def random_state(system: System, seed: int = 0, *, spin: float | None = None, sz: float | None = None) -> ExactState:
    """A seeded random state: of total spin `spin` with Sz = S, or with the given `sz`, or with neither fixed."""
    projection = spin if spin is not None else sz
    sector = Sector.of(data_of(system).space, int(system.electrons), projection)
    vector = np.random.default_rng(seed).normal(size=sector.dimension)
    if spin is not None:
        excess = _operator(SPIN_RAISING.dagger() * SPIN_RAISING, sector)
        # Lowdin's projector, twice, as the first pass amplifies the rounding errors in the highest spins.
        for higher in 2 * list(np.arange(system.electrons / 2, spin, -1)):
            vector = vector - excess(vector) / (higher * (higher + 1) - spin * (spin + 1))
    return ExactState(system, Wavefunction.normalised(sector, vector))


def _other_spins(state: ExactState, momentum: int | None) -> Trial:
    """The lowest state of another spin than the default that `state` has: exact if that is quick, else a trial."""
    system = state.system
    trials = [Trial(np.inf, 0)]
    if wavefunction_of(state).sector.dimension > _QUICK_DIMENSION:
        return lowest_trial(system, state.energy) if momentum is None else trials[0]
    most = min(system.electrons, data_of(system).space.modes - system.electrons) / 2
    if isinstance(system.spin, str):
        projections = [float(sz) for sz in np.arange(-most, most + 1) if sz != system.sz]
    else:
        projections = [system.spin + 1]  # this sector has a member of every higher multiplet
    for sz in projections:
        sector = Sector.of(data_of(system).space, int(system.electrons), sz)
        if other := _lowest_state(system, sector, "free", momentum):
            trials.append(Trial(other.energy, sz))
    return min(trials)


def _sectors(system: System, spin: float | str | None, sz: float | None) -> tuple[float | str, list[Sector]]:
    """The total spin, and the sectors among which the lowest state lies."""
    if not isinstance(system, System):
        raise InputError(f"expected a System, such as hubbard(...) returns, not {type(system).__name__}")
    default = system.spin if sz is None else "free"
    spin = default if spin is None else data_of(system).checked_spin(spin)
    chosen = system.sz if sz is None else data_of(system).checked_sz(sz)
    electrons = int(system.electrons)
    most = min(electrons, data_of(system).space.modes - electrons) / 2
    projections: list[float | None]
    if not isinstance(spin, str):
        if sz not in (None, spin):
            raise InputError(f"spin {spin:g} gives the state with sz = {spin:g}: leave sz out, or the spin free")
        projections = [spin]
    elif chosen is not None or not _conserves_sz(system):
        projections = [chosen]
    else:
        projections = [most % 1] if _is_spin_free(system) else list(np.arange(most, -most - 1, -1))
    sectors = [Sector.of(data_of(system).space, electrons, projection) for projection in projections]
    dimension = max(sector.dimension for sector in sectors)
    if dimension > 10**15:
        raise InputError(f"exact diagonalisation is out of reach: about 1e{len(str(dimension)) - 1} determinants")
    require_memory(8 * (2 * _LANCZOS_VECTORS + 12) * dimension, f"exact diagonalisation of {dimension:,} determinants")
    return spin, sectors


def _conserves_sz(system: System) -> bool:
    return not system.spinless and _commutes(system, spin_generators(system.orbitals)[0])


def _is_spin_free(system: System) -> bool:
    return _commutes(system, spin_generators(system.orbitals)[1])


def _commutes(system: System, generator: Action) -> bool:
    """Each rank is held to its own scale, so that a weak field counts even beside a huge repulsion."""
    parts = (Expansion(data_of(system).space, {rank: part}) for rank, part in data_of(system).expansion.parts.items())
    return all(generator.violation(part) <= _ROUNDING * part.scale for part in parts)


def _operator(operator: Operator, sector: Sector) -> SectorOperator:
    return SectorOperator(expand(operator, sector.space), sector)


class _Penalty:
    """S- S+ + (L^2 - l (l + 1))^2 / 4, or one of the two. It is 0 on the wanted states and at least 1 on the others."""

    def __init__(self, system: System, sector: Sector, spin: float | str, momentum: int | None) -> None:
        self.spin = None if isinstance(spin, str) else _operator(SPIN_RAISING.dagger() * SPIN_RAISING, sector)
        self.angular, self.target = None, 0
        if momentum is not None:
            self.angular = _operator(-sum((r * r for r in data_of(system).rotations()), Operator()), sector)
            self.target = momentum * (momentum + 1)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        image = self.spin(vector) if self.spin else np.zeros_like(vector)
        if self.angular:
            once = self.angular(vector) - self.target * vector
            image += (self.angular(once) - self.target * once) / 4
        return image

    def dense(self, dimension: int) -> np.ndarray:
        matrix = self.spin.dense() if self.spin else np.zeros((dimension, dimension))
        if self.angular:
            once = self.angular.dense() - self.target * np.eye(dimension)
            matrix += once @ once / 4
        return matrix


def _lowest_state(system: System, sector: Sector, spin: float | str, momentum: int | None) -> ExactState | None:
    penalty = _Penalty(system, sector, spin, momentum)
    hamiltonian = SectorOperator(data_of(system).expansion, sector)
    if sector.dimension <= _DENSE_DIMENSION:
        vector = _dense_minimum(hamiltonian, penalty)
    else:
        vector = _iterative_minimum(hamiltonian, penalty, data_of(system).expansion.scale or 1.0)
    if vector is None:
        return None
    return ExactState(
        system,
        Wavefunction.normalised(sector, vector),
        float(vector @ hamiltonian(vector)) + data_of(system).expansion.constant,
    )


def _dense_minimum(hamiltonian: SectorOperator, penalty: _Penalty) -> np.ndarray | None:
    matrix = hamiltonian.dense()
    if not (penalty.spin or penalty.angular):
        return scipy.linalg.eigh(matrix, subset_by_index=(0, 0))[1][:, 0]
    values, vectors = np.linalg.eigh(penalty.dense(len(matrix)))
    wanted = vectors[:, values < 0.5]
    return wanted @ np.linalg.eigh(wanted.T @ matrix @ wanted)[1][:, 0] if wanted.size else None


def _iterative_minimum(hamiltonian: SectorOperator, penalty: _Penalty, scale: float) -> np.ndarray | None:
    """The penalty commutes with H, so once the minimum of H + weight * penalty has no penalty, it is the answer."""
    start = np.random.default_rng(0).normal(size=hamiltonian.sector.dimension)
    start /= np.linalg.norm(start)
    vector = _lanczos(hamiltonian, start, scale)
    lowest = vector @ hamiltonian(vector)
    if vector @ penalty(vector) > 1e-13:
        wanted = _lanczos(penalty, start, 1.0)
        if wanted @ penalty(wanted) > 0.5:
            return None
        # Any wanted state bounds the gap that the penalty must close. A small weight converges faster, if it suffices.
        enough = 2 * (wanted @ hamiltonian(wanted) - lowest) + 1e-3 * scale
        for weight in enough / np.array([1000, 100, 10, 1]):
            vector = _lanczos(lambda x, w=weight: hamiltonian(x) + w * penalty(x), wanted, scale)  # type: ignore[misc]
            if vector @ penalty(vector) < 1e-10:
                break
    return vector


def _lanczos(apply: Map, start: np.ndarray, scale: float) -> np.ndarray:
    """The lowest eigenvector of a symmetric map."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    # ARPACK overlooks an eigenvalue of exactly zero, and measures its tolerance against the eigenvalue.
    shift = start @ apply(start) + scale
    shifted = LinearOperator((len(start),) * 2, lambda x: apply(x) - shift * x, dtype=float)
    return eigsh(shifted, k=1, which="SA", v0=start, ncv=_LANCZOS_VECTORS, tol=1e-12)[1][:, 0]
