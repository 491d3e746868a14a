"""An operator that tells the states with the wanted quantum numbers from the others in a sector."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import SPIN_RAISING, Operator, expand, mode_tuples, one_body
from rdmcvx.exact.determinants import Sector, SectorOperator
from rdmcvx.exact.strings import Strings
from rdmcvx.symmetry import on_modes
from rdmcvx.systems import AxialMomentum, Parity, SpatialNumbers, Spin, SystemData


class _Term(Protocol):
    """A symmetric operator that is 0 on the states with one wanted quantum number, and at least 1 on the others."""

    def __call__(self, vector: np.ndarray) -> np.ndarray: ...

    def dense(self) -> np.ndarray: ...


class Penalty:
    """The sum of one term for each quantum number that is fixed. The terms commute with each other and with H.

    It is 0 on the wanted states and at least 1 on the others.
    """

    def __init__(self, system: SystemData, sector: Sector, spin: Spin, spatial: SpatialNumbers) -> None:
        self._dimension = sector.dimension
        self._terms: list[_Term] = [_WrongParity(parity, sector) for parity in spatial.parities]
        if not isinstance(spin, str):
            self._terms.append(spin_excess(sector))
        if spatial.total_momentum is not None:
            self._terms.append(_total_momentum_term(system, sector, spatial.total_momentum))
        if spatial.axial:
            self._terms.append(_axial_momentum_term(sector, spatial.axial))
        for fixed in spatial.conserved:
            operator = SectorOperator(expand(fixed.operator, sector.space), sector)
            self._terms.append(_SquaredDeviation(operator, fixed.eigenvalue))

    @property
    def is_zero(self) -> bool:
        return not self._terms

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        return sum((term(vector) for term in self._terms), np.zeros_like(vector))

    def dense(self) -> np.ndarray:
        return sum((term.dense() for term in self._terms), np.zeros((self._dimension, self._dimension)))


def spin_excess(sector: Sector) -> SectorOperator:
    r"""$S_- S_+$, which is $S (S + 1) - S_z (S_z + 1)$. It vanishes only on the states with $S = S_z$."""
    return SectorOperator(expand(SPIN_RAISING.dagger() * SPIN_RAISING, sector.space), sector)


class _SquaredDeviation(NamedTuple):
    """((operator - wanted) / spacing)^2, for an operator whose eigenvalues lie at least `spacing` apart."""

    operator: SectorOperator
    wanted: float
    spacing: int = 1

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        deviation = self.operator(vector) - self.wanted * vector
        return (self.operator(deviation) - self.wanted * deviation) / self.spacing**2

    def dense(self) -> np.ndarray:
        deviation = self.operator.dense() - self.wanted * np.eye(self.operator.sector.dimension)
        return deviation @ deviation / self.spacing**2


def _total_momentum_term(system: SystemData, sector: Sector, momentum: int) -> _SquaredDeviation:
    # The generators are i L, so their squares sum to -L^2.
    l_squared = -sum((generator * generator for generator in system.rotations()), Operator())
    operator = SectorOperator(expand(l_squared, sector.space), sector)
    return _SquaredDeviation(operator, momentum * (momentum + 1), spacing=2)


def _axial_momentum_term(sector: Sector, axial: AxialMomentum) -> _SquaredDeviation:
    generator = one_body(axial.matrix)
    if axial.is_diagonal:
        return _SquaredDeviation(SectorOperator(expand(generator, sector.space), sector), axial.value)
    return _SquaredDeviation(SectorOperator(expand(-generator * generator, sector.space), sector), axial.value**2)


class _WrongParity:
    r"""The projector $(1 - \chi U) / 2$, where an operation acts on states as $U$ and should have the character $\chi$.

    The operation permutes the orbitals up to signs, so $U$ does the same to the strings of each species.
    """

    def __init__(self, parity: Parity, sector: Sector) -> None:
        self._shape = sector.shape
        self._character = (-1) ** parity.counts[0]
        on_species = on_modes(parity.operation, sector.space.spins // sector.species)
        self._on_first = _on_strings(on_species, sector.first)
        self._on_second = _on_strings(on_species, sector.second)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        image = self._on_first @ vector.reshape(self._shape) @ self._on_second.T
        return (vector - self._character * image.reshape(vector.shape)) / 2

    def dense(self) -> np.ndarray:
        image = sp.kron(self._on_first, self._on_second).toarray()
        return (np.eye(len(image)) - self._character * image) / 2


def _on_strings(operation: sp.csr_array, strings: Strings) -> sp.csr_array:
    """The matrix on strings of a signed permutation of their modes."""
    if not strings.count:
        return sp.eye_array(1, format="csr")
    by_column = sp.csc_array(operation)
    occupied = mode_tuples(strings.size, strings.count)
    # The images of the occupied modes are created on the vacuum, which is the only string without particles.
    targets, sorting_signs = strings.creation(by_column.indices[occupied])
    signs = sorting_signs[:, 0] * by_column.data[occupied].prod(axis=1)
    return sp.csr_array((signs, (targets[:, 0], np.arange(strings.length))), shape=(strings.length, strings.length))
