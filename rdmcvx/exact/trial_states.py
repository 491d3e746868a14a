"""Cheap variational states of higher spin, which show when a default spin misses the ground state."""

from __future__ import annotations

import logging
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from rdmcvx.algebra import DOWN, UP
from rdmcvx.exact.strings import Strings
from rdmcvx.systems import System, SystemData, data_of, spin_block

_log = logging.getLogger(__name__)

# The orbitals need only be good, as every step gives a true upper bound.
_SCF_STEPS = 12
_SCF_GAIN = 1e-4  # of the largest integral; a step that gains less is the last
# An active space this small is diagonalised in about a hundredth of a second.
_MOST_DETERMINANTS = 500
_MOST_ACTIVE_ORBITALS = 8
# A state of higher spin has less correlation energy. It is worth correlating only if its determinant lies above that
# of the default spin by less than this share of the default spin's correlation energy.
_WORTH_CORRELATING = 0.5


class Trial(NamedTuple):
    """The energy of a state with the spin projection `sz`, and so with a total spin of at least |sz|."""

    energy: float
    sz: float


NO_TRIAL = Trial(math.inf, 0)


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
    _log.info("trying states of other spins than the default")
    data = data_of(system)
    field = _MeanField(data)
    electrons = int(data.electrons)
    own_sz = data.sz if isinstance(data.spin, str) else data.spin
    own_up = round(electrons / 2 + (own_sz or 0))
    most_up = min(electrons, system.orbitals)
    candidates = _candidates(field, electrons, range(own_up + 1, most_up + 1))
    if isinstance(data.spin, str):  # the spins are not equivalent, so a lower Sz is another state
        fewest_up = electrons - most_up
        candidates += _candidates(field, electrons, range(own_up - 1, fewest_up - 1, -1))

    own_mean_field = field.determinant(own_up, electrons - own_up).energy
    own_correlation = max(own_mean_field - own_energy, 0)
    lowest = NO_TRIAL
    for state in candidates:
        is_near = state.energy <= own_mean_field + _WORTH_CORRELATING * own_correlation
        energy = field.correlated(state) if is_near else state.energy
        lowest = min(lowest, Trial(energy, (state.up - state.down) / 2))
    return lowest


def _candidates(field: _MeanField, electrons: int, ups: range) -> list[_Determinant]:
    """The determinants worth a closer look, among those with the numbers `ups` of spin-up electrons in turn."""
    tried: list[_Determinant] = []
    for up in ups:
        tried.append(field.determinant(up, electrons - up))
        if len(tried) > 1 and tried[-1].energy > tried[-2].energy:
            break
    if not tried:
        return []
    # The nearest spin has the most to gain from correlation, even if its determinant is not the lowest.
    nearest = tried[0]
    return [nearest, *(state for state in tried[-2:] if state.energy < nearest.energy)]


class _MeanField:
    r"""The energy of a determinant with the flattened density matrices $D_s$ of the two spins.

    $$ E = E_0 + \sum_s h_s \cdot D_s + \frac12 \sum_{st} D_s \cdot W_{st} D_t $$

    The pair matrix $W_{st}$ holds $(ij|kl)$, less the exchange integral $(il|kj)$ if the spins are equal.
    """

    def __init__(self, system: SystemData) -> None:
        hamiltonian = system.expansion.real  # The trial states are real.
        self.size = system.space.orbitals
        self.constant = hamiltonian.constant
        self.scale = hamiltonian.scale
        self.h = [hamiltonian.part(1)[spin::2, spin::2].toarray() for spin in (UP, DOWN)]
        self.up_down = spin_block(hamiltonian, UP, DOWN)
        up_up = spin_block(hamiltonian, UP, UP)
        self.same_spin = [up_up, up_up if system.conserves_spin else spin_block(hamiltonian, DOWN, DOWN)]
        # The given orbitals are often Hartree-Fock's. If they are sites, those of h are the better start.
        _, free_orbitals = np.linalg.eigh(self.h[UP] + self.h[DOWN])
        self.starts = [np.eye(self.size), free_orbitals]

    def fock(self, orbitals: np.ndarray, up: int, down: int) -> tuple[float, list[np.ndarray]]:
        """The energy of a determinant, and its Fock matrix for each spin."""
        densities = [(orbitals[:, :count] @ orbitals[:, :count].T).ravel() for count in (up, down)]
        potentials = [
            self.same_spin[UP] @ densities[UP] + self.up_down @ densities[DOWN],
            self.same_spin[DOWN] @ densities[DOWN] + densities[UP] @ self.up_down,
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
        core_energy, core_fock = self.fock(state.orbitals, core, core)
        to_active = np.kron(active, active)  # for pair matrices
        hops = [_hops(size, count - core) for count in (state.up, state.down)]
        up, down = (
            _one_spin(active.T @ fock @ active, to_active.T @ (same_spin @ to_active), spin_hops)
            for fock, same_spin, spin_hops in zip(core_fock, self.same_spin, hops, strict=True)
        )
        between_spins = _between_spins(to_active.T @ (self.up_down @ to_active), hops[UP], hops[DOWN])
        matrix = np.kron(up, np.eye(len(down))) + np.kron(np.eye(len(up)), down) + between_spins
        return core_energy + float(scipy.linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0])


def _hops(size: int, count: int) -> np.ndarray:
    r"""$E_{ij} = a^\dagger_i a_j$ among `count` electrons of one spin, of shape (size^2, strings, strings)."""
    strings = Strings(size, count)
    creators = np.zeros((size, strings.length, strings.fewer.length))
    if count:
        numbers, signs = strings.creation(np.arange(size)[:, None])
        np.put_along_axis(creators, numbers[:, None], signs[:, None], axis=1)
    return (creators[:, None] @ creators.transpose(0, 2, 1)).reshape(size**2, strings.length, strings.length)


def _one_spin(h: np.ndarray, antisymmetrised: np.ndarray, hops: np.ndarray) -> np.ndarray:
    r"""The Hamiltonian of one spin, $\sum h_{ij} E_{ij} + \sum W_{ij,kl} (E_{ij} E_{kl} - \delta_{jk} E_{il}) / 4$."""
    reordering = np.einsum("ijjl->il", antisymmetrised.reshape((len(h),) * 4))
    products = (hops @ np.tensordot(antisymmetrised, hops, 1)).sum(axis=0)
    return np.tensordot((h - reordering / 4).ravel(), hops, 1) + products / 4


def _between_spins(up_down: np.ndarray, up_hops: np.ndarray, down_hops: np.ndarray) -> np.ndarray:
    r"""$\sum (ij|kl) \, E_{ij} \otimes E_{kl}$, as a matrix over the determinants."""
    on_down = np.tensordot(up_down, down_hops, 1)
    by_strings = np.tensordot(up_hops, on_down, (0, 0))  # [up row, up column, down row, down column]
    determinants = up_hops.shape[1] * down_hops.shape[1]
    return by_strings.transpose(0, 2, 1, 3).reshape(determinants, determinants)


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
    _, vectors = np.linalg.eigh(effective, UPLO="L")
    return orbitals @ vectors


def _active_space(up: int, down: int, orbitals: int) -> tuple[int, int]:
    """The numbers of core and active orbitals with the most determinants that are affordable, or (0, 0)."""
    options = [(1, 0, 0)]
    for core in range(min(up, down) + 1):
        for size in range(max(up, down) - core, min(orbitals - core, _MOST_ACTIVE_ORBITALS) + 1):
            determinants = math.comb(size, up - core) * math.comb(size, down - core)
            if 1 < determinants <= _MOST_DETERMINANTS:
                options.append((determinants, core, size))
    _, core, size = max(options)
    return core, size
