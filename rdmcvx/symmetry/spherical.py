r"""The basis $i^l Y_{lm}$ of an atom, in which a real Hamiltonian that commutes with rotations is real.

The reduction is that of the thesis's "Symmetry in atomic systems". The shells are found from the generators alone.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import component_eigh, pruned
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.action import Action, on_modes
from rdmcvx.symmetry.basis import (
    Bases,
    ModeBasis,
    NumberKind,
    QuantumNumber,
    finite_quantum_numbers,
    spin_quantum_numbers,
    user_basis,
)
from rdmcvx.symmetry.finite import Generator
from rdmcvx.symmetry.group import Group
from rdmcvx.tolerances import SYMMETRY_ERROR

# L^2 plus this times Lz^2 leaves the m = 0 member of each shell at l (l + 1), and lifts the others far above.
_PROJECTION_PENALTY = 1000


def spherical_bases(group: Group) -> Bases:
    """The bases for a group that has SO(3). Of its finite part, only parities are used."""
    assert group.rotation
    space = group.space
    x, y, z = group.rotation.matrices
    # The generators are i L, so this is Lx + i Ly.
    raising = -1j * (x + 1j * y)
    orbitals, twice_projections = _spherical_orbitals(x, y, z, raising)
    parities = _parities(group, (x, y, z))

    raising_action = Action(on_modes((orbitals.conj().T @ raising @ orbitals).real.T, space.spins), infinitesimal=True)
    angular_momentum = QuantumNumber(
        group.rotation.name,
        NumberKind.ANGULAR_MOMENTUM,
        np.repeat(twice_projections, space.spins),
        raising=raising_action,
    )
    numbers = [*spin_quantum_numbers(group), angular_momentum, *finite_quantum_numbers(parities, orbitals, space)]
    working = ModeBasis(space, numbers, [], Action(on_modes(orbitals, space.spins)), is_complex=not group.is_real)
    return Bases(working, user_basis(group.spin_part(), parities, []), finite_order=1)


def _spherical_orbitals(
    x: sp.csr_array, y: sp.csr_array, z: sp.csr_array, raising: sp.csr_array
) -> tuple[sp.csr_array, list[int]]:
    """The new orbitals as columns, shell by shell from m = l down to -l, and 2 m for each."""
    penalised = -(x @ x + y @ y + (1 + _PROJECTION_PENALTY) * z @ z)
    eigenvalues, centres = component_eigh(penalised, between=(-1, _PROJECTION_PENALTY - 1))
    columns = []
    twice_projections = []
    for eigenvalue, centre in zip(eigenvalues, centres.toarray(), strict=True):
        momentum = round((eigenvalue + 0.25) ** 0.5 - 0.5)  # solves l (l + 1) = eigenvalue
        vector = centre * 1j**momentum
        for _ in range(momentum):
            vector = raising @ vector
        for projection in range(momentum, -momentum - 1, -1):
            columns.append(vector / np.linalg.norm(vector))
            twice_projections.append(2 * projection)
            vector = raising.conj().T @ vector
    return pruned(np.column_stack(columns), SYMMETRY_ERROR), twice_projections


def _parities(group: Group, rotations: Sequence[sp.csr_array]) -> list[Generator]:
    """Generators of the sign flips that commute with all rotations."""
    size = group.space.orbitals
    elements = finite.generate(group.generators, size).elements
    sign_flips = [element for element in elements if finite.is_diagonal(element)]
    central = [flip for flip in sign_flips if all(finite.commute(flip, rotation) for rotation in rotations)]
    return finite.generate((Generator("parity", flip) for flip in central), size).generators
