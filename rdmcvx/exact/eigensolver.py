"""The lowest eigenvector of a Hamiltonian in a sector, among the states of a given spin and angular momentum."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np
import scipy.linalg

from rdmcvx.algebra import SPIN_RAISING, Operator, expand
from rdmcvx.errors import InputError, require_memory
from rdmcvx.exact.determinants import Sector, SectorOperator
from rdmcvx.systems import Spin, SystemData

logger = logging.getLogger(__name__)

# Up to this many determinants a dense eigensolver takes a fraction of a second, and cannot fail to converge.
_DENSE_DIMENSION = 1000
_LANCZOS_VECTORS = 30
# ARPACK holds its vectors twice, and it and the operators need some more to work in.
_VECTORS_IN_MEMORY = 2 * _LANCZOS_VECTORS + 12
# Beyond this many determinants, a count in gigabytes would mean nothing to the reader.
_HOPELESS_DIMENSION = 10**15
# The residual, relative to the largest integral. The error of the energy is of its square, unless levels crowd.
_LANCZOS_TOLERANCE = 1e-12
# The penalty is 0 on the wanted states and at least 1 on the others, so this tells them apart.
_WANTED_PENALTY = 0.5
# The weight of unwanted states that may be left in an eigenvector: of H alone, and of H with the penalty added.
_ADMIXTURE_WITHOUT_PENALTY = 1e-13
_ADMIXTURE_WITH_PENALTY = 1e-10
# Of the largest integral. It keeps the penalty's weight positive if the wanted level is degenerate with the lowest.
_LEAST_WEIGHT = 1e-3
# The weight that is sure to suffice is divided by each of these in turn, since a smaller one converges faster.
_WEIGHT_DIVISORS = (1000, 100, 10, 1)

LinearMap = Callable[[np.ndarray], np.ndarray]


def require_tractable(sector: Sector) -> None:
    """Refuse a sector whose vectors do not fit in memory."""
    dimension = sector.dimension
    if dimension > _HOPELESS_DIMENSION:
        raise InputError(f"exact diagonalisation is out of reach: about 1e{len(str(dimension)) - 1} determinants")
    require_memory(8 * _VECTORS_IN_MEMORY * dimension, f"exact diagonalisation of {dimension:,} determinants")


def spin_excess(sector: Sector) -> SectorOperator:
    r"""$S_- S_+$, which is $S (S + 1) - S_z (S_z + 1)$. It vanishes only on the states with $S = S_z$."""
    return SectorOperator(expand(SPIN_RAISING.dagger() * SPIN_RAISING, sector.space), sector)


def lowest_eigenpair(
    system: SystemData, sector: Sector, spin: Spin, angular_momentum: int | None
) -> tuple[float, np.ndarray] | None:
    """The lowest energy in a sector with its normalised vector, or None if no state has the quantum numbers.

    Args:
        system: The source of the Hamiltonian.
        sector: The determinants.
        spin: "free", or the total spin, which must equal the sector's Sz.
        angular_momentum: The total L, or None to leave it free.
    """
    logger.info("diagonalising in %d determinants", sector.dimension)
    penalty = _Penalty(system, sector, spin, angular_momentum)
    hamiltonian = SectorOperator(system.expansion, sector)
    if sector.dimension <= _DENSE_DIMENSION:
        vector = _dense_minimum(hamiltonian, penalty)
    else:
        vector = _iterative_minimum(hamiltonian, penalty, system.expansion.scale or 1.0)
    if vector is None:
        return None
    return float(vector @ hamiltonian(vector)) + system.expansion.constant, vector


class _Penalty:
    r"""$S_- S_+ + (L^2 - l (l + 1))^2 / 4$, or the term for the one quantum number that is fixed, or nothing.

    It is 0 on the wanted states and at least 1 on the others.
    """

    def __init__(self, system: SystemData, sector: Sector, spin: Spin, angular_momentum: int | None) -> None:
        self._dimension = sector.dimension
        self._spin_excess = None if isinstance(spin, str) else spin_excess(sector)
        self._l_squared = None
        self._wanted_l_squared = 0
        if angular_momentum is not None:
            # The generators are i L, so their squares sum to -L^2.
            l_squared = -sum((generator * generator for generator in system.rotations()), Operator())
            self._l_squared = SectorOperator(expand(l_squared, sector.space), sector)
            self._wanted_l_squared = angular_momentum * (angular_momentum + 1)

    @property
    def is_zero(self) -> bool:
        return self._spin_excess is None and self._l_squared is None

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        image = self._spin_excess(vector) if self._spin_excess else np.zeros_like(vector)
        if self._l_squared:
            deviation = self._l_squared(vector) - self._wanted_l_squared * vector
            image += (self._l_squared(deviation) - self._wanted_l_squared * deviation) / 4
        return image

    def dense(self) -> np.ndarray:
        matrix = self._spin_excess.dense() if self._spin_excess else np.zeros((self._dimension, self._dimension))
        if self._l_squared:
            deviation = self._l_squared.dense() - self._wanted_l_squared * np.eye(self._dimension)
            matrix += deviation @ deviation / 4
        return matrix


def _dense_minimum(hamiltonian: SectorOperator, penalty: _Penalty) -> np.ndarray | None:
    """The lowest eigenvector within the kernel of the penalty."""
    matrix = hamiltonian.dense()
    if penalty.is_zero:
        _, vectors = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))
        return vectors[:, 0]
    penalties, states = np.linalg.eigh(penalty.dense())
    wanted = states[:, penalties < _WANTED_PENALTY]
    if not wanted.size:
        return None
    _, vectors = np.linalg.eigh(wanted.T @ matrix @ wanted)
    return wanted @ vectors[:, 0]


def _iterative_minimum(hamiltonian: SectorOperator, penalty: _Penalty, scale: float) -> np.ndarray | None:
    """The penalty commutes with H, so once the minimum of H + weight * penalty has no penalty, it is the answer."""
    start = np.random.default_rng(0).normal(size=hamiltonian.sector.dimension)
    start /= np.linalg.norm(start)
    vector = _lanczos(hamiltonian, start, scale)
    if vector @ penalty(vector) <= _ADMIXTURE_WITHOUT_PENALTY:
        return vector
    wanted = _lanczos(penalty, start, 1.0)
    if wanted @ penalty(wanted) > _WANTED_PENALTY:
        return None
    # Any wanted state bounds the gap that the penalty must close.
    gap = wanted @ hamiltonian(wanted) - vector @ hamiltonian(vector)
    sufficient = 2 * gap + _LEAST_WEIGHT * scale
    for divisor in _WEIGHT_DIVISORS:
        logger.debug("penalising other quantum numbers with the weight %.3g", sufficient / divisor)
        vector = _lanczos(_penalised(hamiltonian, penalty, sufficient / divisor), wanted, scale)
        if vector @ penalty(vector) < _ADMIXTURE_WITH_PENALTY:
            break
    return vector


def _penalised(hamiltonian: SectorOperator, penalty: _Penalty, weight: float) -> LinearMap:
    return lambda vector: hamiltonian(vector) + weight * penalty(vector)


def _lanczos(apply: LinearMap, start: np.ndarray, scale: float) -> np.ndarray:
    """The lowest eigenvector of a symmetric map whose entries are of the size `scale`."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    # ARPACK overlooks an eigenvalue of exactly zero, and measures its tolerance against the eigenvalue.
    shift = start @ apply(start) + scale
    shifted = LinearOperator((len(start),) * 2, lambda vector: apply(vector) - shift * vector, dtype=float)
    _, vectors = eigsh(shifted, k=1, which="SA", v0=start, ncv=_LANCZOS_VECTORS, tol=_LANCZOS_TOLERANCE)
    return vectors[:, 0]
