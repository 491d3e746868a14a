"""All states of a small system that have its quantum numbers, as a dense vector space."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import DOWN, SPIN_SQUARED, UP, Expansion, expand, mode_tuples
from rdmcvx.errors import InputError
from rdmcvx.exact import ExactState, Sector, SectorOperator, Wavefunction
from rdmcvx.linalg import adjoint
from rdmcvx.systems import System, data_of

# Each step of a search diagonalises a dense matrix of this order, which takes about a second.
_MOST_DETERMINANTS = 2000
# The eigenvalues of S^2 lie at least 2 apart.
_SAME_SPIN_SQUARED = 0.1


class StateSpace:
    """The states with a system's electrons and default spin. A state is given by its `dimension` coordinates."""

    def __init__(self, system: System) -> None:
        space = data_of(system).space
        electrons = int(system.electrons)
        sz = system.sz if isinstance(system.spin, str) else system.spin
        self._system = system
        self._sector = Sector.of(space, electrons, sz)
        if self._sector.dimension > _MOST_DETERMINANTS:
            raise InputError(
                f"check needs a small system: this one has {self._sector.dimension:,} determinants, "
                f"and the limit is {_MOST_DETERMINANTS:,}"
            )
        # An orthonormal basis, as columns over the sector's determinants.
        self._basis = _states_of_spin(self._sector, system.spin)
        self.dimension: int = self._basis.shape[1]
        # The same over the determinants of every Sz, where operators of any rank can act.
        self._every_sz = Sector.of(space, electrons, None)
        self._embedded_basis = _embedding(self._sector, self._every_sz) @ self._basis

    def state(self, coordinates: np.ndarray) -> ExactState:
        return ExactState(self._system, Wavefunction.normalised(self._sector, self._basis @ coordinates))

    def minimiser(self, operator: Expansion) -> np.ndarray:
        """The coordinates of the state with the lowest real part of an operator's expectation value."""
        matrix = sp.csr_array((self._every_sz.dimension,) * 2)
        for rank, part in operator.parts.items():
            matrix += self._every_sz.first.matrix(mode_tuples(operator.space.modes, rank), part + adjoint(part))
        _, vectors = np.linalg.eigh(self._embedded_basis.T @ (matrix @ self._embedded_basis))
        return vectors[:, 0]


def _states_of_spin(sector: Sector, spin: float | str) -> np.ndarray:
    if isinstance(spin, str):
        return np.eye(sector.dimension)
    squares, vectors = np.linalg.eigh(SectorOperator(expand(SPIN_SQUARED, sector.space), sector).dense())
    return vectors[:, abs(squares - spin * (spin + 1)) < _SAME_SPIN_SQUARED]


def _embedding(sector: Sector, every_sz: Sector) -> sp.csr_array:
    """Each determinant of a sector as a column over those of every Sz, with the sign of sorting its modes."""
    if sector.species == 1:
        return sp.eye_array(sector.dimension, format="csr")
    up = 2 * mode_tuples(sector.first.size, sector.first.count) + UP
    down = 2 * mode_tuples(sector.second.size, sector.second.count) + DOWN
    occupied_modes = np.hstack([np.repeat(up, len(down), axis=0), np.tile(down, (len(up), 1))])
    # They are created on the vacuum, which is the only string without particles.
    rows, signs = every_sz.first.creation(occupied_modes)
    entries = signs[:, 0].astype(float), (rows[:, 0], np.arange(sector.dimension))
    return sp.csr_array(entries, shape=(every_sz.dimension, sector.dimension))
