"""A many-body state and its density matrices."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rdmcvx.algebra import Operator
from rdmcvx.algebra.expansion import Expansion, expand
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.errors import require_memory
from rdmcvx.exact.determinants import Sector
from rdmcvx.systems import System


class ExactState:
    """A normalised state of `system`. In a degenerate level it is one member, which need not have the symmetry."""

    def __init__(self, system: System, sector: Sector, vector: np.ndarray, energy: float | None = None) -> None:
        self.system, self._sector = system, sector
        self._amplitudes = vector.reshape(sector.shape) / np.linalg.norm(vector)
        self._known_energy = energy
        self._note = ""

    @cached_property
    def energy(self) -> float:
        """<H>, constants included."""
        return self._average(self.system._expansion) if self._known_energy is None else self._known_energy

    def rdm1(self, spin_orbital: bool = False) -> np.ndarray:
        """rdm1[p, q] = <a+_q a_p>, summed over spin unless `spin_orbital`. Spin orbital 2 i + s has orbital i."""
        orbitals, spins = self.system._space
        matrix = self._moments(1).T
        return matrix if spin_orbital else np.einsum("isjs->ij", matrix.reshape(orbitals, spins, orbitals, spins))

    def rdm2(self, spin_orbital: bool = False) -> np.ndarray:
        """rdm2[p, q, r, s] = <a+_p a+_r a_s a_q>, PySCF's convention, summed over spins unless `spin_orbital`."""
        space = self.system._space
        require_memory(24 * space.modes**4, "the 2-RDM")
        p, r = mode_tuples(space.modes, 2).T
        half = np.zeros((space.modes,) * 4)
        half[p[:, None], p, r[:, None], r] = self._moments(2)
        half = half - half.transpose(2, 1, 0, 3)
        full = half - half.transpose(0, 3, 2, 1)
        return full if spin_orbital else np.einsum("isjsktlt->ijkl", full.reshape(tuple(space) * 4))

    def expectation(self, operator: Operator) -> float:
        """<operator>, for a number-conserving operator of any rank."""
        return self._average(expand(operator, self.system._space))

    def __repr__(self) -> str:
        line = f"{self.system}; exact energy {self.energy:.10f} from {self._sector.dimension:,} determinants"
        return f"{line}; {self._note}" if self._note else line

    def _moments(self, rank: int) -> np.ndarray:
        """<a+_p a+_q ... a_s a_r> over the rows (p < q < ...) and (r < s < ...) of `mode_tuples`."""
        require_memory(32 * math.comb(self.system._space.modes, rank) ** 2, f"the {rank}-RDM")
        return self._sector.overlaps(self._amplitudes, mode_tuples(self.system._space.modes, rank))

    def _average(self, operator: Expansion) -> float:
        total = operator.constant
        for rank in operator.parts.keys() - {0}:
            entries = operator.parts[rank].tocoo()
            used, places = np.unique(np.concatenate([entries.row, entries.col]), return_inverse=True)
            require_memory(32 * len(used) ** 2, "the expectation value")
            moments = self._sector.overlaps(self._amplitudes, mode_tuples(operator.space.modes, rank)[used])
            total += entries.data @ moments[places[: entries.nnz], places[entries.nnz :]]
        return float(total)
