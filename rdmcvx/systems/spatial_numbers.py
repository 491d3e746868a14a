r"""The spatial quantum numbers that are asked of a state, checked against the system.

Models and exact diagonalisation both start from these, so they mean the same states and refuse the same input.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError, warn, whole_number
from rdmcvx.symmetry import rotation_generators, symmetry_data
from rdmcvx.systems.conserved import ConservedValue, conserved_values
from rdmcvx.systems.data import Spin, SystemData
from rdmcvx.systems.irreps import Irrep, PointGroup, is_odd

# The name of the symmetry of orbitals that have a definite Lz, as those of an FCIDUMP with SYMLZ have.
LZ_SYMMETRY = "lz"


class Parity(NamedTuple):
    r"""An `operation` with $g^2 = 1$, and the numbers of electrons that a state may have where $g = -1$.

    The `counts` rise, and are all odd or all even: the state's character is $(-1)^n$.
    """

    operation: sp.csr_array
    counts: tuple[int, ...]


class AxialMomentum(NamedTuple):
    r"""$|L_z| = \Lambda$, the `value`.

    In real orbitals the `matrix` is $i L_z$, which is antisymmetric. In orbitals of definite $L_z$ it is the diagonal
    $L_z$ itself, and the state has $L_z = +\Lambda$.
    """

    matrix: sp.csr_array
    value: int

    @property
    def is_diagonal(self) -> bool:
        return bool(self.matrix.diagonal().any())


class SpatialNumbers(NamedTuple):
    """What is asked of a state beyond its spin.

    Attributes:
        irrep: Its irrep of the point group.
        parities: What the irrep means for each operation that does not act alike on all orbitals.
        axial: Its angular momentum about the axis of a linear molecule.
        total_momentum: Its total L, in an atom.
        conserved: Its values of declared U(1) and SU(2) generators.
    """

    irrep: Irrep | None = None
    parities: tuple[Parity, ...] = ()
    axial: AxialMomentum | None = None
    total_momentum: int | None = None
    conserved: tuple[ConservedValue, ...] = ()

    @property
    def are_free(self) -> bool:
        return self.irrep is None and self.axial is None and self.total_momentum is None and not self.conserved

    @property
    def description(self) -> str:
        """Such as "irrep B1" or "angular momentum 2"."""
        parts = [f"irrep {self.irrep.name}"] if self.irrep else []
        if self.total_momentum is not None:
            parts.append(f"angular momentum {self.total_momentum}")
        if self.axial and not (self.irrep and self.irrep.axial_momentum is not None):
            parts.append(f"angular momentum {self.axial.value} about the axis")
        parts += [f"{fixed.symmetry.name} = {fixed.value:g}" for fixed in self.conserved]
        return " and ".join(parts)


def spatial_numbers(
    system: SystemData, spin: Spin, irrep: object, angular_momentum: object, quantum_numbers: object = None
) -> SpatialNumbers:
    """Check the arguments `irrep`, `angular_momentum` and `quantum_numbers` of a model or an exact solution.

    Args:
        system: The system.
        spin: The total spin that holds, checked already.
        irrep: A name, a number, "free", or None for the system's own.
        angular_momentum: L for an atom, Lambda for a linear molecule, or None.
        quantum_numbers: The values of declared generators by name, or None.
    """
    conserved = conserved_values(system, quantum_numbers)
    chosen = _chosen_irrep(system, spin, irrep)
    momentum = None if angular_momentum is None else whole_number("angular_momentum", angular_momentum)
    parities = () if chosen is None else _parities(system, spin, chosen)
    if momentum is not None and rotation_generators(system.symmetries):
        return SpatialNumbers(chosen, parities, total_momentum=momentum, conserved=conserved)
    if chosen and chosen.axial_momentum is not None:
        if momentum not in (None, chosen.axial_momentum):
            raise InputError(f"the irrep {chosen.name} has angular momentum {chosen.axial_momentum}, not {momentum}")
        momentum = chosen.axial_momentum
    axial = None if momentum is None else _axial_momentum(system, spin, momentum)
    return SpatialNumbers(chosen, parities, axial, conserved=conserved)


def has_states(system: SystemData, spin: Spin, irrep: Irrep) -> bool:
    """Whether the electrons can have this spin and this irrep of the abelian group together."""
    return bool(_allowed_counts(system, spin, irrep, operation=0))


def highest_projection(system: SystemData, spin: Spin, momenta: np.ndarray) -> int:
    """The largest Lz of a state with this spin, given the m of each orbital."""
    highest_first = np.sort(momenta)[::-1]
    unpaired = _unpaired_electrons(system, spin)
    electrons = int(system.electrons)
    if system.space.spins == 1:
        return round(highest_first[:electrons].sum())
    pairs = (electrons - unpaired) // 2
    return round(highest_first[:pairs].sum() + highest_first[: electrons - pairs].sum())


def _chosen_irrep(system: SystemData, spin: Spin, irrep: object) -> Irrep | None:
    if isinstance(irrep, str) and irrep.strip().lower() == "free":
        return None
    if irrep is not None:
        return _point_group(system).irrep(irrep)
    if system.irrep is None or spin == system.spin:
        return system.irrep
    warn(
        f"{system.name} has the irrep {system.irrep.name} for spin {system.spin}, and it is not imposed on another "
        f"spin: set irrep to {system.irrep.name} or to 'free'"
    )
    return None


def _point_group(system: SystemData) -> PointGroup:
    if system.point_group is None:
        raise InputError(
            f"an irrep needs orbitals that are adapted to a point group, and those of {system.name} are not: use a "
            "molecule with its canonical orbitals, an atom, or integrals with labels (orbsym or ORBSYM) that they obey"
        )
    return system.point_group


def _parities(system: SystemData, spin: Spin, irrep: Irrep) -> tuple[Parity, ...]:
    """One parity for each way in which an operation divides the orbitals in two."""
    if not has_states(system, spin, irrep):
        with_spin = "" if isinstance(spin, str) else f" and spin {spin:g}"
        raise InputError(
            f"no state of {system.electrons:g} electrons in these {system.space.orbitals} orbitals has the irrep "
            f"{irrep.name}{with_spin}"
        )
    operations = _point_group(system).operations(system.space.orbitals)
    parities = []
    for number, matrix in enumerate(operations):
        # g and -g divide the orbitals in the same way.
        is_new = all(abs(matrix.multiply(earlier).sum()) < system.space.orbitals for earlier in operations[:number])
        if number and is_new:
            parities.append(Parity(matrix, _allowed_counts(system, spin, irrep, number)))
    return tuple(parities)


def _allowed_counts(system: SystemData, spin: Spin, irrep: Irrep, operation: int) -> tuple[int, ...]:
    """The numbers of electrons that a state of the irrep can have in the orbitals that are odd under an operation."""
    sizes = _orbitals_by_irrep(system)
    electrons = int(system.electrons)
    odd = _most_unpaired({label: size for label, size in sizes.items() if is_odd(label, operation)}, electrons)
    even = _most_unpaired({label: size for label, size in sizes.items() if not is_odd(label, operation)}, electrons)
    needed = _unpaired_electrons(system, spin)
    counts = set()
    for (count, label), unpaired in odd.items():
        rest = (electrons - count, irrep.number ^ label)
        if rest in even and unpaired + even[rest] >= needed:
            counts.add(count)
    return tuple(sorted(counts))


def _orbitals_by_irrep(system: SystemData) -> dict[int, int]:
    """How many orbitals each irrep has, by the orthogonality of the characters."""
    traces = [matrix.trace() for matrix in _point_group(system).operations(system.space.orbitals)]
    sizes = {}
    for label in range(len(traces)):
        signed = [-trace if is_odd(label, operation) else trace for operation, trace in enumerate(traces)]
        sizes[label] = round(sum(signed) / len(traces))
    return sizes


def _most_unpaired(sizes: dict[int, int], most_electrons: int) -> dict[tuple[int, int], int]:
    """For each number of electrons and irrep that some orbitals can hold, the most electrons that can be unpaired."""
    table = {(0, 0): 0}
    for label, size in sizes.items():
        extended: dict[tuple[int, int], int] = {}
        for ((electrons, irrep), unpaired), added in itertools.product(table.items(), range(2 * size + 1)):
            if electrons + added <= most_electrons:
                key = (electrons + added, irrep ^ label if added % 2 else irrep)
                extended[key] = max(extended.get(key, 0), unpaired + min(added, 2 * size - added))
        table = extended
    return table


def _unpaired_electrons(system: SystemData, spin: Spin) -> int:
    """The fewest that a state of this spin has."""
    projection = system.sz if isinstance(spin, str) else spin
    return round(2 * abs(projection or 0))


def _axial_momentum(system: SystemData, spin: Spin, value: int) -> AxialMomentum:
    axial = AxialMomentum(_axial_matrix(system), value)
    momenta = axial.matrix.diagonal() if axial.is_diagonal else np.linalg.eigvalsh(1j * axial.matrix.toarray())
    highest = highest_projection(system, spin, momenta)
    if value > highest:
        raise InputError(
            f"angular momentum {value} about the axis is impossible with this spin and these orbitals, which allow at "
            f"most {highest}"
        )
    return axial


def _axial_matrix(system: SystemData) -> sp.csr_array:
    if system.point_group and system.point_group.axial is not None:
        return system.point_group.axial
    for symmetry in map(symmetry_data, system.symmetries):
        if symmetry.kind == "charge" and symmetry.name == LZ_SYMMETRY:
            return symmetry.matrices[0] * symmetry.unit
        if symmetry.kind in ("charge", "su2"):
            raise InputError(f"a declared generator is fixed by name, as in quantum_numbers={{{symmetry.name!r}: 0}}")
    raise InputError(
        "angular momentum needs a system with rotational symmetry, such as an atom or a linear molecule whose "
        f"orbitals keep degenerate shells whole, not {system.name}"
    )
