"""A symmetry of the orbitals, or of the spin orbitals, as a system declares it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rdmcvx.algebra import Expansion
from rdmcvx.errors import InputError
from rdmcvx.linalg import pruned
from rdmcvx.symmetry.action import Action, on_modes
from rdmcvx.symmetry.generators import dense_array, su2_matrices, unitary_matrix, whole_charges
from rdmcvx.symmetry.operations import Operation, checked_matrix
from rdmcvx.tolerances import BASIS_NOISE, SYMMETRY_ERROR

Kind = Literal["finite", "charge", "su2", "rotation", "unitary", "antiunitary"]
# The kinds whose matrices act on the modes, and not on the spatial orbitals.
ON_MODES = ("unitary", "antiunitary")


@dataclass(frozen=True, eq=False)
class SymmetryData:
    """The plain data of a `Symmetry`. A matrix acts on the orbitals, or for the last two kinds on the modes.

    | kind | group | matrices |
    |---|---|---|
    | "finite" | any finite one | orthogonal generators; column i is the image of orbital i |
    | "charge" | U(1) | one diagonal matrix, with the whole-numbered charge of each orbital |
    | "su2" | SU(2) | the diagonal 2 Jz, and the real J+ and J- |
    | "rotation" | SO(3) | i Lx, i Ly and i Lz, which are real and antisymmetric |
    | "unitary" | any finite one | unitary generators; column p is the image of mode p |
    | "antiunitary" | any finite one | the same, each of which follows complex conjugation |

    `unit` is what a charge of 1 stands for in the user's terms.
    """

    name: str
    kind: Kind
    matrices: tuple[sp.csr_array, ...]
    unit: float = 1.0

    @cached_property
    def projection(self) -> SymmetryData:
        """The U(1) of Jz, for the kind "su2"."""
        return SymmetryData(f"{self.name}z", "charge", self.matrices[:1], unit=0.5)

    @property
    def charges(self) -> np.ndarray:
        """The charge of each orbital, for the kind "charge"."""
        return np.rint(self.matrices[0].diagonal()).astype(np.int64)

    @property
    def operations(self) -> list[Operation]:
        """The generators, for the kinds `ON_MODES`."""
        return [Operation(self.name, matrix, self.kind == "antiunitary") for matrix in self.matrices]

    def actions(self, spins: int) -> list[Action]:
        """How the generators act on the modes."""
        if self.kind in ON_MODES:
            return [operation.action for operation in self.operations]
        return [Action(on_modes(matrix.T, spins), infinitesimal=self.kind != "finite") for matrix in self.matrices]


class Symmetry:
    """A group that acts on the spatial orbitals: a finite one from its generators, or one from `u1` or `su2`.

    `on_spin_orbitals` takes operations that are complex, or act on the spin too. A system checks a declared symmetry
    against its Hamiltonian. Spin symmetry needs no declaration.

    Args:
        generators: Each is a permutation (orbital i goes to `generator[i]`) or a real orthogonal matrix, dense or
            sparse (column i is the image of orbital i).
        name: How the `symmetry` option of a model selects it.

    Attributes:
        name: As given.

    Raises:
        InputError: If a generator is neither a permutation nor an orthogonal matrix.

    Example:
        >>> import rdmcvx as rc
        >>> swap = rc.Symmetry([[1, 0]], name="swap")
        >>> dimer = rc.System(rc.one_body([[0, -1], [-1, 0]]), orbitals=2, electrons=2, symmetries=[swap])
        >>> rc.Model(dimer, symmetry="swap").inspect().group
        'a finite group of order 2 (swap)'
    """

    def __init__(self, generators: Iterable[ArrayLike | sp.sparray], name: str = "declared") -> None:
        self.name = name
        self._data = SymmetryData(name, "finite", tuple(_orthogonal_matrix(matrix, name) for matrix in generators))

    @staticmethod
    def on_spin_orbitals(
        generators: Iterable[ArrayLike | sp.sparray], name: str = "declared", *, antiunitary: bool = False
    ) -> Symmetry:
        """A finite group whose operations may act on spin and orbital together, and may be complex.

        Args:
            generators: Each is a permutation of the spin orbitals `2 i + s`, or a unitary matrix whose column p is the
                image of spin orbital p, such as `np.kron(on_orbitals, on_spin)`. A spinless system has only orbitals.
            name: How the `symmetry` option of a model selects it.
            antiunitary: Whether each generator also conjugates all coefficients, as time reversal does.

        Returns:
            The symmetry.

        Raises:
            InputError: If a generator is not unitary, or no power of it is a multiple of the identity.

        Example:
            A staggered field is kept by a step that also turns the spin over:

            >>> import numpy as np
            >>> import rdmcvx as rc
            >>> field = sum((-1) ** (i + s) * rc.number(i, s) for i in range(4) for s in range(2))
            >>> step = rc.Symmetry.on_spin_orbitals([np.kron(np.roll(np.eye(4), 1, 0), [[0, 1], [1, 0]])], "step")
            >>> ring = rc.System(rc.hubbard(4, electrons=4, U=4).hamiltonian + field, 4, 4, symmetries=[step])
            >>> rc.Model(ring).inspect().group
            'Sz x a finite group of order 4 (step)'
        """
        if antiunitary not in (True, False):
            raise InputError(f"antiunitary must be true or false, not {antiunitary!r}")
        if not isinstance(generators, Iterable):
            raise InputError(f"the symmetry {name!r} needs a list of generators, not {generators!r}")
        matrices = tuple(checked_matrix(generator, name, antiunitary) for generator in generators)
        return from_data(SymmetryData(name, "antiunitary" if antiunitary else "unitary", matrices))

    @staticmethod
    def u1(charges: ArrayLike, name: str = "charge") -> Symmetry:
        r"""The U(1) that $K = \sum_{is} q_i n_{is}$ generates, such as the angular momentum on a disc.

        Args:
            charges: $q_i$ for each orbital: whole numbers or simple fractions. A diagonal matrix will do too.
            name: How the options `symmetry` and `quantum_numbers` of a model refer to it.

        Returns:
            The symmetry.

        Raises:
            InputError: If the charges are not of that form.

        Example:
            >>> import numpy as np
            >>> import rdmcvx as rc
            >>> momentum = rc.Symmetry.u1([0, 1, 2], "Lz")
            >>> trap = rc.System(rc.one_body(np.diag([0, 1, 4])), 3, 2, symmetries=[momentum])
            >>> round(rc.ground_state(trap, quantum_numbers={"Lz": 2}).energy, 6)
            2.0
        """
        multiples, unit = whole_charges(charges, name)
        return from_data(SymmetryData(name, "charge", (pruned(sp.diags_array(multiples)),), unit))

    @staticmethod
    def su2(shells: ArrayLike | sp.sparray, name: str = "L") -> Symmetry:
        r"""An SU(2) of the orbitals, such as the angular momentum on a sphere, or the pseudospin of two layers.

        Args:
            shells: The $j$ of each shell, whole or half. The orbitals are then the states $m = -j, \dots, j$ of one
                shell after another, with Condon and Shortley's signs. Or the real matrix $\langle i | J_+ | k \rangle$,
                over orbitals in which $J_z = [J_+, J_-] / 2$ is diagonal.
            name: How the options `symmetry` and `quantum_numbers` of a model refer to it. With "z" after it, that is
                the name of $J_z$.

        Returns:
            The symmetry.

        Raises:
            InputError: If a $j$ is impossible, or the matrix is no raising operator.

        Example:
            >>> import rdmcvx as rc
            >>> shell = rc.System(rc.PARTICLE_NUMBER, 4, 2, spinless=True, symmetries=[rc.Symmetry.su2(1.5)])
            >>> rc.Model(shell, "P", quantum_numbers={"L": 2}).inspect().group
            'SU(2) L'
        """
        return from_data(SymmetryData(name, "su2", su2_matrices(shells, name)))

    def __repr__(self) -> str:
        return f"<Symmetry {self.name!r} with {len(self._data.matrices)} generators>"


def symmetry_data(symmetry: Symmetry) -> SymmetryData:
    """The plain data of a symmetry."""
    return replace(symmetry._data, name=symmetry.name)  # noqa: SLF001


def from_data(data: SymmetryData) -> Symmetry:
    """The inverse of `symmetry_data`. The matrices are not checked."""
    symmetry = Symmetry([], data.name)
    symmetry._data = data  # noqa: SLF001
    return symmetry


def from_irreps(irreps: Sequence[int] | np.ndarray, name: str = "point-group") -> Symmetry:
    """D2h or a subgroup, from a label for each orbital. Labels multiply by exclusive or, and 0 is totally symmetric."""
    labels = np.asarray(irreps, dtype=int)
    bits = [(labels >> bit) & 1 for bit in range(int(labels.max(initial=0)).bit_length())]
    return Symmetry([sp.diags_array(np.where(is_odd, -1.0, 1.0)) for is_odd in bits if is_odd.any()], name)


def from_charges(charges: Sequence[int] | np.ndarray, name: str) -> Symmetry:
    """U(1), from an additive quantum number, such as Lz, that each orbital has."""
    matrix = pruned(sp.diags_array(np.asarray(charges, dtype=float)))
    return from_data(SymmetryData(name, "charge", (matrix,)))


def from_rotations(generators: Sequence[np.ndarray], name: str = "rotation") -> Symmetry:
    """SO(3), from the real antisymmetric matrices <i| r x grad |j>, which are i Lx, i Ly and i Lz."""
    matrices = tuple(pruned(matrix, SYMMETRY_ERROR) for matrix in generators)
    return from_data(SymmetryData(name, "rotation", matrices))


def rotation_generators(symmetries: Iterable[Symmetry]) -> tuple[sp.csr_array, ...]:
    """The matrices i Lx, i Ly and i Lz of the first rotational symmetry, or nothing if there is none."""
    for data in map(symmetry_data, symmetries):
        if data.kind == "rotation":
            return data.matrices
    return ()


def check_symmetry(symmetry: Symmetry, hamiltonian: Expansion) -> None:
    """Refuse a symmetry that a Hamiltonian does not have."""
    data = symmetry_data(symmetry)
    orbitals, spins = hamiltonian.space
    size, what = (orbitals * spins, "spin orbitals") if data.kind in ON_MODES else (orbitals, "orbitals")
    for matrix in data.matrices:
        if matrix.shape[0] != size:
            raise InputError(f"the symmetry {data.name!r} acts on {matrix.shape[0]} {what}, but the system has {size}")
    for number, action in enumerate(data.actions(spins), start=1):
        if not action.fixes(hamiltonian):
            raise InputError(
                f"the Hamiltonian breaks the symmetry {data.name!r}: "
                f"generator {number} changes an integral by {action.violation(hamiltonian):.3g}"
            )


def _orthogonal_matrix(generator: ArrayLike | sp.sparray, name: str) -> sp.csr_array:
    array = dense_array(generator)
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        advice = ": Symmetry.on_spin_orbitals takes complex ones" if array.dtype.kind == "c" else ""
        raise InputError(
            f"the symmetry {name!r} needs a list of generators, each a permutation or a real matrix{advice}"
        )
    return pruned(unitary_matrix(array, name, "an orthogonal matrix").astype(float), BASIS_NOISE)
