"""Correlation functions, in real and in momentum space.

Arrays over momenta have the lattice's shape. Entry n belongs to k = 2 pi n / L on each axis.
"""

from __future__ import annotations

import numpy as np

from rdmcvx.analysis.properties.orbital import State
from rdmcvx.errors import InputError
from rdmcvx.exact import ExactState
from rdmcvx.model import densities_of
from rdmcvx.systems import data_of
from rdmcvx.systems.origins import Lattice


def charge_correlation(state: State) -> np.ndarray:
    """<n_i n_j> between all orbitals."""
    return _occupation_products(state).sum(axis=(1, 3))


def spin_correlation(state: State) -> np.ndarray:
    """<Sz_i Sz_j> between all orbitals. In a singlet or a spin-averaged ensemble it is a third of <S_i . S_j>."""
    return np.einsum("isjt,s,t->ij", _with_spin(state), [0.5, -0.5], [0.5, -0.5])


def double_occupancy(state: State) -> np.ndarray:
    """<n_i,up n_i,down> for each orbital."""
    return _with_spin(state)[:, 0, :, 1].diagonal().copy()


def momentum_distribution(state: State) -> np.ndarray:
    """<n_k>, summed over spin. On an antiperiodic axis, k is larger by pi / L."""
    return _fourier(state, state.rdm1(), twisted=True)


def charge_structure_factor(state: State) -> np.ndarray:
    """C(k) = sum_ij exp(i k (r_i - r_j)) <n_i n_j> / sites. Nothing is subtracted, so C(0) = N^2 / sites."""
    return _fourier(state, charge_correlation(state))


def spin_structure_factor(state: State) -> np.ndarray:
    """S(k) = sum_ij exp(i k (r_i - r_j)) <Sz_i Sz_j> / sites."""
    return _fourier(state, spin_correlation(state))


def _with_spin(state: State) -> np.ndarray:
    if state.system.spinless:
        raise InputError("a spinless system has no spin")
    return _occupation_products(state)


def _occupation_products(state: State) -> np.ndarray:
    """<n_is n_jt> as an array [i, s, j, t]."""
    if isinstance(state, ExactState):
        pairs = np.einsum("pprr->pr", state.rdm2(spin_orbital=True))
    else:
        pairs = densities_of(state).pair_occupations()
    return (pairs + np.diag(state.rdm1(True).diagonal())).reshape(tuple(data_of(state.system).space) * 2)


def _fourier(state: State, matrix: np.ndarray, twisted: bool = False) -> np.ndarray:
    lattice = data_of(state.system).origin
    if not isinstance(lattice, Lattice) or lattice.shape is None or lattice.boundary is None:
        raise InputError(f"momenta need a Hubbard lattice with a shape, and {state.system.name} is not one")
    sites = np.indices(lattice.shape).reshape(len(lattice.shape), -1).T
    shift = [
        twisted * (edge == "antiperiodic" and side > 2) / 2
        for edge, side in zip(lattice.boundary, lattice.shape, strict=True)
    ]
    waves = np.exp(2j * np.pi * ((sites + shift) / lattice.shape) @ sites.T)
    return np.einsum("ki,ki->k", waves @ matrix, waves.conj()).real.reshape(lattice.shape) / len(sites)
