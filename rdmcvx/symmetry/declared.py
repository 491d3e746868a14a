"""A symmetry of the spatial orbitals, as a system declares it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra.expansion import Expansion
from rdmcvx.errors import InputError
from rdmcvx.linalg import pruned
from rdmcvx.symmetry.action import Action, on_modes


class Symmetry:
    """A finite group, given by generators that act on the spatial orbitals.

    A generator is a permutation (orbital i goes to generator[i]) or a real orthogonal matrix (column i is the image
    of orbital i). `name` is how the `symmetry` option of a model selects it.
    """

    def __init__(self, generators: Iterable[Any], name: str = "declared") -> None:
        self.name = name
        self._kind: Literal["finite", "charge", "rotation"] = "finite"
        self._matrices = tuple(_orthogonal(generator, name) for generator in generators)

    @classmethod
    def _from_irreps(cls, irreps: Sequence[int] | np.ndarray, name: str = "point-group") -> Symmetry:
        """D2h or a subgroup, from labels that multiply by exclusive or (0 is totally symmetric)."""
        labels = np.asarray(irreps, dtype=int)
        bits = [(labels >> bit) & 1 for bit in range(int(labels.max(initial=0)).bit_length())]
        return cls([sp.diags_array(1.0 - 2 * bit) for bit in bits if bit.any()], name)

    @classmethod
    def _from_charges(cls, charges: Sequence[int] | np.ndarray, name: str) -> Symmetry:
        """An additive quantum number, such as Lz, that each orbital has."""
        symmetry = cls([], name)
        symmetry._kind, symmetry._matrices = "charge", (pruned(sp.diags_array(np.asarray(charges, dtype=float))),)
        return symmetry

    @classmethod
    def _from_rotations(cls, generators: Sequence[np.ndarray], name: str = "rotation") -> Symmetry:
        """SO(3), from the real antisymmetric matrices <i| r x grad |j>, which are i Lx, i Ly and i Lz."""
        symmetry = cls([], name)
        symmetry._kind, symmetry._matrices = "rotation", tuple(pruned(matrix, 1e-11) for matrix in generators)
        return symmetry

    def _actions(self, spins: int) -> list[Action]:
        return [Action(on_modes(matrix.T, spins), self._kind != "finite") for matrix in self._matrices]

    def _check(self, hamiltonian: Expansion) -> None:
        """Refuse a symmetry that the Hamiltonian does not have."""
        orbitals, spins = hamiltonian.space
        if wrong := [matrix.shape[0] for matrix in self._matrices if matrix.shape[0] != orbitals]:
            raise InputError(f"the symmetry {self.name!r} acts on {wrong[0]} orbitals, but the system has {orbitals}")
        for number, action in enumerate(self._actions(spins), start=1):
            if not action.fixes(hamiltonian):
                raise InputError(
                    f"the Hamiltonian breaks the symmetry {self.name!r}: "
                    f"generator {number} changes an integral by {action.violation(hamiltonian):.3g}"
                )

    def __repr__(self) -> str:
        return f"<Symmetry {self.name!r} with {len(self._matrices)} generators>"


def _orthogonal(generator: Any, name: str) -> sp.csr_array:
    try:
        matrix = generator.toarray() if sp.issparse(generator) else np.asarray(generator)
    except ValueError:
        matrix = np.asarray(None)
    if matrix.dtype.kind not in "iuf" or matrix.ndim not in (1, 2):
        raise InputError(f"the symmetry {name!r} needs a list of generators, each a permutation or a real matrix")
    size = len(matrix)
    if matrix.ndim == 1:
        if sorted(matrix.tolist()) != list(range(size)):
            raise InputError(f"a generator of the symmetry {name!r} is not a permutation of 0 to {size - 1}")
        matrix = np.eye(size)[:, matrix.astype(int)]
    if matrix.shape != (size, size) or not np.allclose(matrix.T @ matrix, np.eye(size), rtol=0, atol=1e-11):
        raise InputError(f"a generator of the symmetry {name!r} is not an orthogonal matrix (to 1e-11)")
    return pruned(matrix.astype(float), 1e-12)
