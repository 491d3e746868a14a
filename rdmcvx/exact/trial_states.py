"""Cheap variational states of higher spin, which show when a default spin misses the ground state."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from rdmcvx.algebra import DOWN, UP
from rdmcvx.exact.determinants import Strings
from rdmcvx.systems import System, data_of
from rdmcvx.systems.integrals import spin_block

# The orbitals need only be good, as every step gives a true upper bound.
_SCF_STEPS = 12
_SCF_GAIN = 1e-4  # of the largest integral; a step that gains less is the last
# An active space this small is diagonalised in about a hundredth of a second.
_MOST_DETERMINANTS = 500
_MOST_ACTIVE_ORBITALS = 8
# A state of higher spin has less correlation energy. It is worth correlating only if its determinant lies above that
# of the default spin by less than this share of the default spin's correlation energy.
_WITHIN_REACH = 0.5


class Trial(NamedTuple):
    """The energy of a state with the spin projection `sz`, and so with a total spin of at least |sz|."""

    energy: float
    sz: float


class _Determinant(NamedTuple):
    """The first `up` columns of `orbitals` hold a spin-up electron, and the first `down` a spin-down one."""

    energy: float
    up: int
    down: int
    orbitals: np.ndarray


def lowest_trial(system: System, own_energy: float) -> Trial:
    """The lowest state found with another Sz than the system's default, whose energy is about `own_energy`.

    Restricted open-shell determinants are tried for rising Sz while their energy falls. If one comes near the default
    spin's determinant, it is correlated in a small active space.
    """
    field = _MeanField(system)
    electrons = int(system.electrons)
    own_sz = system.sz if isinstance(system.spin, str) else system.spin
    own_up = round(electrons / 2 + (own_sz or 0))
    ups = range(max(0, electrons - system.orbitals), min(electrons, system.orbitals) + 1)
    candidates = []
    for direction in (1, -1) if isinstance(system.spin, str) else (1,):
        ladder: list[_Determinant] = []
        for up in itertools.takewhile(ups.__contains__, itertools.count(own_up + direction, direction)):
            ladder.append(field.determinant(up, electrons - up))
            if len(ladder) > 1 and ladder[-1].energy > ladder[-2].energy:
                break
        # The nearest spin has the most to gain from correlation, even if its determinant is not the lowest.
        candidates += ladder[:1] + [state for state in ladder[-2:] if state.energy < ladder[0].energy]
    own = field.determinant(own_up, electrons - own_up).energy
    reach = own + _WITHIN_REACH * max(own - own_energy, 0)
    trials = [Trial(math.inf, 0)]
    for state in candidates:
        energy = field.correlated(state) if state.energy <= reach else state.energy
        trials.append(Trial(energy, (state.up - state.down) / 2))
    return min(trials)


class _MeanField:
    """E = constant + sum_s h_s . D_s + 1/2 sum_st D_s . W_st D_t for a determinant with the flattened densities D_s.

    W_st[i n + j, k n + l] is (ij|kl), less the exchange integral (il|kj) if the spins s and t are equal.
    """

    def __init__(self, system: System) -> None:
        hamiltonian = data_of(system).expansion
        self.size = system.orbitals
        self.constant = hamiltonian.constant
        self.scale = hamiltonian.scale
        self.h = [hamiltonian.part(1)[spin::2, spin::2].toarray() for spin in (UP, DOWN)]
        self.mixed = spin_block(hamiltonian, UP, DOWN)
        up_up = spin_block(hamiltonian, UP, UP)
        self.same = [up_up, up_up if data_of(system).conserves_spin else spin_block(hamiltonian, DOWN, DOWN)]
        # The given orbitals are often Hartree-Fock's. If they are sites, those of h are the better start.
        self.starts = [np.eye(self.size), np.linalg.eigh(self.h[0] + self.h[1])[1]]

    def fock(self, orbitals: np.ndarray, up: int, down: int) -> tuple[float, list[np.ndarray]]:
        """The energy of a determinant, and its Fock matrix for each spin."""
        densities = [(orbitals[:, :count] @ orbitals[:, :count].T).ravel() for count in (up, down)]
        potentials = [
            self.same[0] @ densities[0] + self.mixed @ densities[1],
            self.same[1] @ densities[1] + densities[0] @ self.mixed,
        ]
        energy = self.constant
        matrices = []
        for h, density, potential in zip(self.h, densities, potentials, strict=True):
            energy += float(density @ (h.ravel() + potential / 2))
            matrices.append(h + potential.reshape(h.shape))
        return energy, matrices

    def determinant(self, up: int, down: int) -> _Determinant:
        """The lowest determinant met in a few of Roothaan's steps from each start."""
        met = []
        for orbitals in self.starts:
            previous = math.inf
            for _ in range(_SCF_STEPS):
                energy, matrices = self.fock(orbitals, up, down)
                met.append(_Determinant(energy, up, down, orbitals))
                if previous - energy <= _SCF_GAIN * self.scale:
                    break
                previous = energy
                orbitals = _roothaan_step(orbitals, matrices, up, down)
        return min(met, key=lambda state: state.energy)

    def correlated(self, state: _Determinant) -> float:
        """The lowest energy in an active space around the determinant's open shells."""
        core, size = _active_space(state.up, state.down, self.size)
        if not size:
            return state.energy
        active = state.orbitals[:, core : core + size]
        constant, matrices = self.fock(state.orbitals, core, core)
        pairs = np.kron(active, active)
        hops = [_hops(size, count - core) for count in (state.up, state.down)]
        up, down = (
            _one_spin(active.T @ fock @ active, pairs.T @ (same @ pairs), hop)
            for fock, same, hop in zip(matrices, self.same, hops, strict=True)
        )
        coupled = np.tensordot(pairs.T @ (self.mixed @ pairs), hops[1], 1)
        mixed = np.tensordot(hops[0], coupled, (0, 0)).transpose(0, 2, 1, 3).reshape(len(up) * len(down), -1)
        matrix = np.kron(up, np.eye(len(down))) + np.kron(np.eye(len(up)), down) + mixed
        return constant + float(scipy.linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0])


def _hops(size: int, count: int) -> np.ndarray:
    """The matrices E[i size + j] of a+_i a_j between the strings of `count` electrons of one spin."""
    strings = Strings(size, count)
    creators = np.zeros((size, strings.length, strings.fewer.length))
    if count:
        numbers, signs = strings.creation(np.arange(size)[:, None])
        np.put_along_axis(creators, numbers[:, None], signs[:, None], axis=1)
    return (creators[:, None] @ creators.transpose(0, 2, 1)).reshape(size**2, strings.length, strings.length)


def _one_spin(h: np.ndarray, antisymmetrised: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """sum h_ij E_ij + 1/4 sum W_ij,kl (E_ij E_kl - delta_jk E_il), the Hamiltonian among electrons of one spin."""
    reordering = np.einsum("ijjl->il", antisymmetrised.reshape((len(h),) * 4))
    products = (hops @ np.tensordot(antisymmetrised, hops, 1)).sum(axis=0)
    return np.tensordot((h - reordering / 4).ravel(), hops, 1) + products / 4


def _roothaan_step(orbitals: np.ndarray, fock: list[np.ndarray], up: int, down: int) -> np.ndarray:
    """The eigenvectors of the restricted open-shell Fock matrix, lowest first.

    It is the mean over the spins, except between two shells where only one spin can move an electron.
    """
    majority, minority = (orbitals.T @ matrix @ orbitals for matrix in (fock if up >= down else fock[::-1]))
    closed = slice(min(up, down))
    opened = slice(min(up, down), max(up, down))
    empty = slice(max(up, down), None)
    effective = (majority + minority) / 2
    effective[opened, closed] = minority[opened, closed]
    effective[empty, opened] = majority[empty, opened]
    return orbitals @ np.linalg.eigh(effective, UPLO="L")[1]


def _active_space(up: int, down: int, orbitals: int) -> tuple[int, int]:
    """The numbers of core and active orbitals with the most determinants that are affordable, or (0, 0)."""
    options = [(1, 0, 0)]
    for core in range(min(up, down) + 1):
        for size in range(max(up, down) - core, min(orbitals - core, _MOST_ACTIVE_ORBITALS) + 1):
            determinants = math.comb(size, up - core) * math.comb(size, down - core)
            if 1 < determinants <= _MOST_DETERMINANTS:
                options.append((determinants, core, size))
    return max(options)[1:]
