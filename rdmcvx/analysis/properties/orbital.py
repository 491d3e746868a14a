"""Quantum numbers, charges and one-particle pictures."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import DOWN, SPIN_SQUARED, UP, Operator, mode_tuples
from rdmcvx.conditions import State
from rdmcvx.errors import InputError, require_memory, unknown
from rdmcvx.symmetry import rotation_generators, symmetry_data
from rdmcvx.systems import Molecule, SavedMolecule, System, data_of, spin_block, squared_generator

# The dense integrals, the 2-RDM and two temporary arrays of their size are held at once.
_BYTES_PER_INTEGRAL = 32
# The atomic unit of dipole moment in each unit, by CODATA 2018.
_DIPOLE_UNITS = {"debye": 2.541746473, "au": 1.0}


def natural_occupations(state: State) -> np.ndarray:
    """The eigenvalues of the spin-summed 1-RDM.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        One occupation for each orbital, largest first.

    Raises:
        InputError: If the state is that of an infeasible model.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> rc.properties.natural_occupations(state).round(4)
        array([1.8, 0.2])
    """
    return np.linalg.eigvalsh(state.rdm1())[::-1]


def spin_squared(state: State) -> float:
    r"""The expectation value $\langle S^2 \rangle$ of the total spin.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        The value, which is $S (S + 1)$ for a definite spin $S$.

    Raises:
        InputError: If the system is spinless.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=1, U=3))
        >>> round(rc.properties.spin_squared(state), 6)
        0.75
    """
    data_of(state.system).require_finite("the total spin", "use spin_correlation")
    require_spin(state.system)
    return state.expectation(SPIN_SQUARED).real


def angular_momentum_squared(state: State) -> float:
    r"""The expectation value $\langle L^2 \rangle$ of an atom's total orbital angular momentum.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        The value, which is $L (L + 1)$ for a definite angular momentum $L$.

    Raises:
        InputError: If the system is no atom, and declares no SU(2). Of several, the first counts.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.atom("B", "sto-3g", spin=0.5))
        >>> round(rc.properties.angular_momentum_squared(state), 6)
        2.0
    """
    declared = [data for data in map(symmetry_data, state.system.symmetries) if data.kind == "su2"]
    if declared and not rotation_generators(state.system.symmetries):
        return state.expectation(squared_generator(declared[0])).real
    # The generators are i L, so their squares sum to -L^2.
    squares = [rotation * rotation for rotation in data_of(state.system).rotations()]
    return -state.expectation(sum(squares, start=Operator())).real


def mulliken_charges(state: State) -> np.ndarray:
    """The net charge of each atom of a molecule, by Mulliken's population analysis. A frozen core counts.

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        One charge for each atom, in the order of the geometry.

    Raises:
        InputError: If the system is not a molecule with its basis, as one from an FCIDUMP is not.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.molecule("H 0 0 0; H 0 0 1", "sto-3g", charge=1))
        >>> rc.properties.mulliken_charges(state).round(4)
        array([0.5, 0.5])
    """
    populations = _molecule(state.system, "Mulliken charges need").populations
    return populations.cores - np.einsum("aij,ij->a", populations.shares, state.rdm1().real)


def dipole_moment(state: State, unit: str = "debye") -> np.ndarray:
    r"""The electric dipole moment $\sum_a Z_a \mathbf{R}_a - \sum_{ij} \gamma_{ij} \langle i | \mathbf{r} | j \rangle$.

    A frozen core counts. The axes are those of the geometry, and so is the origin, on which an ion's moment depends.

    Args:
        state: A result, a loaded result or an exact state.
        unit: "debye", or "au" for atomic units.

    Returns:
        Its x, y and z components. It points from the negative to the positive charge.

    Raises:
        InputError: If the system is not a molecule with its basis, or was saved without its dipole integrals.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.molecule("H 0 0 0; H 0 0 2", "sto-3g", charge=1, unit="bohr"))
        >>> print(rc.properties.dipole_moment(state, unit="au")[2].round(6))
        1.0
    """
    if not isinstance(unit, str) or unit.lower() not in _DIPOLE_UNITS:
        raise unknown("unit", unit, _DIPOLE_UNITS)
    dipole = _molecule(state.system, "a dipole moment needs").dipole
    if dipole is None:
        raise InputError("this result was saved by a release that kept no dipole integrals: solve it again")
    return _DIPOLE_UNITS[unit.lower()] * (dipole.fixed - np.einsum("xij,ij->x", dipole.positions, state.rdm1().real))


def hartree_fock_levels(state: State) -> np.ndarray:
    """The eigenvalues of the Fock matrix $h + J - K$ that is built from the correlated 1-RDM.

    See the thesis, "Correlated Hartree-Fock-like single-particle energies".

    Args:
        state: A result, a loaded result or an exact state.

    Returns:
        The levels, lowest first: one for each orbital, or for each spin orbital if the Hamiltonian does not conserve
        spin.

    Raises:
        InputError: If the dense integrals do not fit in memory.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=3))
        >>> rc.properties.hartree_fock_levels(state).round(4)
        array([0.5, 2.5])
    """
    h, eri, spin_orbital = _dense_integrals(state.system)
    rdm1 = state.rdm1(spin_orbital).T  # <a+_p a_q>
    coulomb = np.einsum("pqrs,rs->pq", eri, rdm1)
    exchange = np.einsum("psrq,rs->pq", eri, rdm1)
    if not spin_orbital:
        exchange /= 2  # Only electrons of the same spin exchange.
    return np.linalg.eigvalsh(h + coulomb - exchange)


def ionisation_energies(state: State, threshold: float = 1e-4) -> np.ndarray:
    r"""The energies to remove an electron, by the extended Koopmans' theorem.

    They solve (thesis, "Ionization energies")

    $$\sum_q \langle a^\dagger_p [H, a_q] \rangle c_q = I \sum_q \langle a^\dagger_p a_q \rangle c_q.$$

    Args:
        state: A result, a loaded result or an exact state.
        threshold: Natural orbitals with a lower occupation are left out, since they only amplify the solver's error.

    Returns:
        The energies $I$, lowest first: one for each natural orbital that is kept.

    Raises:
        InputError: If the dense integrals do not fit in memory.

    Example:
        >>> import rdmcvx as rc
        >>> state = rc.ground_state(rc.hubbard(2, electrons=2, U=7.5))
        >>> rc.properties.ionisation_energies(state).round(4)
        array([-0.5,  1.5])
    """
    h, eri, spin_orbital = _dense_integrals(state.system)
    rdm1 = state.rdm1(spin_orbital).T  # <a+_p a_q>
    # The generalised Fock matrix is minus the matrix on the left.
    fock = rdm1 @ h.T + np.tensordot(state.rdm2(spin_orbital), eri, axes=([1, 2, 3], [1, 2, 3]))
    occupations, orbitals = np.linalg.eigh(rdm1)
    kept = occupations > threshold
    # In this basis the matrix on the right is the unit matrix.
    basis = orbitals[:, kept] / np.sqrt(occupations[kept])
    return np.linalg.eigvalsh(-basis.conj().T @ (fock + fock.conj().T) @ basis / 2)


def require_spin(system: System) -> None:
    if system.spinless:
        raise InputError("a spinless system has no spin")


def _molecule(system: System, what_needs: str) -> Molecule | SavedMolecule:
    origin = data_of(system).origin
    if not isinstance(origin, Molecule | SavedMolecule):
        raise InputError(f"{what_needs} a molecule with its basis, and {system.name} has none")
    return origin


class _DenseIntegrals(NamedTuple):
    """h[p, q] and eri[p, q, r, s] = (pq|rs), over spin orbitals if `spin_orbital` and else over orbitals."""

    h: np.ndarray
    eri: np.ndarray
    spin_orbital: bool


def _dense_integrals(system: System) -> _DenseIntegrals:
    """The integrals over orbitals if the Hamiltonian conserves spin, and otherwise over spin orbitals."""
    data = data_of(system)
    data.require_finite("a property of the complete density matrices", "use expectation() for local operators")
    hamiltonian = data.expansion
    size = system.orbitals if data.conserves_spin else data.space.modes
    require_memory(_BYTES_PER_INTEGRAL * size**4, "the dense integrals")
    if data.conserves_spin:
        h = hamiltonian.part(1)[UP::2, UP::2].toarray()
        eri = spin_block(hamiltonian, UP, DOWN).toarray().reshape((size,) * 4)
        return _DenseIntegrals(h, eri, spin_orbital=False)
    first, second = mode_tuples(size, 2).T
    eri = np.zeros((size,) * 4, dtype=hamiltonian.part(2).dtype)
    eri[first[:, None], first, second[:, None], second] = hamiltonian.part(2).toarray()
    return _DenseIntegrals(hamiltonian.part(1).toarray(), eri + eri.transpose(2, 3, 0, 1), spin_orbital=True)
