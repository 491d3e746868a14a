"""A finite lattice made of copies of a unit cell: its matrices, and the part of the space group that it keeps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdmcvx.errors import InputError, unknown, whole_number
from rdmcvx.linalg import real_if_possible
from rdmcvx.symmetry import Symmetry
from rdmcvx.symmetry.finite import LARGEST_ORDER
from rdmcvx.symmetry.permutations import MOST_COSETS, Points, Subgroup, as_matrix, as_points, generators_beyond
from rdmcvx.systems.origins import Lattice
from rdmcvx.systems.unit_cells import Bond, Coupling, Operation, UnitCell
from rdmcvx.tolerances import BASIS_NOISE

# The factor that a hop gains as it crosses each kind of boundary.
BOUNDARY_FACTORS = {"periodic": 1, "open": 0, "antiperiodic": -1}
# What stands in a shape for an axis without end.
INFINITE = "infinite"
# Far more than any lattice has, and well within the 32 axes that a NumPy array can have.
_MOST_AXES = 16


@dataclass(frozen=True, eq=False)
class Tiling:
    """Cells on a grid. Orbital `a` of the cell with the number `c`, in C order, is orbital `c * per_cell + a`.

    Attributes:
        shape: The number of cells along each axis.
        boundary: The boundary of each axis.
        per_cell: The number of orbitals in a cell.
        merges_bonds: Whether the bonds of one coupling count once where the lattice is so small that they join the same
            two orbitals, and not at all where they join an orbital to itself. Otherwise they add up.
        twist: For each axis, the phase that a particle gains once around it. Each hop has its share. Or None.
    """

    shape: tuple[int, ...]
    boundary: tuple[str, ...]
    per_cell: int
    merges_bonds: bool = False
    twist: tuple[float, ...] | None = None

    @property
    def orbitals(self) -> int:
        return math.prod(self.shape) * self.per_cell

    @cached_property
    def _cells(self) -> np.ndarray:
        """Of the shape (cells, axes)."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    def lattice(self, cell: UnitCell) -> Lattice:
        """The couplings of a cell on all its copies."""
        count = len(self._cells)
        return Lattice(
            hopping=np.diag(np.tile(cell.energies, count)) + self._matrix(cell.hoppings, signed=True),
            U=np.tile(cell.U, count),
            V=self._matrix(cell.repulsions, signed=False),
            J=self._matrix(cell.exchanges, signed=False) if cell.exchanges else None,
            shape=self.shape,
            boundary=self.boundary,
            geometry=cell.geometry,
            twist=tuple(math.pi if edge == "antiperiodic" else 0.0 for edge in self.boundary),
            spread_twist=self.twist,
        )

    def translation(self, axis: int) -> Points | None:
        """The step by one cell along an axis, or None if that is open."""
        if self.boundary[axis] == "open":
            return None
        one = np.eye(len(self.shape), dtype=int)
        shifts = np.tile(one[axis], (self.per_cell, 1))
        return self.permutation(Operation(one, np.arange(self.per_cell), shifts, np.ones(self.per_cell)))

    def permutation(self, operation: Operation) -> Points | None:
        """What an operation does to the orbitals, or None if it does not map them onto each other.

        Along an open axis, the image is moved to where the lattice is.
        """
        cells = (self._cells @ operation.matrix.T)[:, None] + operation.shifts
        cells = cells.reshape(self.orbitals, len(self.shape))
        cells -= np.where(np.array(self.boundary) == "open", cells.min(axis=0), 0)
        images, factors = self._locate(cells, np.tile(operation.orbitals, len(self._cells)))
        if not factors.all() or len(np.unique(images)) < self.orbitals:
            return None
        return as_points(images, factors * np.tile(operation.signs, len(self._cells)))

    def _matrix(self, couplings: Iterable[Coupling], signed: bool) -> np.ndarray:
        total = np.zeros((self.orbitals, self.orbitals))
        for value, bonds in couplings:
            forward = self._forward_counts(bonds, signed)
            if not self.merges_bonds or not value:
                total = total + (value * forward + (value * forward).conj().T)
                continue
            counts = forward + forward.conj().T
            np.fill_diagonal(counts, 0)
            total = total + value * (self._once_each(counts, bonds) if np.iscomplexobj(counts) else np.sign(counts))
        return real_if_possible(total)

    def _once_each(self, phases: np.ndarray, bonds: Iterable[Bond]) -> np.ndarray:
        """Sums of phases, for bonds that count once where they join the same two orbitals."""
        forward = self._forward_counts(bonds, signed=False)
        counts = forward + forward.T
        np.fill_diagonal(counts, 0)
        merged = phases / np.maximum(counts, 1)
        if (abs(abs(merged) - np.sign(counts)) > BASIS_NOISE).any():
            raise InputError(
                f"the shape {list(self.shape)} is too small for this twist: two bonds with different phases join the "
                "same two sites"
            )
        return merged

    def _forward_counts(self, bonds: Iterable[Bond], signed: bool) -> np.ndarray:
        """The matrix with 1 for each bond, in its own direction. If `signed`, times its phase and sign."""
        is_twisted = signed and self.twist is not None
        forward = np.zeros((self.orbitals, self.orbitals), dtype=complex if is_twisted else float)
        for first, second, offset in bonds:
            starts, _ = self._locate(self._cells, first)
            ends, factors = self._locate(self._cells + offset, second)
            if is_twisted:
                factors = factors * np.exp(1j * np.divide(offset, self.shape) @ np.array(self.twist))
            forward[starts, ends] += factors if signed else abs(factors)
        return forward

    def _locate(self, cells: np.ndarray, orbitals: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of some orbitals whose cells may lie across the boundary, and the factors that this gives."""
        crossings, inside = np.divmod(cells, self.shape)
        factors = np.array([BOUNDARY_FACTORS[edge] for edge in self.boundary]) ** abs(crossings)
        return np.ravel_multi_index(tuple(inside.T), self.shape) * self.per_cell + orbitals, factors.prod(axis=1)


def space_group(tiling: Tiling, lattice: Lattice, operations: Sequence[Operation]) -> list[Symmetry]:
    """The translations of a finite lattice, and generators for those of the operations that leave it unchanged.

    If the lattice is complex, they may also conjugate it: `twists.magnetic_group` tells the two kinds apart.
    """
    moves = [tiling.translation(axis) for axis, side in enumerate(tiling.shape) if side > 1]
    steps = [step for step in moves if step is not None]
    translations = Subgroup.trivial(tiling.orbitals).extended(steps)
    # If the group has to be cut down, the inversion should stay: it makes the blocks of each momentum real.
    inversions_first = sorted(operations, key=lambda operation: operation.matrix.trace())
    moved = (tiling.permutation(operation) for operation in inversions_first)
    # On a tiny torus, an operation that does not fit its periods may be a symmetry by accident.
    fitting = (points for points in moved if points is not None and translations.is_normalised_by(points))
    kept = (points for points in fitting if keeps(lattice, points) or keeps(lattice, points, conjugated=True))
    group = translations.extended(kept, min(LARGEST_ORDER, MOST_COSETS * translations.order))
    return named_symmetries(steps, generators_beyond(translations, group))


def named_symmetries(translations: Sequence[Points], point_group: Sequence[Points]) -> list[Symmetry]:
    named = {"translation": translations, "point-group": point_group}
    return [Symmetry(map(as_matrix, generators), name) for name, generators in named.items() if generators]


def keeps(lattice: Lattice, points: Points, conjugated: bool = False) -> bool:
    """Whether a signed permutation leaves the couplings unchanged, or conjugates them. Only the hopping has signs."""
    if conjugated and not np.iscomplexobj(lattice.hopping):
        return False
    signed = as_matrix(points)
    plain = abs(signed)
    moved = [(signed, lattice.hopping), (plain, np.diag(lattice.U)), (plain, lattice.V)]
    if lattice.J is not None:
        moved.append((plain, lattice.J))
    return all(
        abs(g @ matrix @ g.T - (matrix.conj() if conjugated else matrix)).max() <= BASIS_NOISE * abs(matrix).max()
        for g, matrix in moved
    )


def checked_shape(shape: object) -> tuple[int | None, ...]:
    """The length of each axis, or None where it is infinite, from one length or a list of them."""
    sides = tuple(map(_checked_side, listed(shape)))
    if not 0 < len(sides) <= _MOST_AXES:
        raise InputError(f"shape must list 1 to {_MOST_AXES} sides, such as [6] or [4, 4], not {len(sides)}")
    return sides


def _checked_side(side: object) -> int | None:
    if isinstance(side, str) and side.strip().lower() == INFINITE:
        return None
    if (isinstance(side, str) and side.lower().startswith("inf")) or (isinstance(side, float) and side == math.inf):
        raise InputError(f'a side of the lattice without end is written "{INFINITE}", not {side!r}')
    return whole_number("a side of the lattice", side, least=1)


def checked_boundaries(boundary: object, shape: Sequence[int | None]) -> tuple[str, ...]:
    """The boundary of each axis, from one name, or a list for all axes or for the finite ones.

    An infinite axis has the same limit with any boundary, and counts as periodic.
    """
    given = [boundary] * len(shape) if isinstance(boundary, str) else listed(boundary)
    finite_axes = [axis for axis, side in enumerate(shape) if side]
    if len(given) == len(finite_axes):
        given = [given[finite_axes.index(axis)] if side else INFINITE for axis, side in enumerate(shape)]
    names = []
    for axis, name in enumerate(given):
        is_infinite = axis < len(shape) and axis not in finite_axes
        if not isinstance(name, str) or not (name in BOUNDARY_FACTORS or (is_infinite and name == INFINITE)):
            raise unknown("boundary", name, BOUNDARY_FACTORS)
        names.append("periodic" if is_infinite else name)
    if len(names) != len(shape):
        raise InputError(f"boundary must be one name, or one for each of the {len(shape)} axes, not {len(names)}")
    return tuple(names)


def listed(value: object) -> list[object]:
    """The items of a list, a tuple or an array. Anything else is a single item."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple) else [value]
