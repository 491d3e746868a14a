"""The lowest eigenvector of a Hamiltonian in a sector, among the states with given quantum numbers."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np
import scipy.linalg

from rdmcvx.errors import InputError, require_memory
from rdmcvx.exact.determinants import Sector, SectorOperator
from rdmcvx.exact.penalty import Penalty
from rdmcvx.systems import SpatialNumbers, Spin, SystemData

_log = logging.getLogger(__name__)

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


def require_tractable(sector: Sector, is_complex: bool = False) -> None:
    """Refuse a sector whose vectors do not fit in memory."""
    dimension = sector.dimension
    if dimension > _HOPELESS_DIMENSION:
        raise InputError(f"exact diagonalisation is out of reach: about 1e{len(str(dimension)) - 1} determinants")
    needed = np.dtype(complex if is_complex else float).itemsize * _VECTORS_IN_MEMORY * dimension
    require_memory(needed, f"exact diagonalisation of {dimension:,} determinants")


def lowest_eigenpair(
    system: SystemData, sector: Sector, spin: Spin, spatial: SpatialNumbers
) -> tuple[float, np.ndarray] | None:
    """The lowest energy in a sector with its normalised vector, or None if no state has the quantum numbers.

    Args:
        system: The source of the Hamiltonian.
        sector: The determinants.
        spin: "free", or the total spin, which must equal the sector's Sz.
        spatial: The irrep and the angular momentum.
    """
    _log.info("diagonalising in %d determinants", sector.dimension)
    penalty = Penalty(system, sector, spin, spatial)
    hamiltonian = SectorOperator(system.expansion, sector)
    if sector.dimension <= _DENSE_DIMENSION:
        vector = _dense_minimum(hamiltonian, penalty)
    else:
        vector = _iterative_minimum(hamiltonian, penalty, system.expansion.scale or 1.0)
    if vector is None:
        return None
    return _mean(hamiltonian, vector) + system.expansion.constant, vector


def _dense_minimum(hamiltonian: SectorOperator, penalty: Penalty) -> np.ndarray | None:
    """The lowest eigenvector within the kernel of the penalty."""
    matrix = hamiltonian.dense()
    if penalty.is_zero:
        _, vectors = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))
        return vectors[:, 0]
    penalties, states = np.linalg.eigh(penalty.dense())
    wanted = states[:, penalties < _WANTED_PENALTY]
    if not wanted.size:
        return None
    _, vectors = np.linalg.eigh(wanted.conj().T @ matrix @ wanted)
    return wanted @ vectors[:, 0]


def _iterative_minimum(hamiltonian: SectorOperator, penalty: Penalty, scale: float) -> np.ndarray | None:
    """The penalty commutes with H, so once the minimum of H + weight * penalty has no penalty, it is the answer."""
    start = np.random.default_rng(0).normal(size=hamiltonian.sector.dimension)
    start = (start / np.linalg.norm(start)).astype(hamiltonian.dtype)
    vector = _lanczos(hamiltonian, start, scale)
    if _mean(penalty, vector) <= _ADMIXTURE_WITHOUT_PENALTY:
        return vector
    wanted = _lanczos(penalty, start, 1.0)
    if _mean(penalty, wanted) > _WANTED_PENALTY:
        return None
    # Any wanted state bounds the gap that the penalty must close.
    gap = _mean(hamiltonian, wanted) - _mean(hamiltonian, vector)
    sufficient = 2 * gap + _LEAST_WEIGHT * scale
    for divisor in _WEIGHT_DIVISORS:
        _log.debug("penalising other quantum numbers with the weight %.3g", sufficient / divisor)
        vector = _lanczos(_penalised(hamiltonian, penalty, sufficient / divisor), wanted, scale)
        if _mean(penalty, vector) < _ADMIXTURE_WITH_PENALTY:
            break
    return vector


def _mean(apply: LinearMap, vector: np.ndarray) -> float:
    return float(np.vdot(vector, apply(vector)).real)


def _penalised(hamiltonian: SectorOperator, penalty: Penalty, weight: float) -> LinearMap:
    return lambda vector: hamiltonian(vector) + weight * penalty(vector)


def _lanczos(apply: LinearMap, start: np.ndarray, scale: float) -> np.ndarray:
    """The lowest eigenvector of a Hermitian map whose entries are of the size `scale`."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    # ARPACK overlooks an eigenvalue of exactly zero, and measures its tolerance against the eigenvalue.
    shift = _mean(apply, start) + scale
    shifted = LinearOperator((len(start),) * 2, lambda vector: apply(vector) - shift * vector, dtype=start.dtype)
    _, vectors = eigsh(shifted, k=1, which="SA", v0=start, ncv=_LANCZOS_VECTORS, tol=_LANCZOS_TOLERANCE)
    return vectors[:, 0]
