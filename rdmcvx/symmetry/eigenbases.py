"""Sparse common eigenvectors of an abelian group T of unitary matrices, such as the momenta of the translations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import adjoint, component_eigh, identity, pruned
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.basis import eigenvalue_exponents


def real_eigenbasis(commuting: Sequence[sp.csr_array], inverter: sp.csr_array) -> sp.csr_array:
    """Columns that a real `inverter` J times complex conjugation leaves unchanged. That product must invert T."""
    one = identity(inverter.shape[0])
    # These columns are invariant under J K, and so are their real combinations.
    invariant = pruned((one + inverter) / 2 + 1j * (one - inverter) / 2)
    hermitian = (invariant.conj().T @ _generic_hermitian(commuting, one) @ invariant).real
    return _refined(invariant @ component_eigh(hermitian).vectors.T, commuting)


def complex_eigenbasis(commuting: Sequence[sp.csr_array]) -> sp.csr_array:
    """Columns whose first large entry is positive. Conjugation then only permutes the momenta of a lattice."""
    generic = _generic_hermitian(commuting, identity(commuting[0].shape[0]))
    columns = _refined(sp.csr_array(adjoint(component_eigh(generic).vectors)), commuting).toarray()
    first = (abs(columns) > abs(columns).max(axis=0) / 2).argmax(axis=0)
    return pruned(columns * np.exp(-1j * np.angle(columns[first, np.arange(len(first))])))


def _generic_hermitian(commuting: Sequence[sp.csr_array], one: sp.csr_array) -> sp.csr_array:
    """A combination of the generators that has just their common eigenspaces."""
    weights = np.random.default_rng(0).normal(size=(len(commuting), 2)) @ [1, 1j]
    generic = sum((weight * matrix for weight, matrix in zip(weights, commuting, strict=True)), start=0 * one)
    return generic + generic.conj().T


def _refined(orbitals: sp.csr_array, commuting: Sequence[sp.csr_array]) -> sp.csr_array:
    """Close eigenvalues of the generic combination cost digits, which projecting on each eigenspace restores."""
    for matrix in commuting:
        orbitals = _projected_on_eigenspaces(orbitals, matrix)
    return orbitals


def _projected_on_eigenspaces(orbitals: sp.csr_array, element: sp.csr_array) -> sp.csr_array:
    r"""Each column after the projector $\frac1n \sum_m e^{-2 \pi i k m / n} t^m$, for its own eigenvalue of $t$."""
    order = finite.order(element)
    exponents = eigenvalue_exponents(element, orbitals, order)
    image = orbitals.toarray()
    total = np.zeros(orbitals.shape, dtype=complex)
    for power in range(order):
        total += image * np.exp(-2j * np.pi * (exponents * power % order) / order) / order
        image = element @ image
    return pruned(total)
