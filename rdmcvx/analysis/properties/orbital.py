"""Quantum numbers and one-particle pictures."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from rdmcvx.algebra import DOWN, SPIN_SQUARED, UP, Operator
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.errors import InputError, require_memory
from rdmcvx.exact import ExactState
from rdmcvx.model import SavedResult
from rdmcvx.systems import System, data_of
from rdmcvx.systems.integrals import spin_block
from rdmcvx.systems.origins import Molecule, Populations

State: TypeAlias = SavedResult | ExactState


def natural_occupations(state: State) -> np.ndarray:
    """The eigenvalues of the spin-summed 1-RDM, largest first."""
    return np.linalg.eigvalsh(state.rdm1())[::-1]


def spin_squared(state: State) -> float:
    """<S^2>."""
    if state.system.spinless:
        raise InputError("a spinless system has no spin")
    return state.expectation(SPIN_SQUARED)


def angular_momentum_squared(state: State) -> float:
    """<L^2> of an atom."""
    return -state.expectation(sum((rotation * rotation for rotation in data_of(state.system).rotations()), Operator()))


def mulliken_charges(state: State) -> np.ndarray:
    """The net charge of each atom of a molecule."""
    origin = data_of(state.system).origin
    if not isinstance(origin, Molecule | Populations):
        raise InputError(f"Mulliken charges need a molecule with its basis, and {state.system.name} has none")
    populations = origin.populations()
    return populations.cores - np.einsum("aij,ij->a", populations.shares, state.rdm1())


def hartree_fock_levels(state: State) -> np.ndarray:
    """The eigenvalues of h + J - K built from the correlated 1-RDM, lowest first.

    There is one for each orbital, or for each spin orbital if the Hamiltonian does not conserve spin.
    """
    h, eri, spin_orbital = _integrals(state.system)
    rdm1 = state.rdm1(spin_orbital)
    exchange = np.einsum("psrq,rs->pq", eri, rdm1) / (1 if spin_orbital else 2)
    return np.linalg.eigvalsh(h + np.einsum("pqrs,rs->pq", eri, rdm1) - exchange)


def ionisation_energies(state: State, threshold: float = 1e-4) -> np.ndarray:
    """The extended Koopmans' theorem: the solutions I of <a+_p [H, a_q]> c = I <a+_p a_q> c, lowest first.

    Natural orbitals with an occupation below `threshold` are left out, since they only amplify the solver's error.
    """
    h, eri, spin_orbital = _integrals(state.system)
    rdm1 = state.rdm1(spin_orbital)
    fock = rdm1 @ h + np.tensordot(state.rdm2(spin_orbital), eri, axes=([1, 2, 3], [1, 2, 3]))
    occupations, orbitals = np.linalg.eigh(rdm1)
    kept = orbitals[:, occupations > threshold] / np.sqrt(occupations[occupations > threshold])
    return np.linalg.eigvalsh(-kept.T @ (fock + fock.T) @ kept / 2)


def _integrals(system: System) -> tuple[np.ndarray, np.ndarray, bool]:
    """Dense h and (pq|rs), and whether they run over spin orbitals."""
    operator, size = (
        data_of(system).expansion,
        system.orbitals if data_of(system).conserves_spin else data_of(system).space.modes,
    )
    require_memory(32 * size**4, "the dense integrals")
    if data_of(system).conserves_spin:
        return (
            operator.part(1)[::2, ::2].toarray(),
            spin_block(operator, UP, DOWN).toarray().reshape((size,) * 4),
            False,
        )
    eri, (p, r) = np.zeros((size,) * 4), mode_tuples(size, 2).T
    eri[p[:, None], p, r[:, None], r] = operator.part(2).toarray()
    return operator.part(1).toarray(), eri + eri.transpose(2, 3, 0, 1), True
