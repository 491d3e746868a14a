"""The public `ExactState`: a wavefunction with its system, and its density matrices."""

from __future__ import annotations

import numpy as np

from rdmcvx.algebra import Operator, expand, mode_tuples
from rdmcvx.errors import require_memory
from rdmcvx.exact.wavefunction import Wavefunction
from rdmcvx.systems import System, data_of, placed

# Antisymmetrising holds three arrays of floats at once.
_BYTES_PER_RDM2_ENTRY = 24


class ExactState:
    """A normalised many-body state, as `ground_state` returns it.

    In a degenerate level it is one member, which need not have the symmetry of the Hamiltonian.

    Attributes:
        system: The system that it is a state of.
    """

    def __init__(self, system: System, wavefunction: Wavefunction, energy: float | None = None, note: str = "") -> None:
        self.system = system
        self._wavefunction = wavefunction
        self._energy = energy
        self._note = note

    @property
    def energy(self) -> float:
        r"""$\langle H \rangle$, constants included."""
        if self._energy is None:
            self._energy = self._wavefunction.average(data_of(self.system).expansion).real
        return self._energy

    def rdm1(self, spin_orbital: bool = False) -> np.ndarray:
        r"""The one-particle density matrix, $\gamma_{pq} = \langle a^\dagger_q a_p \rangle$.

        Args:
            spin_orbital: Whether the indices run over spin orbitals, where $2 i + s$ has the orbital $i$ and the spin
                $s$. Otherwise they run over orbitals, and the spin is summed over.

        Returns:
            A Hermitian matrix whose trace is the number of electrons.

        Example:
            >>> import rdmcvx as rc
            >>> rc.ground_state(rc.hubbard(2, electrons=2, U=3)).rdm1().round(6).tolist()
            [[1.0, 0.8], [0.8, 1.0]]
        """
        matrix = self._wavefunction.moments(1).T
        if spin_orbital:
            return matrix
        space = self._wavefunction.sector.space
        return np.einsum("isjs->ij", matrix.reshape((space.orbitals, space.spins) * 2))

    def rdm2(self, spin_orbital: bool = False) -> np.ndarray:
        r"""The two-particle density matrix, $\Gamma_{pqrs} = \langle a^\dagger_p a^\dagger_r a_s a_q \rangle$.

        That is PySCF's convention.

        Args:
            spin_orbital: Whether the indices run over spin orbitals. Otherwise they run over orbitals, and the spins
                of both particles are summed over.

        Returns:
            An array with four axes, for which $\sum_{pr} \Gamma_{pprr} = N (N - 1)$.

        Raises:
            InputError: If the array would not fit in memory.
        """
        space = self._wavefunction.sector.space
        require_memory(_BYTES_PER_RDM2_ENTRY * space.modes**4, "the 2-RDM")
        lower, higher = mode_tuples(space.modes, 2).T
        rdm = np.zeros((space.modes,) * 4, dtype=self._wavefunction.amplitudes.dtype)
        rdm[lower[:, None], lower, higher[:, None], higher] = self._wavefunction.moments(2)
        rdm = rdm - rdm.transpose(2, 1, 0, 3)  # antisymmetric in the creators
        rdm = rdm - rdm.transpose(0, 3, 2, 1)  # and in the annihilators
        if spin_orbital:
            return rdm
        return np.einsum("isjsktlt->ijkl", rdm.reshape((space.orbitals, space.spins) * 4))

    def expectation(self, operator: Operator) -> float | complex:
        """The expectation value of an operator.

        Args:
            operator: A number-conserving operator of any rank, without free indices.

        Returns:
            Its mean in this state: a float, unless that has an imaginary part.

        Raises:
            InputError: If the operator has free indices, or changes the number of particles.

        Example:
            >>> import rdmcvx as rc
            >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
            >>> round(state.expectation(rc.number(0, rc.UP) * rc.number(0, rc.DOWN)), 6)
            0.1
        """
        return self._wavefunction.average(expand(placed(operator, self.system), self._wavefunction.sector.space))

    def __repr__(self) -> str:
        determinants = self._wavefunction.sector.dimension
        line = f"{self.system}; exact energy {self.energy:.10f} from {determinants:,} determinants"
        return f"{line}; {self._note}" if self._note else line


def wavefunction_of(state: ExactState) -> Wavefunction:
    """The amplitudes behind a state."""
    return state._wavefunction  # noqa: SLF001


def note_of(state: ExactState) -> str:
    """What limits the meaning of a state's energy, such as a spin that was only a default. It is often empty."""
    return state._note  # noqa: SLF001
